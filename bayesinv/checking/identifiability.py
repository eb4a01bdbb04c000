"""Unknowns that the data do not constrain, or cannot tell apart."""

import numpy as np

from ..model import kernel
from ..model.compiled import CompiledModel
from ..model.graph import ModelGraph
from ..model.linearise import Lineariser
from ..samplers.core import Array, Finding
from .fisher_information import in_null_space, scaled_svd

_MOST = 24  # A larger unknown is a field, where leaving detail to the prior is the intent.
_LEAST_SHIFT = 0.06  # Two samples of one distribution often differ by nearly as much.
_SINGULAR = 1e-7  # Relative to the largest, a smaller singular value counts as no effect.


def standing_alone(graph: ModelGraph) -> Array:
    """Which entries are in no field and no hierarchy. Those are meant to lean on their priors."""
    lone = {name: one for name, one in graph.priors.items() if not (one.references or one.coupled)}
    small = {name for name, one in lone.items() if one.lower.size <= _MOST}
    return graph.unknowns.mask(small - graph.measured)


def unidentified(model: CompiledModel, draws: Array, rng: np.random.Generator) -> list[Finding]:
    """Warnings on unknowns whose posterior is correct, but is the prior's doing."""
    graph = model.graph
    plain = standing_alone(graph)
    findings = []
    free = plain & ~model.unknowns.mask(graph.scales) & ~model.integer
    tangled = _inseparable(model, draws, free)
    if tangled.any():
        cause = (
            f"The data cannot separate {graph.unknowns.listed(tangled)}: only a combination of "
            "them affects the fit, and the priors decide the rest."
        )
        remedy = "Fix one of them, or make the combination the unknown."
        findings.append(Finding("unidentified", cause, remedy, spoils_trust=False))
    judged = plain & graph.flat("proper") & ~tangled
    if judged.any():
        prior_draws = graph.draw(rng, 2000)
        idle = judged.copy()
        for axis in np.flatnonzero(judged):
            idle[axis] = _kolmogorov_smirnov(prior_draws[:, axis], draws[:, axis]) < _LEAST_SHIFT
        if idle.any():
            names = graph.unknowns.listed(idle)
            cause = f"The data do not constrain {names}: the posterior is just the prior."
            remedy = "Quote it as an assumption, or add data that depend on it."
            findings.append(Finding("unconstrained", cause, remedy, spoils_trust=False))
    return findings


def _kolmogorov_smirnov(before: Array, after: Array) -> float:
    """The largest gap |F(x) - G(x)| between two samples' distribution functions, over x in `after`.

    References
    ----------
    Massey (1951), Journal of the American Statistical Association 46, 68.
    """
    F, G = (np.searchsorted(np.sort(one), after, "right") / len(one) for one in (before, after))
    return float(np.abs(F - G).max())


def _inseparable(model: CompiledModel, draws: Array, free: Array) -> Array:
    """Two or more coordinates in a null direction of the Jacobian, if three draws each have one."""
    tangled = np.zeros(len(free), bool)
    if not 1 < free.sum() <= _MOST:
        return tangled
    for point in draws[np.linspace(0, len(draws) - 1, 3).astype(int)]:
        if model.structured:
            root = np.vstack(Lineariser(model, kernel.OWN_UNITS, free)(point).data_roots)
        else:
            root = _slopes_nearby(model, draws, free)
        if not np.isfinite(root).all():
            return np.zeros_like(tangled)
        _, singular, vectors = scaled_svd(root)
        involved = in_null_space(singular, vectors, _SINGULAR)
        if not involved.any():
            return np.zeros_like(tangled)
        # An unknown with no effect at all is unconstrained, which is reported on its own.
        tangled[free] |= involved & (np.linalg.norm(root, axis=0) > 0)
    return tangled if tangled.sum() > 1 else np.zeros_like(tangled)


def _slopes_nearby(model: CompiledModel, draws: Array, free: Array) -> Array:
    """For a custom likelihood, its gradient at several draws: a fixed ridge is normal to all."""
    ranks = np.argsort(np.argsort(draws[:, free], axis=0), axis=0)
    if not np.abs(np.corrcoef(ranks.T) - np.eye(free.sum())).max() > 0.5:
        return np.eye(free.sum())  # Walls can separate what the gradient does not.
    everything, priors = model.target(kernel.OWN_UNITS), model.priors_only()
    points = draws[np.linspace(0, len(draws) - 1, 2 * free.sum() + 2).astype(int), None]
    offsets = 1e-5 * np.diag(draws.std(axis=0))[free]
    ahead, behind = (everything(at) - priors(at) for at in (points + offsets, points - offsets))
    return np.asarray(ahead - behind)
