"""An adjoint that a forward model brings with it, as a UM-Bridge server or JAX does."""

import functools
from collections.abc import Callable
from typing import Any

from ..declaration.terms import Call
from ..likelihoods.base import Likelihood
from ..likelihoods.custom import Custom


def own_adjoint(likelihood: Likelihood, source: Call) -> Callable[..., Any] | None:
    """What to use as the likelihood's `adjoint` if the user gave none."""
    adjoint = getattr(source.function, "adjoint", None)
    if adjoint is None or not getattr(adjoint, "serves_unasked", False):
        return None
    if isinstance(likelihood, Custom):
        return adjoint if adjoint.serves_as_gradient else None
    if not likelihood.has_residuals:
        return None

    @functools.wraps(adjoint, updated=())
    def by_unknown(**arguments: Any) -> dict[str, Any]:
        found = adjoint(**arguments)
        return {name: found[name] for name in source.unknowns}

    return by_unknown
