"""Non-reversible parallel tempering."""

from __future__ import annotations

import math

import numpy as np

from ..core import Array, Finding, checks
from ..optimize.landscape import Landscape
from .adaptation import LadderChains, least_ess, starting_points
from .chains import Chains
from .expectation_maximisation import refit
from .guards import Guards
from .sampler import Sampler, checked_steps
from .student_mixture import Mixture, around_peaks, blend

_CHAINS = 4
_ROUNDS = 12
_MOST_RUNGS = 48
_LEAST_TRIPS = 40


class Tempering(Sampler):
    """Chains at many temperatures that swap states, for modes that a search can miss.

    Rung r samples reference^(1 - beta) * posterior^beta, where the reference is a broad density
    over the prior's range. The ladder is spaced so that all swaps are refused equally often, and
    any mode that a warm chain finds is added to every rung's proposal.

    Even and odd pairs of rungs are offered swaps in turn, which makes the scheme non-reversible.
    With V = log(posterior / reference), x at beta and y at the next, colder, beta' are swapped with
    chance min(1, exp((beta' - beta) (V(x) - V(y)))).

    Parameters
    ----------
    rungs
        The number of temperatures. By default it follows from how often swaps are refused.
    steps
        Run each chain for exactly this many steps after tuning, instead of until `ess` is reached.

    References
    ----------
    Syed, Bouchard-Cote, Deligiannidis and Doucet (2022), J. Royal Statistical Society B 84, 321.

    Examples
    --------
    >>> two_hills = lambda x: np.logaddexp(-0.5 * (x - 9) ** 2, -0.5 * (x + 9) ** 2)
    >>> run = Tempering().sample(two_hills, start=9.0, seed=1)
    >>> run.trusted, round(float(np.mean(run.draws > 0)), 1)
    (True, 0.5)
    """

    name = "tempering"

    @checks.known_options
    def __init__(self, *, rungs: int | None = None, steps: int | None = None) -> None:
        self.rungs = None if rungs is None else checks.count("rungs", rungs, least=2)
        self.steps = checked_steps(steps)

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        return _Ladders(landscape, self.rungs, rng)


