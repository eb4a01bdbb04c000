"""A distribution is a prior only over a range on which its density integrates to one."""

import numpy as np
import pytest
from declaring_tools import Watched
from scipy import stats
from support import assert_moments, kinds

import bayesinv as bi
from bayesinv.priors.frozen import as_prior


class Cardioid(stats.rv_continuous):
    def _pdf(self, x):
        return (1 + np.cos(x)) / (2 * np.pi)

    def _rvs(self, size=None, random_state=None):
        return 2 * np.arcsin(2 * random_state.beta(1.5, 1.5, size) - 1)


class Sharp(type(stats.vonmises)):
    pass


@pytest.mark.parametrize("repeating", [Cardioid()(), Cardioid(a=-np.pi)(), Sharp()(500, loc=3)])
def test_a_repeating_density_is_refused(repeating):
    with pytest.raises(bi.InputError, match=r"'phase'.*repeats.*one turn"):
        as_prior("phase", repeating)


def test_the_range_must_hold_one_turn():
    assert as_prior("phase", Cardioid(a=-np.pi, b=np.pi)()).upper == np.pi
    with pytest.raises(bi.InputError, match=r"integrates to 2\. "):
        as_prior("phase", Cardioid(a=-np.pi, b=3 * np.pi)())


def test_a_density_that_scipy_cannot_invert_is_refused():
    class Half(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x) / 2

    with pytest.raises(bi.InputError, match="divide the density"):
        as_prior("x", Half(a=0)())


@pytest.mark.parametrize(
    "awkward",
    [
        stats.levy(),
        stats.pareto(0.1),
        stats.dgamma(0.1),
        stats.beta(0.02, 0.02, 1, 3),
        stats.gumbel_r([0, 1e9], [1e-20, 1]),
        stats.trapezoid(0.01, 0.02),
    ],
)
def test_heavy_tails_and_spikes_are_accepted(awkward):
    as_prior("x", awkward)


@pytest.mark.parametrize("family", [stats.vonmises, stats.vonmises_line])
def test_von_mises_is_drawn_on_its_own_turn(family, seed):
    prior = as_prior("bearing", family(2, loc=170, scale=np.degrees(1)))
    assert (prior.lower, prior.upper) == pytest.approx((-10, 350))
    draws = prior.draw(np.random.default_rng(seed), (4000,), {})
    turn = np.linspace(-180, 180, 2001)
    variance = np.average(turn**2, weights=np.exp(2 * np.cos(np.radians(turn))))
    assert_moments(draws[None], 170, np.sqrt(variance))


def test_a_moved_wrapped_cauchy_is_drawn_where_its_density_is(seed):
    moved = stats.wrapcauchy(0.3, loc=-180, scale=np.degrees(1))
    draws = as_prior("bearing", moved).draw(np.random.default_rng(seed), (4000,), {})
    assert_moments(draws[None], 0, moved.std())


@pytest.mark.validation
def test_von_mises_gives_the_posterior_of_one_turn(seed):
    prior = stats.vonmises(1.5, loc=3)
    data = np.array([-0.8, -0.5])
    turn = np.linspace(3 - np.pi, 3 + np.pi, 4001)
    mass = stats.norm.pdf(data, np.c_[np.cos(turn), np.sin(turn)], 0.2).prod(1) * prior.pdf(turn)
    mean = np.average(turn, weights=mass)
    model = Watched(lambda angle: np.array([np.cos(angle), np.sin(angle)]))
    noise = bi.likelihoods.Gaussian(model, data, sigma=0.2)
    posterior = bi.Problem(noise, {"angle": prior}).solve(seed=seed, ess=400)
    assert posterior.trusted and "edge" not in kinds(posterior)
    sd = np.sqrt(np.average((turn - mean) ** 2, weights=mass))
    assert_moments(posterior.chains("angle"), mean, sd)
    assert posterior.log_evidence == pytest.approx(np.log(np.trapezoid(mass, turn)), abs=0.1)
