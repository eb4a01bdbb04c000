"""Slowness down a borehole from the times at which a pulse passes its sensors.

In a vertical seismic profile a pulse leaves the surface at time 0, and the time to each sensor is
the integral of the slowness above it. Recovering the slowness is therefore differentiation, with
the constant of integration known.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi
from bayesinv.models import differentiation
from bayesinv.models.common import centres, columns, count, require, smooth_problem


def synthetic(
    sensors: int = 160, *, sigma: float = 0.15, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Depths (m) and times (ms), from 3,200 cells, and the true slowness in the default ones."""

    def slowness(z: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.interp(z, [0, 14, 26, 40], [3.0, 2.0, 2.0, 2.6]))

    depth = np.linspace(0, 40, sensors + 1)[1:]
    exact = differentiation.operator(depth, np.linspace(0, 40, 3201)) @ slowness(
        centres(0, 40, 3200)
    )
    return (depth, np.random.default_rng(seed).normal(exact, sigma)), slowness(centres(0, 40, 80))


def problem(
    depth: ArrayLike | None = None,
    time: ArrayLike | None = None,
    *,
    sigma: ArrayLike | None = None,
    roughness: float | None = None,
    cells: int = 80,
) -> bi.Problem:
    """The slowness in equal cells from the surface to the deepest sensor.

    `roughness` is its typical second difference. That and `sigma` are inferred if None.

    Examples
    --------
    >>> problem().solve().mean("slowness").shape
    (80,)
    """
    depth, time = columns(lambda: synthetic()[0], 2, depth=depth, time=time)
    require("depth", depth, depth >= 0, "zero or more, measured down from the source")
    require("The span of depth", np.ptp(depth), np.ptp(depth) > 0, "positive")
    require("The mean time", time.mean(), time.mean() > 0, "positive")
    cells = count("cells", cells)
    G = differentiation.operator(depth, np.linspace(0, depth.max(), cells + 1))
    return smooth_problem("slowness", G, time, cells, sigma, roughness)
