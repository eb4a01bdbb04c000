"""The values of a tape's elementwise instructions.

References
----------
Higham (2002), Accuracy and Stability of Numerical Algorithms, second edition, SIAM, section 1.14.
"""

import math

import numpy as np

from ..compiler import elementary
from ..compiler.loops import copy
from ..compiler.native import call, helper, inlined, whole
from ..core import Array
from . import instructions as op
from .instructions import CODE, OUT, SIZE, A, B, C
from .memory import reals

_SQUARABLE = 1e150


@inlined
def _simple(code: int, a: float, b: float) -> float:
    """What the processor can do to many numbers at once."""
    if code == op.MULTIPLY:
        return a * b
    if code == op.ADD:
        return a + b
    if code == op.SUBTRACT:
        return a - b
    if code == op.DIVIDE:
        return a / b
    if code == op.MAXIMUM:
        return a if (a >= b) | (a != a) else b
    if code == op.MINIMUM:
        return a if (a <= b) | (a != a) else b
    if code == op.COPYSIGN:
        return math.copysign(a, b)
    if code == op.LESS:
        return 1.0 if a < b else 0.0
    if code == op.LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    return 1.0 if a == b else 0.0


@inlined
def _floor_divide(a: float, b: float) -> float:
    """From the exact remainder, since a / b may be rounded up to a whole number."""
    if b == 0:
        return a / b
    rest = np.fmod(a, b)
    quotient = (a - rest) / b - (rest != 0 and (rest < 0) != (b < 0))
    return math.copysign(np.rint(quotient), a / b)


@helper
def _general(code: int, a: float, b: float) -> float:
    if code <= op.EQUAL:
        return _simple(code, a, b)
    if code == op.COPY:
        return a
    if code == op.ABSOLUTE:
        return abs(a)
    if code == op.SQRT:
        return math.sqrt(a)
    if code == op.EXP:
        return math.exp(a)
    if code == op.LOG:
        return math.log(a)
    if code == op.SIN:
        return math.sin(a)
    if code == op.COS:
        return math.cos(a)
    if code == op.POWER:
        return math.pow(a, b)
    if code == op.EXPM1:
        return math.expm1(a)
    if code == op.LOG1P:
        return math.log1p(a)
    if code == op.TAN:
        return math.tan(a)
    if code == op.ARCSIN:
        return math.asin(a)
    if code == op.ARCCOS:
        return math.acos(a)
    if code == op.ARCTAN:
        return math.atan(a)
    if code == op.ARCTAN2:
        return math.atan2(a, b)
    if code == op.HYPOT:
        return math.hypot(a, b)
    if code == op.SINH:
        return math.sinh(a)
    if code == op.COSH:
        return math.cosh(a)
    if code == op.TANH:
        return math.tanh(a)
    if code == op.ARCSINH:
        return math.asinh(a)
    if code == op.ARCCOSH:
        return math.acosh(a)
    if code == op.ARCTANH:
        return math.atanh(a)
    if code == op.FLOOR:
        return float(np.floor(a))
    if code == op.RINT:
        return float(np.rint(a))
    if code == op.REMAINDER:
        return float(np.remainder(a, b))
    if code == op.FLOOR_DIVIDE:
        return _floor_divide(a, b)
    return (a + b if a < 0 else a) if -b <= a < b else math.nan


@inlined
def _operand(values: int, operand: int, i: int) -> float:
    return float(reals(values, operand + i if operand >= 0 else ~operand, 1)[0])


@inlined
def one_entry(row: Array, values: int, i: int) -> float:
    """Entry i of an instruction's result."""
    code = abs(row[CODE])
    a = _operand(values, row[A], i)
    b = _operand(values, row[B], i)
    if op.ADD <= code <= op.DIVIDE:
        return _simple(code, a, b)
    if code == op.SELECT:
        return a if _operand(values, row[C], i) != 0 else b
    # Cython's exports take one extra integer, which plain functions ignore.
    if code == op.SPECIAL_1:
        return call(row[C], a, 0)
    if code == op.SPECIAL_2:
        return call(row[C], a, b, 0)
    return _general(code, a, b)


@inlined
def _simple_loop(code: int, row: Array, values: int, out: Array) -> None:
    """It is merged into its caller, where `code` is a constant, so that each loop is vectorised."""
    a = reals(values, row[A], len(out))
    b = reals(values, row[B], len(out))
    if row[A] < 0:
        first = _operand(values, row[A], 0)
        for i in range(len(out)):
            out[i] = _simple(code, first, b[i])
    elif row[B] < 0:
        second = _operand(values, row[B], 0)
        for i in range(len(out)):
            out[i] = _simple(code, a[i], second)
    else:
        for i in range(len(out)):
            out[i] = _simple(code, a[i], b[i])


@inlined
def _spread(values: int, operand: int, out: Array) -> None:
    if operand >= 0:
        copy(out, reals(values, operand, len(out)))
        return
    number = _operand(values, operand, 0)
    for i in range(len(out)):
        out[i] = number


@inlined
def _select(row: Array, values: int, out: Array) -> None:
    chosen = reals(values, row[C], len(out))
    _spread(values, row[B], out)
    if row[A] < 0:
        number = _operand(values, row[A], 0)
        for i in range(len(out)):
            out[i] = number if chosen[i] != 0 else out[i]
    else:
        a = reals(values, row[A], len(out))
        for i in range(len(out)):
            out[i] = a[i] if chosen[i] != 0 else out[i]


