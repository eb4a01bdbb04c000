import errno
import functools
import importlib
import json
import os
import pickle
import pkgutil
import shutil
import warnings
from pathlib import Path

import h5netcdf
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.storage import contents

OLD = Path(__file__).parent / "format1"
G = np.random.default_rng(0).normal(size=(12, 8))
DATA = G @ np.linspace(1, 2, 8) + np.random.default_rng(1).normal(0, 0.1, 12)


def linear(forward=G, data=DATA, noise=0.1, width=0.3, name="x", **scales):
    prior = {**scales, name: priors.Smoothness(forward.shape[1], sigma=width, mean=1.0)}
    return bi.Problem(likelihoods.Gaussian(forward, data, sigma=noise), prior)


def picture(side):
    data = np.random.default_rng(0).normal(np.sign(np.arange(side) - 1.5), 1, (side, side))
    noise = likelihoods.Gaussian(sparse.eye_array(side**2), data, sigma=1.0)
    return bi.Problem(noise, {"image": priors.Ising((side, side), coupling=0.3)})


def sightings(cars):
    return -5 * np.log(cars) if cars >= 61 else -np.inf


def joint():
    gappy = np.where(np.arange(12) == 3, np.nan, DATA)
    parts = [
        likelihoods.Gaussian(G, gappy, sigma=0.1, missing="drop"),
        likelihoods.Gaussian(np.eye(8), np.zeros((2, 4)), sigma=0.2),
    ]
    return bi.Problem(parts, {"x": priors.Smoothness((2, 4), sigma=1)})


SCALE = priors.LogUniform(0.01, 10)
WIDE = sparse.eye_array(4000, format="csr")
SOLVERS = {
    "chains": lambda **o: bi.models.spring.problem(sigma=0.05, k=(2, 70)).solve(**o),
    "stopped": lambda **o: bi.models.spring.problem(sigma=0.05).solve(max_evaluations=900, **o),
    "laplace": lambda **o: bi.models.spring.problem(sigma=0.01, k=(2, 6)).solve("laplace", **o),
    "running": lambda **o: linear(noise="s", s=SCALE).solve("hmc", **o),
    "gaussian": lambda **o: linear().solve(**o),
    "joint": lambda **o: joint().solve(**o),
    "operator": lambda **o: linear(aslinearoperator(G)).solve(**o),
    "large": lambda **o: linear(WIDE, np.sin(np.arange(4000) / 50)).solve(**o | {"ess": 8}),
    "mixture": lambda **o: linear(noise="s", s=SCALE).solve(**o),
    "gibbs": lambda **o: linear(noise="s", width="w", s=SCALE, w=SCALE).solve("gibbs", **o),
    "table": lambda **o: bi.Problem(
        likelihoods.Custom(sightings), {"cars": stats.randint(1, 301)}
    ).solve(**o),
    "image": lambda **o: picture(3).solve(**o),
    "image_chains": lambda **o: picture(6).solve(**o),
}


@functools.cache
def solved(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bi.UntrustedWarning)
        return SOLVERS[kind](ess=100, seed=2**70 + 1)


def numbers(posterior):
    """Every numerical answer, by a label."""
    found = {}
    for name in posterior:
        for method in ("mean", "std", "interval", "ess", "mcse", "std_error", "probability"):
            if hasattr(posterior, method):
                found[f"{method} {name}"] = getattr(posterior, method)(name)
        found[f"hdi {name}"] = posterior.interval(name, 0.8, "hdi")
        found[f"quantile {name}"] = posterior.quantile(name, [0.001, 0.3])
        found[f"draws {name}"] = posterior[name][:3]
        found[f"modes {name}"] = [mode[name] for mode in posterior.modes]
        if hasattr(posterior, "map"):
            found[f"map {name}"] = posterior.map[name]
    if posterior.unknowns.size < 100:
        found["covariance"] = posterior.covariance()
    return found


