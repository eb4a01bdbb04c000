"""A user's function whose compiled form is a tape, which gives its derivatives too.

A tape holds one path through the function. Where a branch goes the other way, an earlier tape is
tried, and then a new one is recorded. Every tape is compared with the function as it is made.
"""

import contextlib
import ctypes
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..declaration.terms import Call
from ..linalg.derivatives import Jacobians
from ..samplers.compiler import native
from ..samplers.compiler.binding import Binding
from ..samplers.compiler.loops import copy
from ..samplers.compiler.native import address_of, pointer, view
from ..samplers.compiler.source import describe_line
from ..samplers.core import Array
from ..samplers.core.calls import model_may_refuse
from ..samplers.recording.calls import Argument, Obstacle, record
from ..samplers.tape.instructions import VALUES, VALUES_AND_SLOPES
from ..samplers.tape.memory import integers, reals
from ..samplers.tape.playback import HEAD, Playback, play, pull_back
from .graph import ModelGraph
from .probing import agrees_on_a_line

# What follows the head of the binding's table. If _READY, the tape holds this point's slopes.
_TAPE, _VALUES, _COLUMNS, _WANTS_SLOPES, _READY, _WEIGHTS, _GRADIENT, _PULLS, _LENGTH = range(
    native.ARGUMENTS, native.ARGUMENTS + 9
)
_MOST_TAPES = 16  # Enough for a loop that ends at a tolerance. Each is tried before a new one.
_MOST_KEPT = 2**25  # Numbers on all the tapes that are not in use.
_CALLS_PER_RECORDING = 200  # About what recording costs, in calls of the function.
_ALL_DIFFERENT = 6  # Draws. A loop that ends at a tolerance would take one length twice.
_TRIAL_POINTS = 3  # Derivatives are wrong if differences say so at all of these. One may be a kink.
_SAME_PRODUCT = 1e-6  # How far w . J v and J' w . v may differ, as a share of their terms' sizes.
_DIFFERS = "its recording gives other numbers than it does"
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)


def _play_entry(binding: int) -> float:
    table = integers(binding, _LENGTH)
    head = view(pointer(table[_TAPE]), 1, HEAD)[0]
    point = reals(head.values, head.inputs, head.input_size)
    columns = integers(table[_COLUMNS], head.input_size)
    for i in range(len(point)):
        point[i] = reals(table[_VALUES], columns[i], 1)[0]
    held = play(head, point, VALUES_AND_SLOPES if table[_WANTS_SLOPES] else VALUES) < 0
    table[_READY] = held and table[_WANTS_SLOPES] != 0
    if held:
        result = reals(head.values, head.result, head.result_size)
        copy(reals(table[native.RESULT], 0, len(result)), result)
    return 1.0 if held else 0.0


def _pull_entry(adjoint: int) -> float:
    table = integers(integers(adjoint, native.ARGUMENTS + 1)[native.ARGUMENTS], _LENGTH)
    head = view(pointer(table[_TAPE]), 1, HEAD)[0]
    table[_PULLS] += 1
    if not (table[native.COMPILED] and table[_READY]):
        return 0.0
    weights = reals(table[_WEIGHTS], 0, head.result_size)
    return 1.0 if pull_back(head, weights, reals(table[_GRADIENT], 0, head.input_size)) else 0.0


