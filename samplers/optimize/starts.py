"""Where to start climbing: three sources of points, each of which finds modes the others miss.

- `screened`: points from everywhere plausible, which find the modes with wide basins.
- `mirrored`: a known peak with signs changed or labels switched, which finds its symmetric twins.
- `off_the_slopes`: points that lie in no known peak's basin, which find narrow modes.
"""

import itertools

import numpy as np

from ..core import Array
from ..runtime.target import Target
from .peaks import Peak

_DECADES = 40  # Magnitudes from 1e-40 to 1e40 are looked through.
_REACH = 2.0  # The longest step of a climb, in standard deviations of the prior.
_BATCH = 30_000


class Starts:
    """Makes starting points for a target, given the user's own start if there is one."""

    def __init__(self, target: Target, start: Array | None, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        pool = target.scatter(rng, 256)
        self._scales = np.subtract(*np.quantile(pool, [0.84, 0.16], axis=0)) / 2
        self._scales[(self._scales == 0) | target.logarithmic] = 1.0
        self._linear = target.unscaled & ~target.logarithmic
        # A climb leaves the prior's bulk only by steps that gain, so a model is not run far out.
        self.reach = np.where(target.unscaled, np.inf, _REACH * self._scales)
        # Unscaled coordinates are scattered about anchors, which have the right magnitudes.
        if start is not None:
            self.anchors = start[None]
        elif target.unscaled.any():
            self.anchors = np.array([self._find_magnitudes(point) for point in pool[:3]])
        else:
            self.anchors = pool[:0]

    def widths(self, points: Array) -> Array:
        """A first step for each coordinate of each point."""
        own_size = np.where(points == 0, 1.0, np.abs(points))
        return 0.1 * np.where(self._linear, own_size, self._scales)

    def scattered(self, size: int) -> Array:
        """Points from everywhere plausible."""
        points = self.target.scatter(self.rng, size)
        if not self.target.unscaled.any():
            return points
        anchors = self.anchors[self.rng.integers(len(self.anchors), size=size)]
        reach = self.rng.choice([0.3, 1.0, 3.0], (size, 1))
        noise = reach * self.rng.standard_normal(points.shape)
        signs = np.where(self.rng.random(points.shape) < 0.15 * reach, -1.0, 1.0)
        linear = np.where(anchors == 0, noise, signs * anchors * np.exp(noise))
        moved = np.where(self._linear, linear, anchors + noise)
        return np.where(self.target.unscaled, moved, points)

    def screened(self, size: int) -> Array:
        """Scattered points: half of them the best of sixteen, half merely possible."""
        points = self.scattered(8 * size)
        logps = self.target(points)
        while np.isfinite(logps).sum() < size and len(points) < min(1e5, self.target.budget.room):
            more = self.scattered(len(points))
            points, logps = np.vstack([points, more]), np.append(logps, self.target(more))
        best = np.argsort(-logps, kind="stable")[: size // 2]
        others = np.setdiff1d(np.flatnonzero(np.isfinite(logps)), best)
        return points.take(np.concatenate([best, others[: size - len(best)]]), axis=0)

    def mirrored(self, peak: Peak, size: int) -> Array:
        """A peak's images under changed signs and swapped labels, where those are as probable."""
        point, dimension = peak.point, len(peak.point)
        images = [-point, *(point * (1 - 2 * np.eye(dimension)))]
        # Components are declared in blocks (a1, w1, a2, w2) or interleaved (a1, a2, w1, w2).
        for i, j in itertools.combinations(range(min(dimension, 12)), 2):
            images.append(point * np.where(np.isin(np.arange(dimension), (i, j)), -1, 1))
            for stride, length in itertools.product(range(1, 5), repeat=2):
                first = i + stride * np.arange(length)
                second = first + j - i
                if second[-1] < dimension and not set(first) & set(second):
                    image = point.copy()
                    image[first], image[second] = point[second], point[first]
                    images.append(image)
        points = np.unique(images, axis=0)
        points = points[peak.distance(points) > 1.5]
        logps = self.target(points)
        order = np.argsort(-logps)[:size]
        return points[order[logps[order] > peak.logp - 20]]

    def off_the_slopes(self, peaks: list[Peak], count: int, size: int) -> Array:
        """Random points at which a step towards the nearest known peak goes downhill."""
        found = [self._strays(peaks, min(_BATCH, count - done)) for done in range(0, count, _BATCH)]
        points, logps, falls = map(np.concatenate, zip(*found))
        highest, steepest = np.argsort(-logps)[: size // 2], np.argsort(-falls)[: size // 2]
        return np.asarray(points[np.union1d(highest, steepest)])

    def _strays(self, peaks: list[Peak], count: int) -> tuple[Array, Array, Array]:
        """The points come in equal parts from the prior, the peaks, and between the two."""
        third = count // 3 + 1
        points = self.rng.standard_normal((2 * third, self.target.dimension))
        points[third:] *= np.exp(self.rng.uniform(0.3, 2.0, (third, 1)))
        for index, peak in enumerate(peaks):
            own = points[index :: len(peaks)]
            own[:] = peak.point + own @ peak.cov_root.T
        points = np.vstack([points, self.scattered(third)])
        nearest = np.argmin([peak.distance(points) for peak in peaks], axis=0) if peaks[1:] else 0
        centres = np.array([peak.point for peak in peaks])[nearest]
        logps, inward = self.target(np.stack([points, points + 0.1 * (centres - points)]))
        stray = inward < logps
        return points[stray], logps[stray], (logps - inward)[stray]

    def _find_magnitudes(self, point: Array) -> Array:
        """Give each unscaled coordinate its best power of ten in turn, until none changes."""
        target = self.target
        axes = np.flatnonzero(target.unscaled)
        powers = self.rng.uniform(-0.5, 0.5, len(point))
        point = np.where(target.unscaled, np.where(self._linear, 10**powers, powers), point)
        for _ in range(6):
            before = powers.copy()
            for axis in self.rng.permutation(axes):
                # Extreme values are tried only if needed: they can stall a user's solver.
                for reach, spacing in ((2, 0.5), (_DECADES, 0.5)):
                    tried = np.arange(-reach, reach + spacing / 2, spacing)
                    tried += powers[axis] if reach < _DECADES else powers[axis] % spacing
                    values = np.log(10) * tried
                    if self._linear[axis]:
                        values = np.concatenate([10**tried, -(10**tried)])
                    points = np.tile(point, (len(values), 1))
                    points[:, axis] = values
                    # Without the Jacobian of the logarithm, which would reward any plateau.
                    logps = target(points) - (0 if self._linear[axis] else values)
                    tied = np.flatnonzero(logps >= logps.max() - 1e-12 * abs(logps.max()))
                    if not np.isin(tied % len(tried), (0, len(tried) - 1)).any():
                        break
                tied = np.flatnonzero(logps >= logps.max() - 0.01)
                best = tied[np.argmin(np.abs(tried[tied % len(tried)] - powers[axis]))]
                point, powers[axis] = points[best], tried[best % len(tried)]
            if np.allclose(powers, before):
                break
        return point
