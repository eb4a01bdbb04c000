"""Fits from the physics laboratory."""

import numpy as np

import bayesinv as bi

from .unknowns import Array, Case, Unknowns

# The six lines of iron-57: mm/s per tesla, the sign of the quadrupole shift, and a powder's depths.
SEXTET_SPLITTING = np.array([-5.312, -3.076, -0.840, 0.840, 3.076, 5.312]) / 33.0
SEXTET_SIGN = np.array([1.0, -1.0, -1.0, -1.0, -1.0, 1.0])
SEXTET_DEPTH = np.array([3.0, 2.0, 1.0, 1.0, 2.0, 3.0]) / 3.0

# A 300 kV electron microscope, in angstroms.
ELECTRON_WAVELENGTH = 0.0197
SPHERICAL_ABERRATION = 2.7e7
MICROMETRE = 1e4


def excited_chance(
    drive: Array,
    duration: Array,
    resonance: float,
    rabi: float,
    coherence: float,
    false_positive: float,
    false_negative: float,
) -> Array:
    """Rabi's formula with dephasing and readout errors, in megahertz and microseconds."""
    nutation = np.sqrt(rabi**2 + (drive - resonance) ** 2)
    swing = np.exp(-duration / coherence) * np.cos(2 * np.pi * nutation * duration)
    excited = (rabi / nutation) ** 2 * (1 - swing) / 2
    chance: Array = false_positive * (1 - excited) + (1 - false_negative) * excited
    return chance


def rabi_chevron(rng: np.random.Generator) -> Case:
    """A qubit's resonance and Rabi frequency, from shots on a grid of drives and pulse lengths."""
    drives = np.linspace(-10, 10, rng.integers(5, 10))
    durations = np.sort(rng.uniform(0.02, 1.5, rng.integers(12, 26)))
    inputs = {
        "drive": np.repeat(drives, len(durations)),
        "duration": np.tile(durations, len(drives)),
    }
    shots = int(rng.choice([20, 50, 100, 200]))

    unknowns = Unknowns(rng)
    unknowns.gaussian("resonance", 0, 5)
    unknowns.log_uniform("rabi", 0.5, 25)
    unknowns.log_normal("coherence", median=2, sigma=1)
    unknowns.beta("false_positive", 2, 40)
    unknowns.beta("false_negative", 2, 18)

    excited = rng.binomial(shots, unknowns.predict(excited_chance, inputs))
    return unknowns.case(
        bi.likelihoods.Binomial(excited_chance, excited, trials=shots, inputs=inputs)
    )


def transmitted_counts(
    velocity: Array,
    field: float,
    isomer_shift: float,
    quadrupole_shift: float,
    width: float,
    depth: float,
    baseline: float,
) -> Array:
    """Counts behind a thin absorber with six Lorentzian lines, each of full width `width`."""
    centres = isomer_shift + field * SEXTET_SPLITTING + quadrupole_shift * SEXTET_SIGN
    absorbed = np.zeros_like(velocity)
    for line in range(len(centres)):
        absorbed += SEXTET_DEPTH[line] / (1 + (2 * (velocity - centres[line]) / width) ** 2)
    return baseline * (1 - depth * absorbed)


def mossbauer_sextet(rng: np.random.Generator) -> Case:
    """The hyperfine field and shifts of an iron mineral, from its Mössbauer spectrum."""
    inputs = {"velocity": rng.uniform(10, 12) * np.linspace(-1, 1, 256)}

    unknowns = Unknowns(rng)
    unknowns.uniform("field", 5, 55)
    unknowns.gaussian("isomer_shift", 0.4, 0.4)
    unknowns.gaussian("quadrupole_shift", 0, 0.2)
    unknowns.log_normal("width", median=0.35, sigma=0.35)
    unknowns.log_uniform("depth", 0.002, 0.08)
    unknowns.log_uniform("baseline", 3e4, 1e6)

    counts = rng.poisson(unknowns.predict(transmitted_counts, inputs))
    return unknowns.case(bi.likelihoods.Poisson(transmitted_counts, counts, inputs=inputs))


def micrograph_power(
    frequency: Array,
    direction: Array,
    defocus: float,
    astigmatism: float,
    azimuth: float,
    phase_shift: float,
    contrast: float,
    b_factor: float,
    background: float,
    falloff: float,
) -> Array:
    """The squared contrast transfer function, with its envelope, on a falling background.

    `frequency` is in cycles per angstrom; `defocus` and `astigmatism` are in micrometres.
    """
    focus = MICROMETRE * (defocus + astigmatism * np.cos(2 * (direction - azimuth)))
    spherical = SPHERICAL_ABERRATION * ELECTRON_WAVELENGTH**2 * frequency**2 / 2
    aberration = np.pi * ELECTRON_WAVELENGTH * frequency**2 * (focus - spherical)
    rings = np.sin(aberration + phase_shift) ** 2 * np.exp(-b_factor * frequency**2 / 2)
    power: Array = contrast * rings + background * np.exp(-falloff * frequency)
    return power


def thon_rings(rng: np.random.Generator) -> Case:
    """An electron micrograph's defocus and astigmatism, from the rings in its power spectrum."""
    frequencies = np.linspace(0.03, rng.uniform(0.12, 0.16), 64)
    directions = np.pi * (np.arange(6) + rng.uniform()) / 6
    inputs = {
        "frequency": np.tile(frequencies, len(directions)),
        "direction": np.repeat(directions, len(frequencies)),
    }

    unknowns = Unknowns(rng)
    unknowns.uniform("defocus", 0.3, 3.5)
    unknowns.gaussian("astigmatism", 0, 0.08, lower=0)
    unknowns.uniform("azimuth", 0, np.pi)
    unknowns.uniform("phase_shift", 0, np.pi)
    unknowns.log_uniform("contrast", 0.05, 1)
    unknowns.gamma("b_factor", shape=3, mean=120)
    unknowns.log_normal("background", median=1.5, sigma=0.4)
    unknowns.uniform("falloff", 0, 8)
    unknowns.log_uniform("noise", 0.02, 0.15)

    power = rng.normal(unknowns.predict(micrograph_power, inputs), unknowns.truth["noise"])
    return unknowns.case(
        bi.likelihoods.Gaussian(micrograph_power, power, sigma="noise", inputs=inputs)
    )
