"""Choosing a sampler: the cheapest that can work, then others if the measurements demand it."""

from __future__ import annotations

import numpy as np

from ..core import Array, all_clear, listing
from ..diagnostics.verdict import ess_goal
from ..optimize.landscape import Landscape
from .adaptation import AdaptiveChains
from .chains import Chains
from .metropolis_hastings import Metropolis
from .nuts import NUTS
from .parallel_tempering import Tempering
from .sampler import Outcome, Sampler, carry_on

_CHAINS = 4
_GRADIENTS_PER_DRAW = 20  # About what an effective draw costs NUTS.
_TEMPERING_UP_TO = 60  # dimensions


class Auto(Sampler):
    """Self-tuning Metropolis-Hastings, escalating to NUTS or tempering. It says what it chose.

    Examples
    --------
    >>> Auto().sample(lambda x: -0.5 * (x - 3) ** 2, start=0.0, seed=1).method
    'metropolis'
    """

    name = "auto"

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        return AdaptiveChains(landscape, _CHAINS, rng)

    def run(
        self, landscape: Landscape, start: Array | None, ess: int, rng: np.random.Generator
    ) -> Outcome:
        target, budget = landscape.target, landscape.target.budget
        modes = sum(weight > 1e-3 for weight in landscape.mode_weights().values())
        route = [f"The search found {modes} mode{'s' * (modes != 1)}."]
        # A small budget is better spent on one method than split, and an improper target on none.
        roomy = budget.room > 200_000 and not landscape.findings
        fallbacks: list[Sampler] = []
        if roomy and modes == 1 and not target.integer.any():
            fallbacks.append(NUTS())
        if roomy and target.dimension <= _TEMPERING_UP_TO:
            fallbacks.append(Tempering())

        tuned: AdaptiveChains | None = None
        if not landscape.settled and roomy and target.dimension <= _TEMPERING_UP_TO:
            route.append("It was still finding new maxima, so tempering takes over from it.")
            queue = fallbacks[-1:]
        else:
            budget.progress.phase("tuning")
            tuned = AdaptiveChains(landscape, _CHAINS, rng)
            by_gradient = _GRADIENTS_PER_DRAW * (2 + 2 * np.sum(~target.analytic))
            route.append(
                f"Metropolis-Hastings needs about {tuned.tau:.3g} evaluations per effective draw."
            )
            queue = [Metropolis(), *fallbacks]
            if fallbacks and tuned.steps_to_cover > budget.room:
                route.append("Its proposal covers the posterior too poorly for the budget.")
                queue = fallbacks
            elif tuned.tau > by_gradient and isinstance(next(iter(fallbacks), None), NUTS):
                route.append("Gradients should be cheaper, so NUTS goes first.")
                queue[:2] = queue[1::-1]

        outcomes = []
        for position, sampler in enumerate(queue):
            with budget.limited_to(budget.room * (0.5 if position < len(queue) - 1 else 1.0)):
                chains = tuned if isinstance(sampler, Metropolis) else None
                outcomes.append(sampler._attempt(landscape, start, ess, rng, chains))
            if position < len(queue) - 1 and _nearly_there(outcomes[-1], ess, budget.room):
                with budget.limited_to(0.8 * budget.room):
                    outcomes[-1] = carry_on(outcomes[-1], ess)
            faults = [finding.kind for finding in outcomes[-1].findings if finding.spoils_trust]
            if not faults:
                break
            route.append(f"{sampler.name} failed the checks on {listing(dict.fromkeys(faults))}.")
        if landscape.frugal:
            climbs = sum(peak.hits for peak in landscape.peaks + landscape.others)
            route.append(
                f"The budget held the search to {climbs} climbs, so a mode could more easily be "
                "missed."
            )
        best = max(outcomes, key=lambda one: (all_clear(one.findings), one.trace.verdict.least_ess))
        best.route = [" ".join([*route, f"The draws are from {best.method}."])]
        return best


def _nearly_there(outcome: Outcome, ess: int, room: int) -> bool:
    """Whether chains lack only length, and half of the evaluations left should supply it."""
    faults = {finding.kind for finding in outcome.findings if finding.spoils_trust}
    trace, chains = outcome.trace, outcome.chains
    reached = min(trace.verdict.least_ess / ess_goal(ess), trace.verdict.coverage)
    spent = trace.states.shape[1] * trace.thin * len(chains.states) * chains.cost
    return bool(faults) and faults <= {"ess", "coverage"} and reached * (spent + room / 2) > spent
