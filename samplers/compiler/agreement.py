"""Gauges of how far a compiled form's result is from the original's.

A gauge takes the two results, and returns their difference as a multiple of what is allowed. It is
infinite, and never NaN, if one form rejects a point and the other does not.
"""

import math
from collections.abc import Callable

import numpy as np

from ..core import Array

Gauge = Callable[[Array, Array], float]

# A change of this much in the log-likelihood changes the posterior density by 1%, which is below
# the Monte Carlo error of a default run.
LOG_LIKELIHOOD_TOLERANCE = 0.01
# A log-density below this is as good as zero, and whether it overflows is a matter of rounding.
IMPOSSIBLE = -1e200
_SUM_ROUNDING = 1000 * np.finfo(float).eps  # What reordering a sum of a million terms can change.
_SLOPE_TOLERANCE = 1e-6  # Differences, which would serve in a Jacobian's place, do no better.
_CANCELLED = 1e-12  # An entry that is so much smaller than its column may be all rounding.


def log_densities(fast: Array, slow: Array) -> float:
    """For a function that returns a log-density."""
    first, second = float(fast), float(slow)
    possible = [IMPOSSIBLE < value < math.inf for value in (first, second)]
    if not all(possible):
        return math.inf if any(possible) else 0.0
    return abs(first - second) / (LOG_LIKELIHOOD_TOLERANCE + _SUM_ROUNDING * abs(second))


def within(fast: Array, slow: Array, allowed: Array) -> float:
    """For entries that are each allowed their own difference. Both may fail in the same entries."""
    finite = np.isfinite(slow)
    if np.any(finite != np.isfinite(fast)):
        return math.inf
    unequal = finite & (fast != slow)
    gaps = np.abs(fast - slow) / allowed
    return float(np.max(np.where(np.isnan(gaps), np.inf, gaps), where=unequal, initial=0.0))


def derivatives(fast: Array, slow: Array) -> float:
    """For a Jacobian. It has no offset, so each entry is measured against itself."""
    sizes = np.abs(np.atleast_1d(slow))
    columns = np.max(sizes, axis=0, where=np.isfinite(sizes), initial=0.0)
    return within(fast, slow, _SLOPE_TOLERANCE * np.abs(slow) + _CANCELLED * columns)
