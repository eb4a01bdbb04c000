"""What is kept of the chains as they run, and the verdict on it."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...results.running import LEVELS, RunningRecord
from ...samplers.core import Array, Finding, listing
from ...samplers.diagnostics.running import Mixing, Moments, Tally, Thinned
from ...samplers.diagnostics.verdict import RHAT_LIMIT, WATCHED_ESS, mixing_findings
from .chains import Chains
from .hamiltonian import State, potential
from .model import ImageModel

_STORED_NUMBERS = 2**25  # 270 MB once they are in double precision.
_FEWEST_STORED = 100
_STORED_PER_ASKED = 4  # More draws than this, for each effective one, would add little.
_REGIONS = 4  # Along each axis. A slow change of a whole region can hide in each pixel's variance.


class Watch:
    """A state as one row: its position, the logarithms of its scales, and then what is watched."""

    def __init__(self, model: ImageModel) -> None:
        self._model = model
        shape = model.penalty.shape
        self._cuts = [np.unique(np.arange(_REGIONS) * length // _REGIONS) for length in shape]
        self.unknowns = model.size + len(model.scale_priors)

    def beyond_the_image(self, state: State) -> Array:
        """The end of the row."""
        totals = state.image.reshape(self._model.penalty.shape)
        for axis, cuts in enumerate(self._cuts):
            totals = np.add.reduceat(totals, cuts, axis)
        logs = np.log(list(state.scales.values()))
        return np.concatenate([logs, [potential(self._model, state), totals.sum()], totals.ravel()])

    def row(self, state: State) -> Array:
        """The whole row."""
        return np.concatenate([state.position, self.beyond_the_image(state)])

    def describe(self, places: Array) -> str:
        """Some of its entries, in words."""
        model = self._model
        pixels = np.count_nonzero(places < model.size)
        names = [*map(repr, model.scale_priors), "the log-density"]
        others = places[places >= model.size] - model.size
        words = [f"{pixels:,} of the entries of {model.name!r}"] if pixels else []
        words += [names[place] for place in others if place < len(names)]
        if np.any(others >= len(names)):
            words.append(f"the totals of {model.name!r} over large regions")
        return listing(words)


class Record:
    """The summaries of chains whose settings no longer change. `pilot` has their rows so far."""

    def __init__(self, chains: Chains, pilot: Moments, goal: int) -> None:
        model = chains.model
        self._model = model
        self._coordinates = chains.settings.coordinates
        self._watch = Watch(model)
        count = len(chains.states)
        self.tally = Tally(pilot.mean, np.sqrt(pilot.variance), count)
        first = chains.states[0]
        self._moments = Moments(model.join(first.image, first.scales))
        stored = min(_STORED_PER_ASKED * goal, max(_STORED_NUMBERS / model.size, _FEWEST_STORED))
        self._stored = Thinned(math.ceil(stored / count))
        self._accepted = 0

    def add(self, states: list[State], accepted: int) -> None:
        """Count a state of each chain."""
        standard = self.tally.add(np.array([self._watch.row(state) for state in states]))
        self._stored.add(standard[:, : self._watch.unknowns])
        for state in states:
            self._moments.add(self._model.join(state.image, state.scales))
        self._accepted += accepted
        vars(self).pop("mixing", None)

    @functools.cached_property
    def mixing(self) -> Mixing:
        """Of each entry of the rows."""
        return self.tally.mixing()

    def _needs(self, goal: int) -> Array:
        return np.where(np.arange(self.tally.centre.size) < self._watch.unknowns, goal, WATCHED_ESS)

    def shortfall(self, goal: int) -> float:
        """The factor by which the run should be longer."""
        sizes = np.minimum(self.mixing.bulk, self.mixing.tail)
        return float(np.max(self._needs(goal) / np.fmax(sizes, 1.0)))

    def findings(self, goal: int, remedy: str) -> list[Finding]:
        """Among thousands of R-hats some are high by chance, so only those beyond chance count."""
        bulk, tail, rhat, disagrees = self.mixing
        rhat = np.where(disagrees | np.isnan(rhat), rhat, 1.0)
        sizes = np.minimum(bulk, tail)
        return mixing_findings(rhat, sizes, self._needs(goal), self._watch.describe, remedy)

    def notes(self) -> list[str]:
        """What a reader of the result should know of these summaries."""
        notes = []
        worst = np.max(self.mixing.rhat[: self._watch.unknowns])
        if worst >= RHAT_LIMIT and not self.mixing.disagrees.any():
            notes.append(
                f"The largest R-hat is {worst:.3f}, which is no more than chance gives among "
                f"{self._watch.unknowns:,} unknowns."
            )
        if self._stored.thin > 1:
            kept = sum(map(len, self._stored.draws))
            notes.append(
                f"Means and intervals use all {self._moments.count:,} draws. derive(), predict() "
                f"and posterior[name] use the {kept:,} that are stored."
            )
        return notes

    def _in_own_units(self, rows: Array) -> Array:
        model = self._model
        scales = dict(zip(model.scale_priors, np.exp(rows[:, model.size : self._watch.unknowns].T)))
        return model.join(self._coordinates.image(rows[:, : model.size]), scales)

    def _in_order(self, row: Array) -> Array:
        model = self._model
        return model.join(row[: model.size], dict(zip(model.scale_priors, row[model.size :])))

    def draws(self) -> Array:
        """The stored flat draws, of shape (chains, draws, unknowns)."""
        stored = self._stored.draws
        count = self._watch.unknowns
        draws = np.empty((len(stored[0]), len(stored), count))
        for number, standard in enumerate(stored):
            rows = self.tally.centre[:count] + self.tally.width[:count] * standard
            draws[:, number] = self._in_own_units(rows)
        return draws

    def summary(self) -> RunningRecord:
        """For the posterior."""
        count = self._moments.count
        return RunningRecord(
            burn_in=0,
            thin=self._stored.thin,
            acceptance=self._accepted / count,
            ess_bulk=self._in_order(self.mixing.bulk),
            ess_tail=self._in_order(self.mixing.tail),
            r_hat=self._in_order(self.mixing.rhat),
            dropped_chains=np.zeros((count // self.tally.draws, 0, self._watch.unknowns)),
            mean=self._moments.mean,
            std=np.sqrt(self._moments.variance * count / (count - 1)),
            quantiles=self._in_own_units(self.tally.quantiles(LEVELS)),
        )
