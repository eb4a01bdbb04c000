"""A rough image to start from, its scales, and how sharply the density is curved there."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ...declaration.base import Values
from ...declaration.terms import Normal
from ...linalg.bases import Basis
from ...samplers.core import Array, InputError
from .model import ImageModel

_ITERATIONS = 10  # Of least squares. So few find the broad features, and amplify little noise.
_PROBES = 16  # The diagonal of the data's information is then right to about a third.
_FAINTEST = 0.05  # Of the mean. A rough image that must be positive is nowhere fainter.
_GENEROUS = 2.0  # The rough image is too smooth, and a scale finds its place sooner from above.
_HALVINGS = 12


class Guess(NamedTuple):
    """A flat image of non-zero density, and a value for each unknown scale."""

    image: Array
    scales: dict[str, float]


class Curvature(NamedTuple):
    """The diagonal of the data's information and of the prior's, in the pixels or in a basis."""

    data: Array
    prior: Array

    @property
    def total(self) -> Array:
        """Their sum, which is never quite zero."""
        total = self.data + self.prior
        return np.asarray(np.maximum(total, 1e-12 * total.max()))


def first_guess(model: ImageModel, start: Values | None) -> Guess:
    """What the user gave, and for the rest a few steps of least squares from the best flat image."""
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
        return np.sum([one.product.adjoint(root * part) for (one, root), part in parts], axis=0)

    target = np.concatenate([root * (one.data - one.offset) for one, root in pairs])
    centre = np.zeros(model.size) if model.prior.on_logarithm else model.penalty.mean
    response = apply(np.ones(model.size))
    size = float(response @ response)
    level = (target - apply(centre)) @ response / size if size > 0 else 0.0
    flat = centre + level
    operator = linalg.LinearOperator((cuts[-1], model.size), apply, adjoint, dtype=float)
    rough = flat + linalg.lsqr(operator, target - apply(flat), 0, 0, 0, 0, _ITERATIONS)[0]
    return _possible(model, rough)


def _possible(model: ImageModel, image: Array) -> Array:
    """The image inside its bounds, and brightened if that is needed for the counts to be positive."""
    lower, upper = model.prior.lower.ravel(), model.prior.upper.ravel()
    typical = float(np.abs(image).mean()) or 1.0
    counted = model.prior.on_logarithm or any(one.counts for one in model.sensings)
    margin = np.minimum(_FAINTEST * typical, (upper - lower) / 4)
    floor = _FAINTEST * typical if counted else -math.inf
    for _ in range(_HALVINGS):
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
        lower, upper = prior.lower.item(), prior.upper.item()
        margin = min(1e-3 * lower, (upper - lower) / 4)
        scales[name] = min(max(math.sqrt(squares[name]) or 1.0, lower + margin), 0.999 * upper + 1e-3 * lower)
    return scales


def curvatures(model: ImageModel, guess: Guess, basis: Basis, spectrum: Array) -> tuple[Curvature, Curvature]:
    """In the pixels, and in a basis in which the diagonal of L'L is `spectrum`.

    For standard normal z, the mean square of A' sqrt(W) z is the diagonal of A'W A.
    """
    rng = np.random.default_rng(0)
    stretch = guess.image if model.prior.on_logarithm else 1.0
    probes = np.zeros((_PROBES, model.size))
    for one in model.sensings:
        root = np.sqrt(one.information(one.predict(guess.image), guess.scales))
        root = np.where(one.weights > 0, root, 0.0)
        for probe in probes:
            probe += stretch * one.product.adjoint(root * rng.standard_normal(root.size))
    penalty = model.penalty
    held = penalty.curvature(guess.scales)
    each = np.broadcast_to(penalty.inverse_scale(guess.scales) ** 2, model.size)
    by_pixel = each if penalty.differences is None else np.full(model.size, held * spectrum.mean())
    if penalty.family is Normal and not held:  # Only the bounds hold a pixel that no datum sees.
        by_pixel = (model.prior.upper - model.prior.lower).ravel() ** -2.0
    pixels = Curvature(np.mean(probes**2, axis=0), by_pixel)
    waves = Curvature(np.mean([basis.analyse(one) ** 2 for one in probes], axis=0), held * spectrum)
    return pixels, waves
