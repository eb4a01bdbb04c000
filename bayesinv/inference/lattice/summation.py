"""The exact posterior of a few integers, as a sum over a box of their values.

    p(k | d) = p(k) p(d | k) / Z,    Z = sum of p(k) p(d | k) over the box,

and Z is the evidence. The box grows at each face until the mass beyond it is negligible, or until
it holds as many values as can be afforded.

References
----------
MacKay (2003), Information Theory, Inference, and Learning Algorithms, chapter 21.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...likelihoods import Gaussian, Laplace, Poisson, StudentT
from ...model import kernel
from ...model.compiled import CompiledModel
from ...model.graph import ModelGraph
from ...model.request import Request
from ...priors.frozen import Frozen
from ...results import discrete
from ...results.estimate import Estimate
from ...results.posterior import Mode, Posterior
from ...samplers.core import Array, Finding, InputError
from ...samplers.runtime.budget import Budget, budgeted

_NEGLIGIBLE = math.log(1e-12)  # The box grows while a larger share may lie beyond a face.
_TOLERABLE = math.log(1e-4)  # A larger share that is likely to be left out spoils the sum.
_UNSEEN = 50.0  # How much higher the log-likelihood is allowed to be where it was not evaluated.
_DRAWS = 1000  # As many as a default run has, to tell if it lies against values that raise.
_SPOT_CHECKS = 32  # Those of them at which a compiled model is compared with its original.


class Sum(NamedTuple):
    """The probability of every point of a box, as an array with an axis for each entry."""

    corner: Array
    weights: Array
    log_evidence: float
    logp: float  # At the most probable point.
    details: dict[str, Any]

    def points(self, numbers: Array) -> Array:
        return np.asarray(np.stack(np.unravel_index(numbers, self.weights.shape), -1) + self.corner)

    @property
    def top(self) -> Array:
        """The most probable point."""
        return self.points(np.array(np.argmax(self.weights)))

    def possible(self) -> tuple[Array, Array]:
        """The points that have any probability, and how much."""
        numbers = np.flatnonzero(self.weights)
        return self.points(numbers), self.weights.ravel()[numbers]


class _Box:
    """The log-prior and log-posterior on a box that can grow."""

    def __init__(self, graph: ModelGraph, budget: Budget) -> None:
        # SciPy's own code takes a whole array in the time of a few single points.
        self.frozen = {k: p.distribution for k, p in graph.priors.items() if isinstance(p, Frozen)}
        rest = copy.copy(graph)
        rest.priors = {
            name: prior.replaced(terms=lambda _: []) if name in self.frozen else prior
            for name, prior in graph.priors.items()
        }
        self.graph, self.model = graph, CompiledModel(rest, budget)
        self.model.refusals.graph = graph  # Prior mass is judged with SciPy's densities included.
        self.prior_constant = sum(prior.log_constant() for prior in graph.priors.values())
        self.lower, self.upper = np.ceil(graph.flat("lower")), np.floor(graph.flat("upper"))

    def evaluate(self, low: Array, high: Array) -> Array:
        """The two log-densities, stacked on a first axis, from one corner to the other."""
        shape = tuple((high - low + 1).astype(int))
        points = np.indices(shape, float).reshape(len(shape), -1).T + low
        logs = np.zeros((2, len(points)))
        for name, distribution in self.frozen.items():
            each = distribution.logpmf(self.graph.unknowns.part(points, name))
            logs += each.reshape(len(points), -1).sum(axis=1)
        possible = logs[0] > -np.inf
        logs[0, possible] += self.model.priors_only()(points[possible]) + self.prior_constant
        logs[1, possible] += self.model.target(kernel.OWN_UNITS)(points[possible])
        return logs.reshape(2, *shape)

    def ceiling(self, best: float) -> tuple[float, float]:
        """How high the log-likelihood may be outside the box: at the most, and in all likelihood.

        A perfect fit bounds it. Once the data are fitted to their noise, little more can be gained.
        """
        bounded, terms = Gaussian | Laplace | Poisson | StudentT, self.graph.likelihoods
        if not all(isinstance(one, bounded) and not one.references for one in terms):
            return best + _UNSEEN, best
        perfect = sum(
            one.log_constant() - one.noise({}).log_scale
            if isinstance(one, Gaussian)
            else float(one.pointwise(np.nan_to_num(one.data) + 1e-300, {}).sum())
            for one in terms
        )
        count = sum(one.data.size for one in terms)
        if perfect - best < count + 5 * math.sqrt(count):
            return min(perfect, best + _UNSEEN), best
        return perfect, perfect


def _beyond(box: _Box, logs: Array, low: Array, high: Array) -> Array:
    """The log of the share of the mass past each face, of shape (2, entries, 2 faces).

    It is the larger of the posterior carried on from the face, weighed as the variance would weigh
    it, and of what the prior there would hold under each of the two ceilings.
    """
    total = special.logsumexp(logs[1])
    ceilings = np.array(box.ceiling(np.nanmax(logs[1] - logs[0], initial=-np.inf)))
    shares = np.full((2, len(low), 2), -np.inf)
    for axis, side in np.argwhere(np.column_stack([low > box.lower, high < box.upper])):
        width = logs.shape[axis + 1]
        # A rim, not one layer, since the data may allow only some values.
        rim = np.arange(max(1, width // 8))
        on_rim = np.take(logs, -1 - rim if side else rim, axis + 1)
        prior, logp = special.logsumexp(on_rim.reshape(2, -1), axis=1)
        shares[:, axis, side] = np.maximum(logp + 2 * math.log(width), prior + 3 + ceilings) - total
    return np.where(np.isnan(shares), np.inf, shares)


def _first_box(box: _Box, most: float) -> tuple[Array, Array]:
    """Every value if there are few, or else the middle of the prior for the widest entries."""
    low, high = box.lower.copy(), box.upper.copy()
    draws = box.graph.draw(np.random.default_rng(0), 65)
    middle = np.quantile(draws, [0.1, 0.9], axis=0, method="nearest")
    for axis in np.argsort(low - high):
        if np.prod(high - low + 1) > most:
            low[axis] = max(low[axis], middle[0, axis] - 2)
            high[axis] = min(high[axis], middle[1, axis] + 2)
    return low, high


def _sum(
    graph: ModelGraph, request: Request, budget: Budget, box: _Box | None = None
) -> Sum | None:
    """None if "auto" should sample instead, having found the sum too long or its tails unsure."""
    insist, size = request.method == "exact", graph.unknowns.size
    if size > 22:
        return _too_many(insist, f"there are {size:,} unknowns")
    for name, prior in graph.priors.items():
        frozen = getattr(prior, "distribution", None)
        listed: Any = getattr(getattr(frozen, "dist", frozen), "xk", 0)
        if np.any(prior.lower % 1 > 0) or np.any(listed % 1):
            raise InputError(
                f"The prior of {name!r} is discrete, but not on whole numbers. Rescale it."
            )
    box = box or _Box(graph, budget)
    model, rng = box.model, np.random.default_rng(0)
    model.verify_over_prior(rng)
    work = 50 + sum(one.data.size for one in graph.likelihoods)
    cheap = max(2e4, min(2**20, 1e8 / work)) if model.target(kernel.OWN_UNITS).compiled else 2e4
    most = min(2**25 / max(size, 8) if insist else cheap, budget.room - 10)
    low, high = _first_box(box, most)
    count = float(np.prod(high - low + 1))
    # An attempt that may be abandoned must leave a user's budget to the sampler.
    certain = np.all((low == box.lower) & (high == box.upper))
    if count > most or not (insist or certain or request.max_evaluations is None):
        return _too_many(insist, f"the priors allow {count:.3g} values or more, over {most:,.0f}")

    budget.progress.phase("summing", budget.spent + int(count))
    logs = box.evaluate(low, high)
    while True:
        at_most, likely = _beyond(box, logs, low, high)
        faces = np.argwhere(at_most > _NEGLIGIBLE)
        before = logs.size
        for axis, side in faces:
            width, first, last = logs.shape[axis + 1], low.copy(), high.copy()
            step = min(width // 2 + 1, int(most * width / logs[0].size) - width)
            if side:
                first[axis], last[axis] = high[axis] + 1, min(high[axis] + step, box.upper[axis])
            else:
                first[axis], last[axis] = max(low[axis] - step, box.lower[axis]), low[axis] - 1
            if step > 0:
                slab = box.evaluate(first, last)
                logs = np.concatenate([logs, slab] if side else [slab, logs], axis + 1)
                low, high = np.minimum(low, first), np.maximum(high, last)
        if logs.size == before:
            break

    evidence = float(special.logsumexp(logs[1]))
    if not evidence > -np.inf:
        if not model.verify(low[None]):
            return _sum(graph, request, budget, box)
        if len(faces):
            return _too_many(insist, f"the first {logs[0].size:,} values are all impossible")
        raise InputError(
            "The data are impossible, or the model is NaN, at every value that the priors allow. "
            "Widen the priors, or check the model."
        )
    unsure = np.any(likely > _TOLERABLE, axis=1)
    if unsure.any() and not insist:
        return None
    findings = []
    if unsure.any():
        cause = (
            f"The sum stopped at {logs[0].size:,} values, where the tails of "
            f"{graph.unknowns.listed(unsure)} are not negligible."
        )
        findings.append(Finding("tails", cause, "Bound the prior, or give it a lighter tail."))
    found = Sum(low, np.exp(logs[1] - evidence), evidence, float(logs[1].max()), {})
    top = found.top
    model.require_repeatable(top)
    chosen = rng.choice(found.weights.size, _DRAWS, p=found.weights.ravel() / found.weights.sum())
    draws = found.points(chosen)
    if not model.verify(np.vstack([top, np.unique(draws[:_SPOT_CHECKS], axis=0)])):
        # The compiled model has been set aside for the original, so its values are too.
        return _sum(graph, request, budget, box)
    found.details.update(
        fits=discrete.fits_at(graph, top),
        warnings=model.walls(draws) + model.findings() + findings,
        method="exact",
        evaluations=model.evaluations,
        notes=[f"The posterior is a sum over {logs[0].size:,} values.", *model.notes()],
    )
    return found


def _too_many(insist: bool, reason: str) -> Sum | None:
    if insist:
        raise InputError(f'There is no exact sum, since {reason}. Use method="auto".')
    return None


def _modes(graph: ModelGraph, found: Sum) -> list[Mode]:
    """Connected groups of values, apart where the probability falls to a thousandth of the top."""
    from scipy import ndimage

    weights = found.weights
    labels = np.ones(())
    count = 1
    # Values that differ by one in several entries touch too, unless there are too many such.
    if weights.ndim <= 6:
        touching = ndimage.generate_binary_structure(weights.ndim, 3)
        labels, count = ndimage.label(weights > 1e-3 * weights.max(), touching)
    if count == 1:
        return [Mode(graph.unknowns.split(found.top), 1.0)]
    nearest = ndimage.distance_transform_edt(
        labels == 0, return_distances=False, return_indices=True
    )
    labels = labels[tuple(nearest)]
    masses = np.bincount(labels.ravel(), weights.ravel())
    heaviest = np.argsort(-masses, kind="stable")[: min(count, 100)]
    places = np.array(ndimage.maximum_position(weights, labels, heaviest)) + found.corner
    return [Mode(graph.unknowns.split(p), float(masses[k])) for p, k in zip(places, heaviest)]


def posterior(graph: ModelGraph, request: Request) -> Posterior | None:
    """The posterior, with `ess` independent draws made when they are first asked for."""
    with budgeted(request.max_evaluations, request.progress) as budget:
        found = _sum(graph, request, budget)
    if found is None:
        return None
    points, weights = found.possible()
    return discrete.TablePosterior(
        graph,
        discrete.ProbabilityTable(found.top, points, weights / found.weights.sum()),
        request.ess,
        request.rng,
        modes=_modes(graph, found),
        log_evidence=(found.log_evidence, 0.0),
        **found.details,
    )


def maximum(graph: ModelGraph, request: Request) -> Estimate | None:
    """The most probable values, with the posterior's own covariance."""
    with budgeted(request.max_evaluations, request.progress) as budget:
        found = _sum(graph, request, budget)
    if found is None:
        return None
    points, weights = found.possible()
    covariance = np.atleast_2d(np.cov(points, rowvar=False, aweights=weights, ddof=0))
    return discrete.estimate(graph, found.top, covariance, log_density=found.logp, **found.details)
