"""Part of the hard-target suite, and the coverage of intervals. benchmarks/trust.py runs it all."""

import numpy as np
import pytest
import trust
from hard_targets import TARGETS

import bayesinv as bi
from bayesinv.models import diffusivity, spring

QUICK = [
    "hierarchy_strong_data",
    "mode_on_a_bound",
    "four_solutions",
    "count_times_mass",
    "units_of_1e_minus_20",
    "improper_sum",
    "improper_plateau",
]
SLOW = [pytest.param(name, marks=pytest.mark.validation) for name in TARGETS if name not in QUICK]


@pytest.mark.parametrize("name", QUICK + SLOW)
def test_solve_is_right_and_trusted(name, seed):
    outcome, gap, posterior = trust.judge(name, seed)
    assert outcome == "right", f"{gap:.1f} errors off\n{posterior}"


def test_the_judge_notices_a_slightly_wrong_posterior(seed):
    problem, truth = trust.build("mode_on_a_bound")
    posterior = problem.solve(ess=5000, seed=seed)
    assert trust.worst_gap(posterior, {"x": 1.2 * truth["x"]}) > trust.WRONG


def decay(t, activity, rate):
    return activity * np.exp(-rate * t)


def decay_problem():
    likelihood = bi.likelihoods.Poisson(decay, np.zeros(20), inputs={"t": np.arange(20) / 2})
    prior = {"activity": bi.priors.LogUniform(10, 1000), "rate": bi.priors.Uniform(0.05, 2)}
    return bi.Problem(likelihood, prior)


@pytest.mark.validation
@pytest.mark.parametrize("make", [spring.problem, diffusivity.problem, decay_problem])
@pytest.mark.parametrize("sets", [100, pytest.param(400, marks=pytest.mark.exhaustive)])
def test_ninety_percent_intervals_cover_the_truth_that_often(make, sets, seed):
    problem = make()
    calibration = problem.calibrate(sets, seed=seed)
    print(calibration)
    assert calibration.trusted.mean() > 0.97
    for name in problem.prior:
        assert abs(calibration.coverage(name, 0.9) - 0.9) < 3.5 * np.sqrt(0.9 * 0.1 / sets)
