"""The closed form, for a linear map, Gaussian noise and a Gaussian, smoothness or flat prior.

For data d = G x + noise of covariance C, and a prior of mean m and precision P, the posterior is
Gaussian, with

    precision H = G' inv(C) G + P,    mean = m + inv(H) G' inv(C) (d - G m).

If the prior is proper, the evidence is the density of d under N(G m, C + G inv(P) G'). The routes
in `conditioning` do the algebra, on data that are whitened here.

References
----------
Lindley and Smith (1972), Journal of the Royal Statistical Society B 34, 1.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...checking.fit import Fit, fit_of
from ...conditioning import routes
from ...conditioning.gaussian_law import FromRoot, GaussianLaw, Undetermined
from ...conditioning.matrix_free import Iterated
from ...conditioning.system import Block, WhitenedSystem
from ...likelihoods import Gaussian as GaussianNoise
from ...linalg.linear_map import LinearMap
from ...model.graph import ModelGraph
from ...model.request import Request
from ...priors.base import GaussianForm
from ...priors.hyperpriors import has_plain_density, likeliest_level
from ...results.estimate import Estimate
from ...results.gaussian import GaussianPosterior
from ...samplers.core import Array, InputError, listing

EXACT_FIT = 1e-14  # A noise level below this share of the data's size measures only rounding.


class LinearProblem:
    """A linear Gaussian problem in the terms of the algebra. Its scales may be unknown.

    Attributes
    ----------
    name
        The unknown that the maps act on.
    noises
        For each data set, the name of its noise level, or 1 since a known one is divided out.
    """

    def __init__(self, graph: ModelGraph) -> None:
        self.graph, self.name = graph, str(graph.sources[0])
        prior = graph.priors[self.name]
        form = prior.gaussian_form()
        assert form is not None
        self.form: GaussianForm = form
        unit, blocks, grid = dict.fromkeys(graph.scales, 1.0), [], prior.shape or (1,)
        self.noises: list[float | str] = []
        for one in graph.likelihoods:
            assert isinstance(one, GaussianNoise) and isinstance(one.forward, LinearMap)
            data = one.at_data(one.data)
            blocks.append(Block(one.forward, one.kept, one.noise(unit), data, form.mean))
            self.noises.append(one.scale if isinstance(one.scale, str) else 1.0)
            # An operator may know the grid of an unknown that was declared as a plain vector.
            dims = tuple(getattr(one.forward.source, "dims", ()))
            if len(grid) == 1 and not prior.coupled and dims and math.prod(dims) == grid[0]:
                grid = dims
        self.system = WhitenedSystem(blocks, form.covariance, grid)

    def solve(self, width: float | str, limit: int | None = None) -> tuple[GaussianLaw, str]:
        """The field's posterior for a prior of this width, and the route by which it was found."""
        with self.refusing_improper():
            law, route = routes.solve(self.system, float(width), limit)
        law.mean = law.mean + self.form.mean
        return law, route

    def log_evidence(self, log_marginal: float, error: float = 0.0) -> tuple[float, float] | None:
        """The evidence in the data's own units, with its error, if it is defined and in reach."""
        normalised = self.graph.proper and self.form.covariance.has_quick_root
        if not (normalised and math.isfinite(log_marginal)):
            return None
        return log_marginal - sum(block.noise.log_scale for block in self.system.blocks), error

    def fits(self, point: Array, fitted: float) -> list[Fit]:
        """The checks of each data set at a flat vector of all unknowns."""
        values, shares = self.graph.unknowns.split(point), self.system.counts / self.system.count
        return [
            fit_of(likelihood, self.graph.predict(i, point), values, fitted * share)
            for i, (likelihood, share) in enumerate(zip(self.graph.likelihoods, shares))
        ]

    @contextlib.contextmanager
    def refusing_improper(self) -> Iterator[None]:
        """Put the algebra's complaint in the user's terms."""
        try:
            yield
        except Undetermined as error:
            sizes, shape = np.abs(error.directions), self.graph.priors[self.name].shape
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


