"""The defensive components of a proposal, which cover what its fitted body may leave out.

A fit follows the latest draws, so it forgets any place that they happen not to visit. Guards do not
change with it. With a share s of the proposal, they keep the ratio of target to proposal below
1 / s times what it would be for them alone.

References
----------
Hesterberg (1995), Technometrics 37, 185.
"""

import numpy as np

from ..core import Array
from ..optimize.landscape import Landscape
from ..optimize.peaks import Peak, measure
from .mixture_reduction import merged_peaks
from .student_mixture import Mixture, around_peaks, blend
from .verdict import COVERED_UP_TO

_CROWD = 8  # With so many modes, there is likely to be mass on the ground between them.
_PLATEAU_PARTS = 4  # Switched labels give a plateau several separate parts.
EXPOSED = 4.0  # A chain stays for about e^4 steps where the target exceeds the proposal so much.
_NEW_PATCHES = 6  # In one round of tuning.
_MOST_PATCHES = 64  # Each slows every step.
_APART = 1.5  # Standard deviations within which one patch covers the place of another.


class Guards:
    """Heavy-tailed components on every peak, over any plateau, and wherever chains have stuck."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._patches: list[Peak] = []
        crowded = len(landscape.modes()) >= _CROWD and landscape.target.dimension <= COVERED_UP_TO
        self.plateau = merged_peaks(landscape.peaks, _PLATEAU_PARTS) if crowded else None

    def around(self, body: Mixture, share: float) -> Mixture:
        """A fitted mixture with the guards added. Each kind takes about this share."""
        peaks = self._landscape.peaks
        if len(body) == len(peaks) == 1 and self._landscape.target.dimension > COVERED_UP_TO:
            # Here the body is the Laplace fit or better, and a concentric guard makes steps cheap.
            return blend((1 - share, body), (share, body.reshaped(1.3, df=3.0)))
        on_peaks = around_peaks(peaks, evenly=0.5)
        if self.plateau is None:
            guards = [(share, on_peaks.reshaped(1.3, df=3.0))]
        else:
            # The body drops most small peaks, so their own components must fit them closely.
            guards = [(2 * share, on_peaks.reshaped(1.1, df=5.0))]
            guards.append((share, self.plateau.reshaped(1.2, df=5.0)))
        if self._patches:
            guards.append((share, around_peaks(self._patches, evenly=0.5).reshaped(1.3, df=3.0)))
        if len(body) > len(peaks):
            guards.append((share, body.reshaped(1.5, df=3.0)))
        return blend((1 - sum(part for part, _ in guards), body), *guards)

    def patch(self, proposal: Mixture, rows: Array, excess: Array) -> None:
        """Put components, shaped by the curvature there, on the states that were covered worst.

        Such places are mostly on thin, curved ridges, which have no maximum for a search to find.
        """
        target = self._landscape.target
        _, firsts = np.unique(excess, return_index=True)
        exposed = rows[firsts[excess[firsts] > EXPOSED][::-1]]
        for _ in range(min(_NEW_PATCHES, _MOST_PATCHES - len(self._patches))):
            if not len(exposed) or target.integer.any():
                return
            point = exposed[0, :-1]
            nearest = proposal.owners(point[None])[0]
            (patch,) = measure(target, [Peak(point, exposed[0, -1], proposal.roots[nearest] / 2)])
            if not np.isfinite(patch.log_mass):
                return
            self._patches.append(patch)
            exposed = exposed[patch.distance(exposed[:, :-1]) > _APART]
