"""Minus the log-density of an image, with each kink and wall replaced by a smooth envelope.

A term f(K u) that is not smooth becomes its Moreau envelope, shifted by a multiplier y:

    min over d of f(d) + rho |K u + y - d|^2 / 2.

The best d has a formula. Setting y to K u + y - d, again and again, moves the minimum of the smooth
function onto that of the true one, for any stiffness rho. This is the method of multipliers.

References
----------
Rockafellar (1976), Mathematics of Operations Research 1, 97.
Li, Yin, Jiang and Zhang (2013), Computational Optimization and Applications 56, 507.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ...declaration.base import Values
from ...likelihoods.robust import LaplaceFamily, StudentFamily
from ...samplers.core import Array
from .model import ImageModel
from .precision import Diagonals, information_at, waves_suit
from .sensing import Sensing

_KINK_STIFFNESS = 2.0  # At first a kink is rounded over about half the prior's scale.
_COUNT_STIFFNESS = 4.0  # Times a count's information. More would make the wall hard to follow.


class Term(ABC):
    """A sum over the entries of a vector."""

    @abstractmethod
    def __call__(self, argument: Array) -> tuple[float, Array]:
        """Its value and its slope. The argument may be overwritten."""


class _Squares(Term):
    def __init__(self, weights: Array, target: Array | float = 0.0) -> None:
        self._weights = weights
        self._target = target

    def __call__(self, argument: Array) -> tuple[float, Array]:
        argument -= self._target
        slope = self._weights * argument
        return float(slope @ argument) / 2, slope


class _HeavyTails(Term):
    def __init__(self, weights: Array, df: float) -> None:
        self._factor = weights**2 / df
        self._power = df + 1

    def __call__(self, argument: Array) -> tuple[float, Array]:
        squares = self._factor * argument**2
        slope = self._power * self._factor * argument / (1 + squares)
        return self._power / 2 * float(np.log1p(squares).sum()), slope


class Envelope(Term):
    """`nearest` is the d of the last call."""

    def __init__(self, stiffness: Array | float) -> None:
        self.stiffness = stiffness
        self.nearest = np.zeros(0)
        self._multiplier: Array | float = 0.0
        self._beyond = np.zeros(0)

    @abstractmethod
    def _proximal(self, target: Array) -> tuple[Array, float]:
        """The d that minimises f(d) + rho |d - target|^2 / 2, and f there."""

    def __call__(self, argument: Array) -> tuple[float, Array]:
        argument += self._multiplier
        self.nearest, cost = self._proximal(argument)
        argument -= self.nearest
        self._beyond = argument
        slope = self.stiffness * argument
        return cost + float(slope @ argument) / 2, slope

    def update(self, growth: float) -> None:
        """Take the multiplier from the last call, and multiply the stiffness."""
        self.stiffness = growth * self.stiffness
        self._multiplier = self._beyond / growth


class _Kinks(Envelope):
    def __init__(self, weights: Array) -> None:
        super().__init__(_KINK_STIFFNESS * weights**2)
        self._weights = weights

    def _proximal(self, target: Array) -> tuple[Array, float]:
        reach = self._weights / self.stiffness
        nearest = np.clip(target, -reach, reach)
        np.subtract(target, nearest, out=nearest)
        costs = np.abs(nearest)
        costs *= self._weights
        return nearest, float(costs.sum())


class _Walls(Envelope):
    def __init__(self, lower: Array, upper: Array, stiffness: float) -> None:
        super().__init__(stiffness)
        self._lower = lower
        self._upper = upper

    def _proximal(self, target: Array) -> tuple[Array, float]:
        return np.clip(target, self._lower, self._upper), 0.0


class _Counts(Envelope):
    """The deviance, whose wall at a rate of zero is what needs the envelope."""

    def __init__(self, sensing: Sensing) -> None:
        super().__init__(_COUNT_STIFFNESS / np.maximum(sensing.data, 1.0))
        self._counts = sensing.data
        self._present = sensing.weights > 0

    def _proximal(self, target: Array) -> tuple[Array, float]:
        half = (target - 1 / self.stiffness) / 2
        product = self._counts / self.stiffness
        larger = np.abs(half) + np.sqrt(half**2 + product)
        rate = np.where(half < 0, product / larger, larger)  # Both forms are free of cancellation.
        cost = special.kl_div(self._counts, rate).sum(where=self._present)
        return np.where(self._present, rate, target), float(cost)

    def update(self, growth: float) -> None:
        super().update(1.0)


class Lagrangian:
    """A function of the image's `deviation`, for fixed scales and multipliers.

    Attributes
    ----------
    kinks, walls
        The envelopes of the prior's kinks and of its bounds, if it has any.
    basis
        That of the prior, if the Hessian is nearer to diagonal in it than in the pixels.
    """

    def __init__(self, model: ImageModel, image: Array, scales: Values) -> None:
        self._model = model
        self._data: list[Term] = [
            _Counts(one) if one.counts else _Squares(one.information(one.data, scales), one.data)
            for one in model.sensings
        ]
        penalty = model.penalty
        weights = penalty.inverse_scale(scales)
        self._curvature = weights**2
        self._prior: Term = _Squares(self._curvature)
        self.kinks: Envelope | None = None
        if penalty.family is LaplaceFamily:
            self._prior = self.kinks = _Kinks(weights)
        elif penalty.family is StudentFamily:
            self._prior = _HeavyTails(weights, penalty.df)
        self._diagonals = Diagonals(
            model, information_at(model, image, scales), model.stretch(image)
        )
        self.walls: Envelope | None = None
        if model.prior.bounded and not model.prior.on_logarithm:
            typical = float(np.median(self._both_diagonals()[0]))
            lower, upper = (end - penalty.mean for end in model.bounds)
            self.walls = _Walls(lower, upper, typical)
        self.basis = self._diagonals.basis if waves_suit(*self._both_diagonals()) else None

    def _both_diagonals(self) -> tuple[Array, Array]:
        rows = self.kinks.stiffness if self.kinks else self._curvature
        # A wall holds only the pixels that touch it, and the worst error is least with a half.
        return self._diagonals.with_prior(rows, self.walls.stiffness / 2 if self.walls else 0.0)

    @property
    def diagonal(self) -> Array:
        """Roughly that of the Hessian, in the `basis`."""
        return self._both_diagonals()[self.basis is not None]

    def __call__(self, deviation: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        model = self._model
        image = model.image(deviation)
        total = 0.0
        gradient = np.zeros(image.size)
        for one, term in zip(model.sensings, self._data):
            cost, slope = term(one.product.apply(image) + one.offset)
            total += cost
            gradient += one.product.adjoint(slope)
        gradient *= model.stretch(image)
        if model.per_unit_image:
            total += float(deviation.sum())
            gradient += 1
        cost, slope = self._prior(model.penalty.rows(deviation.copy()))
        total += cost
        gradient += model.penalty.adjoint(slope)
        if self.walls:
            cost, slope = self.walls(deviation.copy())
            total += cost
            gradient += slope
        return total, gradient

    def update(self, growth: float) -> None:
        """Move every multiplier, from the last call."""
        for term in (*self._data, self._prior, self.walls):
            if isinstance(term, Envelope):
                term.update(growth)
