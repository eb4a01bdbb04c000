"""Running summaries of thousands of autoregressive chains, whose mixing is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from bayesinv.samplers.diagnostics.running import Moments, Tally, Thinned

CHAINS = 4
DRAWS = 1024
COUNT = 2000


def autoregression(memory, seed):
    """Of unit variance, and of shape (draws, chains, quantities)."""
    noise = np.random.default_rng(seed).standard_normal((DRAWS + 200, CHAINS, COUNT))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[200:]


def tallied(draws):
    tally = Tally(np.full(COUNT, 0.2), np.full(COUNT, 1.3), CHAINS)
    for rows in draws:
        tally.add(rows)
    return tally


@pytest.mark.parametrize("memory", [0.3, 0.8])
def test_effective_sizes_and_quantiles_are_right_and_chance_raises_no_alarm(memory, seed):
    draws = autoregression(memory, seed)
    tally = tallied(draws)
    mixing = tally.mixing()
    expected = CHAINS * DRAWS * (1 - memory) / (1 + memory)
    assert np.median(mixing.bulk) == pytest.approx(expected, rel=0.1)
    assert np.mean(mixing.disagrees) < 2 / COUNT
    levels = np.array([0, 0.025, 0.5, 0.9, 1])
    found = tally.quantiles(levels)
    assert_allclose(found, np.quantile(draws, levels, axis=(0, 1)), atol=0.05)
    assert_allclose(found[1:-1].mean(axis=1), stats.norm.ppf(levels[1:-1]), atol=0.02)


def test_one_chain_that_differs_in_one_quantity_is_seen_among_thousands(seed):
    draws = autoregression(0.3, seed)
    draws[:, 0, 5] += 0.7
    draws[:, 1, 9] *= 0.4
    mixing = tallied(draws).mixing()
    assert mixing.disagrees[[5, 9]].all() and np.all(mixing.rhat[[5, 9]] > 1.01)
    assert mixing.bulk[5] < 100 and mixing.tail[9] < 200


def test_moments_keep_their_digits_far_from_zero():
    values = 1e9 + np.random.default_rng(0).standard_normal((50, 3))
    moments = Moments(values[0])
    for row in values:
        moments.add(row)
    assert_allclose(moments.variance, values.var(axis=0), rtol=1e-9)


@pytest.mark.parametrize("length", [5, 16, 17, 100, 1000])
def test_thinned_draws_are_few_and_span_the_run(length):
    thinned = Thinned(16)
    for number in range(length):
        thinned.add(np.array([number]))
    kept = np.ravel(thinned.draws)
    assert len(kept) == min(length, 16)
    assert np.diff([-1, *kept, length]).max() <= thinned.thin and np.diff(kept).min() > 0
