"""Putting substitutes where a model will look for its libraries and its arrays, for one call.

`np.zeros(n)` and `self.initial.copy()` must give arrays that can take the unknowns, and no argument
tells them so. So the model's globals, closures and objects are changed in place, and afterwards put
back as they were. The arrays themselves are copied, and never written to.
"""

import builtins
import contextlib
import dis
import functools
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..autodiff.rules.operators import Operator, is_operator
from ..autodiff.substitutes import Module, built_ins, substituted
from ..compiler.source import codes
from ..compiler.translate import names_in, plain

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_IMPORT = dis.opmap["IMPORT_NAME"]
_LONGEST_SEARCHED = 1000  # A longer list or dict holds data, and not arrays to be written to.
_one_at_a_time = threading.RLock()


class Surroundings:
    """Whatever one model can reach."""

    def __init__(self, function: Any, undo: contextlib.ExitStack) -> None:
        while isinstance(function, functools.partial):
            function = function.func
        self._home = str(getattr(function, "__module__", "")).partition(".")[0]
        self._undo = undo
        self._seen: dict[int, tuple[Any, Any]] = {}
        self._importers: list[dict[str, Any]] = []

    def is_users(self, module: str | None) -> bool:
        """Whether a module is the user's own, or in the installed package that holds the model."""
        module = module or ""
        if module.startswith("bayesinv."):
            return module.startswith("bayesinv.models.")
        if module.partition(".")[0] in sys.builtin_module_names:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        at_home = module.partition(".")[0] == self._home and self._home not in ("numpy", "scipy")
        return module == "__main__" or at_home or not file.startswith(_INSTALLED)

    def substitute(self, value: Any) -> Any:
        """What the model is to see for a value. Containers and objects are changed in place."""
        if value is None or isinstance(value, float | int | str):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, value
            self._seen[id(value)] = value, self._for(value)
        return self._seen[id(value)][1]

    def _for(self, value: Any) -> Any:
        if plain(value) is not value:
            return self.substitute(plain(value))
        if isinstance(value, ModuleType):
            return Module(value, self.substitute)
        if isinstance(value, functools.partial):
            arguments = self._for(value.args)
            options = {name: self.substitute(item) for name, item in value.keywords.items()}
            return functools.partial(self.substitute(value.func), *arguments, **options)
        if isinstance(value, tuple):
            if len(value) > _LONGEST_SEARCHED or not (
                type(value) is tuple or hasattr(value, "_make")
            ):
                return value
            return getattr(value, "_make", tuple)(map(self.substitute, value))
        if isinstance(value, np.vectorize):
            self.substitute(value.pyfunc)
        if is_operator(value) and not self.is_users(type(value).matvec.__module__):
            return Operator(value)
        if (substitute := substituted(value)) is not value:
            return substitute
        if isinstance(value, list | dict):
            self._within(value)
        elif isinstance(value, MethodType) and self.is_users(type(value.__self__).__module__):
            self.substitute(value.__self__)
        elif isinstance(value, FunctionType) and self.is_users(value.__globals__.get("__name__")):
            self._around(value)
        elif isinstance(value, type) and self.is_users(value.__module__):
            self._of_class(value)
        elif isinstance(value, SimpleNamespace) or self.is_users(type(value).__module__):
            self.substitute(type(value))
            self._within(getattr(value, "__dict__", {}))
        return value

    def _within(self, container: list[Any] | dict[Any, Any]) -> None:
        """What the model itself puts in the container during the call is taken out again too."""
        if isinstance(container, list):
            self._undo.callback(container.__setitem__, slice(None), container.copy())
            keys: Any = range(len(container))
        else:
            self._undo.callback(container.update, dict(container))
            self._undo.callback(container.clear)
            keys = list(container)
        for key in keys if len(container) <= _LONGEST_SEARCHED else ():
            container[key] = self.substitute(container[key])

    def _of_class(self, kind: type) -> None:
        for base in kind.__mro__:
            for member in vars(base).values() if self.is_users(base.__module__) else ():
                for name in ("__func__", "fget", "func"):
                    member = getattr(member, name, member) if not callable(member) else member
                self.substitute(getattr(member, "__func__", member) if callable(member) else None)

    def _around(self, function: FunctionType) -> None:
        namespace = function.__globals__
        names = names_in(function.__code__)
        for name, value in built_ins(names, namespace).items():
            self._undo.callback(namespace.pop, name, None)
            namespace[name] = value
        for name in sorted(names & namespace.keys()):
            self._undo.callback(namespace.__setitem__, name, namespace[name])
            namespace[name] = self.substitute(namespace[name])
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It has not been assigned yet.
                self._change(cell, "cell_contents", self.substitute)
        self._change(function, "__defaults__", self.substitute)
        self.substitute(function.__kwdefaults__)
        if any(_IMPORT in code.co_code[::2] for code in codes(function.__code__)):
            if not self._importers:
                self._change(
                    builtins, "__import__", lambda real: functools.partial(self._import, real)
                )
            self._importers.append(namespace)

    def _change(self, owner: Any, name: str, change: Callable[[Any], Any]) -> None:
        value = getattr(owner, name)
        self._undo.callback(setattr, owner, name, value)
        setattr(owner, name, change(value))

    def _import(self, real: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        module = real(*args, **kwargs)
        inside = (
            len(args) > 2 and args[2] is None and any(args[1] is one for one in self._importers)
        )
        return self.substitute(module) if inside else module


@contextlib.contextmanager
def changed_for(function: Any) -> Iterator[Surroundings]:
    """A block within which substitutes may be put in place, and after which all is as it was."""
    with _one_at_a_time, contextlib.ExitStack() as undo:
        yield Surroundings(function, undo)
