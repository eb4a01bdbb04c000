"""The compiled steps of the dynamics: the prior's force, the bounds, and leapfrog.

They work in the precision of their arrays. They only have to propose well, since every proposal is
judged by the exact density, so their exponential is rough and they round off the prior's kinks.
"""

from typing import Any, NamedTuple

import numpy as np

from ...samplers.compiler.native import helper, inlined, kernel, vectorised
from ...samplers.core import Array

SQUARE, ABSOLUTE, STUDENT = range(3)
UNBOUNDED, BELOW, BOTH = range(3)
_FARTHEST = 20  # Beyond so many widths from a bound, exp(-distance) is lost in rounding.
_SQUARINGS = 5


class Stencil(NamedTuple):
    """The penalty's rows, as a few taps along each axis of the flat image.

    Attributes
    ----------
    weights
        For each axis, the weight of the row that starts at each pixel. It is 0 if there is none.
    starts, columns, entries
        The rows that do not fit that pattern, such as those at the edges, in compressed form.
    """

    family: int
    taps: Array
    strides: Array
    weights: Array
    starts: Array
    columns: Array
    entries: Array


class Walls(NamedTuple):
    """Each pixel's bounds, and the width within which the coordinates bend away from them."""

    kind: int
    lower: Array
    upper: Array
    width: Array


class Particle(NamedTuple):
    """One chain's arrays.

    Attributes
    ----------
    values, jacobian, outwards
        The image at `position`, its derivative, and the derivative of the logarithm of that.
    slope
        The derivative of the penalty by the values.
    row_slopes
        Room for that by each row. It and `values` have a margin, so that no tap falls outside.
    """

    position: Array
    momentum: Array
    values: Array
    jacobian: Array
    outwards: Array
    slope: Array
    row_slopes: Array


@inlined
def _decay(distance: Any, real: Any) -> Any:
    """exp(-distance), by Taylor's series for a 32nd of it and then squaring."""
    t = min(distance, real(_FARTHEST)) * real(-(0.5**_SQUARINGS))
    result = real(1) + t * (real(1) + t * (real(1 / 2) + t * (real(1 / 6) + t * real(1 / 24))))
    for _ in range(_SQUARINGS):
        result *= result
    return result


@vectorised
def _place_above(particle: Particle, walls: Walls) -> None:
    position, _, values, jacobian, outwards, _, _ = particle
    _, lower, _, width = walls
    real = position.dtype.type
    for i in range(len(position)):
        inverse = real(1) / width[i]
        gap = position[i] - lower[i]
        half = real(0.5) * _decay(abs(gap) * inverse, real)
        values[i] = max(position[i], lower[i]) + width[i] * half
        slope = real(1) - half if gap > 0 else half
        jacobian[i] = slope
        outwards[i] = half * inverse / slope


@vectorised
def _place_between(particle: Particle, walls: Walls) -> None:
    position, _, values, jacobian, outwards, _, _ = particle
    _, lower, upper, width = walls
    real = position.dtype.type
    for i in range(len(position)):
        inverse = real(1) / width[i]
        inside = min(max(position[i], lower[i]), upper[i])
        outside = _decay(abs(position[i] - inside) * inverse, real)
        low = real(0.5) * _decay((inside - lower[i]) * inverse, real)
        high = real(0.5) * _decay((upper[i] - inside) * inverse, real)
        values[i] = inside + width[i] * (low - high) * outside
        slope = real(1) - low - high if position[i] == inside else abs(low - high)
        jacobian[i] = slope * outside
        outwards[i] = (low - high) * inverse / slope


@helper
def _place(particle: Particle, walls: Walls) -> None:
    """Bring the values up to date with the position; see `coordinates.Bounded`."""
    if walls.kind == BELOW:
        _place_above(particle, walls)
    elif walls.kind == BOTH:
        _place_between(particle, walls)
    else:
        position = particle.position
        values = particle.values
        for i in range(len(position)):
            values[i] = position[i]


@inlined
def _row_slope(family: int, row: Any, shape: Any, real: Any) -> Any:
    """The derivative of one row's penalty. `shape` is Student's df, or 1 / a kink's half-width."""
    if family == ABSOLUTE:
        t = min(max(row * shape, real(-1)), real(1))
        return t * (real(1.5) - real(0.5) * t * t)
    if family == STUDENT:
        return (shape + real(1)) * row / (shape + row * row)
    return row


