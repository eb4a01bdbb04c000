"""One data set, as a linear map of the image plus a known offset such as a background."""

from __future__ import annotations

import dataclasses
import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from ...checking.fit import Fit, fit_of
from ...declaration.base import Values
from ...declaration.terms import Call
from ...likelihoods import Gaussian, Poisson
from ...linalg.linear_map import LinearMap, require_adjoint
from ...model.graph import ModelGraph
from ...model.probing import run
from ...operators.shortcuts import Apply, Matrix, Product, same, shortcut
from ...samplers.core import Array
from ...samplers.core.calls import call_checked, model_may_refuse

# A function is tried on images of these sizes, so that it shows any curvature or saturation.
_TRIAL_SIZES = (1e-3, 1.0, 30.0)
_LEAST_RATE = 1e-12  # Counts. At exactly zero a residual is 0 / 0.


class Foreign(Product):
    """The user's own functions. They may keep work arrays, so threads take turns to call them."""

    def __init__(self, apply: Apply, adjoint: Apply, lock: Any, factor: float = 1.0) -> None:
        self._apply = apply
        self._adjoint = adjoint
        self._lock = lock
        self._factor = factor

    def apply(self, vector: Array) -> Array:
        return self._through(self._apply, vector)

    def adjoint(self, vector: Array) -> Array:
        return self._through(self._adjoint, vector)

    def scaled(self, factor: float, dtype: Any) -> Product:
        return Foreign(self._apply, self._adjoint, self._lock, factor * self._factor)

    def _through(self, function: Apply, vector: Array) -> Array:
        with self._lock:
            result = self._factor * np.asarray(function(vector.astype(float)), float)
        return np.asarray(result, vector.dtype)


@dataclasses.dataclass(frozen=True)
class Sensing:
    """The likelihood of the predictions ``product.apply(image) + offset``.

    Attributes
    ----------
    predict
        The same predictions from the model as it was declared, by which every draw is judged.
    data, weights
        Flat, and zero where a datum is missing. A weight is 1 / sigma^2, or 1 for a count and for
        a noise level that is unknown.
    level
        The name of the noise level, if it is unknown.
    """

    likelihood: Gaussian | Poisson
    predict: Apply
    product: Product
    offset: Array
    data: Array
    weights: Array
    level: str | None

    @property
    def counts(self) -> bool:
        """Whether the noise is Poisson's."""
        return isinstance(self.likelihood, Poisson)

    def misfit(self, predicted: Array) -> float:
        """Half of chi-square at a noise level of 1, or half of the deviance of counts."""
        kept = self.likelihood.kept
        if self.counts:
            return float(special.kl_div(self.data[kept], predicted[kept]).sum())
        errors = (predicted - self.data)[kept]
        return float(errors * self.weights[kept] @ errors) / 2

    def cost(self, misfit: float, scales: Values) -> float:
        """Minus the log-likelihood, without its constant."""
        if self.level is None:
            return misfit
        sigma = scales[self.level]
        return float(misfit / sigma**2 + np.count_nonzero(self.weights) * math.log(sigma))

    def constant(self) -> float:
        """What normalises the likelihood, beyond `cost`."""
        weights = self.weights[self.likelihood.kept]
        return self.likelihood.log_constant() + float(np.log(weights).sum()) / 2

    def least_image(self, pixels: int) -> Array | float:
        """Where each count sees one pixel of its own, that pixel's value at a rate of zero."""
        if not self.counts or self.data.size != pixels:
            return -math.inf
        gains = self.product.apply(np.ones(pixels))
        trial = np.random.default_rng(0).uniform(size=pixels)
        if not same(self.product.apply(trial), gains * trial):
            return -math.inf
        seen = (self.weights > 0) & (gains > 0)
        return np.where(seen, -self.offset / np.where(seen, gains, 1.0), -math.inf)

    def misfit_past_the_wall(self, predicted: Array) -> float:
        """`misfit`, continued to negative rates where no count was seen, as its slope is."""
        if not self.counts:
            return self.misfit(predicted)
        below = np.where((self.data == 0) & (self.weights > 0), np.minimum(predicted, 0), 0)
        return self.misfit(predicted - below) + float(below.sum())

    def off_the_wall(self, image: Array) -> Array:
        """The predictions. Where no count was seen, a maximum may leave its rate a hair below 0."""
        predicted = self.product.apply(image) + self.offset
        if not self.counts:
            return np.asarray(predicted)
        return np.where(self.data == 0, np.maximum(np.abs(predicted), _LEAST_RATE), predicted)

    def fit(self, image: Array, scales: Values, fitted: float) -> Fit:
        """The residual checks at an image that used up so many degrees of freedom."""
        predicted = self.off_the_wall(image).reshape(self.likelihood.data.shape)
        return fit_of(
            self.likelihood, predicted, scales, min(fitted, int(np.count_nonzero(self.weights)))
        )

    def information(self, predicted: Array, scales: Values) -> Array:
        """The Fisher information about each prediction. A rate below 1 counts as 1."""
        if self.counts:
            return np.asarray(self.weights / np.maximum(predicted, 1.0))
        return self.weights if self.level is None else self.weights / scales[self.level] ** 2


