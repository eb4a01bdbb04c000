"""Checkpoints that other versions wrote, and the identity by which a run knows its own."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from slow_models import DATA, PRIOR, STORED_RUNS, Counting, T, decay, half_normal, line, problem

import bayesinv as bi
from bayesinv.storage import checkpoint, records

STORED = Path(__file__).with_name("checkpoints")
OPTIONS = STORED_RUNS["chains"][1] | {"progress": False}
every_format = pytest.mark.parametrize("version", range(1, checkpoint.FORMAT + 1))


@pytest.fixture
def stored(tmp_path):
    def copy(version, name, finished=True):
        source = STORED / f"format-{version}-{name}.checkpoint"
        ends = [end for *_, end in records.unpack(source)]
        path = tmp_path / source.name
        path.write_bytes(source.read_bytes()[: ends[-1] if finished else ends[1]])
        return path

    return copy


@pytest.fixture
def sampling_differently(monkeypatch):
    monkeypatch.setattr("bayesinv.samplers.mcmc.adaptation._TUNING_CHAINS", 6)
    monkeypatch.setattr(checkpoint, "__version__", "9.0")


def test_the_first_draws_of_format_1_open():
    posterior = bi.load(STORED / "format-1-first-draws.checkpoint")
    assert posterior.trace("a").shape == (4, 40) and posterior.seed == 1
    assert abs(posterior.mean("a") - 2) < 0.1


@every_format
@pytest.mark.parametrize(
    ("name", "unknown", "mean"), [("chains", "a", 2.0095), ("exact", "c", -0.4395)]
)
def test_a_finished_checkpoint_gives_its_result(version, name, unknown, mean, stored):
    path = stored(version, name)
    before = path.read_bytes()
    declare, options = STORED_RUNS[name]
    for posterior in (bi.load(path), declare().solve(checkpoint=path, **options)):
        assert posterior.trusted
        assert np.ravel(posterior.mean(unknown))[0] == pytest.approx(mean, abs=1e-4)
    assert path.read_bytes() == before


@every_format
def test_it_does_so_even_where_the_sampler_has_changed(version, stored, sampling_differently):
    path = stored(version, "chains")
    before = path.read_bytes()
    model = Counting()
    assert np.array_equal(problem(model).solve(checkpoint=path, **OPTIONS)["a"], bi.load(path)["a"])
    assert model.calls < 100 and path.read_bytes() == before


@every_format
def test_an_unfinished_one_is_resumed_or_called_another_versions(version, stored):
    path = stored(version, "chains", finished=False)
    try:
        resumed = problem().solve(checkpoint=path, **OPTIONS)
    except bi.InputError as error:
        assert "another version" in str(error) and "changed" not in str(error)
    else:
        assert np.array_equal(resumed["a"], problem().solve(**OPTIONS)["a"])
        assert np.array_equal(bi.load(path)["a"], resumed["a"])


@every_format
def test_one_that_cannot_be_followed_is_called_another_versions(
    version, stored, sampling_differently
):
    path = stored(version, "chains")
    ends = [end for *_, end in records.unpack(path)]
    path.write_bytes(before := path.read_bytes()[: ends[-2]])
    with pytest.raises(bi.InputError, match=r"another version.* reads any draws"):
        problem().solve(checkpoint=path, **OPTIONS)
    assert path.read_bytes() == before


@pytest.mark.parametrize("sampler", ["same", "changed"])
@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("chains", lambda: problem(data=DATA + 1e-4)),
        ("chains", lambda: problem(lambda t, a, rate: 1.001 * decay(t, a, rate))),
        ("chains", lambda: bi.Problem(problem().likelihood, PRIOR | {"a": stats.uniform(0, 6)})),
        ("chains", lambda: bi.Problem(problem().likelihood, dict(reversed(PRIOR.items())))),
        ("exact", lambda: line(data=DATA + 1e-3)),
        ("exact", lambda: line(sigma=0.5)),
    ],
)
def test_format_1_never_answers_for_another_problem(name, other, sampler, stored, request):
    if sampler == "changed":
        request.getfixturevalue("sampling_differently")
    path = stored(1, name)
    before = path.read_bytes()
    with pytest.raises(bi.InputError, match=r"another version.* reads its result"):
        other().solve(checkpoint=path, progress=False, **STORED_RUNS[name][1])
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore:This result is not trusted")
@pytest.mark.parametrize("sampler", ["same", "changed"])
@pytest.mark.parametrize(("lower", "floor"), [(-1.0, 0.0), (0.1, 0.0), (0.0, 0.1)])
def test_nor_where_only_the_range_of_the_unknown_differs(
    lower, floor, sampler, stored, monkeypatch
):
    path = stored(1, "bounded")
    options = STORED_RUNS["bounded"][1]
    if sampler == "changed":
        monkeypatch.setattr("bayesinv.samplers.optimize.mode_search._MOST_CLIMBS", 33)
    assert np.array_equal(half_normal().solve(checkpoint=path, **options)["x"], bi.load(path)["x"])
    with pytest.raises(bi.InputError, match="another version"):
        half_normal(lower, floor).solve(checkpoint=path, **options)


def test_private_names_are_no_part_of_the_identity(tmp_path):
    path = tmp_path / "run.checkpoint"
    renamed = line()
    for declaration in (renamed.likelihood, renamed.prior["c"]):
        vars(declaration)["_something_new"] = 1.0
    renamed.solve(checkpoint=path)
    _, header, _ = next(records.unpack(path))
    _, released, _ = next(records.unpack(STORED / "format-2-exact.checkpoint"))
    for part in ("data or noise", "prior"):
        assert json.loads(header)["run"][part] == json.loads(released)["run"][part]


def noise(**changes):
    arguments = {"forward": decay, "data": DATA, "sigma": 0.05, "inputs": {"t": T}} | changes
    return bi.likelihoods.Gaussian(**arguments)


def test_the_same_numbers_in_any_container_are_the_same_run():
    forms = (DATA, DATA.tolist(), pd.Series(DATA), np.ma.array(DATA), np.repeat(DATA, 2)[::2])
    assert len({noise(data=data).identity for data in forms}) == 1


def test_where_an_object_lies_in_memory_is_no_part_of_the_identity():
    keys = object(), object()
    assert len({noise(inputs={"t": T, "table": {key: 1.0}}).identity for key in keys}) == 1


def test_every_setting_is_part_of_the_identity():
    hidden = np.arange(12) == 3
    earlier = [line(sigma=sigma).solve() for sigma in (0.1, 3.0)]
    priors = [stats.weibull_min(2), stats.weibull_min(3), stats.weibull_min(2, scale=2)]
    priors += [stats.rv_discrete(values=([1, 2], [p, 1 - p]))() for p in (0.25, 0.5)]
    different = [
        noise(),
        noise(sigma=0.06),
        *(noise(data=pd.Series(DATA + k * hidden, dtype=object)) for k in (1, 2)),
        *(noise(data=[Decimal(value) for value in DATA + k * hidden]) for k in (3, 4)),
        noise(sigma=np.where(hidden, 0.06, 0.05)),
        noise(inputs={"t": T + hidden}),
        noise(inputs={"t": bi.Measured(T, sigma=0.1)}),
        noise(inputs={"t": bi.Measured(T, sigma=0.2)}),
        noise(data=np.ma.array(DATA, mask=hidden), missing="drop"),
        noise(data=np.ma.array(DATA, mask=~hidden), missing="drop"),
        *(noise(sigma=None, precision=sparse.diags_array(1.0 + k * hidden)) for k in (1, 2)),
        *(bi.Problem(noise(), PRIOR | {"a": one}).prior["a"] for one in priors),
        *(bi.Problem(line().likelihood, {"c": one}).prior["c"] for one in earlier),
    ]
    assert len({one.identity for one in different}) == len(different)