@inlined
def _fill(
    family: int, values: Array, stride: int, taps: Array, weights: Array, shape: Any, out: Array
) -> None:
    real = values.dtype.type
    first, second, third = taps[0], taps[1], taps[2]
    next_values = values[stride:]
    last_values = values[2 * stride :]
    for i in range(len(weights)):
        row = first * values[i] + second * next_values[i] + third * last_values[i]
        out[i] = weights[i] * _row_slope(family, weights[i] * row, shape, real)


@vectorised
def _penalty_slope(particle: Particle, stencil: Stencil, shape: Any) -> None:
    values = particle.values
    slope = particle.slope
    taps = stencil.taps
    real = values.dtype.type
    margin = len(particle.row_slopes) - len(slope)
    rows = particle.row_slopes[margin:]
    slope[:] = 0
    for axis in range(len(stencil.strides)):
        stride = stencil.strides[axis]
        weights = stencil.weights[axis]
        if stencil.family == ABSOLUTE:
            _fill(ABSOLUTE, values, stride, taps, weights, shape, rows)
        elif stencil.family == STUDENT:
            _fill(STUDENT, values, stride, taps, weights, shape, rows)
        else:
            _fill(SQUARE, values, stride, taps, weights, shape, rows)
        first, second, third = taps[0], taps[1], taps[2]
        before = particle.row_slopes[margin - stride :]
        earliest = particle.row_slopes[margin - 2 * stride :]
        for i in range(len(slope)):
            slope[i] += first * rows[i] + second * before[i] + third * earliest[i]
    for row in range(len(stencil.starts) - 1):
        total = real(0)
        for k in range(stencil.starts[row], stencil.starts[row + 1]):
            total += stencil.entries[k] * values[stencil.columns[k]]
        pull = _row_slope(stencil.family, total, shape, real)
        for k in range(stencil.starts[row], stencil.starts[row + 1]):
            slope[stencil.columns[k]] += stencil.entries[k] * pull


@vectorised
def _kick_and_drift(
    particle: Particle, bounded: bool, speeds: Array, kick: Any, drift: Any
) -> None:
    position, momentum, _, jacobian, outwards, slope, _ = particle
    if bounded:
        for i in range(len(position)):
            momentum[i] -= kick * speeds[i] * (jacobian[i] * slope[i] - outwards[i])
            position[i] += drift * speeds[i] * momentum[i]
    else:
        for i in range(len(position)):
            momentum[i] -= kick * speeds[i] * slope[i]
            position[i] += drift * speeds[i] * momentum[i]


@kernel
def settle(particle: Particle, stencil: Stencil, walls: Walls, shape: Any) -> None:
    """Work out the values and the penalty's slope at the particle's position."""
    _place(particle, walls)
    _penalty_slope(particle, stencil, shape)


@kernel
def glide(
    particle: Particle,
    stencil: Stencil,
    walls: Walls,
    shape: Any,
    speeds: Array,
    step: Any,
    count: int,
) -> None:
    """So many leapfrog steps under the prior alone. The particle must be settled, and stays so."""
    real = speeds.dtype.type
    bounded = walls.kind != UNBOUNDED
    half = real(0.5) * step
    for number in range(count):
        _kick_and_drift(particle, bounded, speeds, step if number else half, step)
        _place(particle, walls)
        _penalty_slope(particle, stencil, shape)
    _kick_and_drift(particle, bounded, speeds, half, real(0))


@vectorised
def _kick(momentum: Array, speeds: Array, gradient: Array, step: Any) -> Any:
    real = momentum.dtype.type
    work = real(0)
    for i in range(len(momentum)):
        change = step * speeds[i] * gradient[i]
        work += change * (real(0.5) * change - momentum[i])
        momentum[i] -= change
    return work


@kernel
def kick(momentum: Array, speeds: Array, gradient: Array, step: Any) -> float:
    """Push the momentum down a gradient, and return the gain in kinetic energy."""
    return float(_kick(momentum, speeds, gradient, step))


def rounding_error(rows: Array, half_width: float) -> float:
    """By how much the sum of |rows| rises when its kinks are rounded as `_row_slope` has them."""
    t = np.abs(rows[np.abs(rows) < half_width]) / half_width
    return half_width * float(np.sum((1 - t) ** 3 * (3 + t))) / 8
