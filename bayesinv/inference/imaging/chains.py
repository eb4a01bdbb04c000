"""Several chains on one image, which advance together on the machine's cores."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from loky import cpu_count

from ...samplers.core import Array
from ...samplers.runtime.budget import Budget
from .hamiltonian import Errors, Path, Settings, State, state_at
from .model import ImageModel
from .scales import STRETCHES, Stretch, draw_scales

CHAINS = 4
_THREADS_FROM = 8000  # Pixels. For fewer, threads spend as long waiting on each other as they save.
_MOST_STEPS = 4096  # In one path. If more are needed, the run cannot reach its goal.
_JITTER = 0.5  # Durations vary by this share, so that no wave keeps coming back to its start.
# On the way down to the posterior, a path need only conserve energy to this share of its fall.
_LOOSE_SHARE = 0.02
_LOOSE_LIMIT = 5.0


class Move(NamedTuple):
    """One transition: its outcome, and what tuning learns from it.

    Attributes
    ----------
    slope, gradient
        Those of `Path`, at the start.
    stretched
        For each joint move of the image and a scale, the share that was accepted.
    """

    state: State
    accepted: bool
    errors: Errors
    slope: Array
    gradient: Array
    stretched: list[float]


def tolerance(errors: Errors) -> float:
    """By what factor a path that falls this far may miss the usual accuracy."""
    return 1 + _LOOSE_SHARE * abs(errors.potential) if math.isfinite(errors.potential) else 1.0


def threads_for(model: ImageModel, workers: int | None) -> int:
    """How many chains run at once, if the user asked for so many workers."""
    return min(workers or (cpu_count() if model.size >= _THREADS_FROM else 1), CHAINS)


class Chains:
    """Each chain has its own generator, so the draws do not depend on the number of threads.

    Attributes
    ----------
    exact
        False while the chains descend to the posterior, and accept any path that is roughly right.
    scales_held
        True until the image is plausible enough to say anything of the scales.
    """

    def __init__(
        self,
        model: ImageModel,
        settings: Settings,
        states: list[State],
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.model = model
        self.settings = settings
        self.states = states
        self.budget = budget
        self.stretches: list[Stretch] = []
        self.exact = False
        self.scales_held = True
        self._rng, *self._streams = rng.spawn(1 + len(states))
        self._map: Callable[..., Iterable[Any]] = map

    @property
    def cost(self) -> float:
        """The evaluations that `advance` makes, on average."""
        return self._cost_of(min(self._usual_steps, _MOST_STEPS))

    @property
    def _usual_steps(self) -> float:
        return self.settings.reach * self.settings.duration / self.settings.step

    def _cost_of(self, steps: float) -> float:
        return len(self.states) * (steps + 2 + STRETCHES * len(self.stretches))

    @contextlib.contextmanager
    def on_threads(self, count: int) -> Iterator[None]:
        """Within the block, so many chains run at once."""
        with ThreadPoolExecutor(count) as pool:
            self._map = pool.map if count > 1 else map
            try:
                yield
            finally:
                self._map = map

    def advance(self) -> list[Move]:
        """One transition of each chain."""
        jitter = self._rng.uniform(1 - _JITTER, 1 + _JITTER)
        steps = min(max(1, round(jitter * self._usual_steps)), _MOST_STEPS)
        cost = int(self._cost_of(steps))
        self.budget.reserve(cost)
        moves = list(self._map(self._move, self.states, self._streams, [steps] * len(self.states)))
        self.states = [move.state for move in moves]
        self.budget.spend(cost)
        return moves

    def relocate(self) -> None:
        """Keep the positions when the coordinates change, and so move the images a little."""
        coordinates = self.settings.coordinates
        dtype = self.settings.forces.dtype
        self.budget.reserve(len(self.states))
        self.states = [
            state_at(self.model, coordinates, state.position.astype(dtype), state.scales)
            for state in self.states
        ]
        self.budget.spend(len(self.states))

    def _move(self, state: State, rng: np.random.Generator, steps: int) -> Move:
        with np.errstate(all="ignore"):  # Each thread has its own setting.
            path = Path(self.model, self.settings, state, rng)
            slope = path.slope
            gradient = path.gradient
            end, errors = path.follow(steps)
            if self.exact:
                accepted = errors.total < rng.exponential()
            else:
                accepted = errors.total < _LOOSE_LIMIT * tolerance(errors)
            state = end if accepted else state
            stretched = []
            if not self.scales_held:
                state = draw_scales(self.model, state, rng)
            for stretch in self.stretches:
                state, share = stretch.apply(self.model, self.settings.coordinates, state, rng)
                stretched.append(share)
        return Move(state, accepted, errors, slope, gradient, stretched)
