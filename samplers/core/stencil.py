"""Finite-difference stencils for a function that takes many points at once, along the last axis.

All the points of a stencil go to the function in one call, which workers can then share.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Array


def magnitudes(values: Array) -> Array:
    """The sizes to which steps are made relative: the absolute values, with 1 in place of 0."""
    return np.where(values == 0, 1.0, np.abs(values))


def either_side(point: Array, offsets: Array) -> Array:
    """The central stencil: point + offsets and point - offsets, along a new first axis."""
    return np.asarray(point + np.array([offsets, -offsets]))


def bends_along(
    function: Callable[[Array], Array], point: Array, value: Array | float, offsets: Array
) -> Array:
    """2 f(x) - f(x + h) - f(x - h) for each row h of `offsets`, where `value` is f(x).

    This is h'Hh + O(h^4), where H is minus the Hessian.
    """
    return np.asarray(np.sum(value - function(either_side(point, offsets)), axis=0))


def forward_differences(
    function: Callable[[Array], Array], points: Array, moving: Array, steps: Array
) -> tuple[Array, Array]:
    """f(x), and f(x + h_j e_j) - f(x) for each of the k coordinates j in the mask `moving`.

    `points` has shape (p, d), and `steps` has (k,) or (p, k). If f gives n numbers, the results
    have shapes (p, n) and (p, k, n).
    """
    trials = np.repeat(points[:, None], steps.shape[-1] + 1, axis=1)
    trials[:, 1:] += steps[..., None] * np.eye(len(moving))[moving]
    values = function(trials)
    return values[:, 0], values[:, 1:] - values[:, :1]
