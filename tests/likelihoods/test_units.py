"""Quantities give the density of the same problem converted by hand, or are refused."""

import subprocess
import sys

import astropy.units as u
import cloudpickle
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.coordinates import Angle
from astropy.table import Column
from declaring_tools import Watched, log_density
from scipy import stats
from scipy.sparse.linalg import LinearOperator

import bayesinv as bi
from bayesinv import likelihoods, priors

Q = pint.UnitRegistry().Quantity
DEGREES = np.array([5.0, 30, 50, 80, 120, 160])
VOLTS = np.array([0.7, 1.5, 2.1, 2.4, 2.3, 1.2])
PRIOR = {"gain": priors.Uniform(0, 5)}
NOISE = priors.LogUniform(0.01, 1)


def astropy_quantity(numbers, unit):
    return u.Quantity(numbers, {"degC": "deg_C", "percent": "%"}.get(unit, unit))


@pytest.fixture(params=[astropy_quantity, Q], ids=["astropy", "pint"])
def q(request):
    return request.param


def swing(angle, gain):
    return gain * np.sin(angle)


def declared(
    forward=swing, data=VOLTS, angle=None, kind=likelihoods.Gaussian, prior=PRIOR, **noise
):
    angle = np.radians(DEGREES) if angle is None else angle
    return bi.Problem(kind(Watched(forward), data, inputs={"angle": angle}, **noise), prior)


def assert_same(problem, plain, point=(2.2,)):
    assert log_density(problem, point) == pytest.approx(log_density(plain, point), rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "level", "more"),
    [
        (likelihoods.Gaussian, "sigma", {}),
        (likelihoods.StudentT, "sigma", {"df": 3}),
        (likelihoods.Laplace, "scale", {}),
        (likelihoods.Autoregressive, "sigma", {"correlation": 0.4}),
    ],
)
def test_noise_inputs_and_results_are_converted(q, kind, level, more):
    def in_kilovolts(angle, gain):
        return q(gain / 1000, "kV") * np.sin(angle)

    noise = {level: q(200, "mV"), **more}
    problem = declared(in_kilovolts, q(VOLTS, "V"), q(DEGREES, "deg"), kind, **noise)
    assert_same(problem, declared(kind=kind, **{level: 0.2}, **more))


def test_covariances_and_relative_errors_are_converted(q):
    cov = 0.02 * (np.eye(6) + 1)
    plain = declared(cov=cov)
    assert_same(declared(data=q(VOLTS, "V"), cov=q(1e6 * cov, "mV**2")), plain)
    precision = q(np.linalg.inv(1e6 * cov), "mV**-2")
    assert_same(declared(data=q(VOLTS, "V"), precision=precision), plain)
    relative = declared(data=q(VOLTS, "V"), kind=likelihoods.LogNormal, sigma=q(20, "percent"))
    assert_same(relative, declared(kind=likelihoods.LogNormal, sigma=0.2))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x, unit: Column(x, unit=unit),
        lambda x, unit: list(u.Quantity(x, unit)),
        lambda x, unit: list(Q(x, unit)),
        lambda x, unit: xr.DataArray(Q(x, unit)),
        lambda x, unit: xr.DataArray(u.Quantity(x, unit)),
        lambda x, unit: pd.Series([Q(one, unit) for one in x], dtype=object),
    ],
)
def test_units_are_found_inside_containers(wrap):
    problem = declared(data=wrap(VOLTS, "V"), sigma=wrap(np.full(6, 200.0), "mV"))
    assert_same(problem, declared(sigma=0.2))
    with pytest.raises(bi.InputError, match="has the unit"):
        priors.Uniform(0, wrap(VOLTS, "V"))


def test_temperatures_have_an_offset_and_their_errors_do_not(q):
    def in_kelvin(angle, gain):
        return q(273.15 + swing(angle, gain), "K")

    plain = declared(sigma=0.2)
    assert_same(declared(in_kelvin, q(VOLTS, "degC"), sigma=q(200, "mK")), plain)
    assert_same(declared(in_kelvin, q(VOLTS + 273.15, "K"), sigma=q(0.2, "degC")), plain)
    assert_same(declared(in_kelvin, q(VOLTS, "degC"), cov=q(0.04, "K**2")), plain)


def test_magnitudes_convert_as_values_but_not_as_errors():
    def flux(angle, gain):
        return 10 ** (-0.4 * (swing(angle, gain) + 48.6)) * u.erg / u.s / u.cm**2 / u.Hz

    for sigma in (0.2 * u.mag, 200 * u.mmag, 0.2 * u.ABmag):
        assert_same(declared(flux, VOLTS * u.ABmag, sigma=sigma), declared(sigma=0.2))
    for data, sigma in [
        (VOLTS * u.ABmag, 1 * u.Jy),
        (VOLTS * u.Jy, 20 * u.ABmag),
        (VOLTS * u.percent, u.Magnitude(0.2)),
        (Q(VOLTS, "mW"), Q(1, "dBm")),
        (Q(VOLTS, "dBm"), Q(1, "mW")),
        (Q(VOLTS, "percent"), Q(1, "dB")),
    ]:
        with pytest.raises(bi.InputError, match="sigma has the unit"):
            declared(data=data, sigma=sigma)


