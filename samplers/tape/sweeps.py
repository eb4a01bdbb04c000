"""Running a tape: for values, for tangents (forward mode) and for adjoints (reverse mode).

An instruction y = f(a, b) has the slopes s_a and s_b. Its tangent is dy = s_a da + s_b db, and its
adjoint w adds s_a w to that of a and s_b w to that of b. Zero times anything counts as zero here,
so that a NaN in the branch that `np.where` did not take stays out of the derivative.

References
----------
Griewank and Walther (2008), Evaluating Derivatives, second edition, SIAM, chapter 3.
"""

from ..compiler.loops import clear
from ..compiler.native import call, helper, inlined, kernel, vectorised
from ..core import Array
from .arithmetic import all_entries, one_entry
from .instructions import (
    ADJOINTS,
    BLOCK,
    CODE,
    GUARD,
    NO_SLOPE,
    OUT,
    ROW_LENGTH,
    SIZE,
    SLOPE_A,
    SLOPE_B,
    TANGENTS,
    VALUES,
    A,
    B,
)
from .memory import integers, reals


@inlined
def _row(rows: int, number: int) -> Array:
    return integers(rows + 8 * ROW_LENGTH * number, ROW_LENGTH)


@inlined
def _number(buffer: int, operand: int) -> float:
    return float(reals(buffer, ~operand, 1)[0])


@inlined
def _times(a: float, b: float) -> float:
    return a * b if (a != 0) & (b != 0) else 0.0


@inlined
def _holds(row: Array, values: int) -> bool:
    """Whether a guard finds the numbers that it was recorded with."""
    found = reals(values, max(row[A], ~row[A]), row[SIZE])
    expected = reals(values, max(row[B], ~row[B]), row[SIZE])
    same = 0
    for i in range(row[SIZE]):
        same += found[i] == expected[i]
    return bool(same == row[SIZE])


@helper
def forward(rows: int, count: int, values: int, sweep: int) -> int:
    """Work out the values. It returns how many rows were done: fewer if a guard or block failed."""
    for number in range(count):
        row = _row(rows, number)
        code = row[CODE]
        if code < 0 and sweep == VALUES:
            continue
        if code == BLOCK:
            if call(row[A], sweep, values, 0, row[OUT], row[B]) == 0:
                return number
        elif code == GUARD:
            if not _holds(row, values):
                return number
        elif row[SIZE] == 1:
            reals(values, row[OUT], 1)[0] = one_entry(row, values, 0)
        else:
            all_entries(row, values)
    return count


@vectorised
def _add_products(out: Array, changes: Array, values: int, slope: int) -> None:
    if slope >= 0:
        slopes = reals(values, slope, len(out))
        for i in range(len(out)):
            out[i] += _times(changes[i], slopes[i])
    else:
        factor = _number(values, slope)
        for i in range(len(out)):
            out[i] += _times(changes[i], factor)


@vectorised
def _sum_of_products(changes: Array, values: int, slope: int) -> float:
    total = 0.0
    if slope >= 0:
        slopes = reals(values, slope, len(changes))
        for i in range(len(changes)):
            total += _times(changes[i], slopes[i])
        return total
    for i in range(len(changes)):
        total += changes[i]
    return _times(total, _number(values, slope))


@inlined
def _push(out: Array, tangents: int, operand: int, values: int, slope: int) -> None:
    """Add what an operand's tangent does to an instruction's."""
    if slope == NO_SLOPE:
        return
    if operand >= 0:
        _add_products(out, reals(tangents, operand, len(out)), values, slope)
    elif slope >= 0:
        _add_products(out, reals(values, slope, len(out)), tangents, operand)
    else:
        change = _times(_number(tangents, operand), _number(values, slope))
        for i in range(len(out)):
            out[i] += change


@helper
def tangent(rows: int, count: int, values: int, tangents: int) -> bool:
    """Carry the tangents of the inputs to every result."""
    for number in range(count):
        row = _row(rows, number)
        if row[CODE] == BLOCK:
            if call(row[A], TANGENTS, values, tangents, row[OUT], row[B]) == 0:
                return False
        elif row[SLOPE_A] != NO_SLOPE or row[SLOPE_B] != NO_SLOPE:
            out = reals(tangents, row[OUT], row[SIZE])
            clear(out)
            _push(out, tangents, row[A], values, row[SLOPE_A])
            _push(out, tangents, row[B], values, row[SLOPE_B])
    return True


@inlined
def _pull(weights: Array, adjoints: int, operand: int, values: int, slope: int) -> None:
    """Add an instruction's adjoint to an operand's."""
    if slope == NO_SLOPE:
        return
    if len(weights) == 1:
        reals(adjoints, ~operand, 1)[0] += _times(weights[0], _number(values, slope))
    elif operand >= 0:
        _add_products(reals(adjoints, operand, len(weights)), weights, values, slope)
    else:
        reals(adjoints, ~operand, 1)[0] += _sum_of_products(weights, values, slope)


@helper
def reverse(rows: int, count: int, values: int, adjoints: int) -> bool:
    """Carry the adjoints of the results back to the inputs, leaving zeros for the next sweep."""
    done = True
    for number in range(count - 1, -1, -1):
        row = _row(rows, number)
        if row[CODE] < 0 or row[CODE] == GUARD:
            continue
        weights = reals(adjoints, row[OUT], row[SIZE])
        if row[CODE] == BLOCK:
            done &= call(row[A], ADJOINTS, values, adjoints, row[OUT], row[B]) != 0
        else:
            _pull(weights, adjoints, row[A], values, row[SLOPE_A])
            _pull(weights, adjoints, row[B], values, row[SLOPE_B])
        if len(weights) == 1:
            weights[0] = 0.0
        else:
            clear(weights)
    return done


def run(sweep: int, rows: int, count: int, values: int, changes: int) -> float:
    """Any sweep, as a C function. It returns `count`, or less if the sweep failed.

    Other kernels call it by its address, so that the sweeps are compiled only once.
    """
    if sweep == ADJOINTS:
        return count if reverse(rows, count, values, changes) else -1
    if sweep == TANGENTS:
        return count if tangent(rows, count, values, changes) else -1
    return forward(rows, count, values, sweep)


@kernel
def run_at(address: int, sweep: int, rows: int, count: int, values: int, changes: int) -> int:
    """Call `run` from Python."""
    return int(call(address, sweep, rows, count, values, changes))
