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
from typing import NamedTuple

import numpy as np

from ...declaration.terms import Normal
from ...samplers.core import Array
from ...samplers.diagnostics.running import Moments
from ...samplers.runtime.budget import Budget
from .chains import CHAINS, Chains, Move, tolerance
from .coordinates import Bounded, Logarithmic, coordinates_for
from .first_guess import Guess
from .forces import Forces
from .hamiltonian import Settings, State, potential, state_at
from .model import ImageModel
from .precision import Diagonals, information_at, waves_suit
from .record import Watch
from .scales import stretches_for

# The mean square of the error in energy. About 70% of paths are then accepted, which is best.
_ERROR = 0.6
_POWERS = {"step": 4, "substep": 4, "rounding": 3}  # The mean square grows as this power of each.
_WORST_EXCESS = 6.0  # A path that blew up counts as having missed its share by no more than this.
_MOST_SUBSTEPS = 256  # Beyond this, the data's force is no longer what costs.
_OUTSIDE = 0.6  # The share of paths that may end past a wall. Halving it would halve their length.
_STRETCH_ACCEPTANCE = 0.44  # The best for a random walk in one dimension.

_DESCENT = (12, 12, 24)  # Transitions in the windows that accept loosely.
_FIRST_EXACT = 32
_LONGEST_WINDOW = 512
_LAST = 32  # Transitions in which only the steps are tuned.
_SETTLED_GROWTH = 1.3  # If a window lengthens the paths by more, it was too short to see the width.

_FIRST_DURATION = 3.0  # In conditional standard deviations.
# A path lasts so many standard deviations of the slowest entries, which is a little over a quarter
# of their period. The very slowest are left out, since they are so by chance.
_DURATION = 2.5
_SLOW_SHARE = 0.002
# The metric weighs each entry's variance by this power, and that given the others by the rest.
# The first alone would need short steps, and the second alone long paths.
_MARGINAL_POWER = 0.65
_PRIOR_DRAWS = 16  # The metric so far counts as so many draws.
_FASTEST_CHANGE = 3.0  # The most by which one window may lengthen the paths, or soften a bound.
_SINGLE_RANGE = 2000.0  # Standard deviations from zero, within which single precision will do.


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
        """The mean log of marginal over conditional variance. Independent entries give 0."""
        ratios = self.positions.variance * self.gradients.mean_square
        return float(np.mean(np.log(np.maximum(ratios, 1e-3))))


