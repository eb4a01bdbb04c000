"""The compiled No-U-Turn sampler, with multinomial choice of the next state.

Momenta and gradients are whitened by `cov_root`, so that the target is near a unit Gaussian. If the
coordinates are whitened already, that Gaussian's part of the motion is followed exactly (Shahbaba
and others), so that steps need not shrink as unknowns that the data say little about are added.
A phase point is an array with the rows POSITION, MOMENTUM and FORCE. `nuts.NUTS` gives the
method. After the n-th transition of a tuning window, whose mean acceptance chance was a, the log of
the step size moves by 3 (a - aim) / (n + 5)^0.6.

A step whose energy error is large may be halved until it is not, so that a trajectory can follow a
narrow part of the posterior (Bou-Rabee and others). That keeps the chain exact only if the step
back would be halved as often. If it would not, the trajectory ends there.

References
----------
Hoffman and Gelman (2014), Journal of Machine Learning Research 15, 1593.
Betancourt (2017), arXiv:1701.02434.
Shahbaba, Lan, Johnson and Neal (2014), Statistics and Computing 24, 339.
Bou-Rabee, Carpenter, Kleppe and Liu (2025), arXiv:2506.18746.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.loops import add_multiple, dot
from ..compiler.native import call, evaluate, helper, inlined, kernel
from ..core import Array
from .chains import Segment

POSITION, MOMENTUM, FORCE = range(3)
FIRST, LAST, SUM = range(3)  # The momenta that stand for a stretch of trajectory.
# The entries of the tally. The first two are those of all `Chains`.
ACCEPTANCE, TRANSITIONS, DIVERGENCES, EVALUATIONS, ENERGY_STEPS, STAYS, STOPPED = range(7)
_DIVERGENT = 1000.0  # An energy error that no stable trajectory reaches.
# A rotation is exact however far it goes, but with longer steps chains stick in any long tail.
_LONGEST_TURN = math.pi / 4
NEAR_GAUSSIAN = 0.45  # Tuning keeps a step above this only if the unit Gaussian fits well.
_TO_THE_U_TURN = 0.25  # The share of trajectories that go on even then, along any long ridge.
_INACCURATE = 2.0  # An energy error in one step that a well-tuned one seldom makes.


class Dynamics(NamedTuple):
    """All that a trajectory needs besides its start and its step size.

    Attributes
    ----------
    address, gradient_address, context
        The target's. The second is 0 if no part of the gradient is analytic.
    cov_root
        The root of the metric. It is empty if the coordinates are whitened already.
    depth_limit
        How many times a trajectory may double.
    differenced, differences
        The coordinates whose slopes come from central differences, and the step for each.
    points, logps, gradient, spare
        Room to work in. The last holds two phase points.
    halvings
        How many times a step may be halved.
    allowed
        The evaluations that the tally must not pass.
    curved
        Whether every trajectory must go on to its U-turn, however long the steps.
    """

    address: int
    gradient_address: int
    context: int
    cov_root: Array
    depth_limit: int
    differenced: Array
    differences: Array
    points: Array
    logps: Array
    gradient: Array
    spare: Array
    halvings: int
    allowed: float
    curved: bool


@helper
def _copy(out: Array, other: Array) -> None:
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = other[row, i]


@helper
def _set_force(d: Dynamics, phase: Array) -> float:
    """Fill in the force, and return the log-density: NaN if a user's function raised."""
    position, count = phase[POSITION], 2 * len(d.differenced)
    for row in range(count + 1):
        for i in range(len(position)):
            d.points[row, i] = position[i]
    for j in range(len(d.differenced)):
        d.points[2 * j, d.differenced[j]] += d.differences[j]
        d.points[2 * j + 1, d.differenced[j]] -= d.differences[j]
    if not evaluate(d.address, d.context, d.points, count + (d.gradient_address == 0), d.logps):
        return math.nan
    logp = d.logps[count]
    if d.gradient_address != 0:
        logp = call(d.gradient_address, position.ctypes.data, d.context, d.gradient.ctypes.data)
    for j in range(len(d.differenced)):
        rise = d.logps[2 * j] - d.logps[2 * j + 1]
        d.gradient[d.differenced[j]] = rise / (2 * d.differences[j])
    for i in range(len(position)):
        phase[FORCE, i] = 0.0
    _drop_bad_entries(d.gradient)
    for i in range(len(position)):
        add_multiple(phase[FORCE], d.gradient[i], d.cov_root[i])
    return float(logp)


@inlined
def _leapfrog(d: Dynamics, phase: Array, step: float) -> float:
    if not len(d.cov_root):
        return _split_step(d, phase, step)
    add_multiple(phase[MOMENTUM], step / 2, phase[FORCE])
    for i in range(phase.shape[1]):
        phase[POSITION, i] += step * dot(d.cov_root[i], phase[MOMENTUM])
    logp = _set_force(d, phase)
    add_multiple(phase[MOMENTUM], step / 2, phase[FORCE])
    return logp


