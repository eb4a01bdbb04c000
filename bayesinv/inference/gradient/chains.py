"""The gradient sampler's schedule: when it tunes, when it learns, and when it gives up.

Warm-up learns a metric in windows that double. A posterior that proves curved is learnt again
as the kept chains double in length, since only long chains show its tails. Its coordinates
change three times at most, and its step at every doubling. Each stretch between is an exact chain,
so all its draws are kept.

References
----------
Roberts and Rosenthal (2007), Journal of Applied Probability 44, 458.
"""

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from ...declaration.terms import LOG_ROOT_TWO_PI
from ...model.compiled import ModelTarget
from ...samplers.core import Array, Finding
from ...samplers.mcmc.chains import Chains, Segment, Trace
from ...samplers.mcmc.nuts import NUTS, trajectory_findings
from ...samplers.mcmc.nuts_kernel import NEAR_GAUSSIAN, STAYS, TRANSITIONS
from ...samplers.recording.calls import Obstacle
from .density import Density
from .fitting import plausible_offset
from .learning import Sample, straightened, with_metric_from
from .legs import Runners

_SETTLING = 15  # Transitions in which chains leave the mode, and find a step size.
_FIRST_WINDOW = 25  # Transitions of each chain from which a metric is learnt. They then double.
_EARLY_DEPTH = 5  # Until then the metric may be poor, and whole trajectories would be dear.
_LONGEST_WINDOW = 1600
_ENOUGH_TO_LEARN = 40  # Effective draws of the slowest coordinate in one window.
_LAST_WINDOW = 30
_SLOW = 5.0  # Transitions for an effective draw. A posterior near the unit Gaussian takes up to 3.
_LAST_LESSON = 2500  # Transitions of each chain, after which the coordinates stay as they are.
_LESSON_SHARE = 0.25  # Of what is left of a budget.
# The tails of a curved posterior need shorter steps than its bulk, which is all that tuning sees.
_CAUTIOUS_AIM = 0.88
# A mean acceptance hides a tail in which chains stick. Transitions that do not move at all show it,
# and there are few such spells while their share is this small.
_STAYING = 0.01
_STEP_CHANGES = (0.5, 1.15)  # The limits of one correction. Too long a step does the more harm.
_LEAST_GROWTH = 1.2  # Shorter steps would spend more on judging than they save.
_LEAST_TRAJECTORIES = 16  # Of the greatest length, that each chain's share of a budget must allow.
_STUCK_RHAT = 1.1
_STUCK_AFTER = 2000  # Transitions of each chain.


@dataclass
class _Stretch:
    """The kept draws that were made in one set of coordinates.

    Attributes
    ----------
    heights
        For each draw: the log-density, and a unit Gaussian's.
    """

    density: Density
    heights: list[Array] = field(default_factory=list)

    @property
    def length(self) -> int:
        return sum(part.shape[1] for part in self.heights)


