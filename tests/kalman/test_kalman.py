"""The filter and smoother against worked answers and against one batch least-squares solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support import kinds

import bayesinv as bi
from bayesinv.kalman import StateSpace

READINGS = [1.2, 0.7, 1.9, 1.4]


@pytest.mark.parametrize(
    ("drift", "gain", "mean"),
    [
        (0, [1, 1 / 2, 1 / 3, 1 / 4], [1.2, 0.95, 1.26666666667, 1.3]),
        (2, [1, 0.6, 0.52380952381, 0.505882352941], [1.2, 0.9, 1.42380952381, 1.41176470588]),
    ],
)
def test_a_level_of_which_nothing_is_known_at_first(drift, gain, mean):
    states = StateSpace(1, 1, process_cov=drift, noise_cov=4).filter(READINGS)
    assert_allclose(states.gain.ravel(), gain, 1e-10)
    assert_allclose(states.mean.ravel(), mean, 1e-10)
    assert_allclose(states.covariance.ravel(), 4 * np.array(gain), 1e-10)
    assert_allclose(states.interval()[1], states.mean + 1.959964 * states.std, 1e-6)
    assert states.trusted and states.log_evidence is None
    assert "4 steps" in repr(states)


def test_a_falling_body():
    model = StateSpace(
        [[1, 0.5], [0, 1]],
        [1, 0],
        process_cov=[0.01, 0.04],
        noise_cov=1,
        initial_mean=[95, 0],
        initial_cov=[100, 25],
        forcing=[-1.22625, -4.905],
    )
    states = model.filter([100.4, 98.1, 95.9, 88.3, 80.9, 69.0])
    heights = [
        100.346534653,
        98.2236693829,
        95.4682780071,
        88.6891226689,
        80.5202331717,
        69.2447037116,
    ]
    speeds = [0, -6.45086728632, -9.38481893787, -15.0222494842, -19.5434845882, -24.6062274298]
    assert_allclose(states.mean.T, [heights, speeds], 1e-8, 1e-10)
    last = [[0.531435163075, 0.302049970464], [0.302049970464, 0.325130616209]]
    assert_allclose(states.covariance[-1], last, 1e-8)
    assert_allclose(states.gain[-1].ravel(), last[0], 1e-8)


def accelerating(acceleration):
    step = [[1, 0.05, 0], [0, 1, 0.05], [0, 0, 1]]
    start = {"initial_mean": [50, 0, acceleration], "initial_cov": 1}
    return StateSpace(step, [1, 0, 0], process_cov=0.1, noise_cov=9, **start)


def test_the_steady_state():
    states = accelerating(0).filter(np.full(600, 50))
    before = [1.8040433095, 2.2240336268, 1.0394250002, 6.8457141854, 3.6852009342, 4.379353732]
    after = [1.502806803, 1.852667753, 0.86586333777, 6.3878924763, 3.4712332476, 4.279353732]
    assert_allclose(states.gain[-1].ravel(), [0.16697853367, 0.20585197255, 0.09620703753], 1e-7)
    assert_allclose(states.predicted_covariance[-1][np.triu_indices(3)], before, 1e-7)
    assert_allclose(states.covariance[-1][np.triu_indices(3)], after, 1e-7)


@pytest.mark.parametrize("end", [(-0.96, -31.85, -9.8), (8.4, -26, -8)])
def test_a_forecast_with_no_data(end):
    states = accelerating(end[2]).filter(np.full(66, np.nan), missing="drop")
    assert_allclose(states.mean[-1], end, 1e-10)


def batch(F, H, Q, R, mean, variances, forcing, data):
    """Every state's mean and covariance, from least squares on the whole path."""
    steps, n = len(data), len(mean)
    pick, finite = np.eye(steps * n).reshape(steps, n, -1), np.isfinite(variances)
    equations = [(pick[0][finite], mean[finite], np.diag(variances[finite]))]
    equations += [(pick[k + 1] - F[k] @ pick[k], forcing[k], Q) for k in range(steps - 1)]
    for k, seen in enumerate(np.isfinite(data)):
        equations.append((H[k][seen] @ pick[k], data[k][seen], R[np.ix_(seen, seen)]))
    rows, values, covariances = zip(*equations)
    A, W = np.vstack(rows), np.linalg.inv(linalg.block_diag(*covariances))
    covariance = np.linalg.inv(A.T @ W @ A)
    centre = covariance @ A.T @ W @ np.concatenate(values)
    return centre.reshape(steps, n), pick @ covariance @ pick.transpose(0, 2, 1)


