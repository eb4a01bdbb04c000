"""The posterior of one or two scales by quadrature, with the field integrated out.

Multiplying every scale by a leaves the field's mean alone, and changes the log marginal only by
powers of a. So two scales cost one solve for each value of their ratio, and a is then integrated
for next to nothing. Everything here is in logarithms, with the first scale as a.

With V(s) - M(s) / 2 = log p(d | s), where M is chi-square plus the prior's penalty at the field's
mean, and with n the number of data less the directions in which the prior is flat,

    log p(d | a s) = V(s) - n log a - M(s) / (2 a^2).

The scales' posterior is p(s) p(d | s), and its integral is the evidence. The field's is the
integral of p(x | s, d) p(s | d) over s, taken by Gauss rules. This is the scheme of integrated
nested Laplace approximations, whose Laplace steps are exact when the noise is Gaussian.

References
----------
Rue, Martino and Chopin (2009), Journal of the Royal Statistical Society B 71, 319.
"""

import contextlib
import math

import numpy as np
from scipy import linalg, special

from ...conditioning.stochastic_determinant import Estimated
from ...linalg import quadrature
from ...linalg.quadrature import DEPTH, gauss_rule, normalised
from ...model.request import Request
from ...priors.base import Prior
from ...priors.hyperpriors import log_prior
from ...results.mixture import Hierarchy, Node, Scales, stacked
from ...samplers.core import Array, Finding, InputError, listing
from ...samplers.core.progress import Progress

_LIMIT = 140.0  # Scales beyond 1e60 or below 1e-60 stand for infinity and zero.
_PANEL = 1.5  # The field's law changes little when a scale does by this power of e.
_POOL, _GENERATOR = 46368, 28657  # Fibonacci numbers, for an even lattice on the unit square.
_LIGHTEST_MODE = 1e-3  # A lighter mode counts in every summary, but is not listed.
_CUT_OFF = Finding(
    "rounding",
    "The posterior of the scales reaches values where the field is too ill-conditioned to solve.",
    "Bound their priors more closely, or use a coarser grid.",
)


