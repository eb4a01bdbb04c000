"""The MAP of an image without a matrix, against the interior-point method and against formulas."""

import numpy as np
import pytest
from image_contest import scenes
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from support import kinds

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.inference.convex import convex_map
from bayesinv.inference.imaging.maximum import maximum
from bayesinv.model.request import Request

SIDE = 14
SHAPE = (SIDE, SIDE)
LINE = sparse.diags_array([0.2, 0.6, 0.2], offsets=[-1, 0, 1], shape=SHAPE)
BLUR = sparse.kron(LINE, LINE, "csr")
EXACT = BLUR @ scenes.blocks(SIDE).ravel()
NOISY = likelihoods.Gaussian(BLUR, np.random.default_rng(0).normal(EXACT, 0.05), sigma=0.05)
COUNTS = np.random.default_rng(0).poisson(40 * EXACT)
RAYS = bi.operators.straight_rays(*scenes.limited_angles(SIDE))
SCAN = np.random.default_rng(0).normal(RAYS @ scenes.blocks(SIDE).ravel(), 0.05)

CONVEX = {
    "total variation": (NOISY, priors.TotalVariation(SHAPE, scale=0.1)),
    "in a box": (NOISY, priors.TotalVariation(SHAPE, scale=0.1, lower=0, upper=0.9)),
    "second order": (NOISY, priors.TotalVariation(SHAPE, scale=0.3, order=2)),
    "zero edges": (NOISY, priors.TotalVariation(SHAPE, scale=0.1, boundary="zero", mean=0.1)),
    "sparse": (NOISY, priors.Laplace(0, scale=0.2, size=SHAPE)),
    "positive": (NOISY, priors.Smoothness(SHAPE, sigma=0.3, lower=0)),
    "rays": (likelihoods.Gaussian(RAYS, SCAN, sigma=0.05), priors.TotalVariation(SHAPE, scale=0.1)),
    "counts": (likelihoods.Poisson(BLUR, COUNTS), priors.Smoothness(SHAPE, sigma=9, lower=0)),
}


def request(method="auto"):
    return Request(method, np.random.default_rng(0))


@pytest.mark.parametrize("case", CONVEX)
def test_it_agrees_with_a_method_that_factors(case):
    seen, prior = CONVEX[case]
    graph = bi.Problem(seen, {"x": prior}).graph
    exact = convex_map.maximum(graph, request())
    found = maximum(graph, request())
    assert found.trusted and exact.trusted
    assert found.log_density == pytest.approx(exact.log_density, abs=0.02)
    assert np.all(np.abs(found["x"] - exact["x"]) < 0.1 * exact.std("x"))
    assert found.fit.dof == pytest.approx(exact.fit.dof, abs=15)
    assert (found["x"] == 0).any() == (exact["x"] == 0).any()
    if case != "counts":  # There the information of a rate below one count is capped.
        assert_allclose(found.std("x"), exact.std("x"), rtol=0.1)


def test_a_prior_on_the_logarithm_peaks_in_the_density_of_the_image():
    counts = np.random.default_rng(0).poisson(100 * EXACT + 30)
    steps = bi.linear.differences(SHAPE) / 0.3

    def cost(logs):
        rates = BLUR @ np.exp(logs) + 2
        rows = steps @ logs
        slope = np.exp(logs) * ((1 - counts / rates) @ BLUR) + rows @ steps + 1
        return rates.sum() - counts @ np.log(rates) + rows @ rows / 2 + logs.sum(), slope

    best = optimize.minimize(cost, np.full(SIDE**2, 4.0), jac=True, method="L-BFGS-B", tol=1e-14)
    seen = likelihoods.Poisson(lambda x: BLUR @ x.ravel() + 2, counts)
    found = bi.Problem(seen, {"x": priors.Smoothness(SHAPE, sigma=0.3, log=True)}).map()
    assert found.trusted and "unbounded" not in kinds(found)
    assert_allclose(found["x"].ravel(), np.exp(best.x), rtol=1e-3)


def test_a_faint_image_whose_density_has_no_maximum_gets_that_of_its_logarithm():
    """Equal counts of 3 over a background of 2 are best fitted by 1, with no penalty at all."""
    seen = likelihoods.Poisson(lambda x: x + 2, np.full(SHAPE, 3))
    found = bi.Problem(seen, {"x": priors.Smoothness(SHAPE, sigma=0.3, log=True)}).map()
    assert "unbounded" in kinds(found)
    assert_allclose(found["x"], 1, rtol=1e-3)


def test_counts_without_a_bound_keep_their_rates_from_being_negative():
    found = bi.Problem(
        likelihoods.Poisson(BLUR, COUNTS), {"x": priors.TotalVariation(SHAPE, scale=9)}
    ).map()
    assert found.trusted and -1e-3 < found.predict().min() < 1e-3


def test_an_unknown_scale_is_held_at_its_posterior_median(seed):
    prior = {"x": priors.TotalVariation(SHAPE, scale="b"), "b": priors.LogUniform(1e-3, 10)}
    problem = bi.Problem(NOISY, prior)
    found = problem.map(seed=seed)
    posterior = problem.solve(ess=100, seed=seed)
    assert found.trusted and any("posterior median" in note for note in found.notes)
    assert abs(found["b"] - posterior.quantile("b", 0.5)) < posterior.std("b")
    held = bi.Problem(NOISY, {"x": priors.TotalVariation(SHAPE, scale=found["b"])}).map()
    assert_allclose(found["x"], held["x"], atol=0.005)
    of_scale = stats.loguniform(1e-3, 10).logpdf(found["b"])
    assert found.log_density == pytest.approx(held.log_density + of_scale, abs=0.02)


def test_heavy_tails_are_trusted_only_as_a_local_maximum():
    graph = bi.Problem(NOISY, {"x": priors.EdgePreserving(SHAPE, scale=0.005)}).graph
    assert "search" in kinds(maximum(graph, request()))
    assert maximum(graph, request("local")).trusted


def test_a_descent_that_is_cut_short_says_so():
    problem = bi.Problem(
        likelihoods.Poisson(BLUR, COUNTS), {"x": priors.TotalVariation(SHAPE, scale=3)}
    )
    with pytest.warns(bi.UntrustedWarning, match="stopped before"):
        assert problem.map(max_evaluations=100).evaluations <= 100


def test_the_errors_of_a_large_image_are_right_to_their_stated_share():
    """Far from its bound, the problem is the Gaussian one."""
    side = 60
    blur = bi.operators.Convolution(
        np.outer(scenes.line_kernel(), scenes.line_kernel()), (side, side)
    )
    seen = likelihoods.Gaussian(blur, scenes.picture("edges", side), sigma=scenes.NOISE)
    exact = bi.Problem(seen, {"x": priors.Smoothness((side, side), sigma=0.1)}).map()
    found = bi.Problem(seen, {"x": priors.Smoothness((side, side), sigma=0.1, lower=-9)}).map()
    assert found.method == "method of multipliers"
    assert np.all(np.abs(found["x"] - exact["x"]) < 0.01 * exact.std("x"))
    ratios = found.std("x") / exact.std("x")
    assert abs(ratios.mean() - 1) < 0.03 and ratios.std() < 0.15
