"""A change of each entry's own scale, which straightens what a forward model bends.

A model is often nearer to linear in a power of a conductivity than in its logarithm s, where the
prior is Gaussian. The data then hold s tightly on one side and loosely on the other, and their
constraints on sums of entries are curved. So each entry is measured as t, where

    exp((s - knee) / width) = log(1 + exp(t)).

On the tight side of the knee, t is that power, as in Box and Cox's transform. On the loose side,
where the prior takes over, it is linear in s. The sign of the width says which side is which.

The product of the variances of t and of the log-density's slope by t is at least 1, and is 1 only
for a Gaussian. Each entry's knee and width are chosen to make that product small.

References
----------
Box and Cox (1964), Journal of the Royal Statistical Society B 26, 211.
Seyboldt, Carlson and Carpenter (2026), arXiv:2603.18845.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...samplers.core import Array

# A shape has two rows, in standard deviations of s: how far the knee lies on the loose side of the
# mean, and the power, which is the inverse of the width.
_FIRST_TRIALS = np.array([[1.0, 0.2], [1.0, -0.2]])
_LIMITS = np.array([2.0, 2.0])  # A knee beyond the draws, or a sharper one, would be a guess.
_LEAST_POWER = 0.01  # This is as good as straight.
_DIRECTIONS = np.array([[0.0, 1.0], [4.0, 0.0], [4.0, -1.0], [4.0, 1.0]])
_MOVES = (0.4, 0.2, 0.2, 0.1, 0.05, 0.025)
_WORTHWHILE = 0.99  # Unless a first trial lowers some product to this share, nothing is fitted.
_LARGEST_EXPONENT = 300.0


class Warp(NamedTuple):
    """With t = offset + scale * v, the coordinate v is near s where the draws are."""

    knee: Array
    width: Array
    offset: Any = 0.0
    scale: Any = 1.0

    def forward(self, v: Any) -> tuple[Any, Any]:
        """s, and log(ds/dv) for each entry. A tape can record it."""
        t = self.offset + self.scale * v
        power = np.logaddexp(0.0, t)
        exponent = np.log(power)
        stretch = t - power - exponent + np.log(self.width * self.scale)
        return self.knee + self.width * exponent, stretch

    def power(self, s: Array) -> Array:
        """Either side of the equation that defines t."""
        exponent = np.clip((s - self.knee) / self.width, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.asarray(np.exp(exponent))

    def inverse(self, s: Array) -> Array:
        """v for values of s along the last axis."""
        power = self.power(s)
        return np.asarray((power + np.log(-np.expm1(-power)) - self.offset) / self.scale)


def _variances(warp: Warp, draws: Array, slopes: Array) -> tuple[Array, Array]:
    """Those of t, and of the log-density's slope by t."""
    power = warp.power(draws)
    rise = -np.expm1(-power)  # The power's slope by t.
    by_t = (slopes * warp.width - 1) * rise / power + 1 - rise
    return np.var(power + np.log(rise), axis=0), by_t.var(axis=0)


def fitted_warp(draws: Array, slopes: Array) -> Warp | None:
    """From rows of s and of the log-density's gradient. It is None if no entry gains from one."""
    mean = draws.mean(axis=0)
    spread = draws.std(axis=0)
    straight = spread**2 * slopes.var(axis=0)
    if not np.all(straight > 0):
        return None
    shape = np.zeros((2, len(mean)))
    least = straight.copy()

    def warp_of(shape: Array) -> Warp:
        power = np.copysign(np.maximum(np.abs(shape[1]), _LEAST_POWER), shape[1])
        return Warp(mean - np.sign(power) * shape[0] * spread, spread / power)

    def keep_if_better(trial: Array) -> None:
        trial = np.clip(trial, -_LIMITS[:, None], _LIMITS[:, None])
        product = np.multiply(*_variances(warp_of(trial), draws, slopes))
        np.copyto(shape, trial, where=product < least)
        np.fmin(least, product, out=least)

    for trial in _FIRST_TRIALS:
        keep_if_better(trial[:, None])
    if not np.any(least < _WORTHWHILE * straight):
        return None
    for move in _MOVES:
        for direction in _DIRECTIONS:
            keep_if_better(shape + move * direction[:, None])
            keep_if_better(shape - move * direction[:, None])
    warp = warp_of(shape)
    of_t, of_slope = _variances(warp, draws, slopes)
    scale = np.sign(warp.width) * (of_t / of_slope * slopes.var(axis=0) / spread**2) ** 0.25
    return warp._replace(offset=warp.inverse(draws).mean(axis=0) - scale * mean, scale=scale)
