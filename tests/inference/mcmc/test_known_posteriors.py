"""Every sampler, through `solve`, against posteriors that are known exactly."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_mean, assert_moments, assert_quantiles, kinds

import bayesinv as bi
from bayesinv import likelihoods, priors, samplers
from bayesinv.models import diffusivity, spring

METHODS = ["metropolis", "emcee", "tempering", "nuts"]


def test_every_sampler_is_in_the_shared_suite():
    classes = (getattr(samplers, name) for name in samplers.__all__)
    names = {c.name for c in classes if isinstance(c, type) and samplers.Sampler in c.__bases__}
    assert names == {*METHODS, "auto"}


def badly_scaled_problem():
    rng = np.random.default_rng(0)
    scales = np.logspace(-6, 6, 10)
    matrix = (rng.normal(size=(14, 10)) + 30 * rng.normal(size=(14, 1))) / scales
    likelihood = likelihoods.Gaussian(matrix, matrix @ scales + rng.normal(0, 0.1, 14), sigma=0.1)
    return bi.Problem(likelihood, {"x": priors.Gaussian(0, sigma=2 * scales)})


@pytest.mark.parametrize("method", METHODS)
def test_ten_correlated_badly_scaled_unknowns_match_the_closed_form(method, seed):
    problem = badly_scaled_problem()
    exact, sampled = problem.solve("exact"), problem.solve(method, seed=seed, progress=False)
    assert sampled.trusted and sampled.method == method and sampled.ess("x").min() >= 1000
    # Whitened, so that the narrow directions are tested as well as the wide ones.
    sd = exact.std("x")
    root = np.linalg.cholesky(exact.covariance() / np.outer(sd, sd))
    standard = ((sampled.chains("x") - exact.mean("x")) / sd) @ np.linalg.inv(root).T
    for entry in np.moveaxis(standard, 2, 0):
        assert_moments(entry, 0.0, 1.0)
    assert_mean(np.sum(standard**2, axis=2), 10.0)
    assert abs(sampled.log_evidence - exact.log_evidence) < 4.5 * sampled.log_evidence_error < 0.3


@pytest.mark.parametrize("method", [*METHODS, samplers.Metropolis(step=0.25, kind="uniform")])
def test_diffusivity_matches_quadrature(method, seed):
    posterior = diffusivity.problem().solve(method, ess=3000, seed=seed, progress=False)
    assert posterior.trusted
    assert_moments(posterior.chains("D"), 0.355034522889, 0.0829501142836)
    assert_quantiles(posterior.chains("D"), [0.025, 0.5, 0.975], [0.2225293, 0.3450297, 0.5436441])
    assert posterior.modes[0]["D"] == pytest.approx(0.324056919, rel=0.02)


@pytest.mark.parametrize("method", ["auto", "emcee", "tempering"])
def test_the_three_aliases_get_their_weights(method, seed):
    problem = spring.problem(sigma=0.05, k=(2, 70))
    posterior = problem.solve(method, ess=4000, seed=seed, progress=False)
    assert posterior.trusted and "3 modes" in str(posterior)
    modes = sorted(posterior.modes, key=lambda mode: mode["k"])
    assert [mode["k"] for mode in modes] == pytest.approx(
        [3.809737, 18.942611, 67.634306], abs=0.01
    )
    for mode, weight in zip(modes, [0.199251254, 0.1612919497, 0.6394567962]):
        assert abs(mode.weight - weight) < 4.5 * mode.weight_error < 0.05
    assert_mean(posterior.chains("c"), 0.2320044967)
    assert abs(posterior.log_evidence - 12.48399966) < 4.5 * posterior.log_evidence_error < 0.05


@pytest.mark.parametrize("method", ["nuts", samplers.Metropolis(step=[0.02, 0.05])])
def test_a_sampler_that_cannot_cross_between_aliases_is_not_trusted(method, seed):
    problem = spring.problem(sigma=0.05, k=(2, 70))
    with pytest.warns(bi.UntrustedWarning, match="weights of the modes are unknown"):
        posterior = problem.solve(method, seed=seed, max_evaluations=100_000, progress=False)
    assert "modes" in kinds(posterior) and posterior.evaluations <= 100_000


@pytest.mark.validation
def test_the_tabulated_spring_avoids_its_aliases_for_twenty_seeds(seed):
    problem = spring.problem()
    for offset in range(20):
        posterior = problem.solve(seed=100 * seed + offset, progress=False)
        assert posterior.trusted and len(posterior.modes) == 1
        # With the noise level integrated out, each is Student's t on 8 degrees of freedom.
        variance = 3.87740463e-07 / 6
        assert_moments(posterior.chains("k"), 3.809737, np.sqrt(0.4221799 * variance), errors=5.5)
        assert_moments(posterior.chains("c"), 0.22982897, np.sqrt(0.1117899 * variance), errors=5.5)


def test_a_whole_number_beside_a_real_one(seed):
    def binomial(n, p):
        return (
            special.gammaln(n + 1.0)
            - special.gammaln(n - 6.0)
            + 7 * np.log(p)
            + (n - 7) * np.log1p(-p)
        )

    problem = bi.Problem(
        likelihoods.Custom(binomial), {"n": priors.Poisson(15), "p": priors.Uniform(0, 1)}
    )
    posterior = problem.solve(ess=4000, seed=seed, progress=False)
    n = np.arange(7, 80)
    weights = stats.poisson.pmf(n, 15) / (n + 1)
    assert posterior["n"].dtype == np.int64 and posterior.trusted
    assert_mean(posterior.chains("n"), np.average(n, weights=weights))
    assert_mean(posterior.chains("p"), np.average(8 / (n + 2), weights=weights))
    evidence = np.log(weights.sum()) + special.gammaln(8)
    assert abs(posterior.log_evidence - evidence) < 4.5 * posterior.log_evidence_error
    with pytest.raises(bi.InputError, match="n is a whole number"):
        problem.solve("nuts")


@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_counts_of_a_field_that_is_smooth_in_its_logarithm(method, seed):
    size, sigma = 40, 0.15
    counts = np.random.default_rng(0).poisson(8 * np.exp(np.sin(np.arange(size) / 6)))
    prior = priors.Smoothness(size, sigma=sigma, log=True)
    problem = bi.Problem(likelihoods.Poisson(np.eye(size), counts), {"rate": prior})
    posterior = problem.solve(method, seed=seed, progress=False)
    # The prior is a random walk, so the forward-backward recursion on a grid is exact.
    grid = np.linspace(-2, 5, 500)
    step = stats.norm.pdf(grid[:, None], grid, sigma)
    seen = stats.poisson.pmf(counts[:, None], np.exp(grid))
    ahead, behind = seen.copy(), np.ones_like(seen)
    for i in range(1, size):
        ahead[i] *= step @ ahead[i - 1] / ahead[i - 1].sum()
        behind[-i - 1] = step @ (behind[-i] * seen[-i]) / (behind[-i] * seen[-i]).sum()
    assert posterior.trusted
    for i in (0, 13, 28, 39):
        mean = np.average(np.exp(grid), weights=ahead[i] * behind[i])
        sd = np.sqrt(np.average((np.exp(grid) - mean) ** 2, weights=ahead[i] * behind[i]))
        assert_moments(posterior.chains("rate")[:, :, i], mean, sd)


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_draws(method):
    problem = diffusivity.problem()
    first = problem.solve(method, progress=False)
    again = problem.solve(method, seed=first.seed, progress=False)
    assert np.array_equal(first["D"], again["D"]) and first.evaluations == again.evaluations
    assert first["D"][0] != problem.solve(method, seed=first.seed + 1, progress=False)["D"][0]


def test_auto_says_what_it_chose_and_the_bar_shows_on_request(capsys):
    posterior = diffusivity.problem().solve(seed=1, progress=True)
    assert "1 mode" in posterior.notes[0] and "from metropolis" in posterior.notes[0]
    assert "evaluations" in capsys.readouterr().err
    diffusivity.problem().solve(seed=1, progress=False)
    assert not capsys.readouterr().err
