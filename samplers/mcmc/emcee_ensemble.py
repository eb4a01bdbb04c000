"""The emcee package, started on the modes and judged like any other sampler."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core import Array, Finding, InputError, checks, listing
from ..core.calls import HeldError
from ..optimize.landscape import Landscape
from .adaptation import starting_points
from .chains import Chains, Segment
from .emcee_moves import biased_moves
from .sampler import Sampler, checked_steps
from .student_mixture import around_peaks


class Emcee(Sampler):
    """emcee's affine-invariant ensemble, fed the compiled log-density half an ensemble at a time.

    A walker x moves by way of others, a and b. The stretch move proposes y = a + z (x - a), where z
    has density proportional to z^(-1/2) on [1/2, 2], and accepts with chance
    min(1, z^(d - 1) p(y) / p(x)). The differential-evolution move proposes y = x + g (a - b), with
    g near 2.38 / sqrt(2 d), and accepts with chance min(1, p(y) / p(x)).

    Parameters
    ----------
    walkers
        By default four for each unknown, and at least 32.
    moves
        emcee's own `moves` argument. The default is its stretch and differential-evolution moves,
        and jumps between modes where the search found several. With a move that is known to be
        biased, such as ``DESnookerMove``, the result is not trusted.
    steps
        Run for exactly this many steps, instead of until `ess` is reached.

    References
    ----------
    Goodman and Weare (2010), Communications in Applied Mathematics and Computational Science 5, 65.
    ter Braak (2006), Statistics and Computing 16, 239.
    Foreman-Mackey, Hogg, Lang and Goodman (2013), Publ. Astron. Soc. Pacific 125, 306.

    Examples
    --------
    >>> run = Emcee().sample(lambda x: -0.5 * np.sum(x**2), start=[1.0, 1.0], seed=1)
    >>> run.trusted, round(float(run.draws.std()), 1)
    (True, 1.0)
    """

    name = "emcee"

    @checks.known_options
    def __init__(
        self, *, walkers: int | None = None, moves: Any = None, steps: int | None = None
    ) -> None:
        self.walkers = None if walkers is None else checks.count("walkers", walkers, least=4)
        self.moves = list(moves) if isinstance(moves, Iterator) else moves
        self.steps = checked_steps(steps)

    def _begin(self, landscape: Landscape, start: Array | None, rng: np.random.Generator) -> Chains:
        dimension = landscape.target.dimension
        walkers = self.walkers or max(32, 4 * dimension)
        if walkers < 2 * dimension:
            raise InputError(
                f"walkers is {walkers}, but emcee needs at least {2 * dimension}: twice the number "
                "of unknowns."
            )
        return _Walkers(landscape, walkers, self.moves or _default_moves(landscape, rng), rng)


def _default_moves(landscape: Landscape, rng: np.random.Generator) -> list[tuple[Any, float]]:
    from emcee import moves

    chosen = [(moves.StretchMove(), 0.4), (moves.DEMove(), 0.6)]
    if len(landscape.mode_weights()) > 1:
        mixture = around_peaks(landscape.peaks, evenly=0.2).reshaped(df=5.0)

        def jump(points: Array, _: Any) -> tuple[Array, Array]:
            drawn = mixture.draw(rng, len(points))
            return drawn, mixture.log_density(points) - mixture.log_density(drawn)

        chosen.append((moves.MHMove(jump), 0.5))
    return chosen


class _Walkers(Chains, HeldError):
    coupled = True

    def __init__(
        self, landscape: Landscape, walkers: int, moves: Any, rng: np.random.Generator
    ) -> None:
        import emcee

        target = landscape.target
        super().__init__(target, starting_points(landscape, walkers, rng), rng)
        self.tau = 10.0 + 4 * target.dimension
        self._sampler = emcee.EnsembleSampler(
            walkers, target.dimension, self._logps, moves=moves, vectorize=True
        )
        self._biased = biased_moves(moves, target.dimension)
        legacy = np.random.RandomState(np.random.MT19937(rng.integers(2**63)))
        self._state = emcee.State(
            self.states[:, :-1].copy(), self.states[:, -1].copy(), random_state=legacy.get_state()
        )

    def _logps(self, points: Array) -> Array:
        """emcee prints a report on any exception that it sees, so it sees rejections instead."""
        try:
            if self.error is None:
                return self.target(points)
        except BaseException as error:
            self.error = error
        return np.full(len(points), -np.inf)

    def _run(self, segment: Segment) -> None:
        *_, thin, out = segment
        # emcee's check of the start assumes that all coordinates have like units.
        steps = self._sampler.sample(
            self._state, iterations=len(out) * thin, store=False, skip_initial_state_check=True
        )
        for step, self._state in enumerate(steps, 1):
            self.raise_error()
            self.tally += np.sum(self._state.log_prob != self.states[:, -1]), self.count
            self.states[:, :-1], self.states[:, -1] = self._state.coords, self._state.log_prob
            if step % thin == 0:
                out[step // thin - 1] = self.states

    def findings(self, kept: Array) -> list[Finding]:
        """Biased moves, and walkers that hardly move or never rise to where the others are."""
        moves = np.any(np.diff(kept, axis=1) != 0, axis=2).sum(axis=1)
        logps = kept[:, kept.shape[1] // 2 :, -1]
        stranded = logps.max(axis=1) < np.median(np.quantile(logps, 0.01, axis=1))
        stuck = np.flatnonzero((moves < 0.1 * np.median(moves)) | stranded)
        if not stuck.size:
            return list(self._biased)
        cause = f"Of {len(kept)} walkers, {stuck.size} are stuck (numbers {listing(stuck)})."
        return [*self._biased, Finding("stuck", cause, 'Use method="auto", or narrow the priors.')]
