"""A rough image to start from, and its scales."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ...declaration.base import Values
from ...samplers.core import Array, InputError
from .model import ImageModel

_ITERATIONS = 10  # Of least squares. So few find the broad features, and amplify little noise.
_FAINTEST = 0.05  # Of the mean. A rough image that must be positive is nowhere fainter.
_GENEROUS = 2.0  # The rough image is too smooth, and a scale finds its place sooner from above.
_BRIGHTENINGS = 12
_INSIDE = 1e-3  # A scale starts at least this share of a bound away from it.


class Guess(NamedTuple):
    """A flat image of non-zero density, and a value for each unknown scale."""

    image: Array
    scales: dict[str, float]


def first_guess(model: ImageModel, start: Values | None) -> Guess:
    """What the user gave, or else a few steps of least squares from the best flat image."""
    unknowns = model.graph.unknowns
    given = unknowns.join(start or {}, "start")
    image = given[unknowns.span(model.name)]
    if np.isnan(image).any():
        image = _rough_image(model)
    elif not math.isfinite(sum(model.parts(image).misfits)):
        raise InputError(
            "The posterior density is zero at start, where the model predicts a negative count or "
            "NaN. Choose another start, or leave it out."
        )
    scales = _rough_scales(model, image)
    for name in scales:
        value = float(unknowns.part(given, name))
        scales[name] = scales[name] if math.isnan(value) else value
    return Guess(image, scales)


def _rough_image(model: ImageModel) -> Array:
    roots = []
    for one in model.sensings:
        spread = float(np.std(one.data[one.weights > 0])) or 1.0
        mean_count = np.full(one.data.size, one.data.mean())
        roots.append(np.sqrt(one.information(mean_count, {one.level or "": spread})))
    pairs = list(zip(model.sensings, roots))
    cuts = np.cumsum([root.size for root in roots])

    def apply(image: Array) -> Array:
        return np.concatenate([root * one.product.apply(image) for one, root in pairs])

    def adjoint(errors: Array) -> Array:
        parts = zip(pairs, np.split(errors, cuts))
        return np.asarray(sum(one.product.adjoint(root * part) for (one, root), part in parts))

    target = np.concatenate([root * (one.data - one.offset) for one, root in pairs])
    centre = np.zeros(model.size) if model.prior.on_logarithm else model.penalty.mean
    response = apply(np.ones(model.size))
    size = float(response @ response)
    level = (target - apply(centre)) @ response / size if size > 0 else 0.0
    flat = centre + level
    operator = linalg.LinearOperator((cuts[-1], model.size), apply, adjoint, dtype=float)
    detail, *_ = linalg.lsqr(operator, target - apply(flat), atol=0, btol=0, iter_lim=_ITERATIONS)
    return _possible(model, flat + detail)


def _possible(model: ImageModel, image: Array) -> Array:
    """The image inside its bounds, and bright enough for the counts to be positive."""
    lower, upper = model.bounds
    typical = float(np.abs(image).mean()) or 1.0
    counted = model.prior.on_logarithm or any(one.counts for one in model.sensings)
    margin = np.minimum(_FAINTEST * typical, (upper - lower) / 4)
    floor = _FAINTEST * typical if counted else -math.inf
    for _ in range(_BRIGHTENINGS):
        inside = np.clip(np.maximum(image, floor), lower + margin, upper - margin)
        if math.isfinite(sum(model.parts(inside).misfits)):
            return np.asarray(inside)
        floor *= 2
    raise InputError(
        "No image was found for which every predicted count is positive where one was measured. "
        "Check that the model reaches every datum, add its background, or pass a start."
    )


def _rough_scales(model: ImageModel, image: Array) -> dict[str, float]:
    parts = model.parts(image)
    squares = {model.penalty.scale: _GENEROUS**2 * float(np.mean(parts.rows**2))}
    for one, misfit in zip(model.sensings, parts.misfits):
        squares[one.level] = 2 * misfit / np.count_nonzero(one.weights)
    scales = {}
    for name, prior in model.scale_priors.items():
        lower = max(prior.lower.item(), 0.0)
        upper = prior.upper.item()
        least = lower + _INSIDE * min(lower, upper - lower)
        most = (1 - _INSIDE) * upper + _INSIDE * lower
        scales[name] = min(max(math.sqrt(squares[name]) or 1.0, least), most)
    return scales