class GradientChains(Chains):
    """They report their states in the target's coordinates, as all chains do."""

    tau = 1.5
    first_look = 400

    def __init__(
        self,
        target: ModelTarget,
        density: Density,
        starts: list[Array],
        settings: NUTS,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(target, target.locate(np.array(starts)), rng)
        self._target = target
        # A trajectory begins only if the budget could see it through.
        longest = target.budget.room / len(starts) / _LEAST_TRAJECTORIES
        self._max_depth = int(np.clip(np.log2(max(longest, 1)), 1, settings.max_depth))
        self._sample = Sample.empty(density.size)
        self._learnt_at = 0
        seeds = [int(self.rng.integers(2**63)) for _ in starts]
        points = [self._scattered(density, density.locate(one)) for one in starts]
        self._runners = runners = Runners(density, points, seeds)
        with target.budget.allowance(0.5):
            self._warm_up(settings.acceptance)
        runners.restart(runners.step)
        self.tally = self._tally_then = runners.tally
        self.cost = runners.cost
        self._stretches = [_Stretch(runners.density)]

    def _scattered(self, density: Density, w: Array) -> Array:
        return np.asarray(w + plausible_offset(density, w, self.rng.standard_normal(w.size))[0])

    def _warm_up(self, aim: float) -> None:
        runners = self._runners
        depth = min(self._max_depth, _EARLY_DEPTH)
        if runners.window(_SETTLING, aim, depth) is None:
            return
        draws = _FIRST_WINDOW
        while draws <= _LONGEST_WINDOW:
            window = runners.window(draws, aim, depth)
            if window is None:
                return
            # A short step in the first window may be the fault of the Laplace fit alone.
            runners.curved |= draws > _FIRST_WINDOW and runners.step < NEAR_GAUSSIAN
            points, forces = (part.reshape(-1, runners.density.size) for part in window)
            with contextlib.suppress(Obstacle):  # The mean of a curved posterior may be forbidden.
                if runners.curved:
                    self._straighten(runners.density.unknowns_and_volumes(points)[0])
                else:
                    runners.move_to(with_metric_from(runners.density.coordinates, points, forces))
            enough = _least_ess(window[0]) >= _ENOUGH_TO_LEARN
            if enough and (runners.curved or runners.step >= NEAR_GAUSSIAN):
                break
            depth = self._max_depth
            draws *= 2
        if runners.curved:
            aim = max(aim, _CAUTIOUS_AIM)
        runners.window(_LAST_WINDOW, aim, self._max_depth)

    def _straighten(self, unknowns: Array) -> None:
        """Go on in coordinates that suit these draws, and those that were learnt from before."""
        density = self._runners.density
        self._sample = self._sample.joined_by(unknowns, density)
        self._runners.move_to(straightened(density, self._sample))

    def go_on_from(self, trace: Trace, growth: float) -> float:
        """A tail's ESS is so noisy that the chains grow only half of the way, in the logarithm."""
        done = trace.states.shape[1] * trace.thin
        slow = trace.kept[:, :, 0].size * trace.thin > _SLOW * trace.verdict.bulk.min()
        self._runners.curved |= bool(slow)
        if self._runners.curved and done >= 2 * self._learnt_at:
            if done <= _LAST_LESSON:
                self._learn_again(trace.reported[:, self._learnt_at // trace.thin :])
            self._correct_step()
            self._learnt_at = done
        return min(super().go_on_from(trace, growth), max(math.sqrt(growth), _LEAST_GROWTH))

    def _learn_again(self, draws: Array) -> None:
        with self._target.budget.allowance(_LESSON_SHARE), contextlib.suppress(Obstacle):
            self._straighten(draws.reshape(-1, draws.shape[-1]))

    def _correct_step(self) -> None:
        """The share of transitions that stay put grows about as the cube of the step."""
        counts = self.tally - self._tally_then
        self._tally_then = self.tally
        excess = (counts[STAYS] + 1) / (_STAYING * counts[TRANSITIONS] + 1)
        self._runners.step *= np.clip(excess ** (-1 / 3), *_STEP_CHANGES)

    @property
    def _longest(self) -> _Stretch:
        return max(self._stretches, key=lambda stretch: stretch.length)

    def _run(self, segment: Segment) -> None:
        runners = self._runners
        states = runners.leg(len(segment.out), segment.thin, 0.0, self._max_depth)[0]
        self.tally = runners.tally
        self.cost = runners.cost
        states = states[~np.isnan(states[:, :, -1]).any(axis=1)]
        if not len(states):
            return
        points = states[:, :, :-1].reshape(-1, runners.density.size)
        unknowns, volumes = runners.density.unknowns_and_volumes(points)
        located = self._target.locate(unknowns)
        stretches = self._target.model.log_stretches(located).sum(axis=1)
        logps = states[:, :, -1].ravel() - volumes + stretches
        segment.out[: len(states)] = np.column_stack([located, logps]).reshape(states.shape)
        self.states[:] = segment.out[len(states) - 1]
        if self._stretches[-1].density is not runners.density:
            self._stretches = [self._longest, _Stretch(runners.density)]
        heights = np.array([states[:, :, -1], _unit_gaussian(states[:, :, :-1])])
        self._stretches[-1].heights.append(heights)

    def affordable(self) -> int:
        enough = self._target.budget.room > self.count << (self._max_depth + 1)
        return super().affordable() if enough else 0

    def is_stuck(self, trace: Trace, goal: float) -> bool:
        """If they will be far apart even when long, or the whole budget would not give half."""
        done = trace.states.shape[1] * trace.thin
        reachable = trace.verdict.least_ess * (1 + self.affordable() / done)
        # The excess of R-hat over 1 falls as the inverse of the length, if chains mix at all.
        foreseen = 1 + (trace.verdict.worst_rhat - 1) * min(done / _STUCK_AFTER, 1)
        if done >= _STUCK_AFTER / 4 and not foreseen < _STUCK_RHAT:
            return True
        return done >= _STUCK_AFTER and not reachable > goal / 2

    def findings(self, kept: Array) -> list[Finding]:
        stretch = self._longest
        if not stretch.length:
            return []
        return trajectory_findings(self.tally, np.hstack(stretch.heights)[0], stretch.density.size)

    def bridge_ends(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The proposal is a stretch's unit Gaussian, which was fitted to none of its draws."""
        stretch = self._longest
        fresh = []
        for _ in range(count):
            w = rng.standard_normal(stretch.density.size)
            fresh.append(stretch.density(w)[0] - _unit_gaussian(w))
        logps, unit = np.hstack(stretch.heights)
        return (logps - unit).T, np.array(fresh)


def _least_ess(points: Array) -> float:
    """From the correlation r of successive draws, as (1 - r) / (1 + r). It is rough, but quick."""
    offsets = points - points.mean(axis=0)  # No metric will bring separate chains together.
    jumps = np.mean(np.diff(offsets, axis=0) ** 2, axis=(0, 1))
    correlation = np.max(1 - jumps / (2 * np.mean(offsets**2, axis=(0, 1))))
    return float(points[:, :, 0].size * (1 - correlation) / (1 + correlation))


def _unit_gaussian(points: Array) -> Array:
    return np.asarray(-0.5 * np.sum(points**2, axis=-1) - points.shape[-1] * LOG_ROOT_TWO_PI)
