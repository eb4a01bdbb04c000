"""From a large image to its judged posterior, and when a run ends."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ...checking.fit import Fit
from ...checking.scales import pressed_scales
from ...likelihoods.robust import StudentFamily
from ...model.graph import ModelGraph
from ...model.request import Request
from ...results.posterior import Mode
from ...results.running import RunningPosterior
from ...samplers.core import Array, Finding, InputError, checks
from ...samplers.diagnostics.verdict import ess_goal
from ...samplers.runtime.budget import Budget, Exhausted, TimeUp, budgeted
from .chains import CHAINS, threads_for
from .descent import descend, fading
from .first_guess import first_guess
from .model import ImageModel, image_model
from .record import Record
from .sensing import Foreign
from .tuning import Tuner

METHOD = "hmc"
_NUMBERS_PER_PIXEL = 900  # The chains, their summaries and the stored draws at their fewest.
_TUNING_SHARE = 0.5
_MAP_SHARE = 0.2
# Without a limit from the user, each effective draw may cost this much. That is twenty times the
# usual. Tuning costs the same for any goal, and may take the share of a goal of this size.
_PATHS_PER_DRAW = 100
_EVALUATIONS_PER_DRAW = 3000
_GOAL_FOR_TUNING = 400
_FIRST_PATHS_PER_DRAW = 2.0  # No run needs fewer, so none is judged or given up before.
_HOPELESS = 2.0  # A run stops early if it would need this many times its limit.
# The worst of many estimates is too pessimistic, so a run grows by this power of its shortfall.
_CAUTION = 0.7
_LEAST_GROWTH = 1.1
_MOST_GROWTH = 2.0
_FIT_DRAWS = 40


def posterior(graph: ModelGraph, request: Request) -> RunningPosterior | None:
    """The posterior, if the problem is an image seen through linear maps."""
    model = image_model(graph)
    if model is None:
        if request.method == METHOD:
            raise InputError(
                f'method="{METHOD}" needs one array that the models are linear in, Gaussian or '
                "Poisson noise that is independent, and a prior on its entries or their "
                'differences, with only their scales unknown. Use method="auto".'
            )
        return None
    what = f"Sampling {model.size:,} pixels"
    checks.fits_in_memory(what, _NUMBERS_PER_PIXEL * model.size, "Use a coarser grid, or map().")
    model.require_proper()
    with budgeted(request.max_evaluations, request.progress, deadline=request.deadline) as budget:
        return _Job(model, request, budget).run(request.ess)


class _Job:
    """One problem's chains. The posterior keeps it, so that they can be extended."""

    def __init__(self, model: ImageModel, request: Request, budget: Budget) -> None:
        self._model = model
        self._request = request
        self._budget = budget
        self._tuner = Tuner(model, first_guess(model, request.start), budget, request.rng)
        self._chains = self._tuner.chains
        self._record: Record | None = None
        self._threads = threads_for(model, request.workers)
        self._modes: list[Mode] = []
        self._about_modes: list[str] = []

    def run(self, ess: int) -> RunningPosterior:
        """Ctrl-C and the time limit return what there is."""
        goal = ess_goal(ess)
        ending = []
        try:
            with self._chains.on_threads(self._threads), contextlib.suppress(Exhausted):
                if self._record is None:
                    self._tune(goal)
                self._sample(goal)
        except KeyboardInterrupt as stop:
            cause = "max_time ran out." if isinstance(stop, TimeUp) else "The run was interrupted."
            ending.append(Finding("interrupted", cause, "Go on with extend().", spoils_trust=False))
        return self._report(goal, ending)

    def _extend(self, ess: int, progress: bool | None, limit: int | None) -> RunningPosterior:
        state = self._chains.states[0]
        if not np.allclose(self._model.parts(state.image).misfits, state.parts.misfits, 1e-7):
            raise InputError("The model has changed since these draws were made. Solve again.")
        with budgeted(limit, progress, self._budget):
            return self.run(ess)

    def _tune(self, goal: int) -> None:
        """Tune the chains, and then descend from where they are to the MAP."""
        model = self._model
        budget = self._budget
        tuner = self._tuner
        budget.progress.phase("tuning")
        most = math.inf if budget.chosen else _EVALUATIONS_PER_DRAW * _GOAL_FOR_TUNING
        with budget.limited_to(most), budget.allowance(_TUNING_SHARE):
            tuner.tune()
        self._chains.exact = True
        self._chains.scales_held = False
        self._record = Record(self._chains, tuner.pilot, goal)
        scales, _ = tuner.scales
        with budget.allowance(_MAP_SHARE):
            peak = descend(model, tuner.typical_image, scales, budget)
            if peak.converged:
                self._about_modes = [fading(model)] if peak.collapsed else []
                self._modes = [
                    Mode(model.graph.unknowns.split(model.join(peak.image, scales)), 1.0)
                ]

    def _sample(self, goal: int) -> None:
        budget = self._budget
        chains = self._chains
        record = self._record
        assert record is not None
        tally = record.tally
        most = goal * min(_PATHS_PER_DRAW / CHAINS, _EVALUATIONS_PER_DRAW / chains.cost)
        if budget.chosen:
            most = tally.draws + budget.room / chains.cost
        wanted = max(_FIRST_PATHS_PER_DRAW * goal / CHAINS, tally.draws)
        while True:
            end = tally.whole_batches(wanted)
            budget.progress.phase("sampling", budget.spent + int((end - tally.draws) * chains.cost))
            while tally.draws < end:
                moves = chains.advance()
                record.add(chains.states, sum(move.accepted for move in moves))
            shortfall = record.shortfall(goal)
            if not record.findings(goal, "") or end >= most or shortfall * end > _HOPELESS * most:
                return
            growth = min(max(shortfall**_CAUTION, _LEAST_GROWTH), _MOST_GROWTH)
            wanted = min(growth * end, most)

    def _report(self, goal: int, ending: list[Finding]) -> RunningPosterior:
        model = self._model
        chains = self._chains
        record = self._record
        if record is None or not record.tally.draws:
            record = Record(chains, self._tuner.pilot, goal)
            record.add(chains.states, 0)
            cause = "The run ended while tuning, so this shows only where the chains had got to."
            findings = [Finding("ess", cause, "Give it more time or more evaluations.")]
        else:
            findings = record.findings(goal, self._remedy())
        summary = record.summary()
        draws = record.draws()
        flat = draws.reshape(-1, draws.shape[2])
        scales = model.graph.unknowns.split(flat, model.scale_priors)
        findings += pressed_scales(model.scale_priors, scales)
        result = RunningPosterior(
            model.graph,
            summary,
            draws,
            self._request.rng,
            method=METHOD,
            modes=self._modes,
            warnings=findings + ending,
            notes=self._notes() + self._about_modes + record.notes(),
            evaluations=self._budget.spent,
            fits=_fits(model, summary.mean, flat[:: 1 + len(flat) // _FIT_DRAWS]),
        )
        result.resume = self._extend
        return result

    def _remedy(self) -> str:
        model = self._model
        remedy = "Go on with extend(), or raise max_evaluations."
        if model.penalty.family is StudentFamily:
            return (
                f"{remedy} With heavy tails, the chains may seldom move an edge: a larger scale or "
                "df lets them, and so does TotalVariation."
            )
        if any(one.counts for one in model.sensings) and not model.prior.bounded:
            return f"{remedy} If the image cannot be negative, lower=0 will help a great deal."
        return remedy

    def _notes(self) -> list[str]:
        notes = ["The evidence is not estimated for so many unknowns."] * self._model.graph.proper
        if self._request.checkpoint is not None:
            notes.append("This method saves its seed and its result, and nothing in between.")
        if self._request.executor is not None:
            notes.append("This method runs on this machine's cores, and not on the executor.")
        if self._threads > 1 and any(isinstance(s.product, Foreign) for s in self._model.sensings):
            notes.append(
                "The chains took turns to call the model. A sparse matrix spares them that."
            )
        return notes


def _fits(model: ImageModel, mean: Array, draws: Array) -> list[Fit]:
    """The checks at the posterior mean. The predictions' variance counts the parameters it used.

    References
    ----------
    Spiegelhalter, Best, Carlin and van der Linde (2002), J. Royal Statistical Society B 64, 583.
    """
    unknowns = model.graph.unknowns
    image = unknowns.span(model.name)
    values = unknowns.split(mean)
    fits = []
    for one in model.sensings:
        predicted = one.product.apply(mean[image]) + one.offset
        scatter = np.mean([one.product.apply((draw - mean)[image]) ** 2 for draw in draws], axis=0)
        weights = one.weights / predicted if one.counts else one.information(predicted, values)
        fits.append(one.fit(mean[image], values, float(np.nansum(weights * scatter))))
    return fits
