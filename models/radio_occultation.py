"""The ionosphere's electron density from a satellite's signal as it sets behind the Earth.

Free electrons delay a radio signal in proportion to their number along its path, the total electron
content. If their density depends only on altitude and the rays are straight, the content against
the altitude of each ray's lowest point is an Abel transform. Altitudes are in kilometres, densities
per cubic metre, and contents in the usual unit of 1e16 per square metre.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import constants

import bayesinv as bi
from bayesinv.models import abel
from bayesinv.models.common import (
    centres,
    columns,
    count,
    numbers,
    positive,
    require,
    smooth_problem,
)

_CONTENT = 1e3 / 1e16  # Of one electron per cubic metre over one kilometre.


def plasma_frequency(density: ArrayLike) -> NDArray[Any]:
    """The frequency in hertz below which a wave cannot pass."""
    stiffness = constants.e**2 / (constants.epsilon_0 * constants.m_e)
    return np.asarray(np.sqrt(stiffness * np.asarray(density)) / (2 * np.pi))


def delay(content: ArrayLike, frequency: float) -> NDArray[Any]:
    """The extra path in metres of a pulse at a frequency in hertz. The phase gains as much."""
    return np.asarray((plasma_frequency(1e16) / frequency) ** 2 / 2 * np.asarray(content))


def refractive_index(impact: ArrayLike, bending: ArrayLike) -> NDArray[Any]:
    """The index n where n r equals each impact parameter, from the rays' bending in radians.

    This inversion integrates the data, so it is stable. Bending above the last ray is neglected.
    """
    a, angle = columns(tuple, 2, impact=numbers("impact", impact), bending=bending)
    require("impact", a, np.diff(a, prepend=0) > 0, "positive and increasing")
    return np.asarray(
        np.exp(abel.operator(a, a) @ np.convolve(angle / a, [0.5, 0.5], "valid") / (2 * np.pi))
    )


def synthetic(
    size: int = 60, *, sigma: float = 0.5, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Altitudes and contents, by quadrature, and two Chapman layers in the default shells."""

    def density(radius: NDArray[Any]) -> NDArray[Any]:
        z = (radius[..., None] - 6371 - [300, 130]) / [55, 18]
        return np.asarray(np.exp((1 - z - np.exp(-z)) / 2) @ [1e12, 2e11])

    altitude = np.linspace(80, 780, size)
    exact = _CONTENT * abel.project(density, 6371 + altitude, 6371 + 800)
    return (altitude, np.random.default_rng(seed).normal(exact, sigma)), density(
        6371 + centres(80, 800, 120)
    )


def problem(
    altitude: ArrayLike | None = None,
    content: ArrayLike | None = None,
    *,
    top: float = 800.0,
    radius: float = 6371.0,
    sigma: ArrayLike | None = None,
    roughness: float | None = None,
    cells: int = 120,
) -> bi.Problem:
    """The density in equal shells from the lowest ray to `top`, the altitude of the receiver.

    `roughness` is its typical second difference. That and `sigma` are inferred if None.

    Examples
    --------
    >>> problem().solve().mean("density").shape
    (120,)
    """
    altitude, content = columns(lambda: synthetic()[0], 2, altitude=altitude, content=content)
    positive(top=top, radius=radius)
    require("altitude", altitude, (altitude >= 0) & (altitude < top), f"from 0 to below {top:g} km")
    cells = count("cells", cells)
    G = abel.operator(radius + altitude, radius + np.linspace(altitude.min(), top, cells + 1))
    return smooth_problem("density", _CONTENT * G, content, cells, sigma, roughness)
