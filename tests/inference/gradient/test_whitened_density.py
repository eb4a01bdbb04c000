"""In any coordinates the density is the declared one, and its gradient is that of its values."""

import dataclasses

import numpy as np
import pytest
from exact_derivatives import by_differences
from scipy import sparse, stats

import bayesinv as bi
from bayesinv import likelihoods as L
from bayesinv import priors as P
from bayesinv.inference.gradient.coordinates import first_coordinates
from bayesinv.inference.gradient.density import Density
from bayesinv.inference.gradient.fitting import typical_start
from bayesinv.inference.gradient.measures import Process
from bayesinv.inference.gradient.warp import Warp, fitted_warp
from bayesinv.model import kernel
from bayesinv.model.compiled import CompiledModel
from bayesinv.samplers.mcmc.metric import Metric
from bayesinv.samplers.runtime.budget import Budget

SIZE = 24
GRID = np.linspace(0, 1, SIZE)
BLUR = np.exp(-((np.linspace(0, 1, 15)[:, None] - GRID) ** 2) / 0.02) / 4
DATA = 0.6 + 0.2 * np.cos(np.arange(15.0))
CHAIN = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (SIZE, SIZE)).toarray()
SCALE = {"s": P.LogNormal(-1, sigma=0.3)}
MEAN = {"m": P.Gaussian(0.5, sigma=0.2)}


def blurred(x):
    return 1 / (1 + np.exp(-BLUR @ np.tanh(np.ravel(x))))


def each(x):
    return np.tanh(x[:15]) + x[15:].sum() / 1000


PRIORS = {
    "members": {"x": P.Gaussian("m", sigma="s", size=SIZE), **MEAN, **SCALE},
    "own scales": {"x": P.Gaussian(0, sigma="s", size=SIZE), "s": P.Gamma(9, rate=9, size=SIZE)},
    "log-normal members": {"x": P.LogNormal("m", sigma="s", size=SIZE), **MEAN, **SCALE},
    "Student members": {"x": P.StudentT("m", scale="s", df=4, size=SIZE), **MEAN, **SCALE},
    "truncated members": {"x": P.Gaussian("m", sigma="s", lower=0, size=SIZE), **MEAN, **SCALE},
    "truncated Cauchy": {"x": P.Cauchy(0, scale="s", upper=1, size=SIZE), **SCALE},
    "Laplace members": {"x": P.Laplace(GRID, scale="s"), **SCALE},
    "gamma members": {"x": P.Gamma("s", rate="r", size=SIZE), "r": P.Uniform(1, 2), **SCALE},
    "beta members": {"x": P.Beta(2, "s", size=SIZE), "s": P.LogUniform(1, 5)},
    "entropy": {"x": P.Entropy(SIZE, weight="s", default=1 + GRID), **SCALE},
    "mixed bounds": {
        "x": P.Gaussian(
            0, sigma=1, lower=np.tile([-np.inf, -1], 12), upper=np.tile([np.inf, 1, 2], 8)
        )
    },
    "frozen": {"x": stats.weibull_min(2 + GRID)},
    "correlated": {"x": P.Gaussian("m", precision=CHAIN, size=SIZE), **MEAN},
    "walk": {"x": P.Smoothness(SIZE, sigma="s"), **SCALE},
    "second order": {"x": P.Smoothness(SIZE, sigma="s", order=2, log=True), **SCALE},
    "ring": {"x": P.Smoothness(SIZE, sigma="s", boundary="periodic"), **SCALE},
    "image": {"x": P.Smoothness((4, 6), sigma="s", boundary="zero", mean="m"), **MEAN, **SCALE},
    "bent image": {"x": P.Smoothness((4, 6), sigma="s", order=2), **SCALE},
    "positive": {"x": P.Smoothness(SIZE, sigma="s", lower=0, mean=0.5), **SCALE},
    "between bounds": {"x": P.Smoothness(SIZE, sigma="s", lower=-2, upper=2), **SCALE},
    "total variation": {"x": P.TotalVariation(SIZE, scale="s"), **SCALE},
    "edges": {"x": P.EdgePreserving(SIZE, scale="s"), **SCALE},
    "kriging": {"x": P.GaussianProcess(GRID, sigma="s", length=0.3, mean=None), **SCALE},
    "unknown length": {
        "x": P.GaussianProcess(GRID, sigma="s", length="l", mean="m"),
        "l": P.LogUniform(0.1, 1),
        **MEAN,
        **SCALE,
    },
    "unknown length and level": {
        "x": P.GaussianProcess(GRID, sigma=1, length="s", nu=0.8, mean=None),
        **SCALE,
    },
}
SETTING = {"noise": P.LogNormal(-2, sigma=0.2), "k": P.Uniform(0.3, 0.9)}
NOISES = {
    "Gaussian": lambda: L.Gaussian(blurred, DATA, sigma="noise"),
    "each datum's": lambda: L.Gaussian(
        each, np.where(DATA > 0.75, np.nan, DATA), sigma="noise", missing="drop"
    ),
    "correlated": lambda: L.Gaussian(blurred, DATA, precision=100 * CHAIN[:15, :15]),
    "linear": lambda: L.Gaussian(BLUR, DATA, sigma="noise"),
    "log-normal": lambda: L.LogNormal(blurred, DATA, sigma="noise"),
    "Student": lambda: L.StudentT(blurred, DATA, sigma="noise", df="k"),
    "Laplace": lambda: L.Laplace(blurred, DATA, scale="noise"),
    "autoregressive": lambda: L.Autoregressive(
        blurred, DATA, sigma="noise", correlation="k", times=np.arange(15) ** 1.2
    ),
    "Poisson": lambda: L.Poisson(blurred, np.arange(15) % 3),
    "binomial": lambda: L.Binomial(blurred, np.arange(15) % 3, trials=4),
    "custom": lambda: L.Custom(lambda x: -np.sum((blurred(x) - DATA) ** 4)),
}


