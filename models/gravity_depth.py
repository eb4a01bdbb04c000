"""The depth of a buried pipe along its length from its pull at the surface.

The pipe has a known density and lies at depth h(x). Its pull at s is the integral of
density h / ((s - x)^2 + h^2)^1.5, as in `gravity_density`, but this is not linear in h. The unknown
is the logarithm of the depth in equal cells, which keeps the pipe underground.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi
from bayesinv.models.common import centres, columns, count, interval, noise, positive, require
from bayesinv.models.gravity_density import kernel


def attraction(
    x: NDArray[Any], edges: NDArray[Any], density: float, log_depth: NDArray[Any]
) -> NDArray[Any]:
    """The pull at `x` of level pieces of pipe between `edges`, each integrated exactly."""
    pull, depth = np.zeros(len(x)), np.exp(log_depth)
    for i in range(len(x)):
        for j in range(len(depth)):
            a, b, h = edges[j] - x[i], edges[j + 1] - x[i], depth[j]
            pull[i] += density * (b / np.sqrt(b**2 + h**2) - a / np.sqrt(a**2 + h**2)) / h
    return pull


def slopes(
    x: NDArray[Any], edges: NDArray[Any], density: float, log_depth: NDArray[Any]
) -> NDArray[Any]:
    """The derivatives of `attraction` by each logarithm of a depth."""
    jacobian, depth = np.empty((len(x), len(log_depth))), np.exp(log_depth)
    for i in range(len(x)):
        for j in range(len(depth)):
            a, b, h = edges[j] - x[i], edges[j + 1] - x[i], depth[j]
            near, far = a / np.sqrt(a**2 + h**2), b / np.sqrt(b**2 + h**2)
            jacobian[i, j] = density * (near * (2 - near**2) - far * (2 - far**2)) / h
    return jacobian


def synthetic(
    size: int = 40, *, sigma: float = 0.045, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Stations and pulls, by adaptive quadrature, and the true log depth in the default cells."""

    def depth(x: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(1 - 0.5 * np.exp(-(((x - 5) / 1.6) ** 2)))

    x = np.linspace(0, 10, size)
    pipe = bi.linear.IntegralEquation(lambda s, at: kernel(s - at, depth(at)), (0, 10), at=x)
    return (x, np.random.default_rng(seed).normal(pipe.apply(np.ones_like), sigma)), np.log(
        depth(centres(0, 10, 30))
    )


def problem(
    x: ArrayLike | None = None,
    pull: ArrayLike | None = None,
    *,
    density: float = 1.0,
    extent: tuple[float, float] | None = None,
    variation: float = 0.5,
    length: float | None = None,
    sigma: ArrayLike | None = None,
    cells: int = 30,
) -> bi.Problem:
    """The pipe's ends are `extent`, by default the outermost stations. `sigma` is inferred if None.

    Beforehand, the log depth lies within about `variation` of that of a long level pipe with the
    same mean pull. It varies over `length`, by default a fifth of the pipe.

    Examples
    --------
    >>> problem().prior["log_depth"].shape
    (30,)
    """
    x, pull = columns(lambda: synthetic()[0], 2, x=x, pull=pull)
    start, end = interval("extent", (x.min(), x.max()) if extent is None else extent)
    length = (end - start) / 5 if length is None else length
    positive(density=density, variation=variation, length=length)
    require("The mean pull", pull.mean(), pull.mean() > 0, "positive, which is downward")
    cells = count("cells", cells)
    field = bi.priors.GaussianProcess(
        centres(start, end, cells),
        sigma=variation,
        length=length,
        nu=2.5,
        mean=np.log(2 * density / pull.mean()),
    )
    level, unknown = noise(sigma, pull)
    inputs = {"x": x, "edges": np.linspace(start, end, cells + 1), "density": float(density)}
    likelihood = bi.likelihoods.Gaussian(
        attraction, pull, sigma=level, inputs=inputs, jacobian=slopes
    )
    return bi.Problem(likelihood, {"log_depth": field} | unknown)
