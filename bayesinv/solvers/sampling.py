"""Running a sampler on a problem, with its workers and checkpoint, and going on from there."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from ..engine import kernel
from ..engine.model import Model
from ..results.sampled import SampledPosterior
from ..samplers import checks
from ..samplers.arrays import Array
from ..samplers.delayed import DelayedAcceptance
from ..samplers.errors import Finding, InputError
from ..samplers.meter import Exhausted, Meter, metered
from ..samplers.sampler import STOPPED, Outcome, Sampler, carry_on, set_default_limit, spot_checks
from ..samplers.tape import Tape
from ..wiring import Wiring
from .centring import centre_where_pinned
from .report import bare_report, full_report
from .request import Request
from .survey import survey

_INTERRUPTED = Finding(
    "interrupted",
    "The run was interrupted, so its modes, evidence and fit were not worked out.",
    "Go on with extend(), or repeat the call if it has a checkpoint.",
    spoils_trust=False,
)


def sample(wiring: Wiring, sampler: Sampler, request: Request) -> SampledPosterior:
    """Search, sample and check."""
    size = wiring.unknowns.size
    checks.fits_in_memory(
        f"Sampling {size:,} unknowns with dense proposals",
        (40.0 * size + 4 * sum(likelihood.data.size for likelihood in wiring.likelihoods)) * size,
        "Use a coarser grid, or a linear map with Gaussian noise, which has a closed form.",
    )
    with metered(request.max_evaluations, request.progress) as meter:
        job = _Job(wiring, sampler, request, meter)
        return job.run(job.from_the_start)


class _Job:
    """One problem under one sampler. The posterior keeps it, so that the chains can be extended."""

    def __init__(self, wiring: Wiring, sampler: Sampler, request: Request, meter: Meter) -> None:
        self.sampler, self.request, self.model = sampler, request, Model(wiring, meter)
        self.target = self.model.target(
            kernel.OWN_UNITS if sampler._in_own_units else kernel.SAMPLING
        )
        self._first = self.model.starting_point(request.start)
        self.model.verify(wiring.draw(request.rng, 2))

    def from_the_start(self) -> Outcome:
        request, model, target, sampler = self.request, self.model, self.target, self.sampler
        if request.approximation is not None:
            model = Model(request.approximation, Meter())
            model.verify(model.wiring.draw(request.rng, 2))
            target, sampler = model.target(), DelayedAcceptance(self.target)
            set_default_limit(target, 100 * request.ess, None)
        first = centre_where_pinned(model, target, self._first, request.rng)
        self.model.match(None, model.changed_units)
        start = None if first is None else target.locate(first)
        landscape = survey(model, target, start, request.rng)
        self.model.require_repeatable(target.report(landscape.peaks[0].point))
        outcome = sampler._run(landscape, start, request.ess, request.rng)
        if model is not self.model:
            outcome.route.append(
                f"The approximation found the modes, and ran {model.evaluations:,} times."
            )
        return outcome

    def run(self, draw: Callable[[], Outcome]) -> SampledPosterior:
        """Ctrl-C returns the draws so far. Other exceptions carry them as ``posterior``."""
        model, target, rng = self.model, self.target, self.request.rng
        set_default_limit(target, self.request.ess, self.sampler.steps)
        model.meter.progress.expect(
            model.meter.spent + 1500 * min(target.dimension, 10) + 3 * self.request.ess
        )
        outcome = None
        try:
            with self._resources():
                while True:
                    # A little of the budget is held back for the checks that follow the chains.
                    room = model.meter.room
                    with model.meter.limited_to(max(0.93 * room, 0.99 * room - 150)):
                        outcome = draw()
                    if model.verify(target.report(spot_checks(outcome.trace))):
                        break
                    outcome, draw = None, self.from_the_start
                posterior = full_report(target, outcome, rng)
        except Exhausted:
            raise
        except BaseException as error:
            outcome = vars(error).pop("outcome", outcome)
            interrupted = isinstance(error, KeyboardInterrupt)
            if outcome is None:
                error.posterior = None  # type: ignore[attr-defined]
                raise
            findings = [*outcome.findings, _INTERRUPTED if interrupted else STOPPED]
            posterior = bare_report(
                target, outcome.trace, rng, method=outcome.method, warnings=findings
            )
            if not interrupted:
                posterior._resume = functools.partial(self._extend, outcome)
                error.posterior = posterior  # type: ignore[attr-defined]
                raise
        posterior._resume = functools.partial(self._extend, outcome)
        return posterior

    def _extend(
        self, outcome: Outcome, ess: int, progress: bool | None, limit: int | None
    ) -> SampledPosterior:
        self.request = dataclasses.replace(self.request, ess=ess, checkpoint=None)
        with metered(limit, progress, self.model.meter):
            last = outcome.trace.states[:, -1]
            unchanged = self.model.verify(self.target.report(last[:, :-1]))
            if not (unchanged and np.allclose(self.target(last[:, :-1]), last[:, -1], 1e-7, 1e-3)):
                raise InputError("The model has changed since these draws were made. Solve again.")
            return self.run(lambda: carry_on(outcome, ess))

    @contextlib.contextmanager
    def _resources(self) -> Iterator[None]:
        request = self.request
        with contextlib.ExitStack() as stack:
            if request.workers or request.executor is not None:
                from ..engine.workers import spread_over_workers

                stack.enter_context(
                    spread_over_workers(self.target, request.workers, request.executor)
                )
            if request.checkpoint is not None:
                stack.enter_context(self._recording())
            yield

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        checkpoint, meter = self.request.checkpoint, self.model.meter
        tape = Tape(checkpoint.recorded, checkpoint.add_tape)

        def afresh(points: Array) -> Array:
            """By a copy of the model, since this one's buffers and counts are in use."""
            compiled = tuple(binding.compiled for binding in self.model.bindings)
            twin = Model(self.model.wiring, Meter(), any(compiled))
            twin.match(compiled, self.model.changed_units)
            return twin.target(self.target.mode)(points)

        def require_same_model() -> None:
            if not tape.confirms(afresh):
                checkpoint.refuse(["forward model"])

        def save_if_due() -> None:
            if not tape.playing:
                require_same_model()
            self.model.counters[kernel.CALLS] += tape.take_replayed()
            if checkpoint.due:
                tape.drain()
                checkpoint.save()

        def keep(states: Array) -> None:
            tape.drain()  # Draws must never reach the file before the evaluations that made them.
            if len(states):
                unknowns = self.target.report(states[:, :, :-1])
                checkpoint.add_draws(np.concatenate([unknowns, states[:, :, -1:]], axis=2))
            else:
                checkpoint.add_chains(states.shape[1])

        meter.on_spend, meter.on_draws = save_if_due, keep
        try:
            with tape.attached(self.target):
                yield
        except InputError:
            require_same_model()  # A changed model is the likeliest reason for leaving the record.
            raise
        finally:
            meter.on_spend = meter.on_draws = None
