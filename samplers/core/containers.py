"""Taking numbers out of other libraries' arrays, without losing a unit or a mask on the way.

`np.asarray` drops both in silence. No library is imported here: each is known by its classes.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .units import NoConversion, Unit, packages_of

_PLAIN = (int, float, complex, str, np.generic, type(None))


class Unpacked(NamedTuple):
    """Numbers, as a NumPy masked array if they had any library's mask, and their unit if any."""

    numbers: Any
    unit: Unit | None = None


def unpack(name: str, value: Any) -> Unpacked:
    """Separate a value from its unit. One with neither a unit nor a mask comes back as it is."""
    if isinstance(value, _PLAIN) or (type(value) is np.ndarray and value.dtype != object):
        return Unpacked(value)
    if isinstance(value, list | tuple):
        return _gathered(name, value) or Unpacked(value)
    if value is getattr(sys.modules.get("pandas"), "NA", None):
        return Unpacked(np.ma.masked)
    if not hasattr(value, "__array__"):
        return Unpacked(value)
    packages = packages_of(value)
    if "pint" in packages and hasattr(value, "magnitude"):
        example = type(value)(1.0, value.units)
        return Unpacked(unpack(name, value.magnitude).numbers, Unit(value.units, example))
    if "xarray" in packages:
        return _from_xarray(name, value)
    if "pandas" in packages:
        return _from_pandas(name, value)
    if "dask" in packages:
        return unpack(name, value.compute())
    if len(getattr(value, "colnames", ())) == 1:  # A table of one column passes for a vector.
        return unpack(name, value[value.colnames[0]])
    if type(value) is np.ndarray:  # Of objects, which may be quantities.
        found = _gathered(name, value.ravel().tolist())
        return (
            Unpacked(found.numbers.reshape(value.shape), found.unit) if found else Unpacked(value)
        )
    return _from_array(name, value)


def holds_quantity(value: Any) -> bool:
    """Whether a value is a quantity, or a list, a tuple or a mapping with one inside it."""
    if isinstance(value, Mapping | list | tuple):
        items = list(value.values()) if isinstance(value, Mapping) else value
        return not _all_plain(items) and any(map(holds_quantity, items))
    packages = packages_of(value)
    return "pint" in packages or ("astropy" in packages and hasattr(value, "to_value"))


def _all_plain(items: Sequence[Any]) -> bool:
    return all(issubclass(kind, _PLAIN) for kind in set(map(type, items)))


def _gathered(name: str, items: Sequence[Any]) -> Unpacked | None:
    """Items as one array in the first one's unit, or None if none has a unit or a mask."""
    if _all_plain(items):
        return None
    parts = [unpack(name, item) for item in items]
    unit = next((part.unit for part in parts if part.unit), None)
    if not (unit or any(np.ma.isMaskedArray(part.numbers) for part in parts)):
        return None
    if len({np.shape(part.numbers) for part in parts}) > 1:
        raise InputError(f"{name} has rows of different shapes. Pad them, or pass each alone.")
    values = []
    masks = []
    for numbers, own in parts:
        masks.append(np.ma.getmaskarray(numbers))
        numbers = np.ma.getdata(numbers)
        # A gap may be written without the unit.
        if unit and not (own is None and np.all(masks[-1] | (numbers != numbers))):
            try:
                numbers = own.convert(numbers, unit) if own else _as_pure(numbers, unit)
            except NoConversion:
                raise InputError(
                    f"{name} mixes the unit {unit} with {own or 'plain numbers'}. Give every "
                    "entry the same unit, or give plain numbers throughout."
                ) from None
        values.append(numbers)
    return Unpacked(np.ma.array(np.array(values), mask=np.array(masks)), unit)


def _as_pure(numbers: Any, unit: Unit) -> Any:
    if not unit.is_one:
        raise NoConversion
    return numbers


def _from_xarray(name: str, value: Any) -> Unpacked:
    """A unit that is only text among the attributes is a remark, and is left alone."""
    if not hasattr(value, "dtype"):  # A dataset.
        return Unpacked(value)
    found = unpack(name, value.data)
    label = value.attrs.get("units")
    if found.unit is None and packages_of(label) & {"astropy", "pint"}:
        return Unpacked(found.numbers, Unit(label))
    return found if found.unit or np.ma.isMaskedArray(found.numbers) else Unpacked(value)


def _from_pandas(name: str, value: Any) -> Unpacked:
    if value.ndim == 2:
        found = _gathered(name, [column for _, column in value.items()])
        return Unpacked(found.numbers.T, found.unit) if found else Unpacked(value)
    array = getattr(value, "array", value)
    if hasattr(array, "quantity"):  # From pint-pandas.
        return unpack(name, array.quantity)
    if hasattr(value.dtype, "numpy_dtype") and value.dtype.kind in "biuf" and array.isna().any():
        numbers = array.to_numpy(dtype=float, na_value=np.nan)
        return Unpacked(np.ma.array(numbers, mask=array.isna()))
    found = unpack(name, getattr(value, "values", None))
    return found if found.unit or np.ma.isMaskedArray(found.numbers) else Unpacked(value)


def _from_array(name: str, value: Any) -> Unpacked:
    """Astropy's many arrays, NumPy's masked ones, and any other with a unit or a mask."""
    if getattr(getattr(value, "dtype", None), "names", None):  # Fields pass for attributes.
        return Unpacked(value)
    inner = getattr(value, "unmasked", value)
    unit = _unit_of(name, inner)
    mask = getattr(value, "mask", None)
    try:
        array = np.asanyarray(inner)  # A variable in a file has its mask only once it is read.
    except (TypeError, ValueError):  # It is on a graphics card, say, so nothing can be dropped.
        return Unpacked(value)
    if np.ma.isMaskedArray(array):
        unit = _unit_of(name, array.data) or unit
        mask = np.ma.getmaskarray(array)
    if isinstance(mask, np.ndarray | np.bool_ | bool):
        return Unpacked(np.ma.array(np.asarray(array), mask=np.asarray(mask, bool)), unit)
    return Unpacked(np.asarray(array), unit) if unit else Unpacked(value)


def _unit_of(name: str, value: Any) -> Unit | None:
    for attribute in ("unit", "units"):
        native = getattr(value, attribute, None)
        if native is None or isinstance(native, str):
            continue
        if not packages_of(native) & {"astropy", "pint"}:
            raise InputError(
                f"{name} has the unit {native}, but only the units of astropy and pint can be "
                "converted. Convert it yourself, and pass the plain numbers."
            )
        is_quantity = isinstance(value, np.ndarray) and hasattr(value, "to_value")
        return Unit(native, value.reshape(-1)[:0].copy() if is_quantity else None)
    return None
