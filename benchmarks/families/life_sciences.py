"""Drugs, epidemics and perception."""

import numpy as np

import bayesinv as bi
from bayesinv.priors import Gaussian, LogNormal, LogUniform, Uniform

from . import simulate


def hill(dose, bottom, top, midpoint, slope):
    return bottom + (top - bottom) / (1 + (dose / midpoint) ** slope)


def dose_response(rng):
    """The viability of cells, in percent and with outliers, falls with a drug's molarity."""
    prior = {
        "bottom": Uniform(0, 80),
        "top": Gaussian(100, sigma=10),
        "midpoint": LogUniform(1e-10, 1e-4),
        "slope": LogNormal(0, sigma=0.5),
        "noise": LogUniform(1, 12),
    }
    dose = np.repeat(np.logspace(-10, -4.5, 12), rng.integers(2, 5))
    return simulate.student_t(rng, hill, prior, sigma="noise", df=4, dose=dose)


def oral_dose(t, dose, absorption, clearance, volume, lag):
    elimination = clearance / volume
    since = np.maximum(t - lag, 0.0)
    shape = (np.exp(-elimination * since) - np.exp(-absorption * since)) / (
        absorption - elimination
    )
    return dose * absorption / volume * shape


def pharmacokinetics(rng):
    """A drug's level in the blood, in mg/L, rises and falls in the two days after one tablet."""
    prior = {
        "absorption": LogNormal(0, sigma=1),
        "clearance": LogNormal(np.log(5), sigma=1),
        "volume": LogNormal(np.log(40), sigma=1),
        "lag": Uniform(0, 1.5),
        "noise": LogUniform(0.05, 0.6),
    }
    t = np.geomspace(0.25, 48, 16) * rng.lognormal(0, 0.05, 16)
    return simulate.gaussian(rng, oral_dose, prior, sigma="noise", t=t, dose=400.0)


def reported_cases(day, population, reproduction, duration, seeded, reported):
    def rhs(time, y):
        infections = reproduction / duration * y[0] * y[1]
        return -infections, infections - y[1] / duration

    state = bi.ode.integrate(rhs, (1 - seeded, seeded), day)
    other_causes = 1.0
    infections = reproduction / duration * state[:, 0] * state[:, 1]
    return other_causes + reported * population * infections


def outbreak(rng):
    """Cases reported every third day in a town follow the SIR equations."""
    prior = {
        "reproduction": Uniform(1.1, 5),
        "duration": LogNormal(np.log(5), sigma=0.4),
        "seeded": LogUniform(1e-5, 1e-2),
        "reported": Uniform(0.05, 0.8),
    }
    day = np.arange(1.0, 100, 3)
    return simulate.poisson(rng, reported_cases, prior, day=day, population=rng.uniform(5e3, 5e4))


def chance_of_yes(contrast, threshold, steepness, guess, lapse):
    return guess + (1 - guess - lapse) * (1 - np.exp(-((contrast / threshold) ** steepness)))


def yes_or_no(rng):
    """An observer says on each trial whether a faint pattern was seen."""
    prior = {
        "threshold": LogUniform(0.003, 0.5),
        "steepness": LogNormal(np.log(2.5), sigma=0.5),
        "guess": Uniform(0, 0.3),
        "lapse": Uniform(0, 0.1),
    }
    contrast = 10 ** rng.uniform(-3, 0, rng.integers(80, 300))
    return simulate.binomial(rng, chance_of_yes, prior, trials=1, contrast=contrast)


FAMILIES = [dose_response, pharmacokinetics, outbreak, yes_or_no]
