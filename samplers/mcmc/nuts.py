"""The No-U-Turn sampler: its warm-up and its own checks."""

from __future__ import annotations

import math

import numpy as np

from ..core import Array, Finding, InputError, checks, listing
from ..optimize.landscape import Landscape
from . import nuts_kernel
from .adaptation import least_ess, starting_points
from .chains import Chains, Segment
from .metric import matching_root
from .nuts_kernel import DIVERGENCES, ENERGY_STEPS, EVALUATIONS, POSITION, STOPPED, TRANSITIONS
from .sampler import Sampler, checked_steps

_WINDOWS = (25, 50, 100, 200)
_STRICTEST = 0.98


class NUTS(Sampler):
    """Hamiltonian Monte Carlo that ends each trajectory when it turns back.

    It starts from the Laplace fit as its metric and refines that in warm-up. Gradients come from a
    linear map, your `jacobian` or `adjoint`, or with 20 unknowns or more from a recording of the
    model. Otherwise they cost two evaluations per unknown.

    Leapfrog steps follow the energy H = -log p(x) + |m|^2 / 2, for a fresh whitened momentum m. The
    trajectory is doubled until the sum of its momenta opposes the momentum at either end, and the
    next state is drawn from it with weights exp(-H), favouring the newer half.

    Parameters
    ----------
    acceptance
        The mean acceptance chance to tune the step for. It is raised if warm-up diverges, or
        shows a posterior of many unknowns to be far from Gaussian.
    max_depth
        A trajectory has at most 2**max_depth steps.
    chains
        How many chains to run.
    steps
        Run each chain for exactly this many steps after tuning, instead of until `ess` is reached.

    References
    ----------
    Hoffman and Gelman (2014), Journal of Machine Learning Research 15, 1593.
    Betancourt (2017), arXiv:1701.02434.

    Examples
    --------
    >>> run = NUTS().sample(lambda x: -0.5 * np.sum(x**2), start=[1.0, 1.0], seed=1)
    >>> run.trusted, round(float(run.draws.std()), 1)
    (True, 1.0)
    """

    name = "nuts"

    @checks.known_options
    def __init__(
        self,
        *,
        acceptance: float = 0.8,
        max_depth: int = 10,
        chains: int = 4,
        steps: int | None = None,
    ) -> None:
        self.acceptance = checks.probability("acceptance", acceptance)
        self.max_depth = min(checks.count("max_depth", max_depth), 30)
        self.chains = checks.count("chains", chains)
        self.steps = checked_steps(steps)

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        target = landscape.target
        if target.integer.any():
            names = listing(np.array(target.labels)[target.integer])
            raise InputError(
                f'NUTS needs gradients, and {names} is a whole number. Use method="auto".'
            )
        return _Trajectories(self, landscape, rng)


