"""Checks on what users pass. Each returns the clean value or raises `InputError`."""

import difflib
import functools
import inspect
import numbers
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .arrays import Array, Seed
from .containers import unpack
from .errors import InputError, listing

P = ParamSpec("P")
R = TypeVar("R")


def unitless(name: str, value: Any) -> Any:
    """A value that must have no unit, with any library's mask as NumPy's."""
    plain, unit = unpack(name, value)
    if unit is not None and not unit.is_one:
        raise InputError(
            f"{name} has the unit {unit}, but only plain numbers are taken here. Give them in the "
            f"unit that the rest of the problem assumes, as with {unit.how_to_strip}."
        )
    return plain


def floats(name: str, value: Any) -> Array:
    """A float64 copy of anything array-like, with NaN where it was masked. Units are refused."""
    try:
        value = unitless(name, value)
        array = value if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind == "O" and hasattr(value, "isna"):
            array = value.to_numpy(dtype=float, na_value=np.nan)
        if array.dtype.kind == "c":
            raise TypeError("it is complex; stack the real and imaginary parts")
        if array.dtype.kind in "mM":
            raise TypeError("it holds dates or durations; divide by a unit of time")
        if value is None or array.dtype.kind in "US":
            raise TypeError(f"found {value!r:.60}")
        return np.array(np.ma.filled(array.astype(float), np.nan), order="C")
    except InputError:
        raise
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a real number or an array of them: {error}.") from None


def positions(mask: Array) -> str:
    """Where a mask is true, as words to follow a value in a message."""
    if mask.ndim == 0:
        return ""
    found = [index[0] if mask.ndim == 1 else tuple(index) for index in np.argwhere(mask).tolist()]
    return f" at position{'s' * (len(found) > 1)} {listing(found)}"


def require(name: str, array: Array, good: Array, what: str, remedy: str = "") -> None:
    """Refuse an array unless `good` holds for every entry."""
    if not np.all(good):
        bad = ~np.asarray(good)
        found = np.broadcast_to(array, bad.shape)[bad][0]
        message = f"{name} must be {what}, but found {found:g}{positions(bad)}. {remedy}"
        raise InputError(message.strip())


def finite(name: str, value: Any) -> Array:
    """A read-only float64 copy with no NaN, infinite or masked entry."""
    array = floats(name, value)
    require(name, array, np.isfinite(array), "finite and unmasked")
    return read_only(array)


def positive(name: str, value: Any) -> Array:
    """A read-only float64 copy whose entries are all above zero."""
    array = finite(name, value)
    require(name, array, array > 0, "positive")
    return array


def single(name: str, array: Array) -> float:
    """The one number that an array must hold."""
    if array.ndim:
        raise InputError(f"{name} must be a single number, but has shape {array.shape}.")
    return float(array)


def read_only(array: Array) -> Array:
    """The same array, locked against writing."""
    array.flags.writeable = False
    return array


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, which may be written as a float such as 1e5."""
    number: Any = value
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and float(number).is_integer() and number >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, but found {value!r}.")
    return int(number)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    array = floats(name, value)
    require(name, array, (array > 0) & (array < 1), "between 0 and 1", "For 95%, write 0.95.")
    return single(name, array)


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a non-negative integer, a NumPy Generator or None, but found {seed!r}."
        ) from None


def nearest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists them all."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"The choices are {listing(map(repr, names), 12)}." if names else ""


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of a fixed set of words."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"Unknown {name} {value!r}. {nearest(value, names)}")
    return value


def known_options(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt or missing argument an `InputError` that offers the nearest name."""
    signature = inspect.signature(function)
    names = [name for name in signature.parameters if name != "self"]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for option in kwargs:
            choice(f"{owner} option", option, names)
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            parameters = (signature.parameters[name] for name in names)
            shown = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
            raise InputError(f"{owner}: {error}. Call it as {owner}{shown}.") from None
        return function(*args, **kwargs)

    return checked


def fits_in_memory(what: str, floats_needed: float, alternative: str) -> None:
    """Refuse work whose arrays would not fit in this machine's memory."""
    needed, present = 8 * floats_needed, _memory()
    if needed > 0.8 * present:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{present / 1e9:,.0f} GB. {alternative}"
        )


@functools.cache
def _memory() -> float:
    """Bytes of physical memory, or a container's limit; 16 GB where the system does not say."""
    try:
        physical = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        return 16e9
    try:
        return min(physical, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
