"""A curved posterior whose answer is known: y = x - exp(-x) is Gaussian, with stiff sums."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_moments

import bayesinv as bi
from bayesinv.inference.gradient import chains, learning

pytestmark = pytest.mark.validation

SIZE = 30
SUMS = np.kron(np.eye(6), np.ones(5))
PRECISION = np.eye(SIZE) / 4 + 40 * SUMS.T @ SUMS
COVARIANCE = np.linalg.inv(PRECISION)
WIDTH = 3.0


def straight(x):
    return x - np.exp(-x)


def log_likelihood(x):
    """It cancels the prior, so that the evidence is 1."""
    y = straight(x)
    constant = np.linalg.slogdet(PRECISION)[1] / 2 + SIZE * np.log(WIDTH)
    return constant - y @ PRECISION @ y / 2 + np.sum(np.log1p(np.exp(-x)) + (x / WIDTH) ** 2 / 2)


@pytest.fixture(scope="module")
def problem():
    prior = {"x": bi.priors.Gaussian(0, sigma=WIDTH, size=SIZE)}
    return bi.Problem(bi.likelihoods.Custom(log_likelihood), prior)


@pytest.fixture(scope="module")
def posterior(problem, seed):
    return problem.solve(seed=seed)


def test_the_draws_and_the_evidence_are_right(posterior):
    assert posterior.trusted and posterior.method == "nuts"
    y = straight(posterior.chains("x"))
    for weights in (np.eye(SIZE)[0], np.eye(SIZE)[17], SUMS[2]):
        assert_moments(y @ weights, 0, np.sqrt(weights @ COVARIANCE @ weights))
    assert abs(posterior.log_evidence) < 4.5 * posterior.log_evidence_error < 1


def test_straightening_spares_most_of_the_gradients(problem, posterior, seed, monkeypatch):
    monkeypatch.setattr(learning, "fitted_warp", lambda draws, slopes: None)
    assert posterior.evaluations < problem.solve(seed=seed).evaluations / 2


def test_workers_give_the_same_draws(problem, posterior, seed):
    with ThreadPoolExecutor(2) as executor:
        shared = problem.solve(seed=seed, executor=executor)
    np.testing.assert_array_equal(shared.chains("x"), posterior.chains("x"))


@pytest.mark.filterwarnings("ignore::bayesinv.UntrustedWarning")
def test_a_run_that_is_cut_short_resumes_to_the_same_draws(problem, posterior, seed, tmp_path):
    def interrupted(density, sample):
        if len(sample.unknowns) > 800:
            raise KeyboardInterrupt
        return straightened(density, sample)

    straightened = chains.straightened
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chains, "straightened", interrupted)
        partial = problem.solve(seed=seed, checkpoint=tmp_path / "run")
    assert not partial.trusted and len(partial["x"]) < len(posterior["x"])
    resumed = problem.solve(seed=seed, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.chains("x"), posterior.chains("x"))
