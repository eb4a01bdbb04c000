"""The units of astropy and pint, handled through the user's own objects so neither is imported."""

from __future__ import annotations

import functools
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array

# A conversion is tried at these values to see whether it is a straight line. They are large, so
# that an offset such as 273.15 does not round the slope.
_TRIED = np.array([0.0, 1.0, 2.0]) * 2**30
_STRAIGHT = 1e-9  # The relative bend in that line that rounding may explain.


class NoConversion(Exception):
    """Numbers in one unit cannot be expressed in another."""


def packages_of(value: object) -> frozenset[str]:
    """The packages that define a value's class and its bases."""
    kind: type = type(value)
    return _packages(kind)


@functools.lru_cache(maxsize=256)
def _packages(kind: type) -> frozenset[str]:
    return frozenset(str(base.__module__).partition(".")[0] for base in kind.__mro__)


def is_unit_error(error: Exception) -> bool:
    """Whether an exception is a unit library's own complaint."""
    modules = (base.__module__ for base in type(error).__mro__)
    return any(module.startswith(("astropy.units", "pint.")) for module in modules)


@functools.cache
def _temperature_scales() -> Any:
    """What astropy needs to convert between Celsius and kelvin, which pint does unasked."""
    return sys.modules["astropy.units"].temperature()


@dataclass(frozen=True, eq=False)
class Unit:
    """The unit of something that a user passed.

    Attributes
    ----------
    native
        The library's own object for it.
    example
        A quantity whose class, such as astropy's Angle, `attach` reproduces. It is None if the
        unit was only a label that arithmetic ignores, as that of a table's column is.
    """

    native: Any
    example: Any = None

    def __str__(self) -> str:
        return str(self.native) or "dimensionless"

    @property
    def _pint(self) -> bool:
        return "pint" in packages_of(self.native)

    @property
    def is_label(self) -> bool:
        """Whether arithmetic on the object that had this unit ignores it."""
        return self.example is None

    @property
    def is_one(self) -> bool:
        """Whether it is no unit at all. Percent, radians and metres per kilometre are units."""
        if self._pint:
            return bool(self.native == self.native / self.native)
        return bool(self.native == sys.modules["astropy.units"].dimensionless_unscaled)

    @property
    def how_to_strip(self) -> str:
        """What takes the plain numbers from a value with this unit, as Python."""
        if self.is_label:
            return "column.data"
        return "quantity.m_as(unit)" if self._pint else "quantity.to_value(unit)"

    def same_as(self, other: Unit | None) -> bool:
        """Whether numbers need no conversion to the other unit, or to none."""
        if other is None:
            return self.is_one
        # pint refuses to compare the units of two registries, though it can convert them.
        comparable = type(self.native) is type(other.native) or not (self._pint or other._pint)
        return comparable and bool(self.native == other.native)

    def power(self, exponent: float) -> Unit:
        """This unit, raised to a power."""
        try:
            return self if exponent == 1 else Unit(self.native**exponent)
        except (TypeError, ValueError):
            raise NoConversion from None

    def attach(self, numbers: Any) -> Any:
        """The numbers as a quantity in this unit."""
        array = np.asarray(numbers, np.result_type(numbers, float))
        if self._pint:
            example = 1 * self.native**0 if self.is_label else self.example
            return type(example)(array[()], self.native)
        if self.is_label:
            return array << self.native
        quantity = array.view(type(self.example))
        quantity.__array_finalize__(self.example)
        return quantity

    def convert(self, numbers: Any, target: Unit | None) -> Array:
        """Values in the target unit, or as pure numbers: 20 degrees Celsius is 293.15 kelvin."""
        if self.same_as(target):
            return np.asarray(numbers)
        try:
            with np.errstate(all="ignore"):
                return self._magnitude(self.attach(numbers), target)
        except (AttributeError, TypeError, ValueError):  # The libraries' errors derive from these.
            raise NoConversion from None

    def factor(self, target: Unit | None) -> float:
        """What converts differences, such as errors: one of 2 degrees Celsius is 2 kelvin.

        Between a logarithmic unit and a linear one there is no such factor.
        """
        if self.same_as(target):
            return 1.0
        step = self._of_differences()
        first, second, third = step.convert(_TRIED, target and target._of_differences())
        with np.errstate(all="ignore"):
            straight = abs((third - second) / (second - first) - 1) < _STRAIGHT
        if not straight:
            raise NoConversion
        return abs(float((second - first) / _TRIED[1]))

    def _of_differences(self) -> Unit:
        """The unit of a difference of two values in this one."""
        plain = Unit(self.native)
        try:
            difference = plain.attach(1.0) - plain.attach(0.0)
        except (AttributeError, TypeError, ValueError):
            raise NoConversion from None
        if self._pint:
            return Unit(difference.units)
        return Unit(getattr(difference.unit, "function_unit", difference.unit))

    def _magnitude(self, quantity: Any, target: Unit | None) -> Array:
        if target is not None and target._pint != self._pint:
            raise NoConversion
        if not self._pint:
            wanted = "" if target is None else target.native
            return np.asarray(quantity.to_value(wanted, _temperature_scales()))
        if target is not None:
            return np.asarray(quantity.m_as(target.native))
        # To pint an angle is a pure number, which would turn degrees into radians unseen.
        root = quantity.to_root_units()
        if not Unit(root.units).is_one:
            raise NoConversion
        return np.asarray(root.magnitude)
