import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator
from support import kinds

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.linear import System, differences
from bayesinv.models.deconvolution import blur

close = np.testing.assert_allclose
T = np.linspace(0, 1, 36)
G, TRUTH = blur(36, 1.5), np.exp(-(((T - 0.4) / 0.15) ** 2))
DATA = G @ TRUTH + np.random.default_rng(5).normal(0, 0.03, 36)
CORRELATION = linalg.toeplitz(0.6 ** np.arange(36))
SMOOTH = priors.Smoothness(36, sigma=0.1)


def declared(prior=SMOOTH, sigma=0.03, forward=G, **more):
    return bi.Problem(likelihoods.Gaussian(forward, DATA, sigma=sigma), {"x": prior, **more})


NOISES = {
    "dense": lambda: likelihoods.Gaussian(G, DATA, sigma=0.03),
    "few data": lambda: likelihoods.Gaussian(G[::3], DATA[::3], sigma=0.03),
    "sparse": lambda: likelihoods.Gaussian(sparse.csr_array(G), DATA, sigma=0.03 + T / 50),
    "correlated": lambda: likelihoods.Gaussian(aslinearoperator(G), DATA, cov=CORRELATION / 900),
    "gaps": lambda: likelihoods.Gaussian(
        G, np.where(np.arange(36) % 5, DATA, np.nan), cov=CORRELATION / 900, missing="drop"
    ),
    "joint": lambda: [
        likelihoods.Gaussian(aslinearoperator(G[:20]), DATA[:20].reshape(4, 5), sigma=0.03),
        likelihoods.Gaussian(sparse.csr_array(G[20:]), DATA[20:], sigma=0.1),
    ],
}
PRIORS = {
    "one sigma": (lambda: priors.Gaussian(T, sigma=0.5), 2),
    "many sigmas": (lambda: priors.Gaussian(0.2, sigma=0.5 + T), 1),
    "covariance": (lambda: priors.Gaussian(T, cov=CORRELATION), 1),
    "curvature": (lambda: priors.Smoothness(36, sigma=0.02, order=2, mean=T**2), 50),
    "image": (lambda: priors.Smoothness((4, 9), sigma=0.25, boundary="periodic"), 4),
    "pinned ends": (lambda: priors.Smoothness(36, sigma=0.1, boundary="zero"), 10),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_tikhonov_at_the_matching_strength_is_the_map(noise, prior):
    make, strength = PRIORS[prior]
    problem = bi.Problem(NOISES[noise](), {"x": make()})
    close(problem.regularize(strength=strength)["x"], problem.map()["x"], rtol=0, atol=1e-10)


def test_the_evidence_rule_maximises_the_posteriors_evidence():
    def problem(strength):
        return declared(priors.Gaussian(0, sigma=1 / strength, size=36))

    best = problem(1).regularize(rule="evidence").strength
    lower, peak, higher = (problem(best * f).solve().log_evidence for f in (0.999, 1, 1.001))
    assert lower < peak > higher


def test_a_flat_prior_penalises_the_length():
    estimate = declared(priors.Flat(size=36)).regularize(strength=2)
    close(estimate["x"], np.linalg.solve(G.T @ G + 0.06**2 * np.eye(36), G.T @ DATA))
    close(estimate.predict(), G @ estimate["x"])


def test_unknown_scales():
    scales = {"noise": priors.LogUniform(1e-3, 1), "step": priors.LogUniform(1e-3, 1)}
    problem = declared(priors.Smoothness(36, sigma="step"), "noise", **scales)
    estimate, known = problem.regularize(), declared().regularize()
    close(estimate["x"], known["x"], atol=1e-6)
    assert estimate.strength == pytest.approx(0.03 * known.strength, rel=1e-5)
    assert list(estimate) == ["x"]
    with pytest.raises(bi.InputError, match="needs the noise level"):
        problem.regularize(rule="discrepancy")
    comparison = problem.compare(seed=1)
    noise, step = (comparison.posterior.quantile(name, 0.5) for name in scales)
    held = declared(priors.Smoothness(36, sigma=step), noise).map()
    close(comparison["MAP"]["x"], held["x"], atol=1e-10)


def test_the_priors_bounds_are_kept_or_their_breach_is_reported():
    problem = declared(priors.Smoothness(36, sigma=0.1, lower=0))
    stacked = np.r_[G / 0.03, 10 * differences(36).toarray()]
    expected = optimize.nnls(stacked, np.r_[DATA / 0.03, np.zeros(35)])[0]
    close(problem.regularize(strength=10)["x"], expected, atol=1e-10)
    assert problem.regularize(rule="discrepancy").misfit == pytest.approx(36, rel=1e-3)
    assert kinds(problem.regularize("tsvd")) == {"bounds"}


def test_an_estimate_prints_and_pickles():
    estimate = declared().regularize("tsvd", rule="upre")
    assert f"tsvd with {estimate.strength} singular values, chosen by upre" in repr(estimate)
    close(pickle.loads(pickle.dumps(estimate)).propagated_std("x"), estimate.propagated_std("x"))


def saturating(x):
    return G @ np.tanh(x)


@pytest.fixture(scope="module")
def nonlinear():
    return declared(forward=saturating)


def test_nonlinear_tikhonov_at_the_matching_strength_is_the_map(nonlinear):
    L = differences(36)

    def residuals(x):
        return np.r_[(saturating(x) - DATA) / 0.03, 10 * L @ x]

    expected = optimize.least_squares(residuals, np.zeros(36), ftol=1e-15, xtol=1e-15).x
    close(nonlinear.regularize(strength=10, start={"x": 0})["x"], expected, atol=1e-5)


@pytest.mark.parametrize("rule", ["discrepancy", "evidence"])
def test_a_rule_holds_for_the_final_linearisation(nonlinear, rule):
    estimate = nonlinear.regularize(rule=rule, start={"x": 0})
    x = estimate["x"]
    J = G / np.cosh(x) ** 2
    there = System(J, DATA - saturating(x) + J @ x, sigma=0.03, roughening=differences(36))
    assert estimate.strength == pytest.approx(there.solve(rule=rule).strength, rel=1e-3)
    close(there.solve(rule=rule).x, x, atol=1e-3)


def test_a_rule_that_cycles_is_reported(nonlinear):
    with pytest.warns(bi.UntrustedWarning, match="gcv did not settle"):
        nonlinear.regularize(start={"x": 0})


def test_a_prior_on_the_logarithm_is_penalised_there():
    problem = declared(priors.Smoothness(36, sigma=0.5, log=True))
    x, L = problem.regularize(strength=2, start={"x": 0.3})["x"], differences(36)
    close(x * (G.T @ (DATA - G @ x)) / 0.03**2, 4 * L.T @ L @ np.log(x), atol=1e-4)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def decay_slopes(t, height, rate):
    return {"height": np.exp(-rate * t), "rate": -t * decay(t, height, rate)}


def decaying(noise=likelihoods.Gaussian, **options):
    data = decay(T, 2, 3) * np.random.default_rng(1).lognormal(0, 0.05, 36)
    prior = {"rate": priors.Gaussian(2, sigma=1), "height": priors.Gaussian(1, sigma=0.5)}
    return bi.Problem(noise(decay, data, sigma=0.05, inputs={"t": T}, **options), prior)


@pytest.mark.parametrize(
    "options",
    [
        {"jacobian": decay_slopes},
        {"noise": likelihoods.LogNormal},
        {"noise": likelihoods.Autoregressive, "correlation": 0.4},
    ],
)
def test_several_unknowns_match_the_map_at_strength_one(options):
    problem = decaying(**options)
    estimate, peak = problem.regularize(strength=1, start={"rate": 1}), problem.map(seed=1)
    close([estimate[name] for name in peak], [peak[name] for name in peak], rtol=1e-5)


def test_the_table_holds_what_its_columns_say():
    problem = declared()
    comparison, posterior = problem.compare(TRUTH), problem.solve()
    table, x = comparison.summary(), problem.regularize(rule="lcurve")["x"]
    row = table.loc["tikhonov (lcurve)"]
    L = differences(36).toarray()
    resolution = np.linalg.solve(G.T @ G + (0.03 * row.strength) ** 2 * L.T @ L, G.T @ G)
    expected = {
        "misfit": np.sum((DATA - G @ x) ** 2) / 0.03**2,
        "roughness": np.sum(np.diff(x) ** 2),
        "dof": resolution.trace(),
        "distance": np.mean(((x - posterior.mean("x")) / posterior.std("x")) ** 2) ** 0.5,
        "error": np.mean((x - TRUTH) ** 2) ** 0.5,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert (table.strength["MAP"], table.distance["MAP"]) == (10, 0)
    assert table.dof["MAP"] == pytest.approx(36 - posterior.fit.dof)
    assert all(label in repr(comparison) for label in table.index)


def test_the_figure_draws_each_estimate():
    comparison = declared().compare({"x": TRUTH})
    figure = comparison.plot(differences=False)
    for ax, label in list(zip(figure.axes, comparison, strict=True))[1:]:
        assert ax.get_title().startswith(label)
        close(ax.lines[1].get_ydata(), comparison[label]["x"])
        assert ax.get_ylim()[0] > -1 and ax.get_ylim()[1] < 2
    comparison = declared(priors.Smoothness((4, 9), sigma=0.2)).compare()
    panels = {ax.get_title(): ax for ax in comparison.plot(differences=False).axes}
    close(panels["tikhonov (gcv)"].images[0].get_array(), comparison["tikhonov (gcv)"]["x"])
    plt.close("all")


def test_the_figure_magnifies_the_differences_from_the_map():
    comparison = bi.models.deconvolution.problem().compare()
    peak, (first, *panels) = comparison["MAP"]["signal"], comparison.plot().axes
    close(first.lines[0].get_ydata(), peak)
    for ax, label in zip(panels, list(comparison)[1:], strict=True):
        close(ax.lines[1].get_ydata(), comparison[label]["signal"] - peak)
        assert ax.get_ylim() == panels[0].get_ylim()
        assert bool(ax.texts) == (label == "generalized_inverse")
    assert np.ptp(panels[0].get_ylim()) < 0.2 * np.ptp(peak)
    assert panels[0].get_ylabel() == "signal - MAP"
    comparison = declared(priors.Smoothness((4, 9), sigma=0.2)).compare()
    panels = {ax.get_title(): ax for ax in comparison.plot().axes}
    peak, picture = comparison["MAP"]["x"], panels["tikhonov (gcv)"].images[0]
    close(panels["MAP"].images[0].get_array(), peak)
    close(picture.get_array(), comparison["tikhonov (gcv)"]["x"] - peak)
    assert picture.norm(0) == 0.5
    plt.close("all")


def test_a_nonlinear_comparison():
    problem = decaying()
    comparison = problem.compare({"height": 2, "rate": 3}, posterior=problem.solve("laplace"))
    data = problem.likelihood.data
    expected = optimize.curve_fit(decay, T, data, [1, 1], xtol=1e-14, ftol=1e-14)[0]
    close([comparison["least_squares"][name] for name in ("height", "rate")], expected, rtol=1e-6)
    assert comparison["MAP"]["rate"] == pytest.approx(problem.map()["rate"], rel=1e-5)
    assert [ax.get_xlabel() for ax in comparison.plot().axes] == ["rate", "height"]
    plt.close("all")


def two_noise_levels():
    noise = [likelihoods.Gaussian(G, DATA, sigma=level) for level in ("noise", 0.1)]
    return bi.Problem(noise, {"x": SMOOTH, "noise": priors.LogUniform(0.01, 1)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: declared().regularize(rule="l-curve"), "Did you mean 'lcurve'"),
        (lambda: declared().regularize(strenght=1), "Did you mean 'strength'"),
        (lambda: declared().regularize(start={"x": 0}), "for nonlinear models"),
        (lambda: declared().regularize()["y"], "no unknown 'y'"),
        (lambda: declared().regularize().interval("x"), "bias is unknown"),
        (lambda: declared().compare(TRUTH[1:]), r"shape \(35,\)"),
        (lambda: declared().compare(posterior=declared().solve()), "this problem's"),
        (lambda: decaying().compare({"rate": 3}), "value for height"),
        (lambda: decaying().regularize("cgls"), "needs a linear map"),
        (lambda: two_noise_levels().regularize(), "relative weights"),
        (
            lambda: bi.Problem(likelihoods.Laplace(G, DATA, scale=1), {"x": SMOOTH}).regularize(),
            "sum of squares",
        ),
        (
            lambda: declared(
                priors.Gaussian("level", sigma=1, size=36), level=priors.Uniform(0, 1)
            ).regularize(),
            "more than a scale",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bi.InputError, match=message):
        call()


def test_a_nonlinear_model_may_give_nan_where_the_datum_is_dropped():
    def root_law(t, x):
        return np.exp(x[0]) * np.sqrt(t) + x[1]

    def estimate(t, data):
        noise = bi.likelihoods.Gaussian(root_law, data, sigma=0.1, inputs={"t": t}, missing="drop")
        problem = bi.Problem(noise, {"x": bi.priors.Gaussian(np.zeros(2), sigma=1)})
        return problem.regularize(strength=1.0, start={"x": [0.0, 0.0]})

    t = np.arange(-1.0, 6.0)
    data = np.array([np.nan, 0.5, 2.4, 3.4, 4.0, 4.5, 4.9])
    with np.errstate(invalid="ignore"):
        with_gap = estimate(t, data)
    assert with_gap.trusted
    np.testing.assert_allclose(with_gap["x"], estimate(t[1:], data[1:])["x"], rtol=1e-6)


def test_the_map_at_held_scales_is_not_printed_as_the_map(seed):
    rough = priors.Smoothness(36, sigma="roughness")
    comparison = declared(rough, roughness=priors.LogUniform(0.01, 1)).compare(seed=seed)
    close(comparison["conditional MAP"]["x"], comparison["MAP"]["x"])
    figure = comparison.plot()
    words = [str(comparison), *(text.get_text() for text in figure.findobj(plt.Text))]
    plt.close(figure)
    assert sum("conditional MAP" in text for text in words) >= 2
    assert not [text for text in words if "MAP" in text.replace("conditional MAP", "")]
    assert "conditional" not in str(declared().compare())
