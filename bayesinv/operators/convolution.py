"""Convolution on a grid, by FFT."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import fft

from ..declaration.base import Declaration, as_shape
from ..samplers.core import Array, InputError, checks, internal

_PADDING: dict[str, Any] = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}
BOUNDARIES = tuple(_PADDING)


class Convolution(Declaration):
    """Blurring by a kernel, on a grid of any dimension. The result has the grid's shape.

    y[i] = sum over j of kernel[j] x[i + c - j], where the centre c is ``kernel.shape // 2``, as in
    ``scipy.ndimage.convolve``.

    Parameters
    ----------
    kernel
        The response to one unit cell, with as many axes as the grid. It is not normalised.
    shape
        The grid's shape.
    boundary
        What lies beyond the edges: their mirror image (``"reflect"``), the opposite side
        (``"periodic"``), or nothing (``"zero"``).

    Attributes
    ----------
    shape, dims
        The shape as a matrix, and the grid's.

    Notes
    -----
    The posterior takes only a few transforms if the boundary suits the `Smoothness` prior:
    ``"periodic"`` with ``"periodic"``, or ``"reflect"`` and a kernel that is symmetric along each
    axis with ``"free"`` and order 1.

    Examples
    --------
    >>> blur = Convolution([0.25, 0.5, 0.25], 4, boundary="periodic")
    >>> blur @ [8, 4, 4, 4]
    array([6., 5., 4., 5.])
    """

    dtype = np.dtype(float)

    def __init__(self, kernel: Any, shape: Any, *, boundary: str = "reflect") -> None:
        self.kernel, self.dims = checks.finite("kernel", kernel), as_shape("shape", shape)
        self.boundary = checks.choice("boundary", boundary, _PADDING)
        if self.kernel.ndim != len(self.dims) or not self.kernel.size or not self.dims:
            raise InputError(
                f"kernel has shape {self.kernel.shape} and the grid {self.dims}. Give a kernel "
                "with one axis for each of the grid's; an axis of length 1 leaves it unblurred."
            )
        size = math.prod(self.dims)
        checks.fits_in_memory(f"A convolution of {size:,} cells", 6.0 * size, "Use a coarser grid.")
        self.shape = (size, size)
        # Every boundary is a circular convolution on a grid with margins, if it needs any.
        widths = self.kernel.shape
        self._margins = [(0, 0)] * len(widths)
        self._lengths = list(self.dims)
        if boundary != "periodic":
            self._margins = [(w - 1 - w // 2, w // 2) for w in widths]
            padded = (n + w - 1 for n, w in zip(self.dims, widths))
            self._lengths = [fft.next_fast_len(n, real=True) for n in padded]
        self._inside = tuple(slice(m[0], m[0] + n) for n, m in zip(self.dims, self._margins))
        places = [(np.arange(w) - w // 2) % n for w, n in zip(widths, self._lengths)]
        response = np.zeros(self._lengths)
        np.add.at(response, np.ix_(*places), self.kernel)
        self._transfer = fft.rfftn(response)

    def matvec(self, x: Any) -> Array:
        """The convolution of a grid, which has the shape of `x`.

        Parameters
        ----------
        x
            The values on the grid, in its shape or flattened.
        """
        return self.blur(self._grid(x)).reshape(np.shape(x))

    def rmatvec(self, y: Any) -> Array:
        """The adjoint: a correlation, with what falls beyond the edges returned to its source.

        Parameters
        ----------
        y
            Values on the grid, in its shape or flattened. The result has the same shape.
        """
        return self.spread(self._grid(y)).reshape(np.shape(y))

    __matmul__ = matvec

    @internal
    def blur(self, grid: Array) -> Array:
        """`matvec` without checks, in the grid's own precision."""
        padded = np.pad(grid, self._margins, _PADDING[self.boundary])
        return self._filter(padded, self._transfer)[self._inside]

    @internal
    def spread(self, grid: Array) -> Array:
        """`rmatvec` likewise."""
        spread = self._filter(np.pad(grid, self._margins), self._transfer.conj())
        for axis, (length, margin) in enumerate(zip(self.dims, self._margins)):
            lines = np.moveaxis(spread, axis, 0)
            inside = lines[self._inside[axis]]
            if self.boundary == "reflect":
                sources = np.pad(np.arange(length), margin, "symmetric")
                for outside in (*range(margin[0]), *range(margin[0] + length, len(sources))):
                    inside[sources[outside]] += lines[outside]
            spread = np.moveaxis(inside, 0, axis)
        return spread

    @internal
    def scaled(self, factor: float, dtype: Any) -> Convolution:
        """This times a number, for grids of the given precision."""
        transfer = (factor * self._transfer).astype(np.result_type(dtype, np.complex64))
        return self.replaced(kernel=factor * self.kernel, _transfer=transfer)

    def _grid(self, values: Any) -> Array:
        plain = type(values) is np.ndarray and values.dtype == float
        array = values if plain else checks.floats("What is convolved", values)
        if array.shape not in (self.dims, self.shape[:1], (self.shape[0], 1)):
            raise InputError(
                f"This convolution acts on shape {self.dims} or {self.shape[:1]}, but found "
                f"{array.shape}."
            )
        return np.asarray(array.reshape(self.dims))

    def _filter(self, grid: Array, transfer: Array) -> Array:
        spectrum = fft.rfftn(grid, self._lengths)
        spectrum *= transfer
        return np.asarray(fft.irfftn(spectrum, self._lengths, overwrite_x=True))


def gaussian_kernel(sigma: Any) -> Array:
    """A Gaussian that sums to 1, cut off at four standard deviations.

    Parameters
    ----------
    sigma
        The standard deviation in cells: one number for a line, or one for each axis.

    Examples
    --------
    >>> gaussian_kernel((2, 1)).shape
    (17, 9)
    """
    widths = np.atleast_1d(checks.positive("sigma", sigma))
    if widths.ndim > 1 or not widths.size:
        raise InputError(f"sigma needs one number for each axis, but has shape {widths.shape}.")
    reaches = np.ceil(4 * widths)
    checks.fits_in_memory("The kernel", 2 * np.prod(2 * reaches + 1), "Give sigma in cells.")
    lines = [np.exp(-((np.arange(-r, r + 1) / w) ** 2) / 2) for r, w in zip(reaches, widths)]
    kernel = functools.reduce(np.multiply.outer, lines)
    return np.asarray(kernel / kernel.sum())
