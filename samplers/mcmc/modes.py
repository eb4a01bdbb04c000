"""Which mode each draw belongs to, and the modes that only the draws reveal."""

import math

import numpy as np

from ..core import Array
from ..diagnostics.output_analysis import mcse_by_column
from ..optimize.landscape import Landscape
from ..optimize.peaks import Peak
from .student_mixture import Mixture, around_peaks, excess_over


def assign_modes(peaks: list[Peak], points: Array) -> Array:
    """The mode label of each point of an array of shape (..., d): that of its likeliest peak."""
    labels = np.array([peak.mode for peak in peaks])
    if np.all(labels == labels[0]):
        return np.full(points.shape[:-1], labels[0], np.int32)
    mixture = around_peaks(peaks).reshaped(df=50.0)
    owners = mixture.owners(points.reshape(-1, points.shape[-1]))
    return np.asarray(labels[owners].reshape(points.shape[:-1]))


def weigh_modes(membership: Array) -> tuple[list[int], list[float], list[float]]:
    """The labels that hold draws, heaviest first, with their shares and Monte Carlo errors."""
    counts = np.bincount(membership.ravel())
    labels = [int(label) for label in np.argsort(-counts, kind="stable") if counts[label]]
    measurable = membership.shape[1] >= 4
    errors = [float(mcse_by_column(membership == k)) if measurable else 0.0 for k in labels]
    return labels, [float(counts[label] / membership.size) for label in labels], errors


def follow_up(
    landscape: Landscape, states: Array, proposal: Mixture, excess: Array | None = None
) -> bool:
    """Search for modes from the states that a proposal explains worst, if any stand out."""
    dimension = landscape.target.dimension
    if dimension > 30:
        return False
    excess = excess_over(proposal, states) if excess is None else excess
    if not excess.max() > 4 + math.sqrt(dimension):
        return False
    points = states.reshape(-1, dimension + 1)[np.argsort(-excess, axis=None)[:200], :-1]
    firsts = np.sort(np.unique(points, axis=0, return_index=True)[1])
    return landscape.explore(points[firsts[:4]], 0.3 * landscape.peaks[0].widths)
