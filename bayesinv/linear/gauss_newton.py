"""Regularized Gauss-Newton: a linear estimate at each step, with the model linearised there.

With J the Jacobian of g at x, and W the whitener of the noise, Tikhonov's step goes towards the y
that minimises

    |W (data - g(x) - J (y - x))|^2 + strength^2 |L (y - reference)|^2.

This is jumping, as in Occam's inversion: the penalty is on the model. Creeping puts x in the place
of the reference, so that the penalty is on the step. The step is halved until it passes Armijo's
rule; or for TSVD, until the model is nearly linear over it.

References
----------
Constable, Parker and Constable (1987), Geophysics 52, 289.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.derivatives import Bounds, Function, Jacobians
from ..linalg.gauss_newton import BACKTRACKING, falls_enough
from ..linalg.linear_map import dense
from ..samplers.core import Array, Finding, InputError, checks, warn_if_untrusted
from . import inputs, methods
from .gsvd import squared
from .penalty import penalty_from
from .solution import Solution
from .system import System

_MOST_STEPS = 100
_FREE_STEPS = 25  # A rule that has not settled by then is cycling: its strongest is held.
_JACOBIAN_TOLERANCE = 1e-3  # It leaves room for the error of the differences.


@dataclass(frozen=True)
class NonlinearModel:
    """A nonlinear problem as Gauss-Newton sees it.

    Attributes
    ----------
    residual
        The whitened residual at x.
    linearised
        Given x and a reference: the system with the Jacobian J at x and data d - g(x) + J x.
    """

    residual: Callable[[Array], Array]
    linearised: Callable[[Array, Array], System]
    reference: Array
    bounds: tuple[Array, Array] | None


@checks.known_options
def gauss_newton(
    forward: Callable[[Array], Any],
    data: Any,
    start: Any,
    method: str = "tikhonov",
    *,
    strength: float | None = None,
    rule: str = "gcv",
    creeping: bool = False,
    iterations: int | None = None,
    line_search: bool = True,
    jacobian: Callable[[Array], Any] | None = None,
    sigma: Any = None,
    cov: Any = None,
    roughening: Any = None,
    model_cov: Any = None,
    reference: Any = 0,
    lower: Any = None,
    upper: Any = None,
) -> Solution:
    """A regularized estimate for data = forward(x) + noise, found by descent from `start`.

    Each step linearises `forward`, and solves the linear problem as `System.solve` does. The answer
    is a local one. With ``"tikhonov"``, and without `creeping`, it minimises the whitened misfit
    plus strength^2 |L (x - reference)|^2.

    Parameters
    ----------
    forward
        A function of the real vector x, which gives one real number for each datum.
    data
        The measurements, as a real vector.
    start
        The x at which the descent begins. It must lie within any bounds.
    method
        ``"tikhonov"``, ``"tsvd"`` or ``"least_squares"``.
    strength
        Tikhonov's weight on the penalty, or the number of singular values that TSVD keeps.
    rule
        How to choose the strength if none is given, as for `Problem.regularize`.
    creeping
        By default each step jumps to a regularized model, and a rule chooses its strength anew.
        A creeping step is itself regularized, so the answer depends on `start`. Its strength is
        chosen once, and it stops when the misfit falls to the number of data, if noise is known.
    iterations
        Stop after this many steps at the latest.
    line_search
        Whether to shorten a step that makes matters worse.
    jacobian
        A function of x that gives the derivatives, with a row for each datum. Up to eight of its
        columns are checked against differences. Without it, differences are used throughout.
    sigma, cov
        The standard deviations of the noise, or its covariance. With neither, the data weigh alike
        and the noise level counts as unknown.
    roughening, model_cov
        L, as from `differences`; or a covariance that L whitens. With neither, L = I.
    reference
        The model towards which a jumping estimate is drawn: a number, or one for each unknown.
    lower, upper
        Bounds on x. A step of ``"tsvd"`` is only clipped to them; the others solve within them.

    References
    ----------
    Constable, Parker and Constable (1987), Geophysics 52, 289.

    Examples
    --------
    >>> gauss_newton(lambda x: 2 * x**3, [16.0], [1.0], "least_squares").x.round(9)
    array([2.])
    """
    start, data = checks.finite("start", start), inputs.numbers("data", data)
    start, data = np.atleast_1d(start), np.atleast_1d(data)
    if start.ndim > 1 or data.ndim > 1 or not callable(forward):
        raise InputError("forward must be a function, and start and data must be vectors.")
    size, bounds = start.size, inputs.bounds(lower, upper, start.size)
    if bounds:
        checks.require("start", start, (bounds[0] <= start) & (start <= bounds[1]), "in bounds")
    noise, penalty = inputs.noise(sigma, cov, data.size), penalty_from(roughening, model_cov, size)
    differences = Jacobians(start, bounds)

    def predict(x: Array) -> Array:
        result = np.atleast_1d(_plain("The result of forward", forward(x.copy())))
        if result.shape != data.shape:
            raise InputError(f"forward gave shape {result.shape}, but data has {data.shape}.")
        return np.asarray(result)

    def slopes(x: Array) -> Array:
        if jacobian is None:
            return differences(predict, x, predict(x), np.arange(size))
        J = np.atleast_2d(dense(_plain("The result of jacobian", jacobian(x.copy()))))
        if J.shape != (data.size, size):
            raise InputError(f"jacobian gave shape {J.shape}, but {data.size, size} is needed.")
        return J

    def linearised(x: Array, about: Array) -> System:
        J = inputs.matrix("The Jacobian", slopes(x))
        shifted = data - predict(x) + J @ x
        return System(J, shifted, sigma=sigma, cov=cov, roughening=penalty, reference=about)

    def residual(x: Array) -> Array:
        return np.asarray(noise.whitener @ (data - predict(x)) if noise else data - predict(x))

    if np.iscomplexobj(data) or np.iscomplexobj(predict(start)):
        raise InputError("gauss_newton needs real data. Stack the real and imaginary parts.")
    if jacobian is not None:
        _check_jacobian(slopes, predict, start, bounds)
    centre = inputs.vector("reference", reference, size, "unknown", fill=True)
    model = NonlinearModel(residual, linearised, centre, bounds)
    solution = descend(model, start, method, strength, rule, creeping, iterations, line_search)
    solution.predicted = predict(solution.x)
    warn_if_untrusted(solution.warnings)
    return solution


def _plain(name: str, result: Any) -> Any:
    """A function's result, which must have no unit, with NaN where it was masked."""
    result = checks.unitless(name, result)
    return result if sparse.issparse(result) else np.ma.filled(np.asanyarray(result) * 1.0, np.nan)


