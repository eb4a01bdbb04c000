"""Finding a quicker form of a linear map on a grid, from its responses alone.

Most blurs are separable or are convolutions, however they were written: as a sparse matrix, as an
operator from any library, or as a function. Each guess is tested on a random image.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..samplers.core import Array
from .convolution import BOUNDARIES, Convolution

Apply = Callable[[Array], Array]

_SAME = 1e-6  # Relative error. An operator in single precision agrees with itself no better.
_ROUNDING = 1e-11  # Of the largest response. A transform leaves less where the map has zeros.
_BLOCK = 32  # Rows of a banded factor in one product. Fewer would not keep BLAS busy.
_ONE_BLOCK_UP_TO = 96  # For so few rows, skipping the zeros saves less than the calls cost.


class Product(ABC):
    """A linear map between flat vectors, which may be called from several threads at once."""

    @abstractmethod
    def apply(self, vector: Array) -> Array:
        """The map times a vector, as a new array."""

    @abstractmethod
    def adjoint(self, vector: Array) -> Array:
        """Its transpose times a vector, as a new array."""

    @abstractmethod
    def scaled(self, factor: float, dtype: Any) -> Product:
        """The map times a number, for vectors of the given precision."""


class Matrix(Product):
    """A dense or sparse array."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        # SciPy is quicker at gathering along rows than at scattering down columns.
        self._transpose = matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T

    def apply(self, vector: Array) -> Array:
        return np.asarray(self._matrix @ vector)

    def adjoint(self, vector: Array) -> Array:
        return np.asarray(self._transpose @ vector)

    def scaled(self, factor: float, dtype: Any) -> Product:
        matrix = (factor * self._matrix).astype(dtype)
        if sparse.issparse(matrix) and matrix.nnz < 2**31:
            places = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
            matrix = sparse.csr_array((matrix.data, *places), matrix.shape)
        return Matrix(matrix)


class Separable(Product):
    """The map from an image X to B X C', which acts down its columns and then along its rows."""

    def __init__(self, down: Array, along: Array) -> None:
        self._factors = down, along
        self._forwards = _Banded(down), _Banded(along)
        self._backwards = _Banded(down.T), _Banded(along.T)

    def apply(self, vector: Array) -> Array:
        down, along = self._forwards
        return along.on_rows(down.on_columns(vector)).ravel()

    def adjoint(self, vector: Array) -> Array:
        down, along = self._backwards
        return along.on_rows(down.on_columns(vector)).ravel()

    def scaled(self, factor: float, dtype: Any) -> Product:
        down, along = self._factors
        return Separable((factor * down).astype(dtype), along.astype(dtype))


class _Banded:
    """A small matrix in blocks of rows, each without the columns at either end that are zero."""

    def __init__(self, matrix: Array) -> None:
        self._rows, self._columns = matrix.shape
        height = self._rows if self._rows <= _ONE_BLOCK_UP_TO else _BLOCK
        self._blocks = []
        for first in range(0, self._rows, height):
            rows = slice(first, first + height)
            used = np.flatnonzero(matrix[rows].any(axis=0))
            columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
            block = matrix[rows, columns]
            self._blocks.append((rows, columns, block.copy(), block.T.copy()))

    def on_columns(self, flat: Array) -> Array:
        image = flat.reshape(self._columns, -1)
        result = np.empty((self._rows, image.shape[1]), image.dtype)
        for rows, columns, block, _ in self._blocks:
            np.matmul(block, image[columns], out=result[rows])
        return result

    def on_rows(self, image: Array) -> Array:
        result = np.empty((len(image), self._rows), image.dtype)
        for rows, columns, _, transpose in self._blocks:
            np.matmul(image[:, columns], transpose, out=result[:, rows])
        return result