def facts(posterior):
    names = "trusted method evaluations notes log_evidence log_evidence_error seed burn_in thin"
    found = {name: getattr(posterior, name, None) for name in [*names.split(), "acceptance"]}
    found["warnings"] = [[w.kind, w.cause, w.remedy, w.spoils_trust] for w in posterior.warnings]
    return found | {"weights": [[mode.weight, mode.weight_error] for mode in posterior.modes]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "posterior.nc"


def reloaded(posterior, path):
    posterior.save(path)
    return bi.load(path)


@pytest.mark.parametrize("kind", SOLVERS)
def test_every_answer_survives_two_round_trips(kind, path):
    before = solved(kind)
    after = reloaded(reloaded(before, path), path)
    assert facts(after) == facts(before) and after.library_version == bi.__version__
    assert repr(after) == repr(before) and after._repr_html_() == before._repr_html_()
    assert repr(after.fit) == repr(before.fit) and after.summary().equals(before.summary())
    expected, found = numbers(before), numbers(after)
    assert found.keys() == expected.keys()
    for label in expected:
        assert_allclose(found[label], expected[label], rtol=1e-9, atol=1e-15, err_msg=label)
    for name in before:
        assert_array_equal(after.chains(name), before.chains(name), strict=True)
        if hasattr(before, "trace"):
            assert_array_equal(after.trace(name), before.trace(name))
    assert repr(pickle.loads(pickle.dumps(after))) == repr(before)


@pytest.mark.parametrize("kind", contents.KINDS)
def test_a_loaded_posterior_is_of_the_class_that_was_saved(kind, path):
    assert type(reloaded(solved(kind), path)) is type(solved(kind))


@pytest.mark.parametrize("kind", contents.KINDS)
def test_a_file_of_the_first_format_is_saved_again_with_the_same_names_and_values(kind, path):
    def stored(source):
        with h5netcdf.File(source, "r") as file:
            record = json.loads(file["bayesinv"].attrs["record"])
            groups = file.groups.items()
            return record, {(g, k): v[...] for g, one in groups for k, v in one.variables.items()}

    bi.load(OLD / f"{kind}.nc").save(path)
    old_record, old_arrays = stored(OLD / f"{kind}.nc")
    new_record, new_arrays = stored(path)
    assert new_record == old_record and new_arrays.keys() == old_arrays.keys()
    for name, values in old_arrays.items():
        assert_array_equal(new_arrays[name], values, strict=True)


def test_every_class_of_posterior_has_a_kind():
    for module in pkgutil.walk_packages(bi.__path__[:1], "bayesinv."):
        if module.name.split(".")[1] in ("results", "inference", "discrete", "storage"):
            importlib.import_module(module.name)
    classes = [bi.Posterior]
    for one in classes:
        classes += one.__subclasses__()
    known = tuple(kind.source for kind in contents.KINDS.values())
    assert not [c for c in classes if not c.__abstractmethods__ and not issubclass(c, known)]
    assert {contents.take_apart(solved(k)).record["kind"] for k in SOLVERS} == set(contents.KINDS)


@pytest.mark.parametrize("kind", contents.KINDS)
def test_files_of_the_first_format_still_load(kind):
    """These files and their answers were written once, and must never be written again."""
    expected = json.loads((OLD / "answers.json").read_text())[kind]
    posterior = bi.load(OLD / f"{kind}.nc")
    assert facts(posterior) == expected["facts"]
    found = numbers(posterior)
    for label, values in expected["numbers"].items():
        assert_allclose(found[label], values, rtol=1e-6, atol=1e-12, err_msg=label)


@pytest.mark.parametrize("kind", contents.KINDS)
def test_a_loaded_posterior_plots_and_exports_but_has_no_model(kind):
    posterior = bi.load(OLD / f"{kind}.nc")
    figure = posterior.plot()
    assert figure.axes
    plt.close(figure)
    name = next(iter(posterior))
    assert_array_equal(posterior.to_arviz()["posterior"][name], posterior.chains(name))
    for use in (posterior.predict, lambda: posterior.to_arviz(log_likelihood=True)):
        with pytest.raises(bi.InputError, match="a loaded posterior has none"):
            use()


@pytest.mark.parametrize("kind", ["chains", "joint", "image"])
def test_arviz_reads_the_file(kind, path):
    posterior = solved(kind)
    exported = posterior.to_arviz(log_likelihood=False)
    posterior.save(path)
    import arviz

    read = arviz.from_netcdf(path)
    for group in ("posterior", "observed_data"):
        for name, values in exported[group].data_vars.items():
            assert read[group][name].equals(values)
    assert read["posterior"].attrs["trusted"] == posterior.trusted


def test_a_loaded_formula_draws_afresh_and_serves_as_a_prior(path):
    before = solved("gaussian")
    after = reloaded(before, path)
    assert_allclose(after.draw(5, seed=1)["x"], before.draw(5, seed=1)["x"])
    more = likelihoods.Gaussian(G[:2], DATA[:2], sigma=0.05)
    means = [bi.Problem(more, {"x": earlier}).solve().mean("x") for earlier in (before, after)]
    assert_allclose(*means)


def test_what_was_not_saved_is_refused(path):
    large = reloaded(solved("large"), path)
    for use in (large.covariance, lambda: large.draw(1)):
        with pytest.raises(bi.InputError, match="too large to save"):
            use()
    with pytest.raises(bi.InputError, match="saved draws"):
        reloaded(solved("mixture"), path).draw(1)


@pytest.mark.parametrize(
    "name", ["chain", "draw", "a/b", "", ".", " x ", "θ₁", "s_dim_0", "a\0b", "\ud800", "n" * 999]
)
def test_any_name_will_do(name, path):
    before = linear(name=name).solve(ess=8)
    assert_array_equal(reloaded(before, path)[name], before[name])


def test_names_that_clash_once_mended_stay_apart(path):
    before = linear(noise="a/b", name="a\nb", **{"a/b": SCALE}).solve(ess=8, seed=1)
    assert reloaded(before, path).summary().equals(before.summary())


def test_truncated_foreign_and_newer_files_are_named(path):
    whole = (OLD / "gaussian.nc").read_bytes()
    for length in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(bi.InputError, match="truncated"):
            bi.load(path)
    path.write_bytes(pickle.dumps({"x": 1}))
    with pytest.raises(bi.InputError, match="not a posterior"):
        bi.load(path)
    h5netcdf.File(path, "w").close()
    with pytest.raises(bi.InputError, match="not a posterior"):
        bi.load(path)
    shutil.copy(OLD / "gaussian.nc", path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesinv_format"] = 2
    with pytest.raises(bi.InputError, match="newer bayesinv"):
        bi.load(path)


def test_a_changed_number_or_verdict_is_noticed(path):
    whole = (OLD / "gaussian.nc").read_bytes()
    for part in (bi.load(OLD / "gaussian.nc")["x"][1, 1].tobytes(), b'"exact"'):
        path.write_bytes(whole.replace(part, part[:1] + bytes([part[1] ^ 1]) + part[2:]))
        with pytest.raises(bi.InputError, match="damaged"):
            bi.load(path)


def test_a_full_disk_leaves_the_earlier_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    solved("gaussian").save(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no room on the disk"):
        solved("table").save(path)
    assert list(path.parent.iterdir()) == [path] and list(bi.load(path)) == ["x"]


def test_bad_destinations_are_refused(path):
    path.write_bytes(b"bayesinv-checkpoint\n")
    for bad, words in [(path, "checkpoint"), (path.parent, "folder"), (path / "x", "not exist")]:
        with pytest.raises(bi.InputError, match=words):
            solved("gaussian").save(bad)
