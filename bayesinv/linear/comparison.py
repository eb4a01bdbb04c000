"""The MAP beside the classical estimates of the same problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results import html, text
from ..results.posterior import Posterior
from ..samplers import checks
from ..samplers.arrays import Array
from ..samplers.errors import Finding, InputError, all_clear, listing
from ..solvers import choose
from ..wiring import Wiring
from . import methods
from .constraints import constrained
from .descent import descend
from .factors import squared
from .reading import Reading, require_classical
from .regularize import RegularizedEstimate, finish
from .rules import RULES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FEW = 12  # Unknowns for which a nonlinear fit with no regularization is worth trying.


class Comparison(Mapping[str, Any]):
    """What `Problem.compare` returns: each estimate's values, by its label and then by name.

    Attributes
    ----------
    posterior
        The posterior that gives the band and the distances.
    warnings, notes
        Those of the posterior and of every estimate, and what was left out and why.

    Examples
    --------
    >>> comparison = bi.models.deconvolution.problem().compare()
    >>> list(comparison)[:2], comparison["tikhonov (gcv)"]["signal"].shape
    (['MAP', 'tikhonov (gcv)'], (128,))
    >>> list(comparison.summary().columns)
    ['strength', 'misfit', 'roughness', 'dof', 'distance', 'trusted']
    """

    def __init__(
        self,
        posterior: Posterior,
        estimates: dict[str, Any],
        rows: dict[str, dict[str, Any]],
        truth: dict[str, Any] | None,
        warnings: list[Finding],
        notes: list[str],
    ) -> None:
        self.posterior, self.warnings, self.notes = posterior, warnings, notes
        self._estimates, self._rows, self._truth = estimates, rows, truth

    def __getitem__(self, label: str) -> Any:
        if label not in self._estimates:
            raise KeyError(f"There is no estimate {label!r}. {checks.nearest(label, self)}")
        return self._estimates[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def summary(self) -> pd.DataFrame:
        """The table, with a row for each estimate.

        ``distance`` is the root mean square of the difference from the MAP, in posterior standard
        deviations. ``error`` is the root mean square difference from the truth, if it was given.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self._rows, orient="index")

    @checks.known_options
    def plot(self, *, differences: bool = True) -> Figure:
        """The MAP with its 95% credible band, and each estimate against them.

        Parameters
        ----------
        differences
            Show each estimate of a profile or an image less the MAP, since good estimates look
            alike. False shows the estimates themselves.
        """
        from ..plots.comparison import comparison

        return comparison(self, differences)

    def _repr_html_(self) -> str:
        return html.comparison_html(self)

    def __repr__(self) -> str:
        return text.describe_comparison(self)


def compare(wiring: Wiring, truth: Any, posterior: Any, rng: np.random.Generator) -> Comparison:
    """Solve once, and run every method and rule that applies on one factorization."""
    require_classical(wiring, with_scales=True)
    true = _checked_truth(wiring, truth)
    if posterior is None:
        posterior = choose.solve(wiring, "auto", 1000, rng, None, None, None)
    elif not (isinstance(posterior, Posterior) and posterior._wiring is wiring):
        raise InputError("posterior must be what this problem's solve() returned.")
    scales = {
        name: posterior.quantile(name, 0.5) for name in wiring.priors if name in wiring.scales
    }
    reading = Reading(wiring, scales)
    names, notes = reading.unknowns.shapes, list(reading.notes)
    if scales:
        notes.append(f"Every row holds {listing(map(repr, scales))} at the posterior median.")
    peak, row, warnings = _maximum(reading, posterior, rng)
    estimates: dict[str, Any] = {"MAP": reading.unknowns.split(peak)}
    rows = {"MAP": row}
    left_out: dict[str, list[str]] = {}
    doubts: dict[Finding, list[str]] = {}
    for method, rule in _choices(reading):
        label = method if method in methods.UNREGULARIZED else f"{method} ({rule})"
        try:
            one = estimates[label] = _estimate(reading, peak, method, rule)
        except InputError as error:
            left_out.setdefault(str(error), []).append(label)
            continue
        rows[label] = {key: getattr(one, key) for key in row}
        for doubt in one.warnings:
            doubts.setdefault(doubt, []).append(label)
    # A doubtful estimate is marked in its row, and takes nothing from the rest of the table.
    warnings += [
        Finding(one.kind, f"{listing(labels)}: {one.cause}", one.remedy, spoils_trust=False)
        for one, labels in doubts.items()
    ]
    notes += [f"Left out {listing(labels)}: {reason}" for reason, labels in left_out.items()]
    sd = reading.own({name: posterior.std(name) for name in names})
    for label, one in estimates.items():
        x = reading.own(one)
        rows[label]["distance"] = _rms((x - peak) / np.where(sd > 0, sd, np.nan))
        if true is not None:
            rows[label]["error"] = _rms(x - reading.own(true))
        rows[label]["trusted"] = rows[label].pop("trusted")
    return Comparison(posterior, estimates, rows, true, warnings, notes)


