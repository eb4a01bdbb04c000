"""The whole change of variables, from whitened coordinates w to the unknowns, and the prior there.

    w  --metric-->  u  --each unknown's measure-->  s  --its link-->  x

It is NumPy code that a tape records, and so every prior's gradient is exact.
"""

from __future__ import annotations

import dataclasses
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...declaration.base import Values, resolve
from ...declaration.terms import Call, Term
from ...model import kernel
from ...model.compiled import CompiledModel
from ...model.graph import ModelGraph
from ...priors.base import Prior
from ...priors.process import GaussianProcess
from ...samplers.autodiff.substitutes import as_written, substituted
from ...samplers.core import Array
from ...samplers.mcmc.metric import Metric
from ...samplers.recording.calls import entrywise
from .links import Link
from .measures import Field, Plain, Process
from .roots import Identity, root_of

_PRIOR_DRAWS = 64  # Enough for a typical value and width.
_FIELD_FROM = 20  # Fewer independent entries than this make no funnel with the noise level.
_LIKELIHOOD_STEP = 1e-5  # Of the prior's width. Central differences then err by about 1e-10.

Measure = Plain | Field | Process


@dataclass(frozen=True)
class Coordinates:
    """It holds nothing of the model, so that it can be sent to a worker.

    Attributes
    ----------
    measures
        For each unknown, with every one after those that it depends on.
    centre
        The u at which w is zero.
    """

    links: dict[str, Link]
    measures: dict[str, Measure]
    centre: Array
    metric: Metric
    token: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)

    def forward(self, graph: ModelGraph, w: Any) -> Any:
        """The flat unknowns, then the log-density of w before the data, then log |det dx/dw|."""
        u = self.centre + self.metric.colour(w)
        values: dict[str, Any] = {}
        log_prior: Any = 0.0
        log_volume: Any = self.metric.log_volume
        for name, measure in self.measures.items():
            prior = graph.priors[name]
            placed = measure.forward(u[graph.unknowns.span(name)], values)
            x, stretches = self.links[name].forward(placed.s)
            values[name] = x.reshape(prior.shape)
            log_volume = log_volume + placed.log_volume + np.sum(stretches)
            own = placed.log_prior
            log_prior = log_prior + (_log_prior(name, prior, values) if own is None else own)
        flat = [values[name].ravel() for name in graph.priors]
        return np.hstack([*flat, log_prior + log_volume, log_volume])

    def unwhitened(self, graph: ModelGraph, unknowns: Array) -> Array:
        """The u for a flat vector of unknowns."""
        values = _by_name(graph, unknowns)
        u = np.empty(len(unknowns))
        for name, measure in self.measures.items():
            span = graph.unknowns.span(name)
            u[span] = measure.inverse(self.links[name].inverse(unknowns[span]), values)
        return u

    def locate(self, graph: ModelGraph, unknowns: Array) -> Array:
        """The w for a flat vector of unknowns."""
        return self.metric.whiten(self.unwhitened(graph, unknowns) - self.centre)

    def about(self, centre: Array, metric: Metric | None = None) -> Coordinates:
        """The same measures with another centre and metric, by default the unit one."""
        return dataclasses.replace(self, centre=centre, metric=metric or Metric.unit(len(centre)))

    def following(self) -> list[str]:
        """The unknowns whose measures follow other unknowns, and so are worth fitting."""
        return [
            name
            for name, one in self.measures.items()
            if isinstance(one, Process)
            or (isinstance(one, Field) and str in map(type, (one.mean, one.scale, one.noise)))
        ]

    def whitened_by_prior(self, graph: ModelGraph) -> Array:
        """Which coordinates belong to a long unknown, and have unit width where data are weak."""
        mask = np.zeros(graph.unknowns.size, bool)
        for name, measure in self.measures.items():
            prior = graph.priors[name]
            if prior.lower.size >= _FIELD_FROM and not prior.unscaled:
                levels = 0 if isinstance(measure, Plain) else len(measure.levels)
                mask[graph.unknowns.span(name)][: prior.lower.size - levels] = True
        return mask

    def fitted(
        self, graph: ModelGraph, unknowns: Array, gradient: Callable[[Array], Array]
    ) -> Coordinates:
        """With measures that suit the likelihood, whose `gradient` is given, about some values."""
        values = _by_name(graph, unknowns)
        measures = dict(self.measures)
        for name in self.following():
            link = self.links[name]
            span = graph.unknowns.span(name)
            s = link.inverse(unknowns[span])

            def slope(moved: Array, link: Link = link, span: slice = span) -> Array:
                point = unknowns.copy()
                point[span], stretches = link.forward(moved)
                by_s = gradient(point)[span] * np.exp(stretches)
                return np.where(np.isfinite(by_s), by_s, 0.0)

            def probe(columns: Array, s: Array = s, slope: Any = slope) -> tuple[Array, Array]:
                falls = [slope(s - step) - slope(s + step) for step in _LIKELIHOOD_STEP * columns.T]
                return slope(s), np.transpose(falls) / (2 * _LIKELIHOOD_STEP)

            measure = measures[name]
            assert not isinstance(measure, Plain)
            measures[name] = measure.fitted(s, values, probe)
        refitted = dataclasses.replace(self, measures=measures)
        return refitted.about(refitted.unwhitened(graph, unknowns))


