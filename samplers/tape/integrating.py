"""The block for `ode.integrate`, whose steps differ from point to point.

The right-hand side is a program of its own, or several if it branches. The integrator runs as it
always does, and each call of the right-hand side is logged. The derivatives are those of the steps
that it accepted, with their lengths held: the discrete adjoint of the Runge-Kutta method.

References
----------
Hager (2000), Numerische Mathematik 87, 247.
"""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from ..compiler.loops import add_multiple, clear, copy
from ..compiler.native import call, helper, inlined, pointer, view, whole
from ..core import Array, dormand_prince
from ..core.dormand_prince import WEIGHTS
from .instructions import ADJOINTS, TANGENTS, VALUES, VALUES_AND_SLOPES, layout
from .memory import integers, reals
from .tape import Stretch, Tape, Unrecordable, sweeps_address

_RECORD = layout(
    "first size times count max_steps time state run branches branch_count log capacity calls "
    "stuck",
    "t0 rtol atol",
)
_MOST_BRANCHES = 64  # Each call tries them in turn.
_LARGEST_LOG = 2**24  # numbers
_STAGES = 6  # New calls in each step. The seventh slope is the first of the next step.
# A line of the log holds the time, the branch that was taken, and then the state.
_TIME, _BRANCH, _STATE = range(3)


