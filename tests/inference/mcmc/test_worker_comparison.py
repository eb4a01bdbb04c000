"""Workers whose model is not the caller's must not change the answer."""

import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from slow_models import Counting, decay, problem

import bayesinv as bi
from bayesinv.model import workers

pytestmark = pytest.mark.validation

DIFFERENT = "do not run the same model"
OPTIONS = {"progress": False, "ess": 400, "max_evaluations": 3000}
machine = threading.local()


@pytest.fixture(autouse=True)
def always_send(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0.0)
    monkeypatch.setattr(workers, "_LONE_AND_LIGHT", 0.0)


class Local:
    """A model that runs whichever version its machine has."""

    def __call__(self, t, a, rate):
        return getattr(machine, "version", decay)(t, a, rate)


class Cluster:
    """Stands for processes, at a thread's cost. The last version joins after so many tasks."""

    def __init__(self, *versions, joins_after=0):
        self.pools = [ThreadPoolExecutor(1, "", setattr, (machine, "version", v)) for v in versions]
        self.tasks = 0
        self.joins_after = joins_after
        self._max_workers = 2

    def submit(self, function, task, rows):
        self.tasks += 1
        present = self.pools if self.tasks > self.joins_after else self.pools[:-1]
        newest_lacks_it = self.joins_after and len(present) == len(self.pools) and task.problem
        pool = present[-1 if newest_lacks_it else self.tasks % len(present)]
        return pool.submit(function, task, rows)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for pool in self.pools:
            pool.shutdown()


def changed(where, factor=1.02):
    return lambda t, a, rate: decay(t, a, rate) * (factor if where(a, rate) else 1.0)


@pytest.fixture(scope="module")
def alone(seed):
    return problem(Local()).solve(seed=seed, **OPTIONS)


def assert_as_alone(posterior, alone):
    assert all(np.array_equal(posterior[name], alone[name]) for name in alone)
    assert posterior.evaluations == alone.evaluations
    assert posterior.log_evidence == alone.log_evidence
    assert posterior.trusted == alone.trusted


def solve_on(cluster, seed, **options):
    with cluster:
        return problem(Local()).solve(seed=seed, executor=cluster, **OPTIONS | options)


# The posterior has a = 2.02 +- 0.04 and rate = 0.71 +- 0.02, in a prior of (0, 5) by (0, 3).
VERSIONS = {
    "everywhere": changed(lambda a, rate: True),
    "far out in the prior": changed(lambda a, rate: a > 4),
    "only around the posterior": changed(lambda a, rate: abs(a - 2) + abs(rate - 0.7) < 0.1),
    "no draws in one tail": changed(lambda a, rate: 2.05 < a < 2.4 and rate < 0.9, 3.0),
    "fails in a band": changed(lambda a, rate: 2.0 < a < 2.01, np.nan),
}


@pytest.mark.parametrize("name", VERSIONS)
def test_the_answer_is_that_of_the_callers_model(name, alone, seed):
    with pytest.warns(UserWarning, match=DIFFERENT):
        posterior = solve_on(Cluster(VERSIONS[name], VERSIONS[name]), seed)
    assert_as_alone(posterior, alone)
    assert DIFFERENT in posterior.notes[-1] and "at a=" in posterior.notes[-1]


@pytest.mark.parametrize("name", ["everywhere", "only around the posterior"])
def test_one_worker_that_joins_late_is_compared_too(name, alone, seed):
    with pytest.warns(UserWarning, match=DIFFERENT):
        posterior = solve_on(Cluster(decay, decay, VERSIONS[name], joins_after=60), seed)
    assert_as_alone(posterior, alone)


def test_single_precision_on_the_workers_is_allowed(alone, seed):
    def rounded(t, a, rate):
        return decay(*map(np.float32, (t, a, rate)))

    posterior = solve_on(Cluster(rounded, rounded), seed)
    assert not any(DIFFERENT in note for note in posterior.notes)
    assert abs(posterior.mean("a") - alone.mean("a")) < 0.4 * alone.std("a")


def test_a_checkpoint_keeps_none_of_the_wrong_values(alone, tmp_path, seed):
    version, path = VERSIONS["no draws in one tail"], tmp_path / "run"
    with pytest.warns(UserWarning, match=DIFFERENT):
        assert_as_alone(solve_on(Cluster(version, version), seed, checkpoint=path), alone)
    assert_as_alone(bi.load(path), alone)
    model = Counting()
    assert_as_alone(problem(model).solve(seed=seed, checkpoint=path, **OPTIONS), alone)
    assert model.calls < alone.evaluations / 10


def test_a_checkpoint_is_kept_if_the_workers_differ_from_the_first(alone, tmp_path, seed):
    path, stale = tmp_path / "run", VERSIONS["everywhere"]
    with pytest.raises(MemoryError):
        problem(Counting(2000, MemoryError)).solve(seed=seed, checkpoint=path, **OPTIONS)
    model = Counting()
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match=DIFFERENT):
        patch.setattr(machine, "version", model, raising=False)
        assert_as_alone(solve_on(Cluster(stale, stale), seed, checkpoint=path), alone)
    assert model.calls < alone.evaluations - 1500


def test_the_comparison_costs_the_caller_little(alone, monkeypatch, seed):
    model = Counting()
    monkeypatch.setattr(machine, "version", model, raising=False)
    assert_as_alone(solve_on(Cluster(decay, decay), seed), alone)
    assert model.calls < 0.06 * alone.evaluations


def test_an_exception_that_only_workers_meet_says_so(seed):
    def not_set_up(t, a, rate):
        raise LookupError("no mesh")

    with pytest.raises(LookupError, match="no mesh") as caught:
        solve_on(Cluster(not_set_up, not_set_up), seed)
    assert "raises nothing in this process" in caught.value.__notes__[-1]


def test_a_setting_in_a_module_is_honoured_and_the_remedy_works(tmp_path, monkeypatch, seed):
    (tmp_path / "calibrated.py").write_text(
        "import numpy as np\n"
        "SCALE = 0.5\n"
        "def forward(t, a, rate):\n"
        "    repr(object())  # Keeps it in Python.\n"
        "    return SCALE * a * np.exp(-rate * t)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("calibrated")
    module.SCALE = 1.0
    expected = problem(module.forward).solve(seed=seed, **OPTIONS)
    with pytest.warns(UserWarning, match="register_pickle_by_value"):
        assert_as_alone(problem(module.forward).solve(seed=seed, workers=2, **OPTIONS), expected)
    cloudpickle.register_pickle_by_value(module)
    try:
        mended = problem(module.forward).solve(seed=seed, workers=2, **OPTIONS)
    finally:
        cloudpickle.unregister_pickle_by_value(module)
    assert_as_alone(mended, expected)
    assert mended.notes == expected.notes
