"""Ordinary scientific fits, written without sight of the search that they test.

A family takes a NumPy generator and returns a problem and its truth. The truth is drawn from the
problem's prior and the data from its likelihood. The design, such as observing times and known
noise levels, never depends on the truth, so the truth ranks evenly among exact posterior draws.
"""

from .astronomy import eclipsing_binary, x_ray_pulsar
from .biology import epidemic, leaf_photosynthesis, life_table
from .chemistry import impedance_arcs, titration_calorimetry
from .environment import methane_plume, water_retention
from .physics import mossbauer_sextet, rabi_chevron, thon_rings

FAMILIES = [
    x_ray_pulsar,
    eclipsing_binary,
    rabi_chevron,
    mossbauer_sextet,
    thon_rings,
    methane_plume,
    water_retention,
    impedance_arcs,
    titration_calorimetry,
    epidemic,
    leaf_photosynthesis,
    life_table,
]

__all__ = ["FAMILIES"]
