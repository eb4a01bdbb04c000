"""Lines, fringes and histograms."""

import numpy as np

from bayesinv.priors import Gaussian, LogNormal, LogUniform, Uniform

from . import simulate


def line_on_continuum(energy, level, index, area, centre, width):
    line = area * np.exp(-0.5 * ((energy - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return level * (energy / 5) ** -index + line * (energy[1] - energy[0])


def faint_line(rng):
    """X-ray counts in 400 channels show a narrow line somewhere on a power-law continuum."""
    prior = {
        "level": LogUniform(10, 100),
        "index": Gaussian(1.7, sigma=0.4),
        "area": LogUniform(40, 800),
        "centre": Uniform(2, 10),
        "width": LogUniform(0.015, 0.06),
    }
    return simulate.poisson(rng, line_on_continuum, prior, energy=np.linspace(2, 10, 400))


def lorentzians(shift, centre, height, width, baseline):
    spectrum = np.full(len(shift), baseline)
    for peak in range(len(centre)):
        spectrum += height[peak] / (1 + ((shift - centre[peak]) / width[peak]) ** 2)
    return spectrum


def overlapping_peaks(rng):
    """A Raman band is the sum of three Lorentzian peaks on a flat baseline."""
    prior = {
        "centre": Uniform(1300, 1400, size=3),
        "height": LogUniform(0.5, 10, size=3),
        "width": LogNormal(np.log(8), sigma=0.4, size=3),
        "baseline": Gaussian(1, sigma=1),
    }
    shift = np.linspace(1260, 1440, rng.integers(100, 200))
    return simulate.gaussian(rng, lorentzians, prior, sigma=0.15, shift=shift)


def film_reflectance(wavelength, substrate, thickness, index, gain):
    top = (1 - index) / (1 + index)
    bottom = (index - substrate) / (index + substrate)
    turn = np.exp(-4j * np.pi * index * thickness / wavelength)
    return gain * np.abs((top + bottom * turn) / (1 + top * bottom * turn)) ** 2


def thin_film(rng):
    """The fringes in visible light reflected from a coating on silicon give its thickness in nm."""
    prior = {
        "thickness": LogUniform(50, 8000),
        "index": Uniform(1.3, 2.4),
        "gain": Gaussian(1, sigma=0.05),
        "noise": LogUniform(0.005, 0.08),
    }
    wavelength = np.linspace(450, 850, rng.integers(120, 250))
    return simulate.gaussian(
        rng, film_reflectance, prior, sigma="noise", wavelength=wavelength, substrate=3.9
    )


def two_populations(length, total, share, mean, spread):
    first = share * np.exp(-0.5 * ((length - mean[0]) / spread[0]) ** 2) / spread[0]
    second = (1 - share) * np.exp(-0.5 * ((length - mean[1]) / spread[1]) ** 2) / spread[1]
    strays = 0.1
    return total * (first + second) * (length[1] - length[0]) / np.sqrt(2 * np.pi) + strays


def mixture_histogram(rng):
    """A histogram of fish lengths in cm mixes two year classes."""
    prior = {
        "total": LogUniform(100, 5000),
        "share": Uniform(0.05, 0.95),
        "mean": Uniform(10, 50, size=2),
        "spread": LogNormal(np.log(3), sigma=0.4, size=2),
    }
    return simulate.poisson(rng, two_populations, prior, length=np.arange(60) + 0.5)


FAMILIES = [faint_line, overlapping_peaks, thin_film, mixture_histogram]
