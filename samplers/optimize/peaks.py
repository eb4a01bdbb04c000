"""Local maxima of a density: their shape, and which of them belong to one mode."""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import Array
from ..core.stencil import bends_along
from ..runtime.budget import Exhausted
from ..runtime.target import Target
from .bfgs import Climbers, climb

_VALLEY = 0.3  # A dip in log-density that separates two modes.
# Evenly spaced points would land on the aliases between two aliases of a periodic model.
_ALONG_A_LEG = np.array([0.03, 0.11, 0.26, 0.41, 0.53, 0.69, 0.87, 0.96])
_BENDS = 7  # Times that a path may be halved, which gives it up to 128 legs.
_BENT_UP_TO = 30  # In more dimensions the climbs that bend a path cost more than a search.
_TURNS = 4  # Hessians for a peak, each differenced along the axes that the one before gave.
_BATCH = 4_000_000  # Numbers in memory at once.


@dataclass(eq=False)
class Peak:
    """A local maximum, with a Gaussian approximation whose covariance is ``cov_root @ cov_root.T``.

    Attributes
    ----------
    hits
        How many separate climbs ended here.
    mode
        A label shared by peaks with no valley between them.
    """

    point: Array
    logp: float
    cov_root: Array
    hits: int = 1
    mode: int = -1

    @cached_property
    def log_mass(self) -> float:
        """The Laplace estimate of the log of the integral around this peak.

        It is logp + log |det cov_root| + d log(2 pi) / 2, in d dimensions.
        """
        volume = float(np.linalg.slogdet(self.cov_root)[1])
        return self.logp + volume + len(self.point) * math.log(2 * math.pi) / 2

    @cached_property
    def widths(self) -> Array:
        """The marginal standard deviation of each coordinate."""
        return np.asarray(np.linalg.norm(self.cov_root, axis=1))

    @cached_property
    def whitener(self) -> Array:
        """The inverse of the covariance root."""
        balanced = self.cov_root / self.widths[:, None]
        lengths = np.linalg.norm(balanced, axis=0)
        return np.asarray(_inverse(balanced / lengths) / lengths[:, None] / self.widths)

    def distance(self, points: Array) -> Array:
        """How many standard deviations away each point lies."""
        return np.asarray(np.linalg.norm((points - self.point) @ self.whitener.T, axis=-1))


def _inverse(matrix: Array) -> Array:
    """The pseudo-inverse. For a large, well-conditioned matrix, elimination is far quicker."""
    if len(matrix) > 100:
        with contextlib.suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(matrix)
            if np.abs(inverse).max() < 1e8:
                return np.asarray(inverse)
    return np.asarray(np.linalg.pinv(matrix, 1e-15))


def rough_peak(target: Target, group: Climbers, row: int) -> Peak:
    """A peak from a climber's own covariance root. Each integer coordinate gets a width of one."""
    integer_columns = np.eye(target.dimension)[:, target.integer] / math.sqrt(2 * math.pi)
    cov_root = np.hstack([group.cov_roots[row], integer_columns])
    return Peak(group.points[row], float(group.logps[row]), cov_root)


def as_climbers(target: Target, peaks: list[Peak]) -> Climbers:
    """Climbers that stand on peaks."""
    reals = int(np.sum(~target.integer))
    points = np.array([peak.point for peak in peaks])
    logps = np.array([peak.logp for peak in peaks])
    return Climbers(points, logps, np.array([peak.cov_root[:, :reals] for peak in peaks]))


def hessian(target: Target, point: Array, cov_root: Array, step: float) -> Array:
    """Minus the second derivatives along the columns of `cov_root`, by central differences.

    With b(u) = u'Hu from the second difference along u, u'Hv = (b(u + v) - b(u) - b(v)) / 2.
    `point` and `cov_root` may have a first axis that runs over several places.
    """
    columns = step * np.swapaxes(cov_root, -1, -2)
    size = columns.shape[-2]
    first, second = np.triu_indices(size, 1)
    offsets = np.concatenate([columns, columns[..., first, :] + columns[..., second, :]], axis=-2)
    bends = bends_along(target, point[..., None, :], target(point)[..., None], offsets) / step**2
    matrix = np.zeros((*point.shape[:-1], size, size))
    matrix[..., np.arange(size), np.arange(size)] = bends[..., :size]
    mixed = (bends[..., size:] - bends[..., first] - bends[..., second]) / 2
    matrix[..., first, second] = matrix[..., second, first] = mixed
    return matrix


