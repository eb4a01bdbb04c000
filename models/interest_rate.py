"""A varying rate of interest from an account's rounded balances.

P' = rate(t) P, so the rate is the derivative of log P. Rounding to the cent is noise enough to ruin
daily differences. It is treated as Gaussian, with the variance of a uniform rounding error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi
from bayesinv.models import differentiation
from bayesinv.models.common import centres, columns, positive, require


def balances(t: ArrayLike) -> NDArray[Any]:
    """What 100 grows to at the rate 0.04 (3 - 2 cos 2t + t / 3)."""
    t = np.asarray(t)
    return np.asarray(100 * np.exp(0.04 * (3 * t - np.sin(2 * t) + t**2 / 6)))


def synthetic(size: int = 261, *, seed: int = 0) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Years and rounded balances of a random deposit, and the true rate in the default cells."""
    t, middle = np.linspace(0, 5, size), centres(0, 5, 200)
    balance = np.round(np.random.default_rng(seed).uniform(0.9, 1.1) * balances(t), 2)
    return (t, balance), 0.04 * (3 - 2 * np.cos(2 * middle) + middle / 3)


def problem(
    t: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    *,
    rounding: float = 0.01,
    roughness: float | None = None,
    cells: int = 200,
) -> bi.Problem:
    """The rate in equal cells from the first time to the last. Balances are to `rounding`.

    `roughness` is the rate's typical second difference, and is inferred if None.

    Examples
    --------
    >>> round(float(problem().solve().mean("rate").mean()), 3)
    0.158
    """
    t, balance = columns(lambda: synthetic()[0], 3, t=t, balance=balance)
    require("balance", balance, balance > 0, "positive")
    positive(rounding=rounding)
    sigma = rounding / np.sqrt(12) / balance
    return differentiation.problem(
        t, np.log(balance), sigma=sigma, roughness=roughness, cells=cells, name="rate"
    )
