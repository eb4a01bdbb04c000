"""Scouts, which look for mass that a proposal does not cover.

Chains cannot report a region that they never enter, such as the end of a ridge that bends away from
their proposal, as any ridge does where a bound cuts it. But the excess, log(target / proposal),
rises on the way into such a region. So scouts start from the states with the greatest excess, and
take Metropolis steps that may not lead back below it. The highest of their states start the next
level. Each level holds a known share of the one before, so the last tells how large the excess is
for a small share of the mass. This is subset simulation.

The way in may begin where the excess is still low. So there is also a scout at both ends of each
coordinate's range, which may not step back inside it. If much mass lies out there, it drifts in.

References
----------
Au and Beck (2001), Probabilistic Engineering Mechanics 16, 263.
"""

from typing import NamedTuple

import numpy as np

from ..core import Array
from ..runtime.target import Target
from .student_mixture import Mixture, log_ratios

_PROMOTED = 0.25  # The share of a level's states from which the next sets out.
_LEVELS = 5  # The last then stands for a thousandth of the mass.
_SCOUTS = 64  # So that a piece with a few percent of a level's mass still gets one.
_STEPS = 8  # Where a proposal ends, the excess rises by several units within so many.


class Sighting(NamedTuple):
    """The scouts' states as rows, the excess at each, and that of the worst-covered mass."""

    states: Array
    excess: Array
    worst: float


def scouting_cost(dimension: int) -> int:
    """The evaluations that `scout` makes."""
    return _LEVELS * _STEPS * (_SCOUTS + 2 * dimension)


def scout(target: Target, proposal: Mixture, states: Array, rng: np.random.Generator) -> Sighting:
    """Set out from states of shape (chains, draws, d + 1), whose median excess counts as zero."""
    ratios = log_ratios(proposal, states).ravel()
    usual = float(np.median(ratios))
    rows = np.column_stack([states.reshape(len(ratios), -1), ratios])
    axes = np.eye(target.dimension, rows.shape[1])
    outwards = np.vstack([axes, -axes])
    outposts = rows[np.argmax(outwards @ rows.T, axis=1)]
    ends = np.sum(outwards * outposts, axis=1)
    upwards = np.zeros((_SCOUTS, rows.shape[1]))
    upwards[:, -1] = 1
    directions = np.vstack([upwards, outwards])
    levels = []
    for _ in range(_LEVELS):
        promoted = rows[np.argsort(-rows[:, -1], kind="stable")[: int(_PROMOTED * len(rows))]]
        climbers = promoted[np.linspace(0, len(promoted) - 1, _SCOUTS, dtype=int)]
        floors = np.append(np.full(_SCOUTS, promoted[-1, -1]), ends)
        rows = _walk(target, proposal, np.vstack([climbers, outposts]), directions, floors, rng)
        outposts = rows[-len(outposts) :]
        levels.append(rows)
    seen = np.concatenate(levels)
    return Sighting(seen[:, :-1], seen[:, -1] - usual, float(np.median(rows[:, -1])) - usual)


def _walk(
    target: Target,
    proposal: Mixture,
    rows: Array,
    directions: Array,
    floors: Array,
    rng: np.random.Generator,
) -> Array:
    """The rows after each Metropolis step. A row is a point, its log-density and its log ratio.

    Along its own direction, each stays above its floor.
    """
    count = len(rows)
    size = target.dimension
    roots = proposal.roots[proposal.owners(rows[:, :size])]
    visited = []
    for _ in range(_STEPS):
        # The proposal's shape is a poor guide just here, so each axis gets a length of its own.
        lengths = rng.lognormal(size=(count, size, 1)) / np.sqrt(size)
        shifts = roots @ (lengths * rng.standard_normal(lengths.shape))
        points = rows[:, :size] + shifts[:, :, 0]
        logps = target(points)
        trials = np.column_stack([points, logps, logps - proposal.log_density(points)])
        likely = logps > rows[:, size] - rng.exponential(size=count)
        trials = np.where(likely[:, None], trials, rows)
        allowed = np.sum(directions * trials, axis=1) >= floors
        rows = np.where(allowed[:, None], trials, rows)
        visited.append(rows)
    return np.concatenate(visited)
