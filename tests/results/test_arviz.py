"""The export to ArviZ, and our diagnostics beside its own. It must pass under 0.23 and 1.x."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from declaring_tools import Watched
from scipy import signal, stats

import bayesinv as bi
from bayesinv import diagnostics

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

L, P = bi.likelihoods, bi.priors
MODERN = not az.__version__.startswith("0.")
G = np.vander(np.linspace(-1, 1, 24), 2)
DATA = G @ [1.0, 2.0] + 0.3 * np.random.default_rng(0).normal(size=24)
PRIOR = {"x": P.Gaussian(0, sigma=3, size=2)}
INDEPENDENT = 0.09 * np.eye(24)
SERIAL = 0.09 * 0.4 ** np.abs(np.arange(24) - np.arange(24)[:, None])


@pytest.fixture(scope="module")
def posterior(seed):
    problem = bi.Problem(L.StudentT(G, DATA, sigma="s", df=5), PRIOR | {"s": P.LogUniform(0.01, 9)})
    return problem.solve(ess=500, seed=seed)


def test_the_summaries_agree(posterior):
    exported = posterior.to_arviz()
    theirs, ours = az.summary(exported, round_to="none"), posterior.summary()
    assert sorted(theirs.index) == sorted(ours.index)
    for column, rtol in (("mean", 1e-9), ("sd", 1e-3), ("ess_bulk", 0.02)):
        np.testing.assert_allclose(theirs.loc[ours.index, column], ours[column], rtol=rtol)
    # For chains of odd length, ArviZ's summary folds about another median than its own rhat.
    ratios = az.rhat(exported)
    expected = np.append(ratios["x"].values, ratios["s"].values)
    np.testing.assert_allclose(ours.loc[["x[0]", "x[1]", "s"], "r_hat"], expected, rtol=1e-6)
    assert exported["posterior"].attrs["trusted"] == 1
    np.testing.assert_array_equal(exported["observed_data"]["data"], DATA)


@pytest.mark.parametrize("plot", ["trace", "forest", "dist" if MODERN else "posterior"])
def test_arviz_draws_it(posterior, plot):
    getattr(az, f"plot_{plot}")(posterior.to_arviz(log_likelihood=False))
    drawn = [axes for axes in plt.gcf().axes if axes.has_data()]
    plt.close("all")
    assert len(drawn) >= (1 if plot == "forest" else 2)


def left_out_in_turn(cov, kept):
    """The exact log predictive density of each datum, given all the others."""
    precision = np.linalg.inv((9 * G @ G.T + cov)[np.ix_(kept, kept)])
    variances = 1 / np.diag(precision)
    return stats.norm(0, np.sqrt(variances)).logpdf(variances * (precision @ DATA[kept]))


@pytest.mark.parametrize("method", ["exact", "metropolis"])
@pytest.mark.parametrize("cov", [INDEPENDENT, SERIAL], ids=["independent", "serial"])
def test_loo_matches_leaving_each_datum_out(method, cov, seed):
    kept = np.arange(24) != 5
    noise = L.Gaussian(G, np.where(kept, DATA, np.nan), cov=cov, missing="drop")
    exported = bi.Problem(noise, PRIOR).solve(method, ess=2000, seed=seed).to_arviz()
    found = az.loo(exported, pointwise=True)
    terms = found.elpd_i if MODERN else found.loo_i
    np.testing.assert_allclose(terms, left_out_in_turn(cov, kept), atol=0.1)


@pytest.mark.parametrize("shape", [(24,), (4, 6)])
def test_terms_keep_their_datums_position_when_others_are_dropped(shape, seed):
    data = DATA.copy()
    data[[2, 9]] = np.nan
    data[17] += 3
    noise = L.Gaussian(G, data.reshape(shape), sigma=0.3, missing="drop")
    exported = bi.Problem(noise, PRIOR).solve(seed=seed).to_arviz()
    assert exported["log_likelihood"]["data"].mean(["chain", "draw"]).idxmin() == 17
    terms, observed = exported["log_likelihood"]["data"], exported["observed_data"]["data"]
    assert terms.dims[2] == ("data_dim_0" if len(shape) == 1 else "data_flat_index")
    np.testing.assert_array_equal(observed, data.reshape(shape))
    np.testing.assert_array_equal(
        np.isnan(exported["posterior_predictive"]["data"]).all(["chain", "draw"]), observed.isnull()
    )
    if len(shape) == 1:
        kept = exported.sel(data_dim_0=terms["data_dim_0"].values)
        ranks = az.loo_pit(kept)["data"] if MODERN else az.loo_pit(kept, y="data")
        assert np.argmax(np.asarray(ranks)) == 15


@pytest.mark.parametrize("name", ["chain", "draw", "x_dim_0", "a/b"])
def test_an_unknown_may_have_a_name_that_arviz_cannot_take(name, tmp_path, seed):
    posterior = bi.Problem(L.Gaussian(G, DATA, sigma=0.3), {name: PRIOR["x"]}).solve(seed=seed)
    exported = posterior.to_arviz(log_likelihood=False)
    (variable,) = exported["posterior"].data_vars
    np.testing.assert_array_equal(exported["posterior"][variable], posterior.chains(name))
    assert len(az.summary(exported)) == 2
    posterior.save(tmp_path / "x.nc")
    assert list(az.from_netcdf(tmp_path / "x.nc")["posterior"].data_vars) == [variable]


@pytest.mark.parametrize(("ess", "draws"), [(1000, 1000), (20_000, 200)])
def test_new_data_are_the_prediction_of_their_own_draw_plus_noise(ess, draws, seed):
    # The posterior is as wide as the noise, so a wrong pairing would triple the variance.
    noise = L.Gaussian(np.eye(6), DATA[:6], sigma=0.3)
    exported = bi.Problem(noise, {"x": P.Flat(size=6)}).solve(ess=ess, seed=seed).to_arviz()
    new = exported["posterior_predictive"]["data"]
    errors = new.values - exported["posterior"]["x"].sel(draw=new["draw"]).values
    assert errors.size == 6 * draws
    assert stats.kstest(errors.ravel(), stats.norm(0, 0.3).cdf).pvalue > 1e-5
    if MODERN:
        az.plot_ppc_dist(exported, num_samples=3)
    else:
        az.plot_ppc(exported, num_pp_samples=3)
    assert any(axes.has_data() for axes in plt.gcf().axes)
    plt.close("all")


def test_new_data_cost_no_more_runs_of_the_model_than_were_asked_for(tmp_path, seed):
    class Line:
        calls = 0

        def __call__(self, x):
            self.calls += 1
            return G @ x

    model = Line()
    posterior = bi.Problem(L.Gaussian(model, DATA, sigma=0.3), PRIOR).solve("laplace", seed=seed)

    def cost(**options):
        model.calls = 0
        exported = posterior.to_arviz(**options)
        return model.calls, "posterior_predictive" in exported

    assert cost() == (cost(posterior_predictive=False)[0], True)
    assert cost(log_likelihood=False) == (0, False)
    assert cost(log_likelihood=False, posterior_predictive=20) < (25, True)
    posterior.save(tmp_path / "x.nc")
    assert "posterior_predictive" not in bi.load(tmp_path / "x.nc").to_arviz()
    with pytest.raises(bi.InputError, match="a loaded posterior has none"):
        bi.load(tmp_path / "x.nc").to_arviz(posterior_predictive=True)


def test_joint_data_and_tables_keep_their_shapes(seed):
    parts = [
        L.Gaussian(G[:12], DATA[:12].reshape(3, 4), sigma=0.3),
        L.Laplace(G[12:], DATA[12:], scale=1),
    ]
    exported = bi.Problem(parts, PRIOR).solve(ess=400, seed=seed).to_arviz()
    assert exported["log_likelihood"]["data_0"].shape[2:] == (3, 4)
    assert az.loo(exported, var_name="data_1", pointwise=True).n_data_points == 12


def test_a_custom_likelihood_and_a_whole_number(seed):
    custom = L.Custom(Watched(lambda n: -0.1 * n))
    posterior = bi.Problem(custom, {"n": P.Poisson(4)}).solve(ess=200, seed=seed)
    exported = posterior.to_arviz()
    assert exported["posterior"]["n"].dtype.kind == "i" and "log_likelihood" not in exported
    with pytest.raises(bi.InputError, match="no term for each datum"):
        posterior.to_arviz(log_likelihood=True)


@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.9])
@pytest.mark.parametrize("shape", [np.array, np.exp, np.round], ids=["normal", "skewed", "tied"])
def test_diagnostics_agree_with_arviz(rho, shape):
    noise = np.random.default_rng(0).normal(size=(4, 2000))
    draws = shape(signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise))
    assert diagnostics.rhat(draws) == pytest.approx(float(az.rhat(draws)), rel=1e-6)
    for kind in ("bulk", "mean", "tail"):
        level = {"prob": (0.05, 0.95)} if kind == "tail" else {}
        theirs = float(az.ess(draws, method=kind, **level))
        assert diagnostics.ess(draws, kind) == pytest.approx(theirs, rel=0.01)
    groups = {"posterior": {"x": draws}}
    table = az.summary(az.from_dict(groups) if MODERN else az.from_dict(**groups), round_to="none")
    for kind in ("mean", "sd"):
        theirs = table.loc["x", f"mcse_{kind}"]
        assert diagnostics.mcse(draws, kind) == pytest.approx(theirs, rel=0.01)
