"""Posteriors that a bound of the prior cuts off."""

import math

import numpy as np

from ..model import kernel
from ..model.compiled import CompiledModel
from ..model.linearise import Lineariser
from ..samplers.core import Array, Finding, listing
from ..samplers.core.calls import model_may_refuse
from .identifiability import standing_alone

_SHARE = 0.2  # Densities are compared over windows that hold this share of the draws.
# The window at the bound may be this much wider than the narrowest. A Gaussian passes when the
# bound cuts off a tenth of it or more.
_WIDER = 1.5
_CROWDING = 2.5  # That window must hold this many times the prior's mass in it.
# The data must also rule out this quarter of the prior, counted from the bound, by leaving it less
# than this share. Otherwise a bump of noise would do, in an unknown that they hardly constrain.
_ELSEWHERE = (0.5, 0.75)
_RULED_OUT = 0.05
_PRIOR_DRAWS = 2000
_NEAR_ZERO = 0.2  # A lower bound below this share of the posterior's reach stands for zero.
_BEYOND = 3.5  # Standard errors by which the data must overshoot a natural bound.
_SAME_END = 1.0  # The two ends of a whole turn differ by less than this in log-likelihood.
_FEWEST_DRAWS = 100


def pressed_edges(model: CompiledModel, draws: Array, mode: Array) -> list[Finding]:
    """A warning for each unknown whose posterior the data press against a bound.

    The draws must be about as dense at the bound as anywhere, and much denser than the prior is.
    That is expected at a natural bound: zero, the ends of a fraction or a correlation, and those
    of a whole turn. There the data must also call for a value well beyond the bound.
    """
    graph = model.graph
    if len(draws) < _FEWEST_DRAWS:
        return []
    judged = standing_alone(graph) & ~model.integer
    labels = model.unknowns.labels()
    findings = []
    for name in graph.priors:
        pressed = []
        for axis in np.flatnonzero(judged & model.unknowns.mask([name])).tolist():
            for bound in (model.lower[axis], model.upper[axis]):
                if math.isfinite(bound) and _Edge(model, draws, mode, name, axis, bound).cuts():
                    side = "lower" if bound == model.lower[axis] else "upper"
                    pressed.append(
                        f"{labels[axis]} is pressed against its prior's {side} bound {bound:.10g}"
                    )
        if pressed:
            cause = f"The posterior of {listing(pressed)}, so that bound shapes the answer."
            remedy = "Widen the prior or, if the bound is certain, check the model."
            findings.append(Finding("edge", cause, remedy, spoils_trust=False))
    return findings


class _Edge:
    """One finite bound of one entry of an unknown."""

    def __init__(
        self, model: CompiledModel, draws: Array, mode: Array, name: str, axis: int, bound: float
    ) -> None:
        self.model = model
        self.draws = draws
        self.mode = mode
        self.name = name
        self.prior = model.graph.priors[name]
        self.axis = axis
        self.bound = bound
        self.lower = model.lower[axis]
        self.upper = model.upper[axis]

    def cuts(self) -> bool:
        """Whether the bound deserves a warning."""
        if not self._piled_up():
            return False
        with model_may_refuse(), np.errstate(all="ignore"):
            if self._is_natural() or self._ends_meet():
                return self._overshoot() > _BEYOND
        return not self._is_natural()

    def _distances(self, points: Array) -> Array:
        """From the bound, on the scale in which the prior is declared."""
        values = points[:, self.axis]
        if self.prior.on_logarithm and self.bound > 0:
            return np.asarray(np.abs(np.log(values / self.bound)))
        return np.asarray(np.abs(values - self.bound))

    def _piled_up(self) -> bool:
        if self.prior.on_logarithm and self.bound == 0:
            return False
        distances = np.sort(self._distances(self.draws))
        count = int(_SHARE * len(distances))
        window = distances[count]
        if not window <= _WIDER * np.min(distances[count:] - distances[:-count]):
            return False
        if not self.prior.proper:
            return True
        before = self._distances(self.model.graph.draw(np.random.default_rng(0), _PRIOR_DRAWS))
        near, far = np.quantile(before, _ELSEWHERE)
        elsewhere = np.mean((near < distances) & (distances < far))
        return bool(_CROWDING * np.mean(before <= window) < _SHARE and elsewhere < _RULED_OUT)

    def _is_natural(self) -> bool:
        if self.bound == 0 or (self.lower in (-1, 0) and self.upper == 1):
            return True
        return bool(0 < self.bound < _NEAR_ZERO * np.quantile(self.draws[:, self.axis], 0.95))

    def _ends_meet(self) -> bool:
        """Whether the data cannot tell the two ends of the range apart, as with a phase."""
        if not math.isfinite(self.upper - self.lower):
            return False
        nearest = self.draws[np.argmin(self._distances(self.draws))]
        points = np.array([nearest, nearest])
        points[1, self.axis] = self.lower + self.upper - nearest[self.axis]
        here, there = self.model.bare_target(points) - self.model.priors_only()(points)
        return bool(abs(here - there) < _SAME_END)

    def _overshoot(self) -> float:
        """By how many standard errors the best value would lie beyond the bound, without it.

        This is the score test, slope / sqrt(curvature), for the log-density without this entry's
        own prior. It is taken from the mode along the posterior's regression on this entry. Any
        other line than the best has more curvature, so its error is towards silence.

        References
        ----------
        Rao (1948), Mathematical Proceedings of the Cambridge Philosophical Society 44, 50.
        """
        model = self.model
        values = self.draws[:, self.axis]
        if self.name in model.graph.scales and 0 == self.lower == self.bound:
            return 0.0  # No data call for a negative scale.
        reach = float(np.quantile(np.abs(values - self.bound), 2 * _SHARE))
        inwards = reach if self.bound == self.lower else -reach
        centred = self.draws - self.draws.mean(axis=0)
        step = inwards * centred[:, self.axis] @ centred / np.sum(centred[:, self.axis] ** 2)
        step[model.integer] = 0
        end = self.mode + 2 * step
        step[~((model.lower < end) & (end < model.upper))] = (
            0  # What would leave its range is held.
        )
        if not step[self.axis]:  # The mode is at the other end.
            return 0.0
        counts = np.arange(3.0)[:, None]
        alone = np.where(np.arange(step.size) == self.axis, step, 0)
        logps = model.bare_target(self.mode + counts * step)
        first, second, third = logps - model.priors_only()(self.mode + counts * alone)
        slope = (3 * first - 4 * second + third) / 2
        # A count of zero gives a likelihood with no curvature, though its information is large.
        curvature = max(2 * second - first - third, self._information(step))
        gap = abs(self.mode[self.axis] - self.bound) / reach
        return float((slope - gap * curvature) / np.sqrt(max(curvature, 0.0)))

    def _information(self, step: Array) -> float:
        """The Fisher information of the data about a step from the mode."""
        model = self.model
        free = ~model.unknowns.mask(model.graph.scales) & ~model.integer
        if not (model.structured and free[self.axis]):
            return 0.0
        roots = Lineariser(model, kernel.OWN_UNITS, free)(self.mode).data_roots
        return float(np.sum((np.vstack(roots) @ step[free]) ** 2))
