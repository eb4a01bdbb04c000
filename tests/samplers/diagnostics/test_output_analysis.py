"""Diagnostics against the formulas for an AR(1) series, and what a posterior answers."""

import numpy as np
import pandas as pd
import pytest
from declaring_tools import TIMES, Watched, decay_problem
from scipy import optimize, signal, stats
from support import assert_mean, assert_moments, assert_quantiles

import bayesinv as bi
from bayesinv import diagnostics

L, P = bi.likelihoods, bi.priors


def series(rho, shape, seed):
    """Stationary, with unit variance and tau = (1 + rho) / (1 - rho)."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)


@pytest.mark.parametrize("rho", [-0.3, 0, 0.5, 0.95])
@pytest.mark.parametrize("shape", [(80_000,), (4, 20_000)])
def test_a_series_with_known_correlation(rho, shape, seed):
    draws, tau = series(rho, shape, seed), (1 + rho) / (1 - rho)
    found = diagnostics.autocorrelation_time(draws)
    assert found == pytest.approx(tau, abs=4.5 * max(found.error, 0.015))
    lags = diagnostics.autocorrelation(draws, 40)
    np.testing.assert_allclose(lags, rho ** np.arange(41.0), atol=5 * np.sqrt(max(tau, 2) / 80_000))
    for kind in ("bulk", "mean"):
        assert diagnostics.ess(draws, kind) == pytest.approx(80_000 / found, rel=0.05)
    assert diagnostics.rhat(draws) < 1.01


@pytest.mark.parametrize(
    ("options", "statistic"),
    [({}, np.mean), ({"kind": "sd"}, np.std), ({"q": 0.9}, lambda x: np.quantile(x, 0.9))],
    ids=["mean", "sd", "quantile"],
)
def test_monte_carlo_errors_match_the_scatter_of_repeats(options, statistic, seed):
    repeats = series(0.7, (400, 2000), seed)
    claimed = np.mean([diagnostics.mcse(one, **options) for one in repeats[:60]])
    assert claimed == pytest.approx(np.std([statistic(one) for one in repeats]), rel=0.18)


def test_the_error_of_tau_matches_the_scatter_of_repeats(seed):
    taus = [diagnostics.autocorrelation_time(one) for one in series(0.8, (150, 5000), seed)]
    assert 0.5 < np.std(taus) / np.mean([tau.error for tau in taus]) < 1.3


def test_the_error_bar_of_an_average(seed):
    # Runs of 9,800 draws with variance 0.97 and tau = 14.5.
    runs = np.sqrt(0.97) * series(13.5 / 15.5, (60, 9800), seed)
    assert np.mean([2 * diagnostics.mcse(r) for r in runs]) == pytest.approx(0.0757682, rel=0.04)
    assert np.mean([diagnostics.ess(r) for r in runs]) == pytest.approx(675.862, rel=0.07)


def test_rhat_sees_shifts_spreads_and_drifts(seed):
    draws = series(0, (4, 2000), seed)
    first = np.arange(4)[:, None] == 0
    for spoilt in (draws + 0.6 * first, draws * (1 + first), draws[0] + np.linspace(0, 1, 2000)):
        assert diagnostics.rhat(spoilt) > 1.01
    assert diagnostics.ess(draws + 5 * first) < 20


def test_burn_in_covers_a_transient_and_spares_a_settled_chain(seed):
    draws = series(0.5, (4, 4000), seed)
    assert 400 < diagnostics.burn_in(draws + 100 * 0.99 ** np.arange(4000)) < 900
    assert diagnostics.burn_in(draws) < 40


MEASURES = [
    diagnostics.ess,
    diagnostics.rhat,
    diagnostics.burn_in,
    diagnostics.autocorrelation_time,
]


@pytest.mark.parametrize("measure", MEASURES)
def test_units_and_containers_do_not_matter(measure):
    draws = series(0.5, 1001, 1)
    for form in (draws * 1e-200, draws * 1e200, draws + 1e6, draws.tolist(), pd.Series(draws)):
        assert measure(form) == pytest.approx(measure(draws), rel=1e-4)


@pytest.mark.parametrize("measure", [*MEASURES, diagnostics.mcse])
@pytest.mark.parametrize("draws", [[1, 2, np.nan, 4, 5], [1, 2], np.ones((2, 9, 2)), "chain"])
def test_unusable_draws_are_refused(measure, draws):
    with pytest.raises(bi.InputError, match="draws must"):
        measure(draws)


def test_doubtful_draws_are_not_passed_in_silence():
    assert np.isnan(
        [f(np.ones(99)) for f in (diagnostics.ess, diagnostics.rhat, diagnostics.mcse)]
    ).all()
    with pytest.warns(bi.UntrustedWarning, match="50 times"):
        diagnostics.autocorrelation_time(series(0.99, 500, 1))
    with pytest.warns(bi.UntrustedWarning, match="transpose"):
        diagnostics.ess(series(0.9, (4, 1000), 1).T)


RATE = stats.gamma(4, scale=1 / 2)  # The posterior after counts of 1 and 2, with a flat prior.


@pytest.fixture(scope="module")
def skewed(seed):
    problem = bi.Problem(L.Poisson(np.ones((2, 1)), [1, 2]), {"rate": P.Flat(lower=0)})
    return problem.solve(ess=40_000, seed=seed)


def test_intervals_of_a_skewed_posterior(skewed):
    assert RATE.cdf(skewed.interval("rate", 0.9)) == pytest.approx([0.05, 0.95], abs=0.005)
    width = optimize.minimize_scalar(lambda p: RATE.ppf(p + 0.9) - RATE.ppf(p), bounds=(0, 0.1))
    low, high = skewed.interval("rate", 0.9, kind="hdi")
    assert high - low == pytest.approx(width.fun, rel=0.02)
    assert RATE.cdf([low, high]) == pytest.approx([width.x, width.x + 0.9], abs=0.012)
    for options in ({"prob": 95}, {"kind": "hpd"}, {"level": 0.9}):
        with pytest.raises(bi.InputError):
            skewed.interval("rate", **options)


def test_summary(skewed):
    row = skewed.summary(0.8).loc["rate"]
    assert row[["mean", "sd"]].tolist() == pytest.approx([2, 1], abs=0.025)
    assert RATE.cdf(row[["10%", "median", "90%"]]) == pytest.approx([0.1, 0.5, 0.9], abs=0.012)
    assert min(row["ess_bulk"], row["ess_tail"]) == skewed.ess("rate") >= 40_000


def test_derived_quantities(skewed):
    half_life, truth = skewed.derive(lambda rate: np.log(2) / rate), stats.invgamma(4, 0, np.log(4))
    assert half_life.mean() == pytest.approx(truth.mean(), abs=4.5 * truth.std() / 200)
    assert truth.cdf(half_life.interval(0.9)) == pytest.approx([0.05, 0.95], abs=0.005)
    assert np.diff(half_life.interval(kind="hdi")) < np.diff(half_life.interval())
    assert f"{half_life.mean():.2f} +/- {half_life.std():.2f}" in repr(half_life)
    with pytest.raises(bi.InputError, match="Did you mean 'rate'"):
        skewed.derive(lambda rat: rat)


def test_predictive_counts_are_negative_binomial(skewed):
    counts, truth = skewed.predict()[:, 0], stats.nbinom(4, 2 / 3)
    assert_moments(counts, truth.mean(), truth.std())
    assert_quantiles(counts, truth.cdf([0, 2, 5]), [0, 2, 5])
    np.testing.assert_array_equal(skewed.predict()[:, 0], counts)


def test_predictions_at_new_inputs(seed):
    posterior = decay_problem().solve(seed=seed)
    grid = pd.DataFrame({"t": [0, 4]})
    noise = posterior.predict(grid) - posterior.predict(grid, noise=False)
    assert noise.shape[1] == 2
    assert_moments(noise.ravel(), 0, 0.05)
    vector = posterior.derive(lambda a, k: [a, a * np.exp(-4 * k)])
    everything = posterior.predict(grid, noise=False, draws=len(vector.draws))
    np.testing.assert_allclose(vector.draws, everything)
    with pytest.raises(bi.InputError, match="Unknown input 'time'"):
        posterior.predict({"time": [1]})
    with pytest.raises(bi.InputError, match="inputs must map"):
        posterior.predict(TIMES)
    with pytest.raises(bi.InputError, match=r"differs among the data.*noise=False"):
        decay_problem(sigma=0.05 + TIMES / 99).solve(ess=100, seed=seed).predict(grid)


def test_modes_with_their_weights(seed):
    noise = L.Gaussian(Watched(lambda x: abs(x)), 2.0, sigma=0.1)
    posterior = bi.Problem(noise, {"x": P.Gaussian(1, sigma=2)}).solve(ess=2000, seed=seed)
    weight = 1 / (1 + np.exp(-4 / 4.01))
    heavy, light = posterior.modes
    assert [heavy["x"], light["x"]] == pytest.approx([200.25 / 100.25, -199.75 / 100.25], abs=1e-3)
    assert heavy.weight == pytest.approx(weight, abs=4.5 * heavy.weight_error)
    assert_mean(posterior.chains("x") > 0, weight)
