"""A finished tape, as a function of a flat vector with its derivatives."""

from typing import Any

import numpy as np

from ..compiler.loops import add_multiple, clear, copy
from ..compiler.native import call, inlined, kernel
from ..core import Array
from .instructions import ADJOINTS, TANGENTS, VALUES, VALUES_AND_SLOPES, layout
from .memory import reals
from .tape import Stretch, Tape, sweeps_address

HEAD = layout("run rows count values adjoints inputs input_size result result_size")


@inlined
def play(head: Any, point: Array, sweep: int) -> int:
    """Work out the values at a point. It returns the number of the row that failed, or -1."""
    copy(reals(head.values, head.inputs, head.input_size), point)
    done = int(call(head.run, sweep, head.rows, head.count, head.values, 0))
    return -1 if done == head.count else done


@inlined
def pull_back(head: Any, weights: Array, out: Array) -> bool:
    """Fill in J' weights, for the point that was played last with its slopes."""
    inputs = reals(head.adjoints, head.inputs, head.input_size)
    clear(inputs)
    add_multiple(reals(head.adjoints, head.result, head.result_size), 1.0, weights)
    done = call(head.run, ADJOINTS, head.rows, head.count, head.values, head.adjoints)
    copy(out, inputs)
    return bool(done == head.count)


@kernel
def _play(head: Array, point: Array, sweep: int) -> int:
    return play(head[0], point, sweep)


@kernel
def _play_each(head: Array, points: Array, out: Array) -> None:
    tape = head[0]
    for i in range(len(points)):
        held = play(tape, points[i], VALUES) < 0
        copy(out[i], reals(tape.values, tape.result, tape.result_size))
        if not held:
            out[i] = np.nan


@kernel
def _pull_back_each(head: Array, weights: Array, out: Array) -> None:
    for i in range(len(weights)):
        if not pull_back(head[0], weights[i], out[i]):
            out[i] = np.nan


@kernel
def _push_each(head: Array, tangents: int, directions: Array, out: Array) -> None:
    tape = head[0]
    for i in range(len(directions)):
        copy(reals(tangents, tape.inputs, tape.input_size), directions[i])
        done = call(tape.run, TANGENTS, tape.rows, tape.count, tape.values, tangents)
        copy(out[i], reals(tangents, tape.result, tape.result_size))
        if done != tape.count:
            out[i] = np.nan


class Playback:
    """A tape with its inputs and its result. Derivatives are for the point that was played last.

    Attributes
    ----------
    head
        What a kernel needs for `play` and `pull_back`.
    result
        Where the flat result is left.
    stopped_at
        The file and line of the branch at which a point last left the recorded path, if any.
    """

    def __init__(self, tape: Tape, inputs: Stretch, result: Stretch) -> None:
        self.tape = tape
        self.stopped_at: tuple[str, int] | None = None
        self._inputs = inputs
        self._result = result
        tape.values = tape.values[: tape.length].copy()
        tape.adjoints = np.zeros(tape.length)
        self.result = tape.values[result.start : result.start + result.size]
        self.head = tape.record(
            HEAD,
            run=sweeps_address(),
            rows=tape.program.address,
            count=len(tape.program),
            values=tape.values,
            adjoints=tape.adjoints,
            inputs=inputs,
            input_size=inputs.size,
            result=result,
            result_size=result.size,
        )

    def play(self, point: Array, slopes: bool = True) -> Array | None:
        """The flat result, or None if the function would take another path at this point."""
        failed = _play(self.head, _own(point), VALUES_AND_SLOPES if slopes else VALUES)
        self.tape.raise_held()
        if failed >= 0:
            self.stopped_at = self.tape.guards.get(failed)
            return None
        return self.result.copy()

    def results(self, points: Array) -> Array:
        """The result for each row, with NaN where the function would take another path."""
        out = np.empty((len(points), self._result.size))
        _play_each(self.head, _own(points), out)
        self.tape.raise_held()
        return out

    def adjoint(self, weights: Array) -> Array:
        """J' w for each w along the last axis."""
        rows = _own(weights).reshape(-1, self._result.size)
        out = np.empty((len(rows), self._inputs.size))
        _pull_back_each(self.head, rows, out)
        self.tape.raise_held()
        return out.reshape(*weights.shape[:-1], -1)

    def tangent(self, directions: Array) -> Array:
        """J v for each v along the last axis."""
        if not self.tape.tangents.size:
            self.tape.tangents = np.zeros(self.tape.length)
        rows = _own(directions).reshape(-1, self._inputs.size)
        out = np.empty((len(rows), self._result.size))
        _push_each(self.head, self.tape.tangents.ctypes.data, rows, out)
        self.tape.raise_held()
        return out.reshape(*directions.shape[:-1], -1)

    def jacobian(self) -> Array:
        """J, by rows or by columns, whichever are fewer."""
        if self._result.size <= self._inputs.size:
            return self.adjoint(np.eye(self._result.size))
        return self.tangent(np.eye(self._inputs.size)).T


def _own(array: Array) -> Array:
    return np.array(array, float, order="C")
