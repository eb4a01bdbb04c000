"""The log-posterior of every problem. It is compiled once, since problems differ only in tables.

All numbers live in one array, `values`: first the unknowns, then the constants. A setting is an
index into it, so a known noise level and an unknown one cost the same and share all code.
"""

import math
from typing import Any

import numpy as np

from ..samplers.compiler.native import (
    DONE,
    RAISED,
    call,
    inlined,
    invoke,
    kernel,
    pointer,
    review,
    vectorised,
    view,
)
from ..samplers.core import Array

# How a sampler's unbounded coordinate z becomes an unknown x, with u = offset + width * z.
AFFINE, EXPONENTIAL, ABOVE, BELOW, INTERVAL, LOG_INTERVAL, INTEGER = range(7)

# What a point is, and what is returned for it.
SAMPLING, PEAK_FINDING, OWN_UNITS = range(3)  # z with the Jacobian; z without it; x itself

# What a model counts: its calls; those that gave no number; those that raised and were excused; and
# those at which a compiled form turned out to have been wrong.
CALLS, FAILURES, REFUSALS, DIFFERENCES = range(4)
COUNTERS = 4


def _record(integers: str, reals: str = "") -> np.dtype[Any]:
    return np.dtype([(n, "i8") for n in integers.split()] + [(n, "f8") for n in reals.split()])


# One entry of one unknown. `density` is the address of its prior, or 0; `a` to `width` are indices.
# `log_flat` marks a prior of 1 / x on an EXPONENTIAL entry, which z gives without a logarithm.
# `low` and `high` are the bounds, or their logarithms where z is spread over those.
ROW = _record(
    "index transform density a b c offset width analytic log_flat", "lower upper low high"
)
# Compressed sparse rows; or dense if `starts` is 0, with `indices` around each row's non-zeros.
MATRIX = _record("rows columns entries starts indices")
# The addresses of what a `Term` describes, and of room for its results.
TERM = _record(
    "family size data predicted scale extra shape slope binding source source_size matrix "
    "scale_indices levels level_indices level_counts first on_logarithm given "
    "jacobian jacobian_result jacobian_width jacobian_columns source_slope"
)
CONTEXT = _record(
    "mode size rows terms term_count prior_terms values value_count inner counters", "constant"
)


@inlined
def _reals(address: int, size: int) -> Array:
    return view(pointer(address), size, np.float64)


@inlined
def _integers(address: int, size: int) -> Array:
    return view(pointer(address), size, np.int64)


@inlined
def _transform(row: Any, z: float, values: Array) -> tuple[float, float, float]:
    """x, and dx/dz as exp(exponent) * factor, so that a whole point needs only one logarithm."""
    kind = row.transform
    if kind == INTEGER:
        return np.floor(z + 0.5), 0.0, 1.0
    if kind in (INTERVAL, LOG_INTERVAL):
        # Measuring from the nearer bound, or from the middle, keeps full precision in each part.
        small = math.exp(-abs(z))
        inward = 1 / (1 + small)
        span = (row.high - row.low) * inward
        x = row.high - span * small if z > 0 else row.low + span * small
        if abs(z) < 0.01:
            x = (row.low + row.high) / 2 + (row.high - row.low) / 2 * math.tanh(z / 2)
        if kind == LOG_INTERVAL:
            return math.exp(x), x - abs(z), span * inward
        return x, -abs(z), span * inward
    if kind in (ABOVE, BELOW):
        return row.lower + math.exp(z) if kind == ABOVE else row.upper - math.exp(z), z, 1.0
    width = values[row.width]
    u = values[row.offset] + width * z
    return (math.exp(u), u, width) if kind == EXPONENTIAL else (u, 0.0, width)


@inlined
def _transform_and_stretch(row: Any, z: float, values: Array) -> tuple[float, float]:
    """x, and log |dx/dz|."""
    x, exponent, factor = _transform(row, z, values)
    return x, exponent + math.log(factor)


@inlined
def _entry_prior(row: Any, x: float, values: Array) -> float:
    if row.transform == INTEGER:
        if not (row.lower <= x <= row.upper and abs(x) < 2.0**53):
            return -math.inf
    elif not row.lower < x < row.upper:
        return -math.inf
    if row.density == 0:
        return 0.0
    return call(row.density, x, values[row.a], values[row.b], values[row.c])


@inlined
def _dense_row(matrix: Any, i: int) -> tuple[Array, int]:
    """A row without the zeros at its ends, which are most of a blur's, and its first column."""
    ends = _integers(matrix.indices + 16 * i, 2)
    return _reals(matrix.entries + 8 * (i * matrix.columns + ends[0]), ends[1] - ends[0]), ends[0]


