"""Annealing and the genetic algorithm on the user's own states."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..samplers import checks
from ..samplers.arrays import Array, Seed
from ..samplers.errors import Finding, all_clear, warn_if_untrusted
from .walker import Move, Walker, copied, made_by, require_functions, running, score

_STAGES = 100


class History(NamedTuple):
    """A search's progress: heights of shape (stages, restarts), and any temperatures."""

    log_density: Array
    temperatures: Array | None


@dataclass(frozen=True, eq=False)
class Best:
    """The highest state that a search found.

    Attributes
    ----------
    history
        Its `log_density` has the height of every restart at each stage, and NaN once it stopped.
    """

    state: Any
    log_density: float
    history: History
    evaluations: int
    warnings: tuple[Finding, ...]

    @property
    def trusted(self) -> bool:
        """Whether the goal was reached or, without one, separate restarts ended equally high."""
        return all_clear(self.warnings)

    def __repr__(self) -> str:
        verdict = "trusted" if self.trusted else "NOT TRUSTED"
        head = f"Log-density {self.log_density:.8g} in {self.evaluations:,} evaluations, {verdict}"
        return "\n".join([head, repr(self.state), *self.warnings])


def agreement(heights: Array, remedy: str, rounding: float = 0.0) -> list[Finding]:
    """A warning unless the two best of some independent searches ended equally high."""
    ordered = np.sort(heights)[::-1]
    if len(ordered) == 1:
        return [Finding("optimum", "One search cannot confirm its own maximum.", "Add restarts.")]
    gap = ordered[0] - ordered[1]
    if gap <= rounding + 1e-11 * abs(ordered[0]):
        return []
    cause = (
        f"Only one of {len(ordered)} searches reached the best log-density, and the next ended "
        f"{gap:.3g} lower, so there may be a higher state."
    )
    return [Finding("optimum", cause, remedy)]


def _goal(goal: float | None) -> float:
    return math.inf if goal is None else checks.single("goal", checks.finite("goal", goal))


def _best(
    ends: list[tuple[float, Any]], history: History, goal: float, evaluations: int, remedy: str
) -> Best:
    height, state = max(ends, key=lambda end: end[0])
    if math.isinf(goal):
        findings = agreement(np.array([end[0] for end in ends]), remedy)
    else:
        cause = f"The search reached {height:.8g}, short of its goal of {goal:.8g}."
        findings = [] if height >= goal else [Finding("optimum", cause, remedy)]
    warn_if_untrusted(findings)
    return Best(state, height, history, evaluations, tuple(findings))


