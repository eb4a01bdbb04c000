"""The base of priors, likelihoods and problems: checked when made, and never changed after."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import numpy as np

from ..samplers.core import Array, InputError, checks, internal
from .identity import digest

# A setting is known numbers, or the name of an unknown.
Setting: TypeAlias = Array | str
Values: TypeAlias = Mapping[str, Any]


class Declaration:
    """Immutable once its constructor returns. It prints as the call that made it.

    Its `identity` is a digest of that call's arguments. A forward model is left out, since a
    checkpoint knows it by what it predicts. Units count only where an argument was converted.
    """

    identity: str
    _call: str
    _conversions: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        if "__init__" not in vars(cls):
            return
        signature = inspect.signature(cls.__init__)
        construct = checks.known_options(cls.__init__)

        @functools.wraps(construct)
        def construct_and_lock(self: Declaration, *args: Any, **kwargs: Any) -> None:
            outermost = type(self).__init__ is construct_and_lock
            construct(self, *args, **kwargs)
            if outermost:
                _, *given = signature.bind(self, *args, **kwargs).arguments.items()
                settings = {name: value for name, value in given if name != "forward"}
                self.identity = digest([type(self).__name__, settings, *self._conversions])
                shown = [*map(brief, args), *(f"{k}={brief(v)}" for k, v in kwargs.items())]
                self._call = f"{type(self).__name__}({', '.join(shown)})"

        cls.__init__ = construct_and_lock  # type: ignore[method-assign, assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        if "_call" in vars(self):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Declare a new one.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Declare a new one.")

    def __repr__(self) -> str:
        return self._call

    @internal
    def replaced(self, **changes: Any) -> Self:
        """A copy with some attributes replaced. The caller keeps it consistent."""
        copy = object.__new__(type(self))
        for name, value in vars(self).items():
            if not isinstance(getattr(type(self), name, None), functools.cached_property):
                vars(copy)[name] = value
        vars(copy).update(changes)
        return copy


def brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple) and len(value) > 4:
        return f"<{len(value)} values>"
    if isinstance(value, list):
        return f"[{', '.join(map(brief, value))}]"
    shape = getattr(value, "shape", ())
    if isinstance(shape, tuple) and shape and not isinstance(value, Declaration):
        return f"<array {tuple(value.shape)}>"
    plain = value.item() if isinstance(value, np.generic) else value
    return str(getattr(value, "__name__", repr(plain)))


def setting(name: str, value: Any, *, positive: bool = False) -> Setting:
    """Checked numbers, or the name of an unknown."""
    if isinstance(value, str):
        return value
    return checks.positive(name, value) if positive else checks.finite(name, value)


def positive_scalar(name: str, value: Any) -> Setting:
    """One positive number, or the name of an unknown."""
    checked = setting(name, value, positive=True)
    if not isinstance(checked, str):
        checks.single(name, checked)
    return checked


def resolve(value: Setting, values: Values) -> Any:
    """The numbers that a setting stands for."""
    return values[value] if isinstance(value, str) else value


def as_shape(name: str, value: Any) -> tuple[int, ...]:
    """A length or a tuple of lengths, as a shape."""
    lengths = value if isinstance(value, tuple | list) else (value,)
    return tuple(checks.count(name, length) for length in lengths)


def broadcast(name: str, array: Array, shape: tuple[int, ...], owner: str) -> Array:
    """An array broadcast to a shape, which it must not enlarge."""
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}, which does not broadcast to the shape {shape} of "
            f"{owner}. Give one value, or one for each entry."
        ) from None


def exactly_one(**options: Any) -> str:
    """The name of the one option that was given."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise InputError(f"Give exactly one of {', '.join(options)}, but found {found}.")
    return given[0]
