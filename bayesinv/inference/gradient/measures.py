"""How each unknown is measured, so that the posterior is near a unit Gaussian at any scales.

A field or the members of a hierarchy are s = mean + R e, where e has the prior's scale sigma. Where
the data say nothing, e / sigma is the round coordinate. Where they say much, it is e itself. The
wrong choice makes a funnel.

So the log-likelihood is fitted by a quadratic, with curvature c and slope b along each of its
principal directions. Given sigma, e is then Gaussian along each, with precision p = c + 1 / sigma^2
and mean b / p, and the coordinate is u = (e - b / p) sqrt(p). If the model is linear, that
integrates the field out exactly. If not, the sampler is still exact, since this is only a change of
variables.

References
----------
Papaspiliopoulos, Roberts and Sköld (2007), Statistical Science 22, 59.
Kleppe (2019), Journal of Computational and Graphical Statistics 28, 493.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from ...declaration.base import Setting, Values, resolve
from ...declaration.terms import LOG_ROOT_TWO_PI
from ...priors.process import GaussianProcess
from ...samplers.autodiff.substitutes import call
from ...samplers.core import Array
from ...samplers.mcmc.metric import MOST_DIRECTIONS
from .roots import Identity, Root

# A direction in which the data add less than this to the prior's precision may be left alone.
_UNINFORMED = 0.25
# Members count as separate if the data couple none to the others by more than this, in all.
_SEPARATE = 0.3

# The likelihood's slope by s, and minus its Hessian times each column of a matrix.
Probe = Callable[[Array], tuple[Array, Array]]


class Placed(NamedTuple):
    """The s for some coordinates u, log |det ds/du|, and the log-prior if that came with them."""

    s: Any
    log_volume: Any
    log_prior: Any = None


@dataclass(frozen=True)
class Plain:
    """s = offset + width * u."""

    offset: Array
    width: Array

    @classmethod
    def unit(cls, size: int) -> Plain:
        return cls(np.zeros(size), np.ones(size))

    def forward(self, u: Any, values: Values) -> Placed:
        return Placed(self.offset + self.width * u, np.log(self.width).sum())

    def inverse(self, s: Array, values: Values) -> Array:
        return np.asarray((s - self.offset) / self.width)


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood about `centre`, with the flat directions of the prior integrated out.

    Attributes
    ----------
    directions
        The principal ones in e, or None if those are the entries themselves.
    slopes, bends
        Along each.
    coupling
        How the slopes change with s.
    noise
        The noise level at which this was fitted, if that is unknown.
    """

    centre: Array
    directions: Array | None
    slopes: Array
    bends: Array
    coupling: Array
    noise: float


def _informed(bends: Array) -> Array:
    """Which of some rising bends to follow. Each costs a product with a vector at every step.

    Directions that are left to the prior tie the logarithm of its scale to them, with a precision
    that is the sum of their bends c. That should be small beside the precision which the data
    give it in truth, twice the sum of (c / (1 + c))^2.
    """
    bends = np.maximum(bends, 0.0)
    precision = 1 + 2 * np.sum((bends / (1 + bends)) ** 2)
    needed = (bends > _UNINFORMED) | (np.cumsum(bends) > _UNINFORMED * precision)
    return np.flatnonzero(needed)[-MOST_DIRECTIONS:]


@dataclass(frozen=True, kw_only=True)
class _Gaussian:
    """What the two kinds of Gaussian measure share.

    Attributes
    ----------
    noise
        The name of the one noise level of all the data, if there is such an unknown.
    levels
        K, where a + K R e is the level along the flat directions that the data decide.
    level_units
        The offsets and widths of those levels.
    """

    shape: tuple[int, ...]
    mean: Setting
    scale: Setting
    noise: str | None
    levels: Array
    level_units: Plain
    fit: Quadratic | None = None

    def _flat(self, setting: Setting, values: Values) -> Any:
        """A setting as one number, or as one for each entry."""
        value = resolve(setting, values)
        return value.reshape(()) if value.size == 1 else np.broadcast_to(value, self.shape).ravel()

    def _information(self, fit: Quadratic, values: Values) -> tuple[Any, Any]:
        """The likelihood's slopes at the prior's mean, and its bends, at this noise level."""
        gap = fit.centre - self._flat(self.mean, values)
        slopes = fit.slopes + (gap * fit.bends if fit.directions is None else gap @ fit.coupling)
        weight = 1.0 if self.noise is None else (fit.noise / values[self.noise].reshape(())) ** 2
        return weight * slopes, weight * fit.bends

    def _assembled(self, deviation: Any, flat: Array, u: Any, values: Values) -> Placed:
        """s from R e and the levels' coordinates, with their share of the volume."""
        s = self._flat(self.mean, values) + deviation
        if not flat.size:
            return Placed(s, 0.0)
        level = self.level_units.forward(u, values)
        return Placed(s + flat @ (level.s - self.levels @ deviation), level.log_volume)

    def _fitted(
        self, s: Array, values: Values, root: Array, unit: float, flat: Array, probe: Probe
    ) -> Self:
        """A copy with the likelihood's quadratic in the e of a root. `unit` is a typical e."""
        root = root * unit
        slope, bent = probe(np.hstack([root, flat * self.level_units.width]))
        bent, bent_flat = np.split(bent, [root.shape[1]], axis=1)
        bent_flat = bent_flat / self.level_units.width
        changes: dict[str, Any] = {}
        if flat.size and np.all(np.linalg.eigvalsh(seen := flat.T @ bent_flat) > 0):
            levels = np.linalg.solve(seen, bent_flat.T)
            level = levels @ (s - self._flat(self.mean, values))
            changes = {"levels": levels, "level_units": Plain(level, np.diag(seen) ** -0.5)}
            bent = bent - bent_flat @ (levels @ root)
            root = root - flat @ (levels @ root)
        hessian = root.T @ bent
        bends, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        kept = _informed(bends)
        directions = np.ascontiguousarray(directions[:, kept])
        noise = 1.0 if self.noise is None else values[self.noise].item()
        slopes = slope @ root @ directions / unit
        coupling = bent @ directions / unit
        fit = Quadratic(s, directions, slopes, bends[kept] / unit**2, coupling, noise)
        return dataclasses.replace(self, fit=fit, **changes)