def _rms(vector: Array) -> float:
    return float(np.sqrt(np.mean(vector**2)))


def _checked_truth(wiring: Wiring, truth: Any) -> dict[str, Any] | None:
    if truth is None:
        return None
    names = [name for name in wiring.priors if name not in wiring.scales]
    if len(names) == 1 and not isinstance(truth, Mapping):
        truth = {names[0]: truth}
    values = wiring.unknowns.split(wiring.unknowns.join(truth, "truth"))
    absent = [name for name in names if np.isnan(values[name]).any()]
    if absent:
        raise InputError(f"truth needs a value for {listing(absent)} too.")
    return {name: values[name] for name in names}


def _choices(reading: Reading) -> list[tuple[str, str]]:
    choices = [*(("tikhonov", rule) for rule in RULES), ("tsvd", "gcv")]
    if not reading.linear:
        return choices + [("least_squares", "gcv")] * (reading.unknowns.size <= _FEW)
    choices.append(("lsqr", "discrepancy"))
    system = reading.system
    unique = not system._too_large and system.rank == system.shape[1]
    return [*choices, ("least_squares" if unique else "generalized_inverse", "gcv")]


def _estimate(reading: Reading, peak: Array, method: str, rule: str) -> RegularizedEstimate:
    if not reading.linear:
        return finish(reading, descend(reading.model, reading.inward(peak), method, None, rule))
    bounds = reading.bounds if method in methods.BOUNDED else None
    return finish(reading, methods.solve(reading.system, method, None, rule, bounds))


def _maximum(
    reading: Reading, posterior: Posterior, rng: np.random.Generator
) -> tuple[Array, dict[str, Any], list[Finding]]:
    """The MAP, its row of the table, and the doubts about it and about the posterior."""
    wiring, strength, warnings = reading.wiring, reading.matching, list(posterior.warnings)
    if reading.linear and strength is not None and not reading.bounds and not wiring.scales:
        peak = reading.own({name: posterior.mean(name) for name in posterior})
    else:
        # With a prior's scale free, the density may peak at a collapsed field.
        found = choose.maximise(reading.held(), "auto", None, rng, False)
        peak = reading.own(found)
        warnings += [one for one in found.warnings if one.spoils_trust and one not in warnings]
    y, dof = reading.inward(peak), np.nan
    system = reading.system if reading.linear else reading.model.linearised(y, reading.reference)
    if strength is not None and not system._too_large:
        dof = constrained(system, "tikhonov", strength, "gcv", reading.bounds, None).dof
    row = {
        "strength": np.nan if strength is None else strength,
        "misfit": float(squared(reading.residual(y))),
        "roughness": system._roughness(y),
        "dof": dof,
        "trusted": all_clear(warnings),
    }
    return peak, row, warnings