class _Trajectories(Chains):
    tau = 2.0

    def __init__(self, settings: NUTS, landscape: Landscape, rng: np.random.Generator) -> None:
        target, peak = landscape.target, landscape.peaks[0]
        super().__init__(target, starting_points(landscape, settings.chains, rng), rng)
        self._differenced = np.flatnonzero(~target.analytic)
        self._differences = 1e-3 / np.linalg.norm(peak.whitener, axis=0)[self._differenced]
        self._gradient_cost = 2 * len(self._differenced) + 1
        affordable = max(2.0, target.budget.room / (50 * self._gradient_cost * settings.chains))
        self._depth_limit = min(settings.max_depth, int(math.log2(affordable)))
        self._phases = np.zeros((settings.chains, 3, target.dimension))
        self._phases[:, POSITION] = self.states[:, :-1]
        self._log_step = np.array([-math.log(target.dimension) / 4])
        self.tally = np.zeros(STOPPED + 1)
        self._aim = settings.acceptance
        self._forces: list[Array] = []
        self.cost = 8.0 * self._gradient_cost
        self._use_metric(peak.cov_root)
        with target.budget.allowance(0.5):
            self._warm_up()
        self.tally[:], self._aim = 0, 0.0

    def _dynamics(self, allowed: float = math.inf) -> nuts_kernel.Dynamics:
        """With the target's present addresses, which workers and a replay log change."""
        target = self.target
        return nuts_kernel.Dynamics(
            address=target.address,
            gradient_address=target.gradient_address() if target.analytic.any() else 0,
            context=target.context,
            cov_root=self._cov_root,
            depth_limit=self._depth_limit,
            differenced=self._differenced,
            differences=self._differences,
            points=np.empty((self._gradient_cost, target.dimension)),
            logps=np.empty(self._gradient_cost),
            gradient=np.zeros(target.dimension),
            spare=np.empty((0, 0, 0)),
            halvings=0,
            allowed=allowed,
            curved=True,
        )

    def _use_metric(self, cov_root: Array) -> None:
        self.target.budget.reserve(len(self.states) * self._gradient_cost)
        self._cov_root = np.ascontiguousarray(cov_root)
        finished = nuts_kernel.set_forces(self._dynamics(), self._phases)
        self.target.account(len(self.states) * self._gradient_cost, finished)

    def _run(self, segment: Segment) -> None:
        before = self.tally[EVALUATIONS]
        forces = np.empty((len(segment.out) if self._aim else 0, *self._phases[:, 0].shape))
        dynamics = self._dynamics(allowed=before + self.target.budget.room)
        finished = nuts_kernel.run_nuts(
            segment, dynamics, self._phases, self._log_step, self._aim, self.rng, forces
        )
        self._forces += [forces] if self._aim else []
        self.target.account(int(self.tally[EVALUATIONS] - before), finished)

    def affordable(self) -> int:
        longest = self._gradient_cost << self._depth_limit
        return super().affordable() if self.target.budget.room > longest * len(self.states) else 0

    def _window(self, steps: int) -> Array | None:
        """Tune the step over so many transitions, and return them if the budget allowed it."""
        self.tally[:], self._forces = 0, []
        states = self.blank(steps)
        self.advance(states)
        self.cost = max(self.tally[EVALUATIONS] / max(self.tally[TRANSITIONS], 1), 1.0)
        return None if np.isnan(states[:, :, -1]).any() else states

    def _warm_up(self) -> None:
        for steps in _WINDOWS:
            states = self._window(steps)
            if states is None:
                return
            points = states[:, steps // 5 :, :-1].reshape(-1, self.target.dimension)
            forces = np.concatenate(self._forces)[steps // 5 :].reshape(points.shape)
            cov_root = self._cov_root
            units = np.linalg.norm(cov_root, axis=1)
            offsets = (points - points.mean(axis=0)) / units
            standard = np.linalg.solve(cov_root / units[:, None], offsets.T)
            doubt = (self.target.dimension / len(points)) ** 2
            change = matching_root(standard.T, forces - forces.mean(axis=0), doubt)
            self._use_metric(cov_root @ change)
            if steps > _WINDOWS[0] and np.abs(np.log(np.linalg.norm(change, axis=0))).max() < 0.15:
                break
        while (states := self._window(100)) is not None:
            self.tau = states[:, :, 0].size / least_ess(states)
            if not self.tally[DIVERGENCES] or self._aim >= _STRICTEST:
                return
            self._aim = min(1 - (1 - self._aim) / 3, _STRICTEST)

    def findings(self, kept: Array) -> list[Finding]:
        return trajectory_findings(self.tally, kept[:, :, -1], self.target.dimension)


def trajectory_findings(tally: Array, logps: Array, dimension: int) -> list[Finding]:
    """Divergences, and momenta too feeble to cross the range of the log-density.

    E-BFMI is the mean squared change in energy that a fresh momentum makes, over the variance
    of the energy, which is Var(log p) + d / 2.

    References
    ----------
    Betancourt (2016), arXiv:1604.00695.
    """
    found, transitions = [], max(tally[TRANSITIONS], 1)
    remedy = 'Use method="auto", or reparametrise a funnel so that its width is constant.'
    if divergences := int(tally[DIVERGENCES]):
        cause = (
            f"{divergences:,} of {transitions:,.0f} trajectories diverged, so a narrow part of "
            "the posterior may be under-sampled."
        )
        found.append(Finding("divergences", cause, remedy, divergences > 5e-4 * transitions))
    energy_variance = logps.var() + dimension / 2
    share = tally[ENERGY_STEPS] / transitions / energy_variance
    if not share > 0.3:
        cause = f"Fresh momenta change the energy too little (E-BFMI is {share:.2f}, below 0.3)."
        found.append(Finding("energy", cause, remedy))
    return found
