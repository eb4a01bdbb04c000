"""What every ready problem must do. A new module fails here until it is listed."""

import ast
import inspect
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import bayesinv as bi
from bayesinv.cli import main

# The error allowed, so that a posterior cannot pass by being vague. For a field it is the mean's
# error as a share of the truth's variation; otherwise the first unknown's relative uncertainty.
QUICK = {
    "abel": 0.1,
    "aperture_synthesis": 0.2,
    "ct": 0.15,
    "deblurring": 0.2,
    "deconvolution": 0.1,
    "differentiation": 0.1,
    "earth_density": 0.7,
    "gravity_density": 0.4,
    "heat_source": 0.3,
    "instrument_deconvolution": 0.15,
    "interest_rate": 0.01,
    "laplace_transform": 0.3,
    "moments": 0.3,
    "radio_occultation": 0.03,
    "seismic_deconvolution": 0.75,
    "seismic_profile": 0.15,
    "slant_stack": 0.6,
    "theis": 0.05,
    "tomography": 0.4,
}
COSTLY = {
    "binary_denoising": 0.35,
    "decay_counts": 0.15,
    "decay_events": 0.15,
    "diffusivity": 0.6,
    "diffusivity_profile": 0.4,
    "earthquake": 0.05,
    "falling_body": 0.04,
    "gap_filling": 0.3,
    "gaussian_sample": 0.6,
    "gravity_depth": 0.2,
    "loaded_die": 0.08,
    "logistic": 0.02,
    "lotka_volterra": 0.15,
    "membrane": 0.6,
    "oscillator": 0.01,
    "pendulum": 0.003,
    "photon_counts": 0.5,
    "row_column_sums": 0.9,
    "sounding": 0.3,
    "spring": 0.01,
    "tramcars": 0.6,
    "two_sinusoids": 0.01,
}
WITH_LISTED_DATA = ["diffusivity", "earth_density", "logistic", "spring", "theis"]
ALL = sorted(QUICK | COSTLY)


def marked(names):
    return [pytest.param(n, marks=[pytest.mark.validation] * (n in COSTLY)) for n in names]


def simulated(name, seed=0):
    """The data by column, and the truth."""
    module = getattr(bi.models, name)
    data, truth = module.synthetic(seed=seed)
    every = inspect.signature(module.problem).parameters.values()
    names = [one.name for one in every if one.kind is one.POSITIONAL_OR_KEYWORD]
    return dict(zip(names, data if isinstance(data, tuple) else [data], strict=True)), truth


def test_no_module_is_left_out():
    assert bi.models.__all__ == ALL and not QUICK.keys() & COSTLY.keys()


def test_every_imported_name_is_public_and_the_common_ones_are_documented():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text("utf-8")
    for name in ALL:
        for node in ast.walk(ast.parse(inspect.getsource(getattr(bi.models, name)))):
            if isinstance(node, ast.ImportFrom) and node.module != "__future__":
                paths = [f".{node.module}.{alias.name}" for alias in node.names]
                assert not node.level and not any("._" in path for path in paths), name
                if node.module == bi.models.common.__name__:
                    assert all(f"`{alias.name}(" in page for alias in node.names), name


def test_a_copied_file_gives_the_same_answer(tmp_path):
    original = bi.models.heat_source
    copy = runpy.run_path(str(shutil.copy(original.__file__, tmp_path)))
    means = [make().solve(seed=1).mean("source") for make in (copy["problem"], original.problem)]
    np.testing.assert_array_equal(*means)


@pytest.mark.parametrize("name", marked(ALL))
def test_recovers_its_truth_as_well_as_it_claims(name, seed):
    data, truth = simulated(name, seed)
    posterior = getattr(bi.models, name).problem(**data).solve(seed=seed)
    assert posterior.trusted
    assert not any("Python" in note for note in posterior.notes)
    first = next(iter(posterior))
    truths = truth if isinstance(truth, dict) else {first: truth}
    allowed = (QUICK | COSTLY)[name]
    if np.ndim(truths[first]):
        error, sd = posterior.mean(first) - truth, posterior.std(first)
        assert error.std() < allowed * truth.std()
        # Neighbours err together, and a fixed truth is no draw of the prior, so the band is wide.
        assert 0.15 < np.linalg.norm(error) / np.linalg.norm(sd) < 2
        assert np.mean(np.abs(error) <= 3 * sd) > 0.9
    else:
        assert posterior.std(first) < allowed * truths[first]
        for unknown, value in truths.items():
            assert np.all(np.abs(posterior.mean(unknown) - value) < 4.5 * posterior.std(unknown))


