"""What many of the ready problems need: checks of their data, and scales left to be inferred.

These names are public, so a copy of a ready problem may go on importing them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi


def numbers(name: str, value: Any, *, gaps: bool = False) -> NDArray[Any]:
    """A float copy. With `gaps`, NaN and masked entries are let through as NaN."""
    try:
        given: Any = np.ma.asarray(value)
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(given.astype(float).filled(np.nan))
    except (TypeError, ValueError):
        raise bi.InputError(f"{name} must be real numbers, but found {value!r:.60}.") from None
    require(name, array, np.isfinite(array) | gaps, "finite and unmasked")
    return array


def require(name: str, values: ArrayLike, good: ArrayLike, expected: str) -> None:
    """Refuse the values unless every one is good."""
    if not np.all(good):
        place = np.argwhere(~np.atleast_1d(good))[0]
        found = np.atleast_1d(values)[tuple(place)]
        where = f" at position {', '.join(map(str, place))}" if np.ndim(good) else ""
        raise bi.InputError(f"{name} must be {expected}, but found {found:g}{where}.")


def number(name: str, value: Any) -> float:
    """A setting that is one finite number."""
    array = numbers(name, value)
    if array.ndim:
        raise bi.InputError(f"{name} must be one number, but has shape {array.shape}.")
    return float(array)


def positive(**settings: Any) -> None:
    """Refuse any setting that is not one positive number."""
    for name, value in settings.items():
        require(name, value, number(name, value) > 0, "positive")


def count(name: str, value: Any, least: int = 3) -> int:
    """A whole number, such as that of the cells."""
    positive(**{name: value})
    require(name, value, value >= least and value % 1 == 0, f"a whole number, {least} or more")
    return int(value)


def interval(name: str, value: Any) -> tuple[float, float]:
    """The ends of a range."""
    ends = numbers(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise bi.InputError(f"{name} must be a range, (lower, upper), but found {value!r:.60}.")
    return float(ends[0]), float(ends[1])


def columns(
    default: Callable[[], Sequence[Any]], least: int = 1, **given: Any
) -> list[NDArray[Any]]:
    """Finite columns of one length, at least `least`. If none is given, the default ones."""
    names = ", ".join(given)
    absent = [name for name, value in given.items() if value is None]
    if len(absent) == len(given):
        given |= dict(zip(given, default()))
    elif absent:
        raise bi.InputError(f"The data are {names}, but {absent[0]} is missing. Give all or none.")
    found = [np.atleast_1d(numbers(name, value)) for name, value in given.items()]
    if {column.shape for column in found} != {(len(found[0]),)}:
        shapes = ", ".join(f"{name} has shape {one.shape}" for name, one in zip(given, found))
        raise bi.InputError(f"Expected {names} as columns of one length, but {shapes}.")
    if len(found[0]) < least:
        raise bi.InputError(f"Expected {least} or more rows of {names}, but found {len(found[0])}.")
    return found


def grid(name: str, value: Any, layout: str, *, gaps: bool = False) -> NDArray[Any]:
    """A table of numbers, such as an image. `layout` says what its rows and columns are."""
    array = numbers(name, value, gaps=gaps)
    if array.ndim != 2 or min(array.shape) < 2:
        raise bi.InputError(f"{name} must have {layout}, but has shape {array.shape}.")
    return array


def centres(lower: float, upper: float, cells: int) -> NDArray[Any]:
    """The middles of equal cells."""
    return np.linspace(lower, upper, 2 * cells + 1)[1::2]


def causal(step: Callable[..., Any], t: ArrayLike, edges: ArrayLike) -> NDArray[Any]:
    """The matrix from an input that is constant between `edges` to a linear system's output at `t`.

    `step` gives the output at some time after a unit input is switched on, and is 0 at time 0.
    """
    return np.asarray(-np.diff(step(np.maximum(np.subtract.outer(t, edges), 0)), axis=1))


def unknown_scale(
    name: str, given: Any, typical: float, decades: int = 7
) -> tuple[Any, dict[str, Any]]:
    """A scale as given; or else its name, and a prior that reaches far below the typical size."""
    if given is not None:
        return given, {}
    if not 0 < typical < np.inf:
        raise bi.InputError(f"These data do not vary, so {name} cannot be inferred. Give it.")
    return name, {name: bi.priors.LogUniform(typical / 10**decades, 10 * typical)}


def noise(sigma: Any, data: NDArray[Any], fitted: int = 0) -> tuple[Any, dict[str, Any]]:
    """The noise level, and its prior if it is unknown. The model has `fitted` unknowns besides."""
    known = data[np.isfinite(data)]
    if sigma is None and known.size <= fitted:
        raise bi.InputError(
            f"Inferring the noise level takes over {fitted} data, but found {known.size}. "
            "Give sigma."
        )
    return unknown_scale("sigma", sigma, np.ptp(known) if known.size else 0)


def smooth_problem(
    name: str,
    G: Any,
    data: NDArray[Any],
    shape: Any,
    sigma: Any,
    roughness: float | None,
    *,
    order: int = 2,
    boundary: str = "free",
    missing: str = "error",
) -> bi.Problem:
    """data = G x + noise, with a smoothness prior on x. A scale that is None is inferred."""
    level, unknown_noise = noise(sigma, data, fitted=order)
    # Some maps are blind to a constant, so a chirp helps to gauge how large x must be.
    probes = np.ones(G.shape[1]), np.cos(np.arange(G.shape[1]) ** 2)
    response = max(np.abs(G @ probe).max() for probe in probes)
    size = np.abs(data[np.isfinite(data)]).max(initial=0) / response if response else 0
    spread, unknown_spread = unknown_scale("roughness", roughness, 100 * size, decades=11)
    smooth = bi.priors.Smoothness(shape, sigma=spread, order=order, boundary=boundary)
    likelihood = bi.likelihoods.Gaussian(G, data, sigma=level, missing=missing)
    return bi.Problem(likelihood, {name: smooth} | unknown_noise | unknown_spread)
