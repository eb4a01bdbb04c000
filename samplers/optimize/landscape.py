"""The local maxima that a search has reached, grouped into modes and ranked by mass.

With log-density logp at a peak and covariance root R, in d dimensions, Laplace's approximation
gives it the mass exp(logp) (2 pi)^(d/2) |det R|. Peaks with no valley between them are one mode.
"""

import contextlib
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..core import Array, Finding
from ..runtime.budget import Exhausted
from ..runtime.target import Target
from .bfgs import Climbers, climb, climb_all, climbers_at
from .improper import ran_away
from .peaks import Peak, as_climbers, joined, measure, neighbouring_slices, rough_peak
from .starts import Starts

NEGLIGIBLE = 14.0  # A peak this far below the best in log mass is not sampled.
_MINOR = 6.0  # One this far below the whole mass need not be found twice.
MOST_PEAKS = 256  # Each is a component of the proposal, and slows every step.
_NEWS = 0.01  # Less of the mass than this is within the Monte Carlo error of a default run.
_SAME_HEIGHT = 0.5  # Two ends this close in log-density, and as near as follows, are one peak.
_SAME_PLACE = 1.5  # In standard deviations.
_NEIGHBOURS = 2  # The nearest peaks to which a path is sought from a new one: one on each side.
_CLEAR_WIN = 0.4  # The share of a few climbs that must reach one mode, and at least three must.


