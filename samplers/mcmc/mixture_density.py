"""A Student-t mixture's density in compiled code. `student_mixture` gives the formula.

Vector instructions run across whichever there are many of: dimensions, points or components.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.elementary import exp, log
from ..compiler.native import helper, inlined, kernel, vectorised
from ..core import Array

CROWDED = 12  # From so many components on, it is quicker to work on them all at once.
_ABREAST = 64
POWER_BITS = 8  # A crowd's degrees of freedom plus its dimension must be a whole number this short.
_UNDERFLOW = 1e-280  # In a smaller sum, terms that matter may have been lost.


class MixtureArrays(NamedTuple):
    """A mixture as the kernels read it. `offsets` holds log weight plus log normaliser.

    If the mixture is crowded, `across` has a column for each component: its centre, the lower
    triangle of its inverse root row by row, and exp(offset - top). Otherwise it is empty.
    """

    weights: Array
    centres: Array
    roots: Array
    inverses: Array
    dfs: Array
    offsets: Array
    across: Array
    top: float


@vectorised
def squared_distance(q: MixtureArrays, k: int, points: Array, row: int) -> float:
    total = 0.0
    for i in range(q.centres.shape[1]):
        standard = 0.0
        for j in range(i + 1):
            standard += q.inverses[k, i, j] * (points[row, j] - q.centres[k, j])
        total += standard * standard
    return total


@inlined
def log_mixture(
    q: MixtureArrays, first: int, end: int, points: Array, row: int, shares: Array
) -> float:
    """log q at one of the points. `shares` receives the part of q that each component gives."""
    if q.across.size and end - first >= CROWDED:
        found = _log_crowd(q, first, end, points, row, shares)
        if found > -math.inf:
            return found
    for k in range(first, end):
        shares[k] = squared_distance(q, k, points, row)
    return log_mixture_from_distances(q, first, end, shares)


@inlined
def log_mixture_from_distances(q: MixtureArrays, first: int, end: int, shares: Array) -> float:
    """`log_mixture`, where `shares` comes in as the squared distance from each component."""
    top, total = -math.inf, 0.0
    for k in range(first, end):
        fall = math.log(1 + shares[k] / q.dfs[k])
        shares[k] = q.offsets[k] - 0.5 * (q.dfs[k] + q.centres.shape[1]) * fall
        top = max(top, shares[k])
    for k in range(first, end):
        gap = shares[k] - top
        shares[k] = 1.0 if gap == 0 else math.exp(gap) if gap > -40 else 0.0
        total += shares[k]
    for k in range(first, end):
        shares[k] /= total
    return top + math.log(total)


@helper
def log_mixture_of_many(q: MixtureArrays, points: Array, count: int, out: Array) -> None:
    """log q at the first `count` points. Each inner loop runs across points, and vectorises."""
    size = points.shape[1]
    columns, work = np.empty((size, _ABREAST)), np.empty((4, _ABREAST))
    standard, square, top, total = work[0], work[1], work[2], work[3]
    for first in range(0, count, _ABREAST):
        for n in range(_ABREAST):
            top[n], total[n] = -1e300, 0.0
            for j in range(size):
                columns[j, n] = points[min(first + n, count - 1), j]
        for k in range(len(q.dfs)):
            for i in range(size):
                for j in range(i + 1):
                    entry, centre = q.inverses[k, i, j], q.centres[k, j]
                    for n in range(_ABREAST):
                        standard[n] = (standard[n] if j else 0.0) + entry * (columns[j, n] - centre)
                for n in range(_ABREAST):
                    square[n] = (square[n] if i else 0.0) + standard[n] * standard[n]
            offset, inverse_df, power = q.offsets[k], 1 / q.dfs[k], 0.5 * (q.dfs[k] + size)
            for n in range(_ABREAST):
                share = offset - power * log(1 + square[n] * inverse_df)
                lesser = exp(-abs(share - top[n]))
                total[n] = total[n] * lesser + 1 if share > top[n] else total[n] + lesser
                top[n] = share if share > top[n] else top[n]
        for n in range(min(_ABREAST, count - first)):
            out[first + n] = top[n] + log(total[n])


@vectorised
def _log_crowd(
    q: MixtureArrays, first: int, end: int, points: Array, row: int, shares: Array
) -> float:
    """`log_mixture` of a crowded mixture, or minus infinity where its density would underflow.

    Each inner loop runs across components. Their powers are whole, so they need no exp or log.
    """
    size = q.centres.shape[1]  # A state has its log-density after its point.
    count = end - first
    own = shares[first:end]
    standard = np.empty(count)
    own[:] = 0.0
    line = size
    for i in range(size):
        standard[:] = 0.0
        for j in range(i + 1):
            x = points[row, j]
            entries = q.across[line, first:end]
            centres = q.across[j, first:end]
            for k in range(count):
                standard[k] += entries[k] * (x - centres[k])
            line += 1
        for k in range(count):
            own[k] += standard[k] * standard[k]
    dfs = q.dfs[first:end]
    heights = q.across[line, first:end]
    total = 0.0
    for k in range(count):
        base = math.sqrt(dfs[k] / (dfs[k] + own[k]))
        power = np.int32(dfs[k] + size)
        share = heights[k]
        for bit in range(POWER_BITS):
            share *= base if power & (1 << bit) else 1.0
            base *= base
        own[k] = share
        total += share
    if not total > _UNDERFLOW:
        return -math.inf
    for k in range(count):
        own[k] *= 1 / total
    return q.top + math.log(total)


@kernel
def crowd_at(q: MixtureArrays, points: Array, shares: Array, logs: Array, owners: Array) -> None:
    """For each point: a crowded mixture's log-density, and the component that gives most of it.

    `owners` may be empty. `shares` receives every component's part, if it has a row for each point.
    """
    for row in range(len(points)):
        own = shares[row % len(shares)]
        logs[row] = log_mixture(q, 0, len(own), points, row, own)
        if len(owners):
            owners[row] = np.argmax(own)
