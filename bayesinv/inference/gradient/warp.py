"""A change of each entry's own scale, which straightens what a forward model bends.

A model is often nearer to linear in a conductivity than in its logarithm, where the prior is
Gaussian. The data then hold the logarithm tightly on one side and loosely on the other, and their
constraints on sums of entries are curved. So each entry s is measured as t, along a hyperbola:

    s = knee + width (t + skew (sqrt(1 + t^2) - 1)),    -1 < skew < 1.

The product of the variances of t and of the log-density's slope by t is at least 1, and is 1 only
for a Gaussian. Each entry's hyperbola is chosen to make that product small.

References
----------
Jones and Pewsey (2009), Biometrika 96, 761.
Seyboldt, Carlson and Carpenter (2026), arXiv:2603.18845.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...samplers.core import Array

# A shape has three rows: the knee's distance from the mean in standard deviations, the logarithm
# of the width in those units, and the inverse hyperbolic tangent of the skew.
_FIRST_TRIALS = ((0.0, 0.5, 0.5), (0.0, 0.5, -0.5))
_LIMITS = np.array([[2.0], [1.0], [2.0]])  # A knee beyond the draws, or a sharp one, is a guess.
_MOVES = (1.0, 0.5, 0.5, 0.25)
_WORTHWHILE = 0.99  # Unless a first trial lowers some product to this share, nothing is fitted.


class Warp(NamedTuple):
    """A hyperbola for each entry. With t = offset + scale * v, v is near s where the draws are."""

    knee: Array
    width: Array
    skew: Array
    offset: Any = 0.0
    scale: Any = 1.0

    def forward(self, v: Any) -> tuple[Any, Any]:
        """s, and log(ds/dv) for each entry. A tape can record it."""
        t = self.offset + self.scale * v
        root = np.sqrt(1 + t * t)
        s = self.knee + self.width * (t + self.skew * (root - 1))
        return s, np.log(self.width * self.scale * (1 + self.skew * t / root))

    def inverse(self, s: Array) -> Array:
        """v for values of s along the last axis."""
        height = (s - self.knee) / self.width + self.skew
        flatness = 1 - self.skew**2
        t = (height - self.skew * np.sqrt(height**2 + flatness)) / flatness
        return np.asarray((t - self.offset) / self.scale)


def _variances(warp: Warp, draws: Array, slopes: Array) -> tuple[Array, Array]:
    """Those of t, and of the log-density's slope by t."""
    t = warp.inverse(draws)
    squared = 1 + t * t
    root = np.sqrt(squared)
    stretch = 1 + warp.skew * t / root
    by_t = slopes * warp.width * stretch + warp.skew / (squared * root * stretch)
    return t.var(axis=0), by_t.var(axis=0)


def fitted_warp(draws: Array, slopes: Array) -> Warp | None:
    """From rows of s and of the log-density's gradient. It is None if no entry gains from one."""
    mean = draws.mean(axis=0)
    spread = draws.std(axis=0)
    straight = spread**2 * slopes.var(axis=0)
    if not np.all(straight > 0):
        return None
    shape = np.zeros((3, len(mean)))
    least = straight.copy()

    def warp_of(shape: Array) -> Warp:
        return Warp(mean + spread * shape[0], spread * np.exp(shape[1]), np.tanh(shape[2]))

    def keep_if_better(trial: Array) -> None:
        trial = np.clip(trial, -_LIMITS, _LIMITS)
        product = np.multiply(*_variances(warp_of(trial), draws, slopes))
        np.copyto(shape, trial, where=product < least)
        np.fmin(least, product, out=least)

    for trial in _FIRST_TRIALS:
        keep_if_better(np.array(trial)[:, None])
    if not np.any(least < _WORTHWHILE * straight):
        return None
    for move in _MOVES:
        for axis in np.eye(3)[::-1, :, None]:
            keep_if_better(shape + move * axis)
            keep_if_better(shape - move * axis)
    warp = warp_of(shape)
    of_t, of_slope = _variances(warp, draws, slopes)
    scale = (of_t / of_slope * slopes.var(axis=0) / spread**2) ** 0.25
    return warp._replace(offset=warp.inverse(draws).mean(axis=0) - scale * mean, scale=scale)
