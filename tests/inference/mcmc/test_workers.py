"""Workers change how long a run takes, and nothing else."""

import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from slow_models import METHODS, Counting, CountingField, decay, problem

import bayesinv as bi
from bayesinv.model import workers
from bayesinv.model.compiled import CompiledModel
from bayesinv.samplers.runtime.budget import Budget

pytestmark = pytest.mark.validation


@pytest.fixture
def always_send(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0.0)


def same(one, other):
    equal = all(np.array_equal(one[name], other[name]) for name in one)
    return equal and (one.evaluations, one.log_evidence) == (other.evaluations, other.log_evidence)


@pytest.mark.parametrize("method", METHODS)
def test_threads_give_the_draws_of_one_core(method, monkeypatch, seed):
    monkeypatch.setattr(workers, "_WORTH_SENDING", 2e-5)
    options = {"seed": seed, "progress": False, "ess": 400}
    alone = problem().solve(METHODS[method], **options)
    assert same(alone, problem().solve(METHODS[method], workers=3, **options))


def test_processes_run_a_closure_and_give_the_same_draws(tmp_path, always_send, seed):
    def forward(t, a, rate):
        (tmp_path / str(os.getpid())).touch()
        return decay(t, a, rate)

    options = {"seed": seed, "progress": False, "max_evaluations": 4000, "ess": 400}
    alone = problem(forward).solve(**options)
    assert same(alone, problem(forward).solve(workers=2, **options))
    assert len(list(tmp_path.iterdir())) == 3


def test_every_scalar_prior_can_be_sent_to_a_process(always_send, seed):
    P = bi.priors
    priors = [P.Gaussian(1, sigma=1), P.Gaussian(1, sigma=1, lower=0), P.LogNormal(0, sigma=1)]
    priors += [P.Gamma(2, rate=2), P.Beta(2, 2), P.Laplace(1, scale=1), P.Cauchy(1, scale=1)]
    priors += [P.StudentT(1, scale=1, df=4), P.LogUniform(0.1, 9), P.Poisson(1), stats.norm(1)]
    noise = bi.likelihoods.Gaussian(
        lambda a, b, c, d, e, f, g, h, i, j, k: np.array([a, b, c, d, e, f, g, h, i, j, k]),
        np.full(11, 0.9),
        sigma=0.1,
    )
    everything = bi.Problem(noise, dict(zip("abcdefghijk", priors)))
    target = CompiledModel(everything.graph, Budget()).target()
    points = target.scatter(np.random.default_rng(seed), 8)
    expected = target(points)
    executor = ProcessPoolExecutor(1, get_context("spawn"))
    with executor, workers.share_among_workers(target, None, executor):
        assert np.array_equal(target(points), expected) and np.isfinite(expected).all()


def test_workers_share_the_search_of_a_field(always_send, seed):
    options, model = {"seed": seed, "progress": False, "ess": 400}, CountingField()
    alone = CountingField().problem().solve(**options)
    assert same(alone, model.problem().solve(workers=2, **options))
    assert model.calls < 200


def test_a_hierarchy_keeps_its_coordinates_on_the_workers(seed):
    prior = {"tau": bi.priors.Uniform(0, 30), "x": bi.priors.Gaussian(0, sigma="tau", size=5)}
    likelihood = bi.likelihoods.StudentT(np.eye(5), [9, -4, 2, 7, -11], sigma=0.01, df=30)
    hierarchy = bi.Problem(likelihood, prior)
    assert same(hierarchy.solve(seed=seed), hierarchy.solve(seed=seed, workers=2))


def test_an_executor_gets_the_problem_once_a_worker_and_is_left_open(always_send, seed):
    class Watched(ThreadPoolExecutor):
        sent = tasks = 0

        def submit(self, function, task, points):
            self.tasks, self.sent = self.tasks + 1, self.sent + (task.problem is not None)
            return super().submit(function, task, points)

    with Watched(1) as executor:
        assert same(problem().solve(seed=seed), problem().solve(seed=seed, executor=executor))
        assert executor.sent == 1 and executor.tasks > 100 and not executor._shutdown


def test_the_users_exception_comes_back_from_a_process(always_send):
    parent = os.getpid()

    def forward(t, a, rate):
        if os.getpid() != parent:
            raise LookupError("no licence")
        return decay(t, a, rate)

    with pytest.raises(LookupError, match="no licence") as caught:
        problem(forward).solve(workers=2, progress=False)
    assert "a=" in caught.value.__notes__[0]


def test_what_cannot_be_sent_is_refused_with_the_alternative():
    model = Counting()
    model.lock = threading.Lock()
    with pytest.raises(bi.InputError, match="ThreadPoolExecutor"):
        problem(model).solve(workers=2)
    with pytest.raises(bi.InputError, match="use workers="):
        problem().solve(executor=4)


def test_a_vectorised_model_takes_whole_batches(seed):
    sizes = []

    def batched(t, a, rate):
        sizes.append(len(a))
        assert np.all((a > 0) & (a < 5))
        return decay(t, a[:, None], rate[:, None])

    posterior = problem(bi.Vectorized(batched)).solve(seed=seed, progress=False)
    assert np.allclose(posterior["a"], problem(Counting()).solve(seed=seed)["a"])
    assert len(sizes) < posterior.evaluations / 4 and not any(
        "Python" in n for n in posterior.notes
    )
    with pytest.raises(bi.InputError, match="first axis"):
        problem(bi.Vectorized(lambda t, a, rate: a[0] * np.exp(-rate[0] * t)))


@pytest.mark.filterwarnings("ignore:This result is not trusted")
def test_losing_a_dask_worker_does_not_change_the_result(always_send, seed):
    from distributed import Client, LocalCluster

    def forward(t, a, rate):
        time.sleep(1e-4)
        return a * np.exp(-rate * t)

    options = {"seed": seed, "progress": False, "max_evaluations": 2500, "ess": 400}
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        finished, killed = threading.Event(), threading.Event()

        def kill_once_busy():
            while not finished.wait(0.05):
                done = client.run(lambda dask_worker: dask_worker.state.executed_count)
                if min(done.values()) > 40:
                    os.kill(victim, 9)
                    return killed.set()

        killer = threading.Thread(target=kill_once_busy)
        killer.start()
        try:
            posterior = problem(forward).solve(executor=client, **options)
            assert killed.is_set()
        finally:
            finished.set()
            killer.join()
    assert same(posterior, problem(forward).solve(**options))


def test_heights_do_not_depend_on_where_arrays_lie_in_memory():
    rng, graph = np.random.default_rng(0), problem(Counting()).graph
    points, clutter, seen = rng.normal(size=(30, 2)), [], set()
    for i in range(300):
        clutter.append([np.zeros(12) for _ in range(i % 7)])
        clutter[rng.integers(len(clutter))] = None
        seen.add(CompiledModel(graph, Budget()).target()(points).tobytes())
    assert len(seen) == 1
