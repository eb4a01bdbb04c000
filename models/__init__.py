"""Ready problems, one to a file, each written as a user would write it and free to copy.

Every module has a forward model and a ``problem(...)`` that takes your own data. Its
``synthetic(seed=0)`` returns data and the truth behind them. The one exception is `common`, which
holds the functions that they share.
"""

import difflib
import importlib
import pkgutil
from types import ModuleType

_MODULES = sorted(module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_")
__all__ = [name for name in _MODULES if name != "common"]


def __getattr__(name: str) -> ModuleType:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    close = difflib.get_close_matches(name.lower(), __all__, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"They are: {', '.join(__all__)}."
    raise AttributeError(f"There is no ready problem {name!r}. {hint}", name=None)
