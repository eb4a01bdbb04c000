"""From numbers s without bounds to an unknown's entries x, one by one. A tape can record it."""

import copy
from typing import Any, Self

import numpy as np
from scipy import special

from ...model import kernel
from ...priors.base import Prior
from ...samplers.core import Array
from .warp import Warp

_NEAREST = 1e-12  # A start on a bound is moved this share of the range inside it.


class Link:
    """Each entry's transform is the one that the model's tables give it, with one exception.

    For a field with a bound on one side, a logarithm would bend every correlation between its
    entries. So x = bound + t log(1 + exp(s / t)), which is straight beyond a `softness` t.
    """

    def __init__(self, prior: Prior, kinds: Array, softness: float | None = None) -> None:
        self._lower = prior.lower.ravel()
        self._upper = prior.upper.ravel()
        self._softness = softness
        self._warp: Warp | None = None
        self._groups = [(int(kind), np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
        self._order = np.argsort(np.concatenate([entries for _, entries in self._groups]))

    def warped(self, warp: Warp | None) -> Self:
        """A copy that first puts s through this warp, in place of any other."""
        link = copy.copy(self)
        link._warp = warp
        return link

    def forward(self, s: Any) -> tuple[Any, Any]:
        """x, and log |dx/ds| for each entry."""
        if self._warp is None:
            return self._bounded(s)
        s, bends = self._warp.forward(s)
        x, stretches = self._bounded(s)
        return x, bends + stretches

    def _bounded(self, s: Any) -> tuple[Any, Any]:
        if len(self._groups) == 1:
            return self._forward(self._groups[0][0], slice(None), s)
        parts = [self._forward(kind, entries, s[entries]) for kind, entries in self._groups]
        x, stretches = (np.concatenate(both)[self._order] for both in zip(*parts))
        return x, stretches

    def _forward(self, kind: int, entries: Array | slice, s: Any) -> tuple[Any, Any]:
        lower = self._lower[entries]
        upper = self._upper[entries]
        if kind == kernel.AFFINE:
            return s, np.zeros(len(lower))
        if kind == kernel.EXPONENTIAL:
            return np.exp(s), s
        if kind in (kernel.ABOVE, kernel.BELOW):
            inward = s if kind == kernel.ABOVE else -s
            gap, stretch = np.exp(inward), inward
            if self._softness is not None:
                softplus = np.logaddexp(0.0, inward / self._softness)
                gap, stretch = self._softness * softplus, inward / self._softness - softplus
            return (lower + gap if kind == kernel.ABOVE else upper - gap), stretch
        if kind == kernel.LOG_INTERVAL:
            lower, upper = np.log(lower), np.log(upper)
        # Measuring from the nearer bound keeps full precision beside each.
        below = (upper - lower) * special.expit(s)
        share_above = special.expit(-s)
        x = np.where(s > 0, upper - (upper - lower) * share_above, lower + below)
        stretch = np.log(below * share_above)
        return (np.exp(x), stretch + x) if kind == kernel.LOG_INTERVAL else (x, stretch)

    def inverse(self, x: Array) -> Array:
        """s for values of x along the last axis."""
        s = np.array(x, float)
        for kind, entries in self._groups:
            s[..., entries] = self._inverse(kind, entries, s[..., entries])
        return s if self._warp is None else self._warp.inverse(s)

    def _inverse(self, kind: int, entries: Array, x: Array) -> Array:
        lower = self._lower[entries]
        upper = self._upper[entries]
        tiny = np.finfo(float).tiny
        if kind == kernel.AFFINE:
            return x
        if kind in (kernel.INTERVAL, kernel.LOG_INTERVAL):
            if kind == kernel.LOG_INTERVAL:
                x, lower, upper = np.log(x), np.log(lower), np.log(upper)
            share = np.clip((x - lower) / (upper - lower), _NEAREST, 1 - _NEAREST)
            return np.asarray(special.logit(share))
        gap = np.maximum(upper - x if kind == kernel.BELOW else x - lower, tiny)
        inward = np.log(gap)
        if self._softness is not None and kind != kernel.EXPONENTIAL:
            inward = gap + self._softness * np.log(-np.expm1(-gap / self._softness))
        return np.asarray(-inward if kind == kernel.BELOW else inward)
