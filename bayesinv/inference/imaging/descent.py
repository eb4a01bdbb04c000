"""Descending an image's Lagrangian by limited-memory BFGS, while its multipliers move.

The steps are taken in the basis where the Hessian is nearly diagonal, and that diagonal starts each
estimate of the inverse Hessian. The remembered steps outlive a change of the multipliers, which
moves the minimum but hardly changes the curvature.

References
----------
Liu and Nocedal (1989), Mathematical Programming 45, 503.
"""

from __future__ import annotations

import dataclasses
from collections import deque
from typing import NamedTuple

import numpy as np

from ...declaration.base import Values
from ...samplers.core import Array
from ...samplers.optimize.lbfgs import Pair, inverse_hessian_times
from ...samplers.runtime.budget import Budget
from .lagrangian import Lagrangian
from .model import ImageModel

# A descent ends once the later half of it has gained less than this in log-density. What is left
# to gain is smaller still, and is that of an error of a hundredth of each pixel's deviation.
GAIN_PER_PIXEL = 1e-4
_MEMORY = 5
_STEPS_PER_ROUND = 20
_FEWEST_ROUNDS = 4
_MOST_ROUNDS = 1000
_GROWTH = 1.1  # Of the stiffness, in each round. A soft start is quick, and a stiff end precise.
_GROWING_ROUNDS = 60
_SUFFICIENT = 1e-4  # Armijo's share of the promised fall that a step must achieve.
_MOST_HALVINGS = 30
_OVERSHOOT = 1e-3  # Counts. A rate may be left this far below zero, which it nears from below.
_COLLAPSED = 1e-12  # Of the faintest at the start. A pixel that fades so far is on its way to 0.


class Peak(NamedTuple):
    """A flat image, and its `cost`: minus the log-density, without the constant.

    Attributes
    ----------
    collapsed
        The density rose without end as the image faded, so this is the peak of its logarithm's.
    kinks, walls
        Which rows of the penalty are on their kink, and which pixels are on a bound.
    """

    image: Array
    cost: float
    converged: bool
    collapsed: bool
    kinks: Array
    walls: Array


class _Descent:
    """The present point, with its value and gradient in the Lagrangian's basis."""

    def __init__(self, lagrangian: Lagrangian, deviation: Array, budget: Budget) -> None:
        self._lagrangian = lagrangian
        self._basis = lagrangian.basis
        self._budget = budget
        self._steps: deque[Pair] = deque(maxlen=_MEMORY)
        self.deviation = deviation

    def _at(self, deviation: Array) -> tuple[float, Array]:
        self._budget.reserve(1)
        value, gradient = self._lagrangian(deviation)
        self._budget.spend(1)
        return value, gradient if self._basis is None else self._basis.analyse(gradient)

    def round(self) -> None:
        """Some steps for the present multipliers. The Lagrangian is left at the last point."""
        self._inverse = 1 / self._lagrangian.diagonal
        self._value, self._gradient = self._at(self.deviation)
        for _ in range(_STEPS_PER_ROUND):
            if not self._step():
                self._steps.clear()
                self._at(self.deviation)
                return

    def _step(self) -> bool:
        """False if no step downhill was found."""
        move = inverse_hessian_times(-self._gradient, self._steps, self._inverse)
        promised = float(move @ self._gradient)
        shift = move if self._basis is None else self._basis.synthesise(move)
        for halvings in range(_MOST_HALVINGS if promised < 0 else 0):
            length = 0.5**halvings
            trial = self.deviation + length * shift
            value, gradient = self._at(trial)
            if value <= self._value + _SUFFICIENT * length * promised:
                change = gradient - self._gradient
                if (product := length * float(move @ change)) > 0:
                    self._steps.append(Pair(length * move, change, product))
                self.deviation = trial
                self._value = value
                self._gradient = gradient
                return True
        return False


def descend(model: ImageModel, image: Array, scales: Values, budget: Budget) -> Peak:
    """The maximum near an image, for these scales, or as near to it as the budget reaches."""
    peak = _descend(model, image, scales, budget)
    if peak.collapsed:
        of_logarithm = dataclasses.replace(model, per_unit_image=False)
        peak = _descend(of_logarithm, image, scales, budget)
        return peak._replace(cost=model.cost(peak.image, scales), collapsed=True)
    return peak


def fading(model: ImageModel) -> str:
    """What to say of a peak that is `collapsed`."""
    return (
        f"The density of {model.name!r} keeps rising as its faint parts fade to zero, so the MAP "
        "is taken where the density of its logarithm peaks."
    )


def _descend(model: ImageModel, image: Array, scales: Values, budget: Budget) -> Peak:
    lagrangian = Lagrangian(model, image, scales)
    descent = _Descent(lagrangian, model.deviation(image), budget)
    faintest = _COLLAPSED * image.min()
    rows = model.penalty.rows(descent.deviation)
    unheld = np.zeros(rows.size, bool), np.zeros(image.size, bool)
    peak = Peak(image, model.cost(image, scales), False, False, *unheld)
    costs = []
    with budget.allowance(1.0):
        for number in range(_MOST_ROUNDS):
            descent.round()
            found = _read(peak, model, lagrangian, descent.deviation, scales)
            if model.per_unit_image and not found.image.min() > faintest:
                return peak._replace(collapsed=True)
            peak = found
            costs.append(peak.cost)
            later = costs[number // 2 :]
            level = len(costs) >= _FEWEST_ROUNDS and np.ptp(later) < GAIN_PER_PIXEL * model.size
            if level and _least_rate(model, peak.image) > -_OVERSHOOT:
                return peak._replace(converged=True)
            lagrangian.update(_GROWTH if number < _GROWING_ROUNDS else 1.0)
    return peak


def _least_rate(model: ImageModel, image: Array) -> float:
    counted = (one for one in model.sensings if one.counts)
    rates = ((one.product.apply(image) + one.offset)[one.weights > 0] for one in counted)
    return float(min(map(np.min, rates), default=0.0))


def _read(
    before: Peak, model: ImageModel, lagrangian: Lagrangian, deviation: Array, scales: Values
) -> Peak:
    """The image exactly on the bounds, and on the kinks of single pixels, that it has reached."""
    kinks = before.kinks
    walls = before.walls
    if lagrangian.kinks:
        kinks = lagrangian.kinks.nearest == 0
        if model.penalty.differences is None:
            deviation = np.where(kinks, 0.0, deviation)
    image = model.image(deviation)
    if lagrangian.walls:
        lower, upper = model.bounds
        nearest = lagrangian.walls.nearest
        image = np.where(nearest == lower - model.penalty.mean, lower, np.maximum(image, lower))
        image = np.where(nearest == upper - model.penalty.mean, upper, np.minimum(image, upper))
        walls = (image == lower) | (image == upper)
    return Peak(image, model.cost(image, scales), False, False, kinks, walls)
