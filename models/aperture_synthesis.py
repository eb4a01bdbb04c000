"""The brightness of the sky from the visibilities of a radio interferometer.

Two antennas that are (u, v) wavelengths apart measure one Fourier component of the sky: the sum of
brightness * exp(2 pi i (u x + v y)), where x and y are direction cosines. The longest baseline sets
the resolution, and the prior stands in for the baselines that are absent.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi
from bayesinv.models.common import centres, columns, count, positive, require, smooth_problem


def operator(u: ArrayLike, v: ArrayLike, size: int, field: float = 1.0) -> NDArray[Any]:
    """The matrix from each pixel's flux to the real parts, and then the imaginary parts.

    The image is `field` wide, with a row for each y and a column for each x, both rising.
    """
    x, y = np.meshgrid(*[centres(-field / 2, field / 2, size)] * 2)
    phase = 2 * np.pi * (np.outer(np.asarray(u), x) + np.outer(np.asarray(v), y))
    return np.vstack([np.cos(phase), np.sin(phase)])


def synthetic(
    antennas: int = 14, *, size: int = 24, sigma: float = 0.01, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Baselines and the visibilities of two Gaussians, from their formula, and the true image."""
    place = 3 * np.sqrt(np.arange(antennas) / antennas) * np.exp(2.4j * np.arange(antennas))
    baseline = np.append(0, np.subtract.outer(place, place)[np.triu_indices(antennas, 1)])
    u, v, pixels = baseline.real, baseline.imag, centres(-0.5, 0.5, size)
    exact, image = np.zeros(len(u), complex), np.zeros((size, size))
    for flux, x, y, width in ((0.65, -0.12, 0.1, 0.09), (0.35, 0.18, -0.15, 0.06)):
        exact += flux * np.exp(
            2j * np.pi * (u * x + v * y) - 2 * (np.pi * width) ** 2 * (u**2 + v**2)
        )
        distance = np.hypot(pixels - x, pixels[:, None] - y)
        image += flux * np.exp(-((distance / width) ** 2) / 2) / (2 * np.pi * (width * size) ** 2)
    return (u, v, *np.random.default_rng(seed).normal([exact.real, exact.imag], sigma)), image


def problem(
    u: ArrayLike | None = None,
    v: ArrayLike | None = None,
    real: ArrayLike | None = None,
    imaginary: ArrayLike | None = None,
    *,
    field: float = 1.0,
    size: int = 24,
    sigma: ArrayLike | None = None,
    roughness: float | None = None,
) -> bi.Problem:
    """Each pixel's flux, on a sky that is dark beyond the `field`. `sigma` is that of either part.

    `roughness` is the typical second difference. That and `sigma` are inferred if None.

    Examples
    --------
    >>> round(float(problem().solve().mean("image").sum()), 1)
    1.0
    """
    u, v, real, imaginary = columns(
        lambda: synthetic()[0], u=u, v=v, real=real, imaginary=imaginary
    )
    positive(field=field)
    size, fringes = count("size", size), field * np.abs([u, v]).max()
    require(
        "size",
        size,
        size >= 2 * fringes,
        f"{2 * fringes:.0f} or more, or the field narrower, to hold the longest baseline's fringes",
    )
    if sigma is not None and np.shape(sigma) == u.shape:
        sigma = np.tile(sigma, 2)
    data = np.append(real, imaginary)
    return smooth_problem(
        "image", operator(u, v, size, field), data, (size, size), sigma, roughness, boundary="zero"
    )
