"""Fits from astronomy."""

import numpy as np

import bayesinv as bi

from .unknowns import Array, Case, Unknowns

BIN_SECONDS = 10.0
SPACECRAFT_ORBIT_SECONDS = 5760.0


def pulsed_counts(
    t: Array, period: float, phase: float, sharpness: float, pulsed: float, steady: float
) -> Array:
    """Counts in each bin from a steady rate and a von Mises pulse, both per second."""
    angle = 2 * np.pi * (t / period - phase)
    return BIN_SECONDS * (steady + pulsed * np.exp(sharpness * (np.cos(angle) - 1)))


def x_ray_pulsar(rng: np.random.Generator) -> Case:
    """The spin period and pulse shape of an X-ray pulsar, from counts in three snapshots."""
    starts = SPACECRAFT_ORBIT_SECONDS * np.arange(3) + rng.uniform(0, 1500, 3)
    snapshots = [start + BIN_SECONDS * np.arange(rng.integers(70, 131)) for start in starts]
    t = np.concatenate(snapshots)
    inputs = {"t": t - t.mean()}

    unknowns = Unknowns(rng)
    unknowns.log_uniform("period", 50, 1000)
    unknowns.uniform("phase", 0, 1)
    unknowns.log_uniform("sharpness", 0.5, 10)
    unknowns.log_uniform("pulsed", 0.15, 5)
    unknowns.log_normal("steady", median=1, sigma=0.7)

    counts = rng.poisson(unknowns.predict(pulsed_counts, inputs))
    return unknowns.case(bi.likelihoods.Poisson(pulsed_counts, counts, inputs=inputs))


def disc_overlap(distance: Array, radius: float) -> Array:
    """The area shared by a unit disc and a smaller one whose centre is `distance` away."""
    small = np.clip((distance**2 + radius**2 - 1) / (2 * distance * radius), -1, 1)
    large = np.clip((distance**2 + 1 - radius**2) / (2 * distance), -1, 1)
    kite = np.maximum(4 * distance**2 - (distance**2 + 1 - radius**2) ** 2, 0)
    area: Array = radius**2 * np.arccos(small) + np.arccos(large) - np.sqrt(kite) / 2
    return area


def binary_flux(
    t: Array,
    period: float,
    phase: float,
    radius_sum: float,
    radius_ratio: float,
    impact: float,
    brightness_ratio: float,
    baseline: float,
) -> Array:
    """The light of two uniform discs on a circular orbit.

    `radius_sum` is in units of the orbit's radius, and `impact` in units of `radius_sum`.
    """
    angle = 2 * np.pi * (t / period - phase)
    separation = np.sqrt(np.sin(angle) ** 2 + (impact * radius_sum * np.cos(angle)) ** 2)
    primary_radius = radius_sum / (1 + radius_ratio)
    hidden_area = disc_overlap(separation / primary_radius, radius_ratio)
    hidden_brightness = np.where(np.cos(angle) > 0, 1.0, brightness_ratio)
    total = np.pi * (1 + brightness_ratio * radius_ratio**2)
    return baseline * (1 - hidden_brightness * hidden_area / total)


def eclipsing_binary(rng: np.random.Generator) -> Case:
    """The period and geometry of an eclipsing binary, from two months of survey photometry."""
    clear_nights = rng.choice(np.arange(-30, 30), size=40, replace=False)
    size = rng.integers(150, 351)
    inputs = {"t": np.sort(rng.choice(clear_nights, size) + rng.uniform(-0.17, 0.17, size))}
    sigma = rng.uniform(0.01, 0.04) * rng.uniform(0.7, 1.5, size)
    df = 4

    unknowns = Unknowns(rng)
    unknowns.log_uniform("period", 0.7, 12)
    unknowns.uniform("phase", 0, 1)
    unknowns.uniform("radius_sum", 0.1, 0.5)
    unknowns.uniform("radius_ratio", 0.3, 1)
    unknowns.uniform("impact", 0, 0.9)
    unknowns.uniform("brightness_ratio", 0.05, 1)
    unknowns.gaussian("baseline", 1, 0.05)

    flux = unknowns.predict(binary_flux, inputs) + sigma * rng.standard_t(df, size)
    return unknowns.case(
        bi.likelihoods.StudentT(binary_flux, flux, sigma=sigma, df=df, inputs=inputs)
    )
