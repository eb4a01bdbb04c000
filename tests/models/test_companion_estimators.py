import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesinv import InputError, linear

MARKS = [[2, 6, 5], [6, 3, 3], [9, 9, 8], [2, 9, 7], [9, 6, 5]]


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_sidelobes_of_the_code_of_five():
    code = linear.barker_code(5)
    found = linear.matched_filter(np.pad(code, 4), code, sigma=1)
    assert_allclose(5 * found.amplitude, [1, 0, 1, 0, 5, 0, 1, 0, 1])


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 11, 13])
def test_no_sidelobe_of_a_barker_code_exceeds_one(length):
    code = linear.barker_code(length)
    assert np.sort(np.abs(np.correlate(code, code, "full")))[-2:].tolist() == [1, length]


def test_matched_filter_is_weighted_least_squares_at_each_delay(seed):
    rng = np.random.default_rng(seed)
    data, template, sigma = complex_normal(rng, 12), complex_normal(rng, 4), rng.uniform(1, 3, 12)
    found = linear.matched_filter(data, template, sigma=sigma)
    for delay in range(9):
        noise = sigma[delay : delay + 4]
        inverse = np.linalg.pinv((template / noise)[:, None])[0]
        assert_allclose(found.amplitude[delay], inverse @ (data[delay : delay + 4] / noise))
        assert_allclose(found.std[delay], np.linalg.norm(inverse))


def test_beam_has_unit_gain_and_the_least_power(seed):
    rng = np.random.default_rng(seed)
    snapshots, steering = complex_normal(rng, 5, 30), complex_normal(rng, 3, 5)
    cov = snapshots @ snapshots.conj().T / 30
    for power, weights, wave in zip(*linear.beamform(cov, steering), steering):
        assert_allclose(weights.conj() @ wave, 1)
        assert_allclose(np.mean(np.abs(weights.conj() @ snapshots) ** 2), power)
        assert_allclose(cov @ weights, power * wave)  # The Lagrange condition.


def test_beam_resolves_two_sources_within_one_beamwidth():
    waves = np.exp(1j * np.pi * np.outer([-0.06, 0, 0.06], np.arange(10)))
    cov = 100 * waves[::2].T @ waves[::2].conj() + np.eye(10)
    left, between, right = linear.beamform(cov, waves).power
    assert_allclose([left, right], 100, rtol=0.01)
    assert between < 10
    assert_allclose(linear.beamform(cov, waves, loading=1e9).weights, waves / 10, rtol=1e-6)


def test_compression_and_error_of_a_known_spectrum(seed):
    left, right = stats.ortho_group.rvs(512, 2, random_state=seed)
    values = 0.9 ** np.arange(512)
    matrix = left * values @ right
    for rank, ratio in ((50, 5.115004878), (25, 10.230009756)):
        found = linear.low_rank(matrix, rank)
        assert_allclose([found.compression, found.error], [ratio, 0.9**rank], rtol=1e-8)
        assert_allclose(found.matrix, left[:, :rank] * values[:rank] @ right[:rank], atol=1e-12)


def test_principal_components_of_marks():
    found = linear.principal_components(MARKS, standardize=True)
    assert_allclose(found.mean, [5.6, 6.6, 5.6])
    assert_allclose(found.scale, [3.1368774283, 2.2449944321, 1.7435595774], rtol=1e-8)
    assert_allclose(found.variances, [1.9814631308, 1.0083063292, 0.010230540003], rtol=1e-8)
    vectors = [
        [0.021220804892, 0.9953834713, -0.093602470572],
        [0.70623585272, -0.081192855698, -0.70330551008],
        [0.7076585319, 0.051180711612, 0.70469847239],
    ]
    assert_allclose(found.loadings, vectors, rtol=1e-8)
    correlation = (found.loadings * found.variances @ found.loadings.T)[np.triu_indices(3, 1)]
    assert_allclose(correlation, [-0.051119863244, 0.080448571239, 0.98102294318], rtol=1e-8)
    assert_allclose(found.mean + found.scale * (found.scores @ found.loadings.T), MARKS)


def test_factors_of_marks_and_their_rotation():
    plain, turned = (linear.factor_analysis(MARKS, rotate=rotate) for rotate in (False, True))
    loadings = [
        [0.029871349989, 0.99412903697, 0.99613166354],
        [0.9995089136, -0.081529365647, 0.051392833954],
    ]
    scores = [
        [-0.32438962141, -1.5522760232, 1.2446940025, 0.92272022884, -0.29074858668],
        [-1.1335546634, 0.18005782839, 1.0581422457, -1.1831393705, 1.0784939598],
    ]
    assert_allclose(plain.loadings.T, loadings, rtol=1e-6)
    assert_allclose(plain.scores.T, scores, rtol=1e-6)
    angle = np.arcsin(linear.varimax(plain.loadings)[0, 1])
    assert_allclose(np.degrees(abs(angle)), 1.298383094, rtol=1e-6)
    assert_allclose(turned.scores @ turned.loadings.T, plain.scores @ plain.loadings.T)
    assert_allclose(np.sum(turned.loadings**2, axis=1) + turned.unexplained, 1)


def test_varimax_finds_a_hidden_simple_structure(seed):
    rng = np.random.default_rng(seed)
    simple = np.repeat(np.eye(4), 3, axis=0) * rng.uniform(0.5, 1, (12, 1))
    mixed = simple @ stats.ortho_group.rvs(4, random_state=rng)
    found = np.abs(mixed @ linear.varimax(mixed))
    assert_allclose(found[:, found[::3].argmax(axis=1)], simple, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: linear.barker_code(6), "lengths 2, 3"),
        (lambda: linear.matched_filter([1, 2], [1, 1, 1], sigma=1), "no longer"),
        (lambda: linear.matched_filter([1, 2], [0], sigma=1), "zero everywhere"),
        (lambda: linear.matched_filter([1, np.nan], [1], sigma=1), "finite"),
        (lambda: linear.beamform(np.ones((2, 2)), [1, 1]), "loading"),
        (lambda: linear.beamform([[2, 1j], [1j, 2]], [1, 1]), "Hermitian"),
        (lambda: linear.beamform([[1, 2], [2, 1]], [1, 1]), "eigenvalue"),
        (lambda: linear.beamform(np.eye(2), [1, 1, 1]), "shape"),
        (lambda: linear.low_rank(np.eye(3), 4), "at most 3"),
        (lambda: linear.principal_components([1, 2, 3]), "row for each sample"),
        (lambda: linear.principal_components(np.eye(3), 3), "at most 2"),
        (lambda: linear.factor_analysis([[1, 2], [1, 3], [1, 5]]), "position 0"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
