"""Measurements with units. Everything is converted to the data's unit, and kept as plain numbers.

Unknowns have no units. Numbers that come without one, such as a noise level or a model's result,
are taken to be in the data's.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..declaration.base import Declaration
from ..samplers.core import Array, InputError, checks, listing
from ..samplers.core.calls import name_of
from ..samplers.core.containers import unpack
from ..samplers.core.units import NoConversion, Unit, is_unit_error


def numbers_and_unit(name: str, value: Any) -> tuple[Array, Unit | None]:
    """Floats with NaN where they were masked, and their unit if they had one."""
    numbers, unit = unpack(name, value)
    return checks.floats(name, numbers), None if unit is None or unit.is_one else unit


class InDataUnits(Declaration):
    """A declaration whose other arguments are converted to the unit of its data."""

    def _in_unit(self, name: str, value: Any, target: Unit | None, power: float | None) -> Any:
        """An argument as `converted` gives it, or as it is if it has no unit."""
        numbers, unit = unpack(name, value)
        if unit is None or (unit.is_one and not _is_a_ratio(target, unit)):
            return numbers
        before = checks.floats(name, numbers)
        after = converted(name, before, unit, target, power)
        if not np.array_equal(before, after, equal_nan=True):
            self._conversions += (f"{name} from {unit} to {target}",)
        return after


def _is_a_ratio(target: Unit | None, one: Unit) -> bool:
    """Whether a pure number has a value in this unit, as it has in percent."""
    try:
        return target is not None and one.factor(target) > 0
    except NoConversion:
        return False


def converted(
    name: str, numbers: Array, unit: Unit, target: Unit | None, power: float | None = None
) -> Array:
    """Numbers in the target unit, or as pure numbers if there is none.

    With a `power` they are differences to that power: 1 for a noise level, 2 for a covariance.
    Differences have no offset, so 0.1 kelvin of noise is 0.1 degrees Celsius.
    """
    try:
        if power is None:
            return unit.convert(numbers, target)
        return np.asarray(numbers * unit.power(1 / power).factor(target) ** power)
    except NoConversion:
        wanted = "a pure number" if target is None else str(target)
        if target is not None and power not in (None, 1):
            wanted = f"({target})**{power:g}"
        kind = "" if power is None else " by a constant factor"
        raise InputError(
            f"{name} has the unit {unit}, which cannot be converted{kind} to {wanted}, as it must "
            f"be. {_remedy(target)}"
        ) from None


def _remedy(target: Unit | None) -> str:
    if target is None:
        return "Give plain numbers here or, if it is meant to match the data, give them a unit too."
    return f"Give it a matching unit from the same library, or plain numbers for data in {target}."


class ModelWithUnits:
    """A function of quantities, as a function from plain numbers to plain numbers.

    Parameters
    ----------
    function
        The user's model or Jacobian.
    units
        The unit that each of these arguments gets back before the call.
    target
        The unit that the result is converted to.
    slopes
        Whether the result is derivatives, which convert as differences do.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        units: Mapping[str, Unit],
        target: Unit | None,
        slopes: bool = False,
    ) -> None:
        self.__wrapped__ = function
        self.__name__ = name_of(function)
        self.units = dict(units)
        self.target = target
        self.slopes = slopes
        self._readings: dict[Any, Unit | None] = {}  # What each unit of a result is converted to.

    @property
    def returns_quantities(self) -> bool:
        """Whether a result has been a quantity, if only a pure number."""
        return bool(self._readings)

    @property
    def converts(self) -> bool:
        """Whether one has been converted to the target unit, and not just taken to be in it."""
        return any(self._readings.values())

    def __call__(self, **arguments: Any) -> Any:
        for name in self.units.keys() & arguments.keys():
            arguments[name] = self.units[name].attach(arguments[name])
        try:
            result = self.__wrapped__(**arguments)
        except Exception as error:
            if is_unit_error(error):
                raise InputError(
                    f"{self.__name__} fails on its units: {str(error).rstrip('.')}. {self._advice}"
                ) from error
            if self.units:
                error.add_note(self._advice)
            raise
        if self.slopes and isinstance(result, Mapping):
            return {name: self._plain(block) for name, block in result.items()}
        return self._plain(result)

    @property
    def _advice(self) -> str:
        given = listing(f"{name} in {unit}" for name, unit in self.units.items())
        return (
            f"It receives {given or 'its inputs as they were passed'}, and the unknowns as plain "
            "numbers. Multiply each unknown by its unit inside the function, or pass the inputs "
            "as plain numbers."
        )

    def _plain(self, result: Any) -> Any:
        name = f"The result of {self.__name__}"
        numbers, unit = unpack(name, result)
        if unit is None:
            return numbers
        if unit.native not in self._readings:
            self._readings[unit.native] = self._reading(name, unit)
        return self._converted(checks.floats(name, numbers), unit, self._readings[unit.native])

    def _converted(self, numbers: Array, unit: Unit, target: Unit | None) -> Array:
        return numbers * unit.factor(target) if self.slopes else unit.convert(numbers, target)

    def _reading(self, name: str, unit: Unit) -> Unit | None:
        """The target, or None for a pure number such as a * cos(angle), which counts as plain."""
        for target in (self.target, None):
            with contextlib.suppress(NoConversion):
                self._converted(np.ones(1), unit, target)
                return target
        wanted = "a pure number" if self.target is None else self.target
        hint = " Give the data their unit, if they have one." if self.target is None else ""
        raise InputError(
            f"{name} has the unit {unit}, which cannot be converted to {wanted}.{hint} "
            f"{self._advice}"
        )