@inlined
def _split_step(d: Dynamics, phase: Array, step: float) -> float:
    """The unit Gaussian's own motion is a rotation, so only the rest of the force makes errors."""
    position = phase[POSITION]
    momentum = phase[MOMENTUM]
    force = phase[FORCE]
    cosine = math.cos(step)
    sine = math.sin(step)
    for i in range(len(position)):
        kicked = momentum[i] + step / 2 * (force[i] + position[i])
        momentum[i] = cosine * kicked - sine * position[i]
        position[i] = cosine * position[i] + sine * kicked
    logp = call(d.gradient_address, position.ctypes.data, d.context, force.ctypes.data)
    _drop_bad_entries(force)
    for i in range(len(position)):
        momentum[i] += step / 2 * (force[i] + position[i])
    return logp


@inlined
def _drop_bad_entries(force: Array) -> None:
    """Any force that depends on position alone keeps the chain exact, so a bad one may be zero."""
    for i in range(len(force)):
        force[i] = force[i] if abs(force[i]) < math.inf else 0.0


@inlined
def _log_weight(phase: Array, logp: float) -> float:
    """Minus the energy."""
    return logp - dot(phase[MOMENTUM], phase[MOMENTUM]) / 2


@helper
def _leapfrogs(
    d: Dynamics, phase: Array, logp: float, step: float, halvings: int, tally: Array
) -> float:
    """One step in 2^halvings parts, or until it diverges. It returns the log-density there."""
    floor = _log_weight(phase, logp) - _DIVERGENT
    for _ in range(1 << halvings):
        if tally[EVALUATIONS] >= d.allowed:
            return -math.inf
        logp = _leapfrog(d, phase, step / (1 << halvings))
        tally[EVALUATIONS] += 2 * len(d.differenced) + 1
        if not _log_weight(phase, logp) > floor:
            break
    return logp


@helper
def _step(d: Dynamics, phase: Array, logp: float, step: float, tally: Array) -> tuple[float, int]:
    """The log-density after a step, or minus infinity if it cannot be undone; and its halvings."""
    if not d.halvings:
        return _leapfrogs(d, phase, logp, step, d.halvings, tally), 0
    before = _log_weight(phase, logp)
    start = d.spare[0]
    _copy(start, phase)
    for halvings in range(d.halvings + 1):
        if halvings:
            _copy(phase, start)
        reached = _leapfrogs(d, phase, logp, step, halvings, tally)
        after = _log_weight(phase, reached)
        if math.isnan(reached) or abs(after - before) <= _INACCURATE:
            break
    back = d.spare[1]
    for fewer in range(halvings if reached > -math.inf else 0):
        _copy(back, phase)
        returned = _leapfrogs(d, back, reached, -step, fewer, tally)
        if math.isnan(returned):
            return returned, halvings
        if abs(_log_weight(back, returned) - after) <= _INACCURATE:
            return -math.inf, halvings
    return reached, halvings


@inlined
def _has_turned(total: Array, far: Array, extra: Array) -> bool:
    """For a stretch whose momenta sum to `total`, with one more point at its end opposite `far`."""
    return min(dot(total, far) + dot(extra, far), dot(total, extra) + dot(extra, extra)) <= 0


@helper
def _joined_turns_back(older: Array, newer: Array) -> bool:
    """Join a stretch of trajectory to the one before it, and say whether the whole has turned.

    An orbit that has come full circle looks as if it had not, so each half is also tested with the
    nearest point of the other.
    """
    turned = _has_turned(older[SUM], older[FIRST], newer[FIRST])
    turned |= _has_turned(newer[SUM], newer[LAST], older[LAST])
    add_multiple(older[SUM], 1.0, newer[SUM])
    for i in range(older.shape[1]):
        older[LAST, i] = newer[LAST, i]
    return turned or min(dot(older[SUM], older[FIRST]), dot(older[SUM], older[LAST])) <= 0


@inlined
def _begin_stretch(stretch: Array, momentum: Array) -> None:
    for row in range(len(stretch)):
        for i in range(len(momentum)):
            stretch[row, i] = momentum[i]


@inlined
def _makes_u_turn(leaf: int, momentum: Array, stack: Array) -> bool:
    """Put a leaf on the stack of finished subtrees, and join and test those that it completes."""
    height = 0
    for bit in range(len(stack)):
        height += (leaf >> bit) & 1
    _begin_stretch(stack[height], momentum)
    while leaf & 1:
        if _joined_turns_back(stack[height - 1], stack[height]):
            return True
        height -= 1
        leaf >>= 1
    return False


