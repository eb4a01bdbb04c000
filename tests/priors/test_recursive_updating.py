"""A posterior as the next prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesinv as bi
from bayesinv.likelihoods import Gaussian


@pytest.mark.parametrize(
    "prior", [bi.priors.Gaussian(1, sigma=2, size=6), bi.priors.Smoothness((2, 3), sigma=1)]
)
@pytest.mark.parametrize("sigma", [0.5, 1e-7])
def test_recursive_equals_batch(prior, sigma):
    rng = np.random.default_rng(0)
    maps, truth = rng.normal(size=(4, 2, 6)), rng.normal(size=6)
    batches = [Gaussian(G, rng.normal(G @ truth, sigma), sigma=sigma) for G in maps]
    whole, latest, evidence = bi.Problem(batches, {"x": prior}).solve(), prior, []
    for batch in batches:
        latest = bi.Problem(batch, {"x": latest}).solve()
        evidence.append(latest.log_evidence)
    assert_allclose(latest.mean("x"), whole.mean("x"), atol=1e-5 * sigma)
    assert_allclose(latest.covariance(), whole.covariance(), atol=1e-6 * sigma**2)
    if whole.log_evidence is not None:
        assert sum(evidence) == pytest.approx(whole.log_evidence, abs=1e-5)


def test_a_running_mean_from_a_flat_start():
    belief = bi.priors.Flat()
    for count, (reading, mean) in enumerate([(1.2, 1.2), (0.7, 0.95), (1.9, 3.8 / 3), (1.4, 1.3)]):
        belief = bi.Problem(Gaussian([[1]], [reading], sigma=2), {"level": belief}).solve()
        assert_allclose([belief.mean("level"), belief.std("level") ** 2], [mean, 4 / (count + 1)])


def test_what_is_not_an_exact_posterior_is_refused(seed):
    noise = Gaussian([[1]], [1.0], sigma=1)
    problem = bi.Problem(noise, {"x": bi.priors.Uniform(0, 3)})
    for result in (problem.map(), problem.solve(seed=seed)):
        with pytest.raises(bi.InputError, match="old and the new data together"):
            bi.Problem(noise, {"x": result})
