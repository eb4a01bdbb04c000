"""The moves of `moves` in many dimensions, for a mixture whose components share centre and shape.

Every proposal is then a multiple of the present offset plus a multiple of shaped noise, and the
mixture depends only on the length of the whitened offset. So the noise is shaped for hundreds of
steps in one matrix product, and a step itself costs no more than the dimension.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..compiler.native import evaluate, inlined, kernel, vectorised
from ..core import Array
from ..runtime.acceptance import accepts
from .chains import Segment
from .mixture_density import MixtureArrays, log_mixture_from_distances
from .moves import (
    INDEPENDENT,
    WALK,
    Ladder,
    kind_of_move,
    local_step,
    pick,
    tally,
)
from .student_mixture import Mixture

_STOCKED_NUMBERS = 1 << 19


class Stock(NamedTuple):
    """Random numbers for each coming step and chain.

    Attributes
    ----------
    uniforms
        They choose each step's kind of move, for all chains alike.
    scales
        The multiple of the noise that makes an independent draw.
    noise, shaped
        Standard normal vectors, and the same times the first component's root.
    """

    uniforms: Array
    scales: Array
    noise: Array
    shaped: Array


class Concentric:
    """Runs chains with one such mixture. It keeps each state's whitened offset, and the stock."""

    def __init__(self, mixture: Mixture, planner: np.random.Generator) -> None:
        assert mixture.stretches is not None
        self._mixture, self._stretches, self._planner = mixture, mixture.stretches, planner
        self._known = self._whitened = np.zeros((0, 0))
        self._stock = Stock(*[self._known] * 4)

    def run(self, segment: Segment, ladder: Ladder, rng: np.random.Generator) -> bool:
        """As `moves.run_ladders` does for one rung."""
        states = segment.states
        q = self._mixture.tables
        # Whitening again would round differently, so that draws would depend on the cuts.
        if not np.array_equal(states, self._known):
            self._whitened = np.ascontiguousarray(self._mixture.whiten(states[:, :-1], 0))
        steps = len(segment.out) * segment.thin
        done = 0
        finished = True
        while finished and done < steps:
            if not len(self._stock.uniforms) or self._stock.scales.shape[1] != len(states):
                self._stock = self._restock(len(states))
            taken = Stock(*(part[: steps - done] for part in self._stock))
            self._stock = Stock(*(part[steps - done :] for part in self._stock))
            finished = _run(segment, q, self._stretches, ladder, taken, self._whitened, rng, done)
            done += len(taken.uniforms)
        self._known = states.copy()
        return finished

    def _restock(self, chains: int) -> Stock:
        mixture, rng, size = self._mixture, self._planner, self._mixture.centres.shape[1]
        shape = math.ceil(min(_STOCKED_NUMBERS / size, 1024) / chains), chains
        owners = rng.choice(len(mixture), shape, p=mixture.weights)
        dfs, noise = mixture.dfs[owners], rng.standard_normal((*shape, size))
        scales = self._stretches[owners] * np.sqrt(dfs / rng.chisquare(dfs))
        shaped = blas.dtrmm(1.0, mixture.roots[0].T, noise.reshape(-1, size).T, trans_a=1).T
        return Stock(rng.random(shape[0]), scales, noise, shaped.reshape(noise.shape))


@vectorised
def _squared_length(kept: float, offset: Array, scale: float, noise: Array) -> float:
    total = 0.0
    for i in range(len(noise)):
        total += (kept * offset[i] + scale * noise[i]) ** 2
    return total


@inlined
def _log_mixture(q: MixtureArrays, stretches: Array, squared_length: float, shares: Array) -> float:
    for k in range(len(shares)):
        shares[k] = squared_length / stretches[k] ** 2
    return log_mixture_from_distances(q, 0, len(shares), shares)


@inlined
def _place(
    centre: Array, kept: float, state: Array, scale: float, shaped: Array, out: Array
) -> None:
    for i in range(len(centre)):
        out[i] = centre[i] + kept * (state[i] - centre[i]) + scale * shaped[i]


@kernel
def _run(
    segment: Segment,
    q: MixtureArrays,
    stretches: Array,
    ladder: Ladder,
    stock: Stock,
    whitened: Array,
    rng: np.random.Generator,
    done: int,
) -> bool:
    """Use up the stock, after `done` steps. Local proposals lead `points`, and the rest follow."""
    address, context, states, _, thin, out = segment
    (steps, chains, size), centre, shares = stock.noise.shape, q.centres[0], np.empty(len(q.dfs))
    points, logps = np.empty(((steps + 1) * chains, size)), np.empty((steps + 1) * chains)
    kept, scale, before = np.empty(chains), np.empty(chains), np.empty(chains)
    chosen, planned = np.empty(chains, np.int64), chains
    for step in range(steps):
        for c in range(chains * (kind_of_move(ladder, 0, stock.uniforms[step]) == INDEPENDENT)):
            shaped = stock.shaped[step, c]
            _place(centre, 0.0, centre, stock.scales[step, c], shaped, points[planned])
            planned += 1
    if not evaluate(address, context, points[chains:], planned - chains, logps[chains:]):
        return False
    planned = chains
    for step in range(steps):
        kind = kind_of_move(ladder, 0, stock.uniforms[step])
        for c in range(chains):
            squared = _squared_length(1.0, whitened[c], 0.0, whitened[c])
            before[c] = _log_mixture(q, stretches, squared, shares)
            kept[c], scale[c] = 0.0, stock.scales[step, c]
            if kind != INDEPENDENT:
                k = chosen[c] = pick(shares, 0, len(shares), rng)
                before[c] = -math.log(shares[k]) if kind == WALK else before[c]
                step_size = math.exp(ladder.log_steps[0, kind])
                squared /= stretches[k] ** 2
                kept[c], scale[c] = local_step(q, k, kind, step_size, squared, rng)
                scale[c] *= stretches[k]
                _place(centre, kept[c], states[c], scale[c], stock.shaped[step, c], points[c])
        if kind != INDEPENDENT and not evaluate(address, context, points, chains, logps):
            return False
        for c in range(chains):
            row, noise = planned if kind == INDEPENDENT else c, stock.noise[step, c]
            planned += kind == INDEPENDENT
            squared = _squared_length(kept[c], whitened[c], scale[c], noise)
            after = _log_mixture(q, stretches, squared, shares)
            after = -math.log(shares[chosen[c]]) if kind == WALK else after
            accepted = accepts(logps[row] - states[c, size] + before[c] - after, rng)
            if accepted:
                states[c, size] = logps[row]
                for i in range(size):
                    states[c, i] = points[row, i]
                    whitened[c, i] = kept[c] * whitened[c, i] + scale[c] * noise[i]
            tally(ladder, 0, kind, accepted)
            for i in range(size + 1 if (done + step + 1) % thin == 0 else 0):
                out[(done + step) // thin, c, i] = states[c, i]
    return True
