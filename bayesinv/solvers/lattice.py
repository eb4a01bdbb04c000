"""Problems whose unknowns are discrete. Their solvers load numba, so are imported late."""

from __future__ import annotations

from ..priors.ising import Ising
from ..results.estimate import Estimate
from ..results.posterior import Posterior
from ..wiring import Wiring
from .request import Request


def _has_image(wiring: Wiring) -> bool:
    return any(isinstance(prior, Ising) for prior in wiring.priors.values())


def _all_whole(wiring: Wiring) -> bool:
    return all(prior._whole for prior in wiring.priors.values())


def posterior(wiring: Wiring, request: Request) -> Posterior | None:
    """A binary image by any method that suits it, or a few whole numbers by an exact sum."""
    if _has_image(wiring):
        from ..discrete import images

        return images.posterior(wiring, request)
    if _all_whole(wiring) and request.method in ("auto", "exact"):
        from ..discrete import summation

        return summation.posterior(wiring, request)
    return None


def maximum(wiring: Wiring, request: Request) -> Estimate | None:
    """The most probable image, or the most probable of a few whole numbers."""
    if _has_image(wiring):
        from ..discrete import images

        return images.maximum(wiring, request)
    if _all_whole(wiring) and request.method == "auto" and not request.linear:
        from ..discrete import summation

        return summation.maximum(wiring, request)
    return None
