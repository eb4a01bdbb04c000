"""The verdict on chains of a target: the limits of `diagnostics.verdict`, modes and coverage.

NaN fails every check.
"""

from dataclasses import dataclass

import numpy as np

from ..core import Array, Finding, listing
from ..diagnostics import ess
from ..diagnostics.compiled import Mixing, mixing
from ..diagnostics.verdict import FLAT_RANGE, WATCHED_ESS, mixing_findings
from ..optimize.landscape import Landscape
from .modes import assign_modes
from .student_mixture import Mixture, excess_over

COVERED_UP_TO = 20  # In more dimensions, no mixture is expected to cover a posterior closely.
_WEIGHT_ESS = 1000  # Enough to give the weight of a mode to within 0.016.
_LONGER = "Raise max_evaluations, narrow the priors, or reparametrise the unknowns named."


@dataclass
class Verdict:
    """R-hat and effective sizes by coordinate, and the checks that failed."""

    rhat: Array
    bulk: Array
    tail: Array
    least_ess: float
    worst_rhat: float
    coverage: float
    findings: list[Finding]


def judge(
    landscape: Landscape, states: Array, draws: Array, goal: float, coupled: bool, coverage: float
) -> Verdict:
    """Judge states of shape (chains, draws, d + 1) against the modes that the search found.

    `draws` holds their points in the user's terms, and `coverage` comes from `coverage_by`.
    """
    target = landscape.target
    logps, membership = states[:, :, -1], assign_modes(landscape.peaks, states[:, :, :-1])
    rows = []
    for axis in range(target.dimension):
        series = draws[:, :, axis]
        # A whole number may truly have one value; its position within that value still mixes.
        certain = target.integer[axis] and not np.ptp(series)
        if certain and series.size > goal:
            rows.append(Mixing(1.0, series.size, series.size))
        else:
            rows.append(_mixing(series, coupled))
    labels, needs = list(target.labels), [goal] * target.dimension
    # Quantities that reveal trouble which no single unknown shows. They need not reach the goal.
    watched = {"the log-density": logps} if np.ptp(logps) > FLAT_RANGE else {}
    expected = landscape.mode_weights()
    for mode in expected:
        inside = membership == mode
        if 0.01 < inside.mean() < 0.99:
            watched[f"the weight of the mode at {_place(landscape, mode)}"] = inside.astype(float)
    for label, series in watched.items():
        stride = max(1, series.size // 20_000) if rows and rows[0].bulk > 20_000 else 1
        rows.append(_mixing(series[:, ::stride], coupled))
        labels.append(label)
        needs.append(min(goal, _WEIGHT_ESS) if label.startswith("the weight") else WATCHED_ESS)

    rhat, bulk, tail = np.array(rows).T
    sizes = np.nan_to_num(np.minimum(bulk, tail))
    names = np.array(labels)
    findings = mixing_findings(rhat, sizes, needs, lambda bad: listing(names[bad]), _LONGER)
    findings += _neglected_modes(landscape, membership, expected)
    if not coverage >= 1:
        cause = "The chains reach a part of the posterior that their proposal hardly covers."
        findings.append(Finding("coverage", cause, _LONGER))
    least = float(np.min(sizes * goal / needs))
    worst = float(np.max(rhat))
    own = slice(target.dimension)  # The watched quantities come after these.
    return Verdict(rhat[own], bulk[own], tail[own], least, worst, coverage, findings)


def _mixing(series: Array, coupled: bool) -> Mixing:
    alone = mixing(series)
    if not coupled or not alone.bulk > 0:
        return alone
    # Walkers move together, which only the ensemble's own average shows.
    below = (series <= np.median(series)) if np.median(series) < series.max() else series
    average = below.mean(axis=0)
    together = ess(average, "mean") * np.var(below) / np.var(average)
    return Mixing(alone.rhat, float(np.minimum(alone.bulk, together)), alone.tail)


def _place(landscape: Landscape, mode: int) -> str:
    peak = next(peak for peak in landscape.peaks if peak.mode == mode)
    values = landscape.target.report(peak.point)
    return f"({listing((f'{n} = {v:.4g}' for n, v in zip(landscape.target.labels, values)), 4)})"


def _neglected_modes(
    landscape: Landscape, membership: Array, expected: dict[int, float]
) -> list[Finding]:
    """Chains that all sit in one mode agree with each other, so ask the search instead."""
    findings = []
    for mode, weight in expected.items():
        inside = membership == mode
        entries = int(np.sum(inside[:, 1:] & ~inside[:, :-1]))
        # Laplace weights are rough, so many entries overrule them.
        if inside.mean() < 0.99 and max(weight, inside.mean()) > 0.004 and entries < 10:
            cause = (
                f"The search found a mode at {_place(landscape, mode)} with about "
                f"{100 * weight:.2g}% of the mass, and the chains entered it {entries} times, so "
                "the weights of the modes are unknown."
            )
            remedy = 'Raise max_evaluations. If you chose the method, "auto" jumps between modes.'
            findings.append(Finding("modes", cause, remedy))
    return findings[:3]


def coverage_by(
    proposal: Mixture | None, landscape: Landscape, states: Array, thin: int, exposure: float
) -> float:
    """The run's length, as a share of what the worst-covered thousandth of the mass needs.

    A region where the target exceeds the proposal W times is proposed W times too rarely. Chains
    that only creep into such a region, along a thin ridge, say, all agree while missing what lies
    beyond. So it must be due five direct visits. A proposal that fits well is spared this, the
    more readily if it has not had to bend. Where there is nothing to measure, the share is 1.
    The `exposure` is the log of a W that is known from elsewhere than these states.
    """
    count = states[:, :, 0].size
    if proposal is None or landscape.target.dimension > COVERED_UP_TO or count < 100:
        return 1.0
    bent = len(proposal) > 2 * len(landscape.peaks)
    worst = np.quantile(excess_over(proposal, states[:, :: 1 + count // 12_000]), 0.999)
    worst = np.maximum(worst, exposure)
    return 1.0 if worst < (1.0 if bent else 3.0) else thin * count / draws_to_cover(worst)


def draws_to_cover(excess: float) -> float:
    """The steps in which a thousandth of the mass, with this log excess, is due five proposals."""
    return float(5000 * np.exp(excess))
