"""Families of ordinary scientific fits. `fresh_data.py` judges `solve()` on them.

A family is a function ``name(rng) -> (problem, truth)``. Each call draws a new truth from exactly
the problem's prior, and new data from exactly its likelihood. So the truth is one draw from the
posterior, and no reference answer is needed.
"""

import importlib

from . import astronomy, chemistry, geophysics, life_sciences, signals, spectra

OPEN = {
    family.__name__: family
    for field in (signals, spectra, astronomy, geophysics, chemistry, life_sciences)
    for family in field.FAMILIES
}


def held_out():
    """The families that were written without sight of the search's code, by name."""
    this_function = globals()["held_out"]
    families = importlib.import_module(".held_out", __name__).FAMILIES
    # Importing a subpackage binds its name here, which would leave nothing to call a second time.
    globals()["held_out"] = this_function
    return {family.__name__: family for family in families}