def warped(coordinates, unknowns, graph):
    if isinstance(coordinates.measures["x"], Process):
        return coordinates
    link = coordinates.links["x"]
    knee = link.inverse(unknowns[graph.unknowns.span("x")])
    width = (0.5 + GRID) * np.sign(np.cos(9 * GRID))
    warp = Warp(knee, width, 0.5 - knee / width, 1 / width)
    return dataclasses.replace(coordinates, links=coordinates.links | {"x": link.warped(warp)})


def assert_sound(problem, rng):
    graph = problem.graph
    model = CompiledModel(graph, Budget())
    start = typical_start(model, rng)
    first = Density(model, first_coordinates(model, start, rng))
    moved = first.unknowns(0.2 * rng.standard_normal(first.size))
    fitted = first.coordinates.fitted(graph, moved, first.likelihood_gradient)
    size = first.size
    directions = np.linalg.qr(rng.standard_normal((size, 3)))[0]
    metric = Metric(rng.uniform(0.5, 1, size), directions, np.array([0.3, 0.7, 1.5]))
    turned = fitted.about(fitted.centre, metric)
    for density in (first, first.in_other(turned), first.in_other(warped(turned, moved, graph))):
        w, direction = 0.3 * rng.standard_normal((2, size))
        logp, gradient = density(w)
        x = density.unknowns(w)
        np.testing.assert_allclose(density.locate(x), w, atol=1e-7)
        columns = [by_differences(density.unknowns, w, axis, 1e-4) for axis in np.eye(size)]
        expected = model.target(kernel.OWN_UNITS)(x) + np.linalg.slogdet(columns)[1]
        assert logp == pytest.approx(expected, abs=1e-5)
        given = density.gradient_given(w, density.likelihood_gradient(x))
        np.testing.assert_allclose(given, gradient, 1e-9, 1e-9)
        (slope,) = by_differences(lambda at, f=density: f(at)[0], w, direction, 1e-6)
        assert gradient @ direction == pytest.approx(slope, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", PRIORS)
@np.errstate(all="ignore")
def test_every_prior(name, seed):
    forward = each if "members" in name else blurred
    problem = bi.Problem(L.Gaussian(forward, DATA, sigma=0.05), PRIORS[name])
    assert_sound(problem, np.random.default_rng(seed))


@pytest.mark.parametrize("name", NOISES)
@np.errstate(all="ignore")
def test_every_noise_model(name, seed):
    likelihood = NOISES[name]()
    named = {key: SETTING[key] for key in likelihood.references.values()}
    if name == "each datum's":
        named["noise"] = P.LogNormal(-2, sigma=0.2, size=15)
    prior = {"x": P.Smoothness(SIZE, sigma=0.1), **named}
    assert_sound(bi.Problem(likelihood, prior), np.random.default_rng(seed))


def test_a_fitted_warp_makes_skewed_entries_nearly_gaussian(seed):
    shapes = np.array([1.0, 2.0, 5.0])
    logs = np.log(np.random.default_rng(seed).gamma(shapes, size=(4000, 3)))
    signs = np.array([1, -1, 1])
    straight = fitted_warp(signs * logs, signs * (shapes - np.exp(logs))).inverse(signs * logs)
    assert np.all(np.abs(stats.skew(straight)) < np.abs(stats.skew(logs)) / 3)
    np.testing.assert_allclose(straight.mean(axis=0), signs * logs.mean(axis=0))


def test_gaussian_entries_get_no_warp(seed):
    draws = np.random.default_rng(seed).normal(3, 2, (4000, 5))
    assert fitted_warp(draws, (3 - draws) / 4) is None
