"""Oscillations, echoes and steps in a record over time."""

import numpy as np

from bayesinv.priors import Gaussian, LogNormal, LogUniform, Uniform

from . import simulate


def two_waves(t, frequency, amplitude, phase):
    first = amplitude[0] * np.sin(2 * np.pi * frequency[0] * t + phase[0])
    second = amplitude[1] * np.sin(2 * np.pi * frequency[1] * t + phase[1])
    return first + second


def two_tones(rng):
    """A machine's vibration, sampled at 100 Hz, holds two tones of unknown pitch."""
    prior = {
        "frequency": Uniform(1, 45, size=2),
        "amplitude": LogNormal(0, sigma=0.7, size=2),
        "phase": Uniform(0, 2 * np.pi, size=2),
    }
    t = np.arange(rng.integers(80, 160)) / 100
    return simulate.gaussian(rng, two_waves, prior, sigma=0.6, t=t)


def ring_down(t, amplitude, frequency, lifetime, phase):
    return amplitude * np.exp(-t / lifetime) * np.cos(2 * np.pi * frequency * t + phase)


def damped_ringing(rng):
    """A struck beam rings down, and is recorded at 1 kHz with unknown noise."""
    prior = {
        "amplitude": LogUniform(0.3, 10),
        "frequency": LogUniform(10, 400),
        "lifetime": LogUniform(0.01, 1),
        "phase": Uniform(-np.pi, np.pi),
        "noise": LogUniform(0.05, 0.5),
    }
    t = np.arange(rng.integers(150, 300)) / 1000
    return simulate.gaussian(rng, ring_down, prior, sigma="noise", t=t)


def sweep(t, amplitude, frequency, drift, phase):
    return amplitude * np.sin(2 * np.pi * (frequency * t + 0.5 * drift * t**2) + phase)


def chirp(rng):
    """One second of a Doppler radar's return from an accelerating target."""
    prior = {
        "amplitude": LogUniform(0.4, 5),
        "frequency": Uniform(20, 70),
        "drift": Uniform(-20, 20),
        "phase": Uniform(0, 2 * np.pi),
    }
    return simulate.gaussian(rng, sweep, prior, sigma=rng.uniform(0.7, 1), t=np.arange(200) / 200)


def two_bursts(t, carrier, delay, strength):
    trace = np.zeros(len(t))
    for echo in range(2):
        lag = t - delay[echo]
        trace += strength[echo] * np.exp(-2 * lag**2) * np.cos(2 * np.pi * carrier * lag)
    return trace


def echoes(rng):
    """An ultrasonic pulse returns from two flaws in a casting, over 30 microseconds."""
    prior = {"delay": Uniform(1, 29, size=2), "strength": Gaussian(0, sigma=1, size=2)}
    t = np.arange(300) / 10
    return simulate.gaussian(rng, two_bursts, prior, sigma=0.12, t=t, carrier=rng.uniform(1, 2))


def step(year, when, before, jump):
    return before + jump * (year > when)


def change_point(rng):
    """A river's yearly flow, with outliers, shifts at an unknown date."""
    prior = {
        "when": Uniform(1900, 2020),
        "before": Gaussian(1000, sigma=300),
        "jump": Gaussian(0, sigma=250),
        "scatter": LogNormal(np.log(80), sigma=0.5),
    }
    year = np.sort(rng.choice(np.arange(1900.0, 2021), 100, replace=False))
    return simulate.student_t(rng, step, prior, sigma="scatter", df=4, year=year)


FAMILIES = [two_tones, damped_ringing, chirp, echoes, change_point]
