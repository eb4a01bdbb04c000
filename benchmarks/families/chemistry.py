"""Rates of reaction and of decay."""

import numpy as np

from bayesinv.priors import Gaussian, LogUniform

from . import simulate


def haldane_rate(substrate, fastest, affinity, inhibition):
    return fastest * substrate / (affinity + substrate + substrate**2 / inhibition)


def enzyme_kinetics(rng):
    """An enzyme's initial rate, in triplicate, saturates and is then inhibited by its substrate."""
    prior = {
        "fastest": LogUniform(1, 1000),
        "affinity": LogUniform(0.1, 100),
        "inhibition": LogUniform(10, 1e5),
        "noise": LogUniform(0.1, 2),
    }
    substrate = np.repeat(rng.uniform(300, 1000) / 3.0 ** np.arange(8), 3)
    return simulate.gaussian(rng, haldane_rate, prior, sigma="noise", substrate=substrate)


def intermediate(t, first, second, absorbance, blank):
    return blank + absorbance * first * (np.exp(-first * t) - np.exp(-second * t)) / (
        second - first
    )


def consecutive_reactions(rng):
    """Only B absorbs light as A turns to B and B to C, so the two rates can be exchanged."""
    prior = {
        "first": LogUniform(0.01, 3),
        "second": LogUniform(0.003, 1),
        "absorbance": LogUniform(0.2, 5),
        "blank": Gaussian(0, sigma=0.05),
    }
    t = np.geomspace(0.2, 300, rng.integers(25, 60))
    return simulate.gaussian(rng, intermediate, prior, sigma=0.01, t=t)


def two_decays(t, amplitude, lifetime, dark):
    return dark + amplitude[0] * np.exp(-t / lifetime[0]) + amplitude[1] * np.exp(-t / lifetime[1])


def two_exponentials(rng):
    """Photons counted after a flash come from two fluorescent states, with lifetimes in ns."""
    prior = {
        "amplitude": LogUniform(30, 5000, size=2),
        "lifetime": LogUniform(0.2, 20, size=2),
        "dark": LogUniform(0.5, 20),
    }
    return simulate.poisson(rng, two_decays, prior, t=(np.arange(128) + rng.random()) * 0.25)


FAMILIES = [enzyme_kinetics, consecutive_reactions, two_exponentials]
