"""Checks on the toolkit's arguments, which unlike a problem's may be complex."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..declaration.base import broadcast
from ..linalg.covariance import Covariance, Independent, from_matrix, matrix_or_diagonal
from ..linalg.linear_map import is_operator, require_adjoint, sparse_copy
from ..samplers.core import Array, InputError, checks

Bounds: TypeAlias = tuple[Array, Array] | None  # The lower and the upper, if there are any.


def numbers(name: str, value: Any) -> Array:
    """A finite copy in double precision, complex if it was given so."""
    value = checks.unitless(name, value)
    try:
        imaginary = np.iscomplexobj(value)
    except ValueError:  # It is ragged, which the check below reports.
        imaginary = False
    if not imaginary:
        return checks.finite(name, value)
    value = np.asanyarray(value)
    return checks.read_only(checks.finite(name, value.real) + 1j * checks.finite(name, value.imag))


def vector(name: str, value: Any, size: int, each: str, fill: bool = False) -> Array:
    """Exactly `size` numbers. With `fill`, one number may stand for all."""
    array = numbers(name, value)
    if array.shape != (size,) and (array.ndim or not (fill or size == 1)):
        raise InputError(
            f"{name} has shape {array.shape}, but ({size},) is needed: one for each {each}."
        )
    return np.broadcast_to(array, size)


def matrix(name: str, value: Any, columns: int | None = None) -> Any:
    """A checked dense or sparse matrix."""
    value = sparse_copy(name, value, numbers) if sparse.issparse(value) else numbers(name, value)
    if value.ndim != 2 or 0 in value.shape or columns not in (None, value.shape[1]):
        raise InputError(
            f"{name} has shape {value.shape}, but must be a matrix with a column for each "
            f"{'unknown' if columns is None else f'of the {columns} unknowns'}."
        )
    return value


def linear_map(name: str, value: Any) -> Any:
    """A checked matrix, or a SciPy operator whose adjoint passed the dot test."""
    if not is_operator(value):
        return matrix(name, value)
    kind = complex if np.dtype(getattr(value, "dtype", float)).kind == "c" else float
    products = (_by_parts(getattr(value, key, None), kind) for key in ("matvec", "rmatvec"))
    operator = LinearOperator(value.shape, *products, dtype=kind)
    require_adjoint(name, operator, kind, numbers)
    return operator


def _by_parts(function: Any, kind: type) -> Any:
    """A product that takes flat vectors, and splits complex ones for an operator that is real."""

    def product(x: Array) -> Any:
        x = np.ravel(x)
        if kind is float and np.iscomplexobj(x):
            return product(x.real) + 1j * product(x.imag)
        # SciPy's operator would drop a unit or a mask before the dot test could see it.
        return np.ma.filled(checks.unitless("The operator's result", function(x)), np.nan)

    return function and product


def noise(sigma: Any, cov: Any, size: int) -> Covariance | None:
    """The covariance of the noise, or None if its level is not known."""
    if sigma is not None and cov is not None:
        raise InputError("Give sigma or cov, not both.")
    if cov is not None:
        return from_matrix("cov", matrix_or_diagonal("cov", cov), size)
    if sigma is None:
        return None
    return Independent(broadcast("sigma", checks.positive("sigma", sigma), (size,), "the data"))


def bounds(lower: Any, upper: Any, size: int) -> Bounds:
    """Both bounds in full, or None if nothing is bounded."""
    lower = -np.inf if lower is None else lower
    upper = np.inf if upper is None else upper
    low = broadcast("lower", checks.floats("lower", lower), (size,), "x")
    high = broadcast("upper", checks.floats("upper", upper), (size,), "x")
    checks.require("lower", low, low < high, "below upper")
    return (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else None


def weight(name: str, value: Any) -> float:
    """One number that is zero or more."""
    array = checks.finite(name, value)
    checks.require(name, array, array >= 0, "zero or more")
    return checks.single(name, array)
