"""Self-tuning Metropolis-Hastings: chains whose proposal is a mixture fitted to the target."""

import math

import numpy as np

from ..core import Array
from ..diagnostics import ess
from ..optimize.landscape import Landscape
from ..runtime.target import Target
from .chains import Chains, Segment
from .concentric import Concentric
from .expectation_maximisation import refit
from .guards import EXPOSED, Guards
from .modes import follow_up
from .moves import Ladder, run_ladders
from .scouts import Sighting, scout, scouting_cost
from .student_mixture import Mixture, around_peaks, blend, excess_over, stacked
from .verdict import COVERED_UP_TO, draws_to_cover

_TUNING_CHAINS = 8
_TUNING_ROUNDS = 20
_TELLING_ROUNDS = 4  # One round's worst place varies too much to give up on.
_FITTED_DRAWS = 8_000
_SHORT_RUN = 100_000  # Steps that take less time than another round of tuning.
_WELL_COVERED = 2.2  # An excess at which a place is still proposed a ninth as often as it is due.
_SCOUTS_SHARE = 0.2  # Of the states in a fit. Scouts' states are not draws, and would distort it.
_PLATEAU_SHARE = 0.2  # Of the first proposal. The fit then gives a plateau its true share.


def starting_points(landscape: Landscape, count: int, rng: np.random.Generator) -> Array:
    """Possible points around the peaks, each peak chosen in proportion to its mass."""
    mixture = around_peaks(landscape.peaks)
    owners = rng.choice(len(mixture), count, p=mixture.weights)
    offsets = mixture.roots[owners] @ rng.standard_normal((count, landscape.target.dimension, 1))
    peaks = mixture.centres[owners]
    floor = np.array([landscape.peaks[k].logp for k in owners]) - 10 - 2 * peaks.shape[1]
    points, poor = peaks.copy(), np.ones(count, bool)
    for shrink in 0.5 ** np.arange(12):
        trial = peaks[poor] + shrink * offsets[poor, :, 0]
        good = landscape.target(trial) > floor[poor]
        points[np.flatnonzero(poor)[good]] = trial[good]
        poor[poor] = ~good
    return points


class LadderChains(Chains):
    """Chains of `moves.run_ladders`. They tune in rounds, and freeze before a draw is kept."""

    proposal: Mixture
    ladder: Ladder

    def __init__(self, target: Target, points: Array, rng: np.random.Generator) -> None:
        super().__init__(target, points, rng)
        (self._planner,) = rng.spawn(1)
        self._chances = np.array([[0.6, 0.8, 1.0]])
        self._log_steps = np.log([[1.0, 0.5, 2.0 / math.sqrt(target.dimension)]])

    def install(self, proposals: list[Mixture], betas: Array) -> None:
        """Go on tuning with these proposals and temperatures, and with all tallies at zero."""
        shape = len(betas), 3
        self.proposal = proposals[-1]
        self._concentric: Concentric | None = None
        large = len(betas) == 1 and self.target.dimension > COVERED_UP_TO
        if large and self.proposal.stretches is not None:
            self._concentric = Concentric(self.proposal, self._planner)
        else:
            self._tables = stacked(proposals).tables
        self.ladder = Ladder(
            betas,
            np.cumsum([0, *map(len, proposals)], dtype=np.int64),
            np.broadcast_to(self._chances, shape).copy(),
            np.broadcast_to(self._log_steps, shape).copy(),
            tried=np.zeros(shape, np.int64),
            accepted=np.zeros(shape, np.int64),
            refusals=np.zeros(len(betas)),
            climbing=np.zeros(len(self.states), np.int64),
            counts=np.zeros(2, np.int64),
        )

    def rebalance(self, heirs: Array, most: float = 1.0) -> Array:
        """Favour independent draws where they are accepted, and return their rate by rung.

        Each rung of the next `install` takes its settings from the present rung given in `heirs`.
        """
        rates = self.ladder.accepted[:, 0] / np.maximum(self.ladder.tried[:, 0], 1)
        independent = np.interp(rates, [0.01, 0.1, 0.4, 0.6], [0.1, 0.4, 0.7, 0.94])[heirs]
        # Where the proposal had to bend, only local steps can show that it ends too soon.
        independent = np.minimum(independent, most)
        self._chances = np.column_stack([independent, (1 + independent) / 2, np.ones(len(heirs))])
        self._log_steps = self.ladder.log_steps[heirs]
        return np.asarray(rates)

    def tuning_run(self, draws: int, thin: int) -> Array:
        """The coming states of every chain and rung."""
        states = self.blank(draws, len(self.states))
        self.advance(states, thin)
        return states

    def stop_tuning(self) -> None:
        """Freeze every setting."""
        self.ladder = self.ladder._replace(tuning=False)
        self.ladder.tried[:] = self.ladder.accepted[:] = self.ladder.counts[:] = 0

    def _run(self, segment: Segment) -> None:
        if self._concentric:
            finished = self._concentric.run(segment, self.ladder, self.rng)
        else:
            finished = run_ladders(segment, self._tables, self.ladder, self._planner, self.rng)
        self.target.account(len(segment.out) * segment.thin * len(self.states), finished)

    @property
    def acceptance(self) -> float:
        """On the coldest rung. The ladder keeps its own tallies, by rung and kind of move."""
        return float(self.ladder.accepted[-1].sum() / max(self.ladder.tried[-1].sum(), 1))


