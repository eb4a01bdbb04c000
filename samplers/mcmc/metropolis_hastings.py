"""Metropolis-Hastings, self-tuning or as in the textbook."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler.binding import Binding
from ..compiler.native import evaluate, invoke, kernel
from ..core import Array, InputError, checks
from ..optimize.landscape import Landscape
from ..runtime.acceptance import accepts
from ..runtime.target import Target
from .adaptation import AdaptiveChains, starting_points
from .chains import Chains, Segment
from .sampler import Sampler, checked_steps

Proposal = Callable[[Any, np.random.Generator], tuple[Any, float]]


class Metropolis(Sampler):
    """Metropolis-Hastings: accept y from x with chance min(1, p(y) g(y to x) / (p(x) g(x to y))).

    With no `step` or `proposal` it tunes itself. It fits a heavy-tailed mixture to every mode that
    the search finds, and mixes independent draws from that with local steps.

    Parameters
    ----------
    step
        A fixed random-walk step in the unknowns' own units: a number, or one for each coordinate.
        It is the standard deviation of a ``"gaussian"`` step, or the half-width of a ``"uniform"``
        one.
    kind
        The distribution of that step.
    proposal
        Your own ``proposal(x, rng)``, which returns ``(y, log g(y to x) - log g(x to y))``. `x` is
        the flat vector of unknowns, or a number if there is only one.
    chains
        How many chains to run. With a `step` or `proposal` they all begin at `start`.
    steps
        Run each chain for exactly this many steps, instead of until `ess` is reached.

    References
    ----------
    Metropolis, Rosenbluth, Rosenbluth, Teller and Teller (1953), J. Chemical Physics 21, 1087.
    Hastings (1970), Biometrika 57, 97.

    Examples
    --------
    >>> textbook = Metropolis(step=3.5, kind="uniform", steps=20_000)
    >>> run = textbook.sample(lambda x: -0.5 * x**2, start=0.0, seed=1)
    >>> round(run.acceptance, 1)
    0.4
    """

    name = "metropolis"

    @checks.known_options
    def __init__(
        self,
        *,
        step: Any = None,
        kind: str = "gaussian",
        proposal: Proposal | None = None,
        chains: int = 4,
        steps: int | None = None,
    ) -> None:
        self.step = None if step is None else checks.positive("step", step)
        self.kind = checks.choice("kind", kind, ("gaussian", "uniform"))
        self.proposal = proposal
        self.chains = checks.count("chains", chains)
        self.steps = checked_steps(steps)
        if proposal is not None and (step is not None or not callable(proposal)):
            raise InputError("proposal must be a function of (x, rng), and replaces step.")
        if kind != "gaussian" and step is None:
            raise InputError(f"kind={kind!r} describes a fixed step, so give step too.")

    @property
    def in_own_units(self) -> bool:
        return self.step is not None or self.proposal is not None

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        if not self.in_own_units:
            return AdaptiveChains(landscape, self.chains, rng)
        if start is None:
            points = landscape.target.report(starting_points(landscape, self.chains, rng))
        else:
            points = np.tile(start, (self.chains, 1))
        return _TextbookChains(self, landscape.target, points, rng)


class _TextbookChains(Chains):
    def __init__(
        self, settings: Metropolis, target: Target, points: Array, rng: np.random.Generator
    ) -> None:
        super().__init__(target, points, rng)
        step = np.ones(()) if settings.step is None else settings.step
        if step.shape not in ((), (target.dimension,)):
            raise InputError(
                f"step has shape {step.shape}. Give one number, or {target.dimension}: one for "
                "each coordinate."
            )
        self._widths = step * np.ones(target.dimension)
        self._uniform = settings.kind == "uniform"
        self._user = settings.proposal
        self._binding = Binding(self._ask_user, {}, (target.dimension + 1,))

    def _ask_user(self) -> Array:
        assert self._user is not None
        point = self._binding.result[:-1].copy()
        point = point.astype(np.int64) if self.target.integer.all() else point
        answer = self._user(point[0] if point.size == 1 else point, self.rng)
        if not (isinstance(answer, tuple) and len(answer) == 2) or np.size(answer[0]) != point.size:
            raise InputError(
                f"proposal must return (y, log_ratio), with y like x, but returned {answer!r:.80}. "
                "For a symmetric proposal log_ratio is 0."
            )
        return np.append(*answer).astype(float)

    def _run(self, segment: Segment) -> None:
        address = self._binding.address if self._user else 0
        finished = _run_textbook_chains(
            segment, self._widths, self._uniform, address, self._binding.result, self.rng
        )
        self._binding.raise_error()
        self.target.account(len(segment.out) * segment.thin * self.count, finished)


@kernel
def _run_textbook_chains(
    segment: Segment,
    widths: Array,
    uniform: bool,
    binding: int,
    exchange: Array,
    rng: np.random.Generator,
) -> bool:
    """Chains with a fixed step, or with the user's own proposal behind `binding`.

    The binding turns the point in `exchange` into a proposal and log g(y to x) - log g(x to y).
    """
    address, context, states, tally, thin, out = segment
    count, size = len(states), len(widths)
    points, logps, hastings = np.empty((count, size)), np.empty(count), np.empty(count)
    for step in range(len(out) * thin):
        for c in range(count):
            for i in range(size):
                exchange[i] = states[c, i]
                if binding == 0:
                    noise = 2 * rng.random() - 1 if uniform else rng.standard_normal()
                    exchange[i] += widths[i] * noise
            if binding != 0 and not invoke(binding):
                return False
            for i in range(size):
                points[c, i] = exchange[i]
            hastings[c] = exchange[size]
        if not evaluate(address, context, points, count, logps):
            return False
        for c in range(count):
            accepted = accepts(logps[c] - states[c, size] + hastings[c], rng)
            tally[0] += accepted
            tally[1] += 1
            for i in range(size + 1):
                if accepted:
                    states[c, i] = points[c, i] if i < size else logps[c]
                out[step // thin, c, i] = states[c, i]
    return True