def integrate(
    tape: Tape,
    slope: Callable[[Stretch, Stretch], Stretch],
    first: Stretch,
    times: Array,
    **settings: float,
) -> Stretch:
    """The solution at each time. `slope` records the right-hand side for a time and a state."""
    size = first.size
    time = tape.reserve(1, active=False)
    state = tape.reserve(size)
    lines = 1 + _STAGES * (int(settings["max_steps"]) + len(times))
    log = np.zeros((min(lines, _LARGEST_LOG // (_STATE + size)), _STATE + size))
    branches = np.zeros((_MOST_BRANCHES, 3), np.int64)
    record = tape.record(
        _RECORD,
        first=first,
        size=size,
        times=np.array(times, float),
        count=len(times),
        time=time,
        state=state,
        run=sweeps_address(),
        branches=branches,
        log=log,
        capacity=len(log),
        **settings,
    )
    line = np.concatenate([[settings["t0"], 0], tape.read(first)])
    out: Stretch | None = None
    for number in range(_MOST_BRANCHES):
        with tape.subprogram() as program:
            tape.values[time.start] = line[_TIME]
            tape.values[state.start : state.start + size] = line[_STATE:]
            result = slope(time, state)
        branches[number] = program.address, len(program), result.start
        record["branch_count"] = number + 1
        out = out or tape.block(_integrate, record, len(times) * size)
        if tape.catch_up():
            assert out is not None
            return out
        if record["calls"][0] == len(log):
            raise Unrecordable("the integration takes too many steps to keep in memory")
        line = log[record["calls"][0]].copy()
    raise Unrecordable(f"its right-hand side takes more than {_MOST_BRANCHES} different branches")


@inlined
def _line(record: Any, number: int) -> Array:
    return reals(record.log, number * (_STATE + record.size), _STATE + record.size)


@helper
def _run_branch(record: Any, line: Array, sweep: int, values: int, changes: int) -> int:
    """Sweep over the branch that a line names. It returns the place of the slopes, or else 0."""
    branch = integers(record.branches + 24 * int(line[_BRANCH]), 3)
    if sweep < TANGENTS:
        reals(values, record.time, 1)[0] = line[_TIME]
        copy(reals(values, record.state, record.size), line[_STATE:])
    done = call(record.run, sweep, branch[0], branch[1], values, changes)
    return int(branch[2]) if done == branch[1] else 0


@inlined
def _logged_slope(t: float, y: Array, address: int, values: int) -> Array:
    """Where no branch holds, the slopes are NaN from then on, and the integrator gives up."""
    record = view(pointer(address), 1, _RECORD)[0]
    if not record.stuck and record.calls < record.capacity:
        line = _line(record, record.calls)
        line[_TIME] = t
        copy(line[_STATE:], y)
        for branch in range(record.branch_count):
            line[_BRANCH] = branch
            place = _run_branch(record, line, whole(VALUES), values, whole(0))
            if place:
                record.calls += 1
                return reals(values, place, record.size)
    record.stuck = True
    for i in range(record.size):
        reals(values, record.state + i, 1)[0] = math.nan
    return reals(values, record.state, record.size)


_dormand_prince = inlined(
    FunctionType(
        dormand_prince.integrate.__code__,
        vars(dormand_prince) | {"relative_error": helper(dormand_prince.relative_error)},
    )
)


@helper
def _accepted_steps(record: Any) -> Array:
    """For each step that was accepted: the log's lines for its six slopes, and that of its end."""
    steps = np.empty((record.calls // _STAGES, _STAGES + 1), np.int64)
    count = 0
    start = 0
    for end in range(_STAGES, record.calls, _STAGES):
        # After a rejection, the next call goes back in time.
        if end + 1 == record.calls or _line(record, end + 1)[_TIME] >= _line(record, end)[_TIME]:
            steps[count, 0] = start
            for stage in range(1, _STAGES + 1):
                steps[count, stage] = end - _STAGES + stage
            count += 1
            start = end
    return steps[:count]


@helper
def _steps_before(record: Any, steps: Array) -> Array:
    """How many steps lead to each of the times. A step ends on each, but for rounding."""
    times = reals(record.times, 0, record.count)
    counts = np.empty(record.count, np.int64)
    count = 0
    reached = record.t0
    for row in range(record.count):
        while count < len(steps):
            following = _line(record, steps[count, _STAGES])[_TIME]
            if abs(following - times[row]) >= abs(reached - times[row]) and following > reached:
                break
            reached = following
            count += 1
        counts[row] = count
    return counts


@inlined
def _length(record: Any, step: Array) -> float:
    return float(_line(record, step[_STAGES])[_TIME] - _line(record, step[0])[_TIME])


@helper
def _push(record: Any, step: Array, values: int, changes: int, state: Array, slopes: Array) -> None:
    """Carry the tangent of the state over one step."""
    h = _length(record, step)
    trial = reals(changes, record.state, record.size)
    for stage in range(_STAGES + 1):
        copy(trial, state)
        for j in range(stage):
            add_multiple(trial, h * WEIGHTS[stage, j], slopes[j])
        if stage < _STAGES:
            line = _line(record, step[stage])
            _run_branch(record, line, whole(VALUES_AND_SLOPES), values, changes)
            place = _run_branch(record, line, whole(TANGENTS), values, changes)
            copy(slopes[stage], reals(changes, place, record.size))
    copy(state, trial)


@helper
def _pull(record: Any, step: Array, values: int, changes: int, state: Array, slopes: Array) -> None:
    """Carry the adjoint of the state back over one step."""
    h = _length(record, step)
    trial = reals(changes, record.state, record.size)
    for j in range(_STAGES):
        clear(slopes[j])
        add_multiple(slopes[j], h * WEIGHTS[_STAGES, j], state)
    for stage in range(_STAGES - 1, -1, -1):
        line = _line(record, step[stage])
        place = _run_branch(record, line, whole(VALUES_AND_SLOPES), values, changes)
        add_multiple(reals(changes, place, record.size), 1.0, slopes[stage])
        _run_branch(record, line, whole(ADJOINTS), values, changes)
        add_multiple(state, 1.0, trial)
        for j in range(stage):
            add_multiple(slopes[j], h * WEIGHTS[stage, j], trial)
        clear(trial)


def _integrate(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _RECORD)[0]
    size = record.size
    if sweep < TANGENTS:
        record.calls = 0
        record.stuck = False
        solution = _dormand_prince(
            _logged_slope, reals(values, record.first, size), reals(record.times, 0, record.count),
            (address, values), record.t0, record.rtol, record.atol, record.max_steps,
        )  # fmt: skip
        copy(reals(values, out, solution.size), solution.reshape(-1))
        return 0.0 if record.stuck else 1.0
    steps = _accepted_steps(record)
    before = _steps_before(record, steps)
    state = np.zeros(size)
    slopes = np.empty((_STAGES, size))
    first = reals(changes, record.first, size)
    if sweep == TANGENTS:
        copy(state, first)
        for row in range(record.count):
            for number in range(before[row - 1] if row else 0, before[row]):
                _push(record, steps[number], values, changes, state, slopes)
            copy(reals(changes, out + row * size, size), state)
        return 1.0
    for row in range(record.count - 1, -1, -1):
        add_multiple(state, 1.0, reals(changes, out + row * size, size))
        for number in range(before[row] - 1, (before[row - 1] if row else 0) - 1, -1):
            _pull(record, steps[number], values, changes, state, slopes)
    add_multiple(first, 1.0, state)
    return 1.0
