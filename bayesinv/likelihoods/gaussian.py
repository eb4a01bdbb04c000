"""Gaussian noise, on the data or on their logarithm."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..declaration.base import Values, exactly_one
from ..declaration.terms import LOG_ROOT_TWO_PI, Buffers, Call, Family, Normal, Term
from ..linalg.covariance import Covariance, Independent, from_matrix, matrix_or_diagonal
from ..samplers.core import Array, InputError, checks, internal
from .base import Likelihood


def _normal_log_density(standard: Array, width: Array) -> Array:
    return np.asarray(-(standard**2) / 2 - np.log(width) - LOG_ROOT_TWO_PI)


class Gaussian(Likelihood):
    """data = forward + Gaussian noise.

    With errors e = data - forward and their covariance C, the density is
    exp(-e' C^-1 e / 2) / sqrt(det(2 pi C)). A noise level gives C = diag(sigma^2).

    Parameters
    ----------
    forward
        A function whose arguments are named after unknowns and `inputs`, and whose result has the
        data's shape. It may also be a matrix or a linear operator on the one vector unknown.
    data
        The measurements, in an array of any shape. If they have a unit from astropy or pint, the
        noise and the model's result are converted to it, and plain numbers are taken to be in it.
    sigma, cov, precision
        Exactly one of: a noise level; the covariance of the flattened data; its inverse. The last
        two may be dense, sparse, or just the diagonal. A noise level is a standard deviation: a
        number, an array that broadcasts to the data, or the name of an unknown.
    inputs
        The known arguments of `forward`, by name.
    jacobian
        A function with the arguments of `forward`. It returns the derivatives as a matrix with a
        row for each datum and the columns in the prior's order, or as a dict by unknown.
    adjoint
        A function with the arguments of `forward` and `weights`, which has the data's shape. It
        returns J' weights, where J is the Jacobian: a flat vector in the prior's order, or a dict
        by unknown. Neither derivative is needed for a model in plain NumPy.
    missing
        ``"drop"`` leaves out data that are NaN, infinite or masked.

    Examples
    --------
    >>> def line(x, a, b):
    ...     return a + b * x
    >>> Gaussian(line, [1.1, 2.9, 5.2], sigma="noise", inputs={"x": [0, 1, 2]}).data
    array([1.1, 2.9, 5.2])
    """

    family = Normal

    def __init__(
        self,
        forward: Any,
        data: Any,
        *,
        sigma: Any = None,
        cov: Any = None,
        precision: Any = None,
        inputs: Mapping[str, Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        adjoint: Callable[..., Any] | None = None,
        missing: str = "error",
    ) -> None:
        spelling = exactly_one(sigma=sigma, cov=cov, precision=precision)
        self._declare(forward, data, inputs, missing, jacobian, adjoint)
        self._correlated: Covariance | None = None
        if spelling == "sigma":
            self._declare_scale("sigma", sigma)
            return
        given, power = (precision, -2) if cov is None else (cov, 2)
        matrix = matrix_or_diagonal(spelling, self._in_unit(spelling, given, self._unit, power))
        covariance = from_matrix(spelling, matrix, self.data.size)
        if isinstance(covariance, Independent):
            self._declare_scale("sigma", covariance.sigma.reshape(self.data.shape))
            return
        self._full_noise = self._correlated = covariance
        if isinstance(self.kept, np.ndarray):
            what = f"Dropping data from a {spelling} of {covariance.size:,} rows"
            remedy = "Remove those data, with their rows and columns of the covariance, yourself."
            checks.fits_in_memory(what, 4.0 * covariance.size**2, remedy)
            root = covariance.pull_back(np.eye(covariance.size)[self.kept])
            self._correlated = from_matrix("cov", root @ root.T, len(root))

    def term(self, source: Call | str) -> Term:
        term = super().term(source)
        if self._correlated is None:
            return term
        whitener = self._correlated.whitener
        return dataclasses.replace(
            term,
            matrix=whitener if term.matrix is None else whitener @ term.matrix,
            data=whitener @ term.data,
            constant=term.constant - self._correlated.log_scale,
        )

    @property
    @internal
    def independent(self) -> bool:
        return self._correlated is None

    @internal
    def noise(self, values: Values) -> Covariance:
        """The covariance of the noise on the kept data."""
        return self._correlated or Independent(self.scale_at_data(values))

    def residuals(self, predicted: Array, values: Values) -> Array:
        if self._correlated is None:
            return self._standardised(predicted, values)
        return np.asarray(self._correlated.whitener @ self.at_data(self.data - predicted))

    def pointwise(self, predicted: Array, values: Values) -> Array:
        residuals = self.residuals(predicted, values)
        scale = self.scale_at_data(values)
        if self._correlated is not None:
            # Each datum given all the others, which is what leaving one out needs.
            whitener = self._correlated.whitener
            scale = 1 / np.sqrt((whitener**2).sum(axis=0))
            residuals = residuals @ whitener * scale
        return _normal_log_density(residuals, scale)

    def simulate(self, rng: np.random.Generator, predicted: Array, values: Values) -> Array:
        if self._correlated is None:
            return rng.normal(predicted, self._noise_for(predicted, values))
        if predicted.shape != self.data.shape:
            raise InputError("The covariance describes the data only. Elsewhere, use noise=False.")
        noise = self._full_noise.colour(rng.standard_normal(self.data.size))
        return np.asarray(predicted + noise.reshape(self.data.shape))


class _LogNormal(Family):
    """Independent Gaussian errors in the logarithm."""

    @staticmethod
    def log_density(term: Buffers) -> float:
        total = 0.0
        for i in range(term.size):
            residual = math.log(term.data[i] / term.predicted[i]) / term.scale[i]
            total -= residual * residual
            term.slope[i] = residual / (term.scale[i] * term.predicted[i])
        return total / 2

    @staticmethod
    def setting_slopes(term: Buffers) -> float:
        for i in range(term.size):
            term.slope[i] = math.log(term.data[i] / term.predicted[i]) ** 2 / term.scale[i] ** 3
        return 0.0

    @staticmethod
    def whiten(rows: Array, predicted: Array, scale: Array, extra: Array, shape: float) -> Array:
        return np.asarray(rows / (scale * predicted)[:, None])


class LogNormal(Likelihood):
    """log(data) = log(forward) + Gaussian noise, so `forward` is the median and `sigma` relative.

    A datum d has density exp(-log(d / forward)^2 / (2 sigma^2)) / (d sigma sqrt(2 pi)).

    Parameters
    ----------
    forward, data
        As for `Gaussian`, except that both must be positive.
    sigma
        The standard deviation of log(data): a number, an array, or the name of an unknown.
    inputs, jacobian, adjoint, missing
        As for `Gaussian`.

    Examples
    --------
    >>> LogNormal(lambda level: np.full(3, level), [9.0, 11.5, 10.2], sigma=0.1).data.shape
    (3,)
    """

    family = _LogNormal
    relative_scale = True

    def __init__(
        self,
        forward: Any,
        data: Any,
        *,
        sigma: Any,
        inputs: Mapping[str, Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        adjoint: Callable[..., Any] | None = None,
        missing: str = "error",
    ) -> None:
        self._declare(forward, data, inputs, missing, jacobian, adjoint)
        checks.require("data", self.data, ~(self.data <= 0), "positive for log-normal noise")
        self._declare_scale("sigma", sigma)

    def log_constant(self) -> float:
        return super().log_constant() - float(np.log(self.at_data(self.data)).sum())

    def residuals(self, predicted: Array, values: Values) -> Array:
        return np.asarray(np.log(self.at_data(self.data / predicted)) / self.scale_at_data(values))

    def pointwise(self, predicted: Array, values: Values) -> Array:
        width = self.scale_at_data(values) * self.at_data(self.data)
        return _normal_log_density(self.residuals(predicted, values), width)

    def simulate(self, rng: np.random.Generator, predicted: Array, values: Values) -> Array:
        return rng.lognormal(np.log(predicted), self._noise_for(predicted, values))
