"""The posterior of a small image by single-pixel Metropolis. It uses nothing from bayesinv.

The prediction is m = A x + background, and data that are NaN are left out. The noise is Gaussian
with standard deviation s, or Poisson with rate m, where the density is zero if any kept m < 0.

Each prior is b^-rank exp(-sum penalty(L u / b)), cut off at the bounds on x:

    prior             penalty(t)      u       L             rank
    total_variation   |t|             x       differences   pixels - order^2
    edge_preserving   log(1 + t^2)    x       differences   pixels - order^2
    smoothness        t^2 / 2         x       differences   pixels - order^2
    log_smoothness    t^2 / 2         log x   differences   pixels - order^2
    laplace           |t|             x       identity      pixels

It is a density of u, which is what the chain moves. An unknown b or s is log-uniform.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

SHAPE = (12, 12)
PIXELS = math.prod(SHAPE)

ABSOLUTE, CAUCHY, SQUARE = range(3)
PENALTIES = {
    "total_variation": ABSOLUTE,
    "edge_preserving": CAUCHY,
    "smoothness": SQUARE,
    "log_smoothness": SQUARE,
    "laplace": ABSOLUTE,
}

DRAWS = 20_000  # Kept, however many sweeps lie between them.
BURN_IN = 2_000  # Discarded, in the same units.
BATCHES = 100  # So that a standard error is itself good to 7%.
# The slope of the quantile function is measured over this many errors to each side, so that it
# rests on a few hundred draws.
QUANTILE_REACH = 4
TUNING_SWEEPS = 50  # Between changes of the steps, during burn-in.
ACCEPTANCE = 0.3  # The best for steps that avoid zero.
FIRST_STEP = 0.1
# The Cauchy penalty lets a pixel at an edge side with either neighbour. Long steps cross the gap.
LONG_STEP = 4.0
LONG_STEP_EVERY = 8

# The state holds u, and then log b and log s.
LOG_B = PIXELS
LOG_S = PIXELS + 1


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error."""

    value: np.ndarray
    error: np.ndarray


class Summary(NamedTuple):
    """The marginal posteriors of one unknown. Each array has the unknown's shape."""

    mean: Estimate
    std: Estimate
    q05: Estimate
    q95: Estimate

    @property
    def ess(self):
        """The effective sample size of each mean."""
        return (self.std.value / self.mean.error) ** 2


def sample(
    matrix,
    data,
    *,
    noise,
    prior,
    b,
    s=None,
    background=0.0,
    order=1,
    lower=None,
    upper=None,
    thin=4,
    seed,
):
    """A `Summary` of "x", and of "b" and "s" if they are unknown, by name.

    `noise` is "gaussian" or "poisson", and `prior` is a key of `PENALTIES`. Each of `b` and `s` is
    a number, or the pair of ends between which it is unknown. The chain starts from a flat image
    and makes `thin` sweeps for each draw.
    """
    poisson = {"gaussian": False, "poisson": True}[noise]
    if poisson != (s is None):
        raise ValueError("Gaussian noise needs s, and Poisson noise has none.")
    if prior == "laplace" and np.ndim(b) and (lower not in (None, 0) or upper is not None):
        raise ValueError("These bounds would make the Laplace prior's normalisation depend on b.")
    logarithmic = prior == "log_smoothness"
    if logarithmic and (lower, upper) != (None, None):
        raise ValueError("The prior on the logarithm takes no bounds.")

    kept = ~np.isnan(np.ravel(data))
    data = np.ravel(data)[kept].astype(float)
    matrix = np.asarray(matrix)[kept]
    rough = np.eye(PIXELS) if prior == "laplace" else differences(order)
    rank = PIXELS if prior == "laplace" else PIXELS - order**2

    limits = np.empty((PIXELS + 2, 2))
    limits[:PIXELS, 0] = -np.inf if lower is None else lower
    limits[:PIXELS, 1] = np.inf if upper is None else upper
    limits[LOG_B] = np.log(b)
    limits[LOG_S] = 0.0 if poisson else np.log(s)

    level = np.clip(np.abs(data - background).sum() / matrix.sum(), *limits[0])
    u = np.full(PIXELS, np.log(level) if logarithmic else level)
    draws = _chain(
        np.concatenate([u, limits[PIXELS:].mean(axis=1)]),
        limits,
        _columns(matrix),
        matrix @ np.full(PIXELS, level) + background,
        data,
        poisson,
        _columns(rough),
        rough @ u,
        PENALTIES[prior],
        rank,
        logarithmic,
        thin,
        np.random.default_rng(seed),
    )

    images = draws[:, :PIXELS].reshape(DRAWS, *SHAPE)
    summaries = {"x": summarise(np.exp(images) if logarithmic else images)}
    if np.ndim(b):
        summaries["b"] = summarise(np.exp(draws[:, LOG_B]))
    if np.ndim(s):
        summaries["s"] = summarise(np.exp(draws[:, LOG_S]))
    return summaries


def differences(order):
    """The dense matrix of unscaled differences down the columns, and then along the rows."""
    units = np.eye(PIXELS).reshape(*SHAPE, PIXELS)
    return np.vstack([np.diff(units, order, axis).reshape(-1, PIXELS) for axis in (0, 1)])


