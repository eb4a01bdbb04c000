"""Coordinates for an image in which it has no bounds, and its numbers are of moderate size."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ...samplers.core import Array
from . import kernels
from .model import ImageModel


@dataclasses.dataclass(frozen=True)
class Coordinates:
    """image = mean + unit * position."""

    mean: Array
    unit: float

    def image(self, position: Array) -> Array:
        """The image at each position along the last axis. It rises with the position."""
        return np.asarray(self.mean + self.unit * np.asarray(position, float))

    def log_jacobian(self, position: Array) -> float:
        """Up to a constant, and of what the prior is declared on: the image or its logarithm."""
        return 0.0

    def near(self, image: Array) -> Array:
        """A position whose image is this one, unless that is close to a bound."""
        return np.asarray((image - self.mean) / self.unit)

    def walls(self, dtype: Any) -> kernels.Walls:
        """The bounds as the kernels take them."""
        nothing = np.zeros(0, dtype)
        return kernels.Walls(kernels.UNBOUNDED, nothing, nothing, nothing)


@dataclasses.dataclass(frozen=True)
class Logarithmic(Coordinates):
    """image = exp(mean + position). Here `unit` is only the size of a typical pixel."""

    def image(self, position: Array) -> Array:
        return np.asarray(np.exp(self.mean + position))

    def near(self, image: Array) -> Array:
        return np.asarray(np.log(image) - self.mean)


@dataclasses.dataclass(frozen=True)
class Bounded(Coordinates):
    """image = mean + unit * v(z), where v(z) is z except within `width` w of a bound.

        v(z) = clip(z, lower, upper) + w (exp(-|z - lower| / w) - exp(-|z - upper| / w)) / 2

    So a pixel that is far from its bounds keeps the shape of its posterior, which a logarithm
    would bend, and one that is pressed against a bound gains a short tail beyond it.
    """

    lower: Array
    upper: Array
    width: Array

    def _tails(self, position: Array) -> tuple[Array, Array, Array, Array]:
        """The nearest point inside, its two exponentials, and how many widths away it is."""
        inside = np.clip(position, self.lower, self.upper)
        low = np.exp((self.lower - inside) / self.width) / 2
        capped = np.isfinite(self.upper).any()
        high = np.exp((inside - self.upper) / self.width) / 2 if capped else np.zeros(())
        return inside, low, high, np.abs(position - inside) / self.width

    def image(self, position: Array) -> Array:
        inside, low, high, beyond = self._tails(position)
        return super().image(inside + self.width * (low - high) * np.exp(-beyond))

    def log_jacobian(self, position: Array) -> float:
        _, low, high, beyond = self._tails(position)
        slopes = np.where(beyond > 0, np.abs(low - high), 1 - low - high)
        return float(np.log(slopes).sum() - beyond.sum())

    def near(self, image: Array) -> Array:
        return np.asarray(np.clip(super().near(image), self.lower, self.upper))

    def walls(self, dtype: Any) -> kernels.Walls:
        kind = kernels.BOTH if np.isfinite(self.upper).any() else kernels.BELOW
        return kernels.Walls(
            kind, *(one.astype(dtype) for one in (self.lower, self.upper, self.width))
        )

    def with_width(self, width: Array) -> Bounded:
        """The same with other widths, as far as there is room for them between the bounds."""
        return dataclasses.replace(self, width=np.minimum(width, (self.upper - self.lower) / 4))


def coordinates_for(model: ImageModel, image: Array, spread: Array) -> Coordinates:
    """For a posterior about this image, in which each pixel given the rest has this spread."""
    mean = model.penalty.mean
    if model.prior.on_logarithm:
        return Logarithmic(mean, math.exp(np.log(image).mean()))
    unit = float(np.median(spread))
    lower, upper = model.bounds
    for one in model.sensings:
        lower = np.maximum(lower, one.least_image(model.size))
    if not np.isfinite([lower, upper]).any():
        return Coordinates(mean, unit)
    lower, upper = ((end - mean) / unit for end in (lower, upper))
    return Bounded(mean, unit, lower, upper, spread).with_width(spread / unit)