@vectorised
def _multiply(matrix: Any, source: Array, out: Array) -> None:
    if matrix.starts == 0:
        for i in range(matrix.rows):
            row, first = _dense_row(matrix, i)
            part, total = _reals(source.ctypes.data + 8 * first, len(row)), 0.0
            for j in range(len(row)):
                total += row[j] * part[j]
            out[i] = total
        return
    starts = _integers(matrix.starts, matrix.rows + 1)
    entries, indices = _reals(matrix.entries, starts[-1]), _integers(matrix.indices, starts[-1])
    for i in range(matrix.rows):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += entries[k] * source[indices[k]]
        out[i] = total


@vectorised
def _multiply_transposed(matrix: Any, slope: Array, out: Array) -> None:
    for j in range(matrix.columns):
        out[j] = 0.0
    if matrix.starts == 0:
        for i in range(matrix.rows):
            row, first = _dense_row(matrix, i)
            part, weight = _reals(out.ctypes.data + 8 * first, len(row)), slope[i]
            for j in range(len(row)):
                part[j] += row[j] * weight
        return
    starts = _integers(matrix.starts, matrix.rows + 1)
    entries, indices = _reals(matrix.entries, starts[-1]), _integers(matrix.indices, starts[-1])
    for i in range(matrix.rows):
        for k in range(starts[i], starts[i + 1]):
            out[indices[k]] += entries[k] * slope[i]


@inlined
def _term_value(term: Any, values: Array) -> float:
    """A term's log-density once its source is in place. NaN means that the model failed."""
    predicted = _reals(term.predicted, term.size)
    if term.matrix != 0:
        source = _reals(term.source, term.source_size)
        _multiply(view(pointer(term.matrix), 1, MATRIX)[0], source, predicted)
    total = 0.0
    if term.levels != 0:
        scale, indices = _reals(term.scale, term.size), _integers(term.scale_indices, term.size)
        levels = _integers(term.level_indices, term.levels)
        if term.levels == 1:
            level = values[levels[0]]
            for i in range(term.size):
                scale[i] = level
        else:
            for i in range(term.size):
                scale[i] = values[indices[i]]
        counts = _reals(term.level_counts, term.levels)
        for i in range(term.levels):
            total -= counts[i] * math.log(values[levels[i]])
    total += call(
        term.family, term.size, term.data, term.predicted, term.scale, term.extra,
        values[term.shape], term.slope,
    )  # fmt: skip
    if total == -math.inf and not term.given:
        for i in range(term.size):
            if not abs(predicted[i]) < math.inf:
                return math.nan
    return total


@kernel
def _evaluate(point_address: int, context: int) -> float:
    c = view(pointer(context), 1, CONTEXT)[0]
    point, values = _reals(point_address, c.size), _reals(c.values, c.value_count)
    rows, counters = view(pointer(c.rows), c.size, ROW), _integers(c.counters, COUNTERS)
    total, factors = c.constant, 1.0
    for r in range(c.size):
        row = rows[r]
        x, exponent, factor = point[row.index], 0.0, 1.0
        if c.mode != OWN_UNITS or row.transform == INTEGER:
            x, exponent, factor = _transform(row, x, values)
        if c.mode == SAMPLING:
            total += exponent
            if 1e-250 < factors * factor < 1e250:
                factors *= factor
            else:
                total, factors = total + math.log(factors), factor
        values[row.index] = x
        total += _entry_prior(row, x, values)
        if row.transform == EXPONENTIAL:
            x = math.log(x) if c.mode == OWN_UNITS else exponent
            total -= x if row.log_flat else 0.0
        if not (abs(total) < math.inf and 0 < factors < math.inf):
            return -math.inf
        if c.inner != 0:
            _reals(c.inner, c.size)[row.index] = x
    total += math.log(factors)
    terms = view(pointer(c.terms), c.term_count, TERM)
    for t in range(c.term_count):
        counters[CALLS] += t == c.prior_terms
        if terms[t].binding != 0 and not invoke(terms[t].binding):
            return math.nan
        value = 0.0
        for reviewed in (False, True):
            value = _term_value(terms[t], values)
            if reviewed or terms[t].binding == 0 or abs(value) < math.inf:
                break
            status = review(terms[t].binding, value)
            if status != DONE:
                return math.nan if status == RAISED else -math.inf
        total += value
        if not abs(total) < math.inf:
            counters[FAILURES] += total != -math.inf and t >= c.prior_terms
            return -math.inf
    return float(total)


def log_posterior(points: int, count: int, logps: int, context: int) -> float:
    """The C function behind every `Target` of a problem."""
    size, out = view(pointer(context), 1, CONTEXT)[0].size, _reals(logps, count)
    for i in range(count):
        out[i] = _evaluate(points + 8 * size * i, context)
        if math.isnan(out[i]):
            break
    return 0.0


