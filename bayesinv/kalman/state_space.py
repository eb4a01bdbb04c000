"""A state that evolves in steps and is measured at each."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..checking.fit import far_too_small
from ..declaration.base import Declaration
from ..linalg.linear_map import is_operator
from ..samplers.core import Array, Finding, InputError, checks, listing, warn_if_untrusted
from . import recursion
from .maps import Function, at_step, covariances, matrices, roots
from .recursion import Belief, Update
from .states import States


class StateSpace(Declaration):
    """x[k + 1] = transition x[k] + forcing + process noise; data[k] = observation x[k] + noise.

    With transition F, observation H, and covariances Q of the process and R of the noise, the
    Kalman filter carries a mean m and a covariance P from step to step:

        predict:  m <- F m + forcing,    P <- F P F' + Q
        update:   K = P H' (H P H' + R)^-1,    m <- m + K (data - H m),    P <- P - K H P

    The extended filter puts the functions' values in place of F m and H m, and uses their Jacobians
    at m as F and H elsewhere. Both work on square roots of P, so no variance can turn negative.

    Parameters
    ----------
    transition, observation
        A matrix, a stack with one for each step, or a function of the state, which makes the filter
        the extended one. A function may also take `step`, the index k. If `transition` takes
        `noise`, the process noise is passed to it, and is not added to its result.
    process_cov, noise_cov
        A variance, a diagonal, a matrix, or a stack of matrices. Process variances may be zero.
    initial_mean, initial_cov
        The state at the first datum, before that is seen. An infinite variance, the default, says
        that nothing is known; the extended filter needs finite ones.
    forcing
        A known vector added at each transition, or a row for each step.

    References
    ----------
    Kalman (1960), Journal of Basic Engineering 82, 35.
    Jazwinski (1970), Stochastic Processes and Filtering Theory.
    Kaminski, Bryson and Schmidt (1971), IEEE Transactions on Automatic Control 16, 727.

    Examples
    --------
    >>> constant = StateSpace(1, 1, process_cov=0, noise_cov=4)
    >>> constant.filter([1.0, 2.0, 6.0]).mean.ravel().round(3)
    array([1. , 1.5, 3. ])
    """

    def __init__(
        self,
        transition: Any,
        observation: Any,
        *,
        process_cov: Any,
        noise_cov: Any,
        initial_mean: Any = None,
        initial_cov: Any = np.inf,
        forcing: Any = None,
    ) -> None:
        self._transition = F = _as_map("transition", transition, ("step", "noise"))
        self._observation = H = _as_map("observation", observation, ("step",))
        self._extended = isinstance(F, Function) or isinstance(H, Function)
        mean = checks.finite("initial_mean", 0 if initial_mean is None else initial_mean)
        self._size = n = mean.size if isinstance(F, Function) else F.shape[2]
        self._initial = _initial(mean, initial_cov, n)
        if initial_mean is None and self._initial.flat.shape[1] < n:
            raise InputError("initial_cov has a finite variance, so give initial_mean too.")
        if self._extended and self._initial.flat.size:
            raise InputError(
                "The extended filter linearises about its estimate, so it needs an initial_mean "
                "and a finite initial_cov. If the maps are linear, pass their matrices instead."
            )
        for name, given, rows in (("transition", F, n), ("observation", H, None)):
            if not isinstance(given, Function) and given.shape[1:] != (rows or given.shape[1], n):
                raise InputError(
                    f"{name} has shape {given.shape[1:]}, but the state has {n} entries, so "
                    f"({rows or 'data per step'}, {n}) is needed."
                )
        self._count = H(self._initial.mean, 0).size if isinstance(H, Function) else H.shape[1]
        self._noise_inside = isinstance(F, Function) and "noise" in F.takes
        process = covariances("process_cov", process_cov, None if self._noise_inside else n)
        self._process = roots("process_cov", process)
        noise = covariances("noise_cov", noise_cov, self._count)
        self._noise = roots("noise_cov", noise, definite=True)
        forcing = checks.finite("forcing", np.zeros(n) if forcing is None else forcing)
        if forcing.ndim > 2 or (forcing.shape[-1:] != (n,) and (n > 1 or forcing.ndim == 2)):
            raise InputError(
                f"forcing has shape {forcing.shape}, but needs ({n},) or (steps, {n})."
            )
        self._forcing = forcing.reshape(-1, n)

    @checks.known_options
    def filter(self, data: Any, *, missing: str = "error") -> States:
        """The state at each step, given the data up to and including that step.

        Parameters
        ----------
        data
            A row for each step, or a vector if each step has one datum.
        missing
            ``"drop"`` leaves out data that are NaN, infinite or masked. Rows of NaN at the end then
            give a forecast.
        """
        return self._run(data, missing, "filter")

    @checks.known_options
    def smooth(self, data: Any, *, missing: str = "error") -> States:
        """The state at each step, given all the data.

        The result is that of the Rauch-Tung-Striebel smoother. Going back from the last step, with
        the filter's m and P, its predictions m+ and P+ for the next step, and that step's smoothed
        ms and Ps,

            C = P F' (P+)^-1,    mean = m + C (ms - m+),    covariance = P + C (Ps - P+) C'.

        It is found by undoing the filter's rotations, so P+ may be singular. The extended smoother
        keeps the filter's linearisation.

        Parameters
        ----------
        data
            A row for each step, or a vector if each step has one datum.
        missing
            ``"drop"`` leaves out data that are NaN, infinite or masked. The state at such a step is
            still estimated, from the data before and after it.

        References
        ----------
        Rauch, Tung and Striebel (1965), AIAA Journal 3, 1445.
        """
        return self._run(data, missing, "smoother")

    def _run(self, data: Any, missing: str, method: str) -> States:
        data = self._checked(data, missing)
        belief, predicted, updates = self._initial, list[Belief](), list[Update]()
        gain, curved = np.zeros((len(data), self._size, self._count)), set[int]()
        for step, (row, seen) in enumerate(zip(data, np.isfinite(data))):
            if step:
                belief = self._predict(updates[-1].belief, step - 1, curved)
            predicted.append(belief)
            updates.append(self._update(belief, step, row, curved))
            gain[step][:, seen] = updates[-1].gain
        filtered = [one.belief for one in updates]
        beliefs = filtered if method == "filter" else recursion.smooth(updates)
        evidence = None if self._initial.flat.size else sum(one.log_density for one in updates)
        findings = _undetermined(beliefs[-1:] if method == "filter" else beliefs)
        findings += _misfit(updates, self._extended) + _nonlinear(curved)
        warn_if_untrusted(findings)
        name = f"extended {method}" if self._extended else method
        return States(beliefs, predicted, gain, evidence, name, findings)

    def _predict(self, belief: Belief, step: int, curved: set[int]) -> Belief:
        n = self._size
        noise = at_step(self._process, step)
        inside = noise if self._noise_inside else None
        mean, jacobian, bend = _linearised(self._transition, belief, step, n, inside)
        F = jacobian[:, :n]
        if self._noise_inside:
            noise = jacobian[:, n:] @ noise
        root = np.concatenate([F @ belief.root, noise], axis=1)
        if bend is not None and not np.all(bend <= np.linalg.norm(root, axis=1) / 2):
            curved.add(step)
        flat = recursion.flat_product(F, belief.flat)
        return Belief(mean + at_step(self._forcing, step), root, flat)

    def _update(self, belief: Belief, step: int, row: Array, curved: set[int]) -> Update:
        seen = np.isfinite(row)
        noise = at_step(self._noise, step)[seen]
        expected, H, bend = _linearised(self._observation, belief, step, self._count)
        if bend is not None and not np.all(bend[seen] <= np.linalg.norm(noise, axis=1)):
            curved.add(step)
        return recursion.update(belief, H[seen], noise, (row - expected)[seen])

    def _checked(self, data: Any, missing: str) -> Array:
        array, count = checks.floats("data", data), self._count
        if checks.choice("missing", missing, ("error", "drop")) == "error":
            remedy = 'Mend them, or pass missing="drop" to leave them out.'
            checks.require("data", array, np.isfinite(array), "finite and unmasked", remedy)
        rows = array[:, None] if array.ndim == 1 else array
        if rows.shape[1:] != (count,) or not rows.size:
            raise InputError(f"data has shape {array.shape}, but (steps, {count}) is needed.")
        steps = len(rows)
        for name, stack, lengths in (
            ("transition", self._transition, (steps - 1, steps)),
            ("process_cov", self._process, (steps - 1, steps)),
            ("forcing", self._forcing, (steps - 1, steps)),
            ("observation", self._observation, (steps,)),
            ("noise_cov", self._noise, (steps,)),
        ):
            if not isinstance(stack, Function) and len(stack) not in (1, *lengths):
                raise InputError(
                    f"{name} is given for {len(stack)} steps, but {steps} steps of data need "
                    f"{lengths[0]}."
                )
        numbers = steps * (14.0 * self._size * (self._size + count) + 300)
        remedy = "Filter in pieces, each starting from the last one's forecast."
        checks.fits_in_memory(f"{steps:,} steps of {self._size:,} states", numbers, remedy)
        return rows


def _as_map(name: str, given: Any, optional: tuple[str, ...]) -> Function | Array:
    function = callable(given) and not is_operator(given)
    return Function(name, given, optional) if function else matrices(name, given)


def _linearised(
    given: Function | Array, belief: Belief, step: int, size: int, noise_root: Array | None = None
) -> tuple[Array, Array, Array | None]:
    """A map's value at the mean, its Jacobian, and for a function the error of linearising it."""
    if isinstance(given, Function):
        return given.linearise(belief, step, size, noise_root)
    matrix = at_step(given, step)
    return matrix @ belief.mean, matrix, None


