"""Hamiltonian Monte Carlo for an image, with two sizes of step.

A position z and a standard normal momentum p move by dz/dt = S p and dp/dt = -S' grad U, where U is
minus the log-density and S S' resembles the posterior's covariance. The end of the path is accepted
with probability exp(-change in U + |p|^2 / 2), for which U is worked out exactly, from the model
as it was declared. So nothing that is done to the force on the way can bias the draws.

A smooth prior is followed in the basis that makes it diagonal, if that suits the posterior too.
Kinks need steps that are far shorter, but their force costs far less than the data's does. So then
S is diagonal, and the prior takes many short steps between two pushes from the data. Its kinks are
rounded in the force, over so small a width that few paths are refused for it.

References
----------
Neal (2011), in Handbook of Markov Chain Monte Carlo, Chapman and Hall, 113.
Sexton and Weingarten (1992), Nuclear Physics B 380, 665.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...likelihoods.robust import LaplaceFamily
from ...linalg.bases import Basis
from ...samplers.core import Array
from . import kernels
from .coordinates import Coordinates
from .forces import Forces
from .model import ImageModel, Parts


@dataclasses.dataclass
class Settings:
    """What is tuned. All the chains share it.

    Attributes
    ----------
    speeds, basis
        S is diag(speeds), followed by the basis if there is one.
    step, substep, duration
        The time between pushes from the data, that between the prior's, and that of a whole path.
    reach
        The share of `duration` that is taken. It is below 1 if paths often end at a negative rate.
    rounding
        The half-width over which a kink is rounded, in units of the prior's scale.
    usual_scales, prior_shares
        The speeds are those for these values of the unknown scales. At them, the prior gives this
        share of the curvature along each speed's direction.
    """

    coordinates: Coordinates
    forces: Forces
    speeds: Array
    basis: Basis | None
    step: float
    substep: float
    duration: float
    rounding: float
    usual_scales: dict[str, float]
    prior_shares: Array
    reach: float = 1.0

    def widening(self, model: ImageModel, scales: dict[str, float]) -> Array | float:
        """How much wider than usual the posterior is along each direction, at these scales."""
        if not scales:
            return 1.0

        def sharpening(name: str | None) -> float:
            return 1.0 if name is None else (self.usual_scales[name] / scales[name]) ** 2

        by_data = max(sharpening(one.level) for one in model.sensings)
        by_prior = sharpening(model.penalty.scale)
        return np.asarray((by_data + self.prior_shares * (by_prior - by_data)) ** -0.5)


class State(NamedTuple):
    """A point of a chain, with all that its exact density needs."""

    position: Array
    scales: dict[str, float]
    image: Array
    parts: Parts
    log_jacobian: float


class Errors(NamedTuple):
    """A path's change in energy by its three causes, and its change in U.

    It is `outside` if it ends at a negative rate. Shorter steps would not help, since the force
    does not feel that wall, so the other fields are then as if there were none.
    """

    step: float
    substep: float
    rounding: float
    potential: float
    outside: bool = False

    @property
    def total(self) -> float:
        """The whole change in energy."""
        return math.inf if self.outside else self.step + self.substep + self.rounding


def state_at(
    model: ImageModel, coordinates: Coordinates, position: Array, scales: dict[str, float]
) -> State:
    """It runs each forward model once."""
    exact = position.astype(float)
    image = coordinates.image(exact)
    return State(position, scales, image, model.parts(image), coordinates.log_jacobian(exact))


def potential(model: ImageModel, state: State) -> float:
    """Minus the log-density of the position and the logarithms of the scales."""
    priors = sum(model.scale_cost(name, scale) for name, scale in state.scales.items())
    return priors + model.data_cost(state.parts, state.scales) + _prior_cost(model, state)


def _prior_cost(model: ImageModel, state: State) -> float:
    return model.penalty.cost(state.parts.rows, state.scales) - state.log_jacobian


class Path:
    """The leapfrog path from one state, with fresh momentum."""

    def __init__(
        self, model: ImageModel, settings: Settings, start: State, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._settings = settings
        self._start = start
        speeds = settings.speeds * settings.widening(model, start.scales)
        self._speeds = speeds.astype(settings.forces.dtype, copy=False)
        forces = settings.forces
        self._real = forces.dtype.type
        kinked = model.penalty.family is LaplaceFamily
        shape = self._real(1 / settings.rounding if kinked else model.penalty.df)
        self._particle = particle = forces.particle(start.position)
        rng.standard_normal(dtype=forces.dtype, out=particle.momentum)
        walls = settings.coordinates.walls(forces.dtype)
        self._prior = particle, forces.stencil(start.scales), walls, shape
        kernels.settle(*self._prior)
        self._data_slope = forces.data_slope(particle, start.scales)

    @property
    def slope(self) -> Array:
        """The derivative of U by the image, in the position's unit, where the path now is."""
        return np.asarray(self._data_slope + self._particle.slope)

    @property
    def gradient(self) -> Array:
        """That by the position."""
        return np.asarray(self.slope * self._particle.jacobian - self._particle.outwards)

    def follow(self, steps: int) -> tuple[State, Errors]:
        """The end of so many steps, and how well energy was conserved."""
        model = self._model
        start = self._start
        momentum = self._particle.momentum
        before = _kinetic(momentum)
        work = self._in_pixels(steps) if self._settings.basis is None else self._in_basis(steps)
        position = self._particle.position
        if not np.isfinite(position).all():
            return start, Errors(math.inf, math.inf, 0.0, 0.0)
        end = state_at(model, self._settings.coordinates, position, start.scales)
        parts = end.parts
        outside = math.isinf(sum(parts.misfits))
        if outside:
            misfits = (one.misfit_past_the_wall(one.predict(end.image)) for one in model.sensings)
            parts = parts._replace(misfits=tuple(misfits))
        data = model.data_cost(parts, end.scales) - model.data_cost(start.parts, start.scales)
        prior = _prior_cost(model, end) - _prior_cost(model, start)
        total = _kinetic(momentum) - before + data + prior
        if self._settings.basis is not None:
            return end, Errors(total, 0.0, 0.0, data + prior, outside)
        rounding = self._rounding_error(start) - self._rounding_error(end)
        return end, Errors(
            data + work, total - data - work - rounding, rounding, data + prior, outside
        )

    def _in_pixels(self, steps: int) -> float:
        """It returns the work that the data have done."""
        settings = self._settings
        particle = self._particle
        substeps = math.ceil(settings.step / settings.substep)
        substep = self._real(settings.step / substeps)
        work = self._push(settings.step / 2)
        for left in reversed(range(steps)):
            kernels.glide(*self._prior, self._speeds, substep, substeps)
            self._data_slope = settings.forces.data_slope(particle, self._start.scales)
            work += self._push(settings.step if left else settings.step / 2)
        return work

    def _push(self, time: float) -> float:
        gradient = self._data_slope * self._particle.jacobian
        return kernels.kick(self._particle.momentum, self._speeds, gradient, self._real(time))

    def _in_basis(self, steps: int) -> float:
        settings = self._settings
        position, momentum, *_ = self._particle
        basis = settings.basis
        assert basis is not None
        strides = self._real(settings.step) * self._speeds
        momentum -= strides / 2 * basis.analyse(self.gradient)
        for left in reversed(range(steps)):
            position += basis.synthesise(strides * momentum)
            kernels.settle(*self._prior)
            self._data_slope = settings.forces.data_slope(self._particle, self._start.scales)
            momentum -= (strides if left else strides / 2) * basis.analyse(self.gradient)
        return 0.0

    def _rounding_error(self, state: State) -> float:
        penalty = self._model.penalty
        if penalty.family is not LaplaceFamily:
            return 0.0
        rows = state.parts.rows * penalty.inverse_scale(state.scales)
        return kernels.rounding_error(rows, self._settings.rounding)


def _kinetic(momentum: Array) -> float:
    exact = momentum.astype(float)
    return float(exact @ exact) / 2