def _check_jacobian(slopes: Function, predict: Function, start: Array, bounds: Bounds) -> None:
    """Differences mislead where a slope vanishes, so a mismatch must show at a second point too."""
    axes = np.random.default_rng(0).permutation(start.size)[:8]
    for point in (start, np.where(start == 0, 0.01, 1.01 * start)):
        point = point if bounds is None else point.clip(*bounds)
        given = zip(axes, slopes(point).T[axes])
        differences = Jacobians(point, bounds)
        if not differences.mismatch(predict, point, predict(point), given, _JACOBIAN_TOLERANCE):
            return
    raise InputError("jacobian does not match differences of forward near start. Check it.")


def require_nonlinear(method: str) -> None:
    """Refuse a method that Gauss-Newton cannot use."""
    if method not in ("tikhonov", "tsvd", "least_squares"):
        raise InputError(f'{method} needs a linear map. Use "tikhonov", "tsvd" or "least_squares".')


def descend(
    model: NonlinearModel,
    start: Array,
    method: str,
    strength: Any,
    rule: str,
    creeping: bool = False,
    iterations: int | None = None,
    line_search: bool = True,
) -> Solution:
    """Gauss-Newton steps until the linear estimate stays where it is."""
    strength = methods.checked_strength(method, strength, rule)
    require_nonlinear(method)
    most = _MOST_STEPS if iterations is None else checks.count("iterations", iterations)
    if not np.isfinite(model.residual(start)).all():
        raise InputError("The forward model is not finite at the start. Give another start.")
    # A Tikhonov strength of zero is least squares that can step past a singular Jacobian.
    inner = "tsvd" if method == "tsvd" else "tikhonov"
    bounds, path = None if method == "tsvd" else model.bounds, [start]
    by_steps = creeping or method == "least_squares"
    asked: list[float] = []
    chosen, held, ended, stalled = None, strength, False, False
    while True:
        x, choosing = path[-1], strength is None and not (creeping and chosen)
        system = model.linearised(x, x if by_steps else model.reference)
        if choosing:
            chosen = methods.solve(system, inner, None, rule)
            moved = held is None or abs(chosen.strength - held) > 1e-4 * held
            asked.append(chosen.strength)
            if moved and len(path) < _FREE_STEPS:
                held = chosen.strength
            elif moved and len(path) == _FREE_STEPS:
                held = (min if method == "tsvd" else max)(asked[-5:])
        usable = min(held or 0, system._factors.rank) if method == "tsvd" else held
        target = methods.solve(system, inner, usable, "gcv", bounds)
        if creeping and iterations is None and system.noise_known and method != "least_squares":
            ended = ended or system._misfit(x) <= system.shape[0]
        if ended or len(path) > most:
            break
        point, ended, stalled = _step(model, system, x, target, line_search)
        if stalled:
            break
        path.append(point)
    linearised = model.linearised(x, model.reference) if by_steps else system
    dof = np.nan if creeping else target.dof
    inverse = None if creeping else target._whitened_inverse
    curves = chosen.curves if chosen else None
    solution = Solution(linearised, x, method, target.strength, dof, inverse=inverse, curves=curves)
    solution.filter_factors = target.filter_factors
    solution.warnings += chosen.warnings if chosen else []
    solution.iterates, steps = np.array(path), len(path) - 1
    solution.notes.append(f"Gauss-Newton reached this local solution at step {steps}.")
    if not ended and (stalled or iterations is None):
        cause = f"Gauss-Newton {'stalled' if stalled else 'was cut off'} after {steps} steps."
        remedy = "Regularize more, or move the start."
        solution.warnings.append(Finding("convergence", cause, remedy))
    if chosen and abs(chosen.strength - target.strength) > 0.1 * target.strength:
        cause = f"{rule} did not settle: it asks for {chosen.strength:.3g} at this estimate."
        solution.warnings.append(Finding("convergence", cause, "Give the strength."))
    if not system._dense.any() or (method == "least_squares" and system.rank < x.size):
        cause = f"The Jacobian has rank {system.rank} of {x.size} here, so x is not determined."
        solution.warnings.append(Finding("rank", cause, "Move the start, or regularize."))
    return solution