def _initial(mean: Array, cov: Any, size: int) -> Belief:
    if mean.shape not in ((), (size,)):
        raise InputError(f"initial_mean has shape {mean.shape}, but ({size},) is needed.")
    stack = covariances("initial_cov", cov, size).copy()
    if len(stack) > 1:
        raise InputError(f"initial_cov must be one matrix, but has shape {stack.shape}.")
    flat = stack[0].diagonal() == np.inf
    stack[0, flat, flat] = 0
    return Belief(mean + np.zeros(size), roots("initial_cov", stack)[0], np.eye(size)[:, flat])


def _undetermined(beliefs: list[Belief]) -> list[Finding]:
    if not all(np.isfinite(part).all() for part in beliefs[-1]):
        cause = "The state or its variance overflowed."
        return [Finding("overflow", cause, "Check that the transition is stable.")]
    entries = np.flatnonzero(np.any([belief.flat.any(axis=1) for belief in beliefs], axis=0))
    cause = f"The data do not determine entry {listing(entries)} of the state."
    remedy = "Give it a finite initial variance, or observe it."
    return [Finding("improper", cause, remedy)] if entries.size else []


def _misfit(updates: list[Update], extended: bool) -> list[Finding]:
    """The test that the sum of squared whitened innovations is chi-square, one degree for each.

    Large innovations fault a linear model, but may be the extended filter's own doing.
    """
    whitened = np.concatenate([one.whitened for one in updates])
    total = float(whitened @ whitened)
    test = f"chi-square is {total:.4g} on {whitened.size} degrees of freedom"
    if whitened.size and far_too_small(total, whitened.size, whitened.size):
        cause = f"The errors look too large for how well the data are predicted: {test}."
        remedy = "Check that process_cov and noise_cov are variances, or lower them."
        return [Finding("fit", cause, remedy, spoils_trust=False)]
    if not whitened.size or special.chdtrc(whitened.size, total) >= 1e-3:
        return []
    lost = ", so the filter may have lost track" if extended else ""
    cause = f"The data stray from their predictions: {test}{lost}."
    remedy = "Check the model and the initial state, or raise process_cov or noise_cov."
    return [Finding("fit", cause, remedy, spoils_trust=extended)]


def _nonlinear(steps: set[int]) -> list[Finding]:
    where = listing(sorted(steps))
    cause = f"The model is far from linear across the state's spread at step {where}."
    remedy = "Start from a narrower initial_cov, take shorter steps, or solve it as a Problem."
    return [Finding("nonlinear", cause, remedy)] if steps else []
