"""The closed form, for a linear map, Gaussian noise and a Gaussian, smoothness or flat prior."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..algebra import routes
from ..algebra.conditioning import FromRoot, Gaussian, Undetermined
from ..algebra.iterative import Iterated
from ..algebra.maps import LinearMap
from ..algebra.system import Block, System
from ..checking.fit import Fit, fit_of
from ..likelihoods import Gaussian as GaussianNoise
from ..priors.base import GaussianForm
from ..results.estimate import Estimate
from ..results.gaussian import GaussianPosterior
from ..samplers.arrays import Array
from ..samplers.errors import InputError, listing
from ..wiring import Wiring
from .hyperpriors import has_plain_density, likeliest_level
from .request import Request


class Linear:
    """A linear Gaussian problem in the terms of the algebra. Its scales may be unknown.

    Attributes
    ----------
    name
        The unknown that the maps act on.
    noises
        For each data set, the name of its noise level, or 1 since a known one is divided out.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.name = wiring, str(wiring.sources[0])
        prior = wiring.priors[self.name]
        form = prior._gaussian()
        assert form is not None
        self.form: GaussianForm = form
        unit, blocks, grid = dict.fromkeys(wiring.scales, 1.0), [], prior.shape or (1,)
        self.noises: list[float | str] = []
        for one in wiring.likelihoods:
            assert isinstance(one, GaussianNoise) and isinstance(one._forward, LinearMap)
            data = one._at_data(one.data)
            blocks.append(Block(one._forward, one._kept, one._noise(unit), data, form.mean))
            self.noises.append(one._scale if isinstance(one._scale, str) else 1.0)
            # An operator may know the grid of an unknown that was declared as a plain vector.
            dims = tuple(getattr(one._forward.source, "dims", ()))
            if len(grid) == 1 and not prior._coupled and dims and math.prod(dims) == grid[0]:
                grid = dims
        self.system = System(blocks, form.spread, grid)

    def log_evidence(self, log_marginal: float) -> float | None:
        """The evidence in the data's own units, where it is defined and within reach."""
        if not (
            self.wiring.proper and self.form.spread.has_quick_root and math.isfinite(log_marginal)
        ):
            return None
        return log_marginal - sum(block.noise.log_scale for block in self.system.blocks)

    def fits(self, point: Array, fitted: float) -> list[Fit]:
        """The checks of each data set at a flat vector of all unknowns."""
        values, shares = self.wiring.unknowns.split(point), self.system.counts / self.system.count
        return [
            fit_of(likelihood, self.wiring.predict(i, point), values, fitted * share)
            for i, (likelihood, share) in enumerate(zip(self.wiring.likelihoods, shares))
        ]

    @contextlib.contextmanager
    def refusing_improper(self) -> Iterator[None]:
        """Put the algebra's complaint in the user's terms."""
        try:
            yield
        except Undetermined as error:
            sizes, shape = np.abs(error.directions), self.wiring.priors[self.name].shape
            involved = np.flatnonzero(np.any(sizes > 1e-6 * sizes.max(axis=0), axis=1))
            if self.system.free == self.system.size and error.count:
                involved = np.flatnonzero(sizes.any(axis=1))
            places = np.transpose(np.unravel_index(involved[:6], shape or (1,))).tolist()
            labels = [f"{self.name}{place if shape else ''}" for place in places]
            labels += [f"{len(involved) - 6:,} more"] * (len(involved) > 6)
            raise InputError(
                f"The posterior is improper: the prior of {self.name!r} is flat in "
                f"{error.count or 'some'} direction(s) that the data do not determine, involving "
                f'{listing(labels, 7)}. Use a proper prior, such as a Gaussian or boundary="zero", '
                "or add data."
            ) from None


class Solution(NamedTuple):
    """The posterior law, the log evidence if there is one, the fit of the mean, and the route."""

    law: Gaussian
    log_evidence: float | None
    fits: list[Fit]
    route: str


