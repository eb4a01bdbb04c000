"""The Gaussian process prior against the kriging equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, stats
from support import assert_mean

import bayesinv as bi
from bayesinv.priors import GaussianProcess

POINTS = np.random.default_rng(0).random((12, 2))
VALUES = np.array([3.1, 2.2, 4.0, 2.9, 3.5])


def solve(prior, sigma):
    noise = bi.likelihoods.Gaussian(np.eye(5, prior.lower.size), VALUES, sigma=sigma)
    return bi.Problem(noise, {"z": prior}).solve()


def gamma_mixture(r, nu):
    """Matern's correlation as a mixture of squared exponentials, with no Bessel function."""
    s = np.exp(np.arange(-60, 6, 0.1))
    return np.exp(-(r[..., None] ** 2) / (2 * s)) @ (0.1 * s * stats.gamma.pdf(s, nu, 0, 1 / nu))


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 4.2, None])
def test_simple_kriging(nu):
    r = spatial.distance_matrix(POINTS / [0.4, 0.7], POINTS / [0.4, 0.7])
    C = 4 * (gamma_mixture(r, nu) if nu else np.exp(-(r**2) / 2))
    kernel = {"nu": nu} if nu else {"kernel": "squared_exponential"}
    posterior = solve(GaussianProcess(POINTS, sigma=2, length=[0.4, 0.7], mean=3, **kernel), 0.1)
    observed = C[:5, :5] + 0.01 * np.eye(5)
    weights = np.linalg.solve(observed, C[:5])
    assert_allclose(posterior.mean("z"), 3 + (VALUES - 3) @ weights, 1e-6)
    assert_allclose(posterior.covariance(), C - C[:5].T @ weights, atol=1e-6)
    evidence = stats.multivariate_normal(np.full(5, 3), observed).logpdf(VALUES)
    assert posterior.log_evidence == pytest.approx(evidence, rel=1e-6)


def test_ordinary_kriging_on_a_grid_of_points():
    C = 4 * np.exp(-spatial.distance_matrix(POINTS, POINTS) / 0.5)
    prior = GaussianProcess(POINTS.reshape(3, 4, 2), sigma=2, length=0.5, nu=0.5, mean=None)
    posterior = solve(prior, 1e-7)
    bordered = np.block([[C[:5, :5], np.ones((5, 1))], [np.ones(5), 0]])
    right = np.vstack([C[:5], np.ones(12)])
    weights = np.linalg.solve(bordered, right)
    assert_allclose(posterior.mean("z"), (VALUES @ weights[:5]).reshape(3, 4), 1e-9)
    assert_allclose(posterior.std("z").ravel() ** 2, 4 - np.sum(weights * right, 0), atol=1e-9)
    assert posterior.log_evidence is None


@pytest.mark.parametrize("mean", [0, None])
def test_a_covariance_that_is_singular_by_rounding_works(mean):
    t = np.concatenate([np.linspace(0, 1, 200), [0.5, 0.5]])
    prior = GaussianProcess(t, sigma=1, length=0.5, kernel="squared_exponential", mean=mean)
    noise = bi.likelihoods.Gaussian(np.eye(202)[::20], np.sin(2 * t[::20]), sigma=1e-4)
    assert_allclose(bi.Problem(noise, {"z": prior}).map()["z"], np.sin(2 * t), atol=1e-3)


@pytest.mark.validation
def test_an_unknown_length_against_quadrature(seed):
    t, data = np.array([0, 0.3, 1]), [1.5, 1.4, -1]
    prior = {"h": bi.priors.Uniform(0.1, 3), "z": GaussianProcess(t, sigma=1, length="h", nu=0.5)}
    noise = bi.likelihoods.Gaussian(np.eye(3), data, sigma=0.3)
    posterior = bi.Problem(noise, prior).solve(seed=seed)
    lengths, r = np.linspace(0.1, 3, 1000), np.abs(t - t[:, None])
    weights = [
        stats.multivariate_normal.pdf(data, cov=np.exp(-r / h) + 0.09 * np.eye(3)) for h in lengths
    ]
    assert_mean(posterior.chains("h"), np.average(lengths, weights=weights))
