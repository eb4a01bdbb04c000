"""The MAP where kinks, bounds or entropy would stall a smooth optimiser."""

import math

import numpy as np

from ...declaration.terms import Normal
from ...likelihoods.robust import LaplaceFamily, StudentFamily
from ...model.graph import ModelGraph
from ...model.request import Request
from ...priors import Entropy
from ...results.estimate import Estimate
from ...samplers.core import Array, Finding, InputError
from . import noise_levels
from .appraisal import appraise
from .interior_point import Program, minimise
from .normal_equations import unseen_entries
from .objective import Objective, families
from .sequential_convex import descend

_FEW = 12  # Up to this many unknowns, a search without derivatives copes with kinks.
_REMADE = ("bound", "unidentified", "fit", "residuals", "convergence")


def maximum(graph: ModelGraph, request: Request) -> Estimate | None:
    """The MAP by convex programs: one if the problem is convex, and otherwise a sequence."""
    known = noise_levels.with_known_levels(graph, {}) if graph.scales else graph
    before, noise = families(known or graph)
    every, many = before | noise, (known or graph).unknowns.size > _FEW
    if None in every or known is None or request.method not in ("auto", "local"):
        return _unchecked(graph, request, many) if LaplaceFamily in every else None
    if graph.scales:
        return _polished(graph, request) if LaplaceFamily in every else None
    if graph.linear and every <= {Normal, LaplaceFamily, Entropy}:
        return _convex(Objective(graph))
    boxed = graph.linear and any(prior.bounded for prior in graph.priors.values())
    awkward = every & {LaplaceFamily, Entropy} or StudentFamily in before or boxed
    if many and awkward:
        return _descended(Objective(graph), request, graph.linear and StudentFamily not in every)
    return _polished(graph, request) if LaplaceFamily in every else None


def _search(graph: ModelGraph, request: Request) -> Estimate:
    from ..map.maximise import maximise  # It loads numba.

    return maximise(graph, request)


def _unchecked(graph: ModelGraph, request: Request, many: bool) -> Estimate:
    """The general search alone, which copes with kinks only among a few unknowns."""
    estimate = _search(graph, request)
    if not many:
        cause = "The density has kinks. If the maximum is on one, its errors are only a guide."
        estimate.warnings.append(Finding("kink", cause, "Use solve() for intervals.", False))
        return estimate
    cause = "The optimiser may have stalled on a kink of the density, short of the maximum."
    remedy = (
        'Use solve(). For an exact MAP use method="auto", priors that name no other unknown, and '
        "Gaussian, Laplace, Student or Poisson noise with priors of those kinds or uniform ones."
    )
    estimate.warnings.append(Finding("convergence", cause, remedy))
    return estimate


def _convex(objective: Objective) -> Estimate:
    origin = np.clip(0.0, objective.lower, objective.upper)
    program = objective.program(origin)
    _require_proper(objective, program)
    found = minimise(program, origin)
    note = "The problem is convex, so there is no higher maximum elsewhere."
    return appraise(objective, found, program, [], method="interior point", notes=[note])


def _require_proper(objective: Objective, program: Program) -> None:
    bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    free = unseen_entries(program.A, program.C, bounded)
    if free.any():
        names = objective.graph.unknowns.listed(free)
        raise InputError(
            "The posterior is improper: the prior is flat in a direction that the data do not "
            f"determine, involving {names}. Use a proper prior, such as a Gaussian or "
            'boundary="zero", or add data.'
        )


def _polished(graph: ModelGraph, request: Request) -> Estimate:
    """The general search finds the mode roughly, and convex programs its exact place."""
    rough = _search(graph, request)
    kept = [warning for warning in rough.warnings if warning.kind not in _REMADE]
    if any(warning.kind == "unbounded" for warning in kept):
        return rough
    with np.errstate(all="ignore"):
        return noise_levels.polish(graph, rough, kept)


def _descended(objective: Objective, request: Request, convex: bool) -> Estimate:
    """Descents from several starts, which must agree unless there can be only one maximum."""
    alone, findings = convex or request.method == "local", []
    with np.errstate(all="ignore"):
        ends = [descend(objective, x) for x in _starts(objective, request, alone)]
        costs = np.array([objective(end.x) for end in ends])
        best = int(np.argmin(costs - 1e-6 * np.array([end.converged for end in ends])))
        if not alone and np.sum(costs < costs[best] + 1e-3) < min(max(len(ends), 2), 3):
            cause = (
                "The density has several maxima. This is the highest that was reached from "
                f"{len(ends)} starts, and there may be a higher."
            )
            remedy = 'Pass method="local" to accept a local maximum, or use a convex prior.'
            findings.append(Finding("search", cause, remedy))
        program = objective.program(ends[best].x)
        return appraise(objective, ends[best], program, findings, method="convex descent")


def _starts(objective: Objective, request: Request, alone: bool) -> list[Array]:
    """The user's, a typical point, and draws pulled towards it; all with a non-zero density."""
    graph = objective.graph
    draws = objective.inside(graph.draw(np.random.default_rng(0), 33))
    centre = np.median(draws, axis=0)
    starts = [centre, *(centre + 0.3 * (objective.inside(graph.draw(request.rng, 2)) - centre))]
    if any(part.family is StudentFamily for part in objective.parts) and objective(centre) < np.inf:
        # With absolute values for the heavy tails, the edges fall in about the right places.
        program = objective.program(centre, straightened=True)
        if all(part.function is None for part in objective.parts):
            _require_proper(objective, program)
        starts = [minimise(program, centre).x, *starts[:2]]
    if request.start is not None:
        given = graph.unknowns.join(request.start, "start")
        starts.insert(0, np.where(np.isnan(given), centre, given))
        if math.isinf(objective(starts[0])):
            raise InputError(
                "The posterior density is zero, or the model is NaN, at start. Choose another "
                "start, or leave it out."
            )
    # Counts need positive rates, which a prior without bounds may never give by chance.
    positive = objective.inside(np.abs(draws).mean(axis=0))
    starts = [x for x in starts if objective(x) < math.inf] or [positive]
    if not objective(starts[0]) < math.inf:
        raise InputError("No point of non-zero density was found. Pass a start that has one.")
    return starts[:1] if alone else starts
