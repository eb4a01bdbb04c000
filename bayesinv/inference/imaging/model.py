"""Recognising a problem as an image seen through linear maps, and its exact log-density."""

from __future__ import annotations

import dataclasses
import math
import threading
from typing import NamedTuple

import numpy as np

from ...declaration.base import Values
from ...model.graph import ModelGraph
from ...priors import Prior
from ...priors.hyperpriors import has_plain_density, log_prior
from ...samplers.core import Array, InputError
from .penalty import Penalty, penalty
from .sensing import Sensing, sensing

_UNSEEN = 1e-9  # Of the response to a random image. A trend with less has no effect on the data.


class Parts(NamedTuple):
    """All that the density needs of an image: each data set's misfit, and the penalty's rows."""

    misfits: tuple[float, ...]
    rows: Array


@dataclasses.dataclass(frozen=True)
class ImageModel:
    """One flat image, its prior, the data that see it, and the priors of any unknown scales.

    Attributes
    ----------
    per_unit_image
        Whether `cost` is a density of the image although the prior is one of its logarithm. The
        first is the second over the image.
    """

    graph: ModelGraph
    name: str
    penalty: Penalty
    sensings: list[Sensing]
    scale_priors: dict[str, Prior]
    per_unit_image: bool

    @property
    def prior(self) -> Prior:
        """The image's."""
        return self.graph.priors[self.name]

    @property
    def size(self) -> int:
        """The number of pixels."""
        return self.penalty.mean.size

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Those of each pixel."""
        return self.prior.lower.ravel(), self.prior.upper.ravel()

    def image(self, deviation: Array) -> Array:
        """The inverse of `deviation`."""
        shifted = self.penalty.mean + deviation
        return np.asarray(np.exp(shifted) if self.prior.on_logarithm else shifted)

    def stretch(self, image: Array) -> Array | float:
        """The derivative of an image by its deviation."""
        return image if self.prior.on_logarithm else 1.0

    def deviation(self, image: Array) -> Array:
        """What the penalty acts on."""
        return np.asarray((np.log(image) if self.prior.on_logarithm else image) - self.penalty.mean)

    def parts(self, image: Array) -> Parts:
        """One run of each forward model, as it was declared."""
        misfits = tuple(one.misfit(one.predict(image)) for one in self.sensings)
        return Parts(misfits, self.penalty.rows(self.deviation(image)))

    def data_cost(self, parts: Parts, scales: Values) -> float:
        """Minus the log-likelihood, without its constant."""
        return sum(one.cost(misfit, scales) for one, misfit in zip(self.sensings, parts.misfits))

    def scale_cost(self, name: str, scale: float) -> float:
        """Minus the log of the prior density of a scale's logarithm."""
        prior = self.scale_priors[name]
        if not prior.lower.item() < scale < prior.upper.item():
            return math.inf
        return -float(log_prior(prior, np.array(math.log(scale))))

    def cost(self, image: Array, scales: Values) -> float:
        """Minus the log-density of an image, less `constant`, at or next to a maximum."""
        misfits = tuple(one.misfit(one.off_the_wall(image)) for one in self.sensings)
        parts = Parts(misfits, self.penalty.rows(self.deviation(image)))
        cost = self.data_cost(parts, scales) + self.penalty.cost(parts.rows, scales)
        return cost + float(np.log(image).sum()) if self.per_unit_image else cost

    def constant(self, scales: Values) -> float:
        """The rest of the log-density, which does not depend on the image."""
        total = self.penalty.constant + sum(one.constant() for one in self.sensings)
        for name, scale in scales.items():
            total -= self.scale_cost(name, scale) + math.log(scale)
        return total

    def join(self, images: Array, scales: Values) -> Array:
        """The flat unknowns, from images and scales with the same leading axes."""
        unknowns = self.graph.unknowns
        flat = np.empty((*images.shape[:-1], unknowns.size))
        flat[..., unknowns.span(self.name)] = images
        for name in self.scale_priors:
            flat[..., unknowns.span(name).start] = scales[name]
        return flat

    def require_proper(self) -> None:
        """Refuse a prior that leaves a level or a trend free, if the data do not see it either."""
        differences = self.penalty.differences
        if differences is None or np.isfinite(self.prior.upper - self.prior.lower).all():
            return
        if not differences.null.size:
            return

        def seen(image: Array) -> Array:
            responses = [one.product.apply(image)[one.weights > 0] for one in self.sensings]
            return np.concatenate([one / unit for one, unit in zip(responses, units)])

        trial = np.random.default_rng(0).standard_normal(self.size) / math.sqrt(self.size)
        units = [np.linalg.norm(one.product.apply(trial)) or 1.0 for one in self.sensings]
        responses = np.array([seen(np.ascontiguousarray(trend)) for trend in differences.null.T])
        if np.linalg.matrix_rank(responses, _UNSEEN) < len(responses):
            raise InputError(
                "The posterior is improper: the prior leaves the level or a trend of "
                f'{self.name!r} free, and the data do not determine it. Use boundary="zero", or '
                "add data."
            )


def image_model(graph: ModelGraph) -> ImageModel | None:
    """The problem in this form, if it has it."""
    if len(graph.arguments) != 1 or graph.arguments & graph.scales or graph.unknowns.integer:
        return None
    (name,) = graph.arguments
    scale_priors = {key: prior for key, prior in graph.priors.items() if key != name}
    for prior in scale_priors.values():
        if prior.shape or not has_plain_density(prior):
            return None
    held_by = penalty(name, graph.priors[name])
    if held_by is None:
        return None
    lock = threading.RLock()
    sensings = []
    for index in range(len(graph.likelihoods)):
        if (one := sensing(graph, index, name, lock)) is None:
            return None
        sensings.append(one)
    return ImageModel(graph, name, held_by, sensings, scale_priors, graph.priors[name].on_logarithm)
