"""Delayed acceptance: a cheap approximation proposes, and the target decides."""

import dataclasses
import math

import numpy as np

from ..core import Array, Finding
from ..core.stencil import either_side
from ..optimize.landscape import Landscape
from ..optimize.peaks import Peak
from ..runtime.target import Callback, Target
from .adaptation import AdaptiveChains
from .chains import Chains, Segment
from .sampler import Sampler

_DIRECT = 0.05  # The share of steps that bypass the approximation, in case it misses a region.


class DelayedAcceptance(Sampler):
    """Samples `exact`, given the landscape of an approximation in the same coordinates.

    Several reversible steps on the approximation p* lead from x to y, which is then accepted with
    chance min(1, p(y) p*(x) / (p(x) p*(y))). The chain is exact however poor p* is.

    References
    ----------
    Christen and Fox (2005), Journal of Computational and Graphical Statistics 14, 795.
    """

    name = "delayed acceptance"

    def __init__(self, exact: Target) -> None:
        self._exact = exact

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        return _TwoStageChains(self._exact, landscape, rng)

    def _judged_against(self, landscape: Landscape) -> Landscape:
        return dataclasses.replace(landscape, target=self._exact)


class _Tilted(Target):
    """The approximation, with its log-density corrected to first order about its best peak."""

    def __init__(self, rough: Target, exact: Target, peak: Peak) -> None:
        probes = either_side(peak.point, 0.5 * peak.cov_root.T)
        ahead, behind = exact(probes) - rough(probes)
        slopes = np.nan_to_num(ahead - behind, posinf=0, neginf=0)
        self._rough, self._centre, self._slope = rough, peak.point, slopes @ peak.whitener
        # The correction levels off, so that it cannot make a heavy tail or a far mode dominate.
        length = float(np.linalg.norm(slopes))
        self._most = 3 * length * (length + 4) + 1e-9
        callback = Callback(self._logps, rough.dimension)
        own_budget = dataclasses.replace(rough.budget)
        super().__init__(callback.address, 0, rough.labels, [callback], own_budget)
        self.integer = rough.integer
        self.unscaled = rough.unscaled
        self.logarithmic = rough.logarithmic

    def _logps(self, points: Array) -> Array:
        tilt = self._most * np.tanh((points - self._centre) @ self._slope / self._most)
        return np.asarray(self._rough(points) + tilt)


class _TwoStageChains(Chains):
    tau = 2.0

    def __init__(self, exact: Target, landscape: Landscape, rng: np.random.Generator) -> None:
        self._rough, rough_budget = landscape.target, landscape.target.budget
        if len(landscape.mode_weights()) == 1:
            peak = landscape.peaks[0]
            self._rough = _Tilted(landscape.target, exact, peak)
            landscape = Landscape(self._rough, landscape.starts)
            landscape.add(dataclasses.replace(peak, logp=float(self._rough(peak.point))))
        self._inner = AdaptiveChains(landscape, 4, rng)
        rough_budget.limit = math.inf  # From here on, the exact target's budget bounds the work.
        self._length = int(np.clip(2 * self._inner.tau, 2, 500))
        self.proposal = self._inner.proposal
        super().__init__(exact, self._inner.states[:, :-1], rng)

    def _run(self, segment: Segment) -> None:
        for step in range(len(segment.out) * segment.thin):
            if self.rng.random() < _DIRECT:
                self._step_directly()
            else:
                self._step_in_two_stages()
            segment.out[step // segment.thin] = self.states

    def _step_in_two_stages(self) -> None:
        inner, before = self._inner, self._inner.states.copy()
        inner.advance(inner.blank(1), self._length)
        logps = self.target(inner.states[:, :-1])
        ratios = (logps - self.states[:, -1]) - (inner.states[:, -1] - before[:, -1])
        accepted = -self.rng.standard_exponential(self.count) < ratios
        self.states[accepted] = np.column_stack([inner.states[:, :-1], logps])[accepted]
        inner.states[~accepted] = before[~accepted]
        self.tally += accepted.sum(), self.count

    def _step_directly(self) -> None:
        inner = self._inner
        inner.target, inner.states[:] = self.target, self.states
        try:
            inner.advance(inner.blank(1))
            self.states[:] = inner.states
        finally:
            inner.target = self._rough
            points = self.states[:, :-1]
            inner.states[:] = np.column_stack([points, self._rough(points)])

    def findings(self, kept: Array) -> list[Finding]:
        """Where the target far exceeds the approximation, the chains arrive too rarely."""
        sample = kept[:, :: 1 + kept.shape[1] // 500]
        excess = sample[:, :, -1] - self._rough(sample[:, :, :-1])
        worst = np.quantile(excess, 0.99) - np.median(excess)
        if self.acceptance > 0.2 and worst < math.log(max(kept[:, :, 0].size / 200, 8)):
            return []
        cause = f"The approximation is too poor: {self.acceptance:.0%} of its proposals pass."
        return [Finding("approximation", cause, "Use a finer approximation, or none.")]