def sensing(graph: ModelGraph, index: int, name: str, lock: Any) -> Sensing | None:
    """One of a problem's data sets, if its noise is independent and its model linear in `name`."""
    likelihood = graph.likelihoods[index]
    if not isinstance(likelihood, Gaussian | Poisson) or not likelihood.independent:
        return None
    source = graph.sources[index]
    forward = likelihood.forward

    def predict(image: Array) -> Array:
        with lock:
            if isinstance(forward, LinearMap):
                return np.asarray(forward.apply(image), float)
            assert isinstance(source, Call)
            values = {name: image.reshape(graph.priors[name].shape).copy()}
            return call_checked(source.function, source.inputs, values, source.shape).ravel()

    found: tuple[Product, Array] | None
    if isinstance(forward, LinearMap):
        product = _of_linear_map(forward, graph.priors[name].shape, likelihood, lock)
        found = product, np.zeros(likelihood.data.size)
    else:
        found = _of_function(graph, index, name, predict, lock)
    if found is None:
        return None
    level = likelihood.scale if isinstance(likelihood.scale, str) else None
    weights = np.zeros(likelihood.data.size)
    weights[likelihood.kept] = 1.0 if level else likelihood.scale_at_data({}) ** -2.0
    data = np.nan_to_num(likelihood.data.ravel())
    product, offset = found
    return Sensing(likelihood, predict, product, offset, data, weights, level)


def _of_linear_map(
    forward: LinearMap, grid: tuple[int, ...], likelihood: Gaussian | Poisson, lock: Any
) -> Product:
    if quick := shortcut(forward.apply, grid, likelihood.data.shape):
        return quick
    if forward.matrix_free:
        return Foreign(forward.apply, forward.adjoint, lock)
    return Matrix(forward.source)


def _of_function(
    graph: ModelGraph, index: int, name: str, predict: Apply, lock: Any
) -> tuple[Product, Array] | None:
    """The linear part of a function and its offset, unless it is not linear or has no adjoint."""
    with model_may_refuse(), np.errstate(all="ignore"):
        function = _AboutAnImage(graph, index, name, predict)
        product = shortcut(function.change, graph.priors[name].shape, function.source.shape)
        product = product or function.with_adjoint(lock)
        if product is not None and function.is_linear(product):
            return product, function.at_centre - product.apply(function.centre)
    return None


class _AboutAnImage:
    """A forward function about a plausible image. It is never called outside the prior's bounds."""

    def __init__(self, graph: ModelGraph, index: int, name: str, predict: Apply) -> None:
        source = graph.sources[index]
        assert isinstance(source, Call)
        self.source = source
        self._graph = graph
        self._index = index
        self._name = name
        self._predict = predict
        self._lower = graph.priors[name].lower.ravel()
        self._upper = graph.priors[name].upper.ravel()
        data = graph.likelihoods[index].data
        self._present = np.isfinite(data).ravel()
        self.centre, self._reach = self._region(self._size_for(float(np.nanmax(np.abs(data)))))
        self.at_centre = self._defined(self.centre)

    def _defined(self, image: Array) -> Array:
        """The predictions, with zero for any that is undefined and has no datum."""
        predicted = self._predict(image)
        return np.where(self._present | np.isfinite(predicted), predicted, 0.0)

    def _region(self, size: float) -> tuple[Array, Array]:
        """The middle and the half-width of a box of images inside the bounds, and near to zero."""
        reach = np.minimum(size, (self._upper - self._lower) / 4)
        return np.clip(0.0, self._lower + 2 * reach, self._upper - 2 * reach), reach

    def _size_for(self, largest_datum: float) -> float:
        """About how large an image must be to change the predictions by as much as the data."""
        size = largest_datum or 1.0
        centre, reach = self._region(size)
        change = np.abs(self._defined(centre + reach) - self._defined(centre)).max()
        return float(size * reach.max() / change) if change > 0 else size

    def change(self, vector: Array) -> Array:
        """The linear part times a vector, by one wide difference."""
        stretch = np.max(np.abs(vector) / self._reach) or 1.0
        return np.asarray(
            stretch * (self._defined(self.centre + vector / stretch) - self.at_centre)
        )

    def with_adjoint(self, lock: Any) -> Product | None:
        """From the user's adjoint, or else from a recording of the function."""
        from ...samplers.recording.calls import Argument, Obstacle, record

        graph = self._graph
        source = self.source
        if given := graph.adjoints[self._index]:
            point = np.zeros(graph.unknowns.size)
            point[graph.unknowns.span(self._name)] = self.centre

            def adjoint(weights: Array) -> Array:
                inputs = given.inputs | {"weights": weights.reshape(source.shape)}
                return run(dataclasses.replace(given, inputs=inputs), graph.unknowns, point)

            return Foreign(self.change, adjoint, lock)
        arguments = {self._name: Argument(graph.priors[self._name].shape)}
        try:
            tape = record(source.function, source.inputs, arguments, self.centre)
        except Obstacle:
            return None
        if tape.play(self.centre) is None:
            return None
        product = Foreign(lambda vector: np.nan_to_num(tape.tangent(vector)), tape.adjoint, lock)
        shape = math.prod(source.shape), self.centre.size
        recorded = SimpleNamespace(shape=shape, matvec=product.apply, rmatvec=product.adjoint)
        require_adjoint("an operator in the forward model", recorded)
        return product

    def is_linear(self, product: Product) -> bool:
        """Whether the function is this product and an offset, for faint and for bright images."""
        rng = np.random.default_rng(0)
        for size in _TRIAL_SIZES:
            centre, reach = self._region(size * self._reach.max())
            image = centre + reach * rng.uniform(-1, 1, centre.size)
            expected = product.apply(image - self.centre)
            if not same(self._defined(image) - self.at_centre, expected):
                return False
        return True
