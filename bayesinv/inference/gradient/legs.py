"""Chains of the No-U-Turn sampler in whitened coordinates, each with a random stream of its own.

A chain is one row of numbers, so that any worker can carry it on and a checkpoint can hold it. The
draws depend neither on who does so, nor on where the run is cut into legs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...model.compiled import CompiledModel
from ...model.jacobian import accounted
from ...samplers.core import Array
from ...samplers.mcmc import nuts_kernel
from ...samplers.mcmc.chains import Segment
from ...samplers.mcmc.nuts_kernel import EVALUATIONS, FORCE, POSITION, STOPPED, TRANSITIONS
from .coordinates import Coordinates
from .density import Density

_HALVINGS = 5  # A step can follow a neck that is 32 times narrower than the bulk.
_FIRST_COST = 16.0  # A guess at the gradients in a transition, until some have been counted.

# A chain's row: its generator, the log of its step, its log-density, its tally and its phase point.
_GENERATOR = slice(0, 8)
_LOG_STEP = slice(8, 9)
_LOGP = 9
_TALLY = slice(10, 11 + STOPPED)
_PHASE = slice(11 + STOPPED, None)


class _Leg(NamedTuple):
    """What each chain is to do: `draws` times `thin` transitions. With an `aim`, it tunes."""

    coordinates: Coordinates
    draws: int
    thin: int
    aim: float
    max_depth: int
    allowed: float
    curved: bool


def _pack(rng: np.random.Generator) -> Array:
    """The state of PCG64, in pieces that doubles hold exactly."""
    state = rng.bit_generator.state["state"]
    whole = state["state"] << 128 | state["inc"]
    return np.frombuffer(whole.to_bytes(32, "little"), "<u4").astype(float)


def _unpack(pieces: Array) -> np.random.Generator:
    state, increment = divmod(int.from_bytes(pieces.astype("<u4").tobytes(), "little"), 2**128)
    bits = np.random.PCG64(0)
    bits.state = {**bits.state, "state": {"state": state, "inc": increment}}
    return np.random.Generator(bits)


def _carry_on(leg: _Leg, model: CompiledModel, rows: Array) -> Array:
    """Each chain's new row, followed by its states and, if it is tuning, by their gradients."""
    density = model.kept.get("density")
    if density is None or density.coordinates.token != leg.coordinates.token:
        density = model.kept["density"] = Density(model, leg.coordinates)
    return np.array([_one_chain(leg, density, row.copy()) for row in rows])


def _dynamics(leg: _Leg, density: Density, allowed: float) -> nuts_kernel.Dynamics:
    """The density is whitened and has an exact gradient, so it needs no metric or differences."""
    return nuts_kernel.Dynamics(
        address=0,
        gradient_address=density.address,
        context=density.context,
        cov_root=np.zeros((0, 0)),
        depth_limit=leg.max_depth,
        differenced=np.zeros(0, np.int64),
        differences=np.zeros(0),
        points=np.zeros((0, 0)),
        logps=np.zeros(0),
        gradient=np.zeros(0),
        spare=np.empty((2, 3, density.size)),
        halvings=_HALVINGS,
        allowed=allowed,
        curved=leg.curved,
    )


def _one_chain(leg: _Leg, density: Density, row: Array) -> Array:
    size = density.size
    phases = row[_PHASE].reshape(1, 3, size)
    tally = row[_TALLY]
    before = tally[EVALUATIONS]
    states = np.append(phases[0, POSITION], row[_LOGP])[None]
    out = np.full((leg.draws, 1, size + 1), np.nan)
    forces = np.empty((leg.draws if leg.aim else 0, 1, size))
    dynamics = _dynamics(leg, density, allowed=before + leg.allowed)
    rng = _unpack(row[_GENERATOR])
    segment = Segment(0, 0, states, tally, leg.thin, out)
    finished = nuts_kernel.run_nuts(segment, dynamics, phases, row[_LOG_STEP], leg.aim, rng, forces)
    density.account(int(tally[EVALUATIONS] - before), finished)
    row[_GENERATOR] = _pack(rng)
    row[_LOGP] = states[0, -1]
    return np.concatenate([row, out.ravel(), forces.ravel()])


