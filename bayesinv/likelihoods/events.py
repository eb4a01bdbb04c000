"""The times of events in a Poisson process."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..declaration.base import Values
from ..declaration.terms import Buffers, Call, Family, Term
from ..samplers.core import Array, InputError, checks, internal
from .base import Likelihood
from .forward import without_units
from .quantities import numbers_and_unit

_ORDER = 8  # Gauss-Legendre nodes in each panel.


class _Events(Family):
    """The rate at events, where `extra` is 0, and at nodes, where it is the quadrature weight."""

    @staticmethod
    def log_density(term: Buffers) -> float:
        total = 0.0
        for i in range(term.size):
            if not 0 <= term.predicted[i] < math.inf:
                return math.nan
            weight = term.extra[i]
            total += -weight * term.predicted[i] if weight else math.log(term.predicted[i])
            term.slope[i] = -weight if weight else 1 / term.predicted[i]
        return total

    @staticmethod
    def whiten(rows: Array, predicted: Array, scale: Array, extra: Array, shape: float) -> Array:
        return np.asarray(rows * np.sqrt(extra / (predicted + 1e-200))[:, None])


class Events(Likelihood):
    """Events at a varying rate: log L = sum of log rate(t_i) - the integral of the rate.

    This is the inhomogeneous Poisson process. The integral over the window is taken by
    Gauss-Legendre quadrature in panels.

    Parameters
    ----------
    rate
        A function of an array of times and of the unknowns, which gives events per unit time.
    times
        When the events happened.
    window
        The start and end of the watch.
    time
        The name of the argument of `rate` that receives the times.
    nodes
        Points in the quadrature of the rate. They crowd where the events do, and the result says
        if there were too few.
    inputs
        The other known arguments of `rate`, by name.

    References
    ----------
    Daley and Vere-Jones (2003), An Introduction to the Theory of Point Processes I, Springer.

    Examples
    --------
    >>> def decay(t, activity, alpha):
    ...     return activity * np.exp(-alpha * t)
    >>> Events(decay, [0.1, 0.4, 1.3, 2.2], window=(0, 10)).data.size
    4
    """

    family = _Events
    has_residuals = False
    weights: Array

    def __init__(
        self,
        rate: Callable[..., Any],
        times: Any,
        *,
        window: Any,
        time: str = "t",
        nodes: int = 256,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        times, self._unit = numbers_and_unit("times", times)
        self.data = checks.finite("times", times)
        self.window = checks.finite("window", self._in_unit("window", window, self._unit, None))
        if self.window.shape != (2,) or not self.window[0] < self.window[1]:
            raise InputError(f"window must be (start, end) with start first, but found {window}.")
        self._inputs, self.input_units, _ = without_units(inputs)
        if self._unit is not None:
            self.input_units[time] = self._unit
            self.result_unit = self._unit.power(-1)
        if not callable(rate):
            raise InputError(f"rate must be a function, but found {rate!r:.60}.")
        if self.data.ndim != 1:
            raise InputError(f"times must be a vector, but has shape {self.data.shape}.")
        if time in self._inputs:
            raise InputError(f"Events supplies {time!r} to the rate itself. Remove it from inputs.")
        inside = (self.data >= self.window[0]) & (self.data <= self.window[1])
        checks.require("times", self.data, inside, "inside the window")
        self.forward, self.time_name, self.kept = rate, time, slice(None)
        self._panels = checks.count("nodes", nodes, least=4 * _ORDER) // _ORDER
        vars(self).update(self._quadrature(self.data, self._panels))

    def _quadrature(self, times: Array, panels: int) -> dict[str, Any]:
        """Half of the panels' edges are evenly spaced, and half are quantiles of the events."""
        levels = np.linspace(0, 1, panels // 2 + 1)
        crowded = np.quantile(times, levels) if times.size else times
        edges = np.unique(np.concatenate([np.quantile(self.window, levels), crowded]))
        points, weights = np.polynomial.legendre.leggauss(_ORDER)
        halves = np.diff(edges)[:, None] / 2
        where = np.concatenate([times, (edges[:-1, None] + halves * (1 + points)).ravel()])
        return {
            "_inputs": self._inputs | {self.time_name: checks.read_only(where)},
            "weights": np.concatenate([np.zeros(times.size), (halves * weights).ravel()]),
        }

    @property
    def result_shape(self) -> tuple[int, ...]:
        return self.weights.shape

    def term(self, source: Call | str) -> Term:
        return Term(family=_Events, source=source, data=self.weights, extra=self.weights)

    def with_data(self, data: Array) -> Events:
        return self.replaced(data=data, **self._quadrature(data, self._panels))

    @internal
    def refined(self) -> Events:
        """The same likelihood with a much finer quadrature."""
        return self.replaced(**self._quadrature(self.data, 7 * self._panels))

    def _expected(self, predicted: Array) -> Array:
        """The expected number of events up to the end of each node's share of the window."""
        return np.concatenate([[0.0], np.cumsum((self.weights * predicted)[self.data.size :])])

    def simulate(self, rng: np.random.Generator, predicted: Array, values: Values) -> Array:
        expected = self._expected(predicted)
        if not np.all((predicted >= 0) & (predicted < math.inf)):
            return np.full(1, np.nan)
        what = f"Simulating {expected[-1]:.3g} events"
        checks.fits_in_memory(what, 4 * expected[-1], "Narrow the rate's prior.")
        edges = self.window[0] + self._expected(np.ones_like(predicted))
        levels = np.sort(rng.uniform(0, expected[-1], rng.poisson(expected[-1])))
        return np.asarray(np.interp(levels, expected, edges).clip(*self.window))
