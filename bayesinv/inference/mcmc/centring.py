"""Choosing how to measure the members of a hierarchy.

A member x with prior centre m and width s can be sampled as x (centred) or as z = (x - m) / s
(non-centred). In z there is no funnel when the data are weak. When the data pin each member down,
z makes a thin curved ridge instead, and x is better.

References
----------
Papaspiliopoulos, Roberts and Sköld (2007), Statistical Science 22, 59.
"""

import numpy as np

from ...model import kernel
from ...model.compiled import CompiledModel, ModelTarget
from ...samplers.core import Array
from ...samplers.optimize.landscape import Landscape
from ...samplers.optimize.starts import Starts
from ..map.mode_search import explore_from

_PINNED = 4.5  # Median squared distance from the prior's centre, in the data's standard errors.


def centre_where_pinned(
    model: CompiledModel, target: ModelTarget, first: Array | None, rng: np.random.Generator
) -> Array | None:
    """Change the model's coordinates if a trial climb says that it will help.

    Returns the values from which to search: the user's start, or where that climb ended.
    """
    movable = np.isin(model.column("transform"), (kernel.AFFINE, kernel.EXPONENTIAL))
    movable &= model.column("width") < model.unknowns.size
    if not movable.any() or target.own_units:
        return first
    trial = Landscape(target, Starts(target, None if first is None else target.locate(first), rng))
    with model.budget.allowance(0.1):
        points = np.vstack([trial.starts.anchors, trial.starts.screened(2)])
        explore_from(target, trial, points)
    if not trial.peaks:
        return first
    peak = max(trial.peaks, key=lambda one: one.logp)
    place = target.report(peak.point)
    strength = peak.point**2 * (np.sum(peak.whitener**2, axis=0) - 1)
    for span in map(model.unknowns.span, model.graph.priors):
        if movable[span].all() and np.median(strength[span]) > _PINNED:
            model.freeze_units(span, place)
            first = place if first is None else first
    return first
