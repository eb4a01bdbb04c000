"""Bringing the chains down to the posterior, and tuning them on the way.

Tuning goes in windows that double. Within one, the steps are adjusted so that each of the three
causes of error in the energy keeps to its share. After each, the metric and the duration of a path
are set from the draws and the gradients that it saw.

References
----------
Robbins and Monro (1951), Annals of Mathematical Statistics 22, 400.
Beskos, Pillai, Roberts, Sanz-Serna and Stuart (2013), Bernoulli 19, 1501.
"""

from __future__ import annotations

import math
import os

import numpy as np

from ...declaration.terms import Normal
from ...samplers.core import Array
from ...samplers.diagnostics.running import Moments
from ...samplers.runtime.budget import Budget
from .chains import CHAINS, Chains, Move, tolerance
from .coordinates import Bounded, Coordinates, Logarithmic, coordinates_for
from .first_guess import Curvature, Guess, curvatures
from .forces import Forces
from .hamiltonian import Settings, potential, state_at
from .model import ImageModel
from .record import Watch
from .scales import Stretch

# The mean square of the error in energy. About 70% of paths are then accepted, which is best.
_ERROR = float(os.environ.get("ERR", 0.6))
_POWERS = {"step": 4, "substep": 4, "rounding": 3}  # The mean square grows as this power of each.
_WORST_EXCESS = 6.0  # A path that blew up counts as having missed its share by no more than this.
_DESCENT = (12, 12, 24)  # Transitions in the windows that accept loosely.
_FIRST_EXACT = 32
_LONGEST_WINDOW = 512
_LAST = 32  # Transitions in which only the steps are tuned.
_FIRST_DURATION = 3.0  # In conditional standard deviations.
_QUARTER_TURN = float(os.environ.get("QT", 2.5))
_SPREAD = float(os.environ.get("SP", 0.65))
_SLOW_SHARE = float(os.environ.get("SS", 0.002))
_PRIOR_DRAWS = 16  # The metric so far counts as so many draws.
_SETTLED_GROWTH = 1.3
_SINGLE_RANGE = 2000.0
_STRETCH_ACCEPTANCE = 0.44


class _View:
    """What a window saw of the positions and the gradients, in the pixels or in a basis."""

    def __init__(self, position: Array) -> None:
        self.positions = Moments(position)
        self.gradients = Moments(np.zeros(position.size))

    def add(self, position: Array, gradient: Array) -> None:
        self.positions.add(position)
        self.gradients.add(gradient)

    @property
    def entanglement(self) -> float:
        """The mean log of marginal over conditional variance, which is 0 for independent entries."""
        ratios = self.positions.variance * self.gradients.mean_square
        return float(np.mean(np.log(np.maximum(ratios, 1e-3))))


