"""`Problem.compare`: the MAP and every classical estimate that applies, in one table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linear import methods
from ..linear.classical_form import ClassicalForm, require_classical
from ..linear.comparison import Comparison
from ..linear.constraints import constrained
from ..linear.estimate import RegularizedEstimate
from ..linear.gauss_newton import descend
from ..linear.gsvd import squared
from ..linear.strength_rules import RULES
from ..model.graph import ModelGraph
from ..model.request import Request
from ..results.estimate import Estimate
from ..results.posterior import Posterior
from ..samplers.core import Array, Finding, InputError, all_clear, listing
from . import dispatch
from .gaussian.closed_form import structural_obstacle
from .imaging.sizes import is_large
from .regularize import finish, solve_linear

if TYPE_CHECKING:
    from .imaging.model import ImageModel

_FEW = 12  # Unknowns for which a nonlinear fit with no regularization is worth trying.
_MATRIX_FREE = (("tikhonov", "discrepancy"), ("lsqr", "discrepancy"))


def compare(graph: ModelGraph, truth: Any, posterior: Any, rng: np.random.Generator) -> Comparison:
    """Solve once, and run every method and rule that applies on one factorization."""
    image = _image(graph)
    if image is None:
        require_classical(graph, with_scales=True)
    true = _checked_truth(graph, truth)
    if posterior is None:
        posterior = dispatch.solve(graph, Request("auto", rng, progress=None))
    elif not (isinstance(posterior, Posterior) and posterior.graph is graph):
        raise InputError("posterior must be what this problem's solve() returned.")
    scales = {name: posterior.quantile(name, 0.5) for name in graph.priors if name in graph.scales}
    request = Request("auto", rng)
    found: Estimate | None
    if image is None:
        form = ClassicalForm(graph, scales)
        is_mean = form.linear and form.matching is not None and not form.bounds and not scales
        # With a prior's scale free, the density may peak at a collapsed field.
        found = None if is_mean else dispatch.maximise(form.held(), request)
    else:
        from .imaging.maximum import maximum_of
        from .least_squares_image import least_squares_form

        form = least_squares_form(image, scales)
        found = maximum_of(image, request, scales) if scales else dispatch.maximise(graph, request)
    names = form.unknowns.shapes
    notes = list(form.notes)
    if scales:
        notes.append(f"Every row holds {listing(map(repr, scales))} at the posterior median.")
        if image is None:
            notes[-1] += " map() maximises over every unknown, so it gives another point."
    peak, row, warnings = _maximum(form, posterior, found)
    estimates: dict[str, Any] = {"MAP": form.unknowns.split(peak)}
    rows = {"MAP": row}
    left_out: dict[str, list[str]] = {}
    doubts: dict[Finding, list[str]] = {}
    for method, rule in _MATRIX_FREE if image and form.system.too_large else _choices(form):
        label = method if method in methods.UNREGULARIZED else f"{method} ({rule})"
        try:
            one = estimates[label] = _estimate(form, peak, method, rule)
        except InputError as error:
            left_out.setdefault(str(error), []).append(label)
            continue
        rows[label] = {key: getattr(one, key) for key in row}
        for doubt in one.warnings:
            doubts.setdefault(doubt, []).append(label)
    # A doubtful estimate is marked in its row, and takes nothing from the rest of the table.
    for doubt, labels in doubts.items():
        cause = f"{listing(labels)}: {doubt.cause}"
        warnings.append(Finding(doubt.kind, cause, doubt.remedy, spoils_trust=False))
    notes += [f"Left out {listing(labels)}: {reason}" for reason, labels in left_out.items()]
    sd = form.own({name: posterior.std(name) for name in names})
    for label, one in estimates.items():
        x = form.own(one)
        rows[label]["distance"] = _rms((x - peak) / np.where(sd > 0, sd, np.nan))
        if true is not None:
            rows[label]["error"] = _rms(x - form.own(true))
        rows[label]["trusted"] = rows[label].pop("trusted")
    return Comparison(posterior, estimates, rows, true, warnings, notes)


def _image(graph: ModelGraph) -> ImageModel | None:
    """The problem as a large image, unless it has a classical form that is within reach."""
    if not is_large(graph) or not structural_obstacle(graph):
        return None
    from .imaging.model import image_model
    from .least_squares_image import MOST_FACTORED

    model = image_model(graph)
    if model is None or any(one.counts for one in model.sensings):
        return model
    return model if model.size > MOST_FACTORED else None


def _rms(vector: Array) -> float:
    return float(np.sqrt(np.mean(vector**2)))


def _checked_truth(graph: ModelGraph, truth: Any) -> dict[str, Any] | None:
    if truth is None:
        return None
    names = [name for name in graph.priors if name not in graph.scales]
    if len(names) == 1 and not isinstance(truth, Mapping):
        truth = {names[0]: truth}
    values = graph.unknowns.split(graph.unknowns.join(truth, "truth"))
    absent = [name for name in names if np.isnan(values[name]).any()]
    if absent:
        raise InputError(f"truth needs a value for {listing(absent)} too.")
    return {name: values[name] for name in names}


def _choices(form: ClassicalForm) -> list[tuple[str, str]]:
    choices = [*(("tikhonov", rule) for rule in RULES), ("tsvd", "gcv")]
    if not form.linear:
        return choices + [("least_squares", "gcv")] * (form.unknowns.size <= _FEW)
    choices.append(("lsqr", "discrepancy"))
    system = form.system
    unique = not system.too_large and system.rank == system.shape[1]
    return [*choices, ("least_squares" if unique else "generalized_inverse", "gcv")]


def _estimate(form: ClassicalForm, peak: Array, method: str, rule: str) -> RegularizedEstimate:
    if not form.linear:
        return finish(form, descend(form.model, form.inward(peak), method, None, rule))
    return finish(form, solve_linear(form, method, None, rule))


def _maximum(
    form: ClassicalForm, posterior: Posterior, found: Estimate | None
) -> tuple[Array, dict[str, Any], list[Finding]]:
    """The MAP, its row of the table, and the doubts about it and about the posterior."""
    strength = form.matching
    warnings = list(posterior.warnings)
    if found is None:
        peak = form.own({name: posterior.mean(name) for name in posterior})
    else:
        peak = form.own(found)
        warnings += [one for one in found.warnings if one.spoils_trust and one not in warnings]
    y, dof = form.inward(peak), np.nan
    system = form.system if form.linear else form.model.linearised(y, form.reference)
    if strength is not None and not system.too_large:
        dof = constrained(system, "tikhonov", strength, "gcv", form.bounds, None).dof
    row = {
        "strength": np.nan if strength is None else strength,
        "misfit": float(squared(form.residual(y))),
        "roughness": system.roughness(y),
        "dof": dof,
        "trusted": all_clear(warnings),
    }
    return peak, row, warnings