def structural_obstacle(wiring: Wiring) -> str | None:
    """Why a problem would have no closed form even if its scales were known, or None."""
    if not all(isinstance(source, str) for source in wiring.sources):
        return "the forward model is a function; if it is linear, pass its matrix instead"
    if not all(isinstance(likelihood, GaussianNoise) for likelihood in wiring.likelihoods):
        return "the noise is not independent or correlated Gaussian"
    if len(set(wiring.sources)) > 1:
        return "there are several unknowns"
    if wiring.priors[str(wiring.sources[0])]._gaussian() is None:
        return "the prior is bounded, has unknown settings, or is not Gaussian, Smoothness or Flat"
    return None


def obstacle(wiring: Wiring) -> str | None:
    """Why a problem has no closed form, or None if it has."""
    unknown = f"no number is given for {listing(sorted(wiring.scales))}" if wiring.scales else None
    return structural_obstacle(wiring) or unknown


def solve_linear(wiring: Wiring, limit: int | None = None) -> Solution:
    """Whiten the data, and condition the prior on them."""
    linear = Linear(wiring)
    with linear.refusing_improper():
        law, route = routes.solve(linear.system, float(linear.form.scale), limit)
    law.mean = law.mean + linear.form.mean
    evidence = linear.log_evidence(law.log_marginal)
    return Solution(law, evidence, linear.fits(law.mean, law.fitted), route)


def _details(solution: Solution) -> dict[str, Any]:
    law, _, fits, route = solution
    if isinstance(law, Iterated):
        law.release()
    return {
        "method": "exact",
        "warnings": [*law.findings, *(warning for fit in fits for warning in fit.warnings)],
        "fits": fits,
        "evaluations": law.products,
        "notes": [f"The problem is linear and Gaussian, so the answer is a formula, by {route}."],
    }


def posterior(wiring: Wiring, request: Request) -> GaussianPosterior | None:
    """The closed form, if there is one and the method allows it."""
    if request.method not in ("auto", "exact", "laplace") or obstacle(wiring):
        return None
    return closed_form(wiring, request)


def closed_form(wiring: Wiring, request: Request) -> GaussianPosterior:
    """The posterior, with `ess` independent draws made when they are first asked for."""
    solution = solve_linear(wiring, request.max_evaluations)
    law, evidence = solution.law, solution.log_evidence
    law.std_errors  # noqa: B018 (the solves behind an estimate are part of the verdict)
    details = _details(solution)
    if evidence is None and wiring.proper:
        details["notes"].append(
            "The evidence needs a determinant, which is out of reach at this size."
        )
    pair = None if evidence is None else (evidence, 0.0)
    return GaussianPosterior(wiring, law, request.ess, request.rng, log_evidence=pair, **details)


def maximum(wiring: Wiring, request: Request) -> Estimate | None:
    """The MAP, which is the posterior mean, with the posterior's own covariance."""
    if request.method not in ("auto", "local") or structural_obstacle(wiring):
        return None
    if wiring.scales:
        return _least_squares(wiring) if len(wiring.scales) == 1 else None
    solution = solve_linear(wiring)
    details = _details(solution)
    if isinstance(solution.law, Iterated):
        details["notes"].append(
            "The standard deviations are estimates; solve() states their errors."
        )
    return Estimate(wiring, solution.law, **details)


def _least_squares(wiring: Wiring) -> Estimate | None:
    """With a flat prior and one unknown noise level, the maximum in x does not depend on that."""
    linear, (name,) = Linear(wiring), wiring.scales
    system, prior = linear.system, wiring.priors[name]
    plain = math.prod(prior.shape) == 1 and not prior._whole and has_plain_density(prior)
    if system.prior.rank or set(linear.noises) != {name} or not plain:
        return None
    with linear.refusing_improper():
        unit, route = routes.solve(system, 1.0)
    if not isinstance(unit, FromRoot) or not unit.misfit > 0:
        return None
    found = likeliest_level(prior, system.count, unit.misfit)
    if found is None or found[0] < 1e-14 * max(block.magnitude for block in system.blocks):
        return None  # The general search says what is wrong with a maximum at a bound or at zero.
    (level, error), place = found, wiring.unknowns.span(name).start
    root = np.insert(np.pad(level * unit.root, ((0, 0), (0, 1))), place, 0.0, axis=0)
    root[place, -1] = error
    law = FromRoot(np.insert(unit.mean + linear.form.mean, place, level), root)
    law.findings = unit.findings
    return Estimate(
        wiring, law, **_details(Solution(law, None, linear.fits(law.mean, unit.fitted), route))
    )
