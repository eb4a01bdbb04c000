"""Matrix-free operators, such as SciPy's and PyLops'. Each product is one call of the operator."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core import Array
from ...tape.tape import Unrecordable
from ..stand_ins import as_array
from ..substitutes import Substitute, Value, nested, plain, substituted, varies
from .foreign import linear


def is_operator(value: Any) -> bool:
    """Whether an object is a linear map that has its adjoint."""
    return all(hasattr(type(value), name) for name in ("matvec", "rmatvec"))


def _met(result: Any) -> Any:
    """What the model meets in place of something that an operator gave."""
    return Operator(result) if is_operator(result) else nested(substituted, result)


def _constant(operation: Callable[..., Any], swap: bool = False) -> Any:
    """An operation whose other operands do not depend on the unknowns."""

    def method(self: Operator, *others: Value) -> Value:
        operands = plain((self, *others))
        return _met(operation(*(reversed(operands) if swap else operands)))

    return method


class Operator(Substitute):
    """A constant operator, which may be applied to one real vector or grid that varies."""

    __array_ufunc__ = None

    def __init__(self, original: Any) -> None:
        self._original = original

    def varies(self) -> bool:
        return False

    def plain(self) -> Any:
        return self._original

    example = plain

    def __getattr__(self, name: str) -> Any:
        if name == "_original":
            raise AttributeError(name)
        found = getattr(self._original, name)
        if name in ("matvec", "dot"):
            return functools.partial(_product, found, self._original.rmatvec)
        if name == "rmatvec":
            return functools.partial(_product, found, self._original.matvec)
        if name in ("adjoint", "transpose"):
            return lambda: _met(found())
        return _met(found)

    def _applied(self, how: Callable[[Any, Any], Any], other: Value) -> Value:
        return _product(functools.partial(how, self._original), self._original.rmatvec, other)

    def __matmul__(self, other: Value) -> Value:
        return self._applied(operator.matmul, other)

    def __mul__(self, other: Value) -> Value:
        return self._applied(operator.mul, other)

    def __call__(self, other: Value) -> Value:
        return self._applied(operator.call, other)

    __rmul__ = _constant(operator.mul, swap=True)
    __add__ = _constant(operator.add)
    __sub__ = _constant(operator.sub)
    __neg__ = _constant(operator.neg)


def _product(forward: Callable[[Any], Any], backward: Callable[[Any], Any], x: Value) -> Value:
    if not varies(x):
        return _met(forward(plain(x)))
    x = as_array(x)
    shape = x.shape
    image = np.asarray(forward(np.ones(shape)))
    try:
        back = np.asarray(backward(image.ravel()))
    except (NotImplementedError, ValueError):
        raise Unrecordable("an operator has no adjoint, or is applied to several vectors") from None
    if back.size != x.size or "c" in (x.dtype.kind, image.dtype.kind, back.dtype.kind):
        raise Unrecordable("an operator is applied to complex numbers or to several vectors")

    def adjoint(weights: Array) -> Array:
        return np.reshape(backward(weights.flatten()), shape)

    return linear(lambda vector: np.asarray(forward(vector.copy())), adjoint, x)