class Runners:
    """The chains' rows, and the density that they are in.

    Attributes
    ----------
    cost
        Gradients in one transition of one chain, lately.
    curved
        Whether the posterior has proved to be far from the unit Gaussian.
    """

    def __init__(self, density: Density, points: list[Array], seeds: list[int]) -> None:
        self.count = len(points)
        self.cost = _FIRST_COST
        self.curved = False
        self._rows = np.zeros((self.count, _PHASE.start + 3 * density.size))
        self._rows[:, _GENERATOR] = [_pack(np.random.default_rng(seed)) for seed in seeds]
        self.restart(step=density.size**-0.25)
        self._place(density, points)

    @property
    def step(self) -> float:
        """The geometric mean of the chains' step sizes."""
        return math.exp(self._rows[:, _LOG_STEP].mean())

    @step.setter
    def step(self, step: float) -> None:
        self._rows[:, _LOG_STEP] = math.log(step)

    @property
    def tally(self) -> Array:
        """The kernel's counts, over all chains."""
        return np.asarray(self._rows[:, _TALLY].sum(axis=0))

    def restart(self, step: float) -> None:
        """Give every chain this step size, and begin a new tally."""
        self.step = step
        self._rows[:, _TALLY] = 0

    def move_to(self, coordinates: Coordinates) -> None:
        """Go on from the same unknowns, in other coordinates."""
        here = self._rows[:, _PHASE][:, : self.density.size]
        unknowns = self.density.unknowns_and_volumes(here)[0]
        density = self.density.in_other(coordinates)
        self._place(density, [density.locate(one) for one in unknowns])

    def _place(self, density: Density, points: list[Array]) -> None:
        rows = self._rows.copy()  # An evaluation may be interrupted, and must then change nothing.
        for row, w in zip(rows, points):
            phase = row[_PHASE].reshape(3, -1)
            row[_LOGP], gradient = density(w)
            phase[POSITION] = w
            phase[FORCE] = np.nan_to_num(gradient, posinf=0, neginf=0)
        self._rows = rows
        self.density: Density = density
        density.model.kept["density"] = density

    def leg(self, draws: int, thin: int, aim: float, max_depth: int) -> tuple[Array, Array]:
        """States and gradients, of shape (draws, chains, ...). The budget may leave some NaN."""
        model = self.density.model
        size = self.density.size
        allowed = float(model.budget.room // self.count)
        leg = _Leg(self.density.coordinates, draws, thin, aim, max_depth, allowed, self.curved)
        job = functools.partial(_carry_on, leg)
        signature = self._rows[0, _PHASE][:size]
        found = accounted(model, signature, job, self._rows, draws * thin * self.cost)
        ends = np.cumsum([self._rows.shape[1], draws * (size + 1)])
        rows, *parts = np.split(found.reshape(self.count, -1), ends, axis=1)
        self._rows = rows.copy()
        self.cost = max(self.tally[EVALUATIONS] / max(self.tally[TRANSITIONS], 1), 1.0)
        states, forces = (part.reshape(self.count, draws, -1).swapaxes(0, 1) for part in parts)
        return states, forces

    def window(self, draws: int, aim: float, max_depth: int) -> tuple[Array, Array] | None:
        """Tune the step over so many transitions, and return them if the budget allowed it."""
        self.restart(self.step)
        pieces = self.density.model.budget.pieces(draws, self.cost * self.count, logged=True)
        legs = [self.leg(piece.stop - piece.start, 1, aim, max_depth) for piece in pieces]
        states, forces = (np.concatenate(part) for part in zip(*legs))
        return None if np.isnan(states).any() else (states[:, :, :-1], forces)
