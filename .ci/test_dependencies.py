"""One real use of each requirement. `installs` runs these with every one at its lower bound."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayesinv as bi

T = np.linspace(0, 2, 15)
DATA = 3 * np.exp(-T) + np.random.default_rng(0).normal(0, 0.1, 15)
# With a flat prior, the amplitude's posterior is that of weighted least squares.
MEAN = DATA @ np.exp(-T) / np.exp(-2 * T).sum()
STD = 0.1 / np.sqrt(np.exp(-2 * T).sum())
OPTIONS = {"seed": 1, "ess": 400, "progress": False}


def linear():
    noise = bi.likelihoods.Gaussian(np.exp(-T)[:, None], DATA, sigma=0.1)
    return bi.Problem(noise, {"a": bi.priors.Flat(size=1)})


def nonlinear(in_python=False):
    def forward(t, a):
        return np.exp(np.log(a) - t)

    def beyond_numba(t, a):
        return forward(t, np.float64(Decimal(a)))

    model = beyond_numba if in_python else forward
    noise = bi.likelihoods.Gaussian(model, DATA, sigma=0.1, inputs={"t": T})
    return bi.Problem(noise, {"a": bi.priors.Uniform(0.1, 10)})


def assert_right(posterior):
    assert posterior.trusted
    assert abs(posterior.mean("a") - MEAN) < 0.25 * STD
    assert abs(posterior.std("a") / STD - 1) < 0.2


@pytest.mark.parametrize("problem", [linear, nonlinear])
def test_a_problem_is_solved_saved_and_opened(problem, tmp_path):
    posterior = problem().solve(checkpoint=tmp_path / "run", **OPTIONS | {"progress": True})
    assert_right(posterior)
    assert not any("ran in Python" in note for note in posterior.notes)
    posterior.save(tmp_path / "a.nc")
    assert_right(bi.load(tmp_path / "a.nc"))
    assert_right(bi.load(tmp_path / "run"))
    exported = posterior.to_arviz()
    import arviz

    assert arviz.from_netcdf(tmp_path / "a.nc")["posterior"]["a"].equals(exported["posterior"]["a"])


def test_emcee_samples():
    assert_right(nonlinear().solve("emcee", **OPTIONS))


def test_processes_share_the_work():
    assert_right(nonlinear(in_python=True).solve(workers=2, max_evaluations=3000, **OPTIONS))


def test_a_dask_cluster_shares_the_work():
    from distributed import Client

    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **settings) as client:
        problem = nonlinear(in_python=True)
        assert_right(problem.solve(executor=client, max_evaluations=3000, **OPTIONS))


def test_tables_are_read(tmp_path):
    table = pd.DataFrame({"température de l'échantillon": T, "durée mesurée": DATA})
    table.to_csv(tmp_path / "a.csv", index=False, encoding="cp1252")
    table.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    for name in ("a.csv", "a.xlsx"):
        np.testing.assert_allclose(bi.read_table(tmp_path / name), table, rtol=1e-14)
