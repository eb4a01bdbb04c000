"""Finding a problem's modes: by the general search, or for a field by Gauss-Newton."""

from __future__ import annotations

import numpy as np

from ..engine import kernel
from ..engine.linearise import Lineariser
from ..engine.model import Model, ModelTarget
from ..samplers.arrays import Array
from ..samplers.climb import Climbers, climb
from ..samplers.errors import Finding, InputError, listing
from ..samplers.peaks import Peak
from ..samplers.search import Landscape, search
from ..samplers.starts import Starts
from ..samplers.values import model_may_refuse
from .curvature import gauss_newton_frame, through_predictions
from .marquardt import marquardt

_FIELD_FROM = 25
_MOST_STARTS = 12


def is_field(model: Model) -> bool:
    """Whether there are so many unknowns that only their derivatives can guide a search."""
    return bool(through_predictions(model).sum() >= _FIELD_FROM and not model.whole.any())


def survey(
    model: Model,
    target: ModelTarget,
    start: Array | None,
    rng: np.random.Generator,
    tails: bool = True,
) -> Landscape:
    """The peaks of a target. With `tails`, also whether the posterior is improper."""
    if is_field(model):
        landscape = _survey_field(model, target, start, rng)
    else:
        landscape = search(target, start, rng, tails)
    if tails and not landscape.findings:
        with model.meter.allowance(0.1):
            landscape.findings += _flat_directions(model, target, landscape.peaks[0])
    return landscape


def _survey_field(
    model: Model, target: ModelTarget, start: Array | None, rng: np.random.Generator
) -> Landscape:
    """Climb from the prior's centre and from its draws, until three climbs agree on the best."""
    model.meter.progress.phase("searching for modes")
    centre = np.median(target.scatter(rng, 33), axis=0)
    landscape = Landscape(target, Starts(target, centre if start is None else start, rng))
    cut_short = True
    with model.meter.allowance(0.4):
        for attempt in range(_MOST_STARTS):
            point = landscape.starts.anchors[0]
            if attempt:
                # Draws of a smoothness prior can be wild, so they are pulled in until plausible.
                offset = landscape.starts.scattered(1)[0] - centre
                trials = centre + 0.5 ** np.arange(30)[:, None] * offset
                heights = target(trials)
                point = trials[np.argmax(heights > 1e3 * -abs(heights.max()))]
            explore_from(model, target, landscape, point[None])
            if landscape.peaks and min(peak.hits for peak in landscape.heavy_peaks()) >= 3:
                landscape.settled = True
                break
        cut_short = False
    if not landscape.peaks and cut_short:
        raise InputError(
            f"max_evaluations is too few for {target.dimension:,} unknowns: the first climb did "
            f"not end within the {model.meter.spent:,} that the search had. Raise it, or give the "
            "likelihood a jacobian."
        )
    if not landscape.peaks:
        raise InputError(
            "No point of non-zero density was found. Pass a start at which the model could explain "
            "the data, or raise max_evaluations."
        )
    return landscape


def explore_from(model: Model, target: ModelTarget, landscape: Landscape, points: Array) -> None:
    """Climb from each point, and enter where it ends in the landscape."""
    if not is_field(model):
        landscape.explore(points)
        return
    mode = kernel.OWN_UNITS if target.own_units else kernel.SAMPLING
    linearise = Lineariser(model, mode, through_predictions(model))
    for point in points:
        point = _ascend(linearise, point)
        height = float(target(point))
        known = [peak for peak in landscape.peaks + landscape.others if peak.distance(point) < 1]
        if known:
            known[0].hits += 1
        elif np.isfinite(height):
            landscape.add(Peak(point, height, gauss_newton_frame(model, mode, point)))


def _ascend(linearise: Lineariser, point: Array) -> Array:
    """Gauss-Newton on the field, in turn with a plain climb on any scales."""
    target, scales, height = linearise.target, ~linearise.free, -np.inf
    for _ in range(10):
        before = height
        point, height = marquardt(linearise, point, tolerance=1e-3, iterations=200)
        if not scales.any() or not height > before + 0.1:
            break
        frame = np.diag(0.1 * np.abs(point) if target.own_units else np.full(point.size, 0.1))
        point = climb(
            target, Climbers(point[None].copy(), np.array([height]), frame[None, :, scales])
        ).points[0]
    return point


def _flat_directions(model: Model, target: ModelTarget, peak: Peak) -> list[Finding]:
    """Whether the data leave open a direction in which a field's prior is flat."""
    unknowns, own, culprits = target.report(peak.point), model.target(kernel.OWN_UNITS), []
    for name, prior in model.wiring.priors.items():
        form, span = None if prior._proper else prior._gaussian(), model.unknowns.span(name)
        spread = form.spread if form else getattr(prior, "_spread", None)
        if spread is None or spread.rank == spread.size or prior._on_logarithm:
            continue
        if prior._unscaled and not is_field(model):
            continue  # The general search has followed each of these outwards already.
        directions = np.zeros((unknowns.size, spread.size - spread.rank))
        directions[span] = spread.null
        # The combination of flat directions that the approximate posterior constrains least.
        weakest = directions @ np.linalg.svd(peak.whitener @ directions, full_matrices=False)[2][-1]
        far = (
            1e4
            * max(np.abs(unknowns[span]).max(), np.min(peak.widths[span]))
            / np.abs(weakest).max()
        )
        with model_may_refuse():
            if np.min(own(unknowns) - own(unknowns + far * np.array([weakest, -weakest]))) < 0.1:
                culprits.append(name)
    if not culprits:
        return []
    cause = (
        f"The posterior is improper: the prior of {listing(culprits)} is flat in a direction that "
        "the data do not see."
    )
    return [Finding("improper", cause, 'Use a proper prior, such as boundary="zero".')]
