"""Calling a user's function in Python, with its result and its failures checked."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from . import checks
from .arrays import Array
from .errors import InputError

_CALLED = " was called with "


def name_of(function: object) -> str:
    """What to call a function in a message."""
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def describe(values: Mapping[str, Any]) -> str:
    """Arguments in full precision, so that a failure can be reproduced."""
    with np.printoptions(precision=17, threshold=20, linewidth=10**6):
        return ", ".join(f"{name}={value}" for name, value in values.items())


def call_checked(
    function: Callable[..., Any],
    fixed: Mapping[str, Any],
    varying: Mapping[str, Any],
    shape: tuple[int, ...] | None,
) -> Array:
    """The result as floats of the given shape. An overflow gives NaN, as it does in NumPy."""
    # A whole number is Python's own on every path, since NumPy's would overflow and refuse 2**-1.
    whole = {name: int(value) for name, value in varying.items() if type(value) is np.int64}
    try:
        result = function(**{**fixed, **varying, **whole})
    except (OverflowError, FloatingPointError):
        return np.full(shape or (), np.nan)
    except Exception as error:
        error.add_note(f"{name_of(function)}{_CALLED}{describe(varying)}")
        raise
    if isinstance(result, float):
        result = np.asarray(result)
    elif type(result) is not np.ndarray or result.dtype != np.float64:
        result = checks.floats(f"The result of {name_of(function)}", result)
    if shape is not None and result.shape != shape:
        wanted = f"shape {shape} is needed" if shape else "a single number, shape (), is needed"
        hint = "Return one value for each datum" if shape else "Sum the terms"
        raise InputError(
            f"{name_of(function)} returned shape {result.shape}, but {wanted}. "
            f"{hint}; nothing is broadcast."
        )
    return np.array(result)  # A copy, since a model may fill the same array every time.


def is_refusal(error: BaseException) -> bool:
    """Whether a user's function raised this at the values that it was given.

    A lost simulator or a lack of memory says nothing about the values.
    """
    own = any(_CALLED in note for note in getattr(error, "__notes__", ()))
    return own and not isinstance(error, ConnectionError | MemoryError)


@contextlib.contextmanager
def model_may_refuse() -> Iterator[None]:
    """Leave a block quietly if a user's function raises at values that only a probe would try."""
    try:
        yield
    except Exception as error:
        if not is_refusal(error):
            raise


class HeldError:
    """An exception, Ctrl-C included, that is kept from unwinding through a kernel."""

    error: BaseException | None = None

    def raise_error(self) -> None:
        """Raise the exception that is held, if any, and forget it."""
        error = self.error
        self.error = None
        if error is not None:
            raise error