class _Ladders(LadderChains):
    def __init__(self, landscape: Landscape, rungs: int | None, rng: np.random.Generator) -> None:
        self._landscape, count = landscape, rungs or 16
        super().__init__(landscape.target, starting_points(landscape, _CHAINS * count, rng), rng)
        self.count = _CHAINS
        self._reference = _reference(landscape)
        widening = np.diagonal(self._reference.roots[0]) / landscape.peaks[0].widths
        hottest = min(0.1, float(np.max(widening)) ** -2)
        betas = np.append(0.0, np.geomspace(1.0, hottest, count - 1)[::-1])
        self._bodies = [self._widened(beta) for beta in betas]
        self._install_bodies(betas)
        self._calm = 0
        with self.target.budget.allowance(0.6):
            self._tune(rungs, rng)
        self.stop_tuning()
        # Warm chains have now done for several rounds what the search could not finish.
        landscape.settled |= self._calm >= 3

    def _widened(self, beta: float) -> Mixture:
        """Each peak's Laplace approximation as it would be on this rung."""
        if beta == 0:
            return self._reference
        peaks, reference = self._landscape.peaks, self._reference
        cold = around_peaks(peaks, evenly=0.5)
        pull = math.sqrt(1 - beta) * reference.tables.inverses[0]
        roots, centres = [], []
        for centre, inverse in zip(cold.centres, cold.tables.inverses):
            stacked = np.vstack([math.sqrt(beta) * inverse, pull])[:, ::-1]
            factor = np.asarray(np.linalg.qr(stacked, mode="r"))[::-1, ::-1]
            root = np.tril(np.linalg.inv(factor * np.sign(np.diag(factor))[:, None]))
            roots.append(root)
            offset = reference.centres[0] - centre
            centres.append(centre + root @ (pull @ root).T @ (pull @ offset))
        return Mixture(cold.weights, np.array(centres), np.array(roots), cold.dfs)

    def _install_bodies(self, betas: Array) -> None:
        proposals = [self._reference]
        for body, beta in zip(self._bodies[1:-1], betas[1:-1]):
            guard = self._widened(beta).reshaped(df=5.0)
            proposals.append(blend((0.8, body), (0.15, guard), (0.05, self._reference)))
        proposals.append(Guards(self._landscape).around(self._bodies[-1], 0.08))
        self.install(proposals, betas)

    def _tune(self, rungs: int | None, rng: np.random.Generator) -> None:
        steps, trips = 200, 0
        for round_ in range(_ROUNDS):
            steps = min(steps, self.affordable() // 2)
            if steps < 32:
                return
            thin, betas = math.ceil(steps / 600), self.ladder.betas
            states = self.tuning_run(steps // thin, thin)[:, steps // thin // 5 :]
            states = states.reshape(_CHAINS, len(betas), *states.shape[1:])
            refusals = self.ladder.refusals[:-1] / (_CHAINS * self.ladder.counts[0] / 2)
            trips += self.ladder.counts[1]
            self.tau = thin * states[:, -1, :, 0].size / least_ess(states[:, -1])
            novel = self._landscape.explore(_promising(states, rng))
            self._calm, trips = (0, 0) if novel else (self._calm + (trips >= _LEAST_TRIPS), trips)

            barrier = np.concatenate([[0.0], np.cumsum(refusals + 1e-3)])
            count = rungs or int(np.clip(2.5 * barrier[-1] + 3, 4, _MOST_RUNGS))
            levels = np.linspace(0, barrier[-1], count)
            floored = np.log(np.maximum(betas, betas[1] / 100))
            new_betas = np.exp(np.interp(levels, barrier, floored))
            new_betas[0], new_betas[-1] = 0.0, 1.0
            nearest = np.ceil(np.interp(levels, barrier, np.arange(len(betas))) - 0.5).astype(int)
            nearest[1:] = np.maximum(nearest[1:], 1)
            rates = self.rebalance(nearest)
            for rung in np.unique(nearest[1:]):
                body, draws = self._bodies[rung], states[:, rung]
                if novel:
                    body = blend((0.5, body), (0.5, self._widened(float(betas[rung]))))
                if novel or rates[rung] < 0.3 or rung == len(betas) - 1:
                    tau = draws[:, :, 0].size / least_ess(draws)
                    body = refit(body, draws[:, :, :-1], np.ones(draws.shape[:2]), tau, rng, 1)
                self._bodies[rung] = body
            self._bodies = [self._bodies[rung] for rung in nearest]
            self.states = states[:, nearest, -1].reshape(-1, states.shape[-1])
            self._install_bodies(new_betas)
            if self._calm >= 3 and round_ >= 4:
                return
            steps = min(2 * steps, 20_000)

    def findings(self, kept: Array) -> list[Finding]:
        """Too few states made the journey from the reference to the posterior."""
        trips = int(self.ladder.counts[1])
        if trips >= _LEAST_TRIPS:
            return []
        cause = f"Only {trips} states travelled the whole ladder, and {_LEAST_TRIPS} are needed."
        return [Finding("ladder", cause, "Raise max_evaluations, or narrow the priors.")]


def _reference(landscape: Landscape) -> Mixture:
    """A broad density over the prior, and well beyond the peaks where the prior gives no range."""
    low, centre, high = np.quantile(landscape.starts.scattered(2000), [0.16, 0.5, 0.84], axis=0)
    widths = np.where(high > low, (high - low) / 2, np.maximum(np.abs(centre), 1.0))
    reach = np.max([np.abs(p.point - centre) + 10 * p.widths for p in landscape.peaks], axis=0)
    widths = np.where(landscape.target.unscaled, np.maximum(widths, reach), widths)
    return Mixture(np.ones(1), centre[None], np.diag(widths)[None], np.array([8.0]))


def _promising(states: Array, rng: np.random.Generator) -> Array:
    """Where to climb from: each warm chain's highest state, and one of its states at random."""
    warm = states[:, 1:].reshape(-1, *states.shape[2:])
    warm = warm[rng.permutation(len(warm))[:32]]
    rows = np.arange(len(warm))
    picks = warm[:, :, -1].argmax(axis=1), rng.integers(warm.shape[1], size=len(warm))
    return np.vstack([warm[rows, pick, :-1] for pick in picks])
