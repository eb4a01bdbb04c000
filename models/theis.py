"""An aquifer's storativity and transmissivity from a pumping test.

A well pumps a confined aquifer at a steady rate Q from time 0. At a distance r the water level
falls by Q / (4 pi T) E1(r^2 S / (4 T t)), where E1 is the exponential integral. Late readings fix
the transmissivity T, and the delay before the level starts to fall fixes the storativity S.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

import bayesinv as bi
from bayesinv.models.common import columns, noise, numbers, positive, require

# From David Hysell, Inverse Methods in the Natural Sciences (2018), in seconds and metres.
TIMES = (100, 200, 500, 1000, 2000, 5000, 10000, 20000, 50000)
DRAWDOWNS = (0.01242, 0.02281, 0.08351, 0.15720, 0.23568, 0.33846, 0.44067, 0.52940, 0.65543)


def fall(t: NDArray[Any], distance: NDArray[Any], rate: float, S: float, T: float) -> NDArray[Any]:
    """The drawdown at each time and distance."""
    return np.asarray(rate / (4 * np.pi * T) * special.exp1(distance**2 * S / (4 * T * t)))


def synthetic(
    S: float = 7e-4, T: float = 2.4e-3, *, sigma: float = 0.005, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], dict[str, float]]:
    """Times and drawdowns for the default well, and the truth. It sums instant withdrawals."""
    t = np.geomspace(100, 50_000, 20)
    withdrawals = bi.linear.IntegralEquation(
        lambda end, x: np.exp(-(55**2) * S / (4 * T * end * x)) / x, (1e-9, 1), at=t
    )
    exact = 4e-3 / (4 * np.pi * T) * withdrawals.apply(np.ones_like)
    return (t, np.random.default_rng(seed).normal(exact, sigma)), {"S": S, "T": T}


def problem(
    t: ArrayLike | None = None,
    drawdown: ArrayLike | None = None,
    *,
    rate: float = 4e-3,
    distance: ArrayLike = 55.0,
    sigma: ArrayLike | None = None,
) -> bi.Problem:
    """Use one unit of length and one of time throughout. `sigma` is inferred if None.

    For several observation wells, give a `distance` for each reading. The priors are flat in the
    logarithms.

    Examples
    --------
    >>> list(problem(sigma=0.005).prior)
    ['S', 'T']
    """
    t, drawdown = columns(lambda: (TIMES, DRAWDOWNS), 2, t=t, drawdown=drawdown)
    positive(rate=rate)
    distance = numbers("distance", distance)
    t, distance = columns(
        tuple, t=t, distance=distance if distance.ndim else np.full(len(t), distance)
    )
    require("t", t, t > 0, "a positive time since pumping began")
    require("distance", distance, distance > 0, "positive")
    require("The mean drawdown", drawdown.mean(), drawdown.mean() > 0, "positive, as a fall is")
    level, unknown = noise(sigma, drawdown, fitted=2)
    rough = rate / (4 * np.pi * drawdown.max())
    prior = {
        "S": bi.priors.LogUniform(1e-9, 1),
        "T": bi.priors.LogUniform(rough / 1000, rough * 100),
    }
    inputs = {"t": t, "distance": distance, "rate": float(rate)}
    return bi.Problem(
        bi.likelihoods.Gaussian(fall, drawdown, sigma=level, inputs=inputs), prior | unknown
    )
