"""A forward model that is written in JAX, which compiles it and gives its adjoint."""

import contextlib
import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..declaration.terms import Call
from ..samplers.core import Array
from .unknowns import Unknowns


class JaxModel:
    """It runs in double precision, whatever JAX's own setting, since densities need the digits.

    Attributes
    ----------
    adjoint
        For the likelihood, or None if JAX cannot differentiate the function.
    """

    def __init__(self, function: Callable[..., Any], unknowns: tuple[str, ...]) -> None:
        self._function = function
        self._unknowns = unknowns
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__signature__ = inspect.signature(function)
        self.adjoint: _Adjoint | None = None
        self.compiles = True
        self.forget()

    def forget(self) -> None:
        """Trace the function afresh at its next call, since a trace freezes its globals."""
        self._inputs: dict[str, Any] | None = None
        self._forms: tuple[Callable[..., Any], ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inputs": None, "_forms": ()}

    def __call__(self, **arguments: Any) -> Array:
        import jax

        with jax.enable_x64(True):
            values, (forward, _) = self._split(arguments)
            return np.asarray(forward(values))

    def pull_back(self, weights: Array, arguments: dict[str, Any]) -> dict[str, Array]:
        """J' weights, by unknown."""
        import jax

        with jax.enable_x64(True):
            values, (_, backward) = self._split(arguments)
            return {name: np.asarray(slope) for name, slope in backward(values, weights).items()}

    def _split(
        self, arguments: dict[str, Any]
    ) -> tuple[dict[str, Any], tuple[Callable[..., Any], ...]]:
        """The unknowns, and the model and its adjoint as functions of them alone."""
        inputs = {name: value for name, value in arguments.items() if name not in self._unknowns}
        if self._inputs is None or not _same(inputs, self._inputs):
            self._forms = _forms(functools.partial(self._function, **inputs), self.compiles)
            self._inputs = inputs
        return {name: arguments[name] for name in self._unknowns}, self._forms


class _Adjoint:
    """A `Custom` likelihood's is called without weights, and is then its gradient."""

    serves_unasked = True
    serves_as_gradient = True

    def __init__(self, model: JaxModel) -> None:
        self._model = model
        self.__name__ = f"JAX's derivative of {model.__name__}"

    def __call__(self, **arguments: Any) -> dict[str, Array]:
        weights = np.asarray(arguments.pop("weights", 1.0))
        return self._model.pull_back(weights, arguments)


def by_jax(function: Callable[..., Any]) -> bool:
    """Whether a function is such a model or its adjoint, or wraps one."""
    return isinstance(inspect.unwrap(function), JaxModel | _Adjoint)


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(
        value is second[name] or np.array_equal(value, second[name])
        for name, value in first.items()
    )


def _forms(function: Callable[..., Any], compiled: bool) -> tuple[Callable[..., Any], ...]:
    import jax

    def forward(values: dict[str, Any]) -> Any:
        return function(**values)

    def backward(values: dict[str, Any], weights: Any) -> Any:
        result, pull = jax.vjp(forward, values)
        return pull(jax.numpy.asarray(weights, result.dtype))[0]

    return (jax.jit(forward), jax.jit(backward)) if compiled else (forward, backward)


def through_jax(call: Call, unknowns: Unknowns, point: Array) -> Call:
    """The call as it is, unless its function returns one of JAX's arrays at this point."""
    jax = sys.modules.get("jax")
    if jax is None:
        return call
    arguments = call.inputs | {name: unknowns.value(point, name) for name in call.unknowns}
    written_in_jax = False
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        written_in_jax = isinstance(call.function(**arguments), jax.Array)
    if not (written_in_jax and hasattr(jax, "enable_x64")):
        return call
    model = JaxModel(call.function, call.unknowns)
    try:
        model(**arguments)
    except Exception:  # It branches on an unknown's value, or passes one to NumPy.
        model.compiles = False
        model.forget()
    if "weights" not in arguments:
        with contextlib.suppress(Exception):
            model.pull_back(np.ones(call.shape), arguments)
            model.adjoint = _Adjoint(model)
    return dataclasses.replace(call, function=model)
