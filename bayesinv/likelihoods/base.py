"""What the engine asks of every likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..declaration.base import Setting, Values, broadcast, resolve, setting
from ..declaration.terms import LOG_ROOT_TWO_PI, Call, Family, Term
from ..linalg.linear_map import LinearMap
from ..samplers.core import Array, InputError, checks, internal
from ..samplers.core.units import Unit
from .forward import as_forward, require_unmasked, without_units
from .quantities import InDataUnits, numbers_and_unit


class Likelihood(InDataUnits):
    """The base of all likelihoods.

    The attributes listed here are the public ones. Its other members are the library's own
    interface, which a new noise model fills in, and which may change in any release.

    Attributes
    ----------
    data
        The measurements as floats, with NaN for any that were dropped.
    inputs
        The forward model's known arguments. Here, both are without any units that they had.
    """

    data: Array
    family: ClassVar[type[Family]]  # The density, as the compiled log-posterior evaluates it.
    has_residuals = True  # Whether `residuals` and `pointwise` are defined.
    jacobian: Callable[..., Any] | None = None  # The user's derivatives of `forward`.
    adjoint: Callable[..., Any] | None = None  # The user's J' weights, or a `Custom`'s gradient.
    _constant_per_datum = -LOG_ROOT_TWO_PI  # What `family` leaves out of each datum's log-density.

    _unit: Unit | None = None  # The data's.
    result_unit: Unit | None = None  # What the result of `forward` is converted to.
    input_units: dict[str, Unit]  # Those that were taken off the inputs.

    relative_scale = False  # Whether the noise level is a pure number, and not in the data's unit.
    scale: Setting = np.ones(())  # The noise level.
    scale_name = "sigma"  # What the constructor calls it.
    _scale_information = 2.0  # One datum's Fisher information about its logarithm.
    _no_scale: Array = np.zeros((), bool)  # Dropped data that came without a noise level.

    shape_setting: Setting = np.zeros(())  # One more number that the noise depends on.
    _shape_name = "df"  # What the constructor calls it.
    lowest_shape = 0.0  # If it names an unknown, that one's prior must stay within these two.
    highest_shape = math.inf

    def _declare(
        self,
        forward: Any,
        data: Any,
        inputs: Mapping[str, Any] | None,
        missing: str,
        jacobian: Callable[..., Any] | None = None,
        adjoint: Callable[..., Any] | None = None,
        name: str = "data",
    ) -> None:
        """Check and record what all likelihoods take. `name` is the constructor's word for data."""
        self.forward = as_forward(forward)  # A function, or a `LinearMap`.
        self._inputs, self.input_units, masks = without_units(inputs)
        data, self._unit = numbers_and_unit(name, data)
        self.result_unit = self._unit
        present = np.isfinite(data)
        if checks.choice("missing", missing, ("error", "drop")) == "error":
            remedy = 'Mend them, or pass missing="drop" to leave them out.'
            checks.require(name, data, present, "finite and unmasked", remedy)
        if not present.any():
            raise InputError(f"{name} holds no values.")
        for key, mask in masks.items():
            if data.ndim and mask.shape == data.shape:
                remedy = 'Mend it, or make the same data NaN and pass missing="drop".'
                require_unmasked(key, mask & present, remedy)
        self.data = checks.read_only(np.where(present, data, np.nan))
        # The positions, in the flattened data, of those that were not dropped.
        self.kept: Array | slice = slice(None) if present.all() else np.flatnonzero(present)
        if jacobian is not None and not callable(jacobian):
            raise InputError("jacobian must be a function with the same arguments as forward.")
        if adjoint is not None and not callable(adjoint):
            raise InputError("adjoint must be a function with forward's arguments and weights.")
        self.jacobian = jacobian
        self.adjoint = adjoint
        if isinstance(self.forward, LinearMap):
            if self._inputs or jacobian or adjoint:
                raise InputError("A linear map takes no inputs, jacobian or adjoint. Remove them.")
            if self.forward.shape[0] != data.size:
                raise InputError(
                    f"forward has shape {self.forward.shape}, but {name} has shape {data.shape}. "
                    "It needs one row for each datum."
                )

    def _declare_scale(self, name: str, value: Any) -> None:
        """A noise level, which only has to be valid where the data were kept."""
        self.scale_name = name
        if not isinstance(value, str):
            unit = None if self.relative_scale else self._unit
            value = checks.floats(name, self._in_unit(name, value, unit, 1))
            if value.ndim:
                value = broadcast(name, value, self.data.shape, "the data")
                self._no_scale = np.isnan(self.data) & ~((value > 0) & np.isfinite(value))
                value = np.where(self._no_scale, 1.0, value)
        self.scale = setting(name, value, positive=True)

    @property
    def inputs(self) -> Mapping[str, Any]:
        """The forward model's known arguments, by name."""
        return MappingProxyType(self._inputs)

    @property
    @internal
    def references(self) -> dict[str, str]:
        """The settings that name an unknown."""
        settings = {self.scale_name: self.scale, self._shape_name: self.shape_setting}
        return {key: value for key, value in settings.items() if isinstance(value, str)}

    @property
    @internal
    def independent(self) -> bool:
        """False if the noise was given a covariance with correlations."""
        return True

    @property
    @internal
    def result_shape(self) -> tuple[int, ...]:
        """The shape that `forward` must return."""
        return self.data.shape

    @internal
    def at_data(self, array: Any) -> Array:
        """Something that broadcasts to the data, flattened to the entries that were kept."""
        return np.asarray(np.broadcast_to(array, self.data.shape).ravel()[self.kept])

    @internal
    def term(self, source: Call | str) -> Term:
        """This likelihood for the compiled log-density."""
        matrix = self.forward.matrix() if isinstance(self.forward, LinearMap) else None
        if isinstance(self.kept, np.ndarray):
            matrix = sparse.eye_array(self.data.size, format="csr") if matrix is None else matrix
            matrix = matrix[self.kept]
        return Term(
            family=self.family,
            source=source,
            matrix=matrix,
            data=self.at_data(self.data),
            scale=self.scale if isinstance(self.scale, str) else self.at_data(self.scale),
            scale_shape=self.data.shape,
            kept=self.kept,
            extra=self._extra(),
            shape=self.shape_setting,
            constant=self.log_constant(),
        )

    def _extra(self) -> Array:
        """The known number that `family` receives with each kept datum."""
        return np.zeros(())

    @internal
    def log_constant(self) -> float:
        """What the family's log-density leaves out, other than -log(scale)."""
        return self.at_data(0).size * self._constant_per_datum

    @internal
    def scale_at_data(self, values: Values) -> Array:
        """The noise level of each kept datum. `values` holds the unknowns that settings name."""
        return self.at_data(resolve(self.scale, values))

    def _standardised(self, predicted: Array, values: Values) -> Array:
        """Each kept datum's error, in units of its noise level."""
        return np.asarray(self.at_data(self.data - predicted) / self.scale_at_data(values))

    @internal
    def residuals(self, predicted: Array, values: Values) -> Array:
        """One for each kept datum. They are near standard normal if the model is right."""
        raise InputError(f"A {type(self).__name__} likelihood has no residuals.")

    @internal
    def excess_variance(self, predicted: Array) -> float:
        """How much more the sum of squared residuals varies than chi-square does."""
        return 0.0

    @internal
    def pointwise(self, predicted: Array, values: Values) -> Array:
        """The log-likelihood of each kept datum."""
        raise InputError(f"A {type(self).__name__} likelihood has no term for each datum.")

    @internal
    def setting_information(self, values: Values) -> tuple[Array, Array, Array]:
        """Each datum's Fisher information in log scale, across the two, and in shape."""
        count = self.at_data(0).size
        return np.full(count, self._scale_information), np.zeros(count), np.zeros(count)

    @internal
    def simulate(self, rng: np.random.Generator, predicted: Array, values: Values) -> Array:
        """New data about a prediction."""
        raise InputError(f"A {type(self).__name__} likelihood does not say how to simulate data.")

    @internal
    def with_data(self, data: Array) -> Likelihood:
        """The same likelihood of other data, with the same entries dropped."""
        return self.replaced(data=checks.read_only(np.where(np.isnan(self.data), np.nan, data)))

    def _noise_for(self, predicted: Array, values: Values) -> Array:
        """The noise level for a prediction, which may be at other inputs than the data's."""
        scale = np.where(self._no_scale, np.nan, resolve(self.scale, values))
        return self._for_prediction(self.scale_name, scale, predicted)

    def _for_prediction(self, name: str, setting: Array, predicted: Array) -> Array:
        """A setting of the data, spread over a prediction if it is clear how."""
        if predicted.shape != self.data.shape and np.nanmin(setting) == np.nanmax(setting):
            setting = np.nanmin(setting)
        try:
            return np.broadcast_to(setting, predicted.shape)
        except ValueError:
            raise InputError(
                f"{name} differs among the data, so it is not known for a prediction of shape "
                f"{predicted.shape}. Use noise=False."
            ) from None
