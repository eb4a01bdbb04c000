"""Updating an unknown noise level, and an unknown scale of the prior.

Each is drawn given the image, by slice sampling. But all the pixels together may pin a scale far
more tightly than the data do, so by that alone it would creep. So it also moves together with the
image: it is multiplied by r, and each wave of the image's departure from a centre by r^g, where g
is that scale's share of what holds the wave. The Jacobian of that move is r^sum(g).

References
----------
Neal (2003), Annals of Statistics 31, 705.
Yu and Meng (2011), Journal of Computational and Graphical Statistics 20, 531.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...linalg.bases import Basis
from ...samplers.core import Array
from ...samplers.diagnostics.running import Moments
from .coordinates import Coordinates
from .hamiltonian import State, potential, state_at
from .model import ImageModel

_SLICE_WIDTH = 3.0  # In conditional standard deviations.
_MOST_STEPS_OUT = 64
STRETCHES = 3  # One random step leaves a memory of about four, and costs much less than a path.
_BEST_STEP = 2.4  # Standard deviations, for a random walk in one dimension.


def draw_scales(model: ImageModel, state: State, rng: np.random.Generator) -> State:
    """Each unknown scale in turn, given the image."""
    scales = dict(state.scales)
    for name in scales:
        scales[name] = _draw_scale(model, state._replace(scales=scales), name, rng)
    return state._replace(scales=scales)


def _draw_scale(model: ImageModel, state: State, name: str, rng: np.random.Generator) -> float:
    of_prior = name == model.penalty.scale

    def cost(log: float) -> float:
        scales = state.scales | {name: math.exp(log)}
        total = model.scale_cost(name, scales[name]) + model.data_cost(state.parts, scales)
        return total + (model.penalty.cost(state.parts.rows, scales) if of_prior else 0.0)

    width = _SLICE_WIDTH * _conditional_width(model, name)
    return math.exp(slice_step(cost, math.log(state.scales[name]), width, rng))


def _conditional_width(model: ImageModel, name: str) -> float:
    """About the standard deviation of a scale's logarithm, given the image."""
    terms = sum(np.count_nonzero(one.weights) for one in model.sensings if one.level == name)
    return 1 / math.sqrt(terms + (name == model.penalty.scale) * model.penalty.count)


def slice_step(
    cost: Callable[[float], float], here: float, width: float, rng: np.random.Generator
) -> float:
    """One update of a number with density exp(-cost), by stepping out and shrinking."""
    level = cost(here) + rng.exponential()
    if not math.isfinite(level):
        return here
    left = here - width * rng.random()
    right = left + width
    leftwards = int(rng.integers(_MOST_STEPS_OUT))
    for _ in range(leftwards):
        if not cost(left) <= level:
            break
        left -= width
    for _ in range(_MOST_STEPS_OUT - 1 - leftwards):
        if not cost(right) <= level:
            break
        right += width
    while True:
        trial = rng.uniform(left, right)
        if cost(trial) <= level:
            return trial
        if trial < here:
            left = trial
        else:
            right = trial


@dataclasses.dataclass
class Stretch:
    """The joint move. `size` is the standard deviation of log(r), and `shares` are the g.

    Each wave w follows dw / d log(r) = g w + `shift`, so that moves compose and can be undone.
    """

    name: str
    basis: Basis
    centre: Array
    shares: Array
    shift: Array
    size: float

    def helps(self, model: ImageModel) -> bool:
        """Whether it moves the scale further than drawing that given the image does."""
        return self.size > _BEST_STEP * _conditional_width(model, self.name)

    def apply(
        self, model: ImageModel, coordinates: Coordinates, state: State, rng: np.random.Generator
    ) -> tuple[State, float]:
        """The state after a few Metropolis steps, and the share of them that was accepted."""
        name = self.name
        waves = self.basis.analyse(state.position - self.centre)
        dimension = float(self.shares.sum())
        here = potential(model, state)
        accepted = 0
        for _ in range(STRETCHES):
            log = self.size * rng.standard_normal()
            powers = log * self.shares
            stretched = waves * np.exp(powers) + log * self.shift * special.exprel(powers)
            position = self.centre + self.basis.synthesise(stretched)
            scales = state.scales | {name: state.scales[name] * math.exp(log)}
            trial = state_at(model, coordinates, position.astype(state.position.dtype), scales)
            there = potential(model, trial)
            if there - here - dimension * log < rng.exponential():
                state = trial
                waves = stretched
                here = there
                accepted += 1
        return state, accepted / STRETCHES


def stretches_for(model: ImageModel, positions: Moments, prior_shares: Array) -> list[Stretch]:
    """The moves of each unknown scale, for chains whose positions have these moments.

    Where the data say much, the image spreads about its own mean as the prior widens. Where they
    say little, it spreads about the prior's. Both are tried.
    """
    basis, _ = model.penalty.spectrum
    nothing = np.zeros(model.size)
    stretches = []
    for name in model.scale_priors:
        size = _BEST_STEP * _conditional_width(model, name)
        if name != model.penalty.scale:
            stretches.append(Stretch(name, basis, positions.mean, 1 - prior_shares, nothing, size))
            continue
        shift = nothing
        if model.prior.on_logarithm:  # The mean of exp(z) rises with the variance of z.
            shift = (prior_shares - 1) * basis.analyse(positions.variance)
        stretches.append(Stretch(name, basis, positions.mean, prior_shares, shift, size))
        stretches.append(Stretch(name, basis, nothing, prior_shares, nothing, size))
    return stretches
