"""A Bayesian inverse problem: the object that users declare and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .checking import fisher_information
from .declaration.base import Declaration
from .inference import bootstrap, calibration, dispatch, resume
from .likelihoods.base import Likelihood
from .model.graph import ModelGraph
from .model.request import Request
from .priors.base import Prior
from .results import html, predictive, text
from .results.estimate import Estimate
from .results.posterior import Posterior
from .samplers.core import Array, InputError, Seed, checks, warn_if_untrusted

if TYPE_CHECKING:
    from .linear import Comparison, RegularizedEstimate
    from .samplers.mcmc.sampler import Sampler


class Problem(Declaration):
    """Data, a model of how they arise, and what was known beforehand.

    Parameters
    ----------
    likelihood
        One from `bayesinv.likelihoods`, or a list of them for a joint inversion.
    prior
        A prior for each unknown, by name. Its order is that of every flat vector and covariance.

    Examples
    --------
    >>> def decay(t, rate):
    ...     return np.exp(-rate * t)
    >>> t, measured = [1, 2, 3], [0.61, 0.36, 0.23]
    >>> noise = bi.likelihoods.Gaussian(decay, measured, sigma=0.01, inputs={"t": t})
    >>> posterior = Problem(noise, prior={"rate": bi.priors.Uniform(0, 5)}).solve(seed=1)
    >>> posterior.trusted, round(float(posterior.mean("rate")), 2)
    (True, 0.5)
    """

    def __init__(
        self, likelihood: Likelihood | Sequence[Likelihood], prior: Mapping[str, Any]
    ) -> None:
        self.graph = ModelGraph(likelihood, prior)

    @property
    def likelihood(self) -> Any:
        """The likelihood, or a tuple of them."""
        return self.graph.likelihoods if self.graph.joint else self.graph.likelihoods[0]

    @property
    def prior(self) -> Mapping[str, Prior]:
        """The priors, by name."""
        return MappingProxyType(self.graph.priors)

    @checks.known_options
    def solve(
        self,
        method: str | Sampler = "auto",
        *,
        ess: int = 1000,
        seed: Seed = None,
        start: Mapping[str, Any] | None = None,
        progress: bool | None = None,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        max_evaluations: int | None = None,
        max_time: float | None = None,
        approximation: Problem | None = None,
    ) -> Posterior:
        """The posterior, with a verdict on whether to trust it.

        Parameters
        ----------
        method
            ``"auto"``, ``"exact"``, ``"laplace"``, ``"metropolis"``, ``"emcee"``,
            ``"tempering"``, ``"nuts"``, ``"gibbs"``, ``"hmc"`` for an image that the models are
            linear in, or a sampler from `bayesinv.samplers`.
        ess
            The effective sample size that every unknown must reach, in the bulk and in the tails.
        seed
            The same seed gives the same draws.
        start
            Values for some or all unknowns. The search uses them as well as its own.
        progress
            True or False to force the progress bar on or off. By default long runs show it.
        workers
            Evaluate the model on so many threads, if it is compiled, or else processes. The draws
            do not depend on the number.
        executor
            Evaluate it on any `concurrent.futures` executor, or on a Dask ``Client``.
        checkpoint
            A file that is brought up to date every few seconds. The same call resumes from it, and
            `bayesinv.load` reads it at any time.
        max_evaluations
            A hard limit on calls of the forward model, all phases together.
        max_time
            Seconds after which to return what there is, with its verdict: the draws so far, or
            else the best point with its Laplace fit. The result then depends on the machine.
        approximation
            The same problem with a cheaper model. It screens proposals (delayed acceptance), and
            the posterior is still exactly this problem's.

        Warns
        -----
        UntrustedWarning
            If the result is not trusted.
        """
        if approximation is not None and not isinstance(approximation, Problem):
            raise InputError("approximation must be a Problem: this one with a cheaper model.")
        if max_evaluations is not None:
            max_evaluations = checks.count("max_evaluations", max_evaluations)
        seconds = math.inf
        if max_time is not None:
            seconds = checks.single("max_time", checks.positive("max_time", max_time))
        request = Request(
            method,
            np.random.default_rng(),
            start,
            progress,
            checks.count("ess", ess),
            max_evaluations,
            workers=None if workers is None else checks.count("workers", workers),
            executor=executor,
            approximation=approximation.graph if approximation else None,
            deadline=time.monotonic() + seconds,
        )
        posterior = resume.solve(self.graph, request, seed, checkpoint)
        warn_if_untrusted(posterior.warnings)
        return posterior

    @checks.known_options
    def map(
        self,
        method: Any = "auto",
        *,
        start: Mapping[str, Any] | None = None,
        seed: Seed = None,
        linear: Sequence[str] = (),
        progress: bool | None = None,
        max_evaluations: int | None = None,
    ) -> Estimate:
        """The maximum of the posterior density in your own parameters, with Laplace errors.

        For a large image, an unknown noise level or prior scale is held at its posterior median.

        Parameters
        ----------
        method
            ``"auto"`` searches globally. ``"local"`` only climbs from `start`. ``"annealing"`` and
            ``"genetic"`` are other global searches, and may be configured: pass a
            `bayesinv.samplers.Annealing` or `bayesinv.samplers.Genetic`.
        start
            Values for some or all unknowns. A global search uses them as well as its own.
        seed
            The same seed gives the same search.
        linear
            Unknowns that enter the model linearly, such as amplitudes. They are solved for at every
            trial of the others (variable projection), which makes a search more reliable.
        progress
            True or False to force the progress bar on or off. By default long runs show it.
        max_evaluations
            A hard limit on calls of the forward model. Raising it lets a search cover more basins.
        """
        if max_evaluations is not None:
            max_evaluations = checks.count("max_evaluations", max_evaluations)
        rng = checks.generator(seed)
        request = Request(
            method, rng, start, progress, max_evaluations=max_evaluations, linear=linear
        )
        estimate = dispatch.maximise(self.graph, request)
        warn_if_untrusted(estimate.warnings)
        return estimate

    @checks.known_options
    def regularize(
        self,
        method: str = "tikhonov",
        *,
        strength: float | None = None,
        rule: str = "gcv",
        start: Mapping[str, Any] | None = None,
        creeping: bool = False,
        seed: Seed = None,
    ) -> RegularizedEstimate:
        """A classical estimate, with L, the mean and any bounds taken from the prior.

        Tikhonov's minimises |whitened residual|^2 + strength^2 |L (x - mean)|^2. It is the MAP at
        strength 1/sigma for a prior with one sigma, and at 1 for any other Gaussian.

        Parameters
        ----------
        method
            ``"tikhonov"``; the truncations ``"tsvd"`` and ``"mtsvd"``; the iterations ``"cgls"``,
            ``"lsqr"``, ``"steepest_descent"``, ``"landweber"`` and ``"sirt"``; or, with no
            strength, ``"least_squares"``, ``"minimum_length"``, ``"generalized_inverse"`` and
            ``"back_projection"``.
        strength
            Tikhonov's weight, the number of singular values to keep, or the number of iterations.
        rule
            What chooses a strength that is not given: ``"gcv"``, ``"loo"``, ``"lcurve"``,
            ``"discrepancy"``, ``"upre"``, ``"ncp"`` or ``"evidence"``.
        start, creeping, seed
            For a nonlinear model; see `bayesinv.linear.gauss_newton`. The default start is the
            MAP, whose search the seed fixes.

        Warns
        -----
        UntrustedWarning
            If the rule found no optimum, or an iteration did not end well.
        """
        from .inference.regularize import regularize

        request = Request(method, checks.generator(seed), start)
        estimate = regularize(self.graph, request, strength, rule, creeping)
        warn_if_untrusted(estimate.warnings)
        return estimate

    @checks.known_options
    def compare(
        self, truth: Any = None, *, posterior: Posterior | None = None, seed: Seed = None
    ) -> Comparison:
        """The MAP beside the classical estimates. Print it, or call its `summary` or `plot`.

        Parameters
        ----------
        truth
            True values by name, or an array if there is one unknown. It adds each one's error.
        posterior
            What `solve` returned, to save solving again.
        seed
            Fixes the draws and the search for the MAP, where the problem needs them.
        """
        from .inference.compare import compare

        comparison = compare(self.graph, truth, posterior, checks.generator(seed))
        warn_if_untrusted(comparison.warnings)
        return comparison

    @checks.known_options
    def prior_draws(self, draws: int = 1000, *, seed: Seed = None) -> dict[str, Any]:
        """Draws from the prior, by name, each of shape (draws, *shape).

        Parameters
        ----------
        draws
            How many to make. Every prior must be proper.
        seed
            The same seed gives the same draws.
        """
        rows = bootstrap.prior_rows(self.graph, draws, checks.generator(seed))
        return self.graph.unknowns.split(rows)

    @checks.known_options
    def prior_predictive(self, draws: int = 1000, *, noise: bool = True, seed: Seed = None) -> Any:
        """Data that the prior expects, shaped as in `Posterior.predict`.

        Parameters
        ----------
        draws
            How many data sets to simulate, each from its own draw of the prior.
        noise
            False gives the forward model alone, without measurement noise.
        seed
            The same seed gives the same data.
        """
        rng = checks.generator(seed)
        rows = bootstrap.prior_rows(self.graph, draws, rng)
        each = predictive.predict(self.graph, rows, None, rng if noise else None)
        return each if self.graph.joint else each[0]

    def fisher_information(self, at: Any) -> Array:
        """The data's expected information, flat, at an estimate or at values by name.

        Parameters
        ----------
        at
            An estimate, or a value for every unknown by name.
        """
        return fisher_information.fisher_information(self.graph, at)

    def cramer_rao(self, at: Any) -> Array:
        """The inverse of `fisher_information`: the least covariance of an unbiased estimator.

        Parameters
        ----------
        at
            An estimate, or a value for every unknown by name.
        """
        return fisher_information.cramer_rao(self.graph, at)

    @checks.known_options
    def bootstrap(
        self, replicates: int = 200, *, at: Any = None, seed: Seed = None
    ) -> bootstrap.Bootstrap:
        """The parametric bootstrap: simulate data from the MAP or `at`, and refit each set.

        Parameters
        ----------
        replicates
            How many data sets to simulate and refit.
        at
            The values to simulate from: an estimate, or every unknown by name. By default the MAP.
        seed
            The same seed gives the same replicates.
        """
        return bootstrap.bootstrap(self.graph, replicates, at, checks.generator(seed))

    @checks.known_options
    def calibrate(
        self, simulations: int = 200, *, method: str | Sampler = "auto", seed: Seed = None
    ) -> calibration.Calibration:
        """Simulation-based calibration: solve data drawn from the prior; rank the truths.

        Parameters
        ----------
        simulations
            How many truths to draw. Each costs one solve.
        method
            The method to check, as in `solve`.
        seed
            The same seed gives the same truths, data and draws.
        """
        return calibration.calibrate(self.graph, simulations, method, checks.generator(seed))

    def __repr__(self) -> str:
        return text.describe_problem(self.graph)

    def _repr_html_(self) -> str:
        return html.problem_html(self.graph)
