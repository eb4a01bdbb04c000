"""The ODE integrator against formulas and SciPy, in Python and compiled."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayesinv as bi
from bayesinv.ode import integrate
from bayesinv.samplers.compiler.binding import Binding
from bayesinv.samplers.compiler.entry import Slot

TIMES = np.array([0.0, 0.5, 2, 2, 7, 15])


def predation(t, y, birth, death):
    return y[0] * (birth - 0.03 * y[1]), y[1] * (0.02 * y[0] - death)


def by_scipy(birth, death):
    found = solve_ivp(
        predation, (0, 15), (30, 4), "DOP853", dense_output=True, args=(birth, death), rtol=1e-12,
        atol=1e-12,
    )  # fmt: skip
    return found.sol(TIMES).T


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-10])
def test_the_error_follows_the_tolerance(rtol):
    found = integrate(predation, (30, 4), TIMES, args=(0.55, 0.8), rtol=rtol)
    np.testing.assert_allclose(found, by_scipy(0.55, 0.8), rtol=30 * rtol)


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-20, 1e20), (1e20, 1e-20)])
def test_an_oscillator_in_any_units(length, time):
    found = integrate(lambda t, y: (y[1], -y[0] / time**2), [length, 0], TIMES * time)
    np.testing.assert_allclose(found[:, 0] / length, np.cos(TIMES), atol=1e-5)
    np.testing.assert_allclose(found[:, 1] * time / length, -np.sin(TIMES), atol=1e-5)


def test_a_long_decay_keeps_its_relative_accuracy():
    found = integrate(lambda t, y: -1.5 * y, 1, TIMES + 3, t0=3)
    np.testing.assert_allclose(found[:, 0], np.exp(-1.5 * TIMES), rtol=2e-5)


def test_a_periodic_force_is_not_stepped_over():
    found = integrate(lambda t, y: (1 + np.sin(np.pi * t) ** 2,), (0,), [90])
    assert found[0, 0] == pytest.approx(135, rel=1e-3)


def test_a_chain_that_starts_from_nothing():
    found = integrate(lambda t, y: np.append(0, y[:-1]) - y, np.eye(9)[0], TIMES)
    np.testing.assert_allclose(found[:, 8], TIMES**8 * np.exp(-TIMES) / 40320, rtol=1e-4)


def test_blowing_up_or_stiffness_leaves_nan():
    with np.errstate(all="ignore"):
        found = integrate(lambda t, y: y**2, 1.0, TIMES)[:, 0]
    np.testing.assert_allclose(found, [1, 2, *[np.nan] * 4], rtol=1e-5)
    assert np.isnan(integrate(lambda t, y: 1e9 * (1 - y), 2.0, [1.0], max_steps=200)).all()


@pytest.mark.parametrize("times", [[2, 1], [-1], [np.nan], [np.inf]])
def test_bad_times(times):
    with pytest.raises(bi.InputError, match="increasing"):
        integrate(lambda t, y: -y, 1.0, times)


def test_a_wrong_number_of_derivatives():
    with pytest.raises(bi.InputError, match="one derivative for each"):
        integrate(lambda t, y: (1.0,), (1.0, 2.0), [1.0])


def outside(t, birth, death):
    return bi.ode.integrate(predation, (30, 4.0), t, rtol=1e-9, args=(birth, death))


def nested(t, birth, death):
    def rhs(time, y):
        return predation(time, y, death=death, birth=birth)

    return integrate(rhs, [30.0, 4.0], t, rtol=1e-9)


def inline(t, birth, death):
    return bi.ode.integrate(
        rhs=lambda _, y, b: np.array(predation(0.0, y, b, death)),
        y0=np.array([30, 4]),
        times=t,
        args=(birth,),
        rtol=1e-9,
    )


@pytest.mark.parametrize(
    "model",
    [nested, *(pytest.param(one, marks=pytest.mark.validation) for one in (outside, inline))],
)
def test_models_that_integrate_stay_compiled(model):
    rates = {"birth": Slot(np.array(0.55)), "death": Slot(np.array(0.8))}
    binding = Binding(model, rates | {"t": TIMES}, (6, 2))
    binding.compile()
    assert binding.verify() and binding.obstacle is None
    np.testing.assert_allclose(binding.run(), by_scipy(0.55, 0.8), rtol=1e-7)


@pytest.mark.validation
def test_rates_from_a_history_of_two_populations(seed):
    noise = bi.likelihoods.LogNormal(nested, by_scipy(0.55, 0.8), sigma=0.02, inputs={"t": TIMES})
    problem = bi.Problem(noise, dict.fromkeys(("birth", "death"), bi.priors.Uniform(0.3, 1.2)))
    posterior = problem.solve(seed=seed)
    errors = np.sqrt(np.diag(problem.cramer_rao({"birth": 0.55, "death": 0.8})))
    for name, truth, error in zip(posterior, (0.55, 0.8), errors):
        assert posterior.mean(name) == pytest.approx(truth, abs=0.2 * error)
        assert posterior.std(name) == pytest.approx(error, rel=0.12)
    assert not any("Python" in note for note in posterior.notes)
