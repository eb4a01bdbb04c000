"""BFGS: local maximisation from many starting points at once, indifferent to units.

Each climber carries a covariance root R: a matrix whose columns are directions, each about one
standard deviation long. Slopes and curvatures are differenced along those columns, so no step is
ever an absolute number. In the coordinates of the columns, the quasi-Newton step is the slope. With
s the last move and y the fall in the slope over it, the update is

    R <- R (I + s u'),  u = s / sqrt(s'y s's) - y / s'y,

which is the BFGS update of the inverse Hessian R R', in product form. Before it, the columns are
rescaled towards unit curvature.

References
----------
Shanno (1970), Mathematics of Computation 24, 647.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ..core import Array
from ..core.stencil import either_side
from ..runtime.budget import Exhausted
from ..runtime.target import Target

_ROUNDING = 1e-13  # Relative noise assumed in a log-density.
_FAR = 1e100  # A climber out here has run away.


class Climbers:
    """Points (n, d), their log-densities (n,), and covariance roots (n, d, k).

    `cut_off` marks those that were still climbing when the evaluations ran out.
    """

    def __init__(self, points: Array, logps: Array, cov_roots: Array) -> None:
        self.points, self.logps, self.cov_roots = points, logps, cov_roots
        self.cut_off = np.zeros(len(points), bool)

    @staticmethod
    def joined(groups: list[Climbers]) -> Climbers:
        """Several groups as one."""
        fields = zip(*((group.points, group.logps, group.cov_roots) for group in groups))
        everyone = Climbers(*map(np.concatenate, fields))
        everyone.cut_off = np.concatenate([group.cut_off for group in groups])
        return everyone

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> Climbers:
        some = Climbers(self.points[rows], self.logps[rows], self.cov_roots[rows])
        some.cut_off = self.cut_off[rows]
        return some

    def __setitem__(self, rows: Array, other: Climbers) -> None:
        self.points[rows], self.logps[rows] = other.points, other.logps
        self.cov_roots[rows] = other.cov_roots


def climbers_at(target: Target, points: Array, widths: Array) -> Climbers:
    """Climbers that begin with steps of these widths along each real coordinate."""
    points = np.where(target.integer, np.floor(points + 0.5), points)
    cov_roots = np.broadcast_to(widths, points.shape)[:, :, None] * np.eye(target.dimension)
    return Climbers(points, target(points), cov_roots[:, :, ~target.integer])


def climb(
    target: Target,
    climbers: Climbers,
    *,
    tolerance: float = 1e-2,
    step: float = 0.1,
    iterations: int | None = None,
    reach: Array | float = np.inf,
) -> Climbers:
    """Move every climber uphill in place, until it gains less than `tolerance` an iteration.

    `step` is the differencing step in standard deviations. The long default steps over kinks and
    solver noise. No trial lies more than `reach` along an axis from the best point so far. If the
    evaluations run out, the climbers stay where they have got to.
    """
    size = climbers.cov_roots.shape[2]
    active = np.flatnonzero(np.isfinite(climbers.logps)) if size else np.zeros(0, int)
    moved, slope_before = np.zeros((2, len(climbers), size))
    idle = np.zeros(len(climbers), int)
    try:
        for _ in range(iterations or 100 + 20 * size):
            if not active.size:
                break
            group = climbers[active]
            slope, scale = _differences(target, group, step)
            slope = _bfgs_update(group, slope, scale, moved[active], slope_before[active])
            before = group.logps.copy()
            moved[active] = _line_search(target, group, slope, reach)
            slope_before[active] = slope
            climbers[active] = group

            small = np.maximum(tolerance, _ROUNDING * np.abs(before))
            stalled = group.logps - before < small
            steady = ((scale > 0.5) & (scale < 2)).all(axis=1)
            arrived = stalled & steady & (np.vecdot(slope, slope) < small)
            # A covariance root that is still finding its scale earns more patience.
            idle[active] = np.where(stalled, idle[active] + np.where(steady, 4, 1), 0)
            lost = ~(np.abs(group.cov_roots).max(axis=(1, 2)) < _FAR)
            active = active[~(arrived | lost | (idle[active] >= 12))]
    except Exhausted:
        climbers.cut_off[active] = True
    return climbers


def _differences(target: Target, group: Climbers, step: float) -> tuple[Array, Array]:
    """The slope along each column, and the factor that would give that column unit curvature."""
    here = group.logps[:, None]
    steps = np.maximum(step, np.sqrt(1e3 * _ROUNDING * np.abs(here)))
    offsets = steps[:, :, None] * group.cov_roots.transpose(0, 2, 1)
    ahead, behind = target(either_side(group.points[:, None], offsets)) - here
    open_ahead, open_behind = np.isfinite(ahead), np.isfinite(behind)
    inside = open_ahead & open_behind
    # Beside a wall of zero density, only a slope that leads away from it counts.
    one_sided = np.maximum(ahead, 0) - np.maximum(behind, 0)
    slope = np.where(inside, (ahead - behind) / 2, one_sided) / steps
    bend = np.abs(ahead + behind)
    unfelt = np.maximum(np.abs(ahead), np.abs(behind)) <= _ROUNDING * np.abs(here)
    scale = np.where(unfelt, 30.0, (steps / np.sqrt(bend)).clip(1e-3, 4.0))
    return slope, np.where(inside, scale, np.where(open_ahead | open_behind, 0.3, 1e-2))


def _bfgs_update(
    group: Climbers, slope: Array, scale: Array, moved: Array, slope_before: Array
) -> Array:
    """Rescale the columns, apply BFGS for the last move, and give the slope along them."""
    s, y = moved / scale, (slope_before - slope) * scale
    curvature, length = np.vecdot(s, y)[:, None], np.vecdot(s, s)[:, None]
    u = s / np.sqrt(curvature * length) - y / curvature
    usable = curvature > 1e-3 * np.sqrt(length * np.vecdot(y, y)[:, None])
    u = np.where(usable & np.isfinite(u).all(axis=1)[:, None], u, 0.0)
    group.cov_roots *= scale[:, None, :]
    group.cov_roots += (group.cov_roots @ s[:, :, None]) * u[:, None, :]
    slope = slope * scale
    slope += u * np.vecdot(s, slope)[:, None]
    return np.where(np.isfinite(slope), slope, 0.0)


def _line_search(target: Target, group: Climbers, slope: Array, reach: Array | float) -> Array:
    """Take the quasi-Newton step, shortened until it gains and lengthened while it gains more."""
    direction = (group.cov_roots @ slope[:, :, None])[:, :, 0]
    promised = np.vecdot(slope, slope)
    origin, base = group.points.copy(), group.logps.copy()
    longest = np.fmin.reduce(reach / np.abs(direction), axis=1, initial=np.inf)
    trial = np.minimum(1.0, longest)
    taken = np.zeros(len(group))
    rows, felt = np.flatnonzero(promised > 0), _ROUNDING * np.abs(base)
    for _ in range(12):
        if not rows.size:
            break
        length = trial[rows]
        points = origin[rows] + length[:, None] * direction[rows]
        logps = target(points)
        better = logps > group.logps[rows]
        won = rows[better]
        group.points[won], group.logps[won] = points[better], logps[better]
        taken[won] = length[better]
        expected, gain = length * promised[rows], logps - base[rows]
        longer = better & (length >= np.minimum(1.0, longest[rows])) & (gain > 0.7 * expected)
        shorter = (taken[rows] == 0) & (expected > felt[rows])
        vertex = np.minimum(np.fmax(0.5 * expected / (expected - gain), 0.1), 0.5)
        trial[rows] = np.where(
            longer, np.minimum(3 * length, length + longest[rows]), vertex * length
        )
        rows = rows[longer | shorter]
    return np.asarray(taken[:, None] * slope)


def climb_all(
    target: Target, climbers: Climbers, strides: Array, reach: Array | float = np.inf
) -> Climbers:
    """`climb`, with integer coordinates moved by a pattern search that begins at `strides`.

    The real coordinates are refitted after every trial, since the two kinds often trade off. Each
    integer is tried a stride up and a stride down. The stride doubles if that gains, and otherwise
    shrinks to 0.3 of itself, until a stride of one has failed.

    References
    ----------
    Hooke and Jeeves (1961), Journal of the ACM 8, 212.
    """
    climb(target, climbers, reach=reach)
    stride = np.tile(np.ceil(strides) * target.integer, (len(climbers), 1))
    stride[~np.isfinite(climbers.logps)] = 0
    with contextlib.suppress(Exhausted):
        for _ in range(100):
            if not stride.any():
                break
            for axis in np.flatnonzero(stride.any(axis=0)):
                rows = np.flatnonzero(stride[:, axis])
                gained = np.zeros(rows.size, bool)
                for sign in (1, -1):
                    trial = climbers[rows]
                    trial.points[:, axis] += sign * stride[rows, axis]
                    trial.logps = target(trial.points)
                    better = climb(target, trial, reach=reach).logps > climbers.logps[rows] + 1e-6
                    climbers[rows[better]] = trial[better]
                    gained |= better
                stride[rows[gained]] = np.maximum(stride[rows[gained]], target.integer)
                stride[rows, axis] = np.floor(stride[rows, axis] * np.where(gained, 2, 0.3))
                # Rounding down must not skip the stride of one, which ends the search.
                leapt = np.abs(trial.points[:, axis] - climbers.points[rows, axis]) > 1
                stride[rows, axis] += (stride[rows, axis] == 0) & leapt
    return climbers


def polish(target: Target, climbers: Climbers) -> Climbers:
    """Finish a climb to the precision that the arithmetic allows."""
    for step in (1e-2, 1e-4):
        climb(target, climbers, tolerance=1e-12, step=step)
    return climbers
