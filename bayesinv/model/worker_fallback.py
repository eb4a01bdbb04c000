"""Carrying on with the caller's model when the workers' is another."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from ..samplers.core import InputError
from .request import Request

_Solved = TypeVar("_Solved", bound=Any)


class WorkersDiffer(InputError):
    """A worker's log-density is not the caller's."""


def carrying_on_alone(difference: WorkersDiffer) -> str:
    """The note for a run that gives up its workers. It is shown at once, since time is at stake."""
    note = (
        f"{difference} The run was finished without workers, so its result is that of the model "
        "in this process."
    )
    warnings.warn(
        f"{difference} The run goes on without workers, and so more slowly.", stacklevel=2
    )
    return note


def alone_if_workers_differ(solve: Callable[[Request], _Solved], request: Request) -> _Solved:
    """Solve, and start again in this process if values that the run has used prove to be wrong."""
    try:
        return solve(request)
    except WorkersDiffer as difference:
        if request.checkpoint is not None:
            request.checkpoint.clear()
        note = carrying_on_alone(difference)
    posterior = solve(dataclasses.replace(request, workers=None, executor=None))
    posterior.notes.append(note)
    return posterior
