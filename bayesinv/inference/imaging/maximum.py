"""The MAP of a large image, with its errors and what to say about it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.sparse import csgraph

from ...checking.fit import Fit
from ...declaration.base import Values
from ...likelihoods.robust import LaplaceFamily, StudentFamily
from ...model.graph import ModelGraph
from ...model.request import Request
from ...results.estimate import Estimate
from ...samplers.core import Array, Finding, checks, listing
from ...samplers.runtime.budget import Budget, budgeted
from .chains import threads_for
from .descent import GAIN_PER_PIXEL, Peak, descend, fading
from .first_guess import Guess, first_guess
from .model import ImageModel, image_model
from .precision import ERROR_PROBES, EXACT_UP_TO, AboutTheMaximum, Precision, information_at
from .tuning import Tuner

_NUMBERS_PER_PIXEL = 60
_SCALE_SHARE = 0.9  # Of a limited budget, for finding the scales. The descent needs far less.
_TRACE_PROBES = 4  # Their error is below the scatter of chi-square, which is all that they serve.
_TRACE_ERROR = 0.01
_HELD = 1e4  # Times the usual curvature, for whatever a kink or a bound holds in place.


def maximum(graph: ModelGraph, request: Request) -> Estimate | None:
    """The MAP, if the problem is an image seen through linear maps."""
    model = image_model(graph)
    return None if model is None else maximum_of(model, request)


def maximum_of(model: ImageModel, request: Request, scales: Values | None = None) -> Estimate:
    """Any unknown scales are held at these values, or else at their posterior medians."""
    what = f"The MAP of {model.size:,} pixels"
    checks.fits_in_memory(what, _NUMBERS_PER_PIXEL * model.size, "Use a coarser grid.")
    model.require_proper()
    with budgeted(request.max_evaluations, request.progress) as budget:
        guess = first_guess(model, request.start)
        errors = dict.fromkeys(model.scale_priors, 0.0)
        findings: list[Finding] = []
        if scales is not None:
            guess = Guess(guess.image, {name: float(scales[name]) for name in errors})
        elif model.scale_priors:
            guess, errors, findings = _sample_scales(model, guess, request, budget)
        budget.progress.phase("descending")
        peak = descend(model, guess.image, guess.scales, budget)
        if model.penalty.family is StudentFamily and request.method != "local":
            peak, doubts = _from_a_second_start(model, peak, guess, budget)
            findings += doubts
        return Estimate(
            model.graph,
            _law(model, peak, guess.scales, errors),
            log_density=model.constant(guess.scales) - peak.cost,
            method="method of multipliers",
            warnings=findings + _remarks(model, peak),
            notes=_notes(model),
            fits=_fits(model, peak, guess.scales),
            evaluations=budget.spent,
        )


def _sample_scales(
    model: ImageModel, guess: Guess, request: Request, budget: Budget
) -> tuple[Guess, dict[str, float], list[Finding]]:
    """The scales' medians and errors, from chains that are run until they have settled."""
    budget.progress.phase("sampling the scales")
    tuner = Tuner(model, guess, budget, request.rng)
    with tuner.chains.on_threads(threads_for(model, None)), budget.allowance(_SCALE_SHARE):
        tuner.tune()
    findings = []
    if not tuner.settled:
        cause = f"{listing(map(repr, model.scale_priors))} had not settled when the chains ended."
        findings.append(Finding("convergence", cause, "Use solve(), or give it as a number."))
    medians, errors = tuner.scales
    return Guess(tuner.typical_image, medians), errors, findings


def _from_a_second_start(
    model: ImageModel, first: Peak, guess: Guess, budget: Budget
) -> tuple[Peak, list[Finding]]:
    """With absolute values for the heavy tails, the edges fall in about the right places."""
    straightened = dataclasses.replace(model.penalty, family=LaplaceFamily)
    convex = dataclasses.replace(model, penalty=straightened)
    start = descend(convex, guess.image, guess.scales, budget).image
    second = descend(model, start, guess.scales, budget)
    best = min(first, second, key=lambda peak: peak.cost)
    if abs(first.cost - second.cost) < GAIN_PER_PIXEL * model.size:
        return best, []
    cause = (
        "The density has several maxima. This is the higher of those that were reached from two "
        "starts, and there may be a higher still."
    )
    remedy = 'Pass method="local" to accept a local maximum, or use a convex prior.'
    return best, [Finding("search", cause, remedy)]


