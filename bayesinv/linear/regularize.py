"""Classical estimates of a declared problem."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ..results import predictive
from ..results.result import Result
from ..results.text import brief_values
from ..samplers.arrays import Array
from ..samplers.errors import Finding, InputError
from ..solvers import choose
from ..wiring import Wiring
from . import methods, rules
from .descent import descend, require_nonlinear
from .reading import Reading
from .solution import Solution


class RegularizedEstimate(Result):
    """What `Problem.regularize` returns. ``estimate[name]`` is a value.

    Attributes
    ----------
    strength, rule, misfit, roughness, dof, curves, filter_factors
        As in `Solution`.
    solution, system
        The flat `Solution` and `System`, for appraisal. Their data are the whitened ones.

    Examples
    --------
    >>> estimate = bi.models.deconvolution.problem().regularize()
    >>> estimate["signal"].shape, estimate.rule, estimate.trusted
    ((128,), 'gcv', True)
    """

    def __init__(self, reading: Reading, solution: Solution, evaluations: int = 0) -> None:
        solution.notes += reading.notes
        super().__init__(
            reading.wiring,
            method=solution.method,
            warnings=solution.warnings,
            notes=solution.notes,
            evaluations=evaluations,
        )
        self._unknowns, self._x = reading.unknowns, reading.outward(solution.x)
        self._flat, self._stretch = reading.flat(self._x), reading.stretch(solution.x)
        self.solution, self.system = solution, solution.system
        self.strength, self.rule, self.dof = solution.strength, solution.rule, solution.dof
        self.misfit, self.roughness = solution.misfit, solution.roughness
        self.curves, self.filter_factors = solution.curves, solution.filter_factors

    def __getitem__(self, name: str) -> Any:
        if name in self._wiring.scales:
            raise InputError(f"{name!r} is a scale, which only solve() and map() estimate.")
        return self._unknowns.value(self._x, name)

    def propagated_std(self, name: str) -> Any:
        """How much the noise moves the estimate. It omits the bias, so it is no error bar."""
        return self._unknowns.part(self.solution.propagated_std * self._stretch, name)

    def interval(self, name: str, prob: float = 0.95) -> NoReturn:
        """There is none, since the bias of a regularized estimate is unknown."""
        raise InputError(
            "A regularized estimate has no interval, since its bias is unknown. Use solve() or "
            f"map() for one, or propagated_std({name!r}) for the effect of the noise alone."
        )

    def predict(self, inputs: Mapping[str, Any] | None = None) -> Any:
        """The forward model at the estimate, with any of its inputs replaced."""
        return predictive.at_point(self._wiring, self._flat, inputs)

    def __repr__(self) -> str:
        width = max(map(len, self.keys()))
        return self.solution._describe([f"  {k:{width}}   {brief_values(self[k])}" for k in self])


def regularize(
    wiring: Wiring,
    method: str,
    strength: Any,
    rule: str,
    start: Mapping[str, Any] | None,
    creeping: bool,
    rng: np.random.Generator,
) -> RegularizedEstimate:
    """One estimate, with its doubts attached and no Python warning."""
    choosing, reading = methods.checked_strength(method, strength, rule) is None, Reading(wiring)
    if reading.linear:
        if start is not None or creeping:
            raise InputError("start and creeping are for nonlinear models. Remove them.")
        bounds = reading.bounds if method in methods.BOUNDED else None
        solution = methods.solve(reading.system, method, strength, rule, bounds)
    else:
        require_nonlinear(method)
        if choosing:
            count = sum(one._at_data(0).size for one in wiring.likelihoods)
            rules.require_usable(rule, method, reading.noise_known, count)
        point = _start(reading, start, creeping, rng)
        solution = descend(reading.model, point, method, strength, rule, creeping)
    return finish(reading, solution, reading.evaluations)


def finish(reading: Reading, solution: Solution, evaluations: int = 0) -> RegularizedEstimate:
    """A solution by name, with a remark if the prior would not allow it."""
    if reading.bounds and np.any(solution.x != solution.x.clip(*reading.bounds)):
        cause = f"The estimate breaks the prior's bounds, which {solution.method} cannot impose."
        solution.warnings.append(Finding("bounds", cause, 'Use "tikhonov".', spoils_trust=False))
    return RegularizedEstimate(reading, solution, evaluations)


def _start(
    reading: Reading, start: Mapping[str, Any] | None, creeping: bool, rng: np.random.Generator
) -> Array:
    """The user's start; else the MAP, whose search is global; else the reference model."""
    wiring, point = reading.wiring, reading.reference
    point = point if reading.bounds is None else point.clip(*reading.bounds)
    if start is not None:
        wiring.require_inside(wiring.unknowns.join(start, "start"), "start")
        given = reading.own(start)
        return np.where(np.isnan(given), point, reading.inward(given))
    # With an unknown prior scale, the density peaks where the field collapses onto its mean.
    if not creeping and not any(prior._references for prior in wiring.priors.values()):
        with contextlib.suppress(InputError):  # An improper posterior may still be regularized.
            found = choose.maximise(wiring, "auto", None, rng, False)
            reading.evaluations += found.evaluations
            return reading.inward(reading.own(found))
    return point
