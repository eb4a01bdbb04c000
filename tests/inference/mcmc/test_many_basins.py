"""Priors that hold many basins: the search covers them, or names the unknown that has too many."""

import numpy as np
import pytest
from scipy import special

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.inference.map.mode_search import find_modes
from bayesinv.model.compiled import CompiledModel
from bayesinv.samplers.runtime.budget import Budget

AMPLITUDE = 5.0  # The prior's standard deviation of each of the wave's two coefficients.


def wave(t, period, a, b):
    angle = 2 * np.pi * t / period
    return a * np.cos(angle) + b * np.sin(angle)


def nightly(shortest=0.5, nights=700):
    """A period just under a day, seen at night, so that its alias of 40 days fits about as well."""
    rng = np.random.default_rng(7)
    t = np.sort(rng.choice(nights, 50, replace=False) + rng.uniform(-0.06, 0.06, 50))
    data = wave(t, 0.9756, 2.0, -1.0) + rng.normal(size=50)
    coefficient = priors.Gaussian(0, sigma=AMPLITUDE)
    prior = {"period": priors.LogUniform(shortest, 1000), "a": coefficient, "b": coefficient}
    return bi.Problem(likelihoods.Gaussian(wave, data, sigma=1, inputs={"t": t}), prior)


@pytest.fixture(scope="module")
def exact():
    """Periods and their posterior masses, with the coefficients integrated out by formula."""
    noise = nightly().likelihood
    frequencies = np.arange(1e-3, 2, 2e-5)
    angles = 2 * np.pi * np.outer(frequencies, noise.inputs["t"])
    design = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    precision = design @ design.transpose(0, 2, 1) + np.eye(2) / AMPLITUDE**2
    pull = design @ noise.data
    gain = np.sum(pull * np.linalg.solve(precision, pull[..., None])[..., 0], axis=1)
    logs = (gain - np.linalg.slogdet(precision)[1]) / 2 - np.log(frequencies)
    return 1 / frequencies, special.softmax(logs)


def assert_right_periods(posterior, exact):
    periods, masses = exact
    assert posterior.trusted
    for limit in (0.7, 1.0, 2.0):
        share = masses[periods < limit].sum()
        error = np.sqrt(max(share * (1 - share), 1e-3) / 1000)
        assert np.mean(posterior["period"] < limit) == pytest.approx(share, abs=4.5 * error)


def test_a_period_is_told_from_its_alias(exact, seed):
    assert_right_periods(nightly().solve(seed=seed, progress=False), exact)


@pytest.mark.validation
@pytest.mark.parametrize(("method", "runs"), [("auto", 10), ("tempering", 1)])
def test_and_so_for_every_seed(method, runs, exact, seed):
    for run in range(runs):
        assert_right_periods(nightly().solve(method, seed=100 * seed + run, progress=False), exact)


@pytest.mark.filterwarnings("ignore:.*restarts reached")  # Annealing may doubt its own result.
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "annealing"},
        pytest.param({"linear": ["a", "b"]}, marks=pytest.mark.validation),
    ],
)
def test_the_maximum_has_the_right_period(options, seed):
    estimate = nightly().map(seed=seed, progress=False, **options)
    assert estimate["period"] == pytest.approx(0.9756, abs=5e-4)


@pytest.mark.parametrize(
    "run",
    [bi.Problem.solve, bi.Problem.map, lambda one, **options: one.solve("tempering", **options)],
    ids=["solve", "map", "tempering"],
)
def test_basins_beyond_the_budget_are_blamed_on_their_unknown(run, seed):
    with pytest.warns(bi.UntrustedWarning):
        result = run(nightly(shortest=1e-3), seed=seed, max_evaluations=60_000, progress=False)
    (finding,) = [warning for warning in result.warnings if warning.kind == "search"]
    assert not result.trusted and "Narrow the prior of period" in finding


def spectral_line(x, centre, height):
    return height * np.exp(-(((x - centre) / 0.2) ** 2) / 2)