def _by_name(graph: ModelGraph, unknowns: Array) -> dict[str, Array]:
    return {name: np.asarray(value) for name, value in graph.unknowns.split(unknowns).items()}


def _log_prior(name: str, prior: Prior, values: Values) -> Any:
    """What the model's tables give for one unknown, without their constant."""
    total: Any = 0.0
    if prior.entry_log_density is not None:
        settings = [resolve(setting, values) for setting in prior.settings.values()]
        entries = entrywise(prior.entry_log_density, values[name], *[*settings, 0.0, 0.0, 0.0][:3])
        total = np.sum(np.broadcast_to(entries, prior.shape))
    for term in prior.terms(name):
        flat = values[name].ravel()
        total = total + _term(term, prior, values, np.log(flat) if prior.on_logarithm else flat)
    return total


def _term(term: Term, prior: Prior, values: Values, source: Any) -> Any:
    if isinstance(term.source, Call):
        function = as_written(term.source.function) or term.source.function
        return function(**{name: values[name] for name in term.source.unknowns})
    if term.centre is not None:
        source = source - np.broadcast_to(values[term.centre], prior.shape).ravel()
    scale = resolve(term.scale, values).reshape(())
    total = term.family.of_errors(
        (term.data - substituted(term.matrix) @ source) / scale, term.shape
    )
    count = term.data.size if term.count is None else term.count
    return total - count * np.log(scale) if isinstance(term.scale, str) else total


def first_coordinates(model: CompiledModel, start: Array, rng: np.random.Generator) -> Coordinates:
    """Coordinates that know only the prior, with their centre at a start."""
    graph = model.graph
    draws = graph.draw(rng, _PRIOR_DRAWS)
    values = _by_name(graph, start)
    noises = {one.scale if isinstance(one.scale, str) else None for one in graph.likelihoods}
    noise = noises.pop() if len(noises) == 1 else None
    links: dict[str, Link] = {}
    measures: dict[str, Measure] = {}
    for name in sorted(graph.order, key=lambda name: name not in graph.scales):
        prior = graph.priors[name]
        span = graph.unknowns.span(name)
        kinds = model.column("transform")[span]
        links[name] = link = Link(prior, kinds, _softness(prior, values))
        s = link.inverse(start[span])
        known = noise if noise in measures and values[noise or ""].size == 1 else None
        two_sided = np.isin(kinds, (kernel.INTERVAL, kernel.LOG_INTERVAL)).any()
        gaussian = None if two_sided else _gaussian(prior, s, values, known)
        measures[name] = gaussian or _plain(prior, s, link.inverse(draws[:, span]), kinds)
    size = graph.unknowns.size
    found = Coordinates(links, measures, np.zeros(size), Metric.unit(size))
    return found.about(found.unwhitened(graph, start))


def _softness(prior: Prior, values: Values) -> float | None:
    """The typical difference between neighbours of a bounded field."""
    own = prior.field() if prior.coupled else None
    if own is None:
        return None
    whitener = own.covariance.whitener
    precision = np.median(np.ravel((whitener * whitener).sum(axis=0)))
    return float(np.mean(resolve(own.scale, values)) / math.sqrt(precision or 1.0))


def _plain(prior: Prior, s: Array, draws: Array, kinds: Array) -> Plain:
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    if prior.unscaled:
        return Plain(s, np.where((kinds == kernel.AFFINE) & (s != 0), np.abs(s), 1.0))
    return Plain(middle, np.where(high > low, (high - low) / 2, 1.0))


def _gaussian(prior: Prior, s: Array, values: Values, noise: str | None) -> Field | Process | None:
    own = prior.field()
    if own is not None:
        root = root_of(own.covariance)
        if isinstance(root, Identity) and not (
            prior.references or (noise and s.size >= _FIELD_FROM)
        ):
            return None
        mean, scale, flat = own.mean, own.scale, root.flat
    elif isinstance(prior, GaussianProcess):
        mean, scale, flat = prior.mean, prior.sigma, prior.root_for(values)[2]
    else:
        return None
    levels = np.linalg.pinv(flat)
    level = levels @ (s - np.broadcast_to(resolve(mean, values), prior.shape).ravel())
    # Until the data are consulted, a level moves each entry by about the prior's scale.
    width = np.mean(resolve(scale, values)) / np.abs(flat).max(axis=0)
    shared: dict[str, Any] = {"shape": prior.shape, "mean": mean, "scale": scale, "noise": noise}
    shared |= {"levels": levels, "level_units": Plain(level, width)}
    if own is None:
        assert isinstance(prior, GaussianProcess)
        return Process(prior=prior, **shared)
    return Field(root=root, **shared)
