"""The global search for every mode that holds mass. Each sampler begins with it.

It is a multistart method, whose effort follows from the basins that the prior holds and from what
an evaluation costs (`effort`).

1. BFGS climbs from points of the prior, and each distinct end is a peak (`landscape`).
2. Lines through the peaks count the basins along each axis (`basins`).
3. If some axes have many, they are covered (`covering`). Where that is out of reach, the search
   ends with a finding that names the unknown.
4. Further rounds climb from the mirror images of new peaks, from the maxima on lines through them,
   from points that lie on no known peak's slopes, and from more of the prior (`starts`).

The search is settled by a round that finds no new heavy mode. Where no basins had to be covered,
each heavy mode must also have been reached several times. If n1 of n climbs ended where no other
did, n1 / n is the Good-Turing estimate of the chance that the next ends somewhere new, and a large
one earns another round.

References
----------
Good (1953), Biometrika 40, 237.
"""

import numpy as np

from ..core import Array, InputError
from ..runtime.target import Target
from .basins import Chart, Leads
from .covering import Covering
from .effort import effort_for
from .improper import check_tails
from .landscape import MOST_PEAKS, NEGLIGIBLE, Landscape
from .peaks import Peak
from .starts import Starts

SEARCH_SHARE = 0.4  # Of the budget. Tuning and the chains need the rest.
_ROUNDS = 7
_CLIMBS = 24  # A basin that holds a quarter of the prior is then missed once in a thousand times.
_MOST_CLIMBS = 64  # Climbing side by side, so many of a cheap model take hardly longer than one.
_CLIMBING = 80_000  # Evaluations for a round. Many dimensions get fewer climbs, not longer rounds.
_ITERATIONS = 50  # About the most that a climb takes.
_NODES = (24, 256)  # The fewest points that can show a line to be rough, and the most worth having.
_LINES = 3  # Peaks through which lines are first drawn, since an amplitude may be zero at one.
_LINE_SHARE = 1 / 16  # Of the effort. Covering a line's basins costs many times more than counting.
_MIRRORED = 128  # Peaks whose images are tried in a round.
_RECOUNTED = 2.0  # A later line with so many times the basins shows that the covering was too thin.
_NEEDLE = 7.0  # The hunt is for modes this many times narrower than a known one on each axis.
_NEEDLE_HITS = 40  # Points for each volume of that size.
_LEAST_HUNT = 500
_HITS = 4  # A mode as easy to find as one with so many hits is missed about once in e^4 times.
_RUGGED = 0.1  # The Good-Turing estimate above which the search goes on for another round.


def search(
    target: Target,
    start: Array | None,
    rng: np.random.Generator,
    tails: bool = True,
    one_mode: bool = False,
) -> Landscape:
    """Climb from ever more starting points, until they stop finding anything new that matters.

    With `tails`, also check that the density has a finite integral. If it is known to have
    `one_mode`, one climb is enough.
    """
    target.budget.progress.phase("searching for modes")
    landscape = None
    cut_short = True
    with target.budget.allowance(SEARCH_SHARE):
        landscape = Landscape(target, Starts(target, start, rng), one_mode=one_mode)
        Search(landscape).run()
        cut_short = False
    if landscape is None or not landscape.peaks:
        raise InputError(
            f"The search found no mode in the {target.budget.spent:,} evaluations that it had. "
            "Pass a start, raise max_evaluations, or check that the model gives finite values that "
            "could explain the data: the density may be zero everywhere."
        )
    if not (landscape.settled or landscape.findings) and (cut_short or landscape.frugal):
        landscape.frugal = True
        landscape.settled = landscape.has_a_clear_winner()
    with target.budget.allowance(0.1):
        landscape.findings += check_tails(target, landscape.peaks[0]) if tails else []
    return landscape


def cover_from(target: Target, points: Array, rng: np.random.Generator) -> Landscape:
    """The peaks at the ends of another search, and any in the basins that it passed over."""
    landscape = Landscape(target, Starts(target, points[0], rng))
    with target.budget.allowance(SEARCH_SHARE):
        landscape.explore(points)
        if landscape.peaks:
            leads = Search(landscape).cover(landscape.peaks[:_LINES], np.arange(target.dimension))
            landscape.explore(leads.points, leads.widths)
    return landscape


