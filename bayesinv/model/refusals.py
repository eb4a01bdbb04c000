"""A model that raises far out in the prior, where only the library would think of calling it.

Such a point is rejected and counted. That leaves the posterior as it is, unless the data have drawn
it out there too, which `Refusals.walls` looks for.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..samplers.core import Array, Finding
from ..samplers.core.calls import is_refusal
from ..samplers.core.stencil import either_side
from . import kernel
from .graph import ModelGraph

if TYPE_CHECKING:
    from .compiled import CompiledModel
    from .prior_tail import PriorTail

# Draws are moved this much further from their median. The extreme ones of a thousand then meet any
# wall within about 4 standard deviations, and a wall beyond that cuts off next to nothing.
_STRETCH = 1.25
_PROBES = 100  # Ordinary draws that are moved too, for a wall that lies along no axis.
_STEP = 0.01  # How far a lone point is moved, in the samplers' coordinates.
_REMEDY = (
    "Extend the model to those values, or bound the prior where the model ends. The data also "
    "disagree with the prior, so check both."
)
_UNCHECKED = Finding(
    "raised",
    "The posterior lies far out in the prior, and no evaluations were left to check that the model "
    "does not raise an exception just beyond it.",
    "Raise max_evaluations.",
)


class Refusals:
    """Decides which of a model's exceptions reject a point, and reports on them.

    Parameters
    ----------
    point, counters
        The model's own arrays: the unknowns at which it is being run, and its counts.
    """

    def __init__(self, graph: ModelGraph, point: Array, counters: Array) -> None:
        self.graph = graph
        self.uncounted = False  # Whether part of the run is replayed, which tells of no exceptions.
        self._point = point
        self._counters = counters
        self._tail: PriorTail | None = None
        self._active = True
        self._example = ""

    @property
    def tail(self) -> PriorTail:
        """It is worked out only if the model raises."""
        from .prior_tail import PriorTail

        self._tail = self._tail or PriorTail(self.graph)
        return self._tail

    def negligible(self, points: Array) -> Array:
        """At which rows of values an exception would be excused."""
        with np.errstate(all="ignore"):
            return self.tail.contains(points) if self._active else np.zeros(len(points), bool)

    def excuse(self, error: BaseException) -> bool:
        """Whether the run goes on after this exception at the present point, which is counted."""
        if not self.negligible(self._point[None])[0]:
            return False
        self._counters[kernel.REFUSALS] += 1
        self._remember(error)
        return True

    def _remember(self, error: BaseException) -> None:
        self._example = f" {error.__notes__[-1]}, and raised {error!r:.200}."

    @contextlib.contextmanager
    def suspended(self) -> Iterator[None]:
        """Within the block, every exception is raised."""
        self._active = False
        try:
            yield
        finally:
            self._active = True

    def notes(self) -> list[str]:
        """How many points were rejected."""
        count = self._counters[kernel.REFUSALS]
        note = (
            f"The model raised an exception at {count:,} points of negligible prior mass, which "
            f"were rejected.{self._example}"
        )
        return [note] if count else []

    def walls(self, model: CompiledModel, draws: Array) -> list[Finding]:
        """A warning if the model raises just beyond these draws, of shape (..., d)."""
        if not (self._counters[kernel.REFUSALS] or self.uncounted):
            return []
        probes = self._beyond(draws.reshape(-1, draws.shape[-1]))
        for probe in probes[self.negligible(probes)]:
            if not self.uncounted:  # Or a resumed run could count more than an unbroken one.
                if not model.budget.room:
                    return [_UNCHECKED]
                model.count_call()
            if self._raises_at(probe):
                cause = (
                    "The posterior lies against values at which the model raises an exception, so "
                    f"part of it may be cut off.{self._example}"
                )
                return [Finding("raised", cause, _REMEDY)]
        return []

    def _beyond(self, draws: Array) -> Array:
        """Values a little outside the cloud of draws, where the prior allows them."""
        model = self.tail.model
        points = model.unconstrain(draws[:: 1 + len(draws) // (50 * _PROBES)])
        centre = np.median(points, axis=0)
        steps = np.diag(np.where(model.integer, 1.0, _STEP))
        if len(points) == 1:
            probes = either_side(centre, steps).reshape(-1, len(centre))
        else:
            # Each entry's extreme draws, moved along that entry alone and along all.
            extremes = points[np.concatenate([points.argmax(axis=0), points.argmin(axis=0)])]
            outwards = np.vstack([steps, -steps])
            stretched = (_STRETCH - 1) * (extremes - centre) * (outwards != 0)
            stretched += outwards * model.integer
            ordinary = np.vstack([extremes, points[:: 1 + len(points) // _PROBES]])
            probes = np.vstack([extremes + stretched, centre + _STRETCH * (ordinary - centre)])
        unknowns = model.constrain(probes)
        return np.asarray(unknowns[np.isfinite(model.priors_only()(unknowns))])

    def _raises_at(self, point: Array) -> bool:
        try:
            for index in range(len(self.graph.likelihoods)):
                self.graph.predict(index, point)
        except Exception as error:
            if not is_refusal(error):
                raise
            self._remember(error)
            return True
        return False
