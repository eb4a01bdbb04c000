"""A posterior of so many unknowns that its chains were summarised as they ran."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..samplers.core import Array, checks
from .sampled import ChainRecord, SampledPosterior

_SCORES = np.linspace(-4, 4, 33)
# Between these levels, quantiles are close to straight in the normal score. The ends are extremes.
LEVELS = np.concatenate([[0], special.ndtr(_SCORES[1:-1]), [1]])
_SPLITS = 21  # Ways to share the mass between the two tails, of which the shortest is taken.


@dataclass(eq=False, kw_only=True)
class RunningRecord(ChainRecord):
    """Each flat entry's moments over the whole run, and its quantiles at the `LEVELS`."""

    mean: Array
    std: Array
    quantiles: Array


class RunningPosterior(SampledPosterior):
    """Means, errors and intervals use every draw. Only some of the draws themselves are kept.

    Attributes
    ----------
    thin
        At most so many steps lie between two stored draws.
    acceptance
        The share of paths that were accepted.
    """

    _plain: RunningRecord

    def mcse(self, name: str) -> Any:
        """The Monte Carlo standard error of `mean`.

        Parameters
        ----------
        name
            The name of an unknown.
        """
        return self.unknowns.part(self._plain.std / np.sqrt(self._plain.ess_bulk), name)

    def flat_moments(self, span: slice) -> tuple[Array, Array]:
        return self._plain.mean[span].copy(), self._plain.std[span].copy()

    def flat_quantiles(self, span: slice, q: Array) -> Array:
        place = np.interp(special.ndtri(q), _SCORES, np.arange(len(_SCORES)))
        below = np.minimum(place.astype(int), len(_SCORES) - 2)
        table = self._plain.quantiles[:, span]
        share = np.asarray(place - below)[..., None]
        return np.asarray(table[below] + share * (table[below + 1] - table[below]))

    def _shortest(self, span: slice, prob: float) -> Array:
        tails = np.linspace(0, 1 - prob, _SPLITS)
        ends = self.flat_quantiles(span, np.array([tails, np.minimum(tails + prob, 1)]))
        best = np.argmin(ends[1] - ends[0], axis=0)
        return np.take_along_axis(ends, best[None, None], axis=1)[:, 0]

    def covariance(self) -> Array:
        size = self.unknowns.size
        what = f"The covariance of {size:,} unknowns"
        checks.fits_in_memory(what, 3.0 * size**2, "Use std(), or derive() for a sum of pixels.")
        # Correlations come from the stored draws, and variances from the whole run.
        deviations = self.flat_draws - self.flat_draws.mean(axis=0)
        lengths = np.linalg.norm(deviations, axis=0)
        deviations *= self._plain.std / np.where(lengths > 0, lengths, 1)
        return np.asarray(deviations.T @ deviations)
