"""Unknown noise levels beside kinks: each is found in turn with the rest, while that is held."""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import linalg

from ..algebra.conditioning import FromRoot
from ..results.estimate import Estimate
from ..samplers.arrays import Array
from ..samplers.errors import Finding
from ..unknowns import Unknowns
from ..wiring import Wiring
from .appraisal import appraise
from .descent import descend
from .objective import Objective


def held(wiring: Wiring, levels: dict[str, float]) -> Wiring | None:
    """The problem with its noise levels known; None if a named setting is anything more."""
    used = {k for s in wiring.sources for k in ([s] if isinstance(s, str) else s.unknowns)}
    priors = [wiring.priors[name] for name in wiring.scales]
    if (
        used & wiring.scales
        or any(prior._references for prior in wiring.priors.values())
        or any(prior.shape or prior._whole or prior._terms("") for prior in priors)
        or any(set(one._references) - {one._scale_name} for one in wiring.likelihoods)
    ):
        return None
    other = copy.copy(wiring)
    other.priors = {k: prior for k, prior in wiring.priors.items() if k not in wiring.scales}
    other.unknowns = Unknowns({name: prior.shape for name, prior in other.priors.items()})
    other.order, other.scales = list(other.priors), set()
    other.likelihoods = tuple(
        one._but(_scale=np.array(levels.get(one._scale, 1.0)))
        if isinstance(one._scale, str)
        else one
        for one in wiring.likelihoods
    )
    return other


def polish(wiring: Wiring, rough: Estimate, findings: list[Finding]) -> Estimate:
    """The exact top of the hill that a general search has found."""
    own = ~wiring.unknowns.mask(wiring.scales)
    point, errors = rough._law.mean.copy(), np.sqrt(rough._law.variances)
    levels = {name: float(rough[name]) for name in wiring.priors if name in wiring.scales}
    evaluations, change = rough.evaluations, 0.0
    for _ in range(50):
        reduced = held(wiring, levels)
        assert reduced is not None
        objective = Objective(reduced)
        found = descend(objective, point[own])
        point[own], evaluations = objective.inside(found.x), evaluations + objective.evaluations
        best = {name: _best_level(wiring, point, name, level) for name, level in levels.items()}
        change = max((abs(best[name][0] / levels[name] - 1) for name in levels), default=0.0)
        if change < 1e-6:
            break
        levels = {name: level for name, (level, _) in best.items()}
    found = found._replace(converged=found.converged and change < 1e-6)
    objective.evaluations = evaluations
    details = {"method": rough.method, "notes": rough.notes}
    inner = appraise(objective, found, objective.program(found.x), findings, **details)
    if not levels:
        return inner

    point[own], point[~own] = found.x, list(levels.values())
    errors = np.array([error or e for (_, error), e in zip(best.values(), errors[~own])])
    # A noise level and what the model predicts share no Fisher information.
    blocks = linalg.block_diag(inner._law.transform(np.eye(inner._law.noises)).T, np.diag(errors))
    order = np.argsort(np.argsort(~own, kind="stable"))
    assert inner.log_density is not None
    density = sum(_log_prior(wiring, name, level) for name, level in levels.items())
    return Estimate(
        wiring,
        FromRoot(point, blocks[order]),
        undetermined=np.append(inner._undetermined, np.zeros(len(levels), bool))[order],
        log_density=inner.log_density + density,
        warnings=[w for w in inner.warnings if w.kind != "fit"]
        + [w for w in rough.warnings if w.kind in ("fit", "bound") and w not in inner.warnings],
        fits=rough._fits,
        evaluations=objective.evaluations,
        **details,
    )


def _log_prior(wiring: Wiring, name: str, level: float) -> float:
    prior = wiring.priors[name]
    a, b, c, *_ = *(float(value) for value in prior._settings.values()), 0.0, 0.0, 0.0
    shape = 0.0 if prior._log_density is None else prior._log_density(level, a, b, c)
    return prior._log_constant() + shape


def _best_level(wiring: Wiring, point: Array, name: str, near: float) -> tuple[float, float]:
    """The best noise level for this fit, and its error, which is 0 if it has no curvature."""
    from scipy import optimize

    users = [
        (one, wiring.predict(i, point))
        for i, one in enumerate(wiring.likelihoods)
        if name in one._references.values()
    ]

    def cost(factor: float) -> float:
        fit = sum(one._pointwise(at, {name: near * factor}).sum() for one, at in users)
        return float(-fit - _log_prior(wiring, name, near * factor))

    lower, upper = float(wiring.priors[name].lower) / near, float(wiring.priors[name].upper) / near
    bounds = max(lower, 0.1), min(upper, 10.0)
    best = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-9}).x
    step = min(1e-3 * best, (best - lower) / 2, (upper - best) / 2)
    bend = cost(best + step) + cost(best - step) - 2 * cost(best)
    return near * best, near * step / math.sqrt(bend) if bend > 1e-9 else 0.0
