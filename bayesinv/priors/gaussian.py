"""The Gaussian prior, independent or correlated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ..algebra.spread import Independent, Spread, from_matrix, matrix_or_diagonal
from ..declaration import Setting, Values, as_shape, exactly_one, setting
from ..samplers.arrays import Array
from ..terms import Term
from .base import GaussianForm
from .field import field_draws, field_form, field_term, within_bounds
from .location_scale import LocationScale

_ONE = np.ones(())


def _normal(x: float, mean: float, sigma: float, _: float) -> float:
    return -0.5 * ((x - mean) / sigma) ** 2 - math.log(sigma)


class Gaussian(LocationScale):
    """A Gaussian, cut off at `lower` and `upper` if they are given.

    Parameters
    ----------
    mean
        A number, an array, or the name of another unknown.
    sigma, cov, precision
        Exactly one of: standard deviations or the name of an unknown; a covariance; its inverse.
        The last two may be dense, sparse, or just the diagonal. A singular precision is flat along
        its null space, and so improper.
    size
        The unknown's shape, where the other arguments do not show it.

    Examples
    --------
    >>> Gaussian(0, cov=[[1.0, 0.5], [0.5, 1.0]]).shape
    (2,)
    """

    _positive = ("sigma",)

    def __init__(
        self,
        mean: Any,
        *,
        sigma: Any = None,
        cov: Any = None,
        precision: Any = None,
        size: Any = None,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        spelling = exactly_one(sigma=sigma, cov=cov, precision=precision)
        self._mean = setting("mean", mean)
        self._correlated: Spread | None = None
        if spelling != "sigma":
            matrix = matrix_or_diagonal(spelling, precision if cov is None else cov)
            if size is None and not np.ndim(self._mean):
                size = matrix.shape[:1] or None
            shape = np.shape(self._mean) if size is None else as_shape("size", size)
            spread = from_matrix(spelling, matrix, math.prod(shape), may_be_flat=True)
            if not isinstance(spread, Independent):
                self._declare(size, lower, upper, mean=self._mean)
                self._correlated, self._coupled = spread, True
                self._proper = spread.rank == spread.size and not self._bounded
                return
            sigma = spread.sigma.reshape(shape) if matrix.ndim else spread.sigma[0]
        sigma = setting("sigma", sigma, positive=True)
        self._declare(size, lower, upper, mean=self._mean, sigma=sigma)
        self._log_density = _normal

    def _cdf(self, standard: Array) -> Array:
        return np.asarray(special.ndtr(standard))

    def _quantile(self, level: Array) -> Array:
        return np.asarray(special.ndtri(level))

    def _log_peak(self) -> Any:
        return -math.log(2 * math.pi) / 2

    def _log_constant(self) -> float:
        return 0.0 if self._correlated else super()._log_constant()

    def _standardisation(self) -> tuple[Setting, Setting]:
        if not self._correlated:
            return super()._standardisation()
        widths = np.sqrt(self._correlated.variances).reshape(self.shape)
        return np.zeros(()) if self._references else self._mean, np.where(widths > 0, widths, 1.0)

    def _terms(self, name: str) -> list[Term]:
        if not self._correlated:
            return super()._terms(name)
        return [field_term(self, name, self._mean, _ONE, self._correlated)]

    def _gaussian(self) -> GaussianForm | None:
        if self._correlated:
            return field_form(self, self._mean, _ONE, self._correlated)
        sigma = self._settings["sigma"]
        if isinstance(sigma, str) or np.ptp(sigma) == 0:
            scale = sigma if isinstance(sigma, str) else sigma.max()
            return field_form(self, self._mean, scale, Independent(np.ones(self.shape)))
        return field_form(self, self._mean, _ONE, Independent(np.broadcast_to(sigma, self.shape)))

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...], values: Values) -> Array:
        if not self._correlated:
            return super()._draw(rng, shape, values)
        draws = field_draws(rng, shape, self._mean, _ONE, self._correlated, values)
        return within_bounds(self, draws)
