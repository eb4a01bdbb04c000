"""Showing that the workers run the model that the caller runs.

A function of an importable module reaches a process by name, and is imported afresh there. The
worker then lacks whatever the session has set in that module, and may read other files. So the
caller computes some of the workers' log-densities again:

- Every worker, whenever it joins, evaluates the same *witnesses*: points spread over the prior, and
  the best point of each round. Its work is not used unless they agree.
- Now and then, a *round* takes points spread over the workers' latest evaluations.
- The last round takes final draws, which gather where a worker's density is too high, and the last
  proposals, which also go where it is too low. All its points become witnesses.

A copy of the model does this outside the budget and with its own random numbers, so that neither
the draws nor the counts depend on it.
"""

import collections
import uuid
from typing import NamedTuple

import numpy as np

from ..samplers.core import Array
from ..samplers.core.calls import describe
from ..samplers.runtime.budget import Budget
from .compiled import CompiledModel, ModelTarget
from .worker_fallback import WorkersDiffer

# Log-densities that differ by this much change a probability by 1%, which is below the Monte Carlo
# error of a usual run. It leaves room for another processor's rounding, even in single precision.
_HARMLESS = 0.01
# Rounding is multiplied by the misfit, so the allowance grows with the depth below the best point.
_HARMLESS_SHARE_OF_DEPTH = 1e-3

# The witnesses and the last round hold the run up, so each may take this share of its length,
# within these numbers of points.
_SHARE_OF_RUN = 0.02
_WITNESSES = (4, 16)
_LAST_ROUND = (10, 32)
_ROUND = 6  # Points in any other round. The caller computes them while it waits for the workers.
_FIRST_ROUND = 64  # Evaluations before the first round, which the witnesses cover.
_GROWTH = 4  # Rounds grow rarer by this factor, so that a long run costs the caller little more.
_CANDIDATES = 1024  # The most points among which a few are chosen.
_PRIOR_DRAWS = 64  # The extremes of more would be further out than a search may go.

LIKELY_CAUSE = (
    "A worker process imports the model's modules afresh, so it lacks whatever this session has "
    "set in them, and it reads their files, and any data files, as they now are on its machine. "
    "Pass such settings through inputs=, or send the module itself by calling "
    "cloudpickle.register_pickle_by_value(module) before solve. If a file was edited, restart "
    "Python and the workers."
)
LIKELY_CAUSE_IN_THREADS = (
    "Threads share the model's objects, so it may be changing one that another call is using, or "
    "keeping settings for each thread. Use processes, with workers= and no executor."
)


class Witnesses(NamedTuple):
    """Points for every worker to evaluate once. Under one `name`, points are only ever added."""

    name: str
    points: Array


def log_densities(target: ModelTarget, points: Array) -> Array:
    """The log-density at each point, or NaN where the model raises."""
    logps = np.full(len(points), np.nan)
    for i, point in enumerate(points):
        try:
            logps[i] = target(point)
        except ConnectionError:
            raise  # A lost simulator says nothing about the point.
        except Exception:
            continue
    return logps


