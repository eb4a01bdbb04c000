"""The Laplace covariance at a maximum: the inverse Hessian, in the user's own parameters.

The Gauss-Newton covariance (J'J)^-1 comes first. It gives the directions and lengths along which
the full Hessian is then differenced, so that no step depends on the units.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...linalg.gauss_newton import curvature_factor
from ...model import kernel
from ...model.compiled import CompiledModel, ModelTarget
from ...model.linearise import Lineariser, logp_and_rounding
from ...samplers.core import Array, Finding
from ...samplers.core.stencil import bends_along, either_side, magnitudes
from ...samplers.optimize.bfgs import Climbers, climb
from ...samplers.optimize.peaks import Peak, fall_off, hessian, measure

FULL_HESSIAN_UP_TO = 40  # Beyond this many unknowns, the Gauss-Newton curvature stands in.
_STEPS = 0.1 / 4.0 ** np.arange(14)


class Curvature(NamedTuple):
    """The covariance is ``root @ root.T``, but infinite for `undetermined` entries."""

    root: Array
    undetermined: Array
    findings: list[Finding]


def through_predictions(model: CompiledModel) -> Array:
    """The coordinates that Gauss-Newton can treat."""
    return np.asarray(~model.unknowns.mask(model.graph.scales) & ~model.integer & model.structured)


def gauss_newton_root(model: CompiledModel, mode: int, point: Array) -> Array:
    """A root of the Gauss-Newton covariance. Other coordinates get their conditional widths."""
    target, free = model.target(mode, constant=False), through_predictions(model)
    cov_root = np.diag(0.01 * magnitudes(point))
    rest = ~free
    if free.any():
        root = Lineariser(model, mode, free)(point).root
        norms = np.linalg.norm(root, axis=0)
        if np.isfinite(norms).all():
            units = np.where(norms > 0, norms, 1e-3 / np.diag(cov_root)[free])
            # Damping keeps a direction that nothing constrains finite, so it can be examined.
            factor = curvature_factor(root / units, damping=1e-20)
            inverse = linalg.solve_triangular(factor, np.eye(len(units)))
            cov_root[np.ix_(free, free)] = inverse / units[:, None]
        else:
            rest = np.ones_like(free)
    peak = Peak(point, float(target(point)), cov_root)
    for _ in range(2):
        cov_root[:, rest] *= fall_off(target, peak, cov_root.T[rest]).max(axis=0)
    return cov_root


def laplace_curvature(model: CompiledModel, point: Array) -> Curvature:
    """The covariance at a maximum, with warnings where a Gaussian cannot describe it."""
    target = model.bare_target
    real = ~model.integer
    listed = model.unknowns.listed
    cov_root = gauss_newton_root(model, kernel.OWN_UNITS, point)
    cov_root = np.hstack([cov_root[:, real], np.eye(point.size)[:, model.integer]])
    logp, rounding = logp_and_rounding(target, point)
    peak = Peak(point, logp, cov_root)
    if not np.all(in_range := (peak.widths > 1e-150) & (peak.widths < 1e150)):
        cause = f"The climb ran away in {listed(~in_range)}, so there may be no maximum."
        finding = Finding("unidentified", cause, "Bound the priors, or use solve().")
        return Curvature(cov_root[:, :0], np.ones_like(real), [finding])
    conditional = 1 / np.linalg.norm(peak.whitener, axis=0)
    on_bound, findings = real & _on_a_bound(target, peak, conditional, rounding), []
    if on_bound.any():
        cause = f"The maximum is on a bound of {listed(on_bound)}, so its error is one-sided."
        findings.append(Finding("bound", cause, "Use solve() for intervals.", spoils_trust=False))
    elif not model.structured and real.any():
        (peak,) = measure(target, [peak])

    root, bends = _principal_axes(target, peak, conditional, rounding)
    extent = np.abs(root[:, bends <= 0]) / conditional[:, None]
    undetermined = np.any(extent > 1e-3 * extent.max(axis=0), axis=1)
    undetermined |= (plateau := real & _on_a_plateau(target, peak, conditional, rounding))
    root = root[:, bends > 0]
    if undetermined.any():
        cause = (
            f"The density does not curve downwards along {listed(undetermined)}, so the "
            "maximum does not determine them and their errors are infinite."
        )
        remedy = "Fix one of them, give them informative priors, or use solve() for intervals."
        # A bound can hold a maximum by the slope alone, whatever the curvature.
        held = on_bound[undetermined].any() and not plateau.any()
        findings.append(Finding("unidentified", cause, remedy, spoils_trust=not held))
    elif _still_rising(target, peak, root, rounding):
        cause = "The climb stopped where the density is still rising, so this is not a maximum."
        remedy = "Try another start or method. If the model is noisy, tighten its tolerances."
        findings.append(Finding("convergence", cause, remedy))
    root = np.hstack([root, _integer_columns(target, peak, root)])
    return Curvature(root, undetermined, findings)


def _principal_axes(
    target: ModelTarget, peak: Peak, conditional: Array, rounding: float
) -> tuple[Array, Array]:
    """Independent real directions, one standard deviation long where their bend is positive."""
    model = target.model
    reals = int(np.sum(~model.integer))
    axes, lengths, _ = np.linalg.svd(peak.cov_root[:, :reals] / conditional[:, None], False)
    cov_root = conditional[:, None] * axes * lengths * ~model.integer[:, None]
    # In a direction that the data leave open, only the error of the derivatives is seen.
    unseen = lengths > 1e8
    # Where rounding drowns second differences, the fit is so close that Gauss-Newton is exact.
    if not reals or (model.structured and (reals > FULL_HESSIAN_UP_TO or rounding > 1e-6)):
        return cov_root, 1.0 - unseen
    cov_root[:, unseen] /= lengths[unseen]
    cov_root[:, unseen] *= np.minimum(fall_off(target, peak, cov_root.T[unseen]).max(axis=0), 1e4)
    matrix = _steady_hessian(target, peak.point, cov_root, rounding)
    if matrix is None and not unseen.any() and not _holds(target, peak, conditional, rounding):
        # A kink has no second derivative, so there the size goes by where the density falls off.
        cov_root = measure(target, [peak])[0].cov_root[:, :reals]
        matrix = _steady_hessian(target, peak.point, cov_root, rounding)
    if matrix is None:
        return cov_root, 1.0 - unseen
    bends, vectors = np.linalg.eigh(matrix)
    root = cov_root @ vectors / np.sqrt(np.maximum(np.abs(bends), 1e-12))
    return root, bends - (1e-3 if unseen.any() else 1e-7)


def _holds(target: ModelTarget, peak: Peak, conditional: Array, rounding: float) -> bool:
    """Whether Gauss-Newton is right across a valley, if too curved to difference along."""
    step = min(max(1e3 * rounding**0.5, 1e-7), 0.1)
    offsets = step * np.diag(conditional)[~target.integer]
    bends = bends_along(target, peak.point, peak.logp, offsets) / step**2
    return target.model.structured and bool(np.all((bends > 0.2) & (bends < 5)))


def _integer_columns(target: ModelTarget, peak: Peak, root: Array) -> Array:
    """Each integer's share of the covariance, from its neighbours with the reals refitted."""
    columns = np.zeros((len(peak.point), 0))
    for step in np.eye(len(peak.point))[target.integer]:
        points = either_side(peak.point, step)
        ends = climb(target, Climbers(points, target(points), np.array([root, root])))
        drops, moves = np.maximum(peak.logp - ends.logps, 1e-12), (ends.points - peak.point).T
        if drops.sum() < 2:  # Spread over many values, it is nearly Gaussian.
            share = (moves[:, :1] - moves[:, 1:]) / 2 / np.sqrt(drops.sum())
        else:
            share = moves * np.sqrt(np.exp(-drops) / (1 + np.exp(-drops).sum()))
        columns = np.hstack([columns, share])
    return columns