class Tuner:
    """It makes the chains, and holds what the last window has shown.

    Attributes
    ----------
    pilot
        The moments of what `Watch` sees, over the latest transitions.
    settled
        Whether the chains have stopped drifting, and their paths have stopped growing.
    """

    def __init__(
        self, model: ImageModel, guess: Guess, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._basis, _ = model.penalty.spectrum
        self._smooth = model.penalty.family is Normal
        self._curvatures = _curvatures(model, guess)
        pixels, waves = (curvature.total for curvature in self._curvatures)
        coordinates = coordinates_for(model, guess.image, pixels**-0.5)
        unit = 1.0 if isinstance(coordinates, Logarithmic) else coordinates.unit
        self._variances = [1 / (curvature * unit**2) for curvature in (pixels, waves)]
        position = coordinates.near(guess.image)
        step = model.size**-0.25
        self.settings = Settings(
            coordinates=coordinates,
            forces=Forces(model, coordinates, self._precision(position)),
            speeds=np.ones(model.size),
            basis=None,
            step=step,
            substep=step,
            duration=_FIRST_DURATION,
            rounding=0.5,
            usual_scales=guess.scales,
            prior_shares=np.ones(model.size),
        )
        self._use(in_basis=self._smooth and waves_suit(pixels, waves))
        states = [self._start(position, guess, rng) for _ in range(CHAINS)]
        self.chains = Chains(model, self.settings, states, budget, rng)
        self.settled = False
        self._positions = Moments(position)
        self._positions.add(position)
        self._watch = Watch(model)
        self._note(afresh=True)

    @property
    def typical_image(self) -> Array:
        """That at the mean position in the last window."""
        return self.settings.coordinates.image(self._positions.mean)

    @property
    def scales(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each unknown scale's median and standard deviation, if its logarithm is Gaussian."""
        names = self._model.scale_priors
        logs = slice(self._model.size, self._model.size + len(names))
        medians = np.exp(self.pilot.mean[logs])
        errors = medians * np.sqrt(self.pilot.variance[logs])
        return dict(zip(names, medians.tolist())), dict(zip(names, errors.tolist()))

    def _note(self, afresh: bool) -> None:
        """Count the present states in the `pilot`."""
        rows = [self._watch.row(state) for state in self.chains.states]
        if afresh:
            self.pilot = Moments(rows[0])
        for row in rows:
            self.pilot.add(row)

    def _start(self, position: Array, guess: Guess, rng: np.random.Generator) -> State:
        """Each chain gets its own noise, or as much of it as leaves the density above zero."""
        noise = self._variances[0] ** 0.5 * rng.standard_normal(position.size)
        for share in (1.0, 0.1, 0.01, 0.0):
            moved = (position + share * noise).astype(self.settings.forces.dtype)
            state = state_at(self._model, self.settings.coordinates, moved, guess.scales)
            if math.isfinite(potential(self._model, state)):
                break
        return state

    def _precision(self, position: Array) -> type:
        farthest = np.max(np.abs(position) / np.sqrt(self._variances[0]))
        return np.float32 if farthest < _SINGLE_RANGE else np.float64

    def _use(self, in_basis: bool) -> None:
        self.settings.basis = self._basis if in_basis else None
        self.settings.prior_shares = self._curvatures[bool(in_basis)].prior_share
        speeds = np.sqrt(self._variances[bool(in_basis)])
        self.settings.speeds = speeds.astype(self.settings.forces.dtype)

    def tune(self) -> None:
        """Run windows until one changes little."""
        for length in _DESCENT:
            self._window(length)
            self.chains.scales_held = False
        self.chains.exact = True
        length = _FIRST_EXACT
        while not self.settled and length <= _LONGEST_WINDOW:
            self.settled = self._window(length)
            length *= 2
        for number in range(_LAST):
            self._adjust_steps(self.chains.advance(), number + 3)
            self._note(afresh=not number)
        self.chains.stretches = [one for one in self.chains.stretches if one.helps(self._model)]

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
        self._positions = views[0].positions
        duration = self.settings.duration
        if self._model.scale_priors:
            logs = np.array(watched)[length // 4 :, :, 1:].mean(axis=(0, 1))
            usual = dict(zip(self._model.scale_priors, np.exp(logs).tolist()))
            self.settings.usual_scales = usual
            self._curvatures = _curvatures(self._model, Guess(self.typical_image, usual))
        self._learn(views[: 1 + self._smooth], slopes)
        self._note(afresh=True)
        return self.settings.duration < _SETTLED_GROWTH * duration and _level(np.array(watched))

    def _watched(self, move: Move) -> list[float]:
        return [potential(self._model, move.state), *np.log(list(move.state.scales.values()))]

    def _adjust_steps(self, moves: list[Move], number: int) -> None:
        settings = self.settings
        gain = 1 / math.sqrt(1 + number)
        causes = ["step"]
        if settings.basis is None:
            causes.append("substep")
        if any(move.errors.rounding for move in moves):
            causes.append("rounding")
        for cause in causes:
            errors = [getattr(move.errors, cause) for move in moves]
            loosened = [1.0 if self.chains.exact else tolerance(move.errors) for move in moves]
            squares = np.divide(errors, loosened) ** 2
            excess = np.fmin(squares * len(causes) / _ERROR, _WORST_EXCESS)
            change = gain * (1 - excess.mean()) / _POWERS[cause]
            setattr(settings, cause, getattr(settings, cause) * math.exp(change))
        outside = np.mean(
            [move.errors.outside and math.isfinite(move.errors.step) for move in moves]
        )
        settings.reach = min(settings.reach * math.exp(gain * (_OUTSIDE - outside)), 1.0)
        settings.step = min(settings.step, settings.reach * settings.duration)
        settings.substep = min(max(settings.substep, settings.step / _MOST_SUBSTEPS), settings.step)
        settings.rounding = min(settings.rounding, 1.0)
        shares = np.mean([move.stretched for move in moves], axis=0)
        for stretch, accepted in zip(self.chains.stretches, shares):
            stretch.size *= math.exp(2 * gain * (accepted - _STRETCH_ACCEPTANCE))

    def _learn(self, views: list[_View], slopes: Moments) -> None:
        settings = self.settings
        chains = self.chains
        count = slopes.count
        share = count / (count + _PRIOR_DRAWS)
        power = _MARGINAL_POWER if chains.exact else 0.0
        for index, view in enumerate(views):
            conditional = 1 / view.gradients.mean_square
            marginal = np.maximum(view.positions.variance, conditional)
            found = marginal**power * conditional ** (1 - power)
            found = np.where(np.isfinite(found), found, self._variances[index])
            self._variances[index] = found**share * self._variances[index] ** (1 - share)
        in_basis = self._smooth and views[1].entanglement < views[0].entanglement
        times = np.sqrt(views[in_basis].positions.variance / self._variances[in_basis])
        slowest = float(np.quantile(times, 1 - _SLOW_SHARE))
        settings.duration = min(max(_DURATION * slowest, 1.0), _FASTEST_CHANGE * settings.duration)
        if isinstance(settings.coordinates, Bounded):
            width = np.fmin(slopes.mean_square**-0.5, _FASTEST_CHANGE * settings.coordinates.width)
            settings.coordinates = settings.coordinates.with_width(width)
        dtype = self._precision(self._positions.mean)
        if dtype != settings.forces.dtype:
            settings.forces = Forces(self._model, settings.coordinates, dtype)
        self._use(in_basis)
        chains.relocate()
        if not chains.scales_held:
            self._fit_stretches()

    def _fit_stretches(self) -> None:
        stretches = stretches_for(self._model, self._positions, self._curvatures[1].prior_share)
        for new, old in zip(stretches, self.chains.stretches):
            new.size = old.size
        self.chains.stretches = stretches


class _Curvature(NamedTuple):
    """The diagonal of the information, and the part of it that the data give."""

    total: Array
    data: Array

    @property
    def prior_share(self) -> Array:
        return np.asarray(1 - self.data / self.total)


def _curvatures(model: ImageModel, guess: Guess) -> tuple[_Curvature, _Curvature]:
    """In the pixels, and in the waves."""
    weights = information_at(model, guess.image, guess.scales)
    diagonals = Diagonals(model, weights, model.stretch(guess.image))
    lower, upper = model.bounds
    boxed = (upper - lower) ** -2.0  # Only its bounds may hold a pixel that no datum sees.
    pixels, waves = diagonals.with_prior(model.penalty.curvature(guess.scales), boxed)
    return _Curvature(pixels, diagonals.pixels), _Curvature(waves, diagonals.waves)


def _level(watched: Array) -> bool:
    """Whether some quantities, of shape (transitions, chains, count), have stopped drifting."""
    early, late = np.array_split(watched, 2)
    drift = np.abs(early.mean(axis=(0, 1)) - late.mean(axis=(0, 1)))
    return bool(np.all(drift < late.std(axis=(0, 1))))
