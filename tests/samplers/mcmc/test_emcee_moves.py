"""A run with a move that is known to be biased is not trusted."""

import numpy as np
import pytest
from emcee import moves
from support import kinds

import bayesinv as bi
from bayesinv.samplers.mcmc.emcee_moves import biased_moves


class Renamed(moves.DESnookerMove):
    pass


@pytest.mark.parametrize(
    ("given", "biased"),
    [
        (moves.DESnookerMove(), True),
        ([moves.StretchMove(), Renamed()], True),
        ([(moves.DEMove(), 0.9), (moves.DESnookerMove(), 0.1)], True),
        ([(moves.DEMove(), 1), (moves.DESnookerMove(), 0)], False),
        ([moves.GaussianMove(0.5, mode="sequential"), moves.GaussianMove([1, 2])], False),
        ([moves.WalkMove(), moves.KDEMove()], False),
    ],
)
def test_biased_moves_are_found_in_every_spelling(given, biased):
    assert bool(biased_moves(given, 2)) == biased


def test_a_shared_gaussian_step_is_found_by_trying_it():
    move = moves.GaussianMove(np.eye(2))
    assert not biased_moves(move, 2) or "same step" in biased_moves(move, 2)[0]
    move.get_proposal = lambda points, rng: (points + rng.randn(2), np.zeros(len(points)))
    assert "same step" in biased_moves(move, 2)[0]


def test_the_run_says_why_it_is_not_trusted(seed):
    sampler = bi.samplers.Emcee(moves=zip([moves.DEMove(), Renamed()], [0.8, 0.2]), steps=50)
    with pytest.warns(bi.UntrustedWarning, match="DESnookerMove"):
        run = sampler.sample(lambda x: -0.5 * np.sum(x**2), start=[1.0, 1.0], seed=seed)
    assert "move" in kinds(run) and not run.trusted