def _on_a_bound(target: ModelTarget, peak: Peak, widths: Array, rounding: float) -> Array:
    """The coordinates that are beside a bound, with the density not falling towards it.

    Nearness alone would mislead where the noise level is overstated, and every width with it.
    """
    below, above = target.model.lower - peak.point, target.model.upper - peak.point
    moves = np.where(-below < above, below, above)
    near = np.abs(moves) < 1e-4 * widths
    drops = peak.logp - target(peak.point + np.diag(np.where(near, moves, 0) / 2)[near])
    near[near] = ~(np.isfinite(drops) & (drops > 30 * rounding))
    # An unknown with no effect has a vast width, so it is near a bound wherever it lies.
    inward = np.where(-below < above, 1, -1) * np.minimum(widths, np.maximum(-below, above) / 2)
    near[near] = peak.logp - target(peak.point + np.diag(inward)[near]) > 30 * rounding
    return np.asarray(near)


def _on_a_plateau(target: ModelTarget, peak: Peak, widths: Array, rounding: float) -> Array:
    """The coordinates that have stopped mattering on one side, like a rate that is too fast."""
    drops = peak.logp - target(either_side(peak.point, np.diag(widths)))
    return np.asarray(np.any(np.abs(drops) <= min(1e3 * rounding, 1e-3), axis=0))


def _still_rising(target: ModelTarget, peak: Peak, root: Array, rounding: float) -> bool:
    """Whether a short step along some axis of the covariance gains what no maximum would allow."""
    probes = peak.point + np.multiply.outer([0.1, -0.1, 0.01, -0.01], root.T)
    return bool(target(probes).max(initial=-np.inf) > peak.logp + 3e-3 + 30 * rounding)


def _steady_hessian(
    target: ModelTarget, point: Array, cov_root: Array, rounding: float
) -> Array | None:
    """The Hessian at the step where shortening the step changes it least, if that is little.

    Steps far longer than a peak see it as steadily flat, so a flat answer is the last resort. Each
    step is a quarter of the one before, so Richardson's H + (H - H_before) / 15 cancels the error
    that goes with its square.

    References
    ----------
    Richardson and Gaunt (1927), Philosophical Transactions of the Royal Society A 226, 299.
    """
    model = target.model
    best, least, before, curved = None, 0.2, None, False
    for step in _STEPS[min(1e3 * rounding, 1e-4) < _STEPS**2]:
        # Beside a bound the differences are centred a little way inside it.
        reach = 2.1 * step * np.abs(cov_root).max(axis=1)
        centre = np.minimum(np.maximum(point, model.lower + reach), model.upper - reach)
        matrix = hessian(target, centre, cov_root, step)
        if before is not None:
            change = np.abs(matrix - before).max() / max(np.abs(matrix).max(), 1.0)
            positive = change < 0.2 and np.linalg.eigvalsh(matrix)[0] > max(0.01, 5 * change)
            if curved and not (positive and change < least):
                break
            if change < least or positive:
                best, least, curved = matrix + (matrix - before) / 15, change, positive
            if curved and least < 1e-4:
                break
        before = matrix
    return best
