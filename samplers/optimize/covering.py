"""Visiting every basin of a prior that holds many, or showing that there is no need to.

Only the rough axes of the chart are surveyed. The other coordinates are held where a climb left
them, so that an amplitude, an offset or a noise level is near its best value, and the log-density
ranks the basins as a matched filter would.

A *lineage* begins at its own climb from the prior. It scans each rough axis in turn, climbs from
the best maxima, and moves to the highest end, until no scan improves on it. With one rough axis,
that visits every basin. With more, the basins number about the product of the counts, and they are
covered by a survey of all those axes at once.

That product can be out of reach although the problem is easy, as when the frequencies of separate
waves can be found one at a time. Then independent lineages end at the same peak, which is accepted
in place of the survey: they look evenly, so they would have reached a higher peak as often.
"""

import math

import numpy as np

from ..core import Array, Finding, listing
from .basins import Chart, maxima
from .bfgs import Climbers
from .effort import Effort
from .landscape import Landscape

_PER_BASIN = 3  # Points across a basin: the nearest then has about 90% of the peak's height.
_LINEAGES = 12  # Held coordinates such as a phase may hide a peak from about half of them.
_CLIMBED = 6  # Maxima of each scan, since aliases differ in height by less than a scan can tell.
_AGREEING = 8  # Lineages at one peak. An equal peak would be missed by all once in 2^8 times.
_SURVEYS = 4  # Times over that a survey covers the basins, each with other held coordinates.
_MODEST = 8  # Times the spare effort, or about a second, since these basins are known to exist.
_GAIN = 0.1  # Ends that are closer than this in log-density are one peak, or its mirror images.
_NEARBY = 3.0  # On a stepped or noisy density, climbs to one peak end this far apart in height.
_SWEEPS = 6  # Each finds at least one more component, and few models have more.
_FIRST_STEP = 0.2  # Of a basin's width, so that a climb stays in the basin in which it begins.
_BATCH = 50_000  # Points in memory at once.


