"""Operations that do what Python and NumPy do, for `mending` to put in place of numba's own.

Where compiled types cannot hold Python's answer, or do not say whether a value is Python's or
NumPy's, these raise. The original function then runs in place of the compiled one.
"""

import cmath
import math
from typing import Any

import numba
import numpy as np

from ..core import Array
from .native import helper, inlined

_LARGEST = 2.0**63 - 2.0**12  # A double below this, however it was rounded, fits in 64 bits.
_EXACT = 2.0**53  # Up to here, doubles hold every whole number.


@inlined
def add_integers(a: int, b: int) -> int:
    """Python's integers never overflow."""
    total = a + b
    if (a ^ total) & (b ^ total) < 0:
        raise OverflowError
    return total


@inlined
def subtract_integers(a: int, b: int) -> int:
    """Python's integers never overflow."""
    difference = a - b
    if (a ^ b) & (a ^ difference) < 0:
        raise OverflowError
    return difference


@inlined
def multiply_integers(a: int, b: int) -> int:
    """Python's integers never overflow."""
    if not abs(float(a) * float(b)) < _LARGEST:
        raise OverflowError
    return a * b


@inlined
def shift_left(a: int, b: int) -> int:
    """Python's integers never overflow."""
    if not (b >= 0 and abs(a * 2.0**b) < _LARGEST):
        raise OverflowError
    return a << b


@inlined
def shift_right(a: int, b: int) -> int:
    """A processor takes the shift modulo 64."""
    if b < 0:
        raise OverflowError
    return a >> min(b, 63)


@inlined
def divide_integers(a: int, b: int) -> int:
    """Python's integers refuse a zero."""
    if b == 0:
        raise ZeroDivisionError
    return a // b


@inlined
def integer_remainder(a: int, b: int) -> int:
    """Python's integers refuse a zero."""
    if b == 0:
        raise ZeroDivisionError
    return a % b


@inlined
def whole_power(a: int, b: int) -> Any:
    """a**b where the result must be an integer. numba gives 0 for 2**-1, and wraps 2**64."""
    if not (b >= 0 and math.pow(abs(a), b) < _LARGEST):
        raise OverflowError
    return a**b


@inlined
def real_power(a: int, b: int) -> float:
    """a**b as a double, which holds both of Python's answers: an integer, or a float if b < 0."""
    power = math.pow(a, b)
    if not abs(power) <= _EXACT:
        raise OverflowError
    return power


@inlined
def array_power(a: Any, b: Any) -> Any:
    """NumPy refuses a negative power of integers."""
    if np.any(np.asarray(b) < 0):
        raise OverflowError
    return a**b


@inlined
def representable(x: float) -> float:
    """A number that is about to become an integer. NaN and the huge would turn into nonsense."""
    if not abs(x) < _LARGEST:
        raise OverflowError
    return x


@inlined
def clipping_bound(x: float) -> float:
    """numba's clip ignores a bound that is NaN, where NumPy's gives NaN."""
    if math.isnan(x):
        raise OverflowError
    return x


@inlined
def add_booleans(a: bool, b: bool) -> bool:
    """True + True is 2 for Python's booleans, and True for NumPy's."""
    if a and b:
        raise OverflowError
    return a or b


@inlined
def multiply_booleans(a: bool, b: bool) -> bool:
    """The product stays a boolean, so that `add_booleans` sees it."""
    return a and b


@inlined
def greater_of(a: Any, b: Any) -> Any:
    """Python's max, which keeps its first argument if either is NaN."""
    return b if b > a else a


@inlined
def lesser_of(a: Any, b: Any) -> Any:
    """Python's min, which keeps its first argument if either is NaN."""
    return b if b < a else a


@helper
def median(values: Array) -> float:
    """numba's passes over a NaN."""
    return math.nan if np.any(np.isnan(values)) else float(np.median(values))


@inlined
def _extent(array: Array) -> tuple[int, int]:
    """The first address of an array's memory, and one past the last."""
    low = int(np.int64(array.ctypes.data))
    high = low + array.itemsize
    for axis in range(array.ndim):
        reach = (array.shape[axis] - 1) * array.strides[axis]
        low += min(reach, 0)
        high += max(reach, 0)
    return low, high


@inlined
def apart_from(source: Array, target: Array) -> Array:
    """The source of an update, copied if the update may overwrite it, as NumPy arranges."""
    low, high = _extent(source)
    start, end = _extent(target)
    return source.copy() if low < end and start < high else source


def _tanh(z: complex) -> complex:
    return cmath.tanh(z)


def _arccosh(z: complex) -> complex:
    return cmath.acosh(z)


# numba's np.tanh is NaN beyond a real part of 355, and its np.arccosh may take the wrong branch.
COMPLEX_FUNCTIONS = {np.tanh: numba.vectorize(_tanh), np.arccosh: numba.vectorize(_arccosh)}
