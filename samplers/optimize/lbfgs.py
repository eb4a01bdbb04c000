"""Limited-memory BFGS, for a density with a gradient and many unknowns.

The last few steps s and changes of gradient y stand for the inverse Hessian, which the two-loop
recursion applies in time proportional to the unknowns. SciPy's version gives up where a trial point
has zero density, which is an everyday event here.

References
----------
Liu and Nocedal (1989), Mathematical Programming 45, 503.
"""

import collections
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..core import Array

_MEMORY = 20
_SUFFICIENT = 1e-4  # The share of its promised gain that a step must make (Armijo's condition).
_MOST_CUTS = 40
_GROWTH = 4.0  # A step is at most this many times the longest so far, which keeps it from far out.
_PATIENCE = 5  # Steps that together must gain the tolerance.


class Pair(NamedTuple):
    """A step, the change in the cost's gradient over it, and their product."""

    step: Array
    change: Array
    bend: float


class Climb(NamedTuple):
    """Where a climb ended, and whether it had stopped gaining."""

    point: Array
    logp: float
    converged: bool


def lbfgs(
    evaluate: Callable[[Array], tuple[float, Array]], point: Array, tolerance: float, steps: int
) -> Climb:
    """Climb in coordinates where the posterior's widths are roughly 1.

    `evaluate` gives the log-density and its gradient.
    """
    logp, gradient = evaluate(point)
    pairs: collections.deque[Pair] = collections.deque(maxlen=_MEMORY)
    heights = collections.deque([-math.inf, logp], maxlen=_PATIENCE + 1)
    reach = 1.0
    for _ in range(steps):
        step = inverse_hessian_times(gradient, pairs)
        promise = gradient @ step
        if not (math.isfinite(logp) and 0 < promise < math.inf):
            return Climb(point, logp, True)
        if logp - heights[0] < tolerance and promise < tolerance:
            return Climb(point, logp, True)
        step *= min(1.0, reach / np.linalg.norm(step))
        for _ in range(_MOST_CUTS):
            reached, slope = evaluate(point + step)
            promise = gradient @ step
            if reached >= logp + _SUFFICIENT * promise and np.isfinite(slope).all():
                break
            # To the top of the parabola that has this slope and passes through the trial.
            shorter = promise / (2 * (promise + logp - reached))
            step *= min(shorter, 0.5) if shorter > 0.1 else 0.1
        else:
            return Climb(point, logp, True)
        change = gradient - slope
        if (bend := step @ change) > 0:
            pairs.append(Pair(step, change, bend))
        else:
            pairs.clear()
        reach = max(reach, _GROWTH * float(np.linalg.norm(step)))
        point = point + step
        logp = reached
        gradient = slope
        heights.append(logp)
    return Climb(point, logp, False)


def inverse_hessian_times(
    vector: Array, pairs: collections.deque[Pair], diagonal: Array | float = 1.0
) -> Array:
    """The two-loop recursion. `diagonal` is a first guess of the inverse, up to a factor."""
    result = vector.copy()
    weights = []
    for step, change, bend in reversed(pairs):
        weights.append(step @ result / bend)
        result = blas.daxpy(change, result, a=-weights[-1])
    result *= diagonal
    if pairs:
        _, change, bend = pairs[-1]
        result *= bend / (change * diagonal @ change)
    for (step, change, bend), weight in zip(pairs, reversed(weights)):
        result = blas.daxpy(step, result, a=weight - change @ result / bend)
    return result
