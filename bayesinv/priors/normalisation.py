"""Whether a distribution's density integrates to one over the support that it states."""

import itertools
from typing import Any

import numpy as np

from ..samplers.core import Array, InputError

_DRAWS = 16  # They divide the support into panels, wherever and however wide the mass is.
_DECADES = 6  # Beyond the draws, panels grow tenfold this many times.
_TOLERANCE = 0.02  # A smaller error in the total is lost in that of a log evidence.
_NEGLIGIBLE = 1e-4  # If the outermost panels hold less, nothing lies beyond them.
_BETWEEN_DRAWS = 0.1  # Less mass lies between the draws for one true sample in 10^13.

RANGE_REMEDY = (
    "If it repeats, state one turn with a= and b= when you create the distribution. If not, "
    "correct its range, or divide the density by its integral."
)

# The tanh-sinh rule on (0, 1). Its nodes crowd at the ends, where a density may be infinite.
_STEPS = np.linspace(-3, 3, 37)
_NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_STEPS))) / 2
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)


def require_normalised(name: str, distribution: Any, shape: tuple[int, ...]) -> None:
    """Refuse a density that repeats for ever, or whose integral is not one for another reason.

    The integral is taken in panels, by the rule x = tanh(pi sinh(t) / 2) at even steps in t. Its
    error is judged by leaving out every other node, and only a clear failure is refused.

    References
    ----------
    Takahasi and Mori (1974), Publ. Research Institute for Mathematical Sciences 9, 721.
    """
    lower, upper = (np.broadcast_to(end, shape) for end in distribution.support())
    with np.errstate(all="ignore"):
        draws = np.sort(distribution.rvs(size=(_DRAWS, *shape), random_state=0), axis=0)
        reach = np.multiply.outer(10.0 ** np.arange(_DECADES + 1), np.ptp(draws, axis=0))
        edges = np.concatenate([draws[0] - reach[::-1], draws, draws[-1] + reach])
        edges = np.clip(edges, lower, upper)
        panels = np.array([_panel(distribution, *ends) for ends in itertools.pairwise(edges)])
        singular = np.isinf(distribution.logpdf(np.array([lower, upper])).clip(0)).any(axis=0)
    masses = panels[:, 0]
    total, error = panels.sum(axis=0)
    # Far panels hold many turns of a repeating density, so their errors are as large as they are.
    endless = np.isinf(upper - lower) & (np.sum(masses > 1 + _TOLERANCE, axis=0) > 1)
    if np.any(endless):
        raise InputError(
            f"The prior of {name!r} has a density that does not die away, as when it repeats, so "
            "it has no integral over the range that it states. State the range that is meant, "
            "such as one turn, with a= and b= when you create the distribution."
        )
    complete = (masses[0] + masses[-1] < _NEGLIGIBLE) & ~singular
    wrong = (np.abs(total - 1) > _TOLERANCE + 3 * error) & ((total > 1) | complete)
    # SciPy draws by inverting the integral, so without one the draws may lie anywhere.
    wrong |= (masses[_DECADES + 1 : -_DECADES - 1].sum(axis=0) < _BETWEEN_DRAWS) & ~singular
    if np.any(wrong):
        raise InputError(
            f"The prior of {name!r} has a density that does not integrate to 1 over its range "
            f"({lower[wrong][0]:g}, {upper[wrong][0]:g}): about its draws it integrates to "
            f"{total[wrong][0]:.3g}. {RANGE_REMEDY}"
        )


def _panel(distribution: Any, start: Array, end: Array) -> tuple[Array, Array]:
    """The mass between two points, and its error."""
    if np.all(start == end):
        return np.zeros(start.shape), np.zeros(start.shape)
    density = np.exp(distribution.logpdf(start + np.multiply.outer(_NODES, end - start)))
    density = np.moveaxis(np.nan_to_num(density, posinf=0), 0, -1)
    fine, coarse = (
        (end - start) * np.average(density[..., ::every], -1, _WEIGHTS[::every]) for every in (1, 2)
    )
    return fine, np.abs(fine - coarse)