def spread(points: Array, count: int) -> list[int]:
    """The indices of up to `count` distinct points that cover the rest, the outermost first.

    Up to half are the extremes of single coordinates, since two versions of a model often part at
    a threshold. Each of the others is the furthest, in rank, from all that came before it.
    """
    if not len(points):
        return []
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in points.T])
    extremes = np.column_stack([points.argmin(axis=0), points.argmax(axis=0)]).ravel()
    chosen = list(dict.fromkeys(extremes.tolist()))[: max(count // 2, 1)]
    distances = np.min([np.abs(ranks - ranks[i]).sum(axis=1) for i in chosen], axis=0)
    while len(chosen) < count and distances.any():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.abs(ranks - ranks[chosen[-1]]).sum(axis=1))
    return chosen


class Comparison:
    """The caller's check on its workers, for one choice of coordinates and of compiled functions.

    A *state* is a point followed by the log-density that a worker gave it. The methods raise
    `WorkersDiffer`.
    """

    def __init__(self, target: ModelTarget, workers: int, likely_cause: str) -> None:
        model = target.model
        self.compiled = tuple(binding.compiled for binding in model.bindings)
        self.units = model.changed_units
        twin = CompiledModel(model.graph, Budget(), any(self.compiled))
        twin.match(self.compiled, self.units)
        self.target = twin.target(target.mode)
        self._workers = workers
        self._likely_cause = likely_cause
        draws = self.target.scatter(np.random.default_rng(0), _PRIOR_DRAWS)
        count = self._affordable(model.budget.room, _WITNESSES)
        self.witnesses = Witnesses(uuid.uuid4().hex, draws[spread(draws, count)])
        self._known: dict[bytes, float] = {}
        self._received = 0
        self._next_round = _FIRST_ROUND
        self._latest = np.empty((0, target.dimension + 1))
        self._waiting: collections.deque[Array] = collections.deque()
        self._compared: list[Array] = []
        self._best = -np.inf

    def _affordable(self, evaluations: int, limits: tuple[int, int]) -> int:
        return int(np.clip(_SHARE_OF_RUN * evaluations / self._workers, *limits))

    def admit(self, logps: Array) -> None:
        """Compare one worker's values at the last so many witnesses."""
        points = self.witnesses.points
        for state in np.column_stack([points[len(points) - len(logps) :], logps]):
            # An exception is for the run itself to report, if it ever goes to such a point.
            if not np.isnan(state[-1]):
                self._compare(state)

    def receive(self, points: Array, logps: Array) -> None:
        """Take note of the workers' answers to a batch, and choose a round if one is due."""
        states = np.column_stack([points, logps])[:: 1 + len(points) // _CANDIDATES]
        self._latest = np.vstack([self._latest, states])[-_CANDIDATES:]
        self._received += len(points)
        if self._received >= self._next_round:
            self._next_round = _GROWTH * self._received
            self._choose(self._latest, _ROUND)
            self._add_witnesses(self._latest[[self._latest[:, -1].argmax()]])

    def advance(self, most: int) -> None:
        """Compute up to so many of the chosen points, and any new witnesses."""
        for point in self.witnesses.points:
            self._own(point)
        for _ in range(min(most, len(self._waiting))):
            self._compare(self._waiting.popleft())

    def choose_last_round(self, draws: Array) -> None:
        """Choose among final states and the last proposals, and make them witnesses too."""
        count = self._affordable(self._received, _LAST_ROUND) // 2
        some = draws[:, :: 1 + draws[:, :, 0].size // _CANDIDATES]
        for states in (some.reshape(-1, draws.shape[2]), self._latest):
            self._add_witnesses(self._choose(states, count))

    def finish(self) -> None:
        """Compare what is left, and judge everything again now that the best point is known."""
        self.advance(len(self._waiting))
        for state in self._compared:
            self._require_same(state, self._best - self._own(state[:-1]))

    def _choose(self, states: Array, count: int) -> Array:
        """Queue states that cover the rest, and one where the worker's model failed."""
        chosen = spread(states[:, :-1], count)
        failed = np.flatnonzero(states[:, -1] == -np.inf)
        if len(failed):
            # The one nearest to the best point is the likeliest to hide some of the posterior.
            offsets = states[failed, :-1] - states[states[:, -1].argmax(), :-1]
            chosen.append(int(failed[np.abs(offsets).sum(axis=1).argmin()]))
        queued: Array = states[list(dict.fromkeys(chosen))]
        self._waiting.extend(queued)
        return queued

    def _add_witnesses(self, states: Array) -> None:
        name, points = self.witnesses
        self.witnesses = Witnesses(name, np.vstack([points, states[:, :-1]]))

    def _own(self, point: Array) -> float:
        """The caller's log-density, computed once."""
        key = point.tobytes()
        if key not in self._known:
            self._known[key] = float(log_densities(self.target, point[None])[0])
        return self._known[key]

    def _compare(self, state: Array) -> None:
        own = self._own(state[:-1])
        self._best = float(np.fmax(self._best, own))
        # The best point so far may be a poor one, so the depth is judged leniently until the end.
        self._require_same(state, max(self._best - own, abs(own)))
        self._compared.append(state)

    def _require_same(self, state: Array, depth: float) -> None:
        point = state[:-1]
        own = self._own(point)
        if _same(own, state[-1], depth):
            return
        place = describe(self.target.model.unknowns.split(self.target.report(point)))
        here = "the model raises an exception" if np.isnan(own) else f"it is {own:.10g}"
        cause = self._likely_cause
        if not (np.isnan(own) or _same(own, log_densities(self.target, point[None])[0], depth)):
            cause = "A second call here gave yet another value. Take the randomness out of it."
        raise WorkersDiffer(
            f"The workers do not run the same model as this process: at {place} a worker's "
            f"log-density is {state[-1]:.10g}, but here {here}. {cause}"
        )


def _same(own: float, other: float, depth: float) -> bool:
    if not (np.isfinite(own) and np.isfinite(other)):
        return bool(own == other)
    return bool(abs(own - other) <= _HARMLESS + _HARMLESS_SHARE_OF_DEPTH * depth)
