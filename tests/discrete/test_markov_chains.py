"""Finite Markov chains against answers worked by hand or on paper."""

import itertools

import numpy as np
import pytest
from scipy import sparse, stats
from support import assert_mean

import bayesinv as bi
from bayesinv.discrete import MarkovChain

THREE = [[0.4, 0.5, 0.1], [0.2, 0.7, 0.1], [0.4, 0.4, 0.2]]
URNS = np.diag(np.arange(6, 0, -1), 1) / 6 + np.diag(np.arange(1, 7), -1) / 6
RING = (np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 2
LAZY = np.array([[3, 1, 0, 0], [1, 2, 1, 0], [0, 1, 2, 1], [0, 0, 1, 3]]) / 4
APART = np.kron(np.eye(2), [[0.4, 0.6], [0.2, 0.8]])


def walk(weights, offsets):
    """Metropolis on a line, where a proposal past either end leaves the state as it is."""
    size, reach = len(weights), len(offsets) // 2
    proposal = sparse.diags_array(
        offsets, offsets=range(-reach, reach + 1), shape=(size, size)
    ).toarray()
    return MarkovChain.metropolis(
        weights, proposal + np.diag(np.maximum(1 - proposal.sum(axis=1), 0))
    )


@pytest.mark.parametrize(
    ("matrix", "law", "reversible", "period"),
    [
        (THREE, np.array([5, 11, 2]) / 18, False, 1),
        ([[0.7, 0.3], [0.1, 0.9]], [0.25, 0.75], True, 1),
        ([[0.333333333333] * 3, [1, 0, 0], [0, 1, 0]], [1 / 2, 1 / 3, 1 / 6], False, 1),
        (URNS, stats.binom.pmf(range(7), 6, 0.5), True, 2),
        (RING, [0.25] * 4, True, 2),
        (sparse.csr_array(LAZY), [0.25] * 4, True, 1),
        (np.roll(np.eye(3), 1, 1), [1 / 3] * 3, False, 3),
        ([[1, 1e-30], [3e-30, 1]], [0.75, 0.25], True, 1),
        ([[1]], [1], True, 1),
    ],
)
def test_the_law_the_balance_and_the_period(matrix, law, reversible, period):
    chain = MarkovChain(matrix)
    np.testing.assert_allclose(chain.stationary, law, rtol=1e-10)
    assert (chain.irreducible, chain.reversible, chain.period) == (True, reversible, period)


def test_separate_classes_each_have_a_law():
    chain = MarkovChain(APART)
    assert not chain.irreducible and [list(one) for one in chain.classes] == [[0, 1], [2, 3]]
    np.testing.assert_allclose(chain.stationary_laws, np.kron(np.eye(2), [0.25, 0.75]))


def test_a_state_that_is_left_for_good_has_no_mass():
    chain = MarkovChain([[0.5, 0.5, 0], [0, 0, 1], [0, 1, 0]])
    assert chain.stationary.tolist() == [0, 0.5, 0.5] and chain.period == 2


def test_a_path_can_be_replayed():
    path = MarkovChain(THREE).simulate(5, start=1, uniforms=[0.156, 0.146, 0.951, 0.921, 0.644])
    assert path.tolist() == [0, 0, 2, 2, 1]


def test_a_simulation_has_the_exact_law_and_correlations(seed):
    chain = MarkovChain(THREE)
    path, values = chain.simulate(40_000, seed=seed), np.array([1.0, 0.0, 0.0])
    assert_mean(values[path], 5 / 18)
    standard = (values[path] - 5 / 18) / np.sqrt(65 / 324)
    assert_mean(standard[1:] * standard[:-1], chain.autocorrelation(values, 1)[1])
    assert chain.autocorrelation_time(values) == pytest.approx(
        2 * chain.autocorrelation(values, 60).sum() - 1
    )


def test_powers_approach_the_law():
    chain = MarkovChain(LAZY)
    np.testing.assert_allclose(chain.power(2)[:2] * 16, [[10, 5, 1, 0], [5, 6, 4, 1]])
    np.testing.assert_allclose(chain.power(4)[:2] * 128, [[63, 42, 18, 5], [42, 39, 29, 18]])
    late = [0.250000056659, 0.250000023469, 0.249999976531, 0.249999943341]
    np.testing.assert_allclose(chain.power(100)[0], late, rtol=0, atol=1e-11)


def test_staying_put_at_the_edge_keeps_the_law_uniform():
    states = [s for s in itertools.product(range(-9, 10), repeat=3) if sum(s) == 0]
    place, matrix = {s: i for i, s in enumerate(states)}, np.zeros((271, 271))
    for (i, state), step in itertools.product(
        enumerate(states), itertools.permutations((0, 1, -1))
    ):
        matrix[i, place.get(tuple(np.add(state, step)), i)] += 1 / 6
    law = MarkovChain(matrix).stationary
    np.testing.assert_allclose(law, 1 / 271)
    assert law @ np.array(states)[:, 0] ** 2 == pytest.approx(25.0184501845)


def test_the_metropolis_matrix_of_three_states():
    chain = MarkovChain.metropolis([5, 11, 2], np.full((3, 3), 1 / 3))
    known = [[8 / 15, 1 / 3, 2 / 15], [5 / 33, 26 / 33, 2 / 33], [1 / 3] * 3]
    np.testing.assert_allclose(chain.matrix, known)
    np.testing.assert_allclose(chain.stationary * 18, [5, 11, 2])
    assert chain.reversible and chain.period == 1


def test_a_lopsided_proposal_is_corrected():
    chain = MarkovChain.metropolis([3, 0, 1], THREE)
    np.testing.assert_allclose(chain.stationary, [0.75, 0, 0.25])


def test_a_walk_on_counts():
    n = np.arange(40)
    chain = walk(stats.poisson.pmf(n, 1), [0.5, 0, 0.5])
    known = np.array([[12, 12, 0, 0, 0], [12, 6, 6, 0, 0], [0, 12, 8, 4, 0], [0, 0, 12, 9, 3]]) / 24
    np.testing.assert_allclose(chain.matrix[:4, :5], known)
    np.testing.assert_allclose(chain.stationary, stats.poisson.pmf(n, 1), rtol=1e-9)
    assert 1 - chain.stationary @ np.diag(chain.matrix) == pytest.approx(0.632120558829)
    assert chain.autocorrelation_time(n) == pytest.approx(7) and chain.reversible


def uniform_steps(density, extent, width):
    """tau, the acceptance rate and two correlations of a continuous walk, from two fine grids."""
    found = []
    for spacing in (0.125, 0.0625):
        x, offsets = np.arange(-extent, extent, spacing), np.ones(2 * round(width / spacing) + 1)
        offsets[[0, -1]] = 0.5
        chain = walk(density(x), offsets / offsets.sum())
        rate, rho = 1 - chain.stationary @ np.diag(chain.matrix), chain.autocorrelation(x, 23)
        found.append(
            [chain.autocorrelation_time(x), rate + 1 / offsets.sum(), rho[1], 2 * rho.sum() - 1]
        )
    return (4 * np.array(found[1]) - found[0]) / 3


@pytest.mark.parametrize(
    ("width", "known"),
    [
        (1, [16.4856, 0.8046, 0.8819, 15.4858]),
        (3.5, [3.6513, 0.4374, 0.5613, 3.6513]),
        (8, [6.9648, 0.1995, 0.7342, 6.9423]),
    ],
)
def test_a_walk_on_a_normal_law(width, known):
    np.testing.assert_allclose(uniform_steps(stats.norm.pdf, 8, width), known, rtol=0.002)


def test_the_best_step_on_a_normal_law():
    known = {
        0.5: 55.969,
        2: 5.903,
        3: 3.922,
        3.25: 3.747,
        3.75: 3.623,
        4: 3.651,
        4.5: 3.843,
        5: 4.164,
    }
    times = {width: uniform_steps(stats.norm.pdf, 8, width)[0] for width in known}
    assert times == pytest.approx(known, rel=0.002) and min(times, key=times.get) == 3.75


@pytest.mark.parametrize(
    ("width", "known"), [(1, [27540, 0.8047]), (4, [356.8, 0.3947]), (8, [13.42, 0.2992])]
)
def test_a_walk_on_two_hills(width, known):
    found = uniform_steps(lambda x: stats.norm.pdf(x, -4) + stats.norm.pdf(x, 4), 11, width)
    np.testing.assert_allclose(found[:2], known, rtol=0.005)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: MarkovChain([*THREE[:2], [0.6, 0.4, 0.2]]), "1.2 at position 2"),
        (lambda: MarkovChain(np.transpose(THREE)), "transpose"),
        (lambda: MarkovChain([[1.5, -0.5], [0, 1]]), "non-negative"),
        (lambda: MarkovChain([0.5, 0.5]), "square"),
        (lambda: MarkovChain(APART).stationary, "stationary_laws"),
        (lambda: MarkovChain(THREE).autocorrelation_time([1, 2]), "3 states"),
        (lambda: MarkovChain(THREE).autocorrelation_time([2, 2, 2]), "never vary"),
        (lambda: MarkovChain(THREE).simulate(4, start=3), "0 to 2"),
        (lambda: MarkovChain.metropolis([-1, -2, -3], THREE), "not logs"),
    ],
)
def test_mistakes_are_named(attempt, words):
    with pytest.raises(bi.InputError, match=words):
        attempt()
