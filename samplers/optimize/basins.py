"""Counting the basins that the prior holds, along each axis, and finding where they crowd.

The log-density is followed along lines across the prior. Wherever it rises and falls again within
a few points, more points are put between them, until every basin shows. A smooth line thus costs a
few dozen evaluations, and a periodogram a few for each of its peaks.

The turning points on all the lines make a chart of each axis. Points that are spread evenly over
it are even in the quantity that the data resolve, whatever the declared unknown and its prior:
for a period they are even in frequency. Template banks for gravitational waves are laid out to the
same end, by the Fisher metric. Counting needs only the log-density, so it serves any likelihood.

References
----------
Owen (1996), Physical Review D 53, 6749.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..runtime.target import Target
from .peaks import Peak
from .starts import Starts

_POOL = 2048  # Draws from which the prior's quantiles are read.
_KNOWN_TAILS = (0.002, 0.02)  # So many draws fix these quantiles, and the rest are extrapolated.
_TAIL = 1e-4  # The prior mass that a line leaves out at each end, where the end is smooth.
_FURTHER = 4  # Powers of ten of prior mass by which a line goes on where its end is rough.
_SWING = 0.5  # A smaller rise or fall in the log-density is no obstacle to anything.
_SOLVER_ERROR = 0.1  # In noise levels: a swing that such an error could cause is not a basin.
_CRAMPED = 3  # A rise and a fall within so few steps may be hiding more of them.
_PLATEAU = 3.0  # Where a line stays this near one height, no slope leads to what may lie there.
_PLATEAU_SHARE = 0.25  # Of the spare evaluations, for the first level line on every axis together.
_DIPS = (
    2  # The deepest valleys of a level line or one with few basins, from which to climb as well.
)
_ROUGH_FROM = 3  # Basins along an axis. Climbs from the prior find a phase's one or two unaided.
_PRIOR_SHARE = 0.1  # Of evenly spread points, which follow the prior so that no part has none.
_ELSEWHERE = 1.5  # Standard deviations beyond which a maximum on a line is not the peak itself.


@dataclass
class _Axis:
    """What is known of one axis.

    Attributes
    ----------
    levels, quantiles
        The prior's distribution function.
    turns
        The turning points on each line.
    surveyed
        Whether a level line has been searched closely.
    resolved
        Whether every line could be refined until its basins showed.
    basins, knots
        The most basins on any line, and coordinates with about one basin between each two.
    """

    levels: Array
    quantiles: Array
    turns: list[Array] = field(default_factory=list)
    surveyed: bool = False
    resolved: bool = True
    basins: int = 1
    knots: Array = field(default_factory=lambda: np.zeros(0))

    def enter(self, turns: Array) -> None:
        """Add a line's turning points, of which a basin has two, and place the knots anew."""
        self.turns.append(turns)
        self.basins = max(self.basins, len(turns) // 2)
        pooled = np.concatenate(self.turns)
        count = math.ceil(_PRIOR_SHARE * pooled.size) + 2
        marks = np.sort(np.concatenate([pooled, self.at(np.linspace(0, 1, count))]))
        self.knots = marks[np.linspace(0, marks.size - 1, self.basins + 1).astype(int)]

    def shares(self, line: Array) -> Array:
        """The share of the prior in each step of a line."""
        return np.diff(np.interp(line, self.quantiles, self.levels))

    def at(self, shares: Array) -> Array:
        """The coordinates below which these shares of the prior lie."""
        return np.asarray(np.interp(shares, self.levels, self.quantiles))


class _Line(NamedTuple):
    """The coordinates and log-densities on a line, where it turns, and whether it is level."""

    coordinates: Array
    logps: Array
    turns: Array
    level: bool


class Leads(NamedTuple):
    """Places to climb from, the widths of the first steps, and the height that each promises."""

    points: Array
    widths: Array
    promise: Array


class Chart:
    """The basins along each axis, as far as the lines scanned so far have shown them."""

    def __init__(self, target: Target, starts: Starts, spare: int) -> None:
        self._target = target
        self._plateau_points = _PLATEAU_SHARE * spare / target.dimension
        self._starts = starts
        self._rng = starts.rng
        pool = np.sort(starts.scattered(_POOL), axis=0)
        self._axes = [_prior_axis(column) for column in pool.T]

    @property
    def basins(self) -> Array:
        """The most basins on any line along each axis."""
        return np.array([axis.basins for axis in self._axes])

    @property
    def rough(self) -> Array:
        """The axes with too many basins to be left to climbs from the prior."""
        return np.flatnonzero(self.basins >= _ROUGH_FROM)

    @property
    def unresolved(self) -> Array:
        """The rough axes that have more basins than could be counted."""
        return np.array([axis for axis in self.rough if not self._axes[axis].resolved], int)

    def scan(self, peak: Peak, best: float, axis: int, nodes: int, most: int) -> Leads:
        """Chart the line through a peak, and give the places on it to climb from.

        The line begins with about `nodes` points, and is not refined beyond `most`. `best` is the
        highest log-density that is known.
        """
        known = self._axes[axis]
        line = self._first_nodes(peak, axis, nodes)
        logps = self._along(peak.point, axis, line)
        further = 0
        while True:
            turns, cramped = _turning_points(logps, best)
            gaps = np.flatnonzero(cramped | self._plateau_steps(axis, line, logps))
            # An uneven cut keeps the points from falling into step with a periodic model.
            cuts = self._rng.uniform(0.4, 0.6, gaps.size)
            new = line[gaps] + cuts * (line[gaps + 1] - line[gaps])
            if further < _FURTHER and len(line) < nodes * _FURTHER**3 and cramped[[0, -1]].any():
                further += 1
                new = np.append(new, _beyond(known, _TAIL / 10**further)[cramped[[0, -1]]])
            new = np.setdiff1d(self._rounded(axis, new), line)
            if not new.size or len(line) + new.size > min(most, self._target.budget.room):
                break
            order = np.argsort(np.concatenate([line, new]))
            line = np.concatenate([line, new])[order]
            logps = np.concatenate([logps, self._along(peak.point, axis, new)])[order]
        known.enter(line[turns])
        if new.size and _holds_prior_mass(known, line, cramped):
            known.resolved = False
        level = _is_level(known, line, logps)
        known.surveyed |= level
        return self._leads(peak, axis, _Line(line, logps, turns, level), best)

    def _leads(self, peak: Peak, axis: int, scanned: _Line, best: float) -> Leads:
        """A line's other maxima, and its deepest dips."""
        line, logps, turns, level = scanned
        tops = maxima(logps)
        # A feature of the data makes a dip, and not a peak, if the amplitude held is far too large.
        dips = np.setdiff1d(turns, tops)
        dips = dips[np.argsort(logps[dips])[: _DIPS if level or len(dips) < _ROUGH_FROM else 0]]
        chosen = np.append(tops, dips)
        promise = np.append(logps[tops], np.full(dips.size, best))
        points = np.tile(peak.point, (chosen.size, 1))
        points[:, axis] = line[chosen]
        # A first step that is much longer than the line's own would leave the feature behind.
        widths = np.tile(self._starts.widths(peak.point), (chosen.size, 1))
        if len(line) > 1:
            widths[:, axis] = np.minimum(widths[:, axis], np.gradient(line)[chosen])
        # A wide peak can hold a narrow feature, so a real turn counts wherever it is.
        own = tops[np.argmin(np.abs(line[tops] - peak.point[axis]))] if tops.size else -1
        elsewhere = (peak.distance(points) > _ELSEWHERE) | np.isin(chosen, turns[turns != own])
        return Leads(points[elsewhere], widths[elsewhere], promise[elsewhere])

    def spread(self, axis: int, shares: Array) -> tuple[Array, Array]:
        """The coordinates below which these shares of the basins lie, and a basin's width there."""
        knots = self._axes[axis].knots
        places = shares * (knots.size - 1)
        cells = np.minimum(places.astype(int), knots.size - 2)
        widths = np.diff(knots)[cells]
        return self._rounded(axis, knots[cells] + (places - cells) * widths), widths

    def place(self, axis: int, coordinates: Array) -> Array:
        """How many basins lie below each coordinate."""
        knots = self._axes[axis].knots
        return np.asarray(np.interp(coordinates, knots, np.arange(knots.size)))

    def densest(self, axis: int) -> Array:
        """The ends of the least likely stretch that holds nine basins in ten."""
        known = self._axes[axis]
        turns = np.sort(np.concatenate(known.turns))
        shares = np.interp(turns, known.quantiles, known.levels)
        span = int(0.9 * (turns.size - 1))
        first = np.argmin(shares[span:] - shares[: turns.size - span])
        return turns[[first, first + span]]

    def _first_nodes(self, peak: Peak, axis: int, nodes: int) -> Array:
        """Even shares of the prior, even steps into its tails, and widening steps from the peak."""
        known = self._axes[axis]
        count = nodes // 2
        by_mass = known.at((np.arange(count) + self._rng.random(count)) / count)
        low, high = known.quantiles[[0, -1]]
        by_length = np.linspace(low, high, nodes // 4)
        ladder = np.geomspace(2, 2000, nodes // 8) / np.linalg.norm(peak.whitener[:, axis])
        nearby = peak.point[axis] + np.concatenate([-ladder, ladder])
        if not self._target.unscaled[axis]:
            nearby = nearby[(nearby > low) & (nearby < high)]
        line = np.concatenate([by_mass, by_length, nearby, peak.point[[axis]]])
        return np.unique(self._rounded(axis, line))

    def _plateau_steps(self, axis: int, line: Array, logps: Array) -> Array:
        """If a line is mostly level, the steps that are long enough to hide a feature of the data.

        The position of a narrow line hardly matters until it is right. A model can have about as
        many such places as the numbers that it reads, and more if the prior reaches beyond them.
        """
        known = self._axes[axis]
        points = max(self._target.workload, 0 if known.surveyed else self._plateau_points)
        return np.asarray(_is_level(known, line, logps) & (known.shares(line) * points > 1))

    def _along(self, point: Array, axis: int, line: Array) -> Array:
        points = np.tile(point, (len(line), 1))
        points[:, axis] = line
        return self._target(points)

    def _rounded(self, axis: int, line: Array) -> Array:
        return np.floor(line + 0.5) if self._target.integer[axis] else line


def maxima(logps: Array) -> Array:
    """The positions on a line that are higher than the one before, and no lower than the next."""
    padded = np.concatenate([[-np.inf], logps, [-np.inf]])
    return np.flatnonzero((logps > padded[:-2]) & (logps >= padded[2:]))


def _prior_axis(draws: Array) -> _Axis:
    """The quantiles of sorted draws, with tails that fall exponentially beyond the known ones."""
    outer = _KNOWN_TAILS[0]
    levels = np.linspace(outer, 1 - outer, 257)
    axis = _Axis(levels, draws[(levels * len(draws)).astype(int)])
    low, high = _beyond(axis, _TAIL)
    return _Axis(np.concatenate([[0], levels, [1]]), np.hstack([low, axis.quantiles, high]))


def _beyond(axis: _Axis, tail: float) -> Array:
    """The two coordinates outside each of which lies so much of the prior."""
    outer, inner = (axis.at(np.array([share, 1 - share])) for share in _KNOWN_TAILS)
    decades = math.log10(_KNOWN_TAILS[0] / tail)
    return np.asarray(outer + decades * (outer - inner))


def _is_level(axis: _Axis, line: Array, logps: Array) -> bool:
    """Whether a line stays near one height over most of the prior."""
    shares = axis.shares(line)
    if not shares.sum() > 0:
        return False
    height = np.quantile(logps[:-1], 0.5, weights=shares, method="inverted_cdf")
    near = np.abs(logps - height) < _PLATEAU
    return bool(shares[near[:-1] & near[1:]].sum() > 0.5)


def _turning_points(logps: Array, best: float) -> tuple[Array, Array]:
    """Where a line turns between two real swings, and which steps are too long for such turns."""
    possible = np.flatnonzero(np.isfinite(logps))
    cramped = np.zeros(max(len(logps) - 1, 1), bool)
    changes = np.diff(logps[possible])
    moving = np.flatnonzero(changes)
    rising = changes[moving] > 0
    turns = possible[moving[1:][rising[1:] != rising[:-1]]]
    if not turns.size:
        return turns, cramped
    corners = np.concatenate([possible[:1], turns, possible[-1:]])
    heights = logps[corners]
    # An error e in the whitened predictions moves a log-density at depth D by e sqrt(2 D).
    depths = np.maximum(best - np.minimum(heights[:-1], heights[1:]), 0)
    real = np.abs(np.diff(heights)) > _SWING + _SOLVER_ERROR * np.sqrt(2 * depths)
    between = real[:-1] & real[1:]
    tight = turns[between & (corners[2:] - corners[:-2] <= _CRAMPED)]
    # The steps next to a cramped turn are cut too, so that refinement spreads as far as it must.
    nearby = tight[:, None] + np.arange(-_CRAMPED, _CRAMPED)
    cramped[np.clip(nearby, 0, len(cramped) - 1)] = True
    return turns[real[:-1] | real[1:]], cramped


def _holds_prior_mass(axis: _Axis, line: Array, cramped: Array) -> bool:
    """Whether cramped steps are the rule somewhere inside the prior's known range.

    A few always remain on a rough line, where two basins happen to lie close together.
    """
    inside = (line[:-1] >= axis.quantiles[0]) & (line[1:] <= axis.quantiles[-1])
    return bool(np.sum(cramped & inside) > 0.25 * inside.sum())
