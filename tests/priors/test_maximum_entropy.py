"""Maximum entropy, as an estimate and as a prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special
from support import assert_mean

import bayesinv as bi
from bayesinv.priors import Entropy, maximum_entropy

FACES = [[1, 2, 3, 4, 5, 6]]
NOISY = [0.062925427776, 0.087405284658, 0.12140853159, 0.16864004964, 0.23424602843, 0.32537467791]


def test_a_loaded_die():
    die = maximum_entropy(FACES, [4.5])
    low, high = [0.054353167826, 0.078771545633, 0.11415997723], [0.16544680311, 0.23977444043]
    assert_allclose(die.values, [*low, *high, 0.34749406577], 1e-9)
    assert_allclose([*die.multipliers, die.normaliser], [-0.37104893808, 26.663652797], 1e-9)
    assert_allclose(die.entropy_interval(1000), [1.6088372336, 1.6135810982], 1e-9)


def test_a_fair_die():
    die = maximum_entropy(FACES, 3.5)
    assert_allclose([*die.values, *die.multipliers], [1 / 6] * 6 + [0], atol=1e-12)
    assert die.entropy == pytest.approx(np.log(6))
    assert maximum_entropy(FACES, 3.55, sigma=0.1).weight == np.inf


def test_a_noisy_mean_is_fitted_only_to_its_error():
    die = maximum_entropy(FACES, [4.5], sigma=0.1)
    assert_allclose(die.values, NOISY, 1e-8)
    found = [die.entropy, *die.multipliers, die.weight]
    assert_allclose(found, [1.6485465565, -0.32860540684, 30.431635609], 1e-8)


def test_the_prior_at_that_weight_has_the_same_maximum():
    noise = bi.likelihoods.Gaussian([*FACES, [1] * 6], [4.5, 1], sigma=[0.1, 1e-6])
    estimate = bi.Problem(noise, {"p": Entropy(6, weight=30.431635609)}).map()
    assert_allclose(estimate["p"], NOISY, 1e-7)
    precision = np.outer(FACES, FACES) / 0.01 + 1e12 + np.diag(30.431635609 / np.array(NOISY))
    assert_allclose(estimate.covariance(), np.linalg.inv(precision), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_two_moments_give_a_gaussian_whatever_the_units_and_repeats(unit):
    t = np.linspace(-8, 10, 181)
    truth = 7 * special.softmax(-((t - 1) ** 2) / 0.5)
    rows = np.array([t * unit, t**2, 2 * t, t**0])
    assert_allclose(maximum_entropy(rows, rows @ truth, total=7).values, truth, atol=1e-10)


def test_moments_at_the_edge_of_the_possible():
    assert_allclose(maximum_entropy(FACES, [6]).values, [0, 0, 0, 0, 0, 1], atol=1e-9)


def test_a_spectrum_by_both_routes():
    rng, t = np.random.default_rng(1), np.arange(60)
    blur, truth = np.exp(-((t - t[:, None]) ** 2) / 18), 5.0 * np.isin(t, [20, 28]) + 0.02
    data = rng.normal(blur @ truth, 0.05)
    fit = maximum_entropy(blur, data, sigma=0.05, total=truth.sum(), default=0.3)
    assert np.sum((blur @ fit.values - data) ** 2) / 0.05**2 == pytest.approx(60)
    noise = [
        bi.likelihoods.Gaussian(blur, data, sigma=0.05),
        bi.likelihoods.Gaussian(np.ones((1, 60)), [truth.sum()], sigma=1e-6),
    ]
    estimate = bi.Problem(noise, {"x": Entropy(60, weight=fit.weight, default=0.3)}).map()
    assert_allclose(estimate["x"], fit.values, atol=1e-6)
    faint = bi.Problem(noise[0], {"x": Entropy(60, weight=1e-4)}).map()
    assert faint.trusted and faint["x"].min() > 0


@pytest.mark.parametrize("weight", [1e-3, 1, 50, 1e4])
def test_the_density_is_normalised_and_is_that_of_the_draws(weight, seed):
    def moment(power):
        def f(x):
            return x**power * np.exp(-weight * special.kl_div(x, 2))

        return integrate.quad(f, 0, 3 + 60 / weight, points=[2], limit=200)[0]

    problem = bi.Problem(
        bi.likelihoods.Gaussian([[0]], [0], sigma=1), {"x": Entropy(1, weight=weight, default=2)}
    )
    peak = -np.log(moment(0) * np.sqrt(2 * np.pi))
    assert problem.map().log_density == pytest.approx(peak, abs=1e-7)
    draws = problem.prior_draws(20000, seed=seed)["x"].T
    for power in (1, 2):
        assert_mean(draws**power, moment(power) / moment(0))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"data": [6.5]}, "No positive values"),
        ({"data": [6.5], "sigma": 0.1}, "ended at 25"),
        ({"data": [4, 5]}, "one row for each datum"),
        ({"data": [4], "chi_square": 2}, "needs sigma"),
        ({"data": [4], "total": 0}, "total must be positive"),
        ({"data": [4], "default": [1, 2]}, "default has shape"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(bi.InputError, match=words):
        maximum_entropy(FACES, **arguments)