@inlined
def _within(a: Array, lower: float, upper: float) -> bool:
    inside = 0
    for i in range(len(a)):
        inside += (lower < a[i]) & (a[i] < upper)
    return inside == len(a)


@inlined
def _expm1(x: float) -> float:
    """Near zero, the rounding of exp(x) cancels from (exp(x) - 1) / log(exp(x))."""
    full = elementary.exp(x)
    near = (full - 1) * x / elementary.log(full)
    return x if full == 1 else near if abs(x) < 1 else full - 1


@inlined
def _log1p(x: float) -> float:
    """Likewise for the rounding of 1 + x."""
    rounded = (1 + x) - 1
    logarithm = elementary.log(1 + x)
    return x if rounded == 0 else logarithm * x / rounded if abs(x) < 1 else logarithm


@helper
def _hypot(a: Array, b: Array, out: Array) -> bool:
    """By its formula, if no square has overflowed or lost digits."""
    for i in range(len(out)):
        out[i] = math.sqrt(a[i] * a[i] + b[i] * b[i])
    return _within(out, 1 / _SQUARABLE, _SQUARABLE)


@helper
def _of_one_operand(code: int, a: Array, out: Array) -> bool:
    """Use a vector loop, if there is one that serves for all these numbers."""
    if code == op.EXP:
        for i in range(len(out)):
            out[i] = elementary.exp(a[i])
    elif code == op.LOG:
        for i in range(len(out)):
            out[i] = elementary.log(a[i])
    elif code == op.SQRT:
        for i in range(len(out)):
            out[i] = math.sqrt(a[i])
    elif code == op.ABSOLUTE:
        for i in range(len(out)):
            out[i] = abs(a[i])
    elif code == op.EXPM1:
        for i in range(len(out)):
            out[i] = _expm1(a[i])
    elif code == op.LOG1P:
        for i in range(len(out)):
            out[i] = _log1p(a[i])
    elif code == op.TANH:
        for i in range(len(out)):
            rest = _expm1(-2 * abs(a[i]))
            out[i] = math.copysign(rest / (2 + rest), a[i])
    elif code == op.FLOOR:
        for i in range(len(out)):
            out[i] = np.floor(a[i])
    elif code == op.COPY:
        copy(out, a)
    elif code == op.SIN and _within(a, -elementary.WIDEST_ANGLE, elementary.WIDEST_ANGLE):
        for i in range(len(out)):
            out[i] = elementary.sin(a[i])
    elif code == op.COS and _within(a, -elementary.WIDEST_ANGLE, elementary.WIDEST_ANGLE):
        for i in range(len(out)):
            out[i] = elementary.cos(a[i])
    else:
        return False
    return True


@inlined
def _by_vectors(code: int, row: Array, values: int, out: Array) -> bool:
    a = reals(values, row[A], len(out))
    if code == op.HYPOT and min(row[A], row[B]) >= 0:
        return _hypot(a, reals(values, row[B], len(out)), out)
    return _of_one_operand(code, a, out)


@helper
def _power(row: Array, values: int, out: Array) -> None:
    """exp(b log a) in vector loops, and then the C library's power where that is not the same."""
    _spread(values, row[B], out)
    if row[A] < 0:
        logarithm = math.log(_operand(values, row[A], 0))
        for i in range(len(out)):
            out[i] *= logarithm
    else:
        bases = reals(values, row[A], len(out))
        for i in range(len(out)):
            out[i] *= elementary.log(bases[i])
    for i in range(len(out)):
        out[i] = elementary.exp(out[i])
    if not _within(out, -1.0, math.inf):
        for i in range(len(out)):
            out[i] = one_entry(row, values, i)


@helper
def all_entries(row: Array, values: int) -> None:
    """Work out an instruction of more than one entry."""
    code = abs(row[CODE])
    out = reals(values, row[OUT], row[SIZE])
    if code == op.MULTIPLY:
        _simple_loop(whole(op.MULTIPLY), row, values, out)
    elif code == op.ADD:
        _simple_loop(whole(op.ADD), row, values, out)
    elif code == op.SUBTRACT:
        _simple_loop(whole(op.SUBTRACT), row, values, out)
    elif code == op.DIVIDE:
        _simple_loop(whole(op.DIVIDE), row, values, out)
    elif code == op.MAXIMUM:
        _simple_loop(whole(op.MAXIMUM), row, values, out)
    elif code == op.MINIMUM:
        _simple_loop(whole(op.MINIMUM), row, values, out)
    elif code == op.COPYSIGN:
        _simple_loop(whole(op.COPYSIGN), row, values, out)
    elif code == op.LESS:
        _simple_loop(whole(op.LESS), row, values, out)
    elif code == op.LESS_EQUAL:
        _simple_loop(whole(op.LESS_EQUAL), row, values, out)
    elif code == op.EQUAL:
        _simple_loop(whole(op.EQUAL), row, values, out)
    elif code == op.SELECT and row[C] >= 0:
        _select(row, values, out)
    elif code == op.POWER:
        _power(row, values, out)
    elif not _by_vectors(code, row, values, out):
        for i in range(len(out)):
            out[i] = one_entry(row, values, i)
