"""The acceleration of gravity from the periods of a pendulum.

A simple pendulum of length L has the period 2 pi sqrt(L / g) in small swings, and a longer one in
wide swings. The period alone fixes only L / g. So a relative error in the length passes straight
into g, and one in the period counts twice.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

import bayesinv as bi
from bayesinv.models.common import columns, noise, number, require


def swing(length: NDArray[Any], g: float, amplitude: float = 0.0) -> NDArray[Any]:
    """The exact period of swings that reach `amplitude` radians from the vertical."""
    return np.asarray(4 * np.sqrt(length / g) * special.ellipk(np.sin(amplitude / 2) ** 2))


def synthetic(
    g: float = 9.81, *, amplitude: float = 0.0, sigma: float = 0.005, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], float]:
    """Twelve lengths with their periods, and g. The period is Gauss's mean, not his integral."""
    length, a, b = np.linspace(0.4, 1.5, 12), 1.0, np.cos(amplitude / 2)
    for _ in range(12):
        a, b = (a + b) / 2, np.sqrt(a * b)
    return (
        length,
        np.random.default_rng(seed).normal(2 * np.pi * np.sqrt(length / g) / a, sigma),
    ), g


def problem(
    length: ArrayLike | None = None,
    period: ArrayLike | None = None,
    *,
    sigma: ArrayLike | None = None,
    length_sigma: ArrayLike | None = None,
    amplitude: float = 0.0,
) -> bi.Problem:
    """`sigma` is the periods' error, and is inferred if None. `length_sigma` is each length's own.

    Examples
    --------
    >>> list(problem([1.0], [2.006], sigma=0.002, length_sigma=0.001).prior)[0]
    'g'
    """
    length, period = columns(
        lambda: synthetic(amplitude=amplitude)[0], length=length, period=period
    )
    require("length", length, length > 0, "positive")
    require("period", period, period > 0, "positive")
    amplitude = number("amplitude", amplitude)
    require("amplitude", amplitude, 0 <= amplitude < np.pi, "in radians, from 0 to below pi")
    level, unknown = noise(sigma, period, fitted=1)
    lengths = length if length_sigma is None else bi.Measured(length, sigma=length_sigma)
    inputs = {"length": lengths, "amplitude": amplitude}
    rough = np.median((swing(length, 1.0, amplitude) / period) ** 2)
    likelihood = bi.likelihoods.Gaussian(swing, period, sigma=level, inputs=inputs)
    return bi.Problem(likelihood, {"g": bi.priors.LogUniform(rough / 10, rough * 10)} | unknown)
