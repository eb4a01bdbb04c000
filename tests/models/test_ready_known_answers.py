"""Ready problems against exact answers and measured data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants, stats
from support import assert_mean, assert_moments

import bayesinv as bi
from bayesinv import models
from bayesinv.models import falling_body, oscillator, theis

WELL = {"S": bi.priors.Uniform(1e-4, 2e-3), "T": bi.priors.Uniform(1e-3, 5e-3)}


def test_least_squares_fit_of_the_well():
    problem = theis.problem(sigma=0.005)
    estimate = bi.Problem(problem.likelihood, WELL).map(seed=1)
    assert_allclose([estimate["S"], estimate["T"]], [6.9582137999e-4, 2.3585634447e-3], rtol=1e-6)
    fit = estimate.fit
    assert_allclose([fit.chi_square, fit.dof, fit.p_value], [7.4610836097, 7, 0.38249878232], 1e-6)
    assert_allclose(
        estimate.predict()[[0, 4, 8]], [0.0048127112335, 0.23274370566, 0.65311663777], 1e-6
    )
    covariance = problem.cramer_rao(estimate)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(sd, [1.9692097151e-5, 2.8426476639e-5], rtol=1e-6)
    assert_allclose(covariance[0, 1] / sd.prod(), -0.83962481367, rtol=1e-6)


def test_posterior_of_the_well_matches_quadrature(seed):
    problem = bi.Problem(theis.problem(sigma=0.005).likelihood, WELL)
    posterior = problem.solve(ess=10_000, seed=seed)
    S = (posterior.chains("S") - 6.9630704331e-4) / 1.9816798037e-5
    T = (posterior.chains("T") - 2.3586299024e-3) / 2.857212147e-5
    assert_moments(S, 0, 1)
    assert_moments(T, 0, 1)
    assert_mean(S * T, -0.84102810376)


@pytest.mark.validation
def test_pumping_test_with_two_wells(reference, seed):
    wells = [np.loadtxt(reference / f"measured/pumping-test/piezometer_h{r}.txt") for r in (30, 90)]
    minutes, head = np.vstack(wells).T
    distance = np.repeat([30, 90], [len(well) for well in wells])
    posterior = theis.problem(minutes / 1440, -head, rate=788, distance=distance).solve(seed=seed)
    for name, published in {"T": 462.6, "S": 1.779e-4, "sigma": 0.05006}.items():
        assert abs(posterior.mean(name) - published) < 0.5 * posterior.std(name)


@pytest.mark.validation
def test_radar_between_boreholes(reference):
    table = np.loadtxt(reference / "measured/crosshole-radar/AM13_data.eas", skiprows=8)
    posterior = models.tomography.problem(*table.T[:5], sigma=table[:, 5]).solve(seed=1)
    assert posterior.trusted
    assert_allclose(1 / posterior.mean("slowness").mean(), 0.143, rtol=0.01)


@pytest.mark.validation
def test_least_squares_fit_of_the_census():
    likelihood = models.logistic.problem(initial=100, sigma=1).likelihood
    flat = {"rate": bi.priors.Uniform(0.01, 1), "capacity": bi.priors.Uniform(200, 5000)}
    estimate = bi.Problem(likelihood, flat).map(seed=1)
    found = [estimate["rate"], estimate["capacity"], estimate.fit.chi_square]
    assert_allclose(found, [0.09962020388, 1002.659605, 211.3753099], rtol=1e-6)


def test_balances_are_the_exponential_of_the_integrated_rate():
    t, edges = np.array([0.25, 1, 2.5, 3.75, 5]), np.linspace(0, 5, 50_001)
    exact = [101.1303047, 109.4496861, 146.2319155, 165.9024868, 219.9934333]
    middle = (edges[1:] + edges[:-1]) / 2
    rate = 0.04 * (3 - 2 * np.cos(2 * middle) + middle / 3)
    assert_allclose(100 * np.exp(models.differentiation.operator(t, edges) @ rate), exact, 1e-8)
    assert_allclose(models.interest_rate.balances(t), exact, rtol=1e-8)


@pytest.mark.validation
def test_mean_of_a_small_sample_is_students(seed):
    y = np.array([9.1, 10.4, 9.7, 10.9, 9.9, 10.2])
    chains = models.gaussian_sample.problem(y).solve(ess=4000, seed=seed).chains("mean")
    assert_mean(chains < stats.t(5, y.mean(), stats.sem(y)).ppf(0.9), 0.9)


@pytest.mark.validation
def test_errors_in_length_and_period_add_as_the_formula_says():
    problem = models.pendulum.problem([1.0], [2.0], sigma=0.002, length_sigma=0.001)
    estimate = problem.map(seed=1)
    assert_allclose(estimate["g"], np.pi**2, rtol=1e-4)
    assert_allclose(estimate.std("g"), np.pi**2 * np.hypot(0.001, 2 * 0.001), rtol=1e-3)


def test_wide_swings_are_slower():
    (length, period), g = models.pendulum.synthetic(amplitude=np.pi / 2, sigma=0)
    assert_allclose(models.pendulum.swing(length, g, np.pi / 2), period)
    assert_allclose(period / models.pendulum.swing(length, g), 1.18034060, rtol=1e-8)


def test_filter_of_a_falling_body_ends_at_the_parabola(seed):
    (t, height), _ = falling_body.synthetic(seed=seed)
    states = falling_body.state_space().filter(height)
    assert_allclose(states.mean[-1], np.polyfit(t - t[-1], height, 2)[::-1] * [1, 1, 2])


def test_extended_filter_finds_the_stiffness(seed):
    (_, x), truth = oscillator.synthetic(seed=seed)
    states = oscillator.state_space().filter(x)
    assert states.trusted
    assert abs(states.mean[-1, 2] - truth["stiffness"]) < 4.5 * states.std[-1, 2] < 0.05


def test_rod_solver_converges_at_second_order():
    (t, x, exact), _ = models.diffusivity_profile.synthetic(sigma=0)
    log_D = 0.6 * np.sin(0.6 * np.linspace(0, 10, 401)) - 0.3
    coarse, fine = (
        np.abs(models.diffusivity_profile.temperature(t, x, log_D, 10, 0.0, 1, -1, n) - exact).max()
        for n in (40, 80)
    )
    assert coarse < 0.004 and 3 < coarse / fine < 5


def test_cubed_noisy_reading_has_a_skewed_spread(seed):
    likelihood = bi.likelihoods.Gaussian([[1.0]], [1.0], sigma=0.25)
    posterior = bi.Problem(likelihood, {"root": bi.priors.Flat()}).solve(ess=50_000, seed=seed)
    cubes = posterior["root"].reshape(1, -1) ** 3
    assert_moments(cubes, 1.1875, 0.8407063158)
    assert_mean(cubes < 1, 0.5)
    linearised = bi.linear.gauss_newton(np.cbrt, [1.0], [1.2], sigma=0.25, strength=0)
    assert_allclose(linearised.propagated_covariance, 0.5625, rtol=1e-6)


def test_chi_square_tail_and_gaussian_coverage():
    data = np.sqrt(7.46 / 8) * np.array([1, -1] * 4)
    likelihood = bi.likelihoods.Gaussian(np.ones((8, 1)), data, sigma=1)
    posterior = bi.Problem(likelihood, {"level": bi.priors.Flat()}).solve()
    assert_allclose([posterior.fit.dof, posterior.fit.p_value], [7, 0.3826038772], rtol=1e-8)
    for widths, coverage in ((1, 0.68268949214), (2, 0.9544997361)):
        assert_allclose(posterior.interval("level", coverage)[1], widths / np.sqrt(8), rtol=1e-8)


@pytest.mark.validation
def test_a_cube_is_the_box_of_least_energy():
    def minus_energy(a, b, temperature=1e-4):
        return -(1 / a**2 + 1 / b**2 + (a * b / 8) ** 2) / temperature

    sides = dict.fromkeys("ab", bi.priors.Uniform(0.5, 8))
    estimate = bi.Problem(bi.likelihoods.Custom(minus_energy), sides).map(seed=1)
    assert_allclose([estimate["a"], estimate["b"]], 2, rtol=1e-6)
    assert_allclose(minus_energy(estimate["a"], estimate["b"], 1), -0.75, rtol=1e-6)


def test_noise_cannot_be_inferred_from_an_exact_fit():
    with pytest.raises(bi.InputError, match="Give sigma"):
        falling_body.problem([0, 1, 2], [10, 5, -10])


def test_a_sounding_of_one_layer_on_a_half_space():
    period = np.geomspace(1e-4, 1e4, 9)
    upper, lower, depth = 100.0, 5.0, 700.0
    wavenumber = np.sqrt(2j * np.pi / period * constants.mu_0 / upper)
    echo = (lower**0.5 - upper**0.5) / (lower**0.5 + upper**0.5) * np.exp(-2 * wavenumber * depth)
    ratio = (1 + echo) / (1 - echo)
    layers = np.log10([upper, upper, lower, lower])
    half_log, phase = models.sounding.response(period, np.array([300.0, 400.0, 50.0]), layers)
    assert_allclose(np.exp(2 * half_log), upper * np.abs(ratio) ** 2)
    assert_allclose(phase, np.pi / 4 + np.angle(ratio))


def test_a_uniform_membrane_sags_as_its_series_says():
    odd = np.arange(1, 400, 2)
    waves = np.sin(np.pi * odd * 0.25)[:, None] * np.sin(np.pi * odd * 0.5)
    series = 16 / np.pi**4 * np.sum(waves / (odd * odd[:, None] * (odd**2 + odd[:, None] ** 2)))
    stiffness = np.full((8, 8), np.log(2))
    found = models.membrane.deflection_at(np.array([0.25]), np.array([0.5]), 3.0, 8, stiffness)
    assert_allclose(found, 1.5 * series, rtol=5e-4)


@pytest.mark.validation
def test_the_membrane_matches_the_published_benchmarks_solver(reference):
    stiffness, expected = (
        np.loadtxt(reference / "membrane-benchmark" / name)
        for name in ("input.8.txt", "output.8.z.txt")
    )
    places = np.arange(1, 14) / 14
    found = models.membrane.deflection_at(places, places, 10.0, 4, np.log(stiffness).reshape(8, 8))
    assert_allclose(found.T.ravel(), expected.ravel(), atol=1e-10)
