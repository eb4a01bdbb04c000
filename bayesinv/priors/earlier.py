"""An earlier posterior as the prior for new data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..algebra.spread import Triangular
from ..declaration import Setting
from ..samplers import checks
from ..samplers.errors import InputError, listing
from .field import Field


class Earlier(Field):
    """An exact Gaussian posterior. Any other would bring its approximation in unannounced."""

    def __init__(self, name: str, result: Any) -> None:
        from ..results.gaussian import GaussianPosterior  # Results import the priors.

        if not (isinstance(result, GaussianPosterior) and result.method == "exact"):
            raise InputError(
                f"The prior of {name!r} is an earlier result, but only an exact Gaussian posterior "
                "from solve() can be carried forward without error. Give the old and the new data "
                "together instead, as in Problem([earlier.likelihood, new], earlier.prior)."
            )
        if len(result.keys()) > 1 or not result.trusted:
            raise InputError(
                f"The prior of {name!r} must be a trusted posterior of one unknown, but found "
                f"{'one' if result.trusted else 'an untrusted one'} of {listing(result.keys())}. "
                "Give the old and the new data together, as a list of likelihoods."
            )
        law, (shape,) = result._law, result._unknowns.shapes.values()
        checks.fits_in_memory(
            f"A posterior of {law.mean.size:,} unknowns as a prior",
            5.0 * law.noises**2,
            "Give the old and the new data together, as a list of likelihoods.",
        )
        upper = np.linalg.qr(law.transform(np.eye(law.noises)), mode="r")
        self._spread = Triangular(np.transpose(upper))
        self._mean, self._sigma = checks.finite("mean", law.mean.reshape(shape)), np.ones(())
        self._declare(shape, mean=self._mean)

    def _standardisation(self) -> tuple[Setting, Setting]:
        return self._mean, np.sqrt(self._spread.variances).reshape(self.shape)

    def __repr__(self) -> str:
        return f"<an earlier posterior of shape {self.shape}>"
