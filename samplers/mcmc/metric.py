"""The metric of a gradient sampler, which is learnt from draws and their gradients together.

For a Gaussian, the covariance of the gradients is the inverse of that of the draws. The geometric
mean of the two estimates needs far fewer draws than either, and among all metrics it leaves the
least Fisher divergence from a unit Gaussian.

References
----------
Seyboldt, Carlson and Carpenter (2026), arXiv:2603.18845.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import Array

MOST_DIRECTIONS = 256  # With more, a step would cost as much as most models do.
# A direction whose width is within this factor of 1 costs less to ignore than to correct.
_NEAR_ENOUGH = 1.25
_ROUNDING = 1e-11
_WEAKEST_BEND = 1e-10  # Of a Hessian scaled to a unit diagonal. Below it there is only rounding.


def matching_root(points: Array, forces: Array, doubt: float) -> Array:
    """A root of the geometric mean of Cov(points) and the inverse of Cov(forces).

    For a Gaussian this is its covariance from any sample of full rank. The same ridge on both,
    of size `doubt`, leaves unchanged the directions that the sample does not reach.
    """
    count, size = points.shape
    ridge = (1e-4 + doubt) * np.eye(size)
    covariance = points.T @ points / count
    # Chains that run off along a flat direction would leave the ridge below the rounding.
    least = _ROUNDING * np.diag(np.diag(covariance))
    root = np.linalg.cholesky(covariance + np.maximum(ridge, least))
    values, vectors = np.linalg.eigh(root.T @ (forces.T @ forces / count + ridge) @ root)
    return np.asarray(root @ vectors / np.maximum(values, 1e-12) ** 0.25)


class Metric(NamedTuple):
    """A covariance root that is diagonal plus low rank: D (I + V (S - I) V').

    Attributes
    ----------
    scales, stretches
        The diagonals of D and S.
    directions
        V, whose columns are orthonormal.
    """

    scales: Array
    directions: Array
    stretches: Array

    @classmethod
    def unit(cls, size: int) -> Metric:
        return cls(np.ones(size), np.zeros((size, 0)), np.ones(0))

    @classmethod
    def from_hessian(cls, hessian: Array, whitened: Array) -> Metric:
        """The nearest to a Laplace fit. `whitened` marks coordinates that may need no scale.

        A prior's own whitening leaves a few stiff directions, which a diagonal would only smear.
        """
        bends = np.abs(np.diag(hessian))
        scales = 1 / np.sqrt(np.where(bends > 0, bends, 1.0))
        candidates = [np.where(whitened, 1.0, scales)] + [scales] * bool(whitened.any())
        best: tuple[Array, Array, Array] | None = None
        for choice in candidates:
            values, vectors = np.linalg.eigh(hessian * choice * choice[:, None])
            stretches = np.maximum(np.abs(values), _WEAKEST_BEND) ** -0.5
            if best is None or _far(stretches).sum() < _far(best[2]).sum():
                best = choice, vectors, stretches
            if _far(stretches).sum() < len(scales) / 4:
                break
        assert best is not None
        return cls._trimmed(*best)

    @classmethod
    def _trimmed(cls, scales: Array, vectors: Array, stretches: Array) -> Metric:
        kept = np.argsort(-np.abs(np.log(stretches)))[: min(_far(stretches).sum(), MOST_DIRECTIONS)]
        return cls(scales, np.ascontiguousarray(vectors[:, kept]), stretches[kept])

    @property
    def log_volume(self) -> float:
        """The logarithm of the root's determinant."""
        return float(np.log(self.scales).sum() + np.log(self.stretches).sum())

    def _stretched(self, rows: Any, factors: Array) -> Any:
        if not len(factors):
            return rows
        return rows + (rows @ self.directions * (factors - 1)) @ self.directions.T

    def colour(self, whitened: Any) -> Any:
        """The root times each vector along the last axis. A tape can record it."""
        return self._stretched(whitened, self.stretches) * self.scales

    def whiten(self, offsets: Array) -> Array:
        """The inverse of `colour`."""
        return np.asarray(self._stretched(offsets / self.scales, 1 / self.stretches))

    def learnt_from(self, points: Array, forces: Array) -> Metric:
        """A better metric, from rows of draws and gradients in coordinates that this one whitens.

        The scales are mended first, and then whichever directions the draws show to be wrong.
        """
        points = points - points.mean(axis=0)
        forces = forces - forces.mean(axis=0)
        offsets = self.colour(points)
        slopes = self.pushed(forces)
        # With a ridge of one draw's worth, a coordinate that never moved keeps its scale.
        change = ((1 + np.sum(points**2, axis=0)) / (1 + np.sum(forces**2, axis=0))) ** 0.25
        candidates = [self, self._replace(scales=self.scales * change)]
        seen = [(one.whiten(offsets), one.pulled(slopes)) for one in candidates]
        better = int(np.argmin([np.sum((p + f) ** 2) for p, f in seen]))
        return candidates[better]._turned(*seen[better])

    def pulled(self, slopes: Array) -> Array:
        """Gradients in the whitened coordinates."""
        return np.asarray(self._stretched(slopes * self.scales, self.stretches))

    def pushed(self, forces: Array) -> Array:
        """The inverse of `pulled`."""
        return np.asarray(self._stretched(forces, 1 / self.stretches) / self.scales)

    def _turned(self, points: Array, forces: Array) -> Metric:
        """All the work is done within the span of the draws, the gradients and the directions."""
        count, size = points.shape
        span = np.hstack([self.directions, points.T, forces.T])
        basis = np.linalg.qr(span)[0] if span.shape[1] < size else np.eye(size)
        change = matching_root(
            points @ basis, forces @ basis, min(size / count, (size / count) ** 2)
        )
        root = basis.T @ self._stretched((basis @ change).T, self.stretches).T
        vectors, stretches, _ = np.linalg.svd(root)
        return self._trimmed(self.scales, basis @ vectors, stretches)


def _far(stretches: Array) -> Array:
    return np.asarray(np.abs(np.log(stretches)) > math.log(_NEAR_ENOUGH))