@pytest.mark.parametrize("variances", [[1, 2, 3], [np.inf, 2, np.inf], [np.inf] * 3])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-20, 1, 1e20]])
def test_recursive_equals_batch_with_gaps_and_changing_maps(variances, units):
    rng, variances, u = np.random.default_rng(3), np.array(variances, float), np.array(units)
    F, H = rng.normal(size=(7, 3, 3)), rng.normal(size=(8, 2, 3))
    Q, R = np.cov(rng.normal(size=(3, 9))), np.array([[2, 0.7], [0.7, 1]])
    mean, forcing, data = rng.normal(size=3), rng.normal(size=(7, 3)), rng.normal(size=(8, 2))
    data[0, 1] = data[1] = data[5, 0] = np.nan
    model = StateSpace(
        u[:, None] * F / u,
        H / u,
        process_cov=Q * np.outer(u, u),
        noise_cov=R,
        initial_mean=mean * u,
        initial_cov=variances * u**2,
        forcing=forcing * u,
    )
    smoothed, filtered = model.smooth(data, missing="drop"), model.filter(data, missing="drop")
    means, covariances = batch(F, H, Q, R, mean, variances, forcing, data)
    assert_allclose(smoothed.mean / u, means, atol=1e-9)
    assert_allclose(smoothed.covariance / np.outer(u, u), covariances, atol=1e-9)
    means, covariances = batch(F, H, Q, R, mean, variances, forcing, data[:4])
    assert_allclose(filtered.mean[3] / u, means[3], atol=1e-9)
    assert_allclose(filtered.covariance[3] / np.outer(u, u), covariances[3], atol=1e-9)


def test_the_smoother_survives_a_mode_that_decays_without_noise():
    F = np.array([[0.65, 0.35], [0.35, 0.65]])
    G = np.array([np.linalg.matrix_power(F, k)[0] for k in range(120)])
    data = G @ [5, 1] + np.random.default_rng(0).normal(size=120)
    states = StateSpace(F, [1, 0], process_cov=0, noise_cov=1).smooth(data)
    assert_allclose(states.mean[0], np.linalg.lstsq(G, data)[0], 1e-10)
    assert_allclose(states.covariance[0], np.linalg.inv(G.T @ G), 1e-10)


def test_the_evidence_is_the_joint_density_of_the_data():
    model = StateSpace(1, 1, process_cov=2, noise_cov=4, initial_mean=1, initial_cov=3)
    joint = 3 + 2 * np.minimum.outer(range(4), range(4)) + 4 * np.eye(4)
    truth = stats.multivariate_normal(np.ones(4), joint).logpdf(READINGS)
    assert model.filter(READINGS).log_evidence == pytest.approx(truth, rel=1e-12)


def test_what_the_data_leave_open_is_infinite():
    trend = StateSpace([[1, 1], [0, 1]], [1, 0], process_cov=0, noise_cov=4).filter(READINGS)
    assert trend.trusted and np.isnan(trend.mean[0, 1])
    assert_allclose(trend.std[:2], [[2, np.inf], [2, 8**0.5]])
    with pytest.warns(bi.UntrustedWarning, match="entry 1 and 2"):
        hidden = StateSpace(np.eye(3), [[1, 0, 0], [0, 0.3, 0.7]], process_cov=1, noise_cov=1)
        states = hidden.smooth(np.ones((5, 2)))
    assert np.isfinite(states.std[:, 0]).all() and np.isinf(states.std[:, 1:]).all()


def test_functions_that_are_linear_give_the_linear_answer():
    F = np.array([[0.9, 0.2], [-0.1, 1]])
    rest = {"process_cov": 0.3, "noise_cov": 2, "initial_mean": [0, 1], "initial_cov": 5}
    plain = StateSpace(F, [[[1, k]] for k in range(4)], **rest).smooth(READINGS)
    extended = StateSpace(lambda x: F @ x, lambda x, step: x[0] + step * x[1], **rest)
    states = extended.smooth(READINGS)
    assert states.trusted and states.method == "extended smoother"
    assert_allclose(states.mean, plain.mean, 1e-8)
    assert_allclose(states.covariance, plain.covariance, 1e-8)


