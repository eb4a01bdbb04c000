"""Bounds that cut off a posterior, and noise levels that are far too large."""

import numpy as np
import pytest
from declaring_tools import Watched, engine
from support import kinds

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.checking.edges import pressed_edges


def reading(value, sigma, model=lambda x: x):
    return likelihoods.Gaussian(Watched(lambda x: np.array([model(x)])), [value], sigma=sigma)


def custom(value, sigma):
    return likelihoods.Custom(Watched(lambda x: -0.5 * ((x - value) / sigma) ** 2))


def bearing(angle):
    model = Watched(lambda x: np.array([np.cos(x), np.sin(x)]))
    return likelihoods.Gaussian(model, [np.cos(angle), np.sin(angle)], sigma=0.05)


def scatter(size):
    model = Watched(lambda: np.zeros(20))
    return likelihoods.Gaussian(model, size * np.tile([1, -1], 10), sigma="x")


NO_COUNTS = likelihoods.Poisson(Watched(lambda x: np.full(3, x)), [0, 0, 0])
ALL_HEADS = likelihoods.Binomial(Watched(lambda x: np.array([x])), [30], trials=30)
BUMP = likelihoods.Custom(Watched(lambda x: np.log1p(20 * np.exp(-20 * (x - 8) ** 2))))
CASES = {
    "beyond the upper": (reading(3, 0.1), priors.Uniform(1, 2.5), "upper bound 2.5"),
    "on the lower": (reading(2, 0.1), priors.LogUniform(2, 50), "lower bound 2"),
    "improper": (reading(1, 0.5), priors.Flat(lower=2), "lower bound 2"),
    "well below zero": (reading(-1, 0.1), priors.Uniform(0, 5), "lower bound 0"),
    "custom, well above one": (custom(2, 0.1), priors.Uniform(0, 1), "upper bound 1"),
    "noise above its bound": (scatter(3), priors.Uniform(0, 1), "upper bound 1"),
    "ends alike": (reading(9, 0.5, np.square), priors.Uniform(-2, 2), "bound"),
    "inside": (reading(2.2, 0.1), priors.Uniform(1, 2.5), None),
    "a bump on a plateau": (BUMP, priors.Uniform(2, 8), None),
    "flat": (reading(3, 50), priors.Uniform(1, 2.5), None),
    "the prior's own slope": (reading(3, 50), priors.Gaussian(0, sigma=1, lower=2), None),
    "consistent with zero": (reading(-0.15, 0.1), priors.Uniform(0, 5), None),
    "custom, consistent with zero": (custom(-0.1, 0.1), priors.Uniform(0, 5), None),
    "zero, on a logarithm": (reading(0, 0.01), priors.LogUniform(1e-3, 1e3), None),
    "no counts": (NO_COUNTS, priors.Uniform(0, 10), None),
    "all heads": (ALL_HEADS, priors.Uniform(0, 1), None),
    "a whole turn": (bearing(3.12), priors.Uniform(-np.pi, np.pi), None),
    "a rounded turn": (bearing(-0.03), priors.Uniform(0, 6.28), None),
}


@pytest.mark.parametrize("case", CASES)
def test_only_a_bound_that_cuts_is_named(case, seed):
    likelihood, prior, expected = CASES[case]
    model = engine(bi.Problem(likelihood, {"x": prior}))
    edges = np.linspace(prior.lower, min(prior.upper, prior.lower + 10), 1501)
    if prior.on_logarithm:
        edges = np.geomspace(prior.lower, prior.upper, 1501)
    centres = (edges[1:] + edges[:-1])[:, None] / 2
    logps = model.bare_target(centres)
    mass = np.append(0, np.cumsum(np.exp(logps - logps.max()) * np.diff(edges)))
    draws = np.interp(np.random.default_rng(seed).uniform(0, mass[-1], 2000), mass, edges)
    found = pressed_edges(model, draws[:, None], centres[np.argmax(logps)])
    assert len(found) == (expected is not None)
    assert all(expected in one and one.kind == "edge" and not one.spoils_trust for one in found)


@pytest.mark.validation
@pytest.mark.parametrize(("intercept", "warned"), [(-1.0, True), (0.0, False)])
def test_a_solve_names_the_unknown_among_correlated_ones(intercept, warned, seed):
    x = np.linspace(3, 6, 30)
    data = intercept + 2 * x + 0.05 * np.tile([1, -1, -1, 1, 1, -1], 5)
    noise = likelihoods.Gaussian(lambda x, a, b: a + b * x, data, sigma="s", inputs={"x": x})
    box = priors.Uniform(0, 5)
    posterior = bi.Problem(noise, {"a": box, "b": box, "s": box}).solve(seed=seed)
    edges = [one for one in posterior.warnings if one.kind == "edge"]
    assert posterior.trusted and len(edges) == warned
    assert all("of a is pressed against its prior's lower bound 0" in one for one in edges)


@pytest.mark.parametrize(("sigma", "warned"), [(10, True), (0.3, True), (0.13, False)])
def test_errors_that_are_far_too_large_are_remarked_on(sigma, warned):
    data = 0.1 * np.tile([1, -1], 100)
    noise = likelihoods.Gaussian(np.ones((200, 1)), data, sigma=sigma)
    posterior = bi.Problem(noise, {"level": priors.Flat()}).solve()
    level = bi.kalman.StateSpace(1, 1, process_cov=0, noise_cov=sigma**2).filter(data)
    for result in (posterior, level):
        assert result.trusted and kinds(result) == ({"fit"} if warned else set())
        assert all("errors look too large" in one for one in result.warnings)


def test_a_loose_prior_on_as_many_unknowns_as_data_is_no_sign_of_large_errors(seed):
    data = np.random.default_rng(seed).normal(size=400)
    noise = likelihoods.Gaussian(np.eye(400), data, sigma=1)
    assert not bi.Problem(noise, {"x": priors.Gaussian(0, sigma=3, size=400)}).solve().warnings