@inlined
def _depth_limit(d: Dynamics, step: float, rng: np.random.Generator) -> int:
    """A quarter turn of a unit Gaussian gives an independent draw, for less than a U-turn costs.

    With long steps, two doublings go about that far. Any other posterior needs whole trajectories
    to come back from its tails.
    """
    if d.curved or step < NEAR_GAUSSIAN or rng.random() < _TO_THE_U_TURN:
        return d.depth_limit
    return min(d.depth_limit, 2)


@helper
def _transition(
    d: Dynamics, phase: Array, logp: float, step: float, tally: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Replace `phase` by the next state. Returns its log-density and the acceptance chance."""
    size = phase.shape[1]
    ends = np.empty((2, 3, size))
    offer = np.empty((3, size))
    whole = np.empty((3, size))
    stack = np.empty((d.depth_limit, 3, size))
    kinetic_before = dot(phase[MOMENTUM], phase[MOMENTUM]) / 2
    for i in range(size):
        phase[MOMENTUM, i] = rng.standard_normal()
    _begin_stretch(whole, phase[MOMENTUM])
    kinetic = dot(phase[MOMENTUM], phase[MOMENTUM]) / 2
    tally[ENERGY_STEPS] += (kinetic - kinetic_before) ** 2
    _copy(ends[0], phase)
    _copy(ends[1], phase)
    end_logps = np.full(2, logp)
    start, weight, chances, leaves, offer_logp = logp - kinetic, 1.0, 0.0, 0, logp
    for depth in range(_depth_limit(d, step, rng)):
        side, added = int(rng.random() < 0.5), 0.0
        end = ends[side]
        for i in range(size):
            whole[FIRST, i] = ends[1 - side, MOMENTUM, i]
            whole[LAST, i] = end[MOMENTUM, i]
        for leaf in range(1 << depth):
            reached, halvings = _step(d, end, end_logps[side], step if side else -step, tally)
            end_logps[side] = reached
            tally[STOPPED] = math.isnan(reached)
            gain = _log_weight(end, reached) - start
            if not gain > -_DIVERGENT:
                # A wall of zero density ends a trajectory too, but does not bias the chain.
                tally[DIVERGENCES] += reached > -math.inf
                return logp, chances / (leaves + 1)
            share = math.exp(min(gain, 300.0))
            added += share
            chances += min(share, 1.0) / (1 << halvings)  # Or the step would grow, to be halved.
            leaves += 1
            if rng.random() * added < share:
                _copy(offer, end)
                offer_logp = reached
            if _makes_u_turn(leaf, end[MOMENTUM], stack):
                return logp, chances / leaves
        if rng.random() * weight < added:
            _copy(phase, offer)
            logp = offer_logp
        weight += added
        if _joined_turns_back(whole, stack[0]):
            return logp, chances / leaves
    return logp, chances / leaves


@kernel
def set_forces(d: Dynamics, phases: Array) -> bool:
    """Fill in the force on every chain, as is needed whenever the covariance root has changed."""
    chain = 0
    while chain < len(phases) and not math.isnan(_set_force(d, phases[chain])):
        chain += 1
    return chain == len(phases)


@kernel
def run_nuts(
    segment: Segment,
    d: Dynamics,
    phases: Array,
    log_step: Array,
    aim: float,
    rng: np.random.Generator,
    forces: Array,
) -> bool:
    """Fill `out` as the kernels of `moves` do, for as long as the evaluations are allowed.

    With an `aim` for the acceptance chance, the step size is tuned and `forces` is filled too.
    """
    _, _, states, tally, thin, out = segment
    size = phases.shape[2]
    most = (1 << d.depth_limit) * (2 * len(d.differenced) + 1)
    for step in range(len(out) * thin):
        for c in range(len(states)):
            if tally[EVALUATIONS] + most > d.allowed:
                return True
            # A jittered step cannot fall into resonance with the period of the orbit.
            length = math.exp(log_step[0]) * (0.8 + 0.4 * rng.random())
            logp, chance = _transition(d, phases[c], states[c, size], length, tally, rng)
            if tally[STOPPED]:
                return False
            tally[TRANSITIONS] += 1
            tally[ACCEPTANCE] += chance
            tally[STAYS] += logp == states[c, size]
            if aim > 0:
                log_step[0] += 3 * (chance - aim) / (tally[TRANSITIONS] + 5) ** 0.6
                if not len(d.cov_root):
                    log_step[0] = min(log_step[0], math.log(_LONGEST_TURN))
            for i in range(size):
                out[step // thin, c, i] = states[c, i] = phases[c, POSITION, i]
                if aim > 0:
                    forces[step // thin, c, i] = phases[c, FORCE, i]
            out[step // thin, c, size] = states[c, size] = logp
    return True