class Tuner:
    """It makes the chains, and holds what the last window has shown."""

    def __init__(
        self, model: ImageModel, guess: Guess, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._basis, self._spectrum = model.penalty.spectrum()
        self._smooth = model.penalty.family is Normal
        pixels, waves = curvatures(model, guess, self._basis, self._spectrum)
        coordinates = coordinates_for(model, guess.image, pixels.total**-0.5)
        self._unit = 1.0 if isinstance(coordinates, Logarithmic) else coordinates.unit
        self._variances = [1 / (one.total * self._unit**2) for one in (pixels, waves)]
        position = coordinates.near(guess.image)
        forces = Forces(model, coordinates, self._precision(position, self._variances[0] ** 0.5))
        step = model.size**-0.25
        self.settings = Settings(
            coordinates, forces, position, None, step, step, _FIRST_DURATION, rounding=0.5
        )
        self._use(in_basis=self._smooth and np.log(waves.total / pixels.total).mean() < 0)
        states = [self._start(position, guess, rng) for _ in range(CHAINS)]
        self.chains = Chains(model, self.settings, states, budget, rng)
        self.positions = Moments(position)
        self._watch = Watch(model)
        self.pilot = Moments(self._watch.row(states[0]))
        for state in states:
            self.pilot.add(self._watch.row(state))
        self.transitions = 0

    def _start(self, position: Array, guess: Guess, rng: np.random.Generator):
        """Each chain gets its own noise, or as much of it as leaves the density above zero."""
        noise = self._variances[0] ** 0.5 * rng.standard_normal(position.size)
        for share in (1.0, 0.1, 0.01, 0.0):
            moved = (position + share * noise).astype(self.settings.forces.dtype)
            state = state_at(self._model, self.settings.coordinates, moved, guess.scales)
            if math.isfinite(potential(self._model, state)):
                break
        return state

    @staticmethod
    def _precision(position: Array, spread: Array) -> type:
        return np.float32 if np.max(np.abs(position) / spread) < _SINGLE_RANGE else np.float64

    def _use(self, in_basis: bool) -> None:
        self.settings.basis = self._basis if in_basis else None
        speeds = np.sqrt(self._variances[bool(in_basis)])
        self.settings.speeds = speeds.astype(self.settings.forces.dtype)

    def tune(self) -> None:
        """Run windows until one changes little."""
        for length in _DESCENT:
            self._window(length)
            self.chains.scales_held = False
        self.chains.exact = True
        length = _FIRST_EXACT
        while not self._window(length) and length < _LONGEST_WINDOW:
            length *= 2
        self._steps_only(_LAST)

    def _steps_only(self, length: int) -> None:
        for number in range(length):
            self._adjust_steps(self.chains.advance(), number + 3)
            if not number:
                self.pilot = Moments(self._watch.row(self.chains.states[0]))
            for state in self.chains.states:
                self.pilot.add(self._watch.row(state))

    def _window(self, length: int) -> bool:
        """True means that the chains seem to have arrived, and that their duration has settled."""
        chains = self.chains
        first = chains.states[0].position
        views = [_View(first), _View(self._basis.analyse(first))]
        slopes = Moments(np.zeros(first.size))
        watched = []
        for number in range(length):
            moves = chains.advance()
            self._adjust_steps(moves, number)
            watched.append([self._watched(move) for move in moves])
            if number < length // 4:
                continue
            for move in moves:
                position = move.state.position
                views[0].add(position, move.gradient)
                if self._smooth:
                    views[1].add(self._basis.analyse(position), self._basis.analyse(move.gradient))
                slopes.add(move.slope)
        self.positions = views[0].positions
        duration = self.settings.duration
        self._learn(views[: 1 + self._smooth], slopes)
        if os.environ.get("TALK"):
            s = self.settings
            print(length, f"U {np.array(watched)[-1,0].round(2)} h {s.step:.3g} sub {s.substep:.3g} round {s.rounding:.3g} T {s.duration:.3g} basis {s.basis is not None} {s.forces.dtype} stretch {chains.stretch and chains.stretch.size}", [round(v.entanglement,2) for v in views[:1+self._smooth]], flush=True)
        return self.settings.duration < _SETTLED_GROWTH * duration and _level(np.array(watched))

    def _watched(self, move: Move) -> list[float]:
        return [potential(self._model, move.state), *np.log(list(move.state.scales.values()))]

    def _adjust_steps(self, moves: list[Move], number: int) -> None:
        settings = self.settings
        self.transitions += 1
        gain = 1 / math.sqrt(1 + number)
        causes = ["step"]
        if settings.basis is None:
            causes.append("substep")
        if any(move.errors.rounding for move in moves):
            causes.append("rounding")
        for cause in causes:
            errors = [getattr(move.errors, cause) for move in moves]
            loosened = [1.0 if self.chains.exact else tolerance(move.errors) for move in moves]
            excess = np.fmin(np.square(np.divide(errors, loosened)) * len(causes) / _ERROR, _WORST_EXCESS)
            change = gain * (1 - excess.mean()) / _POWERS[cause]
            setattr(settings, cause, getattr(settings, cause) * math.exp(change))
        settings.step = min(settings.step, settings.duration)
        settings.substep = min(max(settings.substep, settings.step / 256), settings.step)
        settings.rounding = min(settings.rounding, 1.0)
        if stretch := self.chains.stretch:
            accepted = np.mean([move.stretched for move in moves])
            stretch.size *= math.exp(2 * gain * (accepted - _STRETCH_ACCEPTANCE))

    def _learn(self, views: list[_View], slopes: Moments) -> None:
        settings, chains = self.settings, self.chains
        count = slopes.count
        share = count / (count + _PRIOR_DRAWS)
        spread = _SPREAD if chains.exact else 0.0
        for index, view in enumerate(views):
            conditional = 1 / view.gradients.mean_square
            marginal = np.maximum(view.positions.variance, conditional)
            found = marginal**spread * conditional ** (1 - spread)
            found = np.where(np.isfinite(found), found, self._variances[index])
            self._variances[index] = found**share * self._variances[index] ** (1 - share)
        in_basis = self._smooth and views[1].entanglement < views[0].entanglement
        times = np.sqrt(views[in_basis].positions.variance / self._variances[in_basis])
        slowest = float(np.quantile(times, 1 - _SLOW_SHARE))
        settings.duration = float(np.clip(_QUARTER_TURN * slowest, 1, 3 * settings.duration))
        if isinstance(settings.coordinates, Bounded):
            width = np.fmin(slopes.mean_square**-0.5, 3 * settings.coordinates.width)
            settings.coordinates = settings.coordinates.with_width(width)
        dtype = self._precision(self.positions.mean, np.sqrt(self._variances[0]))
        if dtype != settings.forces.dtype:
            settings.forces = Forces(self._model, settings.coordinates, dtype)
        self._use(in_basis)
        chains.relocate()
        if self._model.penalty.scale and not chains.scales_held and not os.environ.get("NOST"):
            self._fit_stretch()

    def _fit_stretch(self) -> None:
        state = self.chains.states[0]
        guess = Guess(self.settings.coordinates.image(self.positions.mean), state.scales)
        _, waves = curvatures(self._model, guess, self._basis, self._spectrum)
        size = self.chains.stretch.size if self.chains.stretch else 3 / math.sqrt(self._model.size)
        shares = waves.prior / waves.total
        shift = np.zeros(shares.size)
        if self._model.prior.on_logarithm:  # The mean of exp(z) rises with the variance of z.
            shift = (shares - 1) * self._basis.analyse(self.positions.variance)*float(os.environ.get("SH",1))
        self.chains.stretch = Stretch(self._basis, self.positions.mean, shares, shift, size)


def _level(watched: Array) -> bool:
    """Whether some quantities, of shape (transitions, chains, count), have stopped drifting."""
    early, late = np.array_split(watched, 2)
    drift = np.abs(early.mean(axis=(0, 1)) - late.mean(axis=(0, 1)))
    return bool(np.all(drift < late.std(axis=(0, 1))))