def test_counts_and_events(q):
    def decay(t, gain):
        return q(gain / 60, "1/s") * np.exp(-t / q(120, "s"))

    def by_hand(t, gain):
        return gain * np.exp(-t / 2)

    events = likelihoods.Events(Watched(decay), q(VOLTS, "min"), window=q([0, 180], "s"))
    plain = likelihoods.Events(Watched(by_hand), VOLTS, window=(0, 3))
    assert_same(bi.Problem(events, PRIOR), bi.Problem(plain, PRIOR))
    counts = np.arange(6)
    chance = {"kind": likelihoods.Binomial, "forward": lambda angle, gain: swing(angle, gain) / 5}
    problem = declared(data=q(counts, "count"), trials=q(9, "count"), **chance)
    assert_same(problem, declared(data=counts, trials=9, **chance))


def test_measured_inputs_jacobians_and_batches_get_their_units(q):
    measured = bi.Measured(q(DEGREES, "deg"), sigma=q(120, "arcmin"))
    plain = declared(
        lambda angle, gain: swing(np.radians(angle), gain),
        angle=bi.Measured(DEGREES, sigma=2),
        sigma=0.2,
    )
    assert_same(declared(angle=measured, sigma=0.2), plain, [2.2, *DEGREES + 1])

    def slopes(angle, gain):
        return {"gain": q(1000, "mV") * np.sin(angle)}

    problem = declared(data=q(VOLTS, "V"), angle=q(DEGREES, "deg"), sigma=0.2, jacobian=slopes)
    information = np.sum(np.sin(np.radians(DEGREES)) ** 2) / 0.04
    assert problem.fisher_information({"gain": 2}) == pytest.approx(information)
    batch = bi.Vectorized(lambda angle, gain: q(1000 * gain[:, None], "mV") * np.sin(angle))
    inputs = {"angle": q(DEGREES, "deg")}
    noise = likelihoods.Gaussian(batch, q(VOLTS, "V"), sigma=0.2, inputs=inputs)
    assert_same(bi.Problem(noise, PRIOR), declared(sigma=0.2))


def test_an_input_keeps_its_class_and_is_copied():
    angle = Angle(DEGREES, "deg")
    problem = declared(lambda angle, gain: swing(angle.radian, gain), angle=angle, sigma=0.2)
    angle <<= u.hourangle
    assert_same(problem, declared(sigma=0.2))


def test_a_column_is_refused_only_if_its_unit_is_ambiguous():
    column = Column(DEGREES, unit="deg")
    with pytest.raises(bi.InputError, match=r"angle \(deg\).*column.quantity"):
        declared(angle=column, sigma=0.2)
    assert_same(declared(angle=column.quantity, sigma=0.2), declared(sigma=0.2))
    for forward in (
        lambda angle, gain: swing(np.radians(angle), gain),
        lambda angle, gain: swing(angle.to_value("rad"), gain),
    ):
        assert_same(declared(forward, angle=column, sigma=0.2), declared(sigma=0.2))


def test_units_cross_registries_and_processes(q):
    assert_same(declared(data=Q(VOLTS, "V"), sigma=pint.Quantity(200, "mV")), declared(sigma=0.2))
    graph = declared(data=q(VOLTS, "V"), angle=q(DEGREES, "deg"), sigma=0.2).graph
    sent = cloudpickle.loads(cloudpickle.dumps(graph))
    assert sent.predict(0, np.array([2.0])) == pytest.approx(swing(np.radians(DEGREES), 2))


def test_a_model_of_plain_numbers_is_left_for_the_compiler(q):
    inputs = {"angle": Column(np.radians(DEGREES), unit="rad")}
    noise = likelihoods.Gaussian(swing, q(VOLTS, "V"), sigma=q(200, "mV"), inputs=inputs)
    assert bi.Problem(noise, PRIOR).graph.sources[0].function is swing


def test_what_cannot_be_converted_is_refused(q):
    metres = q(VOLTS, "m")
    for mistake in [
        {"sigma": q(1, "V")},
        {"sigma": q(1, "deg")},
        {"data": metres, "sigma": q(1, "s")},
        {"data": metres, "cov": metres},
        {"data": metres, "sigma": q(1, "m"), "kind": likelihoods.LogNormal},
        {"data": [metres[0], 2, 3, 4, 5, 6], "sigma": 1},
        {"data": VOLTS * u.m, "sigma": Q(1, "m")},
        {"forward": lambda angle, gain: gain * metres, "sigma": 1},
        {"forward": lambda angle, gain: gain * q(VOLTS, "deg"), "sigma": 1},
        {"forward": lambda angle, gain: gain * metres, "data": q(VOLTS, "s"), "sigma": 1},
        {"angle": metres, "sigma": 1},
    ]:
        with pytest.raises(bi.InputError, match="unit"):
            declared(**mistake)


