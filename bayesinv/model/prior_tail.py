"""Which points have negligible prior mass.

A point is negligible if it lies in a tail that holds less than `NEGLIGIBLE` of the prior. Two kinds
of tail are tried, in the samplers' coordinates, where bounds are at infinity and the members of a
hierarchy are measured in their own prior's units:

- where the prior's density is lowest, which sees unknowns that are unlikely together;
- each side of each entry, with the mass shared among them, which sees one stray entry among many.

Each tail's edge is extrapolated from draws, by peaks over a threshold. If a share p of them pass u,
by b on average, then P(s > u + x) is about p exp(-x / b). That overstates a tail lighter than the
exponential, and a heavier one is fitted by its logarithm. For one Gaussian unknown the edge is
about 4 standard deviations out.

An improper prior gives no region a share of its mass. So such an unknown, and any whose prior
depends on it, never makes a point negligible, and is held still when the density is consulted. The
exception is a field whose prior leaves only its level or trend free: its density still tells when
it is far too rough.

References
----------
Davison and Smith (1990), Journal of the Royal Statistical Society B 52, 393.
"""

import math

import numpy as np

from ..samplers.core import Array
from ..samplers.runtime.budget import Budget
from . import kernel
from .compiled import CompiledModel, ModelTarget
from .graph import ModelGraph

NEGLIGIBLE = 1e-4  # A default run's 1,000 effective draws from the prior would seldom go there.
_DRAWS = 2000
_PEAKS = 100  # They fix b to a tenth.
_HEAVY = 4.0  # The farthest draw is 2 times u for a Gaussian, 3 for Laplace and 100 for Cauchy.


class PriorTail:
    """The negligible part of one problem's prior. It is the same in every run and every worker."""

    def __init__(self, graph: ModelGraph) -> None:
        # Its own tables, since it is asked while the kernel is using the model's.
        self.model = model = CompiledModel(graph, Budget(), try_compiling=False)
        proper: set[str] = set()
        free_level: set[str] = set()
        for name in graph.order:
            prior = graph.priors[name]
            if not proper.issuperset(prior.references.values()):
                continue
            if prior.proper:
                proper.add(name)
            elif prior.coupled and (prior.on_logarithm or not prior.bounded):
                free_level.add(name)
        self._judged = graph.unknowns.mask(proper)
        self._held = ~graph.unknowns.mask(proper | free_level)
        self._prior = ModelTarget(model, kernel.SAMPLING, model.tables.prior_terms, False, Budget())
        draws = model.unconstrain(graph.draw(np.random.default_rng(0), _DRAWS))
        self._centre = np.median(draws, axis=0)
        sides = self._sides(draws)
        self._reach = _reach(sides, NEGLIGIBLE / max(sides.shape[1], 1))
        logps = self._density(draws)
        self._floor = -math.inf
        if np.isfinite(logps).sum() > _PEAKS:  # The prior may forbid the place that is held.
            threshold, excess = _peaks(-logps[np.isfinite(logps)])
            # However flat the draws' densities are, mass falls off no faster than the density.
            self._floor = -float(threshold + np.maximum(excess, 1.0) * _decay(NEGLIGIBLE))

    def _sides(self, points: Array) -> Array:
        offsets = (points - self._centre)[:, self._judged]
        return np.hstack([offsets, -offsets])

    def _density(self, points: Array) -> Array:
        return self._prior(np.where(self._held, self._centre, points))

    def contains(self, unknowns: Array) -> Array:
        """Which rows of values of the unknowns are negligible."""
        points = self.model.unconstrain(unknowns)
        far = np.any(self._sides(points) > self._reach, axis=1)
        if not far.all():
            far[~far] = self._density(points[~far]) < self._floor
        return np.asarray(far)


def _peaks(values: Array) -> tuple[Array, Array]:
    """For each column, the threshold u and the mean excess b."""
    top = np.sort(values, axis=0)[-_PEAKS - 1 :]
    return top[0], np.mean(top[1:] - top[0], axis=0)


def _decay(mass: float) -> float:
    """The x / b at which a tail has this mass left."""
    return math.log(_PEAKS / _DRAWS / mass)


def _reach(distances: Array, mass: float) -> Array:
    """For each column of distances from the centre, the one beyond which this mass is left."""
    threshold, excess = _peaks(distances)
    heavy = (distances.max(axis=0) > _HEAVY * threshold) & (threshold > 0)
    reach = threshold + excess * _decay(mass)
    logarithms = np.log(np.maximum(distances[:, heavy], threshold[heavy]))
    log_threshold, log_excess = _peaks(logarithms)
    reach[heavy] = np.exp(log_threshold + log_excess * _decay(mass))
    return np.asarray(reach)
