"""Nothing is lost, and nothing is overwritten."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from slow_models import (
    DATA,
    METHODS,
    PRIOR,
    Counting,
    CountingField,
    T,
    decay,
    field_adjoint,
    problem,
)
from support import kinds

import bayesinv as bi
from bayesinv.storage import checkpoint, records

pytestmark = pytest.mark.validation

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("share", [0.05, 0.45, 0.85])
@pytest.mark.parametrize("method", ["metropolis", "textbook"])
def test_a_crashed_run_resumes_without_repeating_its_work(method, share, path, seed):
    options = {"ess": 2000, "seed": seed, "progress": False}
    whole = problem(Counting()).solve(METHODS[method], **options)
    crash = int(share * whole.evaluations)
    with pytest.raises(MemoryError):
        problem(Counting(crash, MemoryError)).solve(METHODS[method], checkpoint=path, **options)
    model = Counting()
    resumed = problem(model).solve(METHODS[method], checkpoint=path, **options)
    assert np.array_equal(resumed["a"], whole["a"]) and resumed.trusted
    # Only the batch that crashed is run again.
    assert model.calls < whole.evaluations - crash + 2100
    assert np.array_equal(bi.load(path)["a"], whole["a"]) and bi.load(path).trusted


@pytest.mark.parametrize("budget", [None, 3500])
@pytest.mark.parametrize("adjoint", [None, field_adjoint])
@pytest.mark.filterwarnings("ignore:This result is not trusted")
def test_the_search_of_a_field_is_not_repeated_either(adjoint, budget, path, seed):
    options = {"ess": 400, "seed": seed, "progress": False, "max_evaluations": budget}
    undisturbed, crashing, model = (CountingField() for _ in range(3))
    whole = undisturbed.problem(adjoint).solve(**options)
    declared = crashing.problem(adjoint)
    crashing.fail_at = crashing.calls + 800
    with pytest.raises(MemoryError):
        declared.solve(checkpoint=path, **options)
    resumed = model.problem(adjoint).solve(checkpoint=path, **options)
    assert np.array_equal(resumed["x"], whole["x"]) and resumed.evaluations == whole.evaluations
    assert model.calls < undisturbed.calls - 500


@pytest.mark.parametrize("last", [1, -1], ids=["tuned", "finished"])
def test_a_change_that_only_the_posterior_feels_is_refused(last, path, seed):
    def drifting(gain):
        return problem(lambda t, a, rate: 4.7e8 + gain * decay(t, a, rate), 4.7e8 + DATA)

    whole = drifting(1.0).solve(seed=seed, checkpoint=path)
    ends = [end for *_, end in records.unpack(path)]
    path.write_bytes(content := path.read_bytes()[: ends[last]])
    with pytest.raises(bi.InputError, match="forward model changed"):
        drifting(1.05).solve(seed=seed, checkpoint=path)
    assert path.read_bytes() == content
    assert np.array_equal(drifting(1.0).solve(seed=seed, checkpoint=path)["a"], whole["a"])


# The seed is made up, and for one seed in twenty NUTS reports a divergence here.
@pytest.mark.filterwarnings("ignore:This result is not trusted")
def test_a_file_cut_at_any_byte_resumes_with_the_seed_it_made_up(path, seed):
    counts = bi.likelihoods.Poisson(np.eye(3) + 0.2, [4, 9, 2])
    field = bi.Problem(counts, {"x": bi.priors.Gamma(2, rate=0.3, size=3)})
    whole = field.solve("nuts", checkpoint=path, progress=False)
    content, first = path.read_bytes(), next(records.unpack(path))[2]
    for end in np.random.default_rng(seed).integers(first, len(content), 3):
        path.write_bytes(content[:end])
        assert np.array_equal(field.solve("nuts", checkpoint=path, progress=False)["x"], whole["x"])


def test_it_can_be_read_meanwhile_but_not_written_twice(path, monkeypatch, seed):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 0.0)
    monkeypatch.setattr("bayesinv.samplers.runtime.budget._SECONDS_PER_CALL", 1e-3)
    model, seen = Counting(), []

    def peeking(t, a, rate):
        if model.calls == 35_000:
            seen.append(bi.load(path))
            with pytest.raises(bi.InputError, match="Another run is writing"):
                problem().solve(checkpoint=path)
            monkeypatch.undo()  # To go on saving so often would take most of a minute.
        return model(t, a, rate)

    whole = problem(peeking).solve(ess=30_000, seed=seed, checkpoint=path, progress=False)
    early = seen[0].trace("a")
    assert (
        not seen[0].trusted and kinds(seen[0]) == {"unfinished"} and "NOT TRUSTED" in str(seen[0])
    )
    assert np.array_equal(early, whole.trace("a")[:, : early.shape[1]])


@pytest.mark.parametrize(
    ("other", "options", "named"),
    [
        (lambda: problem(data=DATA + 1e-9 * (DATA > 1)), {}, "data or noise"),
        (
            lambda: bi.Problem(problem().likelihood, PRIOR | {"a": bi.priors.Uniform(0, 6)}),
            {},
            "prior",
        ),
        (problem, {"seed": 2}, "seed"),
        (problem, {"ess": 5000}, "ess"),
        (problem, {"method": "emcee"}, "method"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(other, options, named, path):
    problem().solve(seed=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(bi.InputError, match=f"the {named} changed"):
        other().solve(checkpoint=path, **options)
    assert path.read_bytes() == before


def test_another_noise_covariance_is_refused(path):
    def correlated(rho):
        cov = 0.0025 * rho ** np.abs(np.subtract.outer(T, T))
        return bi.Problem(bi.likelihoods.Gaussian(decay, DATA, cov=cov, inputs={"t": T}), PRIOR)

    first = correlated(0.3).solve(checkpoint=path)
    assert np.array_equal(correlated(0.3).solve(checkpoint=path)["a"], first["a"])
    with pytest.raises(bi.InputError, match="the data or noise changed"):
        correlated(0.31).solve(checkpoint=path)


def test_a_model_that_changed_behind_the_same_name_is_refused(path):
    gain = [1.0]
    declared = problem(lambda t, a, rate: gain[0] * decay(t, a, rate))
    declared.solve(checkpoint=path)
    gain[0] = 1.001
    with pytest.raises(bi.InputError, match="forward model changed"):
        declared.solve(checkpoint=path)


def test_a_run_that_strays_from_the_record_is_refused(path, monkeypatch):
    problem().solve(checkpoint=path)
    ends = [end for *_, end in records.unpack(path)]
    path.write_bytes(before := path.read_bytes()[: ends[-2]])
    monkeypatch.setattr("bayesinv.samplers.mcmc.adaptation._TUNING_CHAINS", 6)
    with pytest.raises(bi.InputError, match="does not follow"):
        problem().solve(checkpoint=path)
    assert path.read_bytes() == before


def test_foreign_and_newer_files_are_left_alone(path):
    newer = records.MAGIC + records.pack(b"H", b'{"format": 99, "version": "9.0"}')
    for content, message in ((b"my thesis", "not a bayesinv checkpoint"), (newer, "Upgrade")):
        path.write_bytes(content)
        with pytest.raises(bi.InputError, match=message):
            problem().solve(checkpoint=path)
        assert path.read_bytes() == content


def test_a_full_disk_leaves_the_last_good_save(path, monkeypatch, seed):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 0.0)
    limit = 60_000

    def fill_up(descriptor):
        if os.fstat(descriptor).st_size > limit:
            os.ftruncate(descriptor, limit)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="last save is intact"):
        patch.setattr(os, "fsync", fill_up)
        whole = problem().solve(seed=seed, checkpoint=path)
    assert path.stat().st_size == limit
    assert np.array_equal(problem().solve(checkpoint=path)["a"], whole["a"])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("method", METHODS)
def test_ten_kills_change_nothing(method, path, seed):
    command = [sys.executable, HERE / "kill_and_resume.py", method, path, str(seed), "10"]
    assert subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout == "10\n"
