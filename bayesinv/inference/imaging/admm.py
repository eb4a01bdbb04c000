"""The MAP of an image whose problem is convex, by the alternating direction method of multipliers.

Each term f(K u) that is not a sum of squares gets a copy d of its argument: the kinks of the prior,
the bounds, and the rates of any counts. With a scaled multiplier y for each, one iteration is

    u = argmin of the squares + sum of rho |K u - d + y|^2 / 2
    d = argmin of f(d) + rho |K u - d + y|^2 / 2, which has a formula
    y = y + K u - d.

The first is a linear system, of which a few steps of conjugate gradients from the last u are enough.
The iteration ends when the gap between the cost and its dual bound is small.

References
----------
Boyd, Parikh, Chu, Peleato and Eckstein (2011), Foundations and Trends in Machine Learning 3, 1.
Figueiredo and Bioucas-Dias (2010), IEEE Transactions on Image Processing 19, 3133.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from ...declaration.base import Values
from ...likelihoods.robust import LaplaceFamily
from ...samplers.core import Array
from ...samplers.runtime.budget import Budget
from .model import ImageModel
from .penalty import Penalty
from .precision import Precision
from .sensing import Sensing

GAP_PER_PIXEL = float(os.environ.get("GAP",1e-5))  # In log-density. The image is then right to a few thousandths of its sd.
_RELAXATION = 1.8  # Going this far past each new u nearly halves the iterations.
_KINK_STIFFNESS = float(os.environ.get("KS",1))
_BOUND_STIFFNESS = float(os.environ.get("BS",1))
_CHECK_EVERY = 10
_MOST_ITERATIONS = 20_000
_MOST_INNER_STEPS = 20
_INNER_FALL = float(os.environ.get("IF",0.3))  # Of the linear system's residual, in one iteration.
_IMBALANCE = float(os.environ.get("IM",10))


class Peak(NamedTuple):
    """A flat image, and whether it is a maximum to within the tolerance. `kinks` marks rows of L."""

    image: Array
    converged: bool
    kinks: Array | None = None


class _Split(ABC):
    """A term f(K u), with its copy of K u and its scaled multiplier."""

    def __init__(self, deviation: Array, stiffness: Array | float) -> None:
        self.stiffness = stiffness
        self.copy = self.nearest(self.argument(deviation))
        self.multiplier = np.zeros(self.copy.size)

    @abstractmethod
    def argument(self, deviation: Array) -> Array:
        """K u."""

    @abstractmethod
    def pull_back(self, values: Array) -> Array:
        """K' times a vector."""

    @abstractmethod
    def nearest(self, target: Array) -> Array:
        """The d that minimises f(d) + rho |d - target|^2 / 2."""

    @abstractmethod
    def cost(self, argument: Array) -> float:
        """f."""

    def pull(self) -> Array:
        """Its part of the linear system's right-hand side."""
        return self.pull_back(self.stiffness * (self.copy - self.multiplier))

    def update(self, deviation: Array) -> None:
        """The steps in d and in y."""
        target = self.argument(deviation) - self.copy
        target *= _RELAXATION
        target += self.copy
        target += self.multiplier
        self.copy = self.nearest(target)
        target -= self.copy
        self.multiplier = target

    def gap(self, deviation: Array) -> float:
        """How far f lies above its tangent at the copy, whose slope is rho y."""
        argument = self.argument(deviation)
        tangent = self.cost(self.copy) + (self.stiffness * self.multiplier) @ (argument - self.copy)
        return float(self.cost(argument) - tangent)

    def stiffen(self, factor: float) -> None:
        """Multiply rho, and keep the multiplier's meaning."""
        self.stiffness = self.stiffness * factor
        self.multiplier /= factor


class _Kinks(_Split):
    def __init__(self, penalty: Penalty, deviation: Array, scales: Values) -> None:
        self._penalty = penalty
        self._weights = penalty.inverse_scale(scales)
        super().__init__(deviation, _KINK_STIFFNESS * self._weights**2)

    def argument(self, deviation: Array) -> Array:
        return self._penalty.rows(deviation)

    def pull_back(self, values: Array) -> Array:
        return self._penalty.adjoint(values)

    def nearest(self, target: Array) -> Array:
        reach = self._weights / self.stiffness
        return np.asarray(target - np.clip(target, -reach, reach))

    def cost(self, argument: Array) -> float:
        return float(np.sum(self._weights * np.abs(argument)))


class _Bounds(_Split):
    def __init__(self, model: ImageModel, deviation: Array, stiffness: float) -> None:
        self._lower = model.prior.lower.ravel() - model.penalty.mean
        self._upper = model.prior.upper.ravel() - model.penalty.mean
        super().__init__(deviation, _BOUND_STIFFNESS*stiffness)

    def argument(self, deviation: Array) -> Array:
        return deviation

    def pull_back(self, values: Array) -> Array:
        return values

    def nearest(self, target: Array) -> Array:
        return np.asarray(np.clip(target, self._lower, self._upper))

    def cost(self, argument: Array) -> float:
        return 0.0


