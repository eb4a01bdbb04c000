"""From a large image to its judged posterior: which problems come this way, and when a run ends."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from loky import cpu_count

from ...checking.scales import pressed_scales
from ...checking.fit import Fit, fit_of
from ...likelihoods.robust import StudentFamily
from ...model.graph import ModelGraph
from ...model.request import Request
from ...results.running import RunningPosterior
from ...samplers.core import Array, Finding, InputError, checks
from ...samplers.diagnostics.verdict import ess_goal
from ...samplers.runtime.budget import Budget, Exhausted, TimeUp, budgeted
from .chains import CHAINS
from .first_guess import first_guess
from .model import ImageModel, image_model
from .record import Record
from .sensing import Foreign
from .tuning import Tuner

METHOD = "hmc"
# From these sizes on, the general samplers' dense algebra costs more than it gains.
_LEAST_PIXELS = 400
_LEAST_ON_A_LINE = 2000
_NUMBERS_PER_PIXEL = 900  # The chains, their summaries and the stored draws at their fewest.
_THREADS_FROM = 8000  # Pixels. For fewer, threads spend as long waiting on each other as they save.
_TUNING_SHARE = 0.5
_PATHS_PER_DRAW = 100  # Without a limit from the user, the most paths for each effective draw.
_FIRST_PATHS_PER_DRAW = 2.0  # No run needs fewer, so none is judged or given up before.
_HOPELESS = 2.0  # A run stops early if it would need this many times its limit.
_LEAST_GROWTH = 1.1
_MOST_GROWTH = 2.0
_FIT_DRAWS = 40


def is_large(graph: ModelGraph) -> bool:
    """Whether the models take one unknown, and it is too large for dense algebra."""
    shapes = [graph.priors[name].shape for name in graph.arguments]
    if len(shapes) != 1:
        return False
    return math.prod(shapes[0]) >= (_LEAST_PIXELS if len(shapes[0]) > 1 else _LEAST_ON_A_LINE)


def posterior(graph: ModelGraph, request: Request) -> RunningPosterior | None:
    """Sample an image that was asked to come this way, or that is large and can."""
    asked = request.method == METHOD
    by_default = request.method == "auto" and request.approximation is None and is_large(graph)
    model = image_model(graph) if asked or by_default else None
    if model is None:
        if asked:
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
        usual = cpu_count() if model.size >= _THREADS_FROM else 1
        self._threads = min(request.workers or usual, CHAINS)

    def run(self, ess: int) -> RunningPosterior:
        """Ctrl-C and the time limit return what there is."""
        goal = ess_goal(ess)
        ending = []
        try:
            with self._chains.on_threads(self._threads), contextlib.suppress(Exhausted):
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

    def _sample(self, goal: int) -> None:
        budget, chains = self._budget, self._chains
        if self._record is None:
            budget.progress.phase("tuning")
            with budget.allowance(_TUNING_SHARE):
                self._tuner.tune()
            chains.exact = True
            chains.scales_held = False
            self._record = Record(chains, self._tuner.pilot, goal)
        record = self._record
        tally = record.tally
        most = _PATHS_PER_DRAW * goal / CHAINS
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
            # The worst of many estimates is too pessimistic, and less so as the run goes on.
            growth = min(max(shortfall**0.7, _LEAST_GROWTH), _MOST_GROWTH)
            wanted = min(growth * end, most)

    def _report(self, goal: int, ending: list[Finding]) -> RunningPosterior:
        model, chains = self._model, self._chains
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
            warnings=findings + ending,
            notes=self._notes() + record.notes(),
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
            notes.append("The chains took turns to call the model. A sparse matrix spares them that.")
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
        fitted = float(np.nansum(weights * scatter))
        shaped = predicted.reshape(one.likelihood.data.shape)
        fits.append(fit_of(one.likelihood, shaped, values, fitted))
    return fits
