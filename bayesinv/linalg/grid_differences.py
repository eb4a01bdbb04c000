"""Finite differences on a grid, and the Gaussian whose precision they define."""

import functools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..samplers.core import Array, checks
from .bases import Basis, Cosines, Fourier, Planar, Product, Sines, Waves
from .covariance import Covariance

BOUNDARIES = ("free", "zero", "periodic")
_WAVES: dict[str, type[Waves]] = {"free": Cosines, "zero": Sines, "periodic": Fourier}
_LONGEST_BY_PRODUCTS = 128  # Up to here, two matrix products are quicker than a fast transform.
_LONGEST_LINE = 2048  # Beyond this, the SVD along one axis takes more than seconds.


def differences_1d(length: int, order: int, boundary: str) -> Any:
    """Unscaled differences along a line.

    With a ``"zero"`` boundary the values beyond both ends are zero. Every difference is kept that
    is centred on the grid or on one of its two edges.
    """
    stencil = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    pad = (order + 1) // 2 if boundary == "zero" else 0
    count = length if boundary == "periodic" else max(length + 2 * pad - order, 0)
    rows = np.repeat(np.arange(count), order + 1)
    columns = rows + np.tile(np.arange(order + 1), count) - pad
    columns = columns % length if boundary == "periodic" else columns
    inside = (columns >= 0) & (columns < length)
    entries = np.tile(stencil, count)[inside], (rows[inside], columns[inside])
    return sparse.csr_array(entries, shape=(count, length))


def differences(shape: tuple[int, ...], order: int, boundary: str) -> Any:
    """The differences along every axis of a grid flattened in C order, stacked."""
    return _along_each_axis(shape, [differences_1d(length, order, boundary) for length in shape])


def _along_each_axis(shape: tuple[int, ...], lines: list[Any]) -> Any:
    blocks = []
    for axis, line in enumerate(lines):
        before = sparse.eye_array(math.prod(shape[:axis]))
        after = sparse.eye_array(math.prod(shape[axis + 1 :]))
        blocks.append(sparse.kron(sparse.kron(before, line, "csr"), after, "csr"))
    return sparse.vstack(blocks, format="csr")


def _free_directions(length: int, order: int, boundary: str) -> int:
    return {"free": min(order, length), "zero": 0, "periodic": 1}[boundary]


class Differences(Covariance):
    """Density exp(-|L x|^2 / 2) with L from `differences`.

    L'L is a Kronecker sum, so its eigenvectors are products of those along each axis.

    Attributes
    ----------
    waves, has_waves
        The sinusoids nearest to those eigenvectors, and whether they are the eigenvectors.
    """

    is_sparse = True

    def __init__(self, shape: tuple[int, ...], order: int, boundary: str) -> None:
        self.shape, self.order, self.boundary = shape, order, boundary
        self.size = math.prod(shape)
        self.rank = self.size - math.prod(_free_directions(n, order, boundary) for n in shape)
        self.has_waves = order <= {"free": 1, "zero": 2, "periodic": order}[boundary]
        self.has_quick_root = self.has_waves or max(shape, default=0) <= _LONGEST_LINE

    @property
    def waves(self) -> Waves:
        return _WAVES[self.boundary](self.shape)

    @cached_property
    def whitener(self) -> Any:
        return differences(self.shape, self.order, self.boundary)

    def apply(self, flat: Array) -> Array:
        """L x."""
        return np.asarray(self.whitener @ flat)

    def adjoint(self, rows: Array) -> Array:
        """L' times values for its rows."""
        return np.asarray(rows @ self.whitener)

    def at_edges(self) -> Any:
        """The rows of L that the boundary adds to those of a ``"free"`` one."""
        lines = []
        for length in self.shape:
            line = differences_1d(length, self.order, self.boundary)
            first = (self.order + 1) // 2 if self.boundary == "zero" else 0
            rows = np.arange(line.shape[0]) - first
            lines.append(line[(rows < 0) | (rows >= length - self.order)])
        return _along_each_axis(self.shape, lines)

    def wave_eigenvalues(self) -> Array:
        """|L q|^2 for each of the `waves` q, leaving aside any mismatch at the edges."""
        angles = map(self.waves.angles, self.shape)
        return _sums([(2 * np.sin(angle / 2)) ** (2 * self.order) for angle in angles])

    @cached_property
    def spectrum(self) -> tuple[Basis, Array]:
        """The eigenvectors and eigenvalues of L'L."""
        if self.has_waves:
            return self.waves, self.wave_eigenvalues()
        lines = [_line_spectrum(length, self.order, self.boundary) for length in self.shape]
        return Product([vectors for _, vectors in lines]), _sums([values for values, _ in lines])

    def quick_spectrum(self) -> tuple[Basis, Array]:
        """`spectrum`, or else the nearest waves, in a basis that is quick for one grid."""
        if len(self.shape) == 2 and max(self.shape) <= _LONGEST_BY_PRODUCTS:
            lines = [_line_spectrum(length, self.order, self.boundary) for length in self.shape]
            return Planar([vectors for _, vectors in lines]), _sums([values for values, _ in lines])
        return self.spectrum if self.has_quick_root else (self.waves, self.wave_eigenvalues())

    @cached_property
    def log_scale(self) -> float:
        values = self.spectrum[1]
        return float(-np.log(values[values > 0]).sum() / 2)

    def colour(self, standard: Array) -> Array:
        basis, values = self.spectrum
        coefficients = np.zeros((*standard.shape[:-1], self.size))
        coefficients[..., values > 0] = standard / np.sqrt(values[values > 0])
        return basis.synthesise(coefficients)

    def pull_back(self, rows: Array) -> Array:
        basis, values = self.spectrum
        return np.asarray(basis.analyse(rows)[..., values > 0] / np.sqrt(values[values > 0]))

    @property
    def variances(self) -> Array:
        basis, values = self.spectrum
        return basis.diagonal(1 / np.where(values > 0, values, np.inf))

    @cached_property
    def null(self) -> Array:
        if self.rank == self.size:
            return np.zeros((self.size, 0))
        trends = []
        for length in self.shape:
            degree = _free_directions(length, self.order, self.boundary) - 1
            polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
            trends.append(np.linalg.qr(polynomials)[0])
        return np.asarray(functools.reduce(np.kron, trends))


def _sums(lines: list[Array]) -> Array:
    return np.ravel(functools.reduce(np.add.outer, lines))


@functools.lru_cache(maxsize=4)
def _line_spectrum(length: int, order: int, boundary: str) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of D'D along a line, from the SVD of D to keep small ones."""
    what = f"A smoothness prior of length {length:,}"
    checks.fits_in_memory(what, 6.0 * length**2, "Use a coarser grid.")
    line = differences_1d(length, order, boundary).toarray()
    if not line.size:
        return np.zeros(length), np.eye(length)
    _, singular, vectors = linalg.svd(line)
    rank = length - _free_directions(length, order, boundary)
    return np.concatenate([singular[:rank] ** 2, np.zeros(length - rank)]), vectors.T