def test_data_sets_in_different_units_cannot_share_plain_numbers(q):
    def pair(first, second, sigma):
        inputs = {"angle": np.radians(DEGREES)}
        sets = (first, q(VOLTS, "V")), (second, q(1000 * VOLTS, "mV"))
        return [likelihoods.Gaussian(*one, sigma=sigma, inputs=inputs) for one in sets]

    def in_volts(angle, gain):
        return q(swing(angle, gain), "V")

    with pytest.raises(bi.InputError, match="result has no unit"):
        bi.Problem(pair(swing, swing, q(0.2, "V")), PRIOR)
    with pytest.raises(bi.InputError, match="noise level 's'"):
        bi.Problem(pair(in_volts, in_volts, "s"), PRIOR | {"s": NOISE})
    bi.Problem(pair(in_volts, in_volts, q(0.2, "V")), PRIOR)


def test_every_other_door_refuses_units(q):
    one = q(1.0, "m")
    two = q([1.0, 2.0], "m")
    square = q(np.eye(2), "m")
    operator = LinearOperator((2, 2), lambda x: x, lambda y: y)
    operator.matvec = lambda x: x * one
    walk = {"process_cov": 1, "noise_cov": 1}
    for door in [
        lambda: priors.Uniform(0, q(90, "deg")),
        lambda: priors.Gaussian(one, sigma=1),
        lambda: priors.Gaussian([0, 0], cov=square),
        lambda: priors.GaussianProcess(two, sigma=1, length=1),
        lambda: priors.Smoothness(4, sigma=one),
        lambda: declared(sigma=1, prior={"gain": stats.norm(1 * u.m, 2)}),
        lambda: declared(sigma=1).map(start={"gain": one}),
        lambda: declared(
            kind=likelihoods.Autoregressive, sigma=1, correlation=0.1, times=q(DEGREES, "s")
        ),
        lambda: likelihoods.Gaussian(square, two, sigma=1),
        lambda: likelihoods.Gaussian(operator, two, sigma=1),
        lambda: bi.linear.System(operator, [1, 2]),
        lambda: bi.linear.System(np.eye(2), two),
        lambda: bi.linear.System(np.eye(2), 1j * two),
        lambda: bi.linear.System(np.eye(2), [1, 2], sigma=one),
        lambda: bi.linear.System(np.eye(2), [1, 2]).solve(strength=one),
        lambda: bi.linear.System(np.eye(2), [1, 2]).solve(strength=1, equal=(square, two)),
        lambda: bi.linear.gauss_newton(lambda x: x * one, [1.0], [2.0], "least_squares"),
        lambda: bi.kalman.StateSpace(1, 1, **walk).filter(two),
        lambda: bi.kalman.StateSpace(square, [1, 0], **walk),
    ]:
        with pytest.raises(bi.InputError, match="has the unit"):
            door()


def test_a_checkpoint_knows_a_converted_unit_and_ignores_a_needless_one(q):
    def identity(data, sigma):
        return declared(data=data, sigma=sigma).likelihood.identity

    assert identity(q(VOLTS, "V"), q(VOLTS, "V")) == identity(VOLTS, VOLTS)
    assert identity(q(VOLTS, "V"), q(VOLTS, "mV")) != identity(VOLTS, VOLTS)


@pytest.mark.validation
def test_a_problem_with_units_is_solved_saved_and_plotted(q, tmp_path, seed):
    problem = declared(data=q(VOLTS, "V"), angle=q(DEGREES, "deg"), sigma=q(400, "mV"))
    options = {"seed": seed, "ess": 400, "checkpoint": tmp_path / "run"}
    posterior = problem.solve(**options)
    sines = np.sin(np.radians(DEGREES))
    assert posterior.trusted
    assert posterior.mean("gain") == pytest.approx(sines @ VOLTS / (sines @ sines), abs=0.06)
    assert problem.solve(**options).mean("gain") == posterior.mean("gain")
    posterior.save(tmp_path / "saved.nc")
    assert bi.load(tmp_path / "saved.nc").mean("gain") == posterior.mean("gain")
    assert bi.plots.fit(posterior).axes[1].get_xlabel() == "angle"
    peak = posterior.predict({"angle": q([np.pi / 2], "rad")}, noise=False)
    assert peak.mean() == pytest.approx(posterior.mean("gain"), rel=0.01)
    for angle in ([90.0], q([90.0], "s")):
        with pytest.raises(bi.InputError, match="unit"):
            posterior.predict({"angle": angle})


@pytest.mark.validation
def test_neither_library_is_imported():
    code = (
        "import sys, bayesinv as bi\n"
        "n = bi.likelihoods.Gaussian(lambda t, a: a * t, [1, 2], sigma=1, inputs={'t': [1, 2]})\n"
        "bi.Problem(n, {'a': bi.priors.Flat()})\n"
        "assert not {'astropy', 'pint'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_pure_number_is_converted_for_data_in_percent(q):
    in_percent = declared(data=q(VOLTS, "percent"), sigma=q(0.002, ""))
    assert log_density(in_percent, [2.0]) == pytest.approx(log_density(declared(sigma=0.2), [2.0]))
