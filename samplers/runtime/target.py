"""The density that a sampler draws from."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.binding import Binding
from ..compiler.native import evaluate, kernel, writable
from ..core import Array
from ..core.calls import HeldError
from .budget import Budget
from .cost import PYTHON_CALL

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_BATCH = ctypes.CFUNCTYPE(ctypes.c_double, _DOUBLES, ctypes.c_int64, _DOUBLES, ctypes.c_int64)


@dataclass(eq=False, repr=False)
class Target:
    """A log-density as a C function ``f(points, count, logps, context)`` of addresses.

    It writes minus infinity where the density is zero, and never NaN. If a user's function raises,
    it returns with the last log-density unwritten. A whole-number coordinate is rounded inside it,
    so every sampler sees a density on the reals that is constant between half-integers.

    Attributes
    ----------
    address, context
        Where that function is, and the last argument to give it.
    labels
        What messages call each coordinate.
    bindings
        The users' functions that it calls.
    budget
        What its evaluations are counted against.
    integer
        Which coordinates are whole numbers.
    unscaled, logarithmic
        Which coordinates have no known range, and which of those are the logarithm of a quantity
        with a flat prior.
    gradient_address, analytic
        What gives the address of a C function ``f(point, context, gradient)``, which returns the
        log-density and fills in the `analytic` entries of the gradient.
    sources
        Everything that can make a kernel return early, and then holds the exception to raise.
    """

    address: int
    context: int
    labels: list[str]
    bindings: Sequence[Binding | Callback]
    budget: Budget

    def __post_init__(self) -> None:
        self.dimension = len(self.labels)
        self.integer = np.zeros(self.dimension, bool)
        self.unscaled = np.ones(self.dimension, bool)
        self.logarithmic = np.zeros(self.dimension, bool)
        self.sources: list[Any] = list(self.bindings)
        self.gradient_address: Callable[[], int] = int
        self.analytic = np.zeros(self.dimension, bool)

    def __call__(self, points: Array) -> Array:
        """The log-density at each point of an array of shape (..., dimension)."""
        rows = writable(points).reshape(-1, self.dimension)
        self.budget.reserve(len(rows))
        logps = np.empty(len(rows))
        for piece in self.budget.pieces(len(rows)):
            finished = _evaluate(self.address, self.context, rows[piece], logps[piece])
            self.account(piece.stop - piece.start, finished)
        return logps.reshape(points.shape[:-1])

    def account(self, evaluations: int, finished: bool) -> None:
        """Record a kernel's work, and raise whatever made it stop early."""
        self.budget.spend(evaluations * finished)
        if not finished:
            for source in self.sources:
                source.raise_error()
            # Only Ctrl-C can strike a callback before it is ready to store the exception.
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def diverted(self, callback: Callback) -> Iterator[None]:
        """Within the block, batches of points go to `callback`."""
        address, self.address = self.address, callback.address
        self.sources.append(callback)
        try:
            yield
        finally:
            self.address = address
            self.sources.remove(callback)

    def scatter(self, rng: np.random.Generator, size: int) -> Array:
        """Points spread over everywhere plausible. Unscaled coordinates hold no information."""
        return rng.standard_normal((size, self.dimension))

    def report(self, points: Array) -> Array:
        """Points as the user knows them, which is where convergence is judged."""
        return np.where(self.integer, np.floor(points + 0.5), points)

    def value(self, axis: int, points: Array) -> Array:
        """What the user knows one coordinate as, at some points."""
        return self.report(points)[..., axis]

    @property
    def workload(self) -> int:
        """The numbers that one evaluation reads."""
        return sum(binding.workload for binding in self.bindings)

    @property
    def operations(self) -> int:
        """What an evaluation costs, by a measure that needs no clock. See `cost`."""
        return max(PYTHON_CALL, self.workload)

    @property
    def compiled(self) -> bool:
        """Whether evaluating never enters Python."""
        return all(binding.compiled for binding in self.bindings)


class Callback(HeldError):
    """A Python function of a batch of points, behind the C signature of a `Target`."""

    compiled, workload = False, 0

    def __init__(self, function: Callable[[Array], Array], dimension: int) -> None:
        self._function, self._dimension = function, dimension
        self._callback = _BATCH(self._run)
        self.address: int = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def _run(self, points: Any, count: int, logps: Any, _: int) -> float:
        try:
            found = self._function(np.ctypeslib.as_array(points, (count, self._dimension)).copy())
            np.ctypeslib.as_array(logps, (count,))[:] = np.where(found < np.inf, found, -np.inf)
        except BaseException as error:  # Ctrl-C too: nothing may unwind through the kernel.
            self.error = error
        return 0.0


@kernel
def _evaluate(address: int, context: int, points: Array, logps: Array) -> bool:
    return evaluate(address, context, points, len(points), logps)