class Marginal(Scales):
    """A table along the line that needs solves and, for two scales, one across it at each knot.

    Attributes
    ----------
    log_integral, error
        The log of the integral of likelihood times prior, and an estimate of its error.
    modes
        The scales at each separate peak, its weight, and that weight's error; heaviest first.
    findings, notes
        The posterior's warnings so far, and its notes.
    """

    method = "marginal"
    error: float
    findings: list[Finding]

    def __init__(
        self, hierarchy: Hierarchy, priors: list[Prior], dof: int, guess: Array, request: Request
    ) -> None:
        self.hierarchy, self._priors, self._dof = hierarchy, priors, dof
        self._paired, self._cheap = len(priors) == 2, hierarchy.family.effort < 1e7
        bounds = np.array([[prior.lower.item(), prior.upper.item()] for prior in priors])
        self._bounds = np.log(bounds.clip(math.exp(-_LIMIT), math.exp(_LIMIT)))
        self._rows: dict[float, tuple[Array, Array]] = {}
        self.notes = [
            f"{hierarchy.name} was integrated out by {hierarchy.family.route}, and "
            f"{listing(hierarchy.names)} by quadrature. The draws are independent."
        ]
        self._progress, self._solves = Progress(request.progress), 0
        self._progress.phase("integrating the scales")
        with np.errstate(all="ignore"), contextlib.closing(self._progress):
            self._tabulate(np.log(guess))
            if isinstance(hierarchy.family, Estimated):
                noise, width = hierarchy.settings(self.pool)
                log_ratios = np.log(width / noise[:, 0])
                error, note, doubts = hierarchy.family.sharpen(log_ratios, request.ess, self._tick)
                self._tabulate(np.log(guess))
                self.error = math.hypot(self.error, error)
                self.notes.append(note)
                self.findings += doubts
            self.modes = self._modes()
            self.nodes = self._nodes()

    @property
    def evaluations(self) -> int:
        """The products with the forward map so far."""
        return self.hierarchy.family.products

    def moments(self) -> tuple[Array, Array]:
        """The scales' means and standard deviations."""
        rows = stacked(self.nodes, "scales")
        weights = stacked(self.nodes, "weights")
        return weights @ rows, np.sqrt(weights @ (rows - weights @ rows) ** 2)

    def _tick(self) -> None:
        self._solves += 1
        self._progress.update(self._solves)

    def _tabulate(self, guess: Array) -> None:
        ends, centre = self._bounds[0], guess[0]
        if self._paired:
            ends, centre = self._bounds[1] - self._bounds[0, ::-1], guess[1] - guess[0]
        tolerance = 0.004 if self._cheap else 0.06
        self._knots, logps = quadrature.adapt(
            self._logps, ends[0], ends[1], centre, tolerance, self._bends
        )
        if not np.isfinite(logps).any():
            raise linalg.LinAlgError
        beside_failure = np.convolve(np.isnan(logps), [1, 0, 1], "same") > 0
        self.findings = [_CUT_OFF] if np.any(logps[beside_failure] > np.nanmax(logps) - 10) else []
        self._edges, log_masses = quadrature.subdivide(self._knots, logps)
        self._masses = normalised(log_masses)
        self.log_integral = float(special.logsumexp(log_masses))
        coarse = special.logsumexp(quadrature.subdivide(self._knots[::2], logps[::2])[1])
        self.error = abs(float(coarse) - self.log_integral) / 3 + 1e-5
        self._levels = np.nan_to_num(logps - np.nanmax(logps), nan=-np.inf, neginf=-np.inf)
        if self._paired:
            self._across = self._tables(self._knots)
        self._rows.clear()
        lattice = np.outer([1, _GENERATOR], np.arange(_POOL)) % _POOL
        self.pool = self._at_levels(*(lattice + 0.5) / _POOL)
        self._require_proper()

    def _tables(self, knots: Array) -> list[Array]:
        """The edges and the masses across the line, with a row for each knot."""
        return [np.array(part) for part in zip(*(self._rows[knot] for knot in knots))]

    def _bends(self, knots: Array) -> Array:
        """Draws follow chords from knot to knot, which must not leave a narrow, curved ridge."""
        if not self._paired:
            return np.zeros(len(knots) - 1)
        edges, masses = self._tables(knots)
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        centres = np.sum(masses * middles, axis=1)
        widths = np.sqrt(np.sum(masses * (middles - centres[:, None]) ** 2, axis=1))
        return np.asarray(quadrature.sags(knots, centres) / (0.02 * (widths[1:] + widths[:-1]) / 2))

    def _row(self, along: Array, across: Array | float = 0.0) -> Array:
        """The scales at these logarithms."""
        logs = np.broadcast_arrays(across, across + along) if self._paired else [along]
        return np.asarray(np.exp(np.stack(logs, axis=-1)))

    def _logps(self, knots: Array) -> Array:
        terms = np.full((len(knots), 2), np.nan)
        for pair, row in zip(terms, self._row(knots)):
            with contextlib.suppress(linalg.LinAlgError):
                pair[:] = self.hierarchy.family.terms(*self.hierarchy.settings(row))
            self._tick()
        if not self._paired:
            return np.asarray(terms[:, 0] - terms[:, 1] / 2 + log_prior(self._priors[0], knots))
        edges, log_masses = self._integrate_across(knots, np.nan_to_num(terms[:, 1]))
        self._rows.update(zip(knots, zip(edges, normalised(log_masses))))
        return np.asarray(terms[:, 0] + special.logsumexp(log_masses, axis=1))

    def _integrate_across(self, along: Array, misfits: Array) -> tuple[Array, Array]:
        def log_density(across: Array) -> Array:
            first = log_prior(self._priors[0], across)
            second = log_prior(self._priors[1], across + along[:, None])
            penalty = misfits[:, None] / 2 * np.exp(-2 * across)
            return np.asarray(first + second - self._dof * across - penalty)

        low = np.maximum(self._bounds[0, 0], self._bounds[1, 0] - along)
        high = np.minimum(self._bounds[0, 1], self._bounds[1, 1] - along)
        return quadrature.zoom(log_density, low, np.maximum(high, low))

    def _at_levels(self, first: Array, second: Array) -> Array:
        """The scales at given quantiles along the line, and across it given that."""
        along = quadrature.invert(self._edges[None], self._masses[None], np.zeros(1), first)
        across = 0.0
        if self._paired:
            place = np.interp(along, self._knots, np.arange(len(self._knots)))
            before = np.minimum(place.astype(int), len(self._knots) - 2)
            edges, masses = self._across
            left, right = (quadrature.invert(edges, masses, before + k, second) for k in (0, 1))
            across = left + (place - before) * (right - left)
        inside = np.exp(self._bounds.T) * [[1 + 1e-13], [1 - 1e-13]]
        return np.asarray(self._row(along, across).clip(*inside))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._at_levels(*rng.random((2, count)))

    def _require_proper(self) -> None:
        for name, logs, bounds in zip(self.hierarchy.names, np.log(self.pool.T), self._bounds):
            for end, bound, extreme in zip(("zero", "infinity"), bounds, (logs.min(), logs.max())):
                if abs(bound) > _LIMIT - 1e-6 and abs(extreme - bound) < 10:
                    raise InputError(
                        f"The posterior is improper, or nearly so: nothing keeps {name!r} from "
                        f"{end}. Bound its prior, as with LogUniform, or give a number for it."
                    )

    def _modes(self) -> list[tuple[Array, float, float]]:
        """The line is cut wherever the density dips a factor e below the peaks on both sides."""
        level = self._levels
        shelter = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
        valleys = np.flatnonzero((level < shelter - 1) & (shelter > -DEPTH))
        runs = np.split(valleys, np.flatnonzero(np.diff(valleys) > 1) + 1)
        cuts = [0, *(run[np.argmin(level[run])] for run in runs if len(run)), len(level) - 1]
        below = np.interp(self._knots[cuts], self._edges, np.r_[0, np.cumsum(self._masses)])
        modes = []
        for start, stop, weight in zip(cuts, cuts[1:], np.diff(below)):
            top, across = start + np.argmax(level[start : stop + 1]), 0.0
            if self._paired:
                edges, masses = (table[top] for table in self._across)
                across = edges[np.argmax(masses) :][:2].mean()
            if weight > _LIGHTEST_MODE:
                modes.append((self._row(self._knots[top], across), float(weight)))
        total = sum(weight for _, weight in modes)
        return sorted(((row, weight / total, 0.0) for row, weight in modes), key=lambda m: -m[1])

    def _nodes(self) -> list[Node]:
        """Gauss rules on short panels along the line, each node with its own rule across."""
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        # A far tail can hold much of a variance and little of the mass.
        logs = np.log(self._row(middles))
        if self._paired:
            edges, masses = self._across
            logs += np.interp(middles, self._knots, np.sum(edges[:, 1:] * masses, axis=1))[:, None]
        followed = np.maximum(self._levels[1:], self._levels[:-1]) > -DEPTH
        log_masses = np.where(np.repeat(followed, quadrature.PARTS), np.log(self._masses), -np.inf)
        shares = normalised(log_masses + np.vstack([0 * middles, 2 * logs.T])).max(axis=0)
        panels = np.round((middles - middles[np.argmax(self._masses)]) / _PANEL)
        nodes = []
        for panel in np.unique(panels):
            cells = np.flatnonzero(panels == panel)
            mass = self._masses[cells].sum()
            if shares[cells].sum() > (1e-7 if self._cheap else 1e-4) and mass > 0:
                edges = self._edges[cells[0] : cells[-1] + 2]
                rule = gauss_rule(edges, self._masses[cells] / mass, 6 if self._cheap else 3)
                nodes += [self._node(along, mass * weight) for along, weight in zip(*rule)]
        total = sum(node.weights.sum() for node in nodes)
        nodes = [node._replace(weights=node.weights / total) for node in nodes]
        self._check_tails(nodes)
        return nodes

    def _node(self, along: Array, weight: float) -> Node:
        law = self.hierarchy.law(self._row(along))
        law.std_errors  # noqa: B018 (the solves behind an estimate are part of the verdict)
        self.findings += law.findings if weight > 1e-4 else ()
        if not self._paired:
            return Node(self._row(along)[None], np.array([weight]), np.ones(1), law)
        (edges,), (log_masses,) = self._integrate_across(along[None], np.array([law.misfit]))
        span = edges[-1] - edges[0]
        order = 2 if span < 0.2 else 4 if span < 2 else 24
        across, weights = gauss_rule(edges, normalised(log_masses), order)
        return Node(self._row(along, across), weight * weights, np.exp(across), law)

    def _check_tails(self, nodes: list[Node]) -> None:
        weights = stacked(nodes, "weights")
        for name, values in zip(self.hierarchy.names, stacked(nodes, "scales").T):
            order = np.argsort(-values)
            far = order[np.cumsum(weights[order]) < 1e-9]
            if not weights[far] @ values[far] ** 2 < 0.05 * (weights @ values**2):
                cause = (
                    f"The posterior of {name!r} has so heavy a tail that standard deviations are "
                    "infinite or arbitrary, although the intervals hold."
                )
                remedy = "Give its prior an upper bound that you believe, or add data."
                self.findings.append(Finding("tails", cause, remedy))