def summarise(draws):
    """The `Summary` of a chain along the first axis, with errors by batch means."""
    mean = draws.mean(axis=0)
    squares = (draws - mean) ** 2
    std = np.sqrt(squares.mean(axis=0))
    ordered = np.sort(draws, axis=0)
    return Summary(
        mean=Estimate(mean, _error_of_mean(draws)),
        std=Estimate(std, _error_of_mean(squares) / (2 * std)),
        q05=_quantile(draws, ordered, 0.05),
        q95=_quantile(draws, ordered, 0.95),
    )


def _error_of_mean(series):
    means = series.reshape(BATCHES, -1, *series.shape[1:]).mean(axis=1)
    return means.std(axis=0, ddof=1) / math.sqrt(BATCHES)


def _quantile(draws, ordered, share):
    """The error is that of the share of draws below, carried through the quantile function."""

    def at(shares):
        places = np.rint(np.clip(shares, 0, 1) * (len(draws) - 1)).astype(int)
        places = np.broadcast_to(places, (1, *draws.shape[1:]))
        return np.take_along_axis(ordered, places, axis=0)[0]

    value = at(share)
    reach = QUANTILE_REACH * _error_of_mean(draws <= value)
    return Estimate(value, (at(share + reach) - at(share - reach)) / (2 * QUANTILE_REACH))


def _columns(matrix):
    """Where each column starts, and the rows and values of its entries."""
    compressed = sparse.csc_array(matrix)
    # Unsigned indices spare numba a test for negative ones.
    return (
        compressed.indptr.astype(np.uint64),
        compressed.indices.astype(np.uint64),
        compressed.data,
    )


@numba.njit(inline="always")
def _penalty(kind, t):
    if kind == ABSOLUTE:
        return abs(t)
    if kind == CAUCHY:
        return math.log(1 + t * t)
    return t * t / 2


@numba.njit(error_model="numpy")
def _chain(
    state, limits, a_columns, m, data, poisson, l_columns, d, kind, rank, logarithmic, thin, rng
):
    """Draws of the state. The prediction `m` and the differences `d` = L u are kept up to date.

    A step's length is uniform between a half and one and a half times the entry's own size of
    step, since very short moves are wasted. An entry whose limits are equal is known.
    """
    a_starts, a_rows, a_values = a_columns
    l_starts, l_rows, l_values = l_columns
    draws = np.empty((DRAWS, len(state)))
    steps = np.full(len(state), FIRST_STEP)
    accepted = np.zeros(len(state))

    for sweep in range((BURN_IN + DRAWS) * thin):
        over_b = math.exp(-state[LOG_B])
        over_s = math.exp(-state[LOG_S])
        stretch = LONG_STEP if sweep % LONG_STEP_EVERY == 0 else 1.0

        for j in range(len(state)):
            uniform = 2 * rng.random() - 1
            step = stretch * steps[j] * (uniform + math.copysign(0.5, uniform))
            proposed = state[j] + step
            if not limits[j, 0] < proposed < limits[j, 1]:
                continue

            gain = 0.0  # In the log-density.
            change = step  # In x.
            if j == LOG_B:
                over_new = math.exp(-proposed)
                gain -= rank * step
                for value in d:
                    gain -= _penalty(kind, value * over_new) - _penalty(kind, value * over_b)
            elif j == LOG_S:
                gain -= len(data) * step
                for i in range(len(data)):
                    gain -= ((data[i] - m[i]) * over_s) ** 2 / 2 * (math.exp(-2 * step) - 1)
            else:
                if logarithmic:
                    change = math.exp(proposed) - math.exp(state[j])
                for k in range(l_starts[j], l_starts[j + 1]):
                    old = d[l_rows[k]]
                    new = old + l_values[k] * step
                    gain -= _penalty(kind, new * over_b) - _penalty(kind, old * over_b)
                for k in range(a_starts[j], a_starts[j + 1]):
                    datum = data[a_rows[k]]
                    old = m[a_rows[k]]
                    new = old + a_values[k] * change
                    if not poisson:
                        gain -= ((datum - new) ** 2 - (datum - old) ** 2) * over_s**2 / 2
                    elif new < 0:
                        gain = -math.inf
                    else:
                        gain -= new - old
                        if datum > 0:
                            gain += datum * math.log(new / old)

            if gain > -rng.standard_exponential():
                state[j] = proposed
                accepted[j] += 1
                if j < PIXELS:
                    for k in range(l_starts[j], l_starts[j + 1]):
                        d[l_rows[k]] += l_values[k] * step
                    for k in range(a_starts[j], a_starts[j + 1]):
                        m[a_rows[k]] += a_values[k] * change

        if sweep >= BURN_IN * thin:
            if sweep % thin == 0:
                for j in range(len(state)):
                    draws[sweep // thin - BURN_IN, j] = state[j]
        elif (sweep + 1) % TUNING_SWEEPS == 0:
            for j in range(len(state)):
                steps[j] *= math.exp(accepted[j] / TUNING_SWEEPS - ACCEPTANCE)
                accepted[j] = 0
    return draws
