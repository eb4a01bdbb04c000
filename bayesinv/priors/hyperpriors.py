"""The prior of one positive number, evaluated on whole arrays without compiling anything."""

import math

import numpy as np

from ..samplers.core import Array
from .base import Prior
from .frozen import Frozen


def has_plain_density(prior: Prior) -> bool:
    """Whether `log_prior` can evaluate a prior."""
    return not prior.references and (isinstance(prior, Frozen) or not prior.terms("scale"))


def log_prior(prior: Prior, logs: Array) -> Array:
    """The normalised prior density of the logarithm of a scale."""
    logps = prior.scalar_log_density(np.exp(logs))
    return np.asarray(np.where(np.isnan(logps), -np.inf, logps) + logs + prior.log_constant())


def likeliest_level(prior: Prior, count: int, squares: float) -> tuple[float, float] | None:
    """The noise level of highest density given residuals, and its error; None if at a bound.

    It maximises log p(s) - count log(s) - squares / (2 s^2), on ever finer grids of log(s) about
    the maximum-likelihood level and then by one Newton step. The error is from that curvature.
    """
    plain = math.log(squares / count) / 2

    def logp(shifts: Array) -> Array:
        logs = plain + shifts
        inside = (prior.lower.item() < np.exp(logs)) & (np.exp(logs) < prior.upper.item())
        fit = -count * (shifts + np.exp(-2 * shifts) / 2)
        return np.where(inside, log_prior(prior, logs) - logs + fit, -np.inf)

    best = 0.0
    with np.errstate(all="ignore"):
        for reach in (20, 0.1, 1e-3):
            shifts = best + np.linspace(-reach, reach, 401)
            best = shifts[np.argmax(logp(shifts))]
        left, middle, right = logp(best + np.array([-1e-4, 0, 1e-4]))
        curvature, slope = (2 * middle - left - right) / 1e-8, (right - left) / 2e-4
    if not (0 < curvature < math.inf and abs(slope) < 1e-4 * curvature):
        return None
    level = math.exp(plain + best + slope / curvature)
    return level, level / math.sqrt(curvature)
