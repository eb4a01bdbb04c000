"""Metropolis-Hastings, annealing and the genetic algorithm on states of the user's own."""

import itertools
import math

import numpy as np
import pytest
from support import assert_mean, assert_moments, kinds

import bayesinv as bi
from bayesinv import discrete

CLUES = "060300804 530090000 000006307 690051238 000000000 713620000 306400010 000060523 102009080"
ONE_ANSWER = (
    "261375894 537894162 948216357 694751238 825943671 713628945 356482719 489167523 172539486"
)
OTHER_ANSWER = (
    "261375894 537894162 489216357 694751238 825943671 713628945 356482719 948167523 172539486"
)


def counts(n):
    return n * math.log(3) - math.lgamma(n + 1) if n >= 0 else -math.inf


def either_way(n, rng):
    return n + (1 if rng.random() < 0.5 else -1)


def mostly_up(n, rng):
    up = rng.random() < 0.7
    return discrete.Proposal(n + (1 if up else -1), math.log(3 / 7 if up else 7 / 3))


def reverse_part(tour, rng):
    i, j = sorted(rng.integers(len(tour), size=2).tolist())
    tour[i : j + 1] = tour[i : j + 1][::-1]
    return tour


def keep_order(mother, father, rng):
    kept = mother[: rng.integers(len(mother))]
    return kept + [city for city in father if city not in kept]


def tour_score(cities):
    distance = np.linalg.norm(cities[:, None] - cities, axis=2).tolist()
    return lambda tour: -sum(distance[a][b] for a, b in zip(tour, tour[1:] + tour[:1]))


def as_grid(text):
    return np.array([[int(digit) for digit in row] for row in text.split()])


@pytest.mark.parametrize("move", [either_way, mostly_up])
def test_draws_follow_the_target(move, seed):
    result = discrete.metropolis(counts, 0, move, seed=seed)
    assert result.trusted and result.ess >= 1000 and result.best in (2, 3)
    assert_moments(result.chains, 3, 3**0.5)
    assert abs(result.mean() - 3) < 4.5 * result.mcse()


def test_a_move_that_alters_its_argument_reaches_every_tour(seed):
    def label(tour):
        return sum(2 ** (6 * min(a, b) + max(a, b)) for a, b in zip(tour, tour[1:] + tour[:1]))

    start, score = list(range(6)), tour_score(np.random.default_rng(0).random((6, 2)))
    result = discrete.metropolis(
        score, start, reverse_part, observe=lambda tour: (label(tour), score(tour)), seed=seed
    )
    assert start == list(range(6))
    assert len(np.unique(result.draws[:, 0])) == math.factorial(6 - 1) // 2
    every = np.array([score(list(tour)) for tour in itertools.permutations(start)])
    assert_mean(result.chains[:, :, 1], np.average(every, weights=np.exp(every)))


@pytest.mark.parametrize(
    ("log_density", "move", "kind"),
    [
        (lambda n: -((abs(n) - 8) ** 2) / 2, either_way, "rhat"),
        (lambda n: 0.0 if n == 8 else -math.inf, either_way, "stuck"),
    ],
)
def test_a_chain_that_cannot_leave_its_mode_is_not_trusted(log_density, move, kind, seed):
    with pytest.warns(bi.UntrustedWarning):
        result = discrete.metropolis(log_density, 8, move, seed=seed, max_evaluations=100_000)
    assert kind in kinds(result) and result.evaluations <= 100_000


def test_a_seed_gives_one_answer():
    with pytest.warns(bi.UntrustedWarning):
        runs = [
            discrete.metropolis(counts, 0, either_way, seed=4, max_evaluations=200) for _ in "ab"
        ]
    assert np.array_equal(runs[0].chains, runs[1].chains) and runs[0].evaluations <= 200


def test_annealing_finds_the_shortest_tour_of_a_circle(seed):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 25)
    score = tour_score(np.column_stack([np.cos(angles), np.sin(angles)]))
    best = discrete.anneal(
        score, list(range(25)), reverse_part, steps=10_000, restarts=3, seed=seed
    )
    assert best.trusted and best.log_density == pytest.approx(score(np.argsort(angles).tolist()))
    assert score(best.state) == best.log_density and best.history.log_density.shape == (100, 3)


