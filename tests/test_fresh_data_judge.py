"""The judge of fresh data sets passes right posteriors and fails wrong ones, made by formula."""

import json
from types import SimpleNamespace

import families
import fresh_checks as checks
import fresh_data
import numpy as np
import pytest
import trust
from hard_targets import CEILINGS, TARGETS
from scipy import stats

import bayesinv as bi

SHAPE = (4, 250)  # As many independent draws as a default run is worth.
SIGMA = 0.02
BOUND = 5.0


def folded(x, y):
    return np.array([np.abs(x), y])


class TwoModes:
    """Gaussian modes at x = 1 and x = -1. The prior's mean gives the second a chosen share."""

    def __init__(self, share, rng):
        self.share = share
        self.rng = rng
        mean = (1 + SIGMA**2) * np.log((1 - share) / share) / 2
        prior = {"x": bi.priors.Gaussian(mean, sigma=1), "y": bi.priors.Uniform(-BOUND, BOUND)}
        self.problem = bi.Problem(bi.likelihoods.Gaussian(folded, [1, 0], sigma=SIGMA), prior)
        self.centres = (np.array([1, -1]) + mean * SIGMA**2) / (1 + SIGMA**2)
        self.log_masses = stats.norm.logpdf([1, -1], mean, np.hypot(1, SIGMA)) - np.log(2 * BOUND)

    def posterior(self, *, dropped=False, width=1.0, repeats=1, trusted=True):
        second = self.rng.random(SHAPE) < (0 if dropped else self.share)
        chains = self.rng.normal(0, width * SIGMA, (*SHAPE, 2))
        chains[..., 0] += self.centres[second.astype(int)]
        chains = np.repeat(chains, repeats, axis=1)
        return SimpleNamespace(
            trusted=trusted,
            flat_chains=chains,
            flat_draws=chains.reshape(-1, 2),
            log_evidence=self.log_masses[0] if dropped else np.logaddexp(*self.log_masses),
        )

    def outcome(self, blind, guided, x=1.0, y=0.01):
        truth = {"x": x, "y": y}
        return fresh_data.verdict(self.problem, truth, blind, guided, self.rng)["outcome"]


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


def test_the_log_likelihood_of_the_draws_is_the_formula(rng):
    modes = TwoModes(0.06, rng)
    x, y, found = checks.Run.of(modes.problem, modes.posterior()).draws.T
    expected = stats.norm.logpdf(np.abs(x), 1, SIGMA) + stats.norm.logpdf(y, 0, SIGMA)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("repeats", [1, 5])
def test_right_runs_pass_however_slowly_they_mix(rng, repeats):
    modes = TwoModes(0.06, rng)
    assert modes.outcome(modes.posterior(repeats=repeats), modes.posterior(), x=-1) == "right"


def test_a_dropped_minor_mode_fails_though_the_truth_is_in_the_main_one(rng):
    modes = TwoModes(0.06, rng)
    assert modes.outcome(modes.posterior(dropped=True), modes.posterior()) == "WRONG"


def test_a_width_30_percent_too_small_fails(rng):
    modes = TwoModes(0.06, rng)
    assert modes.outcome(modes.posterior(width=0.7), modes.posterior()) == "WRONG"


@pytest.mark.parametrize("second_trusted", [True, False])
def test_a_mode_that_both_runs_drop_fails_if_it_holds_the_truth(rng, second_trusted):
    modes = TwoModes(0.06, rng)
    guided = modes.posterior(dropped=True, trusted=second_trusted)
    assert modes.outcome(modes.posterior(dropped=True), guided, x=-1) == "WRONG"


def test_a_truth_in_a_negligible_mode_or_a_far_tail_is_no_fault(rng):
    modes = TwoModes(1e-3, rng)
    runs = modes.posterior(dropped=True), modes.posterior(dropped=True)
    assert modes.outcome(*runs, x=-1) == "right"
    assert modes.outcome(*runs, y=4 * SIGMA) == "right"


def test_a_truth_that_fits_far_better_or_worse_than_the_draws_fails(rng):
    modes = TwoModes(0.06, rng)
    untrusted = modes.posterior(trusted=False)
    assert modes.outcome(modes.posterior(), untrusted, y=10 * SIGMA) == "WRONG"
    shifted = modes.posterior()
    shifted.flat_chains[..., 1] += 15 * SIGMA
    assert modes.outcome(shifted, untrusted) == "WRONG"


def test_nan_fails_and_an_untrusted_run_is_never_wrong(rng):
    modes = TwoModes(0.06, rng)
    broken = modes.posterior()
    broken.flat_chains[0, 0, 0] = np.nan
    assert modes.outcome(modes.posterior(), broken) == "WRONG"
    broken.trusted = False
    assert modes.outcome(broken, modes.posterior()) == "untrusted"


@pytest.mark.parametrize("width", [1.0, 0.7])
def test_the_report_fails_ranks_from_posteriors_that_are_too_narrow(rng, width):
    ranks = stats.norm.cdf(rng.normal(size=(800, 2)) / [width, 1])
    records = [
        {"family": f"f{i % 8}", "seed": i, "outcome": "right", "faults": []}
        | {"ranks": {"x": x, checks.LOG_LIKELIHOOD: fit}}
        for i, (x, fit) in enumerate(ranks)
    ]
    text, passed = fresh_data.report(records)
    assert passed == (width == 1)
    assert ("All: the truth's ranks are uneven" in text) == (width != 1)


def test_errors_are_recorded_and_a_run_resumes(tmp_path):
    calls = []

    def failing(rng):
        calls.append(rng.random())
        raise ZeroDivisionError

    results = tmp_path / "results.jsonl"
    fresh_data.run([failing], range(2), results=results)
    records = fresh_data.run([failing], range(3), results=results)
    assert len(set(calls)) == len(calls) == 3
    assert records == list(map(json.loads, results.read_text().splitlines()))
    text, passed = fresh_data.report(records)
    assert not passed and "ZeroDivisionError" in text


@pytest.mark.parametrize("family", families.OPEN.values())
def test_each_family_declares_fresh_data_with_a_finite_density_at_its_truth(family, seed):
    problem, truth = family(fresh_data.generator(family, seed))
    true = checks.quantities_at(problem, truth)
    assert np.isfinite(true).all()
    assert 2 <= len(true) - 1 <= 10
    assert 15 <= problem.likelihood.data.size <= 400
    other = family(fresh_data.generator(family, seed + 1))
    assert np.all(checks.quantities_at(*other) != true)


@pytest.mark.validation
@pytest.mark.parametrize("name", TARGETS)
def test_each_custom_target_has_a_forward_model_with_the_same_posterior(name):
    problem, truth = trust.build(name)
    assert isinstance(problem.likelihood, bi.likelihoods.Custom) == (name in CEILINGS)
    if name in CEILINGS:
        forward = trust.as_forward_model(problem, CEILINGS[name]).likelihood
        for row in range(100):
            values = {**forward.inputs, **{key: draws[row] for key, draws in truth.items()}}
            (residual,) = forward.forward(**values)
            expected = problem.likelihood.forward(**values)
            assert CEILINGS[name] - residual**2 / 2 == pytest.approx(expected)