@dataclass(frozen=True, kw_only=True)
class Field(_Gaussian):
    """A Gaussian whose correlations are known."""

    root: Root

    def _conditional(self, values: Values) -> tuple[Any, Any, Any]:
        """The prior's scale, and the mean and the width of e along each fitted direction."""
        scale = self._flat(self.scale, values)
        if self.fit is None:
            return scale, 0.0, scale
        slopes, bends = self._information(self.fit, values)
        variances = 1 / (bends + 1 / scale**2)
        return scale, slopes * variances, np.sqrt(variances)

    def forward(self, u: Any, values: Values) -> Placed:
        rank = self.root.rank
        scale, means, widths = self._conditional(values)
        directions = None if self.fit is None else self.fit.directions
        if directions is None:
            e = means + widths * u[:rank]
            log_volume = np.sum(np.log(widths)) * (rank // widths.size)
        else:
            e = scale * u[:rank] + directions @ (means + (widths - scale) * (u[:rank] @ directions))
            log_volume = np.sum(np.log(widths)) + (rank - widths.size) * np.log(scale)
        placed = self._assembled(self.root.colour(e), self.root.flat, u[rank:], values)
        return Placed(placed.s, placed.log_volume + log_volume + self.root.log_volume)

    def inverse(self, s: Array, values: Values) -> Array:
        deviation = s - self._flat(self.mean, values)
        e = self.root.whiten(deviation)
        scale, means, widths = self._conditional(values)
        directions = None if self.fit is None else self.fit.directions
        if directions is None:
            u = (e - means) / widths
        else:
            along = e @ directions
            u = e / scale + directions @ ((along - means) / widths - along / scale)
        return np.concatenate([u, self.level_units.inverse(self.levels @ deviation, values)])

    def fitted(self, s: Array, values: Values, probe: Probe) -> Field:
        """A copy that is fitted to the likelihood about s."""
        scale = self._flat(self.scale, values)
        root = self.root.matrix()
        if isinstance(self.root, Identity):
            slope, bent = probe(root * scale)
            bends = np.maximum(np.diag(bent) / scale, 0.0)
            widths = (bends + 1 / scale**2) ** -0.5
            coupled = (bent / scale - np.diag(np.diag(bent) / scale)) * widths * widths[:, None]
            if scale.ndim or np.linalg.norm(coupled, axis=0).max() < _SEPARATE:
                noise = 1.0 if self.noise is None else values[self.noise].item()
                return dataclasses.replace(self, fit=Quadratic(s, None, slope, bends, bends, noise))
            probe = lambda _: (slope, bent)  # noqa: E731
        return self._fitted(s, values, root, scale, self.root.flat, probe)


@dataclass(frozen=True, kw_only=True)
class Process(_Gaussian):
    """A Gaussian process whose length is unknown, so that its root M = sigma R is too.

    With s = mean + M v and the likelihood's Hessian H, the precision of v is I + M'HM = C C'.
    """

    prior: GaussianProcess

    def _conditional(self, values: Values) -> tuple[Any, Any, Array, Any, Any]:
        """M, log |det [M N]|, N, C, and C^-1 times the slope by v."""
        root, log_volume, flat = self.prior.root_for(values)
        scale = self._flat(self.scale, values)
        log_volume = log_volume + root.shape[1] * np.log(scale)
        if self.fit is None or self.fit.directions is None or not self.fit.bends.size:
            return root * scale, log_volume, flat, None, None
        slopes, bends = self._information(self.fit, values)
        along = self.fit.directions.T @ root * scale
        factor = np.linalg.cholesky(np.eye(root.shape[1]) + (along.T * bends) @ along)
        shift = call(linalg.solve_triangular, factor, slopes @ along, lower=True)
        return root * scale, log_volume, flat, factor, shift

    def forward(self, u: Any, values: Values) -> Placed:
        root, log_volume, flat, factor, shift = self._conditional(values)
        rank = root.shape[1]
        v = u[:rank]
        shrinking = 0.0
        if factor is not None:
            v = call(linalg.solve_triangular, factor, v + shift, "T", lower=True)
            shrinking = np.sum(np.log(np.diagonal(factor)))
        placed = self._assembled(root @ v, flat, u[rank:], values)
        log_prior = -0.5 * (v @ v) - rank * LOG_ROOT_TWO_PI - log_volume
        return Placed(placed.s, placed.log_volume + log_volume - shrinking, log_prior)

    def inverse(self, s: Array, values: Values) -> Array:
        root, _, flat, factor, shift = self._conditional(values)
        deviation = s - self._flat(self.mean, values)
        v = np.linalg.solve(np.hstack([root, flat]), deviation)[: root.shape[1]]
        u = v if factor is None else v @ factor - shift
        return np.concatenate([u, self.level_units.inverse(self.levels @ deviation, values)])

    def fitted(self, s: Array, values: Values, probe: Probe) -> Process:
        """A copy that is fitted to the likelihood about s, in directions of s itself."""
        size = math.prod(self.shape)
        # A smooth function spreads over many points, each of which may say little alone.
        unit = self._flat(self.scale, values) * math.sqrt(size)
        flat = self.prior.root_for(values)[2]
        return self._fitted(s, values, np.eye(size), unit, flat, probe)