class _Counts(_Split):
    def __init__(self, sensing: Sensing, mean: Array, deviation: Array) -> None:
        self._sensing = sensing
        self._offset = sensing.product.apply(mean) + sensing.offset
        super().__init__(deviation, sensing.information(self.argument(deviation) + self._offset, {}))

    def argument(self, deviation: Array) -> Array:
        return self._sensing.product.apply(deviation)

    def pull_back(self, values: Array) -> Array:
        return self._sensing.product.adjoint(values)

    def nearest(self, target: Array) -> Array:
        present = self._sensing.weights > 0
        give = 1 / np.where(present, self.stiffness, 1.0)
        half = (target + self._offset - give) / 2
        rate = half + np.sqrt(half**2 + give * self._sensing.data)
        return np.where(present, rate - self._offset, target)

    def cost(self, argument: Array) -> float:
        rates = np.abs(argument + self._offset)  # Rounding may leave a rate of zero just below it.
        return float(special.kl_div(self._sensing.data, rates) @ self._sensing.weights)


class _Iteration:
    """The state of the method, in the image's deviation from the prior's mean."""

    def __init__(self, model: ImageModel, image: Array, scales: Values, budget: Budget) -> None:
        self._model = model
        self._budget = budget
        penalty = model.penalty
        self.deviation = image - penalty.mean
        self._splits: list[_Split] = []
        self._constant_pull = np.zeros(model.size)
        weights = []
        for one in model.sensings:
            if one.counts:
                self._splits.append(_Counts(one, penalty.mean, self.deviation))
                weights.append(np.asarray(self._splits[-1].stiffness))
            else:
                weights.append(one.information(one.data, scales))
                errors = one.data - one.offset - one.product.apply(penalty.mean)
                self._constant_pull += one.product.adjoint(weights[-1] * errors)
        self._squares = penalty.inverse_scale(scales) ** 2
        self._precision = Precision(model, weights, self._squares)
        self._measure = Precision(model, weights, self._squares)
        self.kinks = self.bounds = None
        if penalty.family is LaplaceFamily:
            self.kinks = _Kinks(penalty, self.deviation, scales)
            self._splits.append(self.kinks)
        if model.prior.bounded:
            self.bounds = _Bounds(model, self.deviation, self._precision.typical)
            self._splits.append(self.bounds)
        self._hold()

    def _hold(self) -> None:
        rows = self.kinks.stiffness if self.kinks else self._squares
        self._precision.hold(rows, self.bounds.stiffness if self.bounds else 0.0)
        self._product = self._precision(self.deviation)

    def _target(self) -> Array:
        return np.asarray(self._constant_pull + sum(split.pull() for split in self._splits))

    def step(self) -> None:
        """One iteration."""
        precision = self._precision
        residual = self._target() - self._product
        direction = precision.precondition(residual)
        size = first = float(residual @ direction)
        for _ in range(_MOST_INNER_STEPS if first > 0 else 0):
            self._budget.reserve(1)
            product = precision(direction)
            length = size / float(direction @ product)
            self.deviation += length * direction
            product *= length
            self._product += product
            residual -= product
            self._budget.spend(1)
            smoothed = precision.precondition(residual)
            before, size = size, float(residual @ smoothed)
            if size < _INNER_FALL**2 * first:
                break
            direction = smoothed + size / before * direction
        for split in self._splits:
            split.update(self.deviation)

    def answer(self) -> Array:
        """The deviation, exactly on its bounds, and exactly zero on a kink of one pixel."""
        deviation = self.deviation
        if self.kinks and self._model.penalty.differences is None:
            deviation = self.kinks.copy
        if self.bounds:
            pressed = self.bounds.multiplier != 0
            deviation = np.where(pressed, self.bounds.copy, self.bounds.nearest(deviation))
        return deviation

    def gap(self) -> float:
        """The copies' gaps, and the gain that the slope left over promises within the posterior."""
        answer = self.answer()
        gaps = [split.gap(answer) for split in self._splits]
        slope = self._product - self._target()
        for split in self._splits:
            slope += split.pull_back(split.stiffness * (split.copy - split.argument(self.deviation)))
        left = float(slope @ self._measure.precondition(slope)) / 2
        if os.environ.get("TALK"):
            self.n = getattr(self,"n",0)+10
            if self.n in (10,20,50,100,200,400,800,1600,3200): 
                p=self._model.parts(answer+self._model.penalty.mean)
                print(self.n,self._budget.spent,f"{sum(p.misfits)+self._model.penalty.cost(p.rows,{}):.4f}",np.round(gaps,4),round(left,5))
        return sum(gaps) + left


def minimise(model: ImageModel, image: Array, scales: Values, budget: Budget) -> Peak:
    """The maximum for these scales, or the best that the budget reaches."""
    iteration = _Iteration(model, image, scales, budget)
    converged = False
    with budget.allowance(1.0):
        for number in range(1, _MOST_ITERATIONS + 1):
            iteration.step()
            if number % _CHECK_EVERY == 0 and iteration.gap() < GAP_PER_PIXEL * model.size:
                converged = True
                break
    kinks = None if iteration.kinks is None else iteration.kinks.copy == 0
    found = np.clip(model.penalty.mean + iteration.answer(), model.prior.lower.ravel(), model.prior.upper.ravel())
    return Peak(found, converged, kinks)