@pytest.mark.validation
@pytest.mark.parametrize("name", [n for n in QUICK if np.ndim(simulated(n)[1])])
def test_intervals_of_fields_cover_over_repeated_experiments(name, seed):
    covered = []
    for trial in range(100 * seed, 100 * seed + 6):
        data, truth = simulated(name, trial)
        posterior = getattr(bi.models, name).problem(**data).solve(seed=trial)
        lower, upper = posterior.interval(next(iter(posterior)))
        covered.append((lower < truth) & (truth < upper))
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("name", marked(WITH_LISTED_DATA))
def test_listed_data_solve_from_the_command_line(name, seed, capsys):
    assert main(["run", name, "--seed", str(seed)]) == 0
    assert next(iter(getattr(bi.models, name).problem().prior)) in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(set(ALL) - set(WITH_LISTED_DATA)))
def test_other_defaults_are_the_synthetic_data(name):
    make = getattr(bi.models, name).problem
    default, given = make().likelihood, make(**simulated(name)[0]).likelihood
    if isinstance(given, bi.likelihoods.Custom):
        assert repr(default) == repr(given)
    else:
        np.testing.assert_array_equal(default.data, given.data)


@pytest.mark.parametrize("name", ALL)
def test_synthetic_data_follow_their_seed(name):
    one, again, other = (np.hstack(list(simulated(name, s)[0].values())) for s in (1, 1, 2))
    assert np.array_equal(one, again) and not np.array_equal(one, other)


@pytest.mark.parametrize("name", ALL)
def test_damaged_data_are_refused(name):
    make, data = getattr(bi.models, name).problem, simulated(name)[0]
    for column, values in data.items():
        holed = np.array(values, float)
        holed.flat[-1] = np.nan
        damaged = [holed, np.ma.masked_invalid(holed), []]
        if name not in ("row_column_sums", "tramcars"):
            damaged += [np.stack([holed, holed], axis=-1), np.full(np.shape(values), "a")]
            damaged += [None, np.append(values, np.max(values))] * (len(data) > 1)
        for bad in damaged:
            with pytest.raises(bi.InputError):
                make(**data | {column: bad})


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("decay_counts", "t", "zero or more"),
        ("decay_counts", "counts", "not negative"),
        ("decay_events", "t", "from 0"),
        ("diffusivity", "x", "on the rod"),
        ("diffusivity_profile", "t", "positive time"),
        ("earth_density", "mass", "positive"),
        ("gap_filling", "sample", "whole numbers from 0"),
        ("gravity_depth", "pull", "downward"),
        ("heat_source", "t", "zero or more"),
        ("interest_rate", "balance", "positive"),
        ("laplace_transform", "t", "zero or more"),
        ("loaded_die", "rolls", "from 1 to 6"),
        ("logistic", "t", "zero or more"),
        ("lotka_volterra", "t", "increasing"),
        ("lotka_volterra", "prey", "positive"),
        ("moments", "power", "zero or more"),
        ("pendulum", "period", "positive"),
        ("photon_counts", "counts", "not negative"),
        ("radio_occultation", "altitude", "from 0 to below 800"),
        ("seismic_profile", "depth", "measured down"),
        ("membrane", "deflection", "along the load"),
        ("sounding", "phase", "in degrees"),
        ("sounding", "resistivity", "positive"),
        ("spring", "t", "since the release"),
        ("theis", "t", "since pumping began"),
        ("theis", "drawdown", "as a fall"),
        ("tomography", "time", "positive"),
    ],
)
def test_a_wrong_sign_is_explained(name, column, expected):
    data = simulated(name)[0]
    with pytest.raises(bi.InputError, match=f"{column}.* must be .*{expected}"):
        getattr(bi.models, name).problem(**data | {column: -data[column]})


@pytest.mark.parametrize("name", ALL)
def test_nonsense_settings_are_refused(name):
    make = getattr(bi.models, name).problem
    for setting, parameter in inspect.signature(make).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            with pytest.raises(bi.InputError):
                make(**{setting: np.nan})


@pytest.mark.parametrize("name", ["abel", "ct", "tomography"])
def test_a_file_of_ones_own_data_is_solved(name, tmp_path, capsys):
    data = simulated(name, 3)[0]
    header = "" if name == "ct" else ",".join(data)
    table = np.column_stack(list(data.values()))
    np.savetxt(tmp_path / "own.csv", table, delimiter=",", header=header, comments="")
    assert main(["run", name, "--data", str(tmp_path / "own.csv")]) == 0
    assert f"Read {len(table)} rows" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["abel", "differentiation", "gravity_density", "heat_source"])
def test_the_unit_of_the_data_only_rescales_the_answer(name):
    place, values = simulated(name)[0].values()
    plain, tiny = (getattr(bi.models, name).problem(place, k * values).solve() for k in (1, 1e-15))
    field = next(iter(plain))
    assert np.all(np.abs(1e15 * tiny.mean(field) - plain.mean(field)) < 0.01 * plain.std(field))
