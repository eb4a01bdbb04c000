"""Ready problems, one to a file, each written as a user would write it and free to copy.

Every module has a forward model and a ``problem(...)`` that takes your own data. Its
``synthetic(seed=0)`` returns data and the truth behind them.
"""

import importlib
import pkgutil
from types import ModuleType

__all__ = sorted(module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_")


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"There is no ready problem {name!r}. They are: {', '.join(__all__)}.")
    return importlib.import_module(f".{name}", __name__)
