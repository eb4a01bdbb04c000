"""The image's prior, as a penalty on its pixels or on their differences."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ... import priors
from ...declaration.base import Values
from ...declaration.terms import Call, Family, Normal
from ...likelihoods.robust import LaplaceFamily, StudentFamily, student_log_peak
from ...linalg.bases import Basis
from ...linalg.grid_differences import Differences
from ...priors.smoothness import OnDifferences
from ...samplers.core import Array

_ON_PIXELS: dict[type, type[Family]] = {
    priors.Gaussian: Normal,
    priors.Laplace: LaplaceFamily,
    priors.StudentT: StudentFamily,
    priors.Cauchy: StudentFamily,
}


@dataclasses.dataclass(frozen=True)
class Penalty:
    """The density family(weights * L u / scale) / scale^count, where u = image - mean.

    If the prior is on the logarithm, that stands in the image's place, and this is its density.

    Attributes
    ----------
    differences
        They give L, which is the identity if they are None.
    weights
        One over a known scale, for all the rows of L or for each. They are 1 if the scale is
        unknown, and 0 for a prior that has only bounds.
    scale
        The name of the scale, if it is unknown.
    count
        The rank of L. Stretching the image stretches that many directions that the prior holds.
    truncation
        Minus the log of the mass between the bounds, if that depends on the scale.
    """

    shape: tuple[int, ...]
    family: type[Family]
    differences: Differences | None
    mean: Array
    weights: Array
    scale: str | None
    count: int
    constant: float
    df: float = 0.0
    truncation: Callable[..., float] | None = None

    def rows(self, deviation: Array) -> Array:
        """L u."""
        return deviation if self.differences is None else self.differences.apply(deviation)

    def adjoint(self, rows: Array) -> Array:
        """L' times values for its rows."""
        return rows if self.differences is None else self.differences.adjoint(rows)

    def inverse_scale(self, scales: Values) -> Array:
        """What each of the `rows` is multiplied by."""
        return self.weights if self.scale is None else self.weights / scales[self.scale]

    def cost(self, rows: Array, scales: Values) -> float:
        """Minus the log-density, without `constant`."""
        cost = -float(self.family.of_errors(rows * self.inverse_scale(scales), self.df))
        if self.scale is None:
            return cost
        scale = scales[self.scale]
        if self.truncation is not None:
            cost -= float(self.truncation(**{self.scale: scale}))
        return cost + self.count * math.log(scale)

    def curvature(self, scales: Values) -> Array:
        """The Fisher information of each row about its own centre."""
        factor = (self.df + 1) / (self.df + 3) if self.family is StudentFamily else 1.0
        return np.asarray(factor * self.inverse_scale(scales) ** 2)

    @functools.cached_property
    def spectrum(self) -> tuple[Basis, Array]:
        """A basis of waves that makes L'L diagonal or nearly so, and that diagonal."""
        if self.differences is not None:
            return self.differences.quick_spectrum()
        return Differences(self.shape, 1, "free").quick_spectrum()[0], np.ones(self.mean.size)


def penalty(name: str, prior: priors.Prior) -> Penalty | None:
    """The penalty of a prior, if it has one and no more than its scale is unknown."""
    if set(prior.references) - set(prior.positive_settings):
        return None
    if isinstance(prior, OnDifferences):
        return _on_differences(name, prior)
    if type(prior) in _ON_PIXELS and prior.entry_log_density is not None:
        return _on_pixels(name, prior)
    if isinstance(prior, priors.Uniform | priors.Flat) and prior.bounded:
        zeros = np.zeros(math.prod(prior.shape))
        constant = prior.log_constant()
        return Penalty(prior.shape, Normal, None, zeros, np.zeros(()), None, 0, constant)
    return None


def _flat(setting: Array | str, prior: priors.Prior) -> Array:
    return np.broadcast_to(np.asarray(setting, float), prior.shape).ravel()


def _on_differences(name: str, prior: OnDifferences) -> Penalty:
    (term,) = prior.terms(name)
    named = prior.sigma if isinstance(prior.sigma, str) else None
    weight = np.ones(()) if named else 1 / np.asarray(prior.sigma)
    rank = prior.covariance.rank
    constant = prior.log_constant() + term.constant + rank * math.log(weight)
    mean = _flat(prior.mean, prior)
    df = float(term.shape)
    return Penalty(
        prior.shape, term.family, prior.covariance, mean, weight, named, rank, constant, df
    )


def _on_pixels(name: str, prior: priors.Prior) -> Penalty | None:
    centre, scale, *others = prior.settings.values()
    if any(np.ptp(df) for df in others):
        return None
    family = _ON_PIXELS[type(prior)]
    mean = _flat(centre, prior)
    named = scale if isinstance(scale, str) else None
    weights = np.ones(()) if named else 1 / np.asarray(scale)
    weights = weights if not weights.ndim else _flat(weights, prior)
    constant = prior.log_constant() + float(np.log(np.broadcast_to(weights, mean.shape)).sum())
    df = float(np.max(others[0])) if others else 0.0
    if family is StudentFamily:  # Both the prior and the family count the height of its peak.
        constant -= mean.size * student_log_peak(df)
    calls = [term.source for term in prior.terms(name) if isinstance(term.source, Call)]
    truncation = calls[0].function if calls else None
    return Penalty(
        prior.shape, family, None, mean, weights, named, mean.size, constant, df, truncation
    )
