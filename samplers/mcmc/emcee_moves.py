"""Those of emcee's moves that are known not to sample the density that they are given."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core import Finding


def biased_moves(moves: Any, dimension: int) -> list[Finding]:
    """A finding for each such move in emcee's `moves` argument: one, several, or weighted pairs."""
    found = []
    for entry in moves if isinstance(moves, Iterable) else [moves]:
        move, weight = entry if isinstance(entry, Iterable) else (entry, 1)
        if weight != 0:
            found += _findings(move, dimension)
    return list(dict.fromkeys(found))


def _findings(move: Any, dimension: int) -> list[Finding]:
    from emcee import moves

    if isinstance(move, moves.DESnookerMove):
        cause = (
            "emcee's DESnookerMove is known to be biased: in emcee 3.1.6 it gives a Gaussian in "
            "ten dimensions only 0.6 of its variance."
        )
        return [Finding("move", cause, "Leave it out of moves, or use DEMove in its place.")]
    if isinstance(move, moves.GaussianMove) and _moves_in_step(move, dimension):
        cause = (
            "emcee's GaussianMove with a full covariance proposes the same step to every walker. "
            "That overstates the effective sample size, and biases any move mixed with it."
        )
        return [Finding("move", cause, "Give it the covariance's diagonal, or leave out moves.")]
    return []


def _moves_in_step(move: Any, dimension: int) -> bool:
    """Whether two walkers at one place are offered the same point. A copy is tried."""
    places = np.zeros((2, move.ndim or dimension))
    (first, second), _ = copy.deepcopy(move).get_proposal(places, np.random.RandomState(0))
    return bool(np.array_equal(first, second))
