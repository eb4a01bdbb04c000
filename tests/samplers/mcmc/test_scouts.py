"""Scouts against proposals whose cover of the target is known exactly."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_mean

import bayesinv as bi
from bayesinv.samplers.mcmc.guards import EXPOSED
from bayesinv.samplers.mcmc.scouts import scout, scouting_cost
from bayesinv.samplers.mcmc.student_mixture import Mixture, excess_over
from bayesinv.samplers.runtime.bare_target import BareTarget
from bayesinv.samplers.runtime.budget import Budget

WIDTH = 0.05
BEND = 2.0


def hooked(x):
    """A ridge along the diagonal, which turns aside where 2.3% of its mass is still to come."""
    return -0.5 * x[0] ** 2 - 0.5 * ((x[1] - min(x[0], BEND)) / WIDTH) ** 2


def along_the_diagonal():
    root = np.array([[1.0, 0.0], [1.0, WIDTH]])
    return Mixture(np.ones(1), np.zeros((1, 2)), root[None], np.array([20.0]))


def states_of(target, points):
    return np.column_stack([points, target(points)]).reshape(8, -1, 3)


def test_they_mostly_find_a_sharp_bend_that_no_state_has_reached(seed):
    rng = np.random.default_rng(seed)
    target = BareTarget(hooked, np.zeros(2), False, Budget())
    proposal = along_the_diagonal()
    found = []
    for _ in range(30):
        along = stats.truncnorm(-np.inf, BEND).rvs(2400, rng)
        states = states_of(target, np.column_stack([along, rng.normal(along, WIDTH)]))
        before = target.budget.spent
        sighting = scout(target, proposal, states, rng)
        assert target.budget.spent - before == scouting_cost(2)
        assert excess_over(proposal, states).max() < 0.5
        found.append(np.any((sighting.excess > EXPOSED) & (sighting.states[:, 0] > BEND)))
    assert np.mean(found) >= 0.5


def test_they_raise_no_alarm_where_the_excess_is_bounded(seed):
    rng = np.random.default_rng(seed)
    target = BareTarget(lambda x: -0.5 * np.sum(x**2), np.zeros(2), False, Budget())
    states = states_of(target, rng.standard_normal((2400, 2)))
    wide = Mixture(np.ones(1), np.zeros((1, 2)), 2 * np.eye(2)[None], np.array([1e6]))
    # The log ratio is -3 r^2 / 8, and the median of r^2 is 2 log 2.
    assert scout(target, wide, states, rng).worst == pytest.approx(0.75 * np.log(2), abs=0.08)


@pytest.mark.parametrize("bound", [1.5, 2.2])
def test_a_ridge_is_followed_up_to_the_bound_that_cuts_it(bound, seed):
    likelihood = bi.likelihoods.Gaussian(lambda a, b: np.array([a, b - a]), [0, 0], sigma=[1, 0.01])
    prior = {"a": bi.priors.Uniform(-8, bound), "b": bi.priors.Uniform(-10, 10)}
    posterior = bi.Problem(likelihood, prior).solve(seed=seed, ess=4000)
    assert posterior.trusted
    for place in (bound - 0.5, bound - 0.1):
        assert_mean(posterior.chains("a") > place, 1 - special.ndtr(place) / special.ndtr(bound))
