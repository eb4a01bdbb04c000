"""A posterior that is a Gaussian, exactly or by Laplace's approximation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..algebra.conditioning import Gaussian
from ..samplers.arrays import Array
from ..wiring import Wiring
from .formula import FormulaPosterior
from .posterior import Mode


class GaussianPosterior(FormulaPosterior):
    """Answers from the formula. Draws are independent, and are made when first asked for."""

    def __init__(
        self, wiring: Wiring, law: Gaussian, draws: int, rng: np.random.Generator, **details: Any
    ) -> None:
        details.setdefault("modes", [Mode(wiring.unknowns.split(law.mean), 1.0)])
        self._law = law
        super().__init__(wiring, draws, law.draw_effort, rng, **details)

    def _fresh(self, rng: np.random.Generator, count: int) -> Array:
        law, (lower, upper) = self._law, map(self._wiring.flat, ("lower", "upper"))
        draws = law.deviations(rng, count)
        draws += law.mean
        # An approximation may spill over the prior's bounds, where the model must never be run.
        for _ in range(50):
            outside = np.any((draws <= lower) | (draws >= upper), axis=1)
            if not outside.any():
                return draws
            draws[outside] = law.mean + law.deviations(rng, int(outside.sum()))
        return np.where((draws > lower) & (draws < upper), draws, law.mean)

    def _moments(self, span: slice) -> tuple[Array, Array]:
        return self._law.mean[span].copy(), np.sqrt(self._law.variances[span])

    def _quantiles(self, span: slice, q: Array) -> Array:
        mean, std = self._moments(span)
        return np.asarray(mean + std * special.ndtri(q)[..., None])

    def _std_errors(self) -> Array | None:
        return self._law.std_errors

    def covariance(self) -> Array:
        return self._law.covariance()