def _row_weights(model: ImageModel, image: Array, scales: Values) -> Array:
    """A kink counts with its prior's variance, and fades as the data pull the row away from it."""
    penalty = model.penalty
    weights = penalty.inverse_scale(scales)
    rows = weights * penalty.rows(model.deviation(image))
    if penalty.family is LaplaceFamily:
        return np.asarray(weights**2 / (2 + np.abs(rows)))
    if penalty.family is StudentFamily:
        return np.asarray(weights**2 * (penalty.df + 1) / (penalty.df + rows**2))
    return weights**2


def _law(model: ImageModel, peak: Peak, scales: Values, errors: Values) -> AboutTheMaximum:
    lower, upper = model.bounds
    precision = Precision(
        model,
        information_at(model, peak.image, scales),
        _row_weights(model, peak.image, scales),
        12 / (upper - lower) ** 2,  # That of a uniform density, for pixels that nothing else holds.
        model.stretch(peak.image),
    )
    mean = model.join(peak.image, scales)
    spreads = np.array(list(errors.values()))
    return AboutTheMaximum(model, mean, precision, model.stretch(peak.image), spreads)


def _fits(model: ImageModel, peak: Peak, scales: Values) -> list[Fit]:
    """The residual checks. The parameters used up are the trace of the hat matrix."""
    weights = information_at(model, peak.image, scales)
    stretch = model.stretch(peak.image)
    pieces = _free_pieces(model, peak)
    if pieces is not None and len(weights) == 1:
        return [model.sensings[0].fit(peak.image, scales, pieces)]
    rows = _row_weights(model, peak.image, scales)
    if model.penalty.family is LaplaceFamily:
        rows = _HELD * rows * peak.kinks
    precision = Precision(model, weights, rows, 0.0, stretch)
    precision.hold(rows, _HELD * precision.typical * peak.walls)
    rng = np.random.default_rng(0)
    fits = []
    for one, own in zip(model.sensings, weights):
        fitted = 0.0
        for _ in range(_TRACE_PROBES):
            probe = stretch * one.product.adjoint(np.sqrt(own) * rng.choice([-1, 1], own.size))
            fitted += float(probe @ precision.solve(probe, _TRACE_ERROR)) / _TRACE_PROBES
        fits.append(one.fit(peak.image, scales, fitted))
    return fits


def _free_pieces(model: ImageModel, peak: Peak) -> int | None:
    """Where kinks join pixels into flat pieces, the trace is the number that are free to move.

    References
    ----------
    Tibshirani and Taylor (2012), Annals of Statistics 40, 1198.
    """
    differences = model.penalty.differences
    if model.penalty.family is not LaplaceFamily or (differences and differences.order > 1):
        return None
    if differences is None:
        return int(np.count_nonzero(~peak.kinks & ~peak.walls))
    joins = differences.whitener[peak.kinks]
    count, labels = csgraph.connected_components(joins.T @ joins, directed=False)
    held = peak.walls | (joins.T @ (joins @ np.ones(model.size)) != 0)
    return int(count - np.unique(labels[held]).size)


def _remarks(model: ImageModel, peak: Peak) -> list[Finding]:
    if not peak.converged or not math.isfinite(peak.cost):
        cause = "The optimiser stopped before it could show that it had reached a maximum."
        remedy = "Check the noise level and the prior's scale, or raise any max_evaluations."
        return [Finding("convergence", cause, remedy)]
    remarks = []
    remedy = "Use solve() for intervals."
    if peak.collapsed:
        remarks.append(Finding("unbounded", fading(model), remedy, spoils_trust=False))
    if peak.kinks.any():
        cause = (
            f"The maximum sits on {peak.kinks.sum():,} kink(s), where there is no curvature. Its "
            "errors are those of a Gaussian of like width, and are only a guide."
        )
        remarks.append(Finding("kink", cause, remedy, spoils_trust=False))
    if peak.walls.any():
        cause = (
            f"{peak.walls.sum():,} entries of {model.name!r} are on a bound, so their errors are "
            "one-sided."
        )
        remarks.append(Finding("bound", cause, remedy, spoils_trust=False))
    return remarks


def _notes(model: ImageModel) -> list[str]:
    notes = []
    if model.penalty.family is not StudentFamily and not model.prior.on_logarithm:
        notes.append("The problem is convex, so there is no higher maximum elsewhere.")
    if model.scale_priors:
        notes.append(
            f"This holds {listing(map(repr, model.scale_priors))} at the posterior median. With "
            "scales free, the density of so large an image peaks where a scale is zero."
        )
    if model.size > EXACT_UP_TO:
        share = (2 * ERROR_PROBES) ** -0.5
        notes.append(
            f"Standard errors come from {ERROR_PROBES} probes, so are good to {share:.0%}."
        )
    return notes
