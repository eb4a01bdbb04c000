"""Stars, planets and cosmic rays. Times are in days."""

import numpy as np

from bayesinv.priors import Gaussian, LogUniform, Uniform

from . import simulate


def nights(rng, count, season):
    """Some nights of a season, each observed within two hours or so of midnight."""
    return np.sort(rng.choice(season, count, replace=False)) + rng.normal(0, 0.05, count)


def sinusoid(t, period, amplitude, phase, mean):
    return mean + amplitude * np.sin(2 * np.pi * t / period + phase)


def nightly_sine(rng):
    """A variable star's magnitude is measured on clear nights, so its period has daily aliases."""
    prior = {
        "period": LogUniform(0.2, 100),
        "amplitude": LogUniform(0.02, 0.5),
        "phase": Uniform(0, 2 * np.pi),
        "mean": Gaussian(12, sigma=1),
    }
    t = nights(rng, rng.integers(30, 80), 200)
    return simulate.gaussian(rng, sinusoid, prior, sigma=rng.uniform(0.015, 0.04, len(t)), t=t)


def dips(t, period, epoch, depth, duration, flux):
    """A trapezoid. The epoch is the first transit's time as a share of the period."""
    from_middle = np.abs((t / period - epoch + 0.5) % 1 - 0.5) * period
    covered = np.minimum(np.maximum((duration / 2 - from_middle) / (0.15 * duration), 0.0), 1.0)
    return flux * (1 - depth * covered)


def transit(rng):
    """Hourly photometry of a star dims whenever a planet of unknown period crosses it."""
    prior = {
        "period": LogUniform(1, 8),
        "epoch": Uniform(0, 1),
        "depth": LogUniform(0.0015, 0.02),
        "duration": Uniform(0.1, 0.25),
        "flux": Gaussian(1, sigma=0.01),
    }
    t = np.sort(rng.choice(440, 400, replace=False)) / 24
    return simulate.gaussian(rng, dips, prior, sigma=0.001, t=t)


def radial_velocity(t, period, amplitude, eccentricity, periastron, phase, systemic):
    mean_anomaly = 2 * np.pi * t / period + phase
    anomaly = mean_anomaly + eccentricity * np.sin(mean_anomaly)
    for _ in range(5):  # Newton's method on Kepler's equation.
        excess = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - excess / (1 - eccentricity * np.cos(anomaly))
    distance = 1 - eccentricity * np.cos(anomaly)
    cosine = (np.cos(anomaly) - eccentricity) / distance
    sine = np.sqrt(1 - eccentricity**2) * np.sin(anomaly) / distance
    along = (cosine + eccentricity) * np.cos(periastron) - sine * np.sin(periastron)
    return systemic + amplitude * along


def keplerian_orbit(rng):
    """A star's radial velocity in m/s, over two years, follows one planet's eccentric orbit."""
    prior = {
        "period": LogUniform(3, 500),
        "amplitude": LogUniform(4, 100),
        "eccentricity": Uniform(0, 0.7),
        "periastron": Uniform(0, 2 * np.pi),
        "phase": Uniform(0, 2 * np.pi),
        "systemic": Gaussian(0, sigma=50),
    }
    t = nights(rng, rng.integers(30, 60), 730)
    return simulate.gaussian(rng, radial_velocity, prior, sigma=rng.uniform(2, 4, len(t)), t=t)


def two_slopes(energy, flux, knee, below, above):
    slope = np.where(energy < knee, below, above)
    return flux * knee**-below * (energy / knee) ** -slope


def broken_power_law(rng):
    """A cosmic-ray spectrum, with relative errors, changes its slope at a knee."""
    prior = {
        "flux": LogUniform(1e-6, 1e-2),
        "knee": LogUniform(3, 3000),
        "below": Uniform(1, 3),
        "above": Uniform(2, 4.5),
        "scatter": LogUniform(0.05, 0.5),
    }
    energy = np.logspace(0, 4, rng.integers(20, 50))
    return simulate.log_normal(rng, two_slopes, prior, sigma="scatter", energy=energy)


FAMILIES = [nightly_sine, transit, keplerian_orbit, broken_power_law]
