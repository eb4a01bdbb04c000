"""Fits from physical chemistry."""

import numpy as np

import bayesinv as bi

from .unknowns import Array, Case, Unknowns

CELL_LITRES = 200e-6


def cell_impedance(
    frequency: Array,
    series: float,
    resistance_1: float,
    time_1: float,
    exponent_1: float,
    resistance_2: float,
    time_2: float,
    exponent_2: float,
) -> Array:
    """The real and then the imaginary ohms of a resistor in series with two depressed arcs."""
    s = 2j * np.pi * frequency
    first = resistance_1 / (1 + (s * time_1) ** exponent_1)
    second = resistance_2 / (1 + (s * time_2) ** exponent_2)
    impedance = series + first + second
    return np.concatenate((impedance.real, impedance.imag))


def impedance_arcs(rng: np.random.Generator) -> Case:
    """The two relaxations of an electrochemical cell, from its impedance spectrum."""
    inputs = {"frequency": np.geomspace(rng.uniform(0.05, 1), 1e5, rng.integers(25, 61))}
    sigma = rng.uniform(0.5, 3)

    unknowns = Unknowns(rng)
    unknowns.log_uniform("series", 1, 100)
    for arc in (1, 2):
        unknowns.log_uniform(f"resistance_{arc}", 5, 500)
        unknowns.log_uniform(f"time_{arc}", 1e-5, 1)
        unknowns.uniform(f"exponent_{arc}", 0.5, 1)

    ohms = rng.normal(unknowns.predict(cell_impedance, inputs), sigma)
    return unknowns.case(bi.likelihoods.Gaussian(cell_impedance, ohms, sigma=sigma, inputs=inputs))


def injection_heats(
    protein: Array,
    ligand: Array,
    kept: Array,
    sites: float,
    dissociation: float,
    enthalpy: float,
    dilution: float,
) -> Array:
    """Joules released by each injection, for identical independent binding sites.

    `protein` and `ligand` are the cell's molar totals before the first injection and after each.
    `kept` is the share of the cell's contents that each injection does not push out.
    """
    total = sites * protein + ligand + dissociation
    product = sites * protein * ligand
    bound = 2 * product / (total + np.sqrt(total**2 - 4 * product))
    heats: Array = dilution - enthalpy * CELL_LITRES * (bound[1:] - kept * bound[:-1])
    return heats


def titration_calorimetry(rng: np.random.Generator) -> Case:
    """A ligand's affinity, enthalpy and number of sites, from the heats of a titration."""
    injections = rng.integers(18, 31)
    kept = np.full(injections, 1 - 38e-6 / injections / CELL_LITRES)
    remaining = np.concatenate(([1.0], np.cumprod(kept)))
    protein = rng.uniform(15e-6, 50e-6)
    syringe = protein * rng.uniform(10, 15)
    inputs = {"protein": protein * remaining, "ligand": syringe * (1 - remaining), "kept": kept}
    sigma = rng.uniform(0.2e-6, 0.8e-6)

    unknowns = Unknowns(rng)
    unknowns.log_normal("sites", median=1, sigma=0.4)
    unknowns.log_uniform("dissociation", 1e-9, 3e-4)
    unknowns.gaussian("enthalpy", -20e3, 30e3)
    unknowns.gaussian("dilution", 0, 2e-6)

    heats = rng.normal(unknowns.predict(injection_heats, inputs), sigma)
    return unknowns.case(
        bi.likelihoods.Gaussian(injection_heats, heats, sigma=sigma, inputs=inputs)
    )
