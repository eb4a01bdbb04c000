"""Summaries of long chains of very many quantities, in memory that does not grow with the run.

Each quantity is first standardised, and squashed into (-1, 1) by s = u / sqrt(u^2 + 9). Like a
rank, that keeps a heavy tail from deciding everything. A histogram of s gives the quantiles. Sums
of s and s^2 over batches of draws give the effective sizes of the bulk and of the tails, and R-hat.
When the batches run out, neighbours are merged.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..compiler.native import kernel
from ..core import Array

_SQUASH = 3.0  # Standard deviations. Within them, s is nearly in proportion to the quantity.
_BINS = 128  # Quantiles are then right to 0.01 standard deviations, well within their own error.
_SLOTS = 64  # The most batches of each chain.
_LEAST_BATCH = 3.0  # Autocorrelation times. Means of shorter batches are not nearly independent.
_FALSE_ALARM = 0.01  # The chance that noise alone fails any one of all the quantities.
_COLUMNS_AT_ONCE = 4096
LEAST_DRAWS = 4  # Of each chain. Fewer cannot be split into halves that have a variance.


class Moments:
    """The running mean and variance of each entry of a vector, about a centre that keeps digits."""

    def __init__(self, centre: Array) -> None:
        self._centre = centre.astype(float)
        self._sum = np.zeros(centre.size)
        self._squares = np.zeros(centre.size)
        self.count = 0

    def add(self, vector: Array) -> None:
        """Count one more."""
        deviation = vector - self._centre
        self._sum += deviation
        self._squares += deviation**2
        self.count += 1

    @property
    def mean(self) -> Array:
        return np.asarray(self._centre + self._sum / self.count)

    @property
    def variance(self) -> Array:
        return np.asarray(np.maximum(self._squares / self.count - (self._sum / self.count) ** 2, 0))

    @property
    def mean_square(self) -> Array:
        return np.asarray(self.variance + self.mean**2)


class Mixing(NamedTuple):
    """For each quantity. It `disagrees` if its half-chains differ by more than chance allows."""

    bulk: Array
    tail: Array
    rhat: Array
    disagrees: Array


@kernel
def _count(standard: Array, sums: Array, powers: Array, ends: Array, histogram: Array) -> None:
    for i in range(len(standard)):
        u = standard[i]
        s = u / math.sqrt(u * u + _SQUASH**2)
        sums[0, i] += s
        sums[1, i] += s * s
        powers[0, i] += s**3
        powers[1, i] += s**4
        ends[0, i] = min(ends[0, i], u)
        ends[1, i] = max(ends[1, i], u)
        histogram[i, min(max(int((s + 1) * (_BINS / 2)), 0), _BINS - 1)] += 1


class Tally:
    """Chains that advance together. `centre` and `width` need only be roughly right."""

    def __init__(self, centre: Array, width: Array, chains: int) -> None:
        self.centre = centre
        self.width = np.where(width > 0, width, 1.0)
        self.draws = 0  # Of each chain.
        self._batch = 1
        self._sums = np.zeros((_SLOTS, chains, 2, centre.size), np.float32)
        self._powers = np.zeros((2, centre.size))
        self._ends = np.repeat([[np.inf], [-np.inf]], centre.size, axis=1)
        self._histogram = np.zeros((centre.size, _BINS), np.uint32)

    def add(self, rows: Array) -> Array:
        """Count one draw of each chain, and return them standardised."""
        if self.draws == _SLOTS * self._batch:
            for slot in range(_SLOTS // 2):
                self._sums[slot] = self._sums[2 * slot] + self._sums[2 * slot + 1]
            self._sums[_SLOTS // 2 :] = 0
            self._batch *= 2
        standard = (rows - self.centre) / self.width
        for row, sums in zip(standard, self._sums[self.draws // self._batch]):
            _count(row, sums, self._powers, self._ends, self._histogram)
        self.draws += 1
        return np.asarray(standard)

    @staticmethod
    def whole_batches(draws: float) -> int:
        """The shortest run of at least so many draws whose halves are made of whole batches."""
        pair = 2 * 2 ** max(0, math.ceil(math.log2(draws / _SLOTS)))
        return int(math.ceil(draws / pair) * pair)

    def quantiles(self, levels: Array) -> Array:
        """Of shape (levels, quantities). The levels rise from 0 to 1, which give the extremes."""
        squashed = np.linspace(-1, 1, _BINS + 1)
        with np.errstate(divide="ignore"):
            edges = _SQUASH * squashed / np.sqrt(1 - squashed**2)
        found = np.empty((len(levels), self.centre.size))
        _interpolate(self._histogram, edges, self._ends, levels, found)
        return np.asarray(self.centre + self.width * found)

    def mixing(self) -> Mixing:
        """NaN for a run that is too short to tell."""
        size = self.centre.size
        if self.draws < LEAST_DRAWS:
            unknown = np.full(size, np.nan)
            return Mixing(unknown, unknown, unknown, np.zeros(size, bool))
        starts = range(0, size, _COLUMNS_AT_ONCE)
        with np.errstate(all="ignore"):
            blocks = [self._mixing(slice(first, first + _COLUMNS_AT_ONCE)) for first in starts]
        return Mixing(*map(np.concatenate, zip(*blocks)))

    def _mixing(self, columns: slice) -> Mixing:
        sums = self._sums[..., columns].astype(float)
        total = self.draws * sums.shape[1]
        m1, m2 = sums.sum(axis=(0, 1)) / total
        m3, m4 = self._powers[:, columns] / total
        variance = m2 - m1**2
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        means = sums[: self.draws // self._batch // 2 * 2] / self._batch
        spreads = means[:, :, 1] - 2 * m1 * means[:, :, 0]
        level = _FALSE_ALARM / (2 * self.centre.size)
        bulk = _batch_means(means[:, :, 0], self._batch, variance, level)
        tail = _batch_means(spreads, self._batch, fourth - variance**2, level)
        rhat = np.maximum(bulk.rhat, tail.rhat)
        return Mixing(total / bulk.time, total / tail.time, rhat, bulk.disagrees | tail.disagrees)


@kernel
def _interpolate(histogram: Array, edges: Array, ends: Array, levels: Array, out: Array) -> None:
    """Draws are taken to be spread evenly over each bin, as far as the extremes."""
    for i in range(len(histogram)):
        counts = histogram[i]
        total = float(counts.sum())
        below = 0.0
        k = 0
        for j in range(len(levels)):
            while k < _BINS - 1 and (counts[k] == 0 or below + counts[k] < levels[j] * total):
                below += counts[k]
                k += 1
            left = max(edges[k], ends[0, i])
            right = min(edges[k + 1], ends[1, i])
            out[j, i] = left + (right - left) * (levels[j] * total - below) / counts[k]


class _Series(NamedTuple):
    time: Array
    rhat: Array
    disagrees: Array


def _batch_means(means: Array, batch: int, variance: Array, level: float) -> _Series:
    """Autocorrelation times and split R-hat, from means of shape (batches, chains, quantities).

    Batches of b draws give tau = b Var(batch means) / variance, plus (tau^2 - 1) / (2 b) for what
    reaches across their ends. Longer batches have less bias and more noise, and among thousands of
    quantities the noise would decide. So each quantity takes the shortest batches that are a few
    tau long, and moves on to longer ones only if their tau is larger beyond chance, by a chi-square
    test at this `level`. The longest are the half-chains, so chains that disagree count as slow.

    References
    ----------
    Flegal and Jones (2010), Annals of Statistics 38, 1034.
    Lepskii (1991), Theory of Probability and its Applications 35, 454.
    """
    half = len(means) // 2
    merges = [2**k for k in range(half.bit_length() - 1) if 2**k < half] + [half]
    time = np.full(variance.shape, np.inf)
    previous = 0
    for merge in merges:
        longer = means[: len(means) // merge * merge].reshape(-1, merge, *means.shape[1:])
        scatter = longer.mean(axis=1).var(axis=(0, 1), ddof=1)
        freedom = longer.shape[0] * longer.shape[2] - 1
        length = merge * batch
        found = length * scatter / variance
        larger = found > time * special.chdtri(freedom, level / len(merges)) / freedom
        too_short = previous < _LEAST_BATCH * time
        corrected = np.maximum(found + (found**2 - 1) / (2 * length), 1.0)
        time = np.where(larger | too_short, corrected, time)
        previous = length
    within = variance - scatter * freedom / (freedom + 1)
    rhat = np.sqrt(1 - 1 / length + scatter / np.maximum(within, 0))
    return _Series(time, rhat, larger | too_short | np.isnan(time))


class Thinned:
    """At most so many draws of each chain, spread over the whole run, in single precision.

    Once it is full, every second draw is kept, each in the place of one of every two that were
    kept before, and so on. Which are kept does not depend on their values.
    """

    def __init__(self, most: int) -> None:
        self._most = most + most % 2
        self._kept: dict[int, Array] = {}
        self._seen = 0
        self.thin = 1

    def add(self, rows: Array) -> None:
        """Offer one draw of each chain."""
        number = self._seen
        self._seen += 1
        if number == self._most * self.thin:
            self.thin *= 2
        if number % self.thin == 0:
            if self.thin > 1:
                first_new = self._most * self.thin // 2
                del self._kept[number - first_new + self.thin // 2]
            self._kept[number] = rows.astype(np.float32)

    @property
    def draws(self) -> list[Array]:
        """In the order in which they were drawn."""
        return list(self._kept.values())