def _step(
    model: NonlinearModel, system: System, x: Array, target: Solution, line_search: bool
) -> tuple[Array, bool, bool]:
    """The next point, whether the iteration has converged, and whether it can go no further."""
    weight = target.strength**2 if target.method == "tikhonov" else 0.0
    step, before = target.x - x, model.residual(x)
    change, objective = system._A @ step, squared(before) + weight * system.roughness(x)
    gain = squared(change) + weight * squared(system._penalty.whitener @ step)
    rounding = 1e-27 * squared(np.abs(system._A) @ np.abs(x))
    converged = bool(gain <= 1e-13 * objective + rounding)
    for share in BACKTRACKING if line_search else [1.0]:
        point = x + share * step if model.bounds is None else (x + share * step).clip(*model.bounds)
        with np.errstate(all="ignore"):
            after = model.residual(point)
            if not np.isfinite(squared(after)):
                continue
        if target.method == "tsvd":  # It minimises nothing, so a step need only be near linear.
            bend = squared(after - before + share * change)
            good = bend <= (share**2 * gain + 0.01 * objective) / 4
        else:
            reached = squared(after) + weight * system.roughness(point)
            good = falls_enough(objective, reached, share * gain)
        if good or converged or not line_search:
            return point, converged, False
    return x, bool(gain <= 1e-8 * objective), True
