"""From a problem with many unknowns and an exact gradient to its judged chains.

1. Coordinates are fitted to the mode above the prior's centre (`fitting`).
2. Climbs from the prior's draws look for other modes (`survey`). Lines are drawn along any unknown
   that is no part of a field, such as a period, to count its basins.
3. Chains start at every mode that may hold mass (`chains`). If they come to agree, no barrier
   parts those modes. If not, the result is not trusted.
"""

from dataclasses import dataclass

import numpy as np

from ...model.compiled import ModelTarget
from ...model.graph import ModelGraph
from ...model.request import Request
from ...samplers.core import Array, Finding
from ...samplers.mcmc.auto import Auto
from ...samplers.mcmc.nuts import NUTS
from ...samplers.mcmc.sampler import Outcome, Sampler, run_tuned
from ...samplers.optimize.landscape import Landscape
from ...samplers.optimize.mode_search import SEARCH_SHARE, Search
from ...samplers.optimize.peaks import Peak
from ...samplers.optimize.starts import Starts
from ...samplers.recording.calls import Obstacle
from ..map.concavity import is_log_concave
from ..map.mode_search import FIELD_FROM, beside_the_field, flat_directions, too_few_evaluations
from .chains import GradientChains
from .fitting import typical_start
from .survey import Survey

_LEADS = 3  # Other places to climb from, on the lines through the best maximum.
_MEMBERS_TRIED = 3
_MOST_CHAINS = 8
_FIT_SHARE = 0.6  # Of a budget. With more than this gone, the rest could not tune and run chains.
# Without a limit from the user, a run may have this many gradients, and so many for each effective
# draw. A posterior that needs more is better written in other unknowns.
_GRADIENTS = 2_000_000
_GRADIENTS_PER_DRAW = 2_000


@dataclass
class Attempt:
    """What came of this route. With no `outcome`, the `note` says why, if the user should know."""

    outcome: Outcome | None = None
    note: str | None = None
    separate_modes: bool = False


def _suits(graph: ModelGraph, sampler: Sampler) -> bool:
    if not graph.has_many_unknowns:
        return False
    if not isinstance(sampler, Auto):
        return isinstance(sampler, NUTS)
    # A short list of unlike things is left to the general search. A log-concave posterior is near
    # enough to a Gaussian for independent proposals, which are quicker.
    structured = any(prior.coupled or prior.references for prior in graph.priors.values())
    return (structured or graph.unknowns.size >= FIELD_FROM) and not is_log_concave(graph)


def by_gradients(
    target: ModelTarget, sampler: Sampler, first: Array | None, request: Request
) -> Attempt:
    """Search and sample, if the problem and the sampler are ones for this route."""
    model = target.model
    budget = model.budget
    if not (_suits(model.graph, sampler) and model.differentiable):
        return Attempt()
    settings = sampler if isinstance(sampler, NUTS) else NUTS()
    allowed = _GRADIENTS + _GRADIENTS_PER_DRAW * max(request.ess, settings.steps or 0)
    with budget.limited_to(np.inf if budget.chosen else allowed):
        budget.progress.phase("searching for modes")
        start = typical_start(model, request.rng) if first is None else first
        model.require_repeatable(start)
        try:
            survey = _first_fit(target, start, request.rng)
            landscape = _search(target, survey, request.rng)
        except Obstacle as obstacle:
            note = f"The prior has no exact gradient, because {obstacle}."
            return Attempt(note=note if model.differentiable else None)
        return _sample(survey, landscape, settings, request)


def _first_fit(target: ModelTarget, start: Array, rng: np.random.Generator) -> Survey:
    with target.budget.allowance(_FIT_SHARE):
        return Survey(target.model, start, rng)
    raise too_few_evaluations(target, "Raise it.")


def _sample(survey: Survey, landscape: Landscape, settings: NUTS, request: Request) -> Attempt:
    target = landscape.target
    assert isinstance(target, ModelTarget)
    target.budget.progress.phase("tuning")
    others = sorted(survey.summits[1:], key=lambda one: -one.log_mass)
    places = [
        survey.density.unknowns(np.zeros(target.dimension)),
        *(one.unknowns for one in others),
    ]
    count = max(settings.chains, min(len(places), _MOST_CHAINS))
    starts = [places[chain % len(places)] for chain in range(count)]
    chains = GradientChains(target, survey.density, starts, settings, request.rng)
    outcome = run_tuned(NUTS.name, chains, landscape, request.ess, settings.steps)
    maxima = "1 maximum" if len(places) == 1 else f"{len(places)} maxima that may hold mass"
    outcome.route = [
        f"{survey.climbs} climbs with exact gradients found {maxima}. The draws are from nuts, "
        f"with about {chains.cost:.0f} gradients for each."
    ]
    separate = bool(others) and any(finding.kind == "rhat" for finding in outcome.findings)
    if separate:
        cause = f"The search found {maxima}, and the chains seldom or never pass between them."
        remedy = (
            "Bound or order the unknowns so that one is left, or give a more informative prior."
        )
        outcome.findings.append(Finding("modes", cause, remedy))
    return Attempt(outcome, separate_modes=separate)


def _search(target: ModelTarget, survey: Survey, rng: np.random.Generator) -> Landscape:
    """Finish the survey, and look for the basins of any unknown that is no part of a field."""
    model = target.model
    findings = []
    settled = False
    with model.budget.allowance(SEARCH_SHARE):
        survey.run()
        covered = False
        # If a long list held periods, climbs from the prior could not all have ended together.
        if (axes := beside_the_field(model, lists=not survey.unanimous)).size:
            lines = _landscape(target, survey, rng)
            known = lines.peaks[0]
            steps = Search(lines)
            few = _with_few_members(model.graph, axes) if survey.unanimous else axes
            leads = steps.cover([known], few).points[:_LEADS]
            if len(few) < len(axes) and (steps.rough or len(leads) or len(lines.peaks) > 1):
                leads = steps.cover([known], axes).points[:_LEADS]
            findings = lines.findings
            others = [peak.point for peak in lines.peaks if peak is not known][:_MOST_CHAINS]
            for point in [*others, *leads]:
                survey.climb_from(target.report(point))
            covered = steps.rough
        settled = survey.settled or covered
    landscape = _landscape(target, survey, rng)
    landscape.settled = settled
    landscape.findings = findings
    with model.budget.allowance(0.1):
        landscape.findings += flat_directions(target, landscape.peaks[0])
    return landscape


def _with_few_members(graph: ModelGraph, axes: Array) -> Array:
    """Members of a hierarchy are alike, so a few show whether any has many basins."""
    spared = np.zeros(graph.unknowns.size, bool)
    for name, prior in graph.priors.items():
        if prior.references:
            spared[graph.unknowns.span(name)][_MEMBERS_TRIED:] = True
    return np.asarray(axes[~spared[axes]])


def _landscape(target: ModelTarget, survey: Survey, rng: np.random.Generator) -> Landscape:
    """The best maximum alone, in the target's coordinates."""
    w = survey.top.point
    point = target.locate(survey.density.unknowns(w))
    cov_root = survey.density.stretch(w) / target.model.slopes(point)[:, None]
    peak = Peak(point, float(target(point)), cov_root, mode=0)
    return Landscape(target, Starts(target, point, rng), [peak])
