"""The slopes that steer the chains, in their coordinates and in a precision that is quick."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ...declaration.base import Values
from ...declaration.terms import Normal
from ...likelihoods.robust import LaplaceFamily, StudentFamily
from ...linalg.grid_differences import differences_1d
from ...samplers.core import Array
from . import kernels
from .coordinates import Coordinates, Logarithmic
from .model import ImageModel
from .penalty import Penalty
from .sensing import Sensing

_FAMILIES = {
    Normal: kernels.SQUARE,
    LaplaceFamily: kernels.ABSOLUTE,
    StudentFamily: kernels.STUDENT,
}
_TAPS = 3
_LEAST_RATE = 1e-6  # Counts. A step that predicts fewer is pushed back as if it predicted these.


class DataSlope:
    """The derivative of minus one log-likelihood by v, where image = base + unit * v."""

    def __init__(self, sensing: Sensing, base: Array, unit: float, dtype: Any) -> None:
        self._sensing = sensing
        trial = np.random.default_rng(0).uniform(size=base.size)
        response = float(np.abs(sensing.product.apply(trial)).max()) or 1.0
        self._product = sensing.product.scaled(1 / response, dtype)
        self._gain = unit * response
        at_base = sensing.product.apply(base) + sensing.offset
        if sensing.counts:
            self._offset = (at_base / self._gain).astype(dtype)
            self._weights = (self._gain * sensing.weights).astype(dtype)
            self._counts = sensing.data.astype(dtype)
        else:
            self._offset = ((at_base - sensing.data) / self._gain).astype(dtype)
            self._weights = (sensing.weights * (1 if sensing.level else self._gain**2)).astype(
                dtype
            )

    def __call__(self, values: Array, scales: Values) -> Array:
        slopes = self._product.apply(values)
        slopes += self._offset
        if self._sensing.counts:
            np.maximum(slopes, _LEAST_RATE / self._gain, out=slopes)
            np.divide(self._counts, slopes, out=slopes)
            np.subtract(self._weights, slopes, out=slopes)
        else:
            slopes *= self._weights
        if self._sensing.level:
            slopes *= float(self._gain / scales[self._sensing.level]) ** 2
        return self._product.adjoint(slopes)


class Forces:
    """The data's slopes and the prior's stencil. All the chains share them."""

    def __init__(self, model: ImageModel, coordinates: Coordinates, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)
        self._penalty = model.penalty
        self._stencil = _stencil(model.penalty)
        self._shift = None
        base = coordinates.mean
        self._unit = coordinates.unit
        if isinstance(coordinates, Logarithmic):
            self._shift = (coordinates.mean - math.log(coordinates.unit)).astype(dtype)
            base = np.zeros(model.size)
            self._unit = 1.0
        self._slopes = [DataSlope(one, base, coordinates.unit, dtype) for one in model.sensings]

    def stencil(self, scales: Values) -> kernels.Stencil:
        """The prior's, with its scale in the weights."""
        factor = self._unit * self._penalty.inverse_scale(scales)
        return self._stencil._replace(
            taps=self._stencil.taps.astype(self.dtype),
            weights=(self._stencil.weights * factor).astype(self.dtype),
            entries=(self._stencil.entries * factor.max()).astype(self.dtype),
        )

    def particle(self, position: Array) -> kernels.Particle:
        """Arrays for a chain at this position. It is not yet settled."""
        size = position.size
        margin = (_TAPS - 1) * int(self._stencil.strides.max(initial=0))
        return kernels.Particle(
            position=position.astype(self.dtype),
            momentum=np.zeros(size, self.dtype),
            values=np.zeros(size + margin, self.dtype),
            jacobian=np.ones(size, self.dtype),
            outwards=np.zeros(size, self.dtype),
            slope=np.zeros(size, self.dtype),
            row_slopes=np.zeros(size + margin, self.dtype),
        )

    def data_slope(self, particle: kernels.Particle, scales: Values) -> Array:
        """The derivative of minus the log-likelihood by a settled particle's values."""
        values = particle.values[: particle.position.size]
        if self._shift is not None:
            values = np.exp(values + self._shift)
        slope = self._slopes[0](values, scales)
        for other in self._slopes[1:]:
            slope += other(values, scales)
        if self._shift is not None:
            slope *= values
        return slope


def _stencil(penalty: Penalty) -> kernels.Stencil:
    """Rows that lie inside the grid and have few enough taps, and then all the other rows."""
    size = penalty.mean.size
    shape = penalty.shape
    differences = penalty.differences
    taps = np.zeros(_TAPS)
    strides = []
    weights = []
    others = [sparse.csr_array((0, size))]
    if differences is None:
        taps[0] = 1
        strides.append(0)
        weights.append(np.ones(size))
    elif differences.order >= _TAPS:
        others.append(differences.whitener)
    else:
        order = differences.order
        taps[: order + 1] = differences_1d(order + 1, order, "free").toarray()
        for axis, length in enumerate(shape):
            strides.append(math.prod(shape[axis + 1 :]))
            weights.append(np.indices(shape)[axis].ravel() < length - order)
        others.append(differences.at_edges())
    rest = sparse.vstack(others, format="csr")
    return kernels.Stencil(
        _FAMILIES[penalty.family],
        taps,
        np.array(strides, np.int64),
        np.reshape(weights, (-1, size)).astype(float),
        rest.indptr.astype(np.int64),
        rest.indices.astype(np.int64),
        rest.data,
    )
