"""A point estimate, with its errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..algebra.conditioning import Gaussian
from ..samplers.arrays import Array
from ..wiring import Wiring
from . import predictive, text
from .result import Result


class Estimate(Result):
    """The maximum of the posterior density, with Laplace errors. ``estimate[name]`` is a value.

    Attributes
    ----------
    log_density
        Log prior plus log likelihood at the maximum, or None where a formula gave it.
    history
        How a global optimiser progressed, if one was used.
    """

    def __init__(
        self,
        wiring: Wiring,
        law: Gaussian,
        *,
        undetermined: Array | None = None,
        log_density: float | None = None,
        history: Any = None,
        **details: Any,
    ) -> None:
        super().__init__(wiring, **details)
        self._law, self.log_density, self.history = law, log_density, history
        self._undetermined = np.zeros(law.mean.size, bool) if undetermined is None else undetermined

    def __getitem__(self, name: str) -> Any:
        return self._unknowns.value(self._law.mean, name)

    def std(self, name: str) -> Any:
        """The standard error: infinite where the maximum does not determine the unknown."""
        errors = np.where(self._undetermined, np.inf, np.sqrt(self._law.variances))
        return self._unknowns.part(errors, name)

    def covariance(self) -> Array:
        """The inverse Hessian of minus the log-posterior, flat and in the prior's order."""
        open_ = self._undetermined
        covariance = np.where(open_ | open_[:, None], np.nan, self._law.covariance())
        covariance[open_, open_] = np.inf
        return covariance

    def predict(self, inputs: Mapping[str, Any] | None = None) -> Any:
        """The forward model at the estimate, with any of its inputs replaced."""
        each = predictive.predict(self._wiring, self._law.mean[None], inputs, None)
        return [one[0] for one in each] if self._wiring.joint else each[0][0]

    def __repr__(self) -> str:
        return text.describe_estimate(self)
