"""The exact posterior of a small binary image, as a sum over all images."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..results.posterior import Mode, Posterior
from ..samplers.arrays import Array
from ..samplers.meter import Meter
from ..solvers.request import Request
from . import results
from .energy import Image, Lattice, build
from .grouping import separate


class Table(NamedTuple):
    """Every image's probability, in the order of `_images`, and what follows from them."""

    weights: Array
    top: Array
    mean: Array
    covariance: Array


def _images(numbers: Array, size: int) -> Array:
    """The flat images whose pixels are the binary digits of these numbers."""
    return np.asarray(2 * (numbers[..., None] >> np.arange(size)[::-1] & 1) - 1, np.int8)


def _all_heights(lattice: Lattice) -> tuple[Array, Array, Array]:
    """Every first half of an image, every second half, and the height of each pairing."""
    size, cut = lattice.size, lattice.size // 2
    first = _images(np.arange(2**cut) << (size - cut), size) * (np.arange(size) < cut) * 1.0
    second = _images(np.arange(2 ** (size - cut)), size) * (np.arange(size) >= cut) * 1.0
    bonds = lattice.coupling * np.eye(size + 1)[lattice.neighbours].sum(axis=1)[:, :size]
    own = [np.sum(half @ bonds * half, axis=1) / 2 for half in (first, second)]
    # Measured from the field's own maximum, a very strong field does not swamp the other terms.
    for part, half in zip(own, (first, second)):
        part += np.minimum(2 * half * lattice.field, 0).sum(axis=1)
    heights = first @ bonds @ second.T + own[0][:, None] + own[1]
    if not lattice.pairwise:
        predicted = second @ lattice.matrix.T
        for row, residual in zip(heights, lattice.data - first @ lattice.matrix.T):
            row -= np.sum((residual - predicted) ** 2, axis=1) / 2
    return first, second, heights


def tabulate(lattice: Lattice, meter: Meter) -> Table:
    """Sum over every image, at the cost of one evaluation each."""
    first, second, heights = _all_heights(lattice)
    meter.spend(heights.size)
    weights = special.softmax(heights)
    rows, columns, cross = weights.sum(axis=1), weights.sum(axis=0), first.T @ weights @ second
    mean = rows @ first + columns @ second
    squares = first.T * rows @ first + second.T * columns @ second + cross + cross.T
    top = _images(np.array(np.argmax(weights)), lattice.size)
    return Table(weights.ravel(), top, mean, squares - np.outer(mean, mean))


def posterior(image: Image, request: Request, meter: Meter) -> Posterior:
    """The exact posterior, with its modes and its evidence."""
    wiring, lattice = image.wiring, image.lattice
    table = tabulate(lattice, meter)
    prior_sum = special.logsumexp(_all_heights(build(image.shape, lattice.coupling))[2])
    evidence = image.log_density(table.top) - math.log(table.weights.max()) - prior_sum
    likely = np.flatnonzero(table.weights > 1e-9 * table.weights.max())
    modes = [Mode(wiring.unknowns.split(table.top), 1.0)]
    if len(likely) <= 2**20:
        images, weights = _images(likely, lattice.size), table.weights[likely]
        modes = [
            Mode(
                wiring.unknowns.split(images[group[np.argmax(weights[group])]]),
                float(weights[group].sum() / weights.sum()),
            )
            for group in separate(images, weights)
        ]
    draws = _images(
        results.pick(table.weights, request.ess, lattice.size, request.rng), lattice.size
    )
    return results.ImagePosterior(
        wiring,
        table.top,
        table.mean,
        draws,
        request.rng,
        table.covariance,
        method="exact",
        modes=modes,
        log_evidence=(float(evidence), 0.0),
        **results.appraisal(wiring, table.top),
        evaluations=meter.spent,
        notes=[f"The posterior is a sum over all {len(table.weights):,} images."],
    )
