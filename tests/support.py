"""Comparisons of draws with a known truth, in Monte Carlo standard errors."""

import numpy as np

from bayesinv.diagnostics import mcse

ERRORS = 4.5


def assert_mean(chains, truth, errors=ERRORS):
    """The average of chains of shape (chains, draws) agrees with the truth."""
    chains = np.asarray(chains, float)
    gap = (chains.mean() - truth) / mcse(chains)
    assert abs(gap) < errors, f"mean {chains.mean():.8g}, truth {truth:.8g}: {gap:.1f} errors apart"


def assert_moments(chains, mean, sd, errors=ERRORS):
    assert_mean(chains, mean, errors)
    assert_mean(((chains - mean) / sd) ** 2, 1.0, errors)


def assert_quantiles(chains, levels, quantiles, errors=ERRORS):
    for level, quantile in zip(levels, quantiles, strict=True):
        assert_mean(chains <= quantile, level, errors)


def kinds(result):
    return {warning.kind for warning in result.warnings}
