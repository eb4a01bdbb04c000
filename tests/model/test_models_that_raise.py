"""An exception far out in the prior rejects the point. Anywhere else it reaches the user."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.model import kernel, workers
from bayesinv.model.compiled import CompiledModel
from bayesinv.model.prior_tail import PriorTail
from bayesinv.samplers.runtime.budget import Budget


class Table:
    """The identity, between two ends."""

    def __init__(self, end, error=LookupError):
        self.end, self.error, self.raised = end, error, 0

    def __call__(self, x):
        if np.any(np.abs(x) > self.end):
            self.raised += 1
            raise self.error("off the table")
        return np.asarray(x, float)[..., None]


def problem(model, datum=1.0, sigma=1.0, prior=None):
    noise = likelihoods.Gaussian(model, [datum], sigma=sigma)
    return bi.Problem(noise, {"x": prior or priors.Gaussian(0, sigma=1)})


def assert_right(posterior):
    assert posterior.trusted
    assert posterior.mean("x") == pytest.approx(0.5, abs=0.12)
    assert posterior.std("x") == pytest.approx(np.sqrt(0.5), rel=0.12)


@pytest.mark.parametrize("method", ["auto", "nuts", "tempering", "emcee", "laplace"])
def test_the_run_goes_on_and_the_points_are_counted(method, seed):
    model = Table(6)
    posterior = problem(model).solve(method, ess=600, seed=seed, progress=False)
    assert_right(posterior)
    counted = [note for note in posterior.notes if "negligible prior mass" in note]
    assert len(counted) == bool(model.raised)
    assert all(f" at {model.raised:,} points" in note and "off the" in note for note in counted)


def test_a_maximum_is_found(seed):
    assert problem(Table(6)).map(seed=seed)["x"] == pytest.approx(0.5)


def test_workers_excuse_the_same_points(monkeypatch, seed):
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0.0)
    with ThreadPoolExecutor(2) as executor:
        shared = problem(Table(5)).solve(seed=seed, executor=executor, progress=False)
    np.testing.assert_array_equal(shared["x"], problem(Table(5)).solve(seed=seed)["x"])


def test_one_point_does_not_spoil_a_batch():
    model = CompiledModel(problem(bi.Vectorized(Table(6))).graph, Budget())
    logps = model.target(kernel.OWN_UNITS)(np.array([[0.0], [40.0], [1.0]]))
    assert np.isfinite(logps).tolist() == [True, False, True]
    assert model.counters[kernel.REFUSALS] == 1 and not model.findings()


def test_an_exception_in_the_body_of_the_prior_is_raised(seed):
    with pytest.raises(LookupError, match="off the table") as caught:
        problem(Table(2.5)).solve(seed=seed, progress=False)
    assert "called with x=" in caught.value.__notes__[0]


def test_only_points_that_the_library_chose_are_excused():
    with pytest.raises(LookupError):
        problem(Table(6)).solve(start={"x": 40})
    with pytest.raises(LookupError):
        problem(Table(6)).fisher_information({"x": 40})


def test_a_lack_of_memory_is_never_excused():
    with pytest.raises(MemoryError):
        CompiledModel(problem(Table(6, MemoryError)).graph, Budget()).target()(np.array([40.0]))


@pytest.mark.filterwarnings("ignore:This result is not trusted")
@pytest.mark.parametrize(("datum", "cut"), [(7.5, False), (10.0, True), (11.0, True)])
def test_a_posterior_against_the_end_of_the_table_is_not_trusted(datum, cut, tmp_path, seed):
    for _ in ("run", "replay"):
        posterior = problem(Table(10), datum, 0.2).solve(
            seed=seed, checkpoint=tmp_path / "run", progress=False
        )
        assert posterior.trusted != cut
        assert ("raised" in [warning.kind for warning in posterior.warnings]) == cut


@pytest.mark.filterwarnings("ignore:This result is not trusted")
@pytest.mark.parametrize(("datum", "cut"), [(3.0, False), (26.0, True)])
def test_a_sum_over_whole_numbers(datum, cut):
    posterior = problem(Table(25), datum, 0.5, priors.Poisson(3)).solve(progress=False)
    assert posterior.method == "exact" and posterior.trusted != cut


HIERARCHY = {
    "m": priors.Gaussian(0, sigma=5),
    "s": priors.LogNormal(0, sigma=1),
    "x": priors.Gaussian("m", sigma="s", size=6),
}


def tail_of(prior):
    size = np.prod(getattr(prior["x"], "shape", ()), dtype=int)
    graph = bi.Problem(likelihoods.Gaussian(np.ones((1, size)), [0.0], sigma=1), prior).graph
    return graph, PriorTail(graph)


@pytest.mark.parametrize(
    ("prior", "far"),
    [
        ({"x": priors.Gaussian(0, sigma=1)}, [5]),
        ({"x": priors.Gaussian(0, sigma=1, lower=0)}, [1e-7]),
        ({"x": priors.Cauchy(0, scale=1)}, [1e7]),
        ({"x": priors.Uniform(0, 1)}, [1 - 1e-7]),
        ({"x": priors.Gaussian(0, sigma=1, size=100)}, np.eye(100)[7] * 8),
        ({"x": priors.Gaussian([0, 0], cov=[[1, 0.99], [0.99, 1]])}, [1, -1]),
        (HIERARCHY, [0, 0.2, 0, 0, 0, 0, 0, 2]),
        ({"x": stats.nbinom(5, 0.5)}, [60]),
    ],
)
def test_what_is_negligible_holds_next_to_no_mass(prior, far, seed):
    graph, tail = tail_of(prior)
    assert tail.contains(np.array([far], float))[0]
    count = 2000 if graph.unknowns.integer else 10_000
    assert tail.contains(graph.draw(np.random.default_rng(seed), count)).sum() <= 10


def test_an_improper_prior_makes_nothing_negligible():
    _, tail = tail_of({"s": priors.LogNormal(0, sigma=1), "m": priors.Flat(), "x": HIERARCHY["x"]})
    points = np.array([[1, 1e9, *[0] * 6], [1e9, 0, *[0] * 6]])
    assert tail.contains(points).tolist() == [False, True]


@pytest.mark.parametrize(
    "field",
    [
        priors.Smoothness(12, sigma="s"),
        priors.Smoothness(12, sigma="s", order=2, log=True),
        priors.TotalVariation(12, scale="s"),
    ],
)
def test_a_field_with_a_free_level_is_negligible_only_when_far_too_rough(field, seed):
    graph, tail = tail_of({"x": field, "s": priors.LogUniform(0.05, 0.2)})
    draws = graph.draw(np.random.default_rng(seed), 10_000)
    draws[:, :12] = draws[:, :12] * 1e4 if field.on_logarithm else draws[:, :12] + 1e4
    assert tail.contains(draws).sum() <= 10
    assert tail.contains(np.append(np.tile([1.0, 20.0], 6), 0.2)[None])[0]
