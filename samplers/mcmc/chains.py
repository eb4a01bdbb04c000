"""Running a set of chains until they have enough effective draws, or cannot get them."""

import bisect
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import Array, Finding
from ..diagnostics import burn_in
from ..diagnostics.verdict import RHAT_LIMIT, ess_goal
from ..optimize.landscape import Landscape
from ..runtime.target import Target
from .student_mixture import Mixture
from .verdict import Verdict, coverage_by, judge

POOR_COVERAGE = 0.05
_GREATEST_GROWTH = 4.0  # Short chains are a poor guide to the length that will be needed.
_STORED_NUMBERS = 2_000_000
_JUDGED_IN_HASTE = 3_000_000  # Ctrl-C does not wait for more numbers than this to be judged.


class Segment(NamedTuple):
    """One call's share of a run, in the form that every kernel takes.

    Attributes
    ----------
    address, context
        The target's, which workers and a replay log may change between calls.
    states, tally
        Those of the `Chains`, to be updated in place.
    thin, out
        Every `thin`-th state goes to `out`, of shape (draws, chains, d + 1), until that is full.
    """

    address: int
    context: int
    states: Array
    tally: Array
    thin: int
    out: Array


class Chains(ABC):
    """A sampler under way. A state is a row that holds a point and then its log-density.

    Attributes
    ----------
    tau
        A first guess at the autocorrelation time, in steps.
    cost
        Evaluations in one step of one state.
    count
        The chains whose states are kept. Under tempering, each has many `states`.
    tally
        The proposals accepted and the proposals made, and then any counts of the sampler's own.
    first_look
        The most steps that the chains take before they are first judged.
    coupled
        Whether the chains are walkers of one ensemble, and so not independent.
    proposal
        A mixture that is close to the target and was not fitted to the kept draws, if any.
    exposure
        The log excess of the target over that proposal that scouts have reported.
    """

    tau = 10.0
    cost = 1.0
    first_look = math.inf
    coupled = False
    retunable = False
    proposal: Mixture | None = None
    exposure = -math.inf

    def __init__(self, target: Target, points: Array, rng: np.random.Generator) -> None:
        self.target = target
        self.states = np.column_stack([points, target(points)])
        self.count = len(points)
        self.tally = np.zeros(2)
        (self.rng,) = rng.spawn(1)

    @abstractmethod
    def _run(self, segment: Segment) -> None:
        """Fill the segment's `out`, and account for the evaluations."""

    def advance(self, out: Array, thin: int = 1, kept: bool = False) -> None:
        """Fill an array from `blank` with every `thin`-th state."""
        target = self.target
        budget = target.budget
        rows = out.transpose(1, 0, 2)
        for piece in budget.pieces(len(rows), thin * self.cost * len(self.states), logged=True):
            part = rows[piece]
            self._run(Segment(target.address, target.context, self.states, self.tally, thin, part))
            if kept and budget.on_draws and not np.isnan(part[-1, -1, -1]):
                budget.on_draws(part)

    def blank(self, draws: int, count: int | None = None) -> Array:
        """Room of shape (chains, draws, d + 1), whose log-densities are NaN until it is filled."""
        room = np.empty((draws, count or self.count, self.states.shape[1]))
        room[:, :, -1] = np.nan
        return room.transpose(1, 0, 2)

    def affordable(self) -> int:
        """Steps of every chain that the budget still allows."""
        return int(self.target.budget.room / (self.cost * len(self.states)))

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted since tuning ended."""
        return float(self.tally[0] / max(self.tally[1], 1))

    def retune(self, kept: Array, rng: np.random.Generator) -> None:
        """If `retunable`: learn from draws that will be thrown away, and tune again."""
        raise NotImplementedError

    def bridge_ends(self, count: int, rng: np.random.Generator) -> tuple[Array, Array] | None:
        """For chains with a proposal of their own: `bridge_sampling`'s log ratios at both ends."""
        return None

    def is_stuck(self, trace: "Trace", goal: float) -> bool:
        """Whether these chains should stop short of their `goal`, since they would not reach it."""
        return False

    def go_on_from(self, trace: "Trace", growth: float) -> float:
        """Get ready to grow. Of the factor that the verdict suggests, return how much to try."""
        return min(growth, _GREATEST_GROWTH)

    def findings(self, kept: Array) -> list[Finding]:
        """This sampler's own checks on the kept states."""
        return []


@dataclass
class Trace:
    """Every stored state of a run, burn-in included, and the verdict on them.

    `reported` holds their points in the user's terms.
    """

    states: Array
    reported: Array
    burn_in: int
    thin: int
    verdict: Verdict
    acceptance: float
    proposal: Mixture | None
    findings: list[Finding]
    judged_every: int
    spent: int

    @property
    def poorly_covered(self) -> bool:
        """Whether tuning again should be quicker than running on until the coverage suffices."""
        steps = self.thin * self.states[:, :, 0].size
        needed = steps / max(self.verdict.coverage, 1e-300)
        retuning = 2 * self.spent  # To tune and sample again costs about twice the work so far.
        return not (self.verdict.coverage >= POOR_COVERAGE or needed < retuning)

    @property
    def kept(self) -> Array:
        """The states after burn-in."""
        return self.states[:, self.burn_in :]


