"""The sampling benchmarks' right answers, found without bayesinv or any peer."""

from __future__ import annotations

from typing import NamedTuple

import formulas
import numpy as np
from scipy import linalg, optimize, special, stats


class Reference(NamedTuple):
    """Means and standard deviations, the draws that they are worth, and any modes' weights."""

    mean: np.ndarray
    sd: np.ndarray
    size: float
    weights: np.ndarray | None = None


def reference(case: dict) -> Reference:
    if "published" in case:
        return Reference(*np.array(case["published"]), 10_000)
    if case["model"] == "deconvolution":
        return _about_laplace(case)
    return _by_reweighting(case) if "certified" in case else _on_a_grid(case)


def _moments(points, log_weights) -> Reference:
    weights = special.softmax(log_weights)
    mean = weights @ points
    return Reference(mean, np.sqrt(weights @ (points - mean) ** 2), 1 / (weights @ weights))


def _in_batches(function, points):
    return np.concatenate([function(part) for part in np.array_split(points, 100)])


def _on_a_grid(case: dict) -> Reference:
    many = formulas.log_posterior(case | {"model": case["model"].removesuffix("_by_scipy")})[1]
    bounds = box = np.array(list(case["bounds"].values()), float)
    counts = [150, 3000] if "valleys" in case else [{1: 5000, 2: 200, 3: 60}[len(box)]] * len(box)
    for _ in range(3):  # Each grid covers only where the last found any mass.
        cells = np.ptp(box, axis=1) / counts
        axes = [low + (np.arange(n) + 0.5) * h for low, n, h in zip(box[:, 0], counts, cells)]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(box))
        heights = _in_batches(many, points)
        held = points[heights > heights.max() - 30]
        box = np.clip([held.min(0) - 2 * cells, held.max(0) + 2 * cells], *bounds.T).T
    found = _moments(points, heights)._replace(size=np.inf)
    if "valleys" not in case:
        return found
    modes = np.searchsorted(case["valleys"], points[:, -1])
    return found._replace(weights=np.bincount(modes, special.softmax(heights)))


def _by_reweighting(case: dict) -> Reference:
    """Importance sampling from a Student t, refitted a few times from the certified values."""
    forward, many = getattr(formulas, case["model"]), formulas.log_posterior(case)[1]
    fit = optimize.least_squares(lambda b: forward(case["x"], *b) - case["y"], case["certified"])
    noise = np.sqrt(2 * fit.cost / (len(fit.fun) - len(fit.x)))
    mean, rng = np.append(fit.x, noise), np.random.default_rng(0)
    shape = noise**2 * linalg.block_diag(np.linalg.inv(fit.jac.T @ fit.jac), 1 / len(fit.fun))
    for count in (20_000, 40_000, 40_000, 300_000):
        root, standard = np.linalg.cholesky(shape), stats.multivariate_t(0 * mean, df=3)
        steps = standard.rvs(count, random_state=rng)
        points = mean + steps @ root.T
        log_weights = _in_batches(many, points) - standard.logpdf(steps)
        weights = special.softmax(log_weights)
        mean, shape = weights @ points, np.cov(points.T, aweights=weights)
    return _moments(points, log_weights)


def _about_laplace(case: dict) -> Reference:
    """Importance sampling from the Gaussian at the maximum of the signal's logarithm."""
    blur, counts, size = case["x"], case["y"], case["x"].shape[1]
    prior = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) / case["step"] ** 2
    top = np.log(counts @ blur / blur.sum(axis=0))
    for _ in range(8):
        slopes = blur * np.exp(top)
        expected = slopes.sum(axis=1)
        root = linalg.cholesky(slopes.T / expected @ slopes + prior)
        gradient = (counts / expected - 1) @ slopes - prior @ (top - case["level"])
        top += linalg.cho_solve((root, False), gradient)
    noise = np.random.default_rng(0).standard_normal((10_000, size))
    logs = top + linalg.solve_triangular(root, noise.T).T
    expected = np.exp(logs) @ blur.T
    steps = np.diff(logs - case["level"], prepend=0, append=0) / case["step"]
    heights = np.log(expected) @ counts - expected.sum(axis=1) - np.sum(steps**2, axis=1) / 2
    return _moments(np.exp(logs), heights + np.sum(noise**2, axis=1) / 2)


def agrees(case: dict, truth: Reference, chains: np.ndarray, ess: float) -> bool:
    """Whether means, widths and weights are within five Monte Carlo errors, plus 1%.

    A run too short to be judged to within half a standard deviation does not agree.
    """
    draws, allowed = (
        chains.reshape(-1, chains.shape[2]),
        5 * (1 / ess + 1 / truth.size) ** 0.5 + 0.01,
    )
    gaps = [(draws.mean(axis=0) - truth.mean) / truth.sd, draws.std(axis=0) / truth.sd - 1]
    if truth.weights is not None:
        modes = np.searchsorted(case["valleys"], draws[:, -1])
        weights = np.bincount(modes, minlength=len(truth.weights)) / len(draws)
        gaps.append((weights - truth.weights) / np.sqrt(truth.weights * (1 - truth.weights)))
    return bool(np.abs(np.concatenate(gaps)).max() < allowed < 0.5)
