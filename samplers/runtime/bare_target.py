"""A target made from a plain log-density function."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler import agreement
from ..compiler.binding import Binding
from ..compiler.entry import Slot
from ..compiler.native import RAISED, address_of, inlined, invoke, pointer, review, view
from ..core import Array, Finding, InputError, checks
from .budget import Budget
from .cost import COMPILED_CALL, count_operations
from .target import Target

_SIZE, _BINDING, _POINT, _INTEGER, _RESULT, _FAILURES = range(6)
# With no prior to compare the two forms over, the start is moved by these shares of its size.
_SURVEY_SPREADS = np.geomspace(0.03, 10, 16)


class BareTarget(Target):
    """``log_density(x)``, where `x` has the shape of `start`: a number or a vector."""

    def __init__(
        self, log_density: Callable[..., Any], start: Any, integer: Any, budget: Budget
    ) -> None:
        if not callable(log_density):
            raise InputError(f"log_density must be a function, but found {log_density!r:.60}.")
        first = checks.finite("start", start)
        if first.ndim > 1 or first.size == 0:
            raise InputError(f"start must be a number or a vector, but has shape {first.shape}.")
        if np.asarray(integer).dtype != bool or np.shape(integer) not in ((), first.shape):
            raise InputError("whole must be True, False, or one of those for each entry of start.")
        self.shape, self.start = first.shape, first.flatten()
        self._point = first.copy()
        name, function = _with_named_argument(log_density)
        self._binding = Binding(function, {name: Slot(self._point, bool(np.all(integer)))}, ())
        self._table = np.zeros(6, np.int64)
        labels = [f"x[{i}]" for i in range(first.size)] if first.ndim else ["x"]
        address = address_of(_log_densities)
        super().__init__(address, self._table.ctypes.data, labels, [self._binding], budget)
        self.integer[:] = integer
        self._table[_SIZE] = first.size
        self._table[_BINDING] = self._binding.address
        self._table[_POINT] = self._point.ctypes.data
        self._table[_INTEGER] = self.integer.ctypes.data
        self._table[_RESULT] = self._binding.result.ctypes.data
        self._differed = False
        self._binding.gauge = agreement.log_densities
        self._binding.on_difference = self._note_difference
        self._binding.compile()
        steps = np.random.default_rng(0).standard_normal((len(_SURVEY_SPREADS), first.size))
        steps *= _SURVEY_SPREADS[:, None] * np.where(self.start == 0, 1.0, self.start)
        self.verify(np.vstack([self.start, self.start + steps]))
        if not np.isfinite(self(self.start)):
            raise InputError(
                f"The log-density at start={start} is {self._binding.result}. "
                "Start where it is finite."
            )

    @functools.cached_property
    def operations(self) -> int:
        self.budget.spend(1)
        self._point[...] = self.start.reshape(self.shape)
        return COMPILED_CALL + count_operations(self._binding, self._binding.run_original)

    def verify(self, points: Array) -> bool:
        """Whether the compiled function matches the original, here and since the last call."""
        agreed = not self._differed
        for point in self.report(points) if self.compiled else ():
            self._point[...] = point.reshape(self.shape)
            agreed &= self._binding.verify()
        if not agreed:
            self._binding.use_original()
            self._differed = False
            self._table[_FAILURES] = 0
        return agreed

    def _note_difference(self) -> None:
        self._differed = True

    def findings(self) -> list[Finding]:
        """Remarks on evaluations that gave no number, and on a compiled form that was wrong."""
        findings = []
        if failures := self._table[_FAILURES]:
            cause = (
                f"The log-density was NaN or infinite at {failures:,} points, which were rejected."
            )
            remedy = (
                "Return -inf where the density is zero, and check that it is so at those points."
            )
            findings.append(Finding("nan", cause, remedy, spoils_trust=False))
        if self._binding.set_aside:
            cause = f"The log-density ran in Python, because {self._binding.obstacle}."
            remedy = "The result is the original's. Write that line another way to make it faster."
            findings.append(Finding("compiled", cause, remedy, spoils_trust=False))
        return findings


def _with_named_argument(function: Callable[..., Any]) -> tuple[str, Callable[..., Any]]:
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
        if first.kind is first.POSITIONAL_OR_KEYWORD:
            return first.name, function
    except (StopIteration, ValueError):
        pass
    return "x", lambda x: function(x)


def _log_densities(points: int, count: int, logps: int, context: int) -> float:
    size = view(pointer(context), 1, np.int64)[_SIZE]
    out = view(pointer(logps), count, np.float64)
    for i in range(count):
        out[i] = _log_density(points + 8 * size * i, context)
        if math.isnan(out[i]):
            break
    return 0.0


@inlined
def _log_density(point: int, context: int) -> float:
    table = view(pointer(context), 6, np.int64)
    size = table[_SIZE]
    source = view(pointer(point), size, np.float64)
    argument = view(pointer(table[_POINT]), size, np.float64)
    integer = view(pointer(table[_INTEGER]), size, np.bool_)
    for i in range(size):
        if not abs(source[i]) < (2.0**53 if integer[i] else math.inf):
            return -math.inf
        argument[i] = np.floor(source[i] + 0.5) if integer[i] else source[i]
    if not invoke(table[_BINDING]):
        return math.nan
    logp: float = view(pointer(table[_RESULT]), 1, np.float64)[0]
    if not abs(logp) < math.inf:
        if review(table[_BINDING], logp) == RAISED:
            return math.nan
        logp = view(pointer(table[_RESULT]), 1, np.float64)[0]
    if not logp < math.inf:
        table[_FAILURES] += 1
        return -math.inf
    return logp
