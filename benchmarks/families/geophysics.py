"""Sources and layers, found from a distance."""

import numpy as np

from bayesinv.priors import Gaussian, LogUniform, Uniform

from . import simulate


def travel_times(x, y, east, north, depth, origin, speed):
    return origin + np.sqrt((x - east) ** 2 + (y - north) ** 2 + depth**2) / speed


def arrival_times(rng):
    """Picks with outliers, at stations along a valley, locate an earthquake, in km and seconds."""
    prior = {
        "east": Uniform(-80, 80),
        "north": Uniform(-80, 80),
        "depth": Uniform(0, 40),
        "origin": Uniform(-30, 30),
        "speed": Gaussian(6, sigma=0.3),
    }
    count = rng.integers(15, 25)
    x = rng.uniform(-50, 50, count)
    y = rng.normal(0, rng.uniform(0.5, 10), count)
    return simulate.student_t(rng, travel_times, prior, sigma=0.1, df=3, x=x, y=y)


def bearing(t, x, y, east, north, east_speed, north_speed):
    return np.arctan2(east + east_speed * t - x, north + north_speed * t - y)


def bearings(rng):
    """A ship that turns once takes bearings of another, in km and minutes, to find its track."""
    prior = {
        "east": Uniform(-30, 30),
        "north": Uniform(5, 50),
        "east_speed": Gaussian(0, sigma=0.2),
        "north_speed": Gaussian(0, sigma=0.2),
    }
    t = np.arange(30.0)
    heading = np.where(t < 15, np.pi / 2, rng.uniform(-np.pi / 2, 0))
    x = 0.3 * np.cumsum(np.sin(heading))
    y = 0.3 * np.cumsum(np.cos(heading))
    return simulate.gaussian(rng, bearing, prior, sigma=np.radians(0.7), t=t, x=x, y=y)


def vertical_field(x, y, east, north, depth, moment, background):
    """In nT, for metres and A m^2."""
    squared = (x - east) ** 2 + (y - north) ** 2 + depth**2
    along = moment[0] * (x - east) + moment[1] * (y - north) + moment[2] * depth
    return background + 100 * (3 * along * depth / squared - moment[2]) / squared**1.5


def magnetic_dipole(rng):
    """A magnetometer survey of a field, 20 m square, locates one buried piece of iron."""
    prior = {
        "east": Uniform(0, 20),
        "north": Uniform(0, 20),
        "depth": LogUniform(0.7, 5),
        "moment": Gaussian(0, sigma=2, size=3),
        "background": Gaussian(0, sigma=50),
    }
    x, y = np.mgrid[0:20:12j, 0:20:12j].reshape(2, -1) + rng.normal(0, 0.2, (2, 144))
    return simulate.gaussian(rng, vertical_field, prior, sigma=1.5, x=x, y=y)


def apparent_resistivity(frequency, resistivity, thickness):
    """Wait's recursion for the impedance, from the half-space up."""
    omega_mu = 2 * np.pi * frequency * 4e-7 * np.pi
    impedance = np.sqrt(1j * omega_mu * resistivity[-1])
    for layer in range(len(thickness) - 1, -1, -1):
        own = np.sqrt(1j * omega_mu * resistivity[layer])
        tangent = np.tanh(own / resistivity[layer] * thickness[layer])
        impedance = own * (impedance + own * tangent) / (own + impedance * tangent)
    return np.abs(impedance) ** 2 / omega_mu


def layered_sounding(rng):
    """A magnetotelluric sounding gives the apparent resistivity of three layers, in ohm m."""
    prior = {"resistivity": LogUniform(1, 1e4, size=3), "thickness": LogUniform(30, 5000, size=2)}
    frequency = np.logspace(-2, 4, rng.integers(20, 36))
    return simulate.log_normal(rng, apparent_resistivity, prior, sigma=0.05, frequency=frequency)


FAMILIES = [arrival_times, bearings, magnetic_dipole, layered_sounding]