class Convolved(Product):
    """A convolution, by FFT."""

    def __init__(self, convolution: Convolution) -> None:
        self._convolution = convolution

    def apply(self, vector: Array) -> Array:
        return self._convolution.blur(vector.reshape(self._convolution.dims)).ravel()

    def adjoint(self, vector: Array) -> Array:
        return self._convolution.spread(vector.reshape(self._convolution.dims)).ravel()

    def scaled(self, factor: float, dtype: Any) -> Product:
        return Convolved(self._convolution.scaled(factor, dtype))


def shortcut(apply: Apply, grid: tuple[int, ...], data: tuple[int, ...]) -> Product | None:
    """A quick form of a map from flat grids to flat data with these shapes, if it has one."""
    size = math.prod(grid)
    if len(data) != len(grid) and math.prod(data) == size:
        data = grid
    trial = np.random.default_rng(0).standard_normal(size)
    expected = apply(trial)
    guesses = _guesses(apply, grid, data)
    return next((guess for guess in guesses if same(guess.apply(trial), expected)), None)


def _guesses(apply: Apply, grid: tuple[int, ...], data: tuple[int, ...]) -> Iterator[Product]:
    """The quickest forms first, and of those the ones that take the fewest calls to find."""
    convolutions = _convolutions(apply, grid) if data == grid else []
    if len(grid) == len(data) == 2:
        for convolution in convolutions:
            yield from _factored(convolution)
        yield from _separable(apply, grid, data)
    yield from map(Convolved, convolutions)


def same(found: Array, expected: Array) -> bool:
    """Whether two results of a linear map differ by no more than rounding."""
    return bool(np.abs(found - expected).max() <= _SAME * np.abs(expected).max())


def _factored(convolution: Convolution) -> list[Product]:
    """A kernel that is the product of a column and a row blurs along each axis in turn."""
    kernel = convolution.kernel
    row, column = np.unravel_index(np.argmax(np.abs(kernel)), kernel.shape)
    lines = kernel[:, column], kernel[row] / kernel[row, column]
    if not same(np.outer(*lines), kernel):
        return []
    factors = []
    for line, length in zip(lines, convolution.dims):
        downwards = Convolution(line[:, None], (length, length), boundary=convolution.boundary)
        factors.append(_cleaned(downwards.blur(np.eye(length))))
    return [Separable(*factors)]


def _separable(apply: Apply, grid: tuple[int, ...], data: tuple[int, ...]) -> list[Product]:
    """A separable map takes u v' to (B u)(C v)', so each row of pixels shows one column of B."""

    def response(u: Array, v: Array) -> Array:
        return apply(np.outer(u, v).ravel()).reshape(data)

    rng = np.random.default_rng(0)
    u, v = (rng.uniform(0.5, 1.5, length) for length in grid)
    image = response(u, v)
    row, column = np.unravel_index(np.argmax(np.abs(image)), data)
    peak = image[row, column]
    if not peak or not same(np.outer(image[:, column] / peak, image[row]), image):
        return []
    down = np.transpose([response(unit, v)[:, column] for unit in np.eye(grid[0])])
    along = np.transpose([response(u, unit)[row] for unit in np.eye(grid[1])]) / peak
    return [Separable(_cleaned(down), _cleaned(along))]


def _convolutions(apply: Apply, grid: tuple[int, ...]) -> list[Convolution]:
    """The kernel is the response to the middle cell, and it is tried with each boundary."""
    middle = tuple(length // 2 for length in grid)
    impulse = np.zeros(grid)
    impulse[middle] = 1
    response = _cleaned(apply(impulse.ravel()).reshape(grid))
    if not response.any():
        return []
    reaches = np.abs(np.argwhere(response) - middle).max(axis=0)
    kernel = response[tuple(slice(m - r, m + r + 1) for m, r in zip(middle, reaches))]
    return [Convolution(kernel, grid, boundary=one) for one in BOUNDARIES]


def _cleaned(response: Array) -> Array:
    return np.where(np.abs(response) > _ROUNDING * np.abs(response).max(), response, 0.0)
