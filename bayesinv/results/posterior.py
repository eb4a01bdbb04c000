"""The one interface of every posterior, whether exact or sampled."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._version import __version__
from ..likelihoods.forward import match_arguments
from ..model.graph import ModelGraph
from ..samplers.core import Array, InputError, Seed, checks, internal, warn_if_untrusted
from ..samplers.core.calls import call_checked
from . import export, html, predictive, text
from .intervals import Derived, check_interval, check_levels, end_titles, levels
from .result import Result
from .rounding import plus_minus
from .stored import StoredGraph, needs_model

if TYPE_CHECKING:
    import pandas as pd

# Flat draws of shape (chains, draws, d), or how many to make when they are first asked for.
Draws: TypeAlias = Array | int
# The generator from which a posterior takes its `draw_seed`, or that seed itself.
DrawSeed: TypeAlias = np.random.Generator | int

CHAINS = 4  # Independent draws are cut into so many chains, for tools that expect some.


@dataclass(frozen=True, eq=False)
class Mode:
    """One of the posterior's separate modes. ``mode[name]`` is ``mode.place[name]``.

    Attributes
    ----------
    place
        The unknowns at its peak, by name.
    weight, weight_error
        Its share of the mass, and the Monte Carlo error of that.
    """

    place: dict[str, Any]
    weight: float
    weight_error: float = 0.0

    def __getitem__(self, name: str) -> Any:
        return self.place[name]

    def __repr__(self) -> str:
        return text.describe_mode(self.place, self.weight, self.weight_error)


class Posterior(Result, ABC):
    """What the data and the prior together say of the unknowns. ``posterior[name]`` gives draws.

    Attributes
    ----------
    method, notes
        The method that was used, and sentences on why.
    warnings
        Sentences that each name a cause and a remedy; see `Finding`.
    evaluations
        Calls of the forward model, in all phases.
    modes
        Heaviest first.
    log_evidence, log_evidence_error
        The log of the marginal likelihood, for comparing models, and its standard error. None if a
        prior is improper.
    seed
        The seed that repeats this run. One is made up if none was given.
    library_version
        The version of bayesinv that computed it.
    """

    seed: int | None = None
    library_version = __version__
    resume: Callable[[int, bool | None, int | None], Posterior] | None = None

    def __init__(
        self,
        graph: ModelGraph,
        plain: Any,
        draws: Draws,
        rng: DrawSeed,
        *,
        modes: Sequence[Mode] = (),
        log_evidence: tuple[float, float] | None = None,
        **details: Any,
    ) -> None:
        """Every kind is built alike, by a solver or from a file.

        `plain` is the kind's own record of numbers, which `plain_data` gives back. `log_evidence`
        comes with its error, and `details` are the arguments of `Result`.
        """
        super().__init__(graph, **details)
        self._plain = plain
        self._draws = draws
        self.modes = list(modes)
        self.log_evidence = log_evidence[0] if log_evidence else None
        self.log_evidence_error = log_evidence[1] if log_evidence else None
        self.draw_seed = rng if isinstance(rng, int) else int(rng.integers(2**63))

    @internal
    def plain_data(self) -> Any:
        """The record from which the constructor makes this posterior again, without its solver."""
        return self._plain

    @cached_property
    @internal
    def flat_chains(self) -> Array:
        """Flat draws after burn-in, of shape (chains, draws, d)."""
        draws = self._draws
        chains = draws if isinstance(draws, np.ndarray) else self._draw_chains(draws)
        return checks.read_only(np.asarray(chains, float))

    def _draw_chains(self, count: int) -> Array:
        """About so many draws. Only a kind that can be given a count has to make them."""
        raise NotImplementedError

    @abstractmethod
    @internal
    def flat_moments(self, span: slice) -> tuple[Array, Array]:
        """The mean and standard deviation of some flat entries."""

    @abstractmethod
    @internal
    def flat_quantiles(self, span: slice, q: Array) -> Array:
        """Their quantiles, of shape (*q.shape, entries)."""

    def _shortest(self, span: slice, prob: float) -> Array:
        """The ends of their shortest intervals."""
        return self.flat_quantiles(span, levels(prob))

    @abstractmethod
    def covariance(self) -> Array:
        """The posterior covariance of all unknowns, flat and in the prior's order."""

    @internal
    def sampling_diagnostics(self) -> dict[str, Array]:
        """Columns of the summary that judge the sampling."""
        return {}

    @property
    @internal
    def flat_draws(self) -> Array:
        return self.flat_chains.reshape(-1, self.unknowns.size)

    def _shaped(self, flat: Array, name: str) -> Any:
        return flat.reshape((*flat.shape[:-1], *self.unknowns.shapes[name]))[()]

    def __getitem__(self, name: str) -> Array:
        """Draws of one unknown, of shape (draws, *shape), with the burn-in removed."""
        self.unknowns.span(name)
        return np.asarray(self.unknowns.value(self.flat_draws, name))

    def chains(self, name: str) -> Array:
        """The same draws as ``posterior[name]``, of shape (chains, draws, *shape).

        Parameters
        ----------
        name
            The name of an unknown.
        """
        return np.asarray(self.unknowns.value(self.flat_chains, name))

    def mean(self, name: str) -> Any:
        """The posterior mean, in the unknown's shape.

        Parameters
        ----------
        name
            The name of an unknown.
        """
        return self._shaped(self.flat_moments(self.unknowns.span(name))[0], name)

    def std(self, name: str) -> Any:
        """The posterior standard deviation, in the unknown's shape.

        Parameters
        ----------
        name
            The name of an unknown.
        """
        return self._shaped(self.flat_moments(self.unknowns.span(name))[1], name)

    def quantile(self, name: str, q: Any) -> Any:
        """The value below which lies the share `q` of the mass. Several levels add a first axis.

        Parameters
        ----------
        name
            The name of an unknown.
        q
            A level between 0 and 1, or an array of them.
        """
        return self._shaped(self.flat_quantiles(self.unknowns.span(name), check_levels(q)), name)

    @checks.known_options
    def interval(self, name: str, prob: float = 0.95, kind: str = "equal") -> tuple[Any, Any]:
        """A credible interval, as ``(lower, upper)``.

        Parameters
        ----------
        name
            The name of an unknown. Each of its entries gets an interval of its own.
        prob
            The share of the posterior mass inside the interval, strictly between 0 and 1.
        kind
            ``"equal"`` leaves equal mass in both tails. ``"hdi"`` is the shortest single interval.
            Either may span the gaps between modes, so look at `modes` too.
        """
        prob = check_interval(prob, kind)
        span = self.unknowns.span(name)
        if kind == "equal":
            ends = self.flat_quantiles(span, levels(prob))
        else:
            ends = self._shortest(span, prob)
        return self._shaped(ends[0], name), self._shaped(ends[1], name)

    def derive(self, function: Callable[..., Any]) -> Derived:
        """The posterior of a function of the unknowns, as in ``lambda rate: 0.693 / rate``.

        Parameters
        ----------
        function
            It is called once for each draw, with the unknowns that its arguments name, and must
            return finite numbers of one shape.
        """
        names = match_arguments(function, list(self.keys()), {})
        columns = {name: self[name] for name in names}
        values = [
            call_checked(function, {}, {name: draws[i] for name, draws in columns.items()}, None)
            for i in range(len(self.flat_draws))
        ]
        return Derived(checks.finite("The derived quantity", values))

    @checks.known_options
    def predict(
        self,
        inputs: Mapping[str, Any] | None = None,
        *,
        noise: bool = True,
        draws: int | None = None,
        seed: Seed = None,
    ) -> Any:
        """Posterior predictive draws, of shape (draws, *data shape); a list for joint data.

        Parameters
        ----------
        inputs
            Replacements for the model's inputs, such as a finer grid of times.
        noise
            False gives the forward model alone, without new measurement noise.
        draws
            How many; by default one for each posterior draw, up to 4,000.
        seed
            Seeds the new noise. By default it follows from the seed of `Problem.solve`, so
            repeated calls give the same draws.
        """
        if isinstance(self.graph, StoredGraph):
            needs_model("predict()", "Pass your forward model to derive() instead.")
        rows = self.flat_draws
        count = min(len(rows), 4000) if draws is None else checks.count("draws", draws)
        rows = rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
        rng = checks.generator([self.draw_seed, 1] if seed is None else seed) if noise else None  # type: ignore[arg-type]
        each = predictive.predict(self.graph, rows, inputs, rng)
        return each if self.graph.joint else each[0]

    def pointwise_log_likelihood(self) -> Any:
        """The log-likelihood of each datum at each draw, of shape (chains, draws, data)."""
        each = predictive.pointwise(self.graph, self.flat_chains)
        return each if self.graph.joint else each[0]

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A table with a row for each entry of each unknown.

        Parameters
        ----------
        prob
            The share of the mass between the two quantiles that flank the median.
        """
        import pandas as pd

        everything = slice(0, self.unknowns.size)
        prob = checks.probability("prob", prob)
        mean, std = self.flat_moments(everything)
        lower, median, upper = self.flat_quantiles(everything, np.insert(levels(prob), 1, 0.5))
        low, high = end_titles(prob)
        columns = {"mean": mean, "sd": std, low: lower, "median": median, high: upper}
        columns |= self.sampling_diagnostics()
        return pd.DataFrame(columns, index=self.unknowns.labels())

    @checks.known_options
    def extend(
        self, ess: int = 1000, *, progress: bool | None = None, max_evaluations: int | None = None
    ) -> Posterior:
        """A new posterior: these chains, run on until every unknown reaches `ess` in all.

        Parameters
        ----------
        ess
            The effective sample size to reach, counting the draws that are already here.
        progress
            Whether to show progress, as for `Problem.solve`.
        max_evaluations
            A limit on the further calls of the model.
        """
        if self.resume is None:
            raise InputError(
                "Only chains of the general samplers that ran in this process can be extended. "
                "Solve again with a larger ess."
            )
        longer = self.resume(checks.count("ess", ess), progress, max_evaluations)
        longer.seed = self.seed
        warn_if_untrusted(longer.warnings)
        return longer

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"resume": None}  # Live chains hold addresses in this process.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file in ArviZ's layout, which `bayesinv.load` reads back.

        Parameters
        ----------
        path
            A file in a folder that exists. An earlier file is replaced, unless it is a checkpoint.
        """
        from ..storage.netcdf import save

        save(self, path)

    @checks.known_options
    def to_arviz(
        self, *, log_likelihood: bool | None = None, posterior_predictive: bool | int | None = None
    ) -> Any:
        """ArviZ's container: an `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x.

        Parameters
        ----------
        log_likelihood
            Whether to include the pointwise log-likelihood that ``arviz.loo`` needs. It runs the
            model at every draw, so by default it is included up to 10,000 draws and 80 MB. A
            loaded posterior has no model, and leaves it out.
        posterior_predictive
            At about how many draws to simulate new data, for ArviZ's predictive checks: True for
            all, False for none. By default it is all of them if the log-likelihood is included,
            since both come from the same runs of the model, and otherwise up to 200 and 80 MB.
            ``log_likelihood=False`` alone runs no model, and so leaves both out.
        """
        attributes = export.attributes(self.library_version, self.method, self.trusted)
        rng = np.random.default_rng([self.draw_seed, 1])
        return export.to_arviz(
            self.graph, self.flat_chains, attributes, log_likelihood, posterior_predictive, rng
        )

    def _heading(self) -> str:
        """The method, and how much sampling stands behind the numbers."""
        title = f"Posterior ({self.method})"
        if not (columns := self.sampling_diagnostics()):
            return title
        cost = f", {self.evaluations:,} evaluations" if self.evaluations else ""
        return f"{title}: {len(self.flat_draws):,} draws, {text.mixing(columns)}{cost}"

    def _page(self) -> text.Page:
        rows = text.estimate_rows(self, self.mean, self.std, self.interval)
        titles = ["", "mean +/- sd", "95% interval" if any(row[2] for row in rows) else ""]
        lines = text.fit_lines(self)
        value, error = self.log_evidence, self.log_evidence_error
        if value is not None and error is not None:
            evidence = plus_minus(value, error) if error else f"{value:.4f}"
            lines.insert(0, f"Log evidence: {evidence}")
        return text.Page(self._heading(), [titles, *rows], lines, text.mode_lines(self.modes))

    def __repr__(self) -> str:
        return text.render(self._page(), self)

    def _repr_html_(self) -> str:
        return html.render(self._page(), self)