class Stopped(NamedTuple):
    """The chains so far, and the exception that ended them."""

    trace: Trace
    error: BaseException


def run_until(
    chains: Chains,
    landscape: Landscape,
    ess: int,
    steps: int | None,
    patient: bool,
    earlier: Trace | None = None,
) -> Trace | Stopped:
    """Extend the chains until the verdict is clean, or for a fixed number of `steps`.

    Unless `patient`, give up where a better proposal would be quicker than a longer run.
    """
    budget, count = chains.target.budget, chains.count
    goal = ess_goal(ess)
    stored = max(_STORED_NUMBERS // (count * chains.states.shape[1]), int(8 * goal / count), 1000)
    wanted = steps or max(1.05 * goal * chains.tau / count, 100 * min(chains.tau, 5))
    # Where the draws would be bulky, keep only about as many as are worth keeping.
    bulky = steps is None and wanted * count * chains.states.shape[1] > 10 * _STORED_NUMBERS
    states, thin = chains.blank(0), math.ceil(chains.tau) if bulky else 1
    if earlier:
        states, thin = earlier.states, earlier.thin
    elif steps is None:
        wanted = min(wanted, chains.first_look)
    if budget.on_draws:
        budget.on_draws(states[:, :0].transpose(1, 0, 2))
    while True:
        done = states.shape[1] * thin
        wanted = max(done, min(wanted, done + chains.affordable()))
        while steps is None and wanted > stored * thin:
            states, thin = states[:, 1 - states.shape[1] % 2 :: 2], 2 * thin
        more = chains.blank(int((wanted - done) // thin))
        expected = budget.spent + (wanted - done) * len(chains.states) * chains.cost
        budget.progress.phase("sampling", int(expected))
        try:
            chains.advance(more, thin, kept=True)
            states, more = _extended(states, more), chains.blank(0)
            if not states.shape[1]:
                states = chains.states.reshape(count, -1, states.shape[2])[:, -1:].copy()
            trace = _assess(chains, landscape, states, thin, goal)
        except BaseException as error:
            states = _extended(states, more)
            if states.shape[1] < 4:
                raise
            every = min(1 + states.size // _JUDGED_IN_HASTE, 1 + states.shape[1] // 200)
            return Stopped(_assess(chains, landscape, states, thin, goal, every), error)
        growth = _growth(trace, goal, chains.affordable(), patient)
        if steps or landscape.findings or growth is None or chains.is_stuck(trace, goal):
            return trace
        try:
            growth = chains.go_on_from(trace, growth)
        except BaseException as error:
            return Stopped(trace, error)
        del trace
        wanted = states.shape[1] * thin * growth + thin


def _growth(trace: Trace, goal: float, affordable: int, patient: bool) -> float | None:
    """How many times longer the chains should be made, or None to stop."""
    verdict, done = trace.verdict, trace.states.shape[1] * trace.thin
    # Of the samplers' own checks, only tempering's count of journeys can be cured by length.
    curable = verdict.findings or any(finding.kind == "ladder" for finding in trace.findings)
    if not curable or affordable < max(trace.thin, done // 50):
        return None
    if trace.poorly_covered and not patient:
        return None
    shortfall = goal / verdict.least_ess if verdict.least_ess > 0 else math.inf
    # Once a tenth of the budget shows that all of it would fall far short, stop.
    reachable = 1 + affordable / done
    if reachable < 10 and shortfall > 10 * reachable:
        return None
    return 1.05 * shortfall if shortfall > 1 and verdict.worst_rhat < RHAT_LIMIT else 1.6


def _extended(states: Array, more: Array) -> Array:
    """The states, and as many of the new ones as every chain has completed."""
    complete = bisect.bisect(range(more.shape[1]), False, key=lambda i: math.isnan(more[-1, i, -1]))
    more = more[:, :complete]
    return np.concatenate([states, more], axis=1) if states.size else more


def _reported(target: Target, states: Array) -> Array:
    """`Target.report`, laid out so that each unknown's draws lie together in memory."""
    count, length, size = states[:, :, :-1].shape
    out, block = np.empty((size, count, length)), max(32, 40_000 // (count * size))
    for first in range(0, length, block):
        points = states[:, first : first + block, :-1].transpose(1, 0, 2)
        out[:, :, first : first + block] = target.report(points).T
    return out.transpose(1, 2, 0)


def _assess(
    chains: Chains, landscape: Landscape, states: Array, thin: int, goal: float, every: int = 1
) -> Trace:
    """Judging only `every` so many draws can understate their worth, but not overstate it."""
    stride = 1 + states.shape[1] // 20_000
    start = stride * burn_in(states[:, ::stride, -1]) if states.shape[1] >= 8 else 0
    kept = states[:, start:]
    reported = _reported(chains.target, states)
    judged = kept[:, ::every]
    proposal = chains.proposal if chains.retunable else None
    coverage = coverage_by(proposal, landscape, judged, thin * every, chains.exposure)
    verdict = judge(landscape, judged, reported[:, start::every], goal, chains.coupled, coverage)
    findings = chains.findings(kept)
    return Trace(
        states,
        reported,
        start,
        thin,
        verdict,
        chains.acceptance,
        chains.proposal,
        findings,
        every,
        chains.target.budget.spent,
    )
