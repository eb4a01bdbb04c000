"""Better coordinates, from draws and their gradients."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...samplers.core import Array
from ...samplers.recording.calls import Obstacle
from .coordinates import Coordinates
from .density import Density
from .measures import Plain, Process
from .warp import fitted_warp

_MOST_NEW = 800  # Draws that join a sample at once. Each costs one evaluation.
_SAMPLE_ROWS = (400, 2000)  # The least and the most that are kept.
_SAMPLE_NUMBERS = 500_000  # Between those limits, since learning makes some ten copies of them.


class Sample(NamedTuple):
    """Rows of unknowns and of the likelihood's gradient, which hold in any coordinates."""

    unknowns: Array
    gradients: Array

    @classmethod
    def empty(cls, size: int) -> Sample:
        return cls(np.zeros((0, size)), np.zeros((0, size)))

    def joined_by(self, unknowns: Array, density: Density) -> Sample:
        """With an even selection of some later draws, in place of the oldest if need be."""
        rows = int(np.clip(_SAMPLE_NUMBERS // density.size, *_SAMPLE_ROWS))
        count = min(len(unknowns), _MOST_NEW, rows)
        chosen = unknowns[np.linspace(0, len(unknowns) - 1, count, dtype=int)]
        gradients = np.array([density.likelihood_gradient(one) for one in chosen])
        usable = np.isfinite(gradients).all(axis=1)
        return Sample(
            np.vstack([self.unknowns, chosen[usable]])[-rows:],
            np.vstack([self.gradients, gradients[usable]])[-rows:],
        )

    def seen_by(self, density: Density) -> tuple[Array, Array]:
        """The draws in a density's coordinates, and its gradients there."""
        points = np.array([density.locate(one) for one in self.unknowns])
        forces = [density.gradient_given(*pair) for pair in zip(points, self.gradients)]
        return points, np.array(forces)


class _Fit(NamedTuple):
    """Coordinates, and the Fisher divergence of a sample from their unit Gaussian."""

    coordinates: Coordinates
    divergence: float


def with_metric_from(old: Coordinates, points: Array, forces: Array) -> Coordinates:
    """With the centre and the metric that rows of w and of its gradient suggest."""
    centre = old.centre + old.metric.colour(_centre(points, forces))
    return old.about(centre, old.metric.learnt_from(points, forces))


def _centre(points: Array, forces: Array) -> Array:
    """The mean. That of the gradient is zero, so it serves as a control variate."""
    offsets = points - points.mean(axis=0)
    pulls = forces - forces.mean(axis=0)
    factors = -np.sum(offsets * pulls, axis=0) / (1 + np.sum(pulls**2, axis=0))
    return np.asarray(points.mean(axis=0) + factors * forces.mean(axis=0))


def straightened(density: Density, sample: Sample) -> Coordinates:
    """With a new metric, and new warps too if those leave the sample nearer to a unit Gaussian."""
    if not len(sample.unknowns):
        return density.coordinates
    fits = [_fitted(density, sample)]
    with contextlib.suppress(Obstacle):
        warped = _warped(density, sample)
        if warped is not None:
            fits.append(_fitted(density.in_other(warped), sample))
    return min(fits, key=lambda fit: fit.divergence).coordinates


def _fitted(density: Density, sample: Sample) -> _Fit:
    old = density.coordinates
    points, forces = sample.seen_by(density)
    if not (np.isfinite(points).all() and np.isfinite(forces).all()):
        return _Fit(old, math.inf)
    new = with_metric_from(old, points, forces)
    gaps = new.metric.whiten(old.metric.colour(points))
    gaps += new.metric.pulled(old.metric.pushed(forces))
    return _Fit(new, float(gaps.var(axis=0).mean()))


def _warped(density: Density, sample: Sample) -> Coordinates | None:
    """With the warps that the sample suggests, and measures that are fitted to suit them.

    An unknown that another's prior refers to gets none, since its slope is that of a funnel. Nor
    does a Gaussian process of unknown length, whose measure supplies its density.
    """
    graph = density.model.graph
    old = density.coordinates
    referred = {name for prior in graph.priors.values() for name in prior.references.values()}
    spans = {
        name: graph.unknowns.span(name)
        for name, measure in old.measures.items()
        if name not in referred and not isinstance(measure, Process)
    }
    if not spans:
        return None
    origin = np.zeros(density.size)
    bare = dataclasses.replace(
        old,
        links=old.links | {name: old.links[name].warped(None) for name in spans},
        measures=old.measures | {name: Plain.unit(origin[spans[name]].size) for name in spans},
    )
    s, slopes = sample.seen_by(density.in_other(bare.about(origin)))
    warps = {name: fitted_warp(s[:, span], slopes[:, span]) for name, span in spans.items()}
    if not any(warps.values()):
        return None
    links = {name: old.links[name].warped(warp) for name, warp in warps.items()}
    new = dataclasses.replace(old, links=old.links | links)
    new = new.fitted(graph, density.unknowns(origin), density.likelihood_gradient)
    return new.about(new.centre, old.metric)