def measure(target: Target, peaks: list[Peak]) -> list[Peak]:
    """The peaks with each covariance root turned by the Hessian, then sized by where it falls off.

    Sizing by the fall, not the curvature, suits kinks, walls and flat tops as well.
    """
    # The Hessians' points take d^3 numbers for each peak.
    count = max(1, _BATCH // target.dimension**3)
    groups = (peaks[first : first + count] for first in range(0, len(peaks), count))
    return [peak for group in groups for peak in _measured(target, group)]


def _measured(target: Target, peaks: list[Peak]) -> list[Peak]:
    points = np.array([peak.point for peak in peaks])
    logps = np.array([peak.logp for peak in peaks])
    roots = np.array([peak.cov_root for peak in peaks])
    reals = int(np.sum(~target.integer))
    rows = np.arange(len(peaks) if reals > 1 else 0)
    with contextlib.suppress(Exhausted):
        for _ in range(_TURNS):
            if not rows.size:
                break
            matrices = hessian(target, points[rows], roots[rows, :, :reals], step=0.3)
            finite = np.isfinite(matrices).all(axis=(1, 2))
            rows = rows[finite]
            values, vectors = np.linalg.eigh(matrices[finite])
            lengths = np.sqrt(np.maximum(abs(values), 1e-4))
            roots[rows, :, :reals] = roots[rows, :, :reals] @ vectors / lengths[:, None]
            # Once no column changes by a factor of two, the differences had the right size.
            rows = rows[~np.all((values > 0.25) & (values < 4), axis=1)]
        reach = _fall_off(target, points[:, None], logps[:, None], roots.transpose(0, 2, 1))
        roots = roots * reach.mean(axis=0)[:, None]
    return [Peak(p.point, p.logp, root, p.hits, p.mode) for p, root in zip(peaks, roots)]


def fall_off(target: Target, peak: Peak, directions: Array) -> Array:
    """The multiple of each direction at which the log-density has dropped by about a half.

    The first row is for going forwards along the directions, and the second for going backwards.
    """
    return _fall_off(target, peak.point, np.array(peak.logp), directions)


def _fall_off(target: Target, points: Array, logps: Array, directions: Array) -> Array:
    directions = np.stack([directions, -directions])
    length = np.ones(directions.shape[:-1])
    points = np.broadcast_to(points, directions.shape)
    logps = np.broadcast_to(logps, length.shape)
    near, far = np.zeros_like(length), np.full_like(length, np.inf)
    open_ = np.ones(length.shape, bool)
    for _ in range(24):
        if not open_.any():
            break
        tried = length[open_]
        drop = logps[open_] - target(points[open_] + tried[:, None] * directions[open_])
        low = near[open_] = np.where(drop < 0.5, tried, near[open_])
        high = far[open_] = np.where(drop < 0.5, far[open_], tried)
        close = (drop > 0.25) & (drop < 1.0)
        bisected = np.where(low == 0, tried / 4, np.minimum(np.sqrt(low * high), 4 * tried))
        length[open_] = np.where(close, tried / np.sqrt(2 * drop), bisected)
        open_[open_] = ~close & (high > 1.3 * low)
    return length


def joined(target: Target, pairs: list[tuple[Peak, Peak]]) -> Array:
    """For each pair of peaks, whether a path without a valley leads from one to the other.

    A straight path is tried first. Then each leg that dips is bent, by climbing from its middle at
    right angles to it, which follows a curved ridge.
    """
    size = target.dimension
    parted = np.zeros(len(pairs), bool)
    if not pairs:
        return parted
    floors = np.array([min(one.logp, other.logp) for one, other in pairs]) - _VALLEY
    begins = np.array([one.point for one, _ in pairs])
    ends = np.array([other.point for _, other in pairs])
    widths = np.array([np.hypot(one.widths, other.widths) for one, other in pairs])
    units = np.hypot(widths, ends - begins)
    owners = np.arange(len(pairs))  # The pair to whose path each leg belongs.
    shares = _ALONG_A_LEG[:, None, None]
    bends = _BENDS if 1 < size <= _BENT_UP_TO and not target.integer.any() else 0
    for bend in range(bends + 1):
        dips = ~(target(begins + shares * (ends - begins)).min(axis=0) > floors[owners])
        begins, ends, owners = begins[dips], ends[dips], owners[dips]
        if bend == bends or not owners.size:
            break
        legs = (ends - begins) / units[owners]
        across = np.linalg.svd(legs[:, None, :])[2][:, 1:].transpose(0, 2, 1)
        lengths = 0.03 * np.linalg.norm(legs, axis=1)
        cov_roots = lengths[:, None, None] * units[owners, :, None] * across
        middles = begins + 0.47 * (ends - begins)
        bent = climb(
            target, Climbers(middles, target(middles), cov_roots), iterations=10 + 3 * size
        )
        parted[owners[~(bent.logps > floors[owners])]] = True
        alive = ~parted[owners]
        begins = np.vstack([begins[alive], bent.points[alive]])
        ends = np.vstack([bent.points[alive], ends[alive]])
        owners = np.tile(owners[alive], 2)
        shares = _ALONG_A_LEG[1::3, None, None]
    parted[owners] = True
    return ~parted


def neighbouring_slices(target: Target, peak: Peak, floor: float, most: int = 200) -> list[Peak]:
    """The peaks at nearby integers, where a step of one moves the real coordinates far.

    Such slices lie apart like the rungs of a ladder, and local moves cannot get between them.
    """
    axes = np.eye(target.dimension)[target.integer]
    steps = np.concatenate([axes, -axes])
    seen, queue = {tuple(peak.point[target.integer])}, [peak]
    found: list[Peak] = []
    while queue and len(found) < most:
        parent = queue.pop(0)
        group = as_climbers(target, [parent] * len(steps))
        group.points += steps
        keys = [tuple(point[target.integer]) for point in group.points]
        group = group[np.array([key not in seen for key in keys])]
        seen.update(keys)
        group.logps = target(group.points)
        before = group.logps.copy()
        climb(target, group)
        for row in np.flatnonzero((group.logps > floor) & (group.logps > before + 0.5)):
            child = rough_peak(target, group, int(row))
            child.hits, child.mode = 0, peak.mode
            queue.append(child)
            found.append(child)
    return found
