"""A compiled form that differs from the user's function is found, named and set aside."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.extending import overload
from scipy import stats

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.model import workers
from bayesinv.model.compiled import CompiledModel
from bayesinv.samplers import Metropolis
from bayesinv.samplers.runtime.budget import Budget


class Flaw:
    """Zero in Python. Compiled, it is `error` between two values: a difference nobody foresaw."""

    def __call__(self, x, low, high, error):
        return 0.0


flaw = Flaw()
overload(flaw, strict=False)(
    lambda x, low, high, error: lambda x, low, high, error: error if low < x < high else 0.0
)


def level(x, base, low, high, error):
    shift = flaw(x, low, high, error)
    return base + x + shift


def log_bell(x, base, low, high, error):
    shift = flaw(x, low, high, error)
    return base - x**2 / 2 + shift


def problem(low, high, error, base=(0.0,), width=1e4):
    """Its posterior is the standard normal."""
    inputs = {"base": np.array(base), "low": low, "high": high, "error": error}
    sigma = np.sqrt(np.isfinite(base).sum())
    noise = likelihoods.Gaussian(level, base, sigma=sigma, inputs=inputs, missing="drop")
    return bi.Problem(noise, {"x": priors.Uniform(-width, width)})


def assert_right(posterior):
    # Data without noise may draw the remark that chi-square is too small.
    assert posterior.trusted and {warning.kind for warning in posterior.warnings} <= {"fit"}
    assert posterior.mean("x") == pytest.approx(0, abs=0.15)
    assert posterior.std("x") == pytest.approx(1, abs=0.12)


BLAMED = "`shift = flaw(x, low, high, error)`"


@pytest.mark.parametrize(
    "case",
    [
        {"low": -1e9, "high": 1e9, "error": 0.7, "base": (1e12, 1e12)},
        {"low": -1e9, "high": 1e9, "error": 0.7, "base": (0.0, np.nan)},
        {"low": 0.0, "high": 5.0, "error": 0.7},
        {"low": 0.3, "high": 0.6, "error": np.nan},
        {"low": 0.0, "high": 5.0, "error": np.inf},
        {"low": 2e3, "high": 1e4, "error": 1.0},
    ],
    ids=["offset", "dropped datum", "at the draws", "NaN", "infinite", "elsewhere in the prior"],
)
def test_a_difference_is_found_and_its_line_named(case, seed):
    posterior = problem(**case).solve(seed=seed, progress=False)
    assert_right(posterior)
    assert BLAMED in posterior.notes[-1]


def test_a_difference_far_below_the_noise_costs_no_speed(seed):
    posterior = problem(-1e9, 1e9, 1e-7).solve(seed=seed, progress=False)
    assert not any("Python" in note for note in posterior.notes)


def test_the_laplace_approximation_is_of_the_original(seed):
    posterior = problem(0.3, 3.0, np.nan).solve("laplace", seed=seed, progress=False)
    assert_right(posterior)
    assert BLAMED in posterior.notes[-1]


def test_a_difference_that_only_a_worker_meets(monkeypatch, seed):
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0.0)
    with ThreadPoolExecutor(2) as executor:
        posterior = problem(0.3, 0.6, np.nan).solve(seed=seed, executor=executor, progress=False)
    assert_right(posterior)
    assert "different numbers" in posterior.notes[-1]


def test_a_replay_repeats_the_change_of_form(tmp_path, seed):
    first, again = (
        problem(0.3, 0.6, np.nan).solve(seed=seed, checkpoint=tmp_path / "run", progress=False)
        for _ in range(2)
    )
    assert_right(again)
    np.testing.assert_array_equal(first["x"], again["x"])


@pytest.mark.filterwarnings("ignore:This result is not trusted")
@pytest.mark.parametrize("limit", [100, 400, 2000])
def test_a_small_budget_is_kept(limit, seed):
    declared = problem(0.3, 0.6, np.nan, width=5)
    posterior = declared.solve(seed=seed, max_evaluations=limit, progress=False)
    assert posterior.evaluations <= limit
    assert not posterior.trusted or "Python" in posterior.notes[-1]


def test_every_value_of_a_small_support_is_compared():
    inputs = {"base": np.zeros(1), "low": 76.5, "high": 77.5, "error": 1e3}
    counts = likelihoods.Poisson(level, [77], inputs=inputs)
    posterior = bi.Problem(counts, {"x": stats.randint(1, 200)}).solve(progress=False)
    values = np.arange(1, 200)
    assert posterior.mean("x") == pytest.approx(
        np.average(values, weights=stats.poisson.pmf(77, values))
    )


def test_a_constant_in_a_log_likelihood_hides_nothing(seed):
    inputs = {"base": -1e11, "low": 0.0, "high": 9.0, "error": -0.5}
    custom = likelihoods.Custom(log_bell, inputs=inputs)
    model = CompiledModel(bi.Problem(custom, {"x": priors.Uniform(-9, 9)}).graph, Budget())
    assert model.verify(np.array([[-1.0]])) and not model.verify(np.array([[1.0]]))


def test_a_bare_density_that_wrongly_rejects(seed):
    def density(x):
        return -(x**2) / 2 + flaw(x, 0.5, 0.7, -np.inf)

    run = Metropolis().sample(density, start=-0.1, seed=seed, progress=False)
    assert run.trusted and np.mean((run.draws > 0.5) & (run.draws < 0.7)) > 0.03
    assert "`return -(x**2) / 2 + flaw(" in run.warnings[-1]


@pytest.mark.parametrize(("low", "high", "error"), [(-9.0, 9.0, 0.5), (0.1, 0.4, np.nan)])
def test_predictions_are_the_originals(low, high, error, seed):
    declared = problem(low, high, error, base=(1e12,), width=3)
    predicted = declared.prior_predictive(400, noise=False, seed=seed)[:, 0]
    np.testing.assert_array_equal(predicted, 1e12 + declared.prior_draws(400, seed=seed)["x"])


@pytest.mark.validation
def test_a_jacobian_is_compared_too():
    def slopes(x):
        return np.full((1, 1), 1 + flaw(x, -9.0, 9.0, 0.01))

    noise = likelihoods.Gaussian(lambda x: np.full(1, x), [1e9], sigma=1, jacobian=slopes)
    information = bi.Problem(noise, {"x": priors.Uniform(-9, 9)}).fisher_information({"x": 0.5})
    assert information[0, 0] == pytest.approx(1, rel=1e-9)


@pytest.mark.validation
def test_chaos_is_not_taken_for_a_difference(seed):
    def iterated(x, r):
        for _ in range(300):
            x = np.exp(np.log(r * x * (1 - x)))
        return x

    inputs = {"x": np.linspace(0.1, 0.4, 16)}
    noise = likelihoods.Gaussian(iterated, np.full(16, 0.6), sigma=0.1, inputs=inputs)
    model = CompiledModel(bi.Problem(noise, {"r": priors.Uniform(2, 4)}).graph, Budget())
    model.verify_over_prior(np.random.default_rng(seed))
    assert model.target().compiled
