"""How well the best-fitting model explains the data."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..declaration.base import Values, resolve
from ..likelihoods.base import Likelihood
from ..likelihoods.counts import Binomial, Poisson
from ..samplers.core import Array, Finding, InputError
from ..samplers.diagnostics import autocorrelation

if TYPE_CHECKING:
    from ..model.compiled import CompiledModel
    from ..model.graph import ModelGraph

_SUSPICIOUS = 1e-3  # A right model draws each warning in about this share of data sets.
_FAR_BELOW = 1 / 3  # Of its expected value. Errors that are just a little generous go unremarked.


def far_too_small(chi_square: float, dof: float, count: int) -> bool:
    """Whether chi-square from `count` residuals is so low that the noise must be overstated.

    Data with leverages h give sum(1 - h) = dof on average. If the prior is wider than the truth
    needs they give only sum((1 - h)^2), which is at least dof^2 / count.
    """
    least = dof * min(dof / count, 1)
    return bool(chi_square < _FAR_BELOW * least and special.chdtr(least, chi_square) < _SUSPICIOUS)


@dataclass(frozen=True, eq=False)
class Fit:
    """Residual checks for one data set. They judge the model, so they never change `trusted`.

    Attributes
    ----------
    residuals
        Standardised, and decorrelated if the noise is correlated.
    chi_square, dof
        Their sum of squares, and the number of data less the effective number of parameters. The
        readings of `Measured` inputs count as data in both.
    p_value
        The chance of a larger chi-square. None if the noise level was itself fitted.
    autocorrelation, autocorrelation_p_value
        The correlation of neighbouring residuals, in the data's order, and the Ljung-Box chance of
        so much serial correlation. None unless the data are a vector of at least 10 values.

    Examples
    --------
    >>> noise = bi.likelihoods.Gaussian(np.ones((3, 1)), [1.0, 2.0, 3.0], sigma=1)
    >>> bi.Problem(noise, {"level": bi.priors.Flat()}).map().fit
    chi-square 2 on 2 degrees of freedom, p = 0.37
    """

    residuals: Array
    chi_square: float
    dof: float
    p_value: float | None
    autocorrelation: float | None
    autocorrelation_p_value: float | None
    _basis: str = ""  # A digest of the data and their noise levels, which compared fits must share.
    _counts: bool = False  # Whether the data are counts, which have no noise level to overstate.

    @property
    def warnings(self) -> list[Finding]:
        """What the residuals say is wrong with the model."""
        found = []
        if self.p_value is not None and not self.p_value >= _SUSPICIOUS:
            cause = (
                f"The model fits the data poorly: chi-square is {self.chi_square:.4g} on "
                f"{self.dof:.4g} degrees of freedom (p = {self.p_value:.1g})."
            )
            remedy = "Check the model and the priors' ranges, or make the noise level an unknown."
            found.append(Finding("fit", cause, remedy, spoils_trust=False))
        stated = self.p_value is not None and not self._counts
        if stated and far_too_small(self.chi_square, self.dof, self.residuals.size):
            cause = (
                f"The errors look too large: chi-square is only {self.chi_square:.4g} on "
                f"{self.dof:.4g} degrees of freedom, so the intervals are probably too wide."
            )
            remedy = (
                "Check that sigma is a standard deviation, and not a weight or a variance, or make "
                "the noise level an unknown."
            )
            found.append(Finding("fit", cause, remedy, spoils_trust=False))
        serial, chance = self.autocorrelation, self.autocorrelation_p_value
        if serial is not None and chance is not None and chance < _SUSPICIOUS and serial > 0:
            cause = (
                f"The residuals are autocorrelated ({serial:.2f} between neighbours, p = "
                f"{chance:.1g}), so the intervals are probably too narrow."
            )
            remedy = "Add what the model lacks, or use likelihoods.Autoregressive."
            found.append(Finding("residuals", cause, remedy, spoils_trust=False))
        return found

    def __repr__(self) -> str:
        parts = [f"chi-square {self.chi_square:.4g} on {self.dof:.4g} degrees of freedom"]
        if self.p_value is not None:
            parts.append(f"p = {self.p_value:.2g}")
        elif self.dof > 0.5:
            parts.append("noise level fitted")
        if self.autocorrelation is not None:
            parts.append(f"residual autocorrelation {self.autocorrelation:.2f}")
        return ", ".join(parts)


def fit_of(likelihood: Likelihood, predicted: Array, values: Values, fitted: float) -> Fit:
    """The checks for a prediction that used up `fitted` degrees of freedom.

    The sum of squared residuals is compared with chi-square. For counts that is scaled to the
    sum's mean and variance, as Satterthwaite did. The Ljung-Box statistic of n residuals with
    autocorrelations r is n (n + 2) sum(r[k]^2 / (n - k)), over h = min(10, n // 5) lags k. It is
    compared with chi-square on h degrees of freedom.

    References
    ----------
    Satterthwaite (1946), Biometrics Bulletin 2, 110.
    Ljung and Box (1978), Biometrika 65, 297.
    """
    residuals = likelihood.residuals(predicted, values)
    count, total = residuals.size, float(residuals @ residuals)
    dof, p_value, serial, chance = round(count - fitted, 6), None, None, None
    if not isinstance(likelihood.scale, str) and dof > 0.5:
        # Small counts scatter more than chi-square does, so its mean and variance are matched.
        stretch = max(1 + likelihood.excess_variance(predicted) / (2 * dof), 0.5)
        p_value = float(special.chdtrc(dof / stretch, total / stretch))
    # A model that can follow every datum leaves residuals that only show its prior.
    testable = likelihood.data.ndim == 1 and count >= 10 and dof > 0.2 * count
    if testable and math.isfinite(total) and np.ptp(residuals):
        lags = np.arange(1, min(10, count // 5) + 1)
        rho = autocorrelation(residuals, len(lags))[1:]
        statistic = count * (count + 2) * np.sum(rho**2 / (count - lags))
        serial, chance = float(rho[0]), float(special.chdtrc(len(lags), statistic))
    digest = hashlib.sha1(likelihood.data.tobytes())
    if not isinstance(likelihood.scale, str):
        digest.update(likelihood.scale_at_data(values).tobytes())
    counts = isinstance(likelihood, Binomial | Poisson)
    return Fit(residuals, total, dof, p_value, serial, chance, digest.hexdigest(), counts)


def assess_fit(model: CompiledModel, point: Array) -> list[Fit]:
    """The checks at a maximum, for each likelihood that has residuals."""
    from ..model import kernel
    from ..model.linearise import Lineariser

    graph = model.graph
    checked = [i for i, one in enumerate(graph.likelihoods) if one.has_residuals]
    if not checked:
        return []
    free = ~model.unknowns.mask(graph.scales) & ~model.integer
    local = Lineariser(model, kernel.OWN_UNITS, free)(point)
    # The leverages are the squared rows of the left singular vectors.
    root = np.nan_to_num(local.root, posinf=0, neginf=0)
    leverage, variances = np.zeros(len(root)), np.zeros(point.size)
    if root.size:
        norms = np.maximum(np.linalg.norm(root, axis=0), 1e-300)
        basis, singular, vectors = np.linalg.svd(root / norms, False)
        seen = singular > 1e-8 * singular[0]
        leverage = np.sum(basis[:, seen] ** 2, axis=1)
        if graph.measured:
            variances[free] = np.sum((vectors[seen] / singular[seen, None] / norms) ** 2, axis=0)
    shares = np.split(leverage, np.cumsum([len(block) for block in local.data_roots]))
    values, fits = model.unknowns.split(point), []
    counted: set[str] = set()
    for i in checked:
        likelihood = graph.likelihoods[i]
        fit = fit_of(likelihood, model.last_prediction(i), values, float(shares[i].sum()))
        for name in sorted(graph.measured & likelihood.inputs.keys() - counted):
            counted.add(name)
            own = model.unknowns.part(variances, name)
            fit = _with_readings(fit, graph, likelihood, name, values, own)
        fits.append(fit)
    return fits


def _with_readings(
    fit: Fit, graph: ModelGraph, likelihood: Likelihood, name: str, values: Values, variances: Array
) -> Fit:
    """A fit that also counts how far a `Measured` input had to move from its readings."""
    setting = graph.measured_sigmas[name]
    sigma, readings = resolve(setting, values), graph.priors[name].standardisation()[0]
    total = fit.chi_square + float(np.sum(((values[name] - readings) / sigma) ** 2))
    dof = round(fit.dof + float(np.sum(1 - variances / sigma**2)), 5)
    levels = *graph.measured_sigmas.values(), likelihood.scale
    known = dof > 0.5 and not any(isinstance(level, str) for level in levels)
    p_value = float(special.chdtrc(dof, total)) if known else None
    return dataclasses.replace(fit, chi_square=total, dof=dof, p_value=p_value)


def f_test(smaller: Any, larger: Any) -> tuple[float, float]:
    """F and its tail probability, for whether a model's extra parameters improve the fit.

    F = ((E1 - E2) / (dof1 - dof2)) / (E2 / dof2), where E is the chi-square.

    Parameters
    ----------
    smaller, larger
        Estimates, posteriors or their `fit`. The models must be nested and share their data and
        fixed noise levels, which need only be right up to a common factor.

    References
    ----------
    Seber and Wild (1989), Nonlinear Regression, Wiley.

    Examples
    --------
    >>> def fitted(terms):
    ...     powers = np.vander(np.arange(5.0), terms)
    ...     noise = bi.likelihoods.Gaussian(powers, [0.1, 0.9, 2.2, 2.8, 4.1], sigma=1)
    ...     return bi.Problem(noise, {"c": bi.priors.Flat(size=terms)}).map()
    >>> round(f_test(fitted(2), fitted(3))[1], 2)
    0.75
    """
    smaller, larger = getattr(smaller, "fit", smaller), getattr(larger, "fit", larger)
    if not (isinstance(smaller, Fit) and isinstance(larger, Fit)):
        raise InputError(
            "f_test needs two results that each have one `fit`. For joint data, pass result.fit[i]."
        )
    extra = smaller.dof - larger.dof
    if not (extra > 0 and larger.dof > 0.5):
        raise InputError(
            "f_test needs the fit with fewer parameters first, and more data than parameters, but "
            f"they have {smaller.dof:g} and {larger.dof:g} degrees of freedom."
        )
    if smaller.p_value is None or larger.p_value is None or smaller._basis != larger._basis:
        raise InputError(
            "f_test needs the same data and the same fixed noise level in both fits. Any level "
            "will do."
        )
    if larger.chi_square > 1.01 * smaller.chi_square:
        raise InputError(
            f"The larger model fits worse (chi-square {larger.chi_square:.4g} against "
            f"{smaller.chi_square:.4g}), so it does not contain the smaller. Compare log_evidence."
        )
    gain = max(smaller.chi_square - larger.chi_square, 0) / extra
    ratio = gain / max(larger.chi_square / larger.dof, 1e-300)
    return ratio, float(special.fdtrc(extra, larger.dof, ratio))
