"""Mixtures of multivariate Student-t densities: the proposals of the self-tuning samplers.

In d dimensions, a component with centre m, root R and df degrees of freedom has the density

    Gamma((df + d) / 2) / (Gamma(df / 2) (pi df)^(d / 2) det R) * (1 + |z|^2 / df)^(-(df + d) / 2),

where z = R^-1 (x - m).

References
----------
Peel and McLachlan (2000), Statistics and Computing 10, 339.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..compiler.native import writable
from ..core import Array
from ..optimize.peaks import Peak
from .mixture_density import CROWDED, POWER_BITS, MixtureArrays, crowd_at

_CACHED = 40_000  # Numbers to work on at a time, so that they stay in the processor's cache.
_MATRIX_PRODUCTS_BEYOND = 30  # In more dimensions, one product for each component is quicker.


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component k has scale matrix ``roots[k] @ roots[k].T``, with `roots` lower triangular."""

    weights: Array
    centres: Array
    roots: Array
    dfs: Array

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def _crowded(self) -> bool:
        size = self.centres.shape[1]
        whole = np.all((self.dfs % 1 == 0) & (self.dfs + size < 2**POWER_BITS))
        return bool(len(self) >= CROWDED and size <= _MATRIX_PRODUCTS_BEYOND and whole)

    @cached_property
    def tables(self) -> MixtureArrays:
        """The arrays for a kernel."""
        size = self.centres.shape[1]
        inverses = np.array([linalg.lapack.dtrtri(root, lower=1)[0] for root in self.roots])
        offsets = (
            np.log(self.weights)
            + special.gammaln((self.dfs + size) / 2)
            - special.gammaln(self.dfs / 2)
            - size / 2 * np.log(np.pi * self.dfs)
            - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        )
        across = np.empty((0, 0))
        if self._crowded:
            triangles = inverses[:, *np.tril_indices(size)]
            across = np.vstack([self.centres.T, triangles.T, np.exp(offsets - offsets.max())])
        parts = self.weights, self.centres, self.roots, inverses, self.dfs, offsets, across
        arrays = [np.ascontiguousarray(part, float) for part in parts]
        return MixtureArrays._make([*arrays, float(offsets.max())])

    @cached_property
    def stretches(self) -> Array | None:
        """Each component's width as a multiple of the first's, if they differ in nothing else."""
        if (self.centres != self.centres[0]).any():
            return None
        stretches: Array = self.roots[:, 0, 0] / self.roots[0, 0, 0]
        stretched = stretches[1:, None, None] * self.roots[0]
        return stretches if np.allclose(self.roots[1:], stretched, rtol=1e-12, atol=0) else None

    def whiten(self, points: Array, component: int) -> Array:
        """Points in one component's standard coordinates."""
        return np.asarray((points - self.centres[component]) @ self.tables.inverses[component].T)

    def _log_shares(self, points: Array) -> Array:
        """log(weight * density) of each component at each point, shape (components, points)."""
        squares, block = np.empty((len(self), len(points))), max(256, _CACHED // points.shape[1])
        stretches = self.stretches if points.shape[1] > 10 else None
        for first in range(0, len(points), block):
            columns = np.ascontiguousarray(points[first : first + block].T)
            for k in range(len(self) if stretches is None else 1):
                standard = self.tables.inverses[k] @ (columns - self.centres[k][:, None])
                np.einsum("ij,ij->j", standard, standard, out=squares[k, first : first + block])
        if stretches is not None:
            squares = squares[0] / stretches[:, None] ** 2
        dfs = self.dfs[:, None]
        falls = (dfs + points.shape[1]) / 2 * np.log(1 + squares / dfs)
        return np.asarray(self.tables.offsets[:, None] - falls)

    def log_density(self, points: Array) -> Array:
        """The normalised log-density at each point."""
        if self._crowded:
            return self._crowd_at(points)
        shares = self._log_shares(points)
        top = shares.max(axis=0)
        return np.asarray(top + np.log(np.exp(shares - top).sum(axis=0)))

    def shares(self, points: Array) -> Array:
        """The part of the density at each point that each component gives: (components, points)."""
        if self._crowded:
            shares = np.empty((len(points), len(self)))
            self._crowd_at(points, shares=shares)
            return np.ascontiguousarray(shares.T)
        shares = self._log_shares(points)
        shares = np.exp(shares - shares.max(axis=0))
        return np.asarray(shares / shares.sum(axis=0))

    def owners(self, points: Array) -> Array:
        """The component that gives most of the density at each point."""
        if self._crowded:
            owners = np.empty(len(points), np.int64)
            self._crowd_at(points, owners=owners)
            return owners
        blocks = np.array_split(points, 1 + len(points) * len(self) // _CACHED)
        return np.concatenate([self._log_shares(block).argmax(axis=0) for block in blocks])

    def _crowd_at(
        self, points: Array, shares: Array | None = None, owners: Array | None = None
    ) -> Array:
        logs = np.empty(len(points))
        shares = np.empty((1, len(self))) if shares is None else shares
        owners = np.empty(0, np.int64) if owners is None else owners
        crowd_at(self.tables, writable(points), shares, logs, owners)
        return logs

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws."""
        owner = rng.choice(len(self), size, p=self.weights)
        points = rng.standard_normal((size, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(self.dfs[owner]) / self.dfs[owner])[:, None]
        for k in np.unique(owner):
            points[owner == k] = self.centres[k] + points[owner == k] @ self.roots[k].T
        return points

    def reshaped(self, stretch: float = 1.0, df: float | None = None) -> Mixture:
        """The same components, wider or with other tails."""
        dfs = self.dfs if df is None else np.full(len(self), df)
        return Mixture(self.weights, self.centres, self.roots * stretch, dfs)


def log_ratios(mixture: Mixture, states: Array) -> Array:
    """log(target / mixture) at states of shape (chains, draws, d + 1)."""
    if states.size > 100 * _CACHED:  # Spare the copy that joining the chains would make.
        return np.array([rows[:, -1] - mixture.log_density(rows[:, :-1]) for rows in states])
    rows = states.reshape(-1, states.shape[-1])
    return np.asarray(rows[:, -1] - mixture.log_density(rows[:, :-1])).reshape(states.shape[:-1])


def excess_over(mixture: Mixture, states: Array, typical: Array | None = None) -> Array:
    """`log_ratios`, less their median at `typical` states."""
    excess = log_ratios(mixture, states)
    usual = excess if typical is None else log_ratios(mixture, typical[:, ::4])
    return excess - float(np.median(usual))


def blend(*parts: tuple[float, Mixture]) -> Mixture:
    """One mixture from several, each with its share."""
    weights = np.concatenate([share * mixture.weights for share, mixture in parts])
    return replace(stacked([mixture for _, mixture in parts]), weights=weights / weights.sum())


def stacked(mixtures: list[Mixture]) -> Mixture:
    """The components of several mixtures in turn, with the weights that they had."""
    if len(mixtures) == 1:
        return mixtures[0]
    fields = ((one.weights, one.centres, one.roots, one.dfs) for one in mixtures)
    return Mixture(*map(np.concatenate, zip(*fields)))


def triangular(cov_root: Array) -> Array:
    """The lower-triangular root of ``cov_root @ cov_root.T``, without forming that product."""
    root = linalg.qr(cov_root.T, mode="r", check_finite=False)[0].T
    diagonal = np.diag(root)
    root = root * np.where(diagonal < 0, -1.0, 1.0)
    np.fill_diagonal(root, np.maximum(np.abs(diagonal), 1e-14 * np.abs(root).max(axis=1)))
    return np.asarray(root)


def body_df(dimension: int) -> float:
    """Tails heavier than a Gaussian's, but not so heavy that most proposals miss the bulk."""
    return 12.0 + 4 * dimension


def around_peaks(peaks: list[Peak], evenly: float = 0.0) -> Mixture:
    """One component on each peak, weighted by Laplace mass but for a share divided `evenly`."""
    weights = special.softmax([peak.log_mass for peak in peaks])
    noticeable = np.minimum(1e3 * weights, 1.0)
    weights = (1 - evenly) * weights + evenly * noticeable / noticeable.sum()
    centres = np.array([peak.point for peak in peaks])
    roots = np.array([triangular(peak.cov_root) for peak in peaks])
    return Mixture(weights, centres, roots, np.full(len(peaks), body_df(centres.shape[1])))
