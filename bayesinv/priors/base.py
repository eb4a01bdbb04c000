"""What the engine asks of every prior."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..algebra.spread import Spread
from ..declaration import Declaration, Setting, Values, as_shape, resolve, spread_to
from ..samplers import checks
from ..samplers.arrays import Array
from ..samplers.errors import InputError
from ..terms import Term


class GaussianForm(NamedTuple):
    """A prior as ``mean + scale * spread``, with the mean flat and in full length."""

    mean: Array
    scale: float | str
    spread: Spread


class Prior(Declaration):
    """The base of all priors.

    Attributes
    ----------
    shape
        The shape of the unknown.
    lower, upper
        The bounds of each entry, which may be infinite.
    """

    shape: tuple[int, ...]
    lower: Array
    upper: Array

    _whole = False
    _proper = True  # Whether it has a known, finite integral.
    _unscaled = False  # Whether it gives no hint of the unknown's magnitude.
    _on_logarithm = False  # Whether it is best sampled, and its terms act, on the logarithm.
    _coupled = False  # Whether its entries depend on each other.
    _positive: tuple[str, ...] = ()  # The settings that must be positive.

    # The log-density of one entry given up to three settings, in what numba can compile.
    _log_density: Callable[[float, float, float, float], float] | None = None

    def _declare(
        self, size: Any, lower: Any = None, upper: Any = None, **settings: Setting
    ) -> None:
        """Record the settings and bounds, and from them or from `size` the shape."""
        arrays = {name: value for name, value in settings.items() if not isinstance(value, str)}
        for name, bound, default in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
            arrays[name] = checks.floats(name, default if bound is None else bound)
        longest = max(arrays.values(), key=lambda array: (array.size or math.inf, array.ndim)).shape
        self.shape = longest if size is None else as_shape("size", size)
        if 0 in self.shape:
            raise InputError(f"A prior cannot be empty, but its settings have shape {self.shape}.")
        full = {name: spread_to(name, a, self.shape, "the unknown") for name, a in arrays.items()}
        self.lower, self.upper = full["lower"], full["upper"]
        checks.require("lower", self.lower, self.lower < self.upper, "below upper")
        self._settings = settings

    def _resolved(self, values: Values) -> list[Any]:
        """The settings as numbers, given one value or a stack of values for each named unknown."""
        return [resolve(value, values) for value in self._settings.values()]

    @property
    def _references(self) -> dict[str, str]:
        """The settings that name another unknown."""
        return {key: value for key, value in self._settings.items() if isinstance(value, str)}

    @property
    def _bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def _log_constant(self) -> float:
        """What normalises the sum of `_log_density` over the entries."""
        return 0.0

    def _standardisation(self) -> tuple[Setting, Setting]:
        """A typical value and a typical width."""
        return np.zeros(()), np.ones(())

    def _terms(self, name: str) -> list[Term]:
        """The parts of the log-density that involve several entries at once."""
        return []

    def _gaussian(self) -> GaussianForm | None:
        """This prior as an unbounded Gaussian, if it is one."""
        return None

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...], values: Values) -> Array:
        """Draws of shape ``(count, *self.shape)``. An improper prior gives plausible points."""
        raise NotImplementedError
