"""From a method's name to its solver. The compiled ones load numba, so are imported late."""

import math
from collections.abc import Sequence
from typing import Any

from .. import samplers
from ..model.graph import ModelGraph
from ..model.request import Request
from ..results.estimate import Estimate
from ..results.posterior import Posterior
from ..samplers.core import InputError, checks
from .convex import convex_map
from .gaussian import closed_form, unknown_scales
from .imaging.sizes import is_large, map_needs_iteration
from .lattice import discrete_unknowns

_SAMPLERS = {name.lower(): name for name in ("Auto", "Metropolis", "Emcee", "Tempering", "NUTS")}
_OPTIMISERS = ("auto", "local", "annealing", "genetic")


def _image_maximum(graph: ModelGraph, request: Request) -> Estimate | None:
    """The MAP of a large image. The solver loads numba."""
    if request.method not in ("auto", "local") or request.linear:
        return None
    if not (is_large(graph) and map_needs_iteration(graph)):
        return None
    from .imaging.maximum import maximum

    return maximum(graph, request)


# Solvers that use a problem's structure. Each returns None for what it does not take.
_POSTERIORS = (discrete_unknowns.posterior, closed_form.posterior, unknown_scales.posterior)
_MAXIMA = (discrete_unknowns.maximum, closed_form.maximum, _image_maximum, convex_map.maximum)


def check(graph: ModelGraph, request: Request) -> None:
    """Refuse a request to `solve` that cannot be met."""
    method, rough = request.method, request.approximation
    if getattr(method, "name", method) in ("annealing", "genetic"):
        raise InputError("That method finds a maximum, not a posterior. Pass it to map() instead.")
    if isinstance(method, str) or not isinstance(method, samplers.Sampler):
        checks.choice("method", method, (*_SAMPLERS, "exact", "laplace", "gibbs", "hmc"))
    if request.executor is not None and not hasattr(request.executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask Client, but found "
            f"{request.executor!r:.60}. For a number of local workers, use workers=."
        )
    if rough is not None and method not in ("auto", "metropolis"):
        raise InputError('An approximation is used by delayed acceptance. Use method="auto".')
    if rough is not None and repr(rough.priors) != repr(graph.priors):
        raise InputError("The approximation must be a Problem with the same prior as this one.")


def solve(graph: ModelGraph, request: Request) -> Posterior:
    """The posterior from its structure where that is possible and allowed, or else by sampling."""
    check(graph, request)
    method = request.method
    found: Posterior | None = _by_structure(_POSTERIORS, graph, request)
    if found is None and method == "laplace":
        from .map.laplace_approximation import approximate

        found = approximate(graph, request)
    if found is not None:
        if request.workers or request.executor is not None or request.approximation:
            found.notes.append("This method runs in one process, on the model itself.")
        if request.deadline < math.inf and method != "laplace":
            found.notes.append("This method runs to its end, whatever max_time says.")
        if request.checkpoint is not None:
            found.notes.append("This method saves its seed and its result, and nothing in between.")
        return found
    if method == "exact":
        obstacle = closed_form.obstacle(graph)
        raise InputError(f'There is no closed form, since {obstacle}. Use method="auto".')
    if method == "gibbs":
        raise InputError(
            "Gibbs sampling needs linear maps, Gaussian noise and a Gaussian or smoothness prior, "
            'with only their scales unknown. Use method="auto".'
        )
    if method == "hmc" or (method == "auto" and request.approximation is None and is_large(graph)):
        from .imaging import sampling

        if (image := sampling.posterior(graph, request)) is not None:
            return image
    from .mcmc.sampling import sample

    sampler = getattr(samplers, _SAMPLERS[method])() if isinstance(method, str) else method
    return sample(graph, sampler, request)


def maximise(graph: ModelGraph, request: Request) -> Estimate:
    """The MAP from the problem's structure where that is possible, or else by a search."""
    checks.choice("method", getattr(request.method, "name", request.method), _OPTIMISERS)
    found: Estimate | None = _by_structure(_MAXIMA, graph, request)
    if found is not None:
        return found
    from .map import maximise

    return maximise.maximise(graph, request)


def _by_structure(solvers: Sequence[Any], graph: ModelGraph, request: Request) -> Any:
    if request.progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, but found {request.progress!r}.")
    if request.start is not None:
        graph.require_inside(graph.unknowns.join(request.start, "start"), "start")
    results = (solver(graph, request) for solver in solvers)
    return next((result for result in results if result is not None), None)
