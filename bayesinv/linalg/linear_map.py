"""A linear forward map, however it was given."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..samplers.core import Array, InputError, checks

Check = Callable[[str, Any], Array]

# The relative mismatch in the dot test that rounding may explain, in each precision.
_SINGLE_MISMATCH = 1e-3
_DOUBLE_MISMATCH = 1e-6


def is_operator(value: Any) -> bool:
    """Whether a value is a matrix-free operator, such as SciPy's or PyLops'."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


def dense(matrix: Any) -> Array:
    """A dense array from a dense or sparse one."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def sparse_copy(name: str, matrix: Any, check: Check = checks.finite) -> Any:
    """A CSR copy whose entries passed `check`. They stay writeable, as SciPy sorts in place."""
    copy = sparse.csr_array(matrix, copy=True)
    copy.data = check(f"The entries of {name}", copy.data).copy()
    return copy


def significant(response: Array) -> Array:
    """Where a map's response is not zero. A transform leaves rounding where the map has zeros."""
    magnitude = np.abs(response)
    return np.flatnonzero(magnitude > 1e-14 * magnitude.max())


def responses(apply: Callable[[Array], Array], count: int, remedy: str) -> Any:
    """A sparse matrix with a row for each unit vector's image, never held as a dense one."""
    indices, entries, ends = [], [], [0]
    for i in range(count):
        response = np.asarray(apply(np.eye(1, count, i)[0]), float)
        indices.append(significant(response))
        entries.append(response[indices[-1]])
        ends.append(ends[-1] + len(indices[-1]))
        if i == min(count - 1, 20):
            checks.fits_in_memory("The map's entries", 8.0 * ends[-1] * count / (i + 1), remedy)
    rows = np.concatenate(entries), np.concatenate(indices), ends
    return sparse.csr_array(rows, shape=(count, len(response)))


def require_adjoint(
    name: str, operator: Any, dtype: type = float, check: Check = checks.finite
) -> None:
    """The dot test: y.(A x) must equal (A' y).x for random x and y, and both pass `check`."""
    rng = np.random.default_rng(0)
    shape = tuple(map(int, operator.shape))
    for _ in range(2):
        x: Array = rng.standard_normal(shape[1]).astype(dtype)
        y: Array = rng.standard_normal(shape[0]).astype(dtype)
        try:
            back = np.ravel(checks.unitless("rmatvec(y)", operator.rmatvec(y)))
        except (AttributeError, NotImplementedError):
            raise InputError(f"{name} has matvec but no rmatvec. Give its adjoint too.") from None
        image = np.ravel(checks.unitless("matvec(x)", operator.matvec(x)))
        check("matvec(x)", image)
        check("rmatvec(y)", back)
        if (image.size, back.size) != shape:
            raise InputError(
                f"{name} has shape {shape}, but matvec gives {image.size} values and rmatvec "
                f"gives {back.size}."
            )
        single = any(one.dtype in (np.float16, np.float32, np.complex64) for one in (image, back))
        # In single precision the squares overflow or vanish for units that are still reasonable.
        size = sum(np.linalg.norm(np.abs(one).astype(float)) for one in (image, back))
        there = y.conj() @ image
        here = back.conj() @ x
        if not abs(there - here) <= (_SINGLE_MISMATCH if single else _DOUBLE_MISMATCH) * size:
            raise InputError(
                f"The rmatvec of {name} is not the adjoint of its matvec: for random x and y, "
                f"y.(A x) is {there:.8g} but (A' y).x is {here:.8g}. Check the transpose, any "
                "conjugate, and how both treat the edges."
            )


class LinearMap:
    """A checked copy of an array or a sparse matrix, or an operator whose adjoint was tested."""

    def __init__(self, given: Any) -> None:
        self.source: Any = given
        if sparse.issparse(given):
            self.source = sparse_copy("forward", given)
        elif not is_operator(given):
            self.source = checks.finite("forward, if it is not a function,", given)
        self.shape: tuple[int, ...] = tuple(map(int, self.source.shape))
        if len(self.shape) != 2:
            raise InputError(
                f"forward has shape {self.shape}, but a linear map needs (data, unknowns)."
            )
        self.matrix_free = is_operator(self.source)
        if self.matrix_free:
            require_adjoint("forward", self.source)

    def apply(self, vector: Array) -> Array:
        """The map times a vector."""
        return np.ravel(self.source.matvec(vector) if self.matrix_free else self.source @ vector)

    def adjoint(self, vector: Array) -> Array:
        """Its transpose times a vector."""
        return np.ravel(self.source.rmatvec(vector) if self.matrix_free else vector @ self.source)

    def matrix(self) -> Any:
        """The map as a dense or sparse array."""
        if not self.matrix_free:
            return self.source
        rows, columns = self.shape
        what = f"The operator as a {rows:,} by {columns:,} matrix"
        remedy = "Use fewer unknowns, or give a sparse matrix."
        checks.fits_in_memory(what, 2.0 * rows * columns, remedy)
        if rows < columns:
            return np.array([self.adjoint(np.eye(1, rows, i)[0]) for i in range(rows)], float)
        return np.array([self.apply(np.eye(1, columns, j)[0]) for j in range(columns)], float).T
