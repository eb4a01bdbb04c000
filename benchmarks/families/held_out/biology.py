"""Fits from the study of plants and populations."""

import numpy as np

import bayesinv as bi

from .unknowns import Array, Case, Unknowns

POPULATION = 50_000.0

# Rubisco in air at 25 degrees Celsius, in micromoles of carbon dioxide per mole.
COMPENSATION_POINT = 42.75
HALF_SATURATION = 710.0


def reported_cases(
    reporting_effort: Array,
    reproduction: float,
    latent_days: float,
    infectious_days: float,
    first_cases: float,
    reported_share: float,
    sporadic: float,
) -> Array:
    """Daily reports from a susceptible, exposed, infectious and removed model in steps of a day."""
    onset_chance = 1 - np.exp(-1 / latent_days)
    removal_chance = 1 - np.exp(-1 / infectious_days)
    susceptible = POPULATION - first_cases
    exposed = first_cases
    infectious = 0.0
    onsets = np.empty(len(reporting_effort))
    for day in range(len(onsets)):
        force = reproduction * removal_chance * infectious / POPULATION
        infections = -susceptible * np.expm1(-force)
        onsets[day] = onset_chance * exposed
        susceptible -= infections
        exposed += infections - onsets[day]
        infectious += onsets[day] - removal_chance * infectious
    return reporting_effort * (sporadic + reported_share * onsets)


def epidemic(rng: np.random.Generator) -> Case:
    """An outbreak's reproduction number and stage lengths, from a town's daily case reports."""
    weekday = (rng.integers(7) + np.arange(rng.integers(50, 121))) % 7
    inputs = {"reporting_effort": np.where(weekday < 5, 1.0, rng.uniform(0.4, 0.9))}

    unknowns = Unknowns(rng)
    unknowns.log_normal("reproduction", median=2.2, sigma=0.4)
    unknowns.gamma("latent_days", shape=4, mean=3)
    unknowns.gamma("infectious_days", shape=4, mean=4)
    unknowns.log_uniform("first_cases", 1, 100)
    unknowns.beta("reported_share", 2, 6)
    unknowns.gamma("sporadic", shape=2, mean=2)

    cases = rng.poisson(unknowns.predict(reported_cases, inputs))
    return unknowns.case(bi.likelihoods.Poisson(reported_cases, cases, inputs=inputs))


def limited_assimilation(
    co2: Array, capacity: float, half_saturation: float, respiration: float, conductance: float
) -> Array:
    """The net rate A = capacity (C - compensation point) / (C + half_saturation) - respiration.

    The chloroplast sees C = co2 - A / conductance, so A is the smaller root of a quadratic.
    """
    supply = conductance * (co2 + half_saturation)
    demand = capacity - respiration
    coupling = 4 * capacity * conductance * (half_saturation + COMPENSATION_POINT)
    rate: Array = (supply + demand - np.sqrt((supply - demand) ** 2 + coupling)) / 2
    return rate


def net_assimilation(
    co2: Array,
    carboxylation: float,
    electron_transport: float,
    phosphate_use: float,
    respiration: float,
    conductance: float,
) -> Array:
    """The Farquhar, von Caemmerer and Berry model: the least of three limits on photosynthesis."""
    rubisco = limited_assimilation(co2, carboxylation, HALF_SATURATION, respiration, conductance)
    light = limited_assimilation(
        co2, electron_transport / 4, 2 * COMPENSATION_POINT, respiration, conductance
    )
    rate: Array = np.minimum(np.minimum(rubisco, light), 3 * phosphate_use - respiration)
    return rate


def leaf_photosynthesis(rng: np.random.Generator) -> Case:
    """A leaf's photosynthetic capacities, from its uptake at rising levels of carbon dioxide."""
    size = rng.integers(15, 26)
    inputs = {
        "co2": np.geomspace(60, rng.uniform(1000, 1800), size) * rng.uniform(0.95, 1.05, size)
    }
    df = 5

    unknowns = Unknowns(rng)
    unknowns.log_normal("carboxylation", median=60, sigma=0.6)
    unknowns.log_normal("electron_transport", median=120, sigma=0.5)
    unknowns.uniform("phosphate_use", 3, 20)
    unknowns.gamma("respiration", shape=2, mean=1.2)
    unknowns.log_uniform("conductance", 0.03, 1)
    unknowns.log_uniform("noise", 0.1, 2)

    errors = unknowns.truth["noise"] * rng.standard_t(df, size)
    uptake = unknowns.predict(net_assimilation, inputs) + errors
    return unknowns.case(
        bi.likelihoods.StudentT(net_assimilation, uptake, sigma="noise", df=df, inputs=inputs)
    )


def death_chance(
    age: Array,
    infant: float,
    maturing: float,
    accident: float,
    senescent: float,
    ageing: float,
    plateau: float,
) -> Array:
    """The chance of dying within a year under Siler's hazard, which levels off in old age."""
    gompertz = senescent * np.exp(ageing * age)
    hazard = infant * np.exp(-maturing * age) + accident + gompertz / (1 + gompertz / plateau)
    chance: Array = -np.expm1(-hazard)
    return chance


def life_table(rng: np.random.Generator) -> Case:
    """The course of mortality through life, from a year's deaths at each age in a small region."""
    age = np.arange(rng.integers(85, 101)) + 0.5
    inputs = {"age": age}
    alive = 1 + rng.poisson(rng.uniform(200, 3000) * np.exp(-((age / 70) ** 4)))

    unknowns = Unknowns(rng)
    unknowns.log_uniform("infant", 0.003, 0.3)
    unknowns.log_uniform("maturing", 0.3, 3)
    unknowns.log_uniform("accident", 1e-4, 0.02)
    unknowns.log_uniform("senescent", 3e-6, 1e-3)
    unknowns.gaussian("ageing", 0.1, 0.025, lower=0)
    unknowns.log_uniform("plateau", 0.3, 3)

    deaths = rng.binomial(alive, unknowns.predict(death_chance, inputs))
    return unknowns.case(bi.likelihoods.Binomial(death_chance, deaths, trials=alive, inputs=inputs))
