"""Real orthonormal bases on a grid. Every method acts on flat grids along the last axis."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from ..samplers.core import Array


class Basis(ABC):
    """An orthogonal matrix Q, known by its action."""

    name = "eigenvector"

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self._axes = tuple(range(-len(shape), 0))

    @abstractmethod
    def analyse(self, rows: Array) -> Array:
        """Q' x for each row x."""

    @abstractmethod
    def synthesise(self, rows: Array) -> Array:
        """Q c for each row c."""

    @abstractmethod
    def diagonal(self, weights: Array) -> Array:
        """The diagonal of Q diag(weights) Q'."""

    def spectrum(self, rows: Array) -> Array:
        """The coefficients that a convolution multiplies. Only Fourier's are complex."""
        return self.analyse(rows)

    def _grid(self, rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-1], *self.shape)


class Product(Basis):
    """The Kronecker product of one orthogonal matrix for each axis."""

    def __init__(self, factors: list[Array]) -> None:
        super().__init__(tuple(map(len, factors)))
        self._factors = factors

    def _along_axes(self, rows: Array, matrices: list[Array]) -> Array:
        grid = rows.reshape(-1, *self.shape)
        for matrix in matrices:
            grid = np.tensordot(grid, matrix, axes=(1, 0))
        return grid.reshape(rows.shape)

    def analyse(self, rows: Array) -> Array:
        return self._along_axes(rows, self._factors)

    def synthesise(self, rows: Array) -> Array:
        return self._along_axes(rows, [factor.T for factor in self._factors])

    def diagonal(self, weights: Array) -> Array:
        return self._along_axes(weights, [factor.T**2 for factor in self._factors])


class Planar(Product):
    """The same for one small image at a time, with less overhead and in its own precision."""

    def __init__(self, factors: list[Array]) -> None:
        super().__init__(factors)
        self._by_type = {
            np.dtype(real): [factor.astype(real) for factor in factors]
            for real in (np.float32, np.float64)
        }

    def analyse(self, rows: Array) -> Array:
        down, along = self._by_type[rows.dtype]
        return np.ravel(down.T @ rows.reshape(self.shape) @ along)

    def synthesise(self, rows: Array) -> Array:
        down, along = self._by_type[rows.dtype]
        return np.ravel(down @ rows.reshape(self.shape) @ along.T)


class Waves(Basis):
    """A basis of sinusoids, with a fast transform."""

    @abstractmethod
    def angles(self, length: int) -> Array:
        """How far each wave along an axis turns from one cell to the next."""

    def _squared_waves(self, weights: Array, sign: int) -> Array:
        """`diagonal` for cosines or sines: a squared wave is (1 + sign cos 2t) / 2."""
        grid = self._grid(weights)
        for axis, length in enumerate(self.shape):
            lines = np.moveaxis(grid, axis, -1)
            if sign > 0:
                doubled = fft.fft(lines, 2 * length).real[..., 1::2] - lines[..., :1]
                lines = (lines.sum(axis=-1, keepdims=True) + doubled) / length
            else:
                doubled = fft.fft(np.insert(lines, 0, 0.0, axis=-1)).real[..., 1:]
                lines = (lines.sum(axis=-1, keepdims=True) - doubled) / (length + 1)
            grid = np.moveaxis(lines, -1, axis)
        return grid.ravel()


class Fourier(Waves):
    """Cosine plus sine (Hartley's real form), for periodic edges."""

    name = "Fourier"

    def angles(self, length: int) -> Array:
        return np.asarray(2 * np.pi * fft.fftfreq(length))

    def spectrum(self, rows: Array) -> Array:
        """The complex transform, of which `analyse` is the real less the imaginary part."""
        spectrum = fft.fftn(self._grid(rows), axes=self._axes, norm="ortho")
        return np.asarray(spectrum.reshape(rows.shape))

    def mirrored(self, values: Array) -> Array:
        """The values at the opposite frequencies."""
        return np.roll(np.flip(self._grid(values)), 1, self._axes).ravel()

    def analyse(self, rows: Array) -> Array:
        spectrum = self.spectrum(rows)
        return np.asarray(spectrum.real - spectrum.imag)

    synthesise = analyse

    def diagonal(self, weights: Array) -> Array:
        # Only weights that are equal at opposite frequencies arise, and those are stationary.
        return np.full(self.size, weights.mean())


class Cosines(Waves):
    """The discrete cosine transform, for mirrored edges."""

    name = "cosine"

    def angles(self, length: int) -> Array:
        return np.pi * np.arange(length) / length

    def analyse(self, rows: Array) -> Array:
        return np.reshape(fft.dctn(self._grid(rows), axes=self._axes, norm="ortho"), rows.shape)

    def synthesise(self, rows: Array) -> Array:
        return np.reshape(fft.idctn(self._grid(rows), axes=self._axes, norm="ortho"), rows.shape)

    def diagonal(self, weights: Array) -> Array:
        return self._squared_waves(weights, +1)


class Sines(Waves):
    """The discrete sine transform, for edges held at zero."""

    name = "sine"

    def angles(self, length: int) -> Array:
        return np.pi * np.arange(1, length + 1) / (length + 1)

    def analyse(self, rows: Array) -> Array:
        return np.reshape(fft.dstn(self._grid(rows), 1, axes=self._axes, norm="ortho"), rows.shape)

    synthesise = analyse

    def diagonal(self, weights: Array) -> Array:
        return self._squared_waves(weights, -1)
