"""Markov chains on any log-density, and their output analysis.

Nothing here knows of priors, data or forward models.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import checks, diagnostics

if TYPE_CHECKING:
    from .annealing import Annealing
    from .auto import Auto
    from .ensemble import Emcee
    from .genetic import Genetic
    from .metropolis import Metropolis
    from .nuts import NUTS
    from .optimiser import Optimum
    from .sampler import Run, Sampler
    from .tempering import Tempering

__all__ = [
    "NUTS",
    "Annealing",
    "Auto",
    "Emcee",
    "Genetic",
    "Metropolis",
    "Optimum",
    "Run",
    "Sampler",
    "Tempering",
    "diagnostics",
]

# These load numba, which would double the time of `import bayesinv`.
_HOMES = {name: name.lower() for name in __all__} | {
    "Emcee": "ensemble",
    "Optimum": "optimiser",
    "Run": "sampler",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        hint = checks.nearest(name, __all__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}. {hint}", name=None)
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
