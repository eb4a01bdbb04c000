"""The precision A'W A + L'V L + c I of a Gaussian on the image, which is never formed."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...conditioning.gaussian_law import GaussianLaw, require_room_for_covariance
from ...declaration.base import Values
from ...linalg.conjugate_gradients import conjugate_gradients
from ...samplers.core import Array
from .model import ImageModel

_PROBES = 16  # The diagonal of the data's information is then right to about a third.
EXACT_UP_TO = 2500  # Pixels. For more, standard errors come from random probes.
ERROR_PROBES = 32
_MOST_STEPS = 500
_ROUGH = 0.03  # The error of a solve, in standard deviations, that is lost in the probes' noise.
_FINE = 1e-6


def information_at(model: ImageModel, image: Array, scales: Values) -> list[Array]:
    """W for each data set."""
    return [one.information(one.off_the_wall(image), scales) for one in model.sensings]


class Diagonals:
    """The diagonal of S A'W A S in the pixels, and in the basis that suits the prior.

    For standard normal z it is the mean square of S A' sqrt(W) z. W holds each data set's
    `weights`, and S is the `stretch` of the image by whatever stands for it.
    """

    def __init__(self, model: ImageModel, weights: Sequence[Array], stretch: Array | float) -> None:
        self.basis, self.spectrum = model.penalty.spectrum
        self._on_pixels = model.penalty.differences is None
        rng = np.random.default_rng(0)
        self.pixels = np.zeros(model.size)
        self.waves = np.zeros(model.size)
        for _ in range(_PROBES):
            probe = np.zeros(model.size)
            for one, own in zip(model.sensings, weights):
                probe += stretch * one.product.adjoint(np.sqrt(own) * rng.standard_normal(own.size))
            self.pixels += probe**2 / _PROBES
            self.waves += self.basis.analyse(probe) ** 2 / _PROBES

    def with_prior(self, rows: Array | float, pixels: Array | float = 0.0) -> tuple[Array, Array]:
        """Both diagonals once L'V L and c I are added, where `rows` is V and `pixels` is c."""
        by_pixel = rows if self._on_pixels else np.mean(rows)
        in_pixels = self.pixels + by_pixel * self.spectrum.mean() + pixels
        in_waves = self.waves + np.mean(rows) * self.spectrum + np.mean(pixels)
        return _never_zero(in_pixels), _never_zero(in_waves)


def _never_zero(diagonal: Array) -> Array:
    return np.asarray(np.maximum(diagonal, 1e-12 * diagonal.max()))


def waves_suit(in_pixels: Array, in_waves: Array) -> bool:
    """By Hadamard's inequality, the smaller product of a diagonal is the nearer to the whole."""
    return bool(np.log(in_waves / in_pixels).mean() < 0)


class Precision:
    """Its product with an image, and an approximate inverse. See `Diagonals` for the names."""

    def __init__(
        self,
        model: ImageModel,
        weights: Sequence[Array],
        rows: Array | float,
        pixels: Array | float = 0.0,
        stretch: Array | float = 1.0,
    ) -> None:
        self._model = model
        self._weights = weights
        self._stretch = stretch
        self._diagonals = Diagonals(model, weights, stretch)
        self.hold(rows, pixels)

    def hold(self, rows: Array | float, pixels: Array | float) -> None:
        """Change V and c."""
        self._rows = rows
        self._pixels = pixels
        in_pixels, in_waves = self._diagonals.with_prior(rows, pixels)
        self._in_waves = waves_suit(in_pixels, in_waves)
        self._inverse = 1 / (in_waves if self._in_waves else in_pixels)
        self.typical = float(np.median(in_pixels))

    def __call__(self, image: Array) -> Array:
        penalty = self._model.penalty
        total = penalty.adjoint(self._rows * penalty.rows(image)) + self._pixels * image
        for one, weights in zip(self._model.sensings, self._weights):
            response = one.product.apply(self._stretch * image)
            total += self._stretch * one.product.adjoint(weights * response)
        return np.asarray(total)

    def precondition(self, residual: Array) -> Array:
        """The approximate inverse times a vector."""
        if not self._in_waves:
            return np.asarray(residual * self._inverse)
        basis = self._diagonals.basis
        return basis.synthesise(basis.analyse(residual) * self._inverse)

    def solve(self, target: Array, share: float) -> Array:
        """The inverse times a vector, right to about this share of its own size."""
        size = math.sqrt(target @ self.precondition(target))
        found, _ = conjugate_gradients(
            self, self.precondition, target, share * size, _MOST_STEPS, 1
        )
        return found.x

    @property
    def noises(self) -> int:
        """How many numbers `shake` takes."""
        return sum(self._lengths)

    @functools.cached_property
    def _lengths(self) -> list[int]:
        size = self._model.size
        rows = self._model.penalty.rows(np.zeros(size)).size
        return [rows, size, *(weights.size for weights in self._weights)]

    def shake(self, noise: Array) -> Array:
        """From standard normal noise, a vector that has this matrix as its covariance."""
        rows, pixels, *data = np.split(noise, np.cumsum(self._lengths)[:-1])
        total = (
            self._model.penalty.adjoint(np.sqrt(self._rows) * rows) + np.sqrt(self._pixels) * pixels
        )
        for one, weights, own in zip(self._model.sensings, self._weights, data):
            total += self._stretch * one.product.adjoint(np.sqrt(weights) * own)
        return np.asarray(total)


class AboutTheMaximum(GaussianLaw):
    """The Gaussian about a MAP of all the flat unknowns. Nothing is solved until it is asked for.

    The image's errors are `stretch` times those that the precision gives. Those of the scales are
    given, and independent.
    """

    def __init__(
        self,
        model: ImageModel,
        mean: Array,
        precision: Precision,
        stretch: Array | float,
        errors: Array,
    ) -> None:
        self.mean = mean
        self._pixels = model.graph.unknowns.mask([model.name])
        self._precision = precision
        self._stretch = stretch
        self._errors = errors
        self.noises = precision.noises + errors.size

    def _deviation(self, noise: Array, share: float) -> Array:
        own, others = np.split(noise, [self._precision.noises])
        deviation = np.empty(self.mean.size)
        deviation[self._pixels] = self._stretch * self._precision.solve(
            self._precision.shake(own), share
        )
        deviation[~self._pixels] = self._errors * others
        return deviation

    def transform(self, noise: Array) -> Array:
        rows = [self._deviation(row, _FINE) for row in noise.reshape(-1, self.noises)]
        return np.reshape(rows, (*noise.shape[:-1], self.mean.size))

    @functools.cached_property
    def variances(self) -> Array:
        if self._pixels.sum() <= EXACT_UP_TO:
            return self.covariance().diagonal().copy()
        rng = np.random.default_rng(0)
        total = np.zeros(self.mean.size)
        for _ in range(ERROR_PROBES):
            total += self._deviation(rng.standard_normal(self.noises), _ROUGH) ** 2 / ERROR_PROBES
        total[~self._pixels] = self._errors**2
        return total

    def covariance(self) -> Array:
        size = self.mean.size
        require_room_for_covariance(size)
        columns = [self._precision(unit) for unit in np.eye(self._pixels.sum())]
        inverse = np.transpose(np.linalg.inv(columns) * self._stretch) * self._stretch
        covariance = np.zeros((size, size))
        covariance[np.ix_(self._pixels, self._pixels)] = (inverse + inverse.T) / 2
        covariance[~self._pixels, ~self._pixels] = self._errors**2
        return covariance