class Covering:
    """One attempt to cover the basins on a chart, within an effort."""

    def __init__(self, landscape: Landscape, chart: Chart, effort: Effort) -> None:
        self._landscape = landscape
        self._target = landscape.target
        self._rng = landscape.starts.rng
        self._chart = chart
        self._axes = chart.rough
        self._effort = effort
        self._limit = self._target.budget.spent + effort.most
        self._ends: list[Climbers] = []
        counts = chart.basins[self._axes].astype(float)
        self._scan_points = _LINEAGES * _PER_BASIN * counts.sum()
        self._survey_points = _SURVEYS * np.prod(_PER_BASIN * counts) if len(counts) > 1 else 0.0

    @property
    def _room(self) -> int:
        budget = self._target.budget
        return max(0, min(self._limit - budget.spent, budget.room))

    def run(self) -> list[Finding]:
        """Enter what is found in the landscape. The finding, if any, says what was out of reach."""
        covered = False
        with self._target.budget.allowance(0.8):
            covered = self._cover()
        if self._ends:
            self._landscape.record(Climbers.joined(self._ends))
        return [] if covered else [self._out_of_reach()]

    def _cover(self) -> bool:
        # Lineages sweep at least twice, and their climbs cost as much again.
        share = min(1.0, self._room / (4 * self._scan_points))
        if share < 1 or self._chart.unresolved.size:
            self._descendants(self._founders(), min(share, self._effort.spare / self._scan_points))
            return False
        began = self._target.budget.spent
        tips = self._descendants(self._founders())
        if not self._survey_points:
            return True
        each = self._target.budget.spent - began
        while not self._agree(tips):
            spent = self._target.budget.spent - began
            # At the rate so far, this is what it would cost for enough of them to agree.
            expected = spent * _AGREEING / self._votes(tips)
            survey_is_cheaper = self._survey_points < min(expected, self._room)
            if survey_is_cheaper or self._room < max(2 * each, expected - spent):
                break
            tips = Climbers.joined([tips, self._descendants(self._founders())])
        # Where it seems needless or is not possible, a survey still gets a modest effort.
        modest = max(_MODEST * self._effort.spare, self._target.budget.spent - began)
        modest = min(modest, self._room // 2)
        if self._survey_points > modest and (self._agree(tips) or not self._can_survey):
            found = self._survey(tips, modest)
            if self._agree(tips) and not found.logps.max() > tips.logps.max() + _NEARBY:
                return True
        if not self._can_survey:
            return False
        self._survey(tips, self._survey_points)
        return True

    @property
    def _can_survey(self) -> bool:
        return bool(self._survey_points <= self._room)

    def _founders(self) -> Climbers:
        """Independent climbs, from points that are even in the basins."""
        starts = self._landscape.starts
        points = starts.screened(_LINEAGES)
        widths = starts.widths(points)
        for axis in self._axes:
            moved = points.copy()
            moved[:, axis], across = self._chart.spread(axis, self._rng.random(len(points)))
            possible = np.isfinite(self._target(moved))
            points[possible] = moved[possible]
            widths[possible, axis] = _FIRST_STEP * across[possible]
        return self._climbed(points, widths)

    def _climbed(self, points: Array, widths: Array) -> Climbers:
        self._ends.append(self._landscape.climb_from(points, widths))
        return self._ends[-1][np.arange(len(points))]

    def _descendants(self, tips: Climbers, share: float = 1.0) -> Climbers:
        """Where lineages from these climbers end. Scans have a `share` of their usual points."""
        # Counts the axes that each lineage has still to scan from where it now stands.
        pending = np.where(np.isfinite(tips.logps), len(self._axes), 0)
        leaders = np.arange(len(tips))
        for axis in np.tile(self._axes, _SWEEPS):
            rows = np.flatnonzero(pending > 0)
            if not rows.size:
                break
            scans = [self._scan(tips, row, axis, share) for row in rows.tolist()]
            points, widths = map(np.concatenate, zip(*scans))
            ends = self._climbed(points, widths)
            owners = np.repeat(rows, [len(points) for points, _ in scans])
            pending[rows] -= 1
            for row in np.unique(owners):
                own = np.flatnonzero(owners == row)
                best = own[[np.argmax(ends.logps[own])]]
                if ends.logps[best] > tips.logps[row] + _GAIN:
                    tips[np.array([row])] = ends[best]
                    pending[row] = len(self._axes)
            # Lineages that have met would only repeat each other, so the later follows the earlier.
            for row in np.flatnonzero(pending > 0).tolist():
                met = np.flatnonzero(self._beside(tips, row, _GAIN / 10))
                met = met[(met < row) & (leaders[met] == met)]
                if met.size:
                    leaders[leaders == row] = met[0]
                    pending[row] = 0
        return tips[leaders]

    def _scan(self, tips: Climbers, row: int, axis: int, share: float) -> tuple[Array, Array]:
        """The best maxima on a line through a climber, and first steps for climbs from them."""
        count = math.ceil(share * _PER_BASIN * self._chart.basins[axis]) + 2 * _CLIMBED
        points = np.tile(tips.points[row], (count, 1))
        shares = (np.arange(count) + self._rng.random()) / count
        points[:, axis], across = self._chart.spread(axis, shares)
        logps = self._target(points)
        tops = maxima(logps)
        tops = tops[np.argsort(-logps[tops])[:_CLIMBED]]
        widths = np.tile(self._widths(tips, row), (tops.size, 1))
        widths[:, axis] = _FIRST_STEP * across[tops]
        return points[tops], widths

    def _widths(self, tips: Climbers, row: int) -> Array:
        """First steps for the held coordinates: a climber's own, if they are not too long."""
        usual = self._landscape.starts.widths(tips.points[row])
        own = np.linalg.norm(tips.cov_roots[row], axis=1)
        return np.asarray(np.where((own > 0) & (own < usual), own, usual))

    def _survey(self, tips: Climbers, count: float) -> Climbers:
        """Climb from the best of so many points, spread over all the rough axes at once."""
        holders = np.argsort(-tips.logps)[:_LINEAGES]
        batches = max(len(holders), math.ceil(count / _BATCH))
        size = math.ceil(count / batches) + _CLIMBED
        chosen, steps = [], []
        for row in np.resize(holders, batches).tolist():
            points = np.tile(tips.points[row], (size, 1))
            widths = np.tile(self._widths(tips, row), (size, 1))
            for axis in self._axes:
                points[:, axis], across = self._chart.spread(axis, self._rng.random(size))
                widths[:, axis] = _FIRST_STEP * across
            best = np.argsort(-self._target(points))[: 2 * _CLIMBED]
            chosen.append(points[best])
            steps.append(widths[best])
        ends = self._climbed(np.concatenate(chosen), np.concatenate(steps))
        highest = ends[np.argsort(-ends.logps)[:_LINEAGES]]
        news = highest.logps > tips.logps.max() + _GAIN
        return self._descendants(highest[np.flatnonzero(news)]) if news.any() else highest

    def _beside(self, tips: Climbers, row: int, gap: float) -> Array:
        """Which climbers are within `gap` of one in height, and in its basin on each rough axis."""
        near = np.abs(tips.logps - tips.logps[row]) < gap
        for axis in self._axes:
            places = self._chart.place(axis, tips.points[:, axis])
            near &= np.abs(places - places[row]) <= 1
        return np.asarray(near)

    def _votes(self, tips: Climbers) -> int:
        """The lineages that ended at the highest peak, or at a mirror image of it."""
        best = int(np.argmax(tips.logps))
        images = tips.logps > tips.logps[best] - _GAIN / 2
        return max(1, int(np.sum(images | self._beside(tips, best, _NEARBY))))

    def _agree(self, tips: Climbers) -> bool:
        return self._votes(tips) >= _AGREEING

    def _out_of_reach(self) -> Finding:
        chart, target = self._chart, self._target
        basins = chart.basins
        axes = chart.unresolved if chart.unresolved.size else self._axes
        axes = axes[np.argsort(-basins[axes])]
        least = "more than" if chart.unresolved.size else "about"
        counts = listing(f"{least} {basins[axis]:,} in {target.labels[axis]}" for axis in axes)
        points = np.tile(self._landscape.peaks[0].point, (2, 1))
        points[:, axes[0]] = chart.densest(axes[0])
        low, high = np.sort(target.value(axes[0], points))
        name = target.labels[axes[0]]
        cause = (
            f"The prior holds too many local maxima for the search to visit them all: {counts}. "
            f"Most of those in {name} lie between {low:.3g} and {high:.3g}. A better fit may have "
            "been missed."
        )
        return Finding("search", cause, f"Narrow the prior of {name}, or raise max_evaluations.")