def structural_obstacle(graph: ModelGraph) -> str | None:
    """Why a problem would have no closed form even if its scales were known, or None."""
    if not graph.linear:
        return "the forward model is a function; if it is linear, pass its matrix instead"
    if not all(isinstance(likelihood, GaussianNoise) for likelihood in graph.likelihoods):
        return "the noise is not independent or correlated Gaussian"
    if len(set(graph.sources)) > 1:
        return "there are several unknowns"
    if graph.priors[str(graph.sources[0])].gaussian_form() is None:
        return "the prior is bounded, has unknown settings, or is not Gaussian, Smoothness or Flat"
    return None


def obstacle(graph: ModelGraph) -> str | None:
    """Why a problem has no closed form, or None if it has."""
    unknown = f"no number is given for {listing(sorted(graph.scales))}" if graph.scales else None
    return structural_obstacle(graph) or unknown


def _details(law: GaussianLaw, fits: list[Fit], route: str) -> dict[str, Any]:
    """What a posterior and an estimate both report. The verdict is final from here on."""
    if isinstance(law, Iterated):
        law.release()
    return {
        "method": "exact",
        "warnings": law.findings,
        "fits": fits,
        "evaluations": law.products,
        "notes": [f"The problem is linear and Gaussian, so the answer is a formula, by {route}."],
    }


def posterior(graph: ModelGraph, request: Request) -> GaussianPosterior | None:
    """The closed form, if there is one and the method allows it."""
    if request.method not in ("auto", "exact", "laplace") or obstacle(graph):
        return None
    return closed_form(graph, request)


def closed_form(graph: ModelGraph, request: Request) -> GaussianPosterior:
    """The posterior, with `ess` independent draws made when they are first asked for."""
    linear = LinearProblem(graph)
    law, route = linear.solve(linear.form.scale, request.max_evaluations)
    evidence = linear.log_evidence(law.log_marginal)
    fits = linear.fits(law.mean, law.fitted)
    law.std_errors  # noqa: B018 (the solves behind an estimate are part of the verdict)
    details = _details(law, fits, route)
    if evidence is None and graph.proper:
        note = "The evidence needs a determinant, which is out of reach at this size."
        details["notes"].append(note)
    return GaussianPosterior(graph, law, request.ess, request.rng, log_evidence=evidence, **details)


def maximum(graph: ModelGraph, request: Request) -> Estimate | None:
    """The MAP, which is the posterior mean, with the posterior's own covariance."""
    if request.method not in ("auto", "local") or structural_obstacle(graph):
        return None
    if graph.scales:
        return _least_squares(graph) if len(graph.scales) == 1 else None
    linear = LinearProblem(graph)
    law, route = linear.solve(linear.form.scale)
    details = _details(law, linear.fits(law.mean, law.fitted), route)
    if isinstance(law, Iterated):
        note = "The standard deviations are estimates; solve() states their errors."
        details["notes"].append(note)
    return Estimate(graph, law, **details)


def _least_squares(graph: ModelGraph) -> Estimate | None:
    """With a flat prior and one unknown noise level, the maximum in x does not depend on that."""
    linear, (name,) = LinearProblem(graph), graph.scales
    system, prior = linear.system, graph.priors[name]
    plain = math.prod(prior.shape) == 1 and not prior.integer and has_plain_density(prior)
    if system.prior.rank or set(linear.noises) != {name} or not plain:
        return None
    unit, route = linear.solve(1.0)
    if not isinstance(unit, FromRoot) or not unit.misfit > 0:
        return None
    found = likeliest_level(prior, system.count, unit.misfit)
    if found is None or found[0] < EXACT_FIT * max(block.magnitude for block in system.blocks):
        return None  # The general search says what is wrong with a maximum at a bound or at zero.
    (level, error), place = found, graph.unknowns.span(name).start
    root = np.insert(np.pad(level * unit.root, ((0, 0), (0, 1))), place, 0.0, axis=0)
    root[place, -1] = error
    law = FromRoot(np.insert(unit.mean, place, level), root)
    law.findings = unit.findings
    return Estimate(graph, law, **_details(law, linear.fits(law.mean, unit.fitted), route))