def oscillator(state, noise):
    (x, v, g), e, T = state, noise[0], 0.1
    return [x + T * (v - T * g * x / 2), v - T * (g + T * e / 2) * (x + T * v / 2), g + T * e]


@pytest.mark.parametrize(
    ("source", "slope"),
    list(enumerate([[0.98, -0.4, 0], [0.1, 0.98, 0], [-0.005, -0.11, 1], [0, -0.0055, 0.1]])),
)
def test_the_extended_filter_spreads_each_variance_by_its_derivative(source, slope):
    variances = np.eye(4)[source]
    model = StateSpace(
        oscillator,
        [1, 0, 0],
        process_cov=variances[3],
        noise_cov=1,
        initial_mean=[1, 2, 4],
        initial_cov=variances[:3],
    )
    states = model.filter([np.nan, np.nan], missing="drop")
    assert_allclose(states.mean[1], [1.18, 1.56, 4], 1e-12)
    assert_allclose(states.covariance[1], np.outer(slope, slope), 1e-8, 1e-10)


def test_the_extended_filter_learns_a_stiffness():
    rng, path = np.random.default_rng(0), [[1, 0, 4]]
    for _ in range(150):
        path.append(oscillator(path[-1], [0]))
    start = {"initial_mean": [1, 0, 3.5], "initial_cov": [0.01, 0.01, 0.5]}
    model = StateSpace(oscillator, [1, 0, 0], process_cov=1e-6, noise_cov=0.05**2, **start)
    states = model.filter(rng.normal(np.array(path)[:, 0], 0.05))
    assert states.trusted and abs(states.mean[-1, 2] - 4) < 4 * states.std[-1, 2] < 0.05


def test_a_linearisation_that_fails_is_not_trusted():
    rest = {"process_cov": 0, "noise_cov": 0.01, "initial_mean": 0.5, "initial_cov": 4}
    with pytest.warns(bi.UntrustedWarning, match="far from linear"):
        StateSpace(1, lambda x: x**2, **rest).filter([1.0])
    linear = StateSpace(1, 1, **rest).filter([0, 5, 0, 5])
    assert linear.trusted and kinds(linear) == {"fit"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"transition": np.ones((3, 2))}, "transition has shape"),
        ({"observation": [1, 0, 0]}, "observation has shape"),
        ({"transition": np.ones((2, 2, 2))}, "given for 2 steps"),
        ({"process_cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"process_cov": [[0, 1], [1, 1]]}, "beside a zero variance"),
        ({"process_cov": [1, 1, 1]}, "process_cov has shape"),
        ({"noise_cov": 0}, "noise_cov must be positive"),
        ({"initial_cov": np.nan}, "finite"),
        ({"initial_mean": None}, "give initial_mean"),
        ({"initial_mean": [0, 0, 0]}, "initial_mean has shape"),
        ({"forcing": [1, 2, 3, 4]}, "forcing has shape"),
        ({"transition": lambda x: x, "initial_cov": np.inf}, "finite initial_cov"),
        ({"transition": lambda x: x[:, None]}, r"returned shape \(2, 1\)"),
        ({"transition": lambda x: x * np.nan}, "At step 0"),
        ({"transition": lambda x, steps: x}, "Did you mean 'step'"),
        ({"proces_cov": 1}, "Did you mean 'process_cov'"),
        ({"data": [1, np.nan]}, 'position 1.*missing="drop"'),
        ({"data": np.ones((4, 2))}, "data has shape"),
    ],
)
def test_bad_input(change, words):
    given = {"transition": np.eye(2), "observation": [1, 0], "process_cov": 1, "noise_cov": 1}
    given |= {"initial_mean": [0, 0], "initial_cov": 1} | change
    data = given.pop("data", READINGS)
    with pytest.raises(bi.InputError, match=words):
        StateSpace(**given).filter(data)