@checks.known_options
def anneal(
    log_density: Callable[[Any], float],
    start: Any,
    move: Move,
    *,
    steps: int = 20_000,
    restarts: int = 6,
    temperatures: Any = None,
    goal: float | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Best:
    """The highest state, by Metropolis-Hastings on ``log_density / T`` while T falls.

    Parameters
    ----------
    log_density, start, move
        As for `metropolis`. To minimise a cost, return its negative.
    steps, restarts
        The moves in each cooling, and the number of independent coolings.
    temperatures
        The schedule, over which the steps are shared equally. By default it falls geometrically
        from where most moves are accepted to where the smallest losses are refused.
    goal
        A log-density known to be the highest. The search stops when it gets there.

    Examples
    --------
    >>> step = lambda n, rng: n + int(rng.integers(-9, 10))
    >>> anneal(lambda n: -abs(n - 70) - 5 * (n % 7), 0, step, steps=2000, seed=1).state
    70
    """
    steps, restarts = checks.count("steps", steps), checks.count("restarts", restarts)
    rng, enough = checks.generator(seed), _goal(goal)
    with running(None, progress) as meter:
        walkers = [Walker(log_density, start, move, rng, meter) for _ in range(restarts)]
        if temperatures is None:
            schedule = np.geomspace(*walkers[0].temperature_range(), min(_STAGES, steps))
        else:
            schedule = checks.positive("temperatures", temperatures).ravel()
            checks.count("The number of temperatures", schedule.size)
            checks.count("steps, with so many temperatures,", steps, least=schedule.size)
        meter.progress.phase("annealing", meter.spent + steps * restarts)
        shares = np.diff(np.linspace(0, steps, len(schedule) + 1).round()).astype(int)
        levels = np.full((len(schedule), restarts), np.nan)
        for column, walker in zip(levels.T, walkers):
            for stage, (temperature, share) in enumerate(zip(schedule, shares)):
                if any(one.top >= enough for one in walkers):
                    break
                walker.walk(share, temperature)
                column[stage] = walker.height
    ends, remedy = [(one.top, one.best) for one in walkers], "Raise steps, or improve the move."
    return _best(ends, History(levels, schedule), enough, meter.spent, remedy)


@checks.known_options
def evolve(
    log_density: Callable[[Any], float],
    start: Any,
    move: Move,
    crossover: Callable[[Any, Any, np.random.Generator], Any],
    *,
    population: int = 60,
    generations: int = 200,
    restarts: int = 4,
    elites: int = 2,
    mutation: float = 0.5,
    selection: str = "tournament",
    goal: float | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Best:
    """The highest state, by a genetic algorithm whose fitness is `log_density`.

    Parameters
    ----------
    log_density, start, move
        As for `metropolis`. The move mutates a child. A function as `start` gives a varied first
        generation, which matters here.
    crossover
        ``crossover(mother, father, rng)`` returns a child. It may alter its arguments.
    population, generations, restarts
        The size of a population, how long it lives, and how many evolve independently.
    elites
        How many of the fittest pass unchanged into the next generation.
    mutation
        The chance that a child is mutated.
    selection
        A parent is the better of two (``"tournament"``), or is drawn with a chance proportional to
        its fitness above the least (``"roulette"``).
    goal
        A log-density known to be the highest. The search stops when it gets there.

    Examples
    --------
    >>> bits = lambda rng: rng.integers(2, size=12)
    >>> flip = lambda x, rng: x ^ (np.arange(12) == rng.integers(12))
    >>> mix = lambda a, b, rng: np.where(rng.random(12) < 0.5, a, b)
    >>> evolve(np.sum, bits, flip, mix, goal=12, seed=1).log_density
    12.0
    """
    require_functions(log_density=log_density, move=move, crossover=crossover)
    elites = checks.count("elites", elites, least=0)
    size = checks.count("population", population, least=max(2, elites + 1))
    generations = checks.count("generations", generations)
    restarts = checks.count("restarts", restarts)
    chance = checks.finite("mutation", mutation)
    checks.require("mutation", chance, (chance >= 0) & (chance <= 1), "between 0 and 1")
    mutation = checks.single("mutation", chance)
    checks.choice("selection", selection, ("tournament", "roulette"))
    rng, enough = checks.generator(seed), _goal(goal)

    def child(mother: Any, father: Any) -> Any:
        state = made_by("crossover", crossover(copied(mother), copied(father), rng))[0]
        return made_by("move", move(copied(state), rng))[0] if rng.random() < mutation else state

    ends: list[tuple[float, Any]] = []
    levels = np.full((generations, restarts), np.nan)
    with running(None, progress) as meter:
        meter.progress.phase("evolving", restarts * (size + generations * (size - elites)))
        for column in levels.T:
            founders = [Walker(log_density, start, move, rng, meter) for _ in range(size)]
            members = [(one.height, one.state) for one in founders]
            best = max(members, key=lambda member: member[0])
            for generation in range(generations):
                members.sort(key=lambda member: -member[0])
                pairs = _parents(np.array([m[0] for m in members]), size - elites, selection, rng)
                children = [child(members[i][1], members[j][1]) for i, j in pairs]
                members[elites:] = [(score(log_density, state), state) for state in children]
                meter.spend(len(children))
                best = max(best, *members, key=lambda member: member[0])
                column[generation] = best[0]
                if best[0] >= enough:
                    break
            ends.append(best)
            if best[0] >= enough:
                break
    remedy = "Raise population or generations."
    return _best(ends, History(levels, None), enough, meter.spent, remedy)


def _parents(fitness: Array, count: int, selection: str, rng: np.random.Generator) -> Array:
    """Pairs of positions in a population that is sorted with the fittest first."""
    if selection == "tournament":
        return np.asarray(rng.integers(len(fitness), size=(count, 2, 2)).min(axis=2))
    alive = fitness[np.isfinite(fitness)]
    if not alive.size or not np.ptp(alive):
        return rng.integers(alive.size or len(fitness), size=(count, 2))
    shares = alive - alive[-1]
    return rng.choice(len(alive), (count, 2), p=shares / shares.sum())