def log_posterior_and_gradient(point: int, context: int, gradient: int) -> float:
    """The same in sampling coordinates, with the gradient filled in where a row is `analytic`."""
    logp = _evaluate(point, context)
    if not logp > -math.inf:
        return logp
    c = view(pointer(context), 1, CONTEXT)[0]
    z = _reals(point, c.size)
    values = _reals(c.values, c.value_count)
    out = _reals(gradient, c.size)
    for i in range(c.size):
        out[i] = 0.0
    terms = view(pointer(c.terms), c.term_count, TERM)
    for t in range(c.term_count):
        term = terms[t]
        slope = _reals(term.slope, term.size)
        if term.matrix != 0:
            back = _reals(term.source_slope, term.source_size)
            _multiply_transposed(view(pointer(term.matrix), 1, MATRIX)[0], slope, back)
            slope = back
        if term.binding == 0:
            for j in range(term.source_size):
                out[term.first + j] += slope[j] / (
                    values[term.first + j] if term.on_logarithm else 1
                )
        elif term.jacobian != 0:
            if not invoke(term.jacobian):
                return math.nan
            if not _is_finite(term, slope):
                status = review(term.jacobian, math.nan)
                if status != DONE:
                    return math.nan if status == RAISED else -math.inf
            columns = _integers(term.jacobian_columns, term.jacobian_width)
            for i in range(term.source_size):
                row = _reals(term.jacobian_result + 8 * i * len(columns), len(columns))
                for j in range(len(columns) if slope[i] != 0 else 0):
                    out[columns[j]] += slope[i] * row[j]
    rows = view(pointer(c.rows), c.size, ROW)
    for r in range(c.size):
        if rows[r].analytic:
            i = rows[r].index
            out[i] = _chain_rule(rows[r], z[i], out[i], values)
    return logp


@vectorised
def _is_finite(term: Any, slope: Array) -> bool:
    """Whether a term's Jacobian is finite in the rows that count."""
    total = 0.0
    for i in range(term.source_size):
        row = _reals(term.jacobian_result + 8 * i * term.jacobian_width, term.jacobian_width)
        for j in range(len(row) if slope[i] != 0 else 0):
            total += row[j]
    return abs(total) < math.inf


@inlined
def _chain_rule(row: Any, z: float, slope: float, values: Array) -> float:
    """From the terms' slope by x to the whole slope by z. One entry's own prior is differenced."""
    if row.transform == AFFINE and row.density == 0:
        return float(slope * values[row.width])
    if row.transform == EXPONENTIAL and row.density == 0:
        return float((slope * values[row.index] + 1 - row.log_flat) * values[row.width])
    step = 1e-6 * max(1.0, abs(z))
    ahead, ahead_stretch = _transform_and_stretch(row, z + step, values)
    behind, behind_stretch = _transform_and_stretch(row, z - step, values)
    own = _entry_prior(row, ahead, values) - _entry_prior(row, behind, values)
    stretch = math.exp((ahead_stretch + behind_stretch) / 2)
    direction = -1.0 if row.transform == BELOW else 1.0
    return slope * stretch * direction + (own + ahead_stretch - behind_stretch) / (2 * step)


@kernel
def discrepancy(
    address: int, values: Array, fast: Array, slow: Array, floor: float
) -> tuple[float, float]:
    """What it does to a term if its function's result is `fast` in place of `slow`.

    It gives the sum of |change| in the log-likelihood of each datum and of all together, so that
    changes cannot cancel, and the sum of the sizes of those log-likelihoods. A datum whose own is
    NaN or below `floor` is left out. If only one result is rejected, the change is infinite.
    """
    term = view(pointer(address), 1, TERM)[0]
    source = _reals(term.source, term.source_size)
    parts = np.empty((2, term.size + 1))
    for form in range(2):
        for i in range(len(source)):
            source[i] = slow[i] if form else fast[i]
        parts[form, term.size] = _term_value(term, values)
        for i in range(term.size):
            parts[form, i] = call(
                term.family, 1, term.data + 8 * i, term.predicted + 8 * i, term.scale + 8 * i,
                term.extra + 8 * i, values[term.shape], term.slope + 8 * i,
            )  # fmt: skip
    change = size = 0.0
    for i in range(term.size + 1):
        first = floor < parts[0, i] < math.inf
        second = floor < parts[1, i] < math.inf
        if first and second:
            change += abs(parts[0, i] - parts[1, i])
            size += abs(parts[1, i])
        elif first != second and i == term.size:
            change = math.inf
    return change, size


@kernel
def constrain(rows: Array, values: Array, points: Array, out: Array, stretches: Array) -> None:
    """Turn each point of sampling coordinates into the unknowns.

    `stretches`, unless it is empty, receives log |dx/dz|.
    """
    for n in range(len(points)):
        for r in range(len(rows)):
            i = rows[r].index
            x, exponent, factor = _transform(rows[r], points[n, i], values)
            out[n, i] = values[i] = x
            if len(stretches):
                stretches[n, i] = exponent + math.log(factor)