@pytest.mark.parametrize("selection", ["tournament", "roulette"])
def test_evolution_finds_the_shortest_of_all_tours(selection, seed):
    score = tour_score(np.random.default_rng(1).random((8, 2)))
    shortest = max(score([0, *rest]) for rest in itertools.permutations(range(1, 8)))
    best = discrete.evolve(
        score,
        lambda rng: rng.permutation(8).tolist(),
        reverse_part,
        keep_order,
        generations=50,
        selection=selection,
        seed=seed,
    )
    assert best.trusted and best.log_density == pytest.approx(shortest)


def test_a_short_search_or_a_missed_goal_is_not_trusted(seed):
    score = tour_score(np.random.default_rng(1).random((50, 2)))
    with pytest.warns(bi.UntrustedWarning, match="higher state"):
        discrete.anneal(score, list(range(50)), reverse_part, steps=300, seed=seed)
    with pytest.warns(bi.UntrustedWarning, match="short of its goal"):
        best = discrete.anneal(
            counts, 0, either_way, steps=50, temperatures=[2, 1], goal=9, seed=seed
        )
    assert best.history.temperatures.tolist() == [2, 1]


def sudoku():
    """Distinct digits in every unit, a random filling of the rows, and a swap within a row."""
    clues, cells = as_grid(CLUES), np.arange(81).reshape(9, 9)
    units = np.vstack([cells, cells.T, cells.reshape(3, 3, 3, 3).swapaxes(1, 2).reshape(9, 9)])
    blanks = [np.flatnonzero(row == 0) for row in clues]

    def distinct(grid):
        return np.bitwise_count(np.bitwise_or.reduce(1 << grid.ravel()[units], axis=1)).sum()

    def fill(rng):
        grid = clues.copy()
        for row, free in zip(grid, blanks):
            row[free] = rng.permutation(np.setdiff1d(range(1, 10), row))
        return grid

    def swap(grid, rng):
        row = rng.integers(9)
        i, j = rng.permutation(blanks[row])[:2]
        grid[row, i], grid[row, j] = grid[row, j], grid[row, i]
        return grid

    return distinct, fill, swap


def assert_solved(best):
    assert best.trusted and best.log_density == 243
    assert any(np.array_equal(best.state, as_grid(one)) for one in (ONE_ANSWER, OTHER_ANSWER))


def test_annealing_solves_a_sudoku(seed):
    assert_solved(discrete.anneal(*sudoku(), restarts=20, goal=243, seed=seed))


@pytest.mark.validation
def test_evolution_solves_a_sudoku(seed):
    def splice(mother, father, rng):
        return np.where(rng.random((9, 1)) < 0.5, mother, father)

    assert_solved(
        discrete.evolve(*sudoku(), splice, population=100, restarts=60, goal=243, seed=seed)
    )


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: discrete.metropolis(counts, -1, either_way), "impossible"),
        (lambda: discrete.metropolis(lambda n: math.nan, 0, either_way), "-inf for an impossible"),
        (lambda: discrete.metropolis(lambda n: np.ones(2), 0, either_way), "one number"),
        (lambda: discrete.metropolis(len, "ab", lambda s, rng: s), "observe"),
        (lambda: discrete.anneal(sum, [1, 2], lambda s, rng: rng.shuffle(s)), "returned None"),
        (lambda: discrete.anneal(counts, 0, 1), "move must be a function"),
        (lambda: discrete.anneal(counts, 0, either_way, temperatures=[1, 0]), "positive"),
        (lambda: discrete.anneal(counts, 0, either_way, step=10), "'steps'"),
        (lambda: discrete.evolve(counts, 0, either_way, max, selection="roulete"), "'roulette'"),
        (lambda: discrete.evolve(counts, 0, either_way, max, population=2), "at least 3"),
    ],
)
def test_mistakes_are_named(attempt, words):
    with pytest.raises(bi.InputError, match=words):
        attempt()
