"""The log-posterior and its gradient in whitened coordinates, as one C function."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...model import gradient_kernel, kernel
from ...model.compiled import CompiledModel
from ...model.jacobian import remembered
from ...samplers.compiler import native
from ...samplers.compiler.native import address_of, call, pointer, view
from ...samplers.core import Array
from ...samplers.recording.calls import Obstacle, record_as_it_is
from ...samplers.tape.instructions import VALUES_AND_SLOPES, layout
from ...samplers.tape.memory import reals
from ...samplers.tape.playback import HEAD, play, pull_back
from .coordinates import Coordinates

_ROUNDING = 1e-9
_SAME_DENSITY = 0.05  # The tables whiten a smooth process anew, which loses half of its digits.
_CONTEXT = layout("tape likelihood model lower upper weights", "constant")


def _log_density(point: int, context: int, gradient: int) -> float:
    """NaN means that a user's function raised."""
    c = view(pointer(context), 1, _CONTEXT)[0]
    head = view(pointer(c.tape), 1, HEAD)[0]
    size = head.input_size
    if play(head, reals(point, 0, size), VALUES_AND_SLOPES) >= 0:
        return -math.inf
    result = reals(head.values, head.result, head.result_size)
    lower = reals(c.lower, 0, size)
    upper = reals(c.upper, 0, size)
    inside = 0
    for i in range(size):
        inside += (lower[i] < result[i]) & (result[i] < upper[i])
    if inside < size or not abs(result[size]) < math.inf:
        return -math.inf
    log_likelihood = call(c.likelihood, result.ctypes.data, c.model, c.weights)
    if not log_likelihood > -math.inf:
        return log_likelihood
    if not pull_back(head, reals(c.weights, 0, head.result_size), reals(gradient, 0, size)):
        return -math.inf
    return float(log_likelihood + result[size] + c.constant)


@native.kernel
def _evaluate(address: int, context: int, point: Array, gradient: Array) -> float:
    return call(address, point.ctypes.data, context, gradient.ctypes.data)


class Density:
    """One model in one set of coordinates. Each evaluation counts against the model's budget.

    Attributes
    ----------
    address, context
        The C function ``f(point, context, gradient)``, and what to give it.
    """

    def __init__(self, model: CompiledModel, coordinates: Coordinates) -> None:
        self.model = model
        self.coordinates = coordinates
        self.size = size = model.unknowns.size
        self._own = model.target(kernel.OWN_UNITS)
        model.tables.prepare_setting_slopes()
        forward = functools.partial(coordinates.forward, model.graph)
        self._tape = record_as_it_is(forward, np.zeros(size))
        if self._tape.tape.guards:
            raise Obstacle("a prior's density has branches")
        self._likelihood = address_of(
            gradient_kernel.log_likelihood_and_gradient, gradient_kernel.ARGUMENTS
        )
        self._record = self._tape.tape.record(
            _CONTEXT,
            tape=self._tape.head,
            likelihood=self._likelihood,
            model=self._own.context,
            lower=np.array(model.lower, float),
            upper=np.array(model.upper, float),
            weights=np.append(np.zeros(size), [1.0, 0.0]),
            constant=model.tables.constant,
        )
        self.address = address_of(_log_density, gradient_kernel.ARGUMENTS)
        self.context: int = self._record.ctypes.data

    def __call__(self, w: Array) -> tuple[float, Array]:
        """The log-density, with its constant, and the gradient."""
        logp, gradient = self._counted(self.address, self.context, w)
        if self._logged:  # A value that came from the log has left the tape as it was.
            self._tape.play(w)
        self.model.best.offer(self._tape.result[: self.size], logp - self._tape.result[-1])
        return logp, gradient

    def likelihood_gradient(self, unknowns: Array) -> Array:
        """In the user's own units. It is NaN where the density is zero."""
        if not np.all((self.model.lower < unknowns) & (unknowns < self.model.upper)):
            return np.full(self.size, np.nan)
        return self._counted(self._likelihood, self._own.context, unknowns)[1]

    def gradient_given(self, w: Array, likelihood_gradient: Array) -> Array:
        """The gradient where the likelihood's is known already. It costs no evaluation."""
        self._tape.play(w)
        return self._tape.adjoint(np.append(likelihood_gradient, [1.0, 0.0]))

    @property
    def _logged(self) -> bool:
        """A checkpoint spares the calls of a model without a tape. Tapes must be found again."""
        taped = any(live.tape for live in self.model.data_terms)
        return self.model.budget.replay is not None and not taped

    def _counted(self, address: int, context: int, point: Array) -> tuple[float, Array]:
        def work() -> Array:
            found = np.empty(1 + self.size)
            found[0] = _evaluate(address, context, native.writable(point), found[1:])
            self.account(1, not math.isnan(found[0]))
            if found[0] == -math.inf:
                found[1:] = np.nan
            return found

        self.model.budget.reserve(1)
        found = remembered(self.model, point, work) if self._logged else work()
        return float(found[0]), found[1:].copy()

    def account(self, evaluations: int, finished: bool) -> None:
        """Record a kernel's work, and raise whatever made it stop early."""
        self._tape.tape.raise_held()
        self._own.account(evaluations, finished)

    def require_right(self, w: Array) -> None:
        """Raise `Obstacle` unless the model's tables give this density too."""
        (unknowns,), (volume,) = self.unknowns_and_volumes(w[None])
        found = self(w)[0] - volume
        expected = self._own(unknowns)
        if not np.isclose(found, expected, _ROUNDING, _SAME_DENSITY):
            raise Obstacle("its recording gives other numbers than it does")

    def unknowns(self, w: Array) -> Array:
        """The flat unknowns at a point."""
        return self.unknowns_and_volumes(w[None])[0][0]  # type: ignore[no-any-return]

    def unknowns_and_volumes(self, points: Array) -> tuple[Array, Array]:
        """The unknowns for each row, and log |det dx/dw| there."""
        results = self._tape.results(points)
        return results[:, : self.size], results[:, -1]

    def locate(self, unknowns: Array) -> Array:
        """The inverse of `unknowns`."""
        return self.coordinates.locate(self.model.graph, unknowns)

    def in_other(self, coordinates: Coordinates) -> Density:
        """The same model in other coordinates."""
        return Density(self.model, coordinates)

    def centred_at(self, w: Array) -> Density:
        """In the same coordinates, but moved so that this point is at zero."""
        old = self.coordinates
        return self.in_other(old.about(old.centre + old.metric.colour(w), old.metric))

    def stretch(self, w: Array) -> Array:
        """dx/dw."""
        self._tape.play(w)
        return self._tape.tangent(np.eye(self.size)).T[: self.size]
