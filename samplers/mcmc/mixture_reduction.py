"""A few broad components that stand for many peaks, and so cover the ground between them.

Where a signal is faint, much of the mass lies on a plateau from which hundreds of small peaks rise.
No component on one of them covers the plateau, but one with the mean and covariance of a whole
group does. Groups are formed by merging, again and again, the pair i and j that makes

    (w_i + w_j) log det C_ij - w_i log det C_i - w_j log det C_j

least, where w are weights and C_ij is the covariance of the two together. This bounds what the
merge adds to the Kullback-Leibler divergence, so peaks that differ in few coordinates go first.

References
----------
Runnalls (2007), IEEE Transactions on Aerospace and Electronic Systems 43, 989.
"""

import numpy as np

from ..core import Array
from ..optimize.peaks import Peak
from .student_mixture import Mixture, body_df

_MOST_MERGED = 96  # So many peaks show the plateau's shape, and the work grows as their square.
_JITTER = 1e-12  # Of each variance, which keeps a covariance definite in spite of rounding.


def merged_peaks(peaks: list[Peak], count: int) -> Mixture:
    """A mixture of `count` components, in which every peak counts equally."""
    chosen = peaks[:: 1 + (len(peaks) - 1) // _MOST_MERGED]
    weights = np.ones(len(chosen))
    centres = np.array([peak.point for peak in chosen])
    covariances = np.array([peak.cov_root @ peak.cov_root.T for peak in chosen])
    size = centres.shape[1]
    covariances *= 1 + _JITTER * np.eye(size)

    def together(i: int) -> Array:
        """The covariance of component i with each component."""
        share = (weights[i] / (weights[i] + weights))[:, None, None]
        apart = centres - centres[i]
        between = share * (1 - share) * apart[:, :, None] * apart[:, None, :]
        return np.asarray(share * covariances[i] + (1 - share) * covariances + between)

    def losses(i: int) -> Array:
        own = weights * np.linalg.slogdet(covariances)[1]
        loss = (weights[i] + weights) * np.linalg.slogdet(together(i))[1] - own[i] - own
        return np.where(alive & (np.arange(len(alive)) != i), loss, np.inf)

    alive = np.ones(len(chosen), bool)
    table = np.array([losses(i) for i in range(len(chosen))])
    for _ in range(len(chosen) - count):
        i, j = divmod(int(np.argmin(table)), len(chosen))
        covariances[i] = together(i)[j] * (1 + _JITTER * np.eye(size))
        centres[i] += weights[j] / (weights[i] + weights[j]) * (centres[j] - centres[i])
        weights[i] += weights[j]
        alive[j] = False
        table[j] = table[:, j] = np.inf
        table[i] = table[:, i] = losses(i)
    roots = np.linalg.cholesky(covariances[alive])
    dfs = np.full(len(roots), body_df(size))
    return Mixture(weights[alive] / weights[alive].sum(), centres[alive], roots, dfs)
