"""Variable projection: unknowns that enter linearly are solved for, and the rest are searched.

Where the whitened predictions are f(b) + F(b) a, the sum of squares is least at a = F^+ (data - f).
What is left to minimise is |(I - F F^+) (data - f)|^2, a function of b alone.

References
----------
Golub and Pereyra (1973), SIAM Journal on Numerical Analysis 10, 413.
"""

from collections.abc import Sequence

import numpy as np

from ...declaration.terms import Normal
from ...linalg.gauss_newton import damped_steps
from ...model import kernel
from ...model.compiled import CompiledModel, ModelTarget
from ...model.recorder import Recorder
from ...samplers.core import Array, InputError, listing
from ...samplers.core.stencil import forward_differences, magnitudes
from ...samplers.runtime.budget import Budget
from ...samplers.runtime.cost import PYTHON_CALL
from ...samplers.runtime.target import Callback, Target

_BATCH = 2_000_000  # Numbers in memory at once.


def has_gaussian_noise(model: CompiledModel) -> bool:
    """Whether the likelihood is a sum of squares."""
    return all(live.term.family is Normal for live in model.data_terms)


def batches(rows: Array, numbers_each: int) -> list[Array]:
    """The rows in pieces that bound the memory taken, if each row needs so many numbers."""
    most = max(1, _BATCH // numbers_each)
    return np.array_split(rows, max(1, -(-len(rows) // most)))


class Projector:
    """Gives the `linear` unknowns their least-squares values, clipped to their bounds.

    `sizes` are plausible magnitudes of all the unknowns.
    """

    def __init__(self, model: CompiledModel, linear: Array, sizes: Array) -> None:
        self.linear, self.predict, self.scales = linear, Recorder(model), Recorder(model, "scale")
        self.data = np.concatenate([live.term.data.ravel() for live in model.data_terms])
        lower, upper = model.lower[linear], model.upper[linear]
        steps = np.minimum(magnitudes(sizes)[linear], (upper - lower) / 3)
        self._limits = np.nextafter(lower + 1e-12 * steps, upper), np.nextafter(upper, lower)
        # From zero, no term can drown another in rounding.
        self._base = np.clip(0.0, *self._limits)
        self._steps = np.where(self._base + steps < upper, steps, -steps)

    def __call__(self, points: Array, scales: Array | None = None) -> tuple[Array, Array]:
        """The points (p, d) with their linear unknowns solved for, and their sums of squares."""
        pieces = batches(points, self.data.size * (len(self._steps) + 1))
        solved, costs = zip(*(self._solve(piece, scales) for piece in pieces))
        return np.concatenate(solved), np.concatenate(costs)

    def _solve(self, points: Array, scales: Array | None) -> tuple[Array, Array]:
        points, at_base, columns = self._design(points)
        scales = self.scales(points) if scales is None else scales
        residuals, columns = (self.data - at_base) / scales, columns / scales[..., None, :]
        if self.linear.any():
            solution = self._base + damped_steps(columns, residuals) * self._steps
            points[:, self.linear] = np.clip(solution, *self._limits)
            shares = (points[:, self.linear] - self._base) / self._steps
            residuals = residuals - (shares[:, None] @ columns)[:, 0]
        costs = np.einsum("pn,pn->p", residuals, residuals)
        return points, np.where(np.isnan(costs), np.inf, costs)

    def _design(self, points: Array) -> tuple[Array, Array, Array]:
        """The points with the linear unknowns at their base, the predictions, and the columns."""
        points = points.copy()
        points[:, self.linear] = self._base
        return points, *forward_differences(self.predict, points, self.linear, self._steps)

    def departures(self, points: Array, rng: np.random.Generator) -> Array:
        """How far from linear the model is at each point: over 1 if clearly, NaN if unknown."""
        points, at_base, columns = self._design(points)
        shares = rng.uniform(0.3, 0.7, (len(points), len(self._steps)))
        points[:, self.linear] += shares * self._steps
        gaps = self.predict(points) - at_base - (shares[:, None] @ columns)[:, 0]
        sizes = np.abs(columns).max(axis=2)
        allowed = 1e-7 * sizes.max(axis=1) + 1e-13 * np.abs(at_base).max(axis=1)
        return np.where(sizes.min(axis=1) > 0, np.abs(gaps).max(axis=1) / allowed, np.nan)


class ProjectedTarget(Target):
    """The log-posterior in the other unknowns, with the linear ones at their least-squares values.

    Their priors count in the log-density but not in that solution, so a final polish is needed.
    """

    def __init__(self, full: ModelTarget, names: Sequence[str], rng: np.random.Generator) -> None:
        model: CompiledModel = full.model
        names = [names] if isinstance(names, str) else list(names)
        linear = model.unknowns.mask(names)
        special = set(names) & (model.graph.scales | model.unknowns.integer)
        if special or linear.all() or not has_gaussian_noise(model):
            raise InputError(
                "linear needs Gaussian noise, and must name real unknowns of the forward model "
                "while leaving at least one other to search for."
            )
        self._full, self._model, self._rest = full, model, ~linear
        self._own, draws = model.target(kernel.OWN_UNITS), model.graph.draw(rng, 16)
        self._project = Projector(model, linear, np.median(np.abs(draws), axis=0))
        if np.any(self._project.departures(draws, rng) > 1):
            raise InputError(
                f"The model is not linear in {listing(names)} together. List only unknowns "
                "that multiply terms which are then added."
            )
        self._filler = full.locate(draws[0])
        callback = Callback(self._logps, int(self._rest.sum()))
        labels = list(np.array(full.labels)[self._rest])
        self._runs = 2 + int(linear.sum())  # Of the model, in one evaluation.
        budget = Budget(model.budget.room / self._runs, chosen=model.budget.chosen)
        super().__init__(callback.address, 0, labels, [callback], budget)
        self.integer, self.unscaled = full.integer[self._rest], full.unscaled[self._rest]
        self.logarithmic = full.logarithmic[self._rest]

    def _logps(self, points: Array) -> Array:
        unknowns = self.report(points)
        stretches = self._model.log_stretches(self._embedded(points))[:, self._rest]
        return np.asarray(self._own(unknowns) + self._full.with_jacobian * stretches.sum(axis=1))

    def _embedded(self, points: Array) -> Array:
        embedded = np.tile(self._filler, (points.size // self.dimension, 1))
        embedded[:, self._rest] = points.reshape(-1, self.dimension)
        return embedded

    @property
    def workload(self) -> int:
        return self._full.workload

    @property
    def operations(self) -> int:
        return PYTHON_CALL + self._runs * self._full.operations

    def value(self, axis: int, points: Array) -> Array:
        return self.report(points)[..., self._rest][..., axis]

    def scatter(self, rng: np.random.Generator, size: int) -> Array:
        return self._full.scatter(rng, size)[:, self._rest]

    def report(self, points: Array) -> Array:
        """All the unknowns, the linear ones included."""
        unknowns = self._project(self._full.report(self._embedded(points)))[0]
        return unknowns.reshape(*points.shape[:-1], len(self._rest))

    def locate(self, unknowns: Array) -> Array:
        """This target's coordinates for values of all the unknowns."""
        return self._full.locate(unknowns)[..., self._rest]
