"""Fits from the study of air and soil."""

import numpy as np

import bayesinv as bi

from .unknowns import Array, Case, Unknowns

MILLIGRAMS_PER_GRAM = 1000.0


def plume_concentration(
    east: Array,
    north: Array,
    heading: Array,
    speed: Array,
    source_east: float,
    source_north: float,
    height: float,
    emission: float,
    background: float,
) -> Array:
    """Milligrams per cubic metre at the ground under a Gaussian plume of `emission` grams a second.

    The plume starts a metre wide and spreads as over open country in slightly unstable air.
    """
    along = (east - source_east) * np.cos(heading) + (north - source_north) * np.sin(heading)
    across = (north - source_north) * np.cos(heading) - (east - source_east) * np.sin(heading)
    travelled = np.maximum(along, 0.0)
    wide = 1 + 0.11 * travelled / np.sqrt(1 + 1e-4 * travelled)
    tall = 1 + 0.08 * travelled / np.sqrt(1 + 2e-4 * travelled)
    profile = np.exp(-((across / wide) ** 2 + (height / tall) ** 2) / 2)
    plume = MILLIGRAMS_PER_GRAM * emission * profile / (np.pi * speed * wide * tall)
    return background + np.where(along > 0, plume, 0.0)


def methane_plume(rng: np.random.Generator) -> Case:
    """The place and rate of a methane leak, from fixed sensors under a day of shifting wind."""
    sensors = rng.integers(6, 13)
    hours = 24
    headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.5, hours))
    inputs = {
        "east": np.tile(rng.uniform(-500, 500, sensors), hours),
        "north": np.tile(rng.uniform(-500, 500, sensors), hours),
        "heading": np.repeat(headings, sensors),
        "speed": np.repeat(rng.uniform(1.5, 6, hours), sensors),
    }

    unknowns = Unknowns(rng)
    unknowns.uniform("source_east", -400, 400)
    unknowns.uniform("source_north", -400, 400)
    unknowns.uniform("height", 1, 20)
    unknowns.log_uniform("emission", 0.5, 50)
    unknowns.log_normal("background", median=1.3, sigma=0.1)
    unknowns.log_uniform("noise", 0.01, 0.1)

    median = unknowns.predict(plume_concentration, inputs)
    readings = rng.lognormal(np.log(median), unknowns.truth["noise"])
    return unknowns.case(
        bi.likelihoods.LogNormal(plume_concentration, readings, sigma="noise", inputs=inputs)
    )


def water_content(
    suction: Array, residual: float, saturated: float, alpha: float, n: float
) -> Array:
    """Van Genuchten's retention curve, for suctions in centimetres of water."""
    return residual + (saturated - residual) * (1 + (alpha * suction) ** n) ** (1 / n - 1)


def water_retention(rng: np.random.Generator) -> Case:
    """A soil's retention curve, from its water content at a series of suctions."""
    lowest = rng.uniform(1, 20)
    highest = rng.choice([800, 3000, 15000])
    inputs = {"suction": np.geomspace(lowest, highest, rng.integers(15, 31))}

    unknowns = Unknowns(rng)
    unknowns.uniform("residual", 0, 0.2)
    unknowns.beta("saturated", 18, 22)
    unknowns.log_uniform("alpha", 0.001, 0.3)
    unknowns.log_uniform("n", 1.05, 4)
    unknowns.log_normal("noise", median=0.01, sigma=0.6)

    content = rng.normal(unknowns.predict(water_content, inputs), unknowns.truth["noise"])
    return unknowns.case(
        bi.likelihoods.Gaussian(water_content, content, sigma="noise", inputs=inputs)
    )
