"""Forward models that take a whole batch of points in one call."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..declaration.terms import Call
from ..samplers.core import Array, InputError, checks
from ..samplers.core.calls import call_checked, is_refusal
from .unknowns import Unknowns

_ready = threading.local()


class Vectorized:
    """Marks a forward model whose unknowns have one more axis in front, which runs over a batch.

    Its inputs are as declared, and its result has shape (batch, *data shape). Use it where a call
    costs about the same for one point as for a hundred, as on a graphics card.

    Parameters
    ----------
    function
        The forward model. Its arguments are named after unknowns and inputs, as any model's are.

    Examples
    --------
    >>> @bi.Vectorized
    ... def decay(t, rate):
    ...     return np.exp(-rate[:, None] * t)
    >>> noise = bi.likelihoods.Gaussian(decay, [0.61, 0.36], sigma=0.01, inputs={"t": [1, 2]})
    >>> round(float(bi.Problem(noise, {"rate": bi.priors.Uniform(0, 5)}).map()["rate"]), 1)
    0.5
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"Vectorized wraps a function, but found {function!r:.60}.")
        self._function = function
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)


class OneAtATime:
    """A vectorised model as an ordinary one. It answers from a batch if one was run beforehand."""

    def __init__(self, function: Vectorized, unknowns: tuple[str, ...]) -> None:
        self.batch, self._unknowns = function, unknowns
        self.__name__ = getattr(function, "__name__", "forward")

    def key(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        """What identifies a result."""
        return id(self), *(np.asarray(values[name]).tobytes() for name in self._unknowns)

    def __call__(self, **arguments: Any) -> Any:
        known = getattr(_ready, "results", {}).get(self.key(arguments))
        if known is not None:
            return known
        stacked = {name: np.asarray(arguments[name])[None] for name in self._unknowns}
        result = checks.floats(f"The result of {self.__name__}", self.batch(**arguments | stacked))
        if result.shape[:1] != (1,):
            raise InputError(
                f"{self.__name__} is Vectorized, so for a batch of one its result needs a first "
                f"axis of length 1, but it has shape {result.shape}."
            )
        return result[0]


def _run_batch(call: Call, unknowns: Unknowns, points: Array) -> dict[tuple[Any, ...], Array]:
    assert isinstance(call.function, OneAtATime)
    if not len(points):
        return {}
    values = unknowns.split(points, call.unknowns)
    keys = [call.function.key({k: v[i] for k, v in values.items()}) for i in range(len(points))]
    batch = call_checked(call.function.batch, call.inputs, values, (len(points), *call.shape))
    return dict(zip(keys, batch))


@contextlib.contextmanager
def run_ahead(
    calls: list[Call], unknowns: Unknowns, points: Array, negligible: Callable[[Array], Array]
) -> Iterator[None]:
    """Run each vectorised model on all these points, for the kernel to collect one by one.

    If a batch raises, its points of `negligible` prior mass are left for the kernel to try singly.
    """
    results: dict[tuple[Any, ...], Array] = {}
    for call in calls:
        try:
            results |= _run_batch(call, unknowns, points)
        except Exception as error:
            if not (is_refusal(error) and (far := negligible(points)).any()):
                raise
            results |= _run_batch(call, unknowns, points[~far])
    _ready.results = results
    try:
        yield
    finally:
        _ready.results = {}