@dataclass
class Landscape:
    """What the search found.

    Attributes
    ----------
    peaks
        The peaks that matter, heaviest first.
    others
        Every other local maximum that was reached.
    one_mode
        Whether the density is known to have no other, so that all its peaks are stalled climbs.
    settled
        Whether more searching had stopped turning up anything that matters.
    frugal
        Whether the budget allowed fewer starting points than usual.
    findings
        What no sampler can cure: a density with no finite integral, or basins out of reach.
    """

    target: Target
    starts: Starts
    peaks: list[Peak] = field(default_factory=list)
    others: list[Peak] = field(default_factory=list)
    one_mode: bool = False
    settled: bool = False
    frugal: bool = False
    findings: list[Finding] = field(default_factory=list)

    def mode_weights(self) -> dict[int, float]:
        """The Laplace estimate of each mode's share of the mass, by label."""
        masses: dict[int, float] = {}
        for peak in self.peaks:
            mass = math.exp(peak.log_mass - self.peaks[0].log_mass)
            # Slices of an integer unknown add up; peaks on one ridge are the same mass seen twice.
            combine = sum if self.target.integer.any() else max
            masses[peak.mode] = combine([masses.get(peak.mode, 0.0), mass])
        return {mode: mass / sum(masses.values()) for mode, mass in masses.items()}

    def modes(self) -> set[int]:
        """The labels of the modes that hold mass."""
        return {peak.mode for peak in self.peaks}

    def has_more_than(self, modes: set[int]) -> bool:
        """Whether modes of some weight have been found since these were known."""
        weights = self.mode_weights()
        return sum(weights[mode] for mode in weights if mode not in modes) > _NEWS

    def explore(self, points: Array, widths: Array | None = None) -> bool:
        """Climb from these points. True if that revealed a new mode of some weight."""
        known = self.modes()
        with self.target.budget.allowance(0.8):
            self.record(self.climb_from(points, widths))
        return self.has_more_than(known)

    def climb_from(self, points: Array, widths: Array | None = None) -> Climbers:
        """Where climbs from these points end, if their first steps have these widths."""
        first_steps = self.starts.widths(points) if widths is None else widths
        climbers = climbers_at(self.target, points, first_steps)
        if not len(points):
            return climbers
        strides = 3 * np.median(np.atleast_2d(first_steps), axis=0)
        return climb_all(self.target, climbers, strides, self.starts.reach)

    def has_a_clear_winner(self) -> bool:
        """The test for a search on a small budget: one mode, which drew many of the climbs."""
        heavy, total = self.heavy_peaks(), sum(peak.hits for peak in self.peaks + self.others)
        single = len({peak.mode for peak in heavy}) == 1
        return single and sum(peak.hits for peak in heavy) >= max(3, _CLEAR_WIN * total)

    def spend_the_rest(self) -> None:
        """Climb on with whatever the chains left of a small budget, until the search is settled."""
        with contextlib.suppress(Exhausted):
            for _ in range(8):
                if self.settled or self.explore(self.starts.screened(8)[:1]):
                    return
                self.settled = self.has_a_clear_winner()

    def heavy_peaks(self) -> list[Peak]:
        """The peaks that could change an answer."""
        whole = np.logaddexp.reduce([peak.log_mass for peak in self.peaks], initial=-np.inf)
        return [peak for peak in self.peaks if peak.log_mass > whole - _MINOR]

    def credit_necks(self) -> None:
        """Count as hits on the best peak the climbs that went on past it, with no valley between.

        In a funnel's neck the density rises for so long that no two climbs end in one place.
        """
        best = self.peaks[0]
        beyond = [peak for peak in self.others if peak.logp > best.logp and peak.hits]
        for peak in sorted(beyond, key=lambda one: one.logp)[:4]:
            if joined(self.target, [(peak, best)])[0]:
                best.hits, peak.hits = best.hits + peak.hits, 0

    def record(self, climbers: Climbers) -> None:
        """Enter the ends of some climbs: as hits on known peaks, or as new ones."""
        fresh = self._distinct(climbers)
        kept = [peak for peak in fresh if not ran_away(self.target, peak, self.starts.anchors)]
        fresh = kept if kept or self.peaks else fresh[:1]
        best = max((peak.logp for peak in fresh + self.peaks), default=0.0)
        heaviest = max((peak.log_mass for peak in self.peaks + fresh[:1]), default=0.0)
        # A rough covariance root can be far off, so the margin for looking closer is wide.
        lightest = heaviest - 2 * NEGLIGIBLE
        if len(self.peaks) >= MOST_PEAKS:
            lightest = max(lightest, self.peaks[-1].log_mass - _MINOR)
        hopeful = [p for p in fresh if p.log_mass > lightest or p.logp > best - NEGLIGIBLE / 2]
        hopeful = hopeful[: 2 * MOST_PEAKS]
        self.others += [peak for peak in fresh if peak not in hopeful]
        distinct: list[Peak] = []
        for peak in self._refined(hopeful):
            if not (_absorb(self.peaks, peak) or _absorb(distinct, peak)):
                distinct.append(peak)
        self.add(*measure(self.target, distinct))

    def _refined(self, peaks: list[Peak]) -> list[Peak]:
        """Climb on with finer steps, since a curved ridge stalls coarse ones short of the top."""
        if not peaks:
            return []
        group = as_climbers(self.target, peaks)
        with self.target.budget.allowance(0.5):
            climb(
                self.target,
                group,
                tolerance=1e-5,
                step=0.01,
                iterations=400,
                reach=self.starts.reach,
            )
        refined = []
        for row in np.argsort(-group.logps):
            peak = peaks[row]
            moved = rough_peak(self.target, group, row)
            # On a kink the finer steps collapse the root, so it is kept unless they gained.
            gained = moved.logp > peak.logp + 0.1 and math.isfinite(moved.log_mass)
            cov_root = moved.cov_root if gained else peak.cov_root
            refined.append(Peak(moved.point, moved.logp, cov_root, peak.hits))
        return refined

    def _distinct(self, climbers: Climbers) -> list[Peak]:
        """The climbers that ended somewhere new, highest first. The rest count as hits."""
        group = climbers[np.argsort(-climbers.logps)]
        open_ = np.isfinite(group.logps) & np.isfinite(group.cov_roots).all(axis=(1, 2))

        def claim(peak: Peak) -> int:
            rows = np.flatnonzero(open_ & (np.abs(group.logps - peak.logp) < _SAME_HEIGHT))
            rows = rows[peak.distance(group.points[rows]) < _SAME_PLACE] if rows.size else rows
            open_[rows] = False
            return len(rows)

        for peak in self.peaks + self.others:
            peak.hits += claim(peak)
        fresh = []
        while open_.any():
            row = int(np.argmax(open_))
            peak = rough_peak(self.target, group, row)
            if math.isfinite(peak.log_mass):
                # A climb that the budget cut off says nothing about where climbs end.
                peak.hits = claim(peak) - int(group.cut_off[row])
                fresh.append(peak)
            open_[row] = False
        return fresh

    def add(self, *peaks: Peak) -> None:
        """Enter measured peaks, each under the label of any mode that it is joined to."""
        labels = itertools.count(1 + max((p.mode for p in self.peaks + self.others), default=-1))
        new = []
        for peak in peaks:
            if math.isfinite(peak.log_mass) and not _absorb(self.peaks, peak):
                peak.mode = 0 if self.one_mode else next(labels)
                self.peaks.append(peak)
                new.append(peak)
        if not new:
            return
        self._rank()
        new = [peak for peak in new if peak in self.peaks]
        with contextlib.suppress(Exhausted):
            self._join([] if self.one_mode else new)
            floor = max(known.logp for known in self.peaks) - NEGLIGIBLE
            for peak in new if self.target.integer.any() else ():
                slices = neighbouring_slices(self.target, peak, floor) if peak.logp > floor else []
                self.peaks += [piece for piece in slices if not _absorb(self.peaks, piece)]
        self._rank()

    def _rank(self) -> None:
        """Put the heaviest peaks first, and set aside those that are not worth sampling."""
        self.peaks.sort(key=lambda known: -known.log_mass)
        floor = self.peaks[0].log_mass - NEGLIGIBLE
        count = min(MOST_PEAKS, sum(known.log_mass > floor for known in self.peaks))
        self.others += self.peaks[count:]
        del self.peaks[count:]

    def _join(self, new: list[Peak]) -> None:
        """Give new peaks the label of any near neighbour that no valley parts them from."""
        earlier = [peak for peak in self.peaks if peak not in new]
        pairs = []
        for peak in sorted(new, key=lambda one: -one.logp):
            if earlier:
                distances = peak.distance(np.array([known.point for known in earlier]))
                pairs += [(peak, earlier[k]) for k in np.argsort(distances)[:_NEIGHBOURS]]
            earlier.append(peak)
        for (one, other), same in zip(pairs, joined(self.target, pairs)):
            merged = one.mode, other.mode
            for member in self.peaks if same else ():
                member.mode = min(merged) if member.mode in merged else member.mode


def _absorb(peaks: list[Peak], peak: Peak) -> bool:
    """Credit a peak's hits to the same peak in a list, if it is there."""
    for known in peaks:
        if abs(known.logp - peak.logp) < _SAME_HEIGHT and known.distance(peak.point) < 1.0:
            known.hits += peak.hits
            return True
    return False
