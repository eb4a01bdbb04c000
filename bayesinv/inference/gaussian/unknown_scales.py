"""Linear Gaussian problems whose noise levels or prior width are unknown too."""

import math

import numpy as np
from scipy import linalg

from ...checking.fit import Fit
from ...checking.scales import pressed_scales
from ...conditioning import routes
from ...model.graph import ModelGraph
from ...model.request import Request
from ...priors.base import Prior
from ...priors.hyperpriors import has_plain_density
from ...results.mixture import Hierarchy, MixturePosterior, ScaleMixture, Scales
from ...results.posterior import Mode, Posterior
from ...samplers.core import Array, Finding, InputError, listing
from . import closed_form
from .closed_form import EXACT_FIT, LinearProblem, structural_obstacle
from .collapsed_gibbs import Chained
from .scale_quadrature import Marginal


def posterior(graph: ModelGraph, request: Request) -> Posterior | None:
    """Integrate the field out, and find the scales by quadrature if possible or else by chains."""
    if request.method not in ("auto", "gibbs") or structural_obstacle(graph):
        return None
    if not graph.scales:  # With nothing to alternate with, a Gibbs step is an exact draw.
        return closed_form.closed_form(graph, request)
    priors = {name: prior for name, prior in graph.priors.items() if name in graph.scales}
    if any(math.prod(prior.shape) > 1 or prior.integer for prior in priors.values()):
        return None
    linear = LinearProblem(graph)
    with linear.refusing_improper():
        return _report(linear, _find_scales(linear, priors, request), request)


def _find_scales(
    linear: LinearProblem, priors: dict[str, Prior], request: Request
) -> Marginal | Chained:
    """Quadrature needs the solves to lie on a line: one scale, or the ratio of the only two."""
    system = linear.system
    roles = [*linear.noises, linear.form.scale]
    all_named = all(isinstance(role, str) for role in roles[: None if system.prior.rank else -1])
    on_a_line = len(priors) == 1 or (len(priors) == 2 and all_named)
    plain = all(map(has_plain_density, priors.values()))
    by_quadrature = request.method == "auto" and on_a_line and plain
    shared = len(set(linear.noises)) == 1
    family = routes.family(system, shared, by_quadrature, request.max_evaluations)
    hierarchy = Hierarchy(linear.name, linear.form.mean, list(priors), roles, family)
    guess = _guess(linear, hierarchy)
    if not by_quadrature:
        return Chained(hierarchy, priors, guess, request)
    try:
        return Marginal(hierarchy, [*priors.values()], system.count - system.free, guess, request)
    except linalg.LinAlgError:
        raise InputError(
            f"The posterior of {linear.name!r} is improper, or too ill-conditioned to factor, for "
            f"the values of {listing(priors)} that matter. Use a proper prior or a coarser grid."
        ) from None


def _guess(linear: LinearProblem, hierarchy: Hierarchy) -> Array:
    """Magnitudes from the data, about which the search for the scales is finest."""
    system = linear.system
    trial = np.random.default_rng(0).standard_normal(system.size)
    sizes = [float(np.sqrt(np.mean(block.data**2))) or 1.0 for block in system.blocks]
    gain = float(np.sqrt(np.mean(system.blocks[0].apply(trial) ** 2))) or 1.0
    by_role = dict(zip(hierarchy.roles, [*sizes, sizes[0] / gain]))
    return np.array([0.1 * by_role.get(name, 1.0) for name in hierarchy.names])


def _report(linear: LinearProblem, scales: Marginal | Chained, request: Request) -> Posterior:
    """The posterior of all unknowns, with the fit and the checks at its heaviest mode."""
    hierarchy = scales.hierarchy
    unknowns = linear.graph.unknowns
    findings = list(scales.findings)
    modes = []
    fits: list[Fit] = []
    for row, weight, error in scales.modes:
        law = hierarchy.law(row)
        point = np.empty(unknowns.size)
        point[unknowns.mask(hierarchy.names)] = row
        point[unknowns.span(linear.name)] = hierarchy.mean + law.mean
        modes.append(Mode(unknowns.split(point), weight, error))
        if not fits:
            fits = linear.fits(point, law.fitted)
            findings += routes.doubts(linear.system, law, *hierarchy.settings(row))
    findings += _at_the_limits(linear, scales)
    mixture = ScaleMixture(
        field=linear.name,
        scales=hierarchy.names,
        prior_mean=hierarchy.mean,
        nodes=scales.nodes,
        scale_pool=scales.pool,
        scale_moments=np.array(scales.moments()),
        std_errors=_std_errors(linear, scales),
    )
    return MixturePosterior(
        linear.graph,
        mixture,
        request.ess,
        request.rng,
        scales,
        method=scales.method,
        modes=modes,
        fits=fits,
        warnings=list(dict.fromkeys(findings)),
        log_evidence=linear.log_evidence(scales.log_integral, scales.error),
        evaluations=scales.evaluations,
        notes=scales.notes,
    )


def _std_errors(linear: LinearProblem, scales: Scales) -> Array | None:
    """The flat standard errors of the standard deviations, if the field's are estimates."""
    errors = np.zeros(linear.graph.unknowns.size)
    field = linear.graph.unknowns.span(linear.name)
    for _, weights, stretches, law in scales.nodes:
        if (own := law.std_errors) is None:
            return None
        errors[field] += weights @ stretches * own  # They share their random numbers.
    return errors


def _at_the_limits(linear: LinearProblem, scales: Scales) -> list[Finding]:
    """Scales that rounding or a bound decides, and not the data."""
    findings = []
    pools = dict(zip(scales.hierarchy.names, scales.pool.T))
    for name, pool in pools.items():
        middle = np.median(pool)
        blocks = (block for block, role in zip(linear.system.blocks, linear.noises) if role == name)
        if any(middle < EXACT_FIT * block.magnitude for block in blocks):
            cause = f"The model fits the data to rounding, so {name!r} measures only that rounding."
            findings.append(Finding("exact fit", cause, "Give the noise level as a number."))
    return findings + pressed_scales(linear.graph.priors, pools)