class TapedBinding(Binding):
    """For a function that cannot be recorded it is an ordinary binding, with a `tape_obstacle`.

    Should the tape be given up in the middle of a run, differences serve until the run is over.

    Parameters
    ----------
    values
        The kernel's array that begins with the unknowns.
    kept
        The entries of the flat result that count.
    """

    def __init__(
        self,
        graph: ModelGraph,
        call: Call,
        arguments: Mapping[str, Any],
        values: Array,
        kept: Array | slice,
    ) -> None:
        super().__init__(call.function, arguments, call.shape, least_table=_LENGTH)
        self._graph = graph
        self._call = call
        self._unknowns = values[: graph.unknowns.size]
        self._kept = kept
        self._columns = np.flatnonzero(graph.unknowns.mask(call.unknowns))
        self._bounds = np.array([graph.flat("lower"), graph.flat("upper")])
        self._tapes: list[Playback] = []
        self._recordings = 0
        self._gradient = np.zeros(len(self._columns))
        self._weights = np.zeros(0)
        self._adjoint_table = np.zeros(native.ARGUMENTS + 1, np.int64)
        self._adjoint_callback = _CALLBACK(self._adjoint_without_tape)

    def compile(self) -> None:
        """Use a tape, or else compile as any binding does."""
        if not self.record():
            self.compile_without_tape()

    def record(self) -> bool:
        """Record and check a tape. False means that there is none."""
        points = self._graph.interior(self._graph.trial_points())[::-1]
        try:
            with np.errstate(all="ignore"):
                self._require_right(points)
                self._require_few_paths(points)
        except Obstacle as obstacle:
            self.tape_obstacle = str(obstacle)
            return False
        self._table[_VALUES] = self._unknowns.ctypes.data
        self._table[_COLUMNS] = self._columns.ctypes.data
        self._entry = native.exported(_play_entry, "int64", False)
        self._table[native.COMPILED] = self._entry.address
        self.compiled = self.has_tape = True
        return True

    def compile_without_tape(self) -> None:
        """Become an ordinary binding."""
        self._tapes.clear()
        self._table[native.COMPILED] = 0
        self._entry = None
        self.compiled = self.has_tape = False
        super().compile()

    def adjoint_for(self, weights: Array) -> tuple[int, int, int]:
        """The addresses of a binding that gives J' weights, of its result, and of a flag.

        A kernel must set that flag while it asks for the values that the adjoint is to follow.
        """
        self._weights = weights
        self._table[_WEIGHTS] = weights.ctypes.data
        self._table[_GRADIENT] = self._gradient.ctypes.data
        table = self._adjoint_table
        table[native.COMPILED] = address_of(_pull_entry, "int64")
        table[native.INTERPRETED] = ctypes.cast(self._adjoint_callback, ctypes.c_void_p).value or 0
        table[native.ARGUMENTS] = self.address
        return table.ctypes.data, self._gradient.ctypes.data, self.address + 8 * _WANTS_SLOPES

    def jacobian(self) -> Array:
        """At the unknowns' present values."""
        self._table[_PULLS] += 1
        if self._table[native.COMPILED] and self._find_tape():
            return self._tapes[0].jacobian()
        point = self._unknowns.copy()
        differences = Jacobians(point, (self._bounds[0], self._bounds[1]))
        found = differences(self._at, point, self._at(point), self._columns)
        return found[:, self._columns]

    def check_derivatives(self, points: Array) -> bool:
        """Compare with differences at some more points, and give the tape up if they disagree."""
        if self.has_tape and not self.tape_obstacle:
            try:
                self._require_right(points, must_be_tried=False)
            except Obstacle as obstacle:
                self._abandon(str(obstacle))
                return False
        return True

    def use_original(self, reason: str | None = None) -> None:
        if self.has_tape:
            self._abandon(reason or "its tape was given up")
        super().use_original(None if self.has_tape else reason)

    def _give_up(self, reason: str, values: dict[str, Any]) -> None:
        if self.has_tape:
            self._abandon(_DIFFERS)
        else:
            super()._give_up(reason, values)

    def _abandon(self, reason: str) -> None:
        self.tape_obstacle = self.tape_obstacle or reason
        self._table[native.COMPILED] = 0

    def _run_compiled(self) -> bool:
        """A point off the tape's path is left to the original, so there the two forms agree."""
        if super()._run_compiled():
            return True
        if self.has_tape:
            self._tapes[0].tape.raise_held()
            self.result[...] = self._original_or_nan(self._values())
        return self.has_tape

    def _count_failure(self) -> None:
        if not self.has_tape:
            super()._count_failure()

    def _take_original(self, purpose: int) -> int:
        if self.has_tape and purpose == native.IN_ITS_PLACE and self._table[native.COMPILED]:
            self._tapes[0].tape.raise_held()
            if self._table[_WANTS_SLOPES] and self._find_tape():
                self.result.flat[:] = self._tapes[0].result
                self._table[_READY] = True
                return native.DONE
        return super()._take_original(purpose)

    def _adjoint_without_tape(self, _: int) -> float:
        """The kernels' callback. It leaves a result or an exception, and the status."""
        try:
            self._gradient[:] = np.nan
            with model_may_refuse():
                self._gradient[:] = self._weights[self._kept] @ self.jacobian()[self._kept]
            self._adjoint_table[native.STATUS] = native.DONE
        except BaseException as error:  # Ctrl-C too: nothing may unwind through the kernel.
            self.error = error
        return 0.0

    def _find_tape(self) -> bool:
        """Make a tape that holds at the present values the first, and play it."""
        try:
            return self._switch_or_record()
        except Obstacle as obstacle:
            self._abandon(str(obstacle))
            return False

    def _switch_or_record(self) -> bool:
        """False means that the function has no finite result here."""
        point = self._unknowns[self._columns]
        found = next((tape for tape in self._tapes if tape.play(point) is not None), None)
        if found is None:
            expected = self._original_or_nan(self._values())
            if not np.isfinite(expected.ravel()[self._kept]).all():
                return False
            self._require_worth_recording()
            found = self._recorded(point, expected)
        self._tapes = [found, *(tape for tape in self._tapes if tape is not found)][:_MOST_TAPES]
        while sum(tape.tape.length for tape in self._tapes[1:]) > _MOST_KEPT:
            self._tapes.pop()
        self._table[_TAPE] = found.head.ctypes.data
        return True

    def _require_worth_recording(self) -> None:
        """Recordings must save more calls than they cost. A gradient by differences takes 2n."""
        self._recordings += 1
        saved = 2 * len(self._columns) * self._table[_PULLS]
        if (self._recordings - _MOST_TAPES) * _CALLS_PER_RECORDING > saved:
            raise self._too_many_paths()

    def _require_few_paths(self, points: Array) -> None:
        """Give up at once if each draw of the prior needs a tape, and differences are cheaper."""
        if not self._tapes[0].tape.guards or 2 * len(self._columns) > _CALLS_PER_RECORDING:
            return
        for point in points[:_ALL_DIFFERENT]:
            with self._moved_to(point), model_may_refuse():
                self._switch_or_record()
        if len(self._tapes) == _ALL_DIFFERENT:
            raise self._too_many_paths()

    def _too_many_paths(self) -> Obstacle:
        place = next(filter(None, (tape.stopped_at for tape in self._tapes)), None)
        where = f"at {describe_line(*place)}, " if place else ""
        return Obstacle(f"{where}it takes a new path at nearly every call")

    def _recorded(self, point: Array, expected: Array) -> Playback:
        shapes = self._graph.unknowns.shapes
        arguments = {name: Argument(shapes[name]) for name in self._call.unknowns}
        tape = record(self.function, self._call.inputs, arguments, point)
        found = tape.play(point)
        if found is None or found.size != expected.size:
            raise Obstacle(_DIFFERS)
        if not self._agree(found.reshape(expected.shape), expected, self._values()):
            raise Obstacle(_DIFFERS)
        return tape

    def _require_right(self, points: Array, must_be_tried: bool = True) -> None:
        """Raise `Obstacle` unless the derivatives agree with differences at one of the points."""
        tried = 0
        for point in points:
            with self._moved_to(point), model_may_refuse():
                if self._switch_or_record():
                    tried += 1
                    if self._agrees_with_differences(point):
                        return
            if tried == _TRIAL_POINTS:
                break
        if tried:
            raise Obstacle("those of its recording do not match its differences")
        if must_be_tried:
            raise Obstacle("it gives no finite result at the prior's draws")

    def _agrees_with_differences(self, point: Array) -> bool:
        tape = self._tapes[0]
        rng = np.random.default_rng(0)
        direction = rng.standard_normal(len(self._columns)) * point[self._columns]
        weights = np.zeros(self.result.size)
        weights[self._kept] = rng.standard_normal(self.result.size)[self._kept]
        forwards = (weights * tape.tangent(direction))[self._kept]
        backwards = tape.adjoint(weights) * direction
        size = np.abs(forwards).sum() + np.abs(backwards).sum()
        return bool(abs(forwards.sum() - backwards.sum()) <= _SAME_PRODUCT * size) and (
            agrees_on_a_line(
                lambda moved: self._at(moved)[self._kept],
                lambda along: tape.tangent(along)[self._kept],
                point,
                self._bounds,
                self._columns,
            )
        )

    def _at(self, point: Array) -> Array:
        """The original's flat result."""
        with self._moved_to(point):
            return self._original_or_nan(self._values()).ravel()

    @contextlib.contextmanager
    def _moved_to(self, point: Array) -> Iterator[None]:
        before = self._unknowns.copy()
        self._unknowns[:] = point
        try:
            yield
        finally:
            self._unknowns[:] = before