def test_a_narrow_line_is_found_in_a_prior_far_wider_than_the_data(seed):
    x = np.linspace(410, 412, 25)
    data = spectral_line(x, 411.2, 1.0) + np.random.default_rng(0).normal(0, 0.1, 25)
    noise = likelihoods.Gaussian(spectral_line, data, sigma=0.1, inputs={"x": x})
    problem = bi.Problem(
        noise, {"centre": priors.Uniform(0, 4000), "height": priors.Uniform(0, 20)}
    )
    for run in range(100 * seed, 100 * seed + 3):
        assert problem.solve(seed=run).mean("centre") == pytest.approx(411.2, abs=0.05)
        assert problem.map(seed=run)["centre"] == pytest.approx(411.2, abs=0.05)


@pytest.mark.filterwarnings("ignore:This result is not trusted")
@pytest.mark.parametrize("budget", [2_000, 5_000, 20_000])
def test_a_maximum_is_given_within_a_small_budget(budget, seed):
    estimate = nightly().map(seed=seed, max_evaluations=budget, progress=False)
    assert estimate.evaluations <= budget
    assert not estimate.trusted or estimate["period"] == pytest.approx(0.9756, abs=5e-4)


def test_modes_that_are_joined_after_the_last_draw_are_reported_as_one(monkeypatch, seed):
    def join_all(landscape, *_):
        for peak in landscape.peaks:
            peak.mode = 0
        return False

    monkeypatch.setattr("bayesinv.samplers.mcmc.sampler.follow_up", join_all)
    squared = likelihoods.Gaussian(lambda x: np.array([x**2]), [4.0], sigma=0.1)
    posterior = bi.Problem(squared, {"x": priors.Uniform(-5, 5)}).solve(seed=seed)
    assert [mode.weight for mode in posterior.modes] == [1]


def search_of(problem, seed):
    model = CompiledModel(problem.graph, Budget())
    with np.errstate(all="ignore"):
        landscape = find_modes(model.target(), None, np.random.default_rng(seed))
    return landscape, model.evaluations


def test_the_effort_grows_with_the_basins(seed):
    few, many = (search_of(nightly(shortest), seed)[1] for shortest in (100, 0.05))
    assert many > 3 * few


def decay(t, size, rate):
    return size * np.exp(-rate * t)


def jittery_decay(t, size, rate):
    """As an adaptive solver's is, its error is tiny, and changes erratically with the unknowns."""
    return size * np.exp(-rate * t) * (1 + 1e-4 * np.sin(1e7 * (rate + size) + t))


def decay_problem(model, count=30):
    t = np.linspace(0, 4, count)
    data = decay(t, 2, 0.7) + np.random.default_rng(0).normal(0, 0.05, count)
    prior = {"size": priors.Uniform(0, 10), "rate": priors.LogUniform(0.01, 10)}
    return bi.Problem(likelihoods.Gaussian(model, data, sigma=0.05, inputs={"t": t}), prior)


def test_a_solvers_noise_makes_no_modes(seed):
    noisy = decay_problem(jittery_decay).solve(seed=seed, progress=False)
    smooth = decay_problem(decay).solve(seed=seed, progress=False)
    assert noisy.trusted and len(noisy.modes) == 1
    assert noisy.mean("rate") == pytest.approx(smooth.mean("rate"), abs=0.2 * smooth.std("rate"))


def test_a_costly_model_is_searched_less(seed):
    cheap, costly = (search_of(decay_problem(decay, count), seed)[1] for count in (30, 30_000))
    assert costly < cheap / 2


def test_a_log_concave_posterior_gets_one_climb(seed):
    rng = np.random.default_rng(0)
    matrix = rng.random((30, 6))
    counts = likelihoods.Poisson(matrix, rng.poisson(matrix @ np.full(6, 4.0)))
    landscape, _ = search_of(bi.Problem(counts, {"x": priors.Gamma(2, rate=0.5, size=6)}), seed)
    assert landscape.settled
    assert [peak.hits for peak in landscape.peaks + landscape.others] == [1]
