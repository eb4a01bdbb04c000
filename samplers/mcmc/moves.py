"""The compiled Metropolis-Hastings moves, for plain chains or for ladders of temperatures.

With a mixture q = sum of w_k t_k close to the target p, a step is one of:

- an independent draw from q;
- a preconditioned Crank-Nicolson step (`pcn`), which leaves one t_k invariant and so survives many
  dimensions;
- a random-walk step with the shape of one t_k.

The last two choose k in proportion to w_k t_k(x), so their size suits the place they start from.
With r_k = w_k t_k / q, a step from x to y is accepted with chance min(1, R), where

    R = p(y) q(x) / (p(x) q(y))        for the first two,
    R = p(y) r_k(y) / (p(x) r_k(x))    for the random walk.

Every kernel moves all its chains in step and evaluates their proposals as one batch. It fills `out`
with states, each a point and then its log-density, and returns False if a user's function raised.

References
----------
Hastings (1970), Biometrika 57, 97.
Tierney (1994), Annals of Statistics 22, 1701.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.native import evaluate, inlined, kernel, vectorised
from ..core import Array
from ..runtime.acceptance import accepts
from .chains import Segment
from .mixture_density import MixtureArrays, log_mixture, log_mixture_of_many, squared_distance
from .pcn import pcn_step

INDEPENDENT, PCN, WALK = range(3)
_PLANNED = 2048  # Proposals drawn ahead at a time.


class Ladder(NamedTuple):
    """The rungs of a run, hottest first. Plain Metropolis-Hastings has just one.

    Rung r samples reference^(1 - beta) * target^beta, and proposes from the components of the
    stacked mixture from ``edges[r]`` to ``edges[r + 1]``. The first rung's are the reference.

    Attributes
    ----------
    chances, log_steps, tried, accepted
        For each rung and kind of move: its cumulative chance, log step size, and tallies.
    refusals
        The summed chance that a swap with the next rung was refused.
    climbing
        For each chain and rung, whether the state there has met the reference since it was cold.
    counts
        Steps made, and states that have come all the way from the reference to the target.
    tuning
        Whether the step sizes still adapt.
    """

    betas: Array
    edges: Array
    chances: Array
    log_steps: Array
    tried: Array
    accepted: Array
    refusals: Array
    climbing: Array
    counts: Array
    tuning: bool = True


@vectorised
def _add_shaped(q: MixtureArrays, k: int, noise: Array, points: Array, row: int) -> None:
    for i in range(len(noise)):
        shift = 0.0
        for j in range(i + 1):
            shift += q.roots[k, i, j] * noise[j]
        points[row, i] += shift


@inlined
def pick(weights: Array, first: int, end: int, rng: np.random.Generator) -> int:
    """A random index from `first` to `end`, by weights that sum to one there."""
    u, k = rng.random(), first
    while k < end - 1 and u > weights[k]:
        u -= weights[k]
        k += 1
    return k


@inlined
def kind_of_move(ladder: Ladder, rung: int, uniform: float) -> int:
    """The move that a uniform number stands for."""
    return int(uniform > ladder.chances[rung, 0]) + int(uniform > ladder.chances[rung, 1])


@inlined
def _plan(
    q: MixtureArrays, ladder: Ladder, kinds: Array, points: Array, rng: np.random.Generator
) -> int:
    """Choose the coming moves, and draw and count those that are independent of the state."""
    noise = np.empty(points.shape[1])
    count = 0
    for step in range(kinds.shape[0]):
        uniform = rng.random()  # One for all chains, so that their local steps fill a batch.
        for walker in range(kinds.shape[1]):
            rung = walker % len(ladder.betas)
            kinds[step, walker] = kind_of_move(ladder, rung, uniform)
            if kinds[step, walker] == INDEPENDENT:
                k = pick(q.weights, ladder.edges[rung], ladder.edges[rung + 1], rng)
                scale = math.sqrt(q.dfs[k] / rng.chisquare(q.dfs[k]))
                for i in range(len(noise)):
                    noise[i], points[count, i] = scale * rng.standard_normal(), q.centres[k, i]
                _add_shaped(q, k, noise, points, count)
                count += 1
    return count


@inlined
def local_step(
    q: MixtureArrays, k: int, kind: int, size: float, squared: float, rng: np.random.Generator
) -> tuple[float, float]:
    """How much of its offset from component k a proposal keeps, and how much noise it adds.

    `squared` is the squared length of that offset, in the component's standard coordinates.
    """
    # Step sizes are jittered, so that no single wrong size can stall the chain.
    scale = size * math.exp(0.5 * rng.standard_normal())
    if kind == WALK:
        return 1.0, scale
    return pcn_step(min(scale, 1.0), q.dfs[k], q.centres.shape[1], squared, rng)


@inlined
def tally(ladder: Ladder, rung: int, kind: int, accepted: bool) -> None:
    """Count a move, and while tuning steer its step size towards 30% acceptance."""
    ladder.tried[rung, kind] += 1
    ladder.accepted[rung, kind] += accepted
    if ladder.tuning and kind != INDEPENDENT:
        change = (accepted - 0.3) / math.sqrt(ladder.tried[rung, kind] + 10)
        ladder.log_steps[rung, kind] = min(ladder.log_steps[rung, kind] + change, 1.5)


@inlined
def _swap(
    ladder: Ladder, states: Array, log_refs: Array, log_qs: Array, rng: np.random.Generator
) -> None:
    """Offer swaps to even and odd pairs in turn, which carries states along the ladder.

    `parallel_tempering.Tempering` gives the rule and its source.
    """
    rungs, last = len(ladder.betas), states.shape[1] - 1
    climbing = ladder.climbing
    for base in range(0, len(states), rungs):
        for rung in range(ladder.counts[0] % 2, rungs - 1, 2):
            hot, cold = base + rung, base + rung + 1
            gain = (states[hot, last] - log_refs[hot]) - (states[cold, last] - log_refs[cold])
            gain *= ladder.betas[rung + 1] - ladder.betas[rung]
            ladder.refusals[rung] += 1 - math.exp(gain) if gain < 0 else 0.0
            if accepts(gain, rng):
                for i in range(last + 1):
                    states[hot, i], states[cold, i] = states[cold, i], states[hot, i]
                log_refs[hot], log_refs[cold] = log_refs[cold], log_refs[hot]
                climbing[hot], climbing[cold] = climbing[cold], climbing[hot]
                log_qs[hot] = log_qs[cold] = math.nan
        ladder.counts[1] += climbing[base + rungs - 1]
        climbing[base], climbing[base + rungs - 1] = 1, 0


@kernel
def run_ladders(
    segment: Segment,
    q: MixtureArrays,
    ladder: Ladder,
    planner: np.random.Generator,
    rng: np.random.Generator,
) -> bool:
    """Advance `states`, a row for each rung of each chain. `out` takes all rows or the coldest.

    Independent proposals come from their own generator, `planner`, so they can be drawn and
    evaluated far ahead without the draws depending on how far.
    """
    address, context, states, _, thin, out = segment
    walkers, size, rungs = len(states), states.shape[1] - 1, len(ladder.betas)
    edges, steps = ladder.edges, len(out) * thin
    kinds = np.empty((max(1, min(_PLANNED // walkers, steps)), walkers), np.int64)
    points, logps = np.empty((kinds.size + walkers, size)), np.empty(kinds.size + walkers)
    noise, shares, planned_log_qs = np.empty(size), np.empty(len(q.dfs)), np.empty(len(points))
    chosen, chosen_share = np.empty(walkers, np.int64), np.empty(walkers)
    log_qs, log_refs = np.empty(walkers), np.empty(walkers)
    for w in range(walkers):
        log_qs[w] = math.nan
        log_refs[w] = log_mixture(q, edges[0], edges[1], states, w, shares) if rungs > 1 else 0.0
    planned = walkers
    ahead = rungs == 1 and not q.across.size  # Whether planned points get their log q together.
    for step in range(steps):
        turn = step % len(kinds)
        if turn == 0:
            count = _plan(q, ladder, kinds[: steps - step], points[walkers:], planner)
            if not evaluate(address, context, points[walkers:], count, logps[walkers:]):
                return False
            if ahead:
                log_mixture_of_many(q, points[walkers:], count, planned_log_qs[walkers:])
            planned = walkers
        local = edges[0]  # Zero. For a literal one, numba would compile each callee once more.
        for w in range(walkers):
            rung, kind = w % rungs, kinds[turn, w]
            if kind != INDEPENDENT or math.isnan(log_qs[w]):
                log_qs[w] = log_mixture(q, edges[rung], edges[rung + 1], states, w, shares)
            if kind != INDEPENDENT:
                k = chosen[w] = pick(shares, edges[rung], edges[rung + 1], rng)
                chosen_share[w] = shares[k]
                step_size = math.exp(ladder.log_steps[rung, kind])
                squared = squared_distance(q, k, states, w)
                kept, scale = local_step(q, k, kind, step_size, squared, rng)
                for i in range(size):
                    noise[i] = scale * rng.standard_normal()
                    points[local, i] = q.centres[k, i] + kept * (states[w, i] - q.centres[k, i])
                _add_shaped(q, k, noise, points, local)
                local += 1
        if not evaluate(address, context, points, local, logps):
            return False
        local = edges[0]
        for w in range(walkers):
            rung, kind = w % rungs, kinds[turn, w]
            row = planned if kind == INDEPENDENT else local
            planned, local = planned + (kind == INDEPENDENT), local + (kind != INDEPENDENT)
            if kind == INDEPENDENT and ahead:
                log_q = planned_log_qs[row]
            else:
                log_q = log_mixture(q, edges[rung], edges[rung + 1], points, row, shares)
            ratio = (
                math.log(shares[chosen[w]] / chosen_share[w]) if kind == WALK else log_qs[w] - log_q
            )
            log_ref = log_mixture(q, edges[0], edges[1], points, row, shares) if rungs > 1 else 0.0
            beta = ladder.betas[rung]
            ratio += (1 - beta) * (log_ref - log_refs[w])
            ratio += beta * (logps[row] - states[w, size]) if beta > 0 else 0.0
            accepted = accepts(ratio, rng)
            if accepted:
                for i in range(size):
                    states[w, i] = points[row, i]
                states[w, size], log_qs[w], log_refs[w] = logps[row], log_q, log_ref
            tally(ladder, rung, kind, accepted)
        if rungs > 1:
            _swap(ladder, states, log_refs, log_qs, rng)
        ladder.counts[0] += 1
        if (step + 1) % thin == 0:
            stride = walkers // out.shape[1]
            for c in range(out.shape[1]):
                for i in range(size + 1):
                    out[step // thin, c, i] = states[(c + 1) * stride - 1, i]
    return True