class Search:
    """The steps of a search, which enter what they find in a landscape."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._target = landscape.target
        self._starts = landscape.starts
        self._effort = effort_for(self._target)
        self._chart: Chart | None = None
        self._covered = np.ones(self._target.dimension)
        self._examined: list[Peak] = []
        one_climb = _ITERATIONS * (2 * self._target.dimension + 2)
        usual = int(np.clip(self._effort.spare // one_climb, _CLIMBS, _MOST_CLIMBS))
        usual = min(usual, _CLIMBING // one_climb)
        affordable = self._target.budget.room // one_climb
        self._climbs = max(2, min(usual, affordable))
        self._frugal = affordable < min(usual, _CLIMBS)

    def run(self) -> None:
        """The whole search."""
        landscape, starts = self._landscape, self._starts
        if landscape.one_mode:
            points = np.vstack([starts.anchors, starts.screened(2)])
            landscape.explore(points[[np.argmax(self._target(points))]])
            landscape.settled = True
            return
        landscape.frugal = self._frugal
        landscape.explore(np.vstack([starts.anchors, starts.screened(self._climbs)]))
        for round_ in range(_ROUNDS):
            if not landscape.peaks:
                return
            if self._target.unscaled.any():
                starts.anchors = np.array([peak.point for peak in landscape.peaks[:8]])
            novel = self._round(round_)
            if landscape.findings:
                return
            if novel:
                continue
            if round_ >= 2:
                landscape.credit_necks()
            landscape.settled = self._saturated(round_)
            if landscape.settled or (self._frugal and round_):
                return

    def cover(self, peaks: list[Peak], axes: Array) -> Leads:
        """Chart lines through some peaks, and cover the basins if they are more than was known.

        Returns the most promising other places on those lines.
        """
        landscape = self._landscape
        chart = self._chart = self._chart or Chart(self._target, self._starts, self._effort.spare)
        best = max(peak.logp for peak in landscape.peaks + landscape.others)
        # Half of what is spare, and at least as much for each line as shows whether it is rough.
        nodes = int(np.clip(self._effort.spare / (2 * _LINES * len(axes)), *_NODES))
        most = max(int(_LINE_SHARE * self._effort.most), 4 * nodes)
        none = np.empty((0, self._target.dimension))
        found = [Leads(none, none, np.empty(0))]
        try:
            for peak in peaks:
                for axis in np.setdiff1d(axes, chart.unresolved):
                    found.append(chart.scan(peak, best, axis, nodes, most))
        finally:  # A budget that ends during the count must not hide what has been counted.
            if np.any(chart.basins[chart.rough] > _RECOUNTED * self._covered[chart.rough]):
                self._covered = chart.basins
                landscape.findings += Covering(landscape, chart, self._effort).run()
        leads = Leads(*map(np.concatenate, zip(*found)))
        # A maximum that is high already may hold mass itself, so each of those is climbed from.
        high = np.sum(leads.promise > best - NEGLIGIBLE)
        count = max(self._climbs // 2, 0 if self._frugal else min(high, MOST_PEAKS))
        order = np.argsort(-leads.promise)[:count]
        return Leads(*(part[order] for part in leads))

    def _round(self, round_: int) -> bool:
        """Climb from every source of starting points. True if that revealed a new heavy mode."""
        landscape, starts = self._landscape, self._starts
        known = landscape.modes()
        heavy = landscape.heavy_peaks()
        unseen = [peak for peak in heavy if peak not in self._examined][:_MIRRORED]
        self._examined += unseen
        lesser = sorted(landscape.others, key=lambda peak: -peak.logp)
        through = (unseen + lesser[round_ * _LINES :])[: 1 if self._frugal else _LINES]
        leads = self.cover(through or heavy[:1], np.arange(self._target.dimension))
        candidates = [leads.points]
        if landscape.findings:
            return False
        # Covering may have left these peaks far behind, and then the next round has better ones.
        heavy = landscape.heavy_peaks()
        if any(peak in heavy for peak in self._examined):
            candidates += [starts.mirrored(peak, 8) for peak in unseen if peak in heavy]
            hunt = starts.off_the_slopes(heavy[:16], self._hunt(round_), self._climbs // 2 + 2)
            candidates.append(hunt)
        if round_ and not self.rough:
            candidates.append(starts.screened(self._climbs << (round_ - 1)))
        points = np.vstack(candidates)
        widths = starts.widths(points)
        widths[: len(leads.widths)] = leads.widths
        landscape.explore(points, widths)
        return landscape.has_more_than(known)

    @property
    def rough(self) -> bool:
        """Whether basins had to be covered."""
        return bool(np.any(self._covered > 1) and self._chart and self._chart.rough.size)

    def _hunt(self, round_: int) -> int:
        """Points to spend on narrow modes to which no slope leads. Their volume shrinks with d."""
        needed = _NEEDLE_HITS * _NEEDLE ** min(self._target.dimension, 12)
        wanted = _LEAST_HUNT if round_ else max(_LEAST_HUNT, min(needed, self._effort.spare))
        return int(min(wanted, self._target.budget.room // 16)) + 2

    def _saturated(self, round_: int) -> bool:
        """Whether each heavy mode was found so often that an equal one would have been found."""
        landscape = self._landscape
        if self.rough:
            return True
        everything = landscape.peaks + landscape.others
        modes = {peak.mode for peak in landscape.heavy_peaks()}
        fewest = min(sum(peak.hits for peak in landscape.peaks if peak.mode == m) for m in modes)
        alone = sum(peak.hits == 1 and peak.mode not in modes for peak in everything)
        if alone > _RUGGED * sum(peak.hits for peak in everything):
            least_rounds = 2
        else:
            least_rounds = int(bool(landscape.others) or len(modes) > 1)
        return round_ >= least_rounds and fewest >= min(_HITS, 2 + round_)