class AdaptiveChains(LadderChains):
    """One rung, whose proposal is refitted until it stops improving."""

    retunable = True

    def __init__(self, landscape: Landscape, count: int, rng: np.random.Generator) -> None:
        points = starting_points(landscape, max(count, _TUNING_CHAINS), rng)
        super().__init__(landscape.target, points, rng)
        self._landscape, self._kept, self._body = landscape, count, around_peaks(landscape.peaks)
        self._guards = Guards(landscape)
        self._worsts: list[float] = []
        self._doubted: Array | None = None  # The last round's states, unless it was well covered.
        if (plateau := self._guards.plateau) is not None:
            self._body = blend((1 - _PLATEAU_SHARE, self._body), (_PLATEAU_SHARE, plateau))
        self.install([self._guards.around(self._body, 0.1)], np.ones(1))
        self._prepare(rng)

    @property
    def steps_to_cover(self) -> float:
        """The least that the check of coverage should ask for, going by the last rounds."""
        if self.target.dimension > COVERED_UP_TO or len(self._worsts) < _TELLING_ROUNDS:
            return 0.0
        return draws_to_cover(min(self._worsts[-_TELLING_ROUNDS:]))

    def _prepare(self, rng: np.random.Generator) -> None:
        self._doubted = None
        with self.target.budget.allowance(0.4):
            self._tune(rng)
        sighting = None if self._doubted is None else self._scout(self._doubted, rng)
        self.exposure = -math.inf if sighting is None else sighting.worst
        self.install([self.proposal], np.ones(1))
        self.stop_tuning()
        self.states, self.count = self.states[: self._kept], self._kept

    def _tune(self, rng: np.random.Generator) -> None:
        dimension = self.target.dimension
        steps, longest, calm, rate = 200 + 40 * min(dimension, 12), 0, 0, 0.0
        began = self.target.budget.spent
        # An improper posterior has no shape to learn.
        for _ in range(2 if self._landscape.findings else _TUNING_ROUNDS):
            steps = min(steps, self.affordable() // 2)
            if steps < max(16, longest / 3):  # A far shorter round would only add noise to the fit.
                return
            longest = max(longest, steps)
            thin = math.ceil(steps * self.count / _FITTED_DRAWS)
            states = self.tuning_run(steps // thin, thin)[:, steps // thin // 8 :]
            most = 0.75 if len(self._body) > 4 * len(self._landscape.peaks) else 1.0
            rate_before, rate = rate, float(self.rebalance(np.zeros(1, int), most)[0])
            size = least_ess(states)
            self.tau = thin * states[:, :, 0].size / size
            worst = self._learn(states, self.tau / thin, rate, rng)
            self._worsts.append(worst)
            self._doubted = None if worst < _WELL_COVERED else states
            calm = 0 if rate > 1.1 * rate_before + 0.01 or math.isinf(worst) else calm + 1
            # Tuning ends once it has cost as much as sampling with this proposal would.
            spent = self.target.budget.spent - began
            covered = draws_to_cover(worst) < max(spent, _SHORT_RUN) or dimension > COVERED_UP_TO
            easy = rate > 0.5 and (worst < _WELL_COVERED or dimension > COVERED_UP_TO)
            if easy or (calm >= 2 and size > 1000 and covered):
                return
            steps = min(int(steps * (1.3 if size > 200 * (1 + dimension) else 1.7)), 10_000)

    def _learn(self, states: Array, tau: float, rate: float, rng: np.random.Generator) -> float:
        """Refit the proposal to some states, and return how badly it covered the worst of them."""
        excess = excess_over(self.proposal, states)
        worst = float(np.quantile(excess, 0.999))
        if follow_up(self._landscape, states, self.proposal, excess):
            worst = math.inf
            self._body = blend((0.5, self._body), (0.5, around_peaks(self._landscape.peaks)))
        else:
            # Draws that the proposal covers badly count extra, which grows it into the tails.
            weights = np.exp(np.clip(excess, 0, 5) / 2)
            bent = len(self._body) > len(self._landscape.peaks)
            if (sighting := self._scout(states, rng)) is not None:
                worst = max(worst, sighting.worst)
                if sighting.excess.max() > EXPOSED:  # One scout cannot say how much lies there.
                    worst = max(worst, _WELL_COVERED)
            if sighting is not None and (bent or worst >= _WELL_COVERED):
                rows = np.vstack([*states, sighting.states])
                self._guards.patch(self.proposal, rows, np.append(excess, sighting.excess))
                count = max(int(_SCOUTS_SHARE * states.shape[1]), 1)
                picks = rng.integers(len(sighting.states), size=(len(states), count))
                states = np.concatenate([states, sighting.states[picks]], axis=1)
                beyond = np.clip(sighting.excess[picks], 0, EXPOSED)
                weights = np.hstack([weights, 0.3 * np.exp(beyond / 2)])
            splits = 0 if rate > 0.7 and worst < 1.5 else 2
            points, misfit = states[:, :, :-1], float(np.var(excess))
            self._body = refit(self._body, points, weights, tau, rng, splits, misfit)
        guard_share = 0.04 if worst < _WELL_COVERED else 0.08
        self.install([self._guards.around(self._body, guard_share)], np.ones(1))
        return worst

    def _scout(self, states: Array, rng: np.random.Generator) -> Sighting | None:
        """None if no close cover is expected, or the budget is too small to act on the answer."""
        size = self.target.dimension
        if size > COVERED_UP_TO or 2 * scouting_cost(size) > self.target.budget.room:
            return None
        return scout(self.target, self.proposal, states, rng)

    def retune(self, kept: Array, rng: np.random.Generator) -> None:
        self.states = self.states[np.arange(max(self._kept, _TUNING_CHAINS)) % self.count]
        self.count = len(self.states)
        self.ladder = self.ladder._replace(tuning=True)
        at_least_two = np.arange(max(len(kept), 2)) % len(kept)
        sample = kept[at_least_two, :: 1 + kept[:, :, 0].size // _FITTED_DRAWS]
        with self.target.budget.allowance(0.2):
            self._learn(sample, sample[:, :, 0].size / least_ess(sample), 0.0, rng)
        self._prepare(rng)


def least_ess(states: Array) -> float:
    """A quick effective size of the slowest coordinate, for tuning only."""
    columns = range(0, states.shape[2] - 1, 1 + states.shape[2] // 50)
    return max(1.0, min(float(np.nan_to_num(ess(states[:, :, i]))) for i in columns))
