"""The C function through which a kernel calls the compiled form of a user's function."""

import functools
import inspect
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..core import Array
from . import native
from .translate import explain, fingerprint, translate


@dataclass(frozen=True)
class Slot:
    """An argument that changes between calls. The kernel writes it into `buffer`."""

    buffer: Array
    integer: bool = False

    def read(self) -> Any:
        """A private copy of the present value."""
        if self.buffer.ndim == 0:
            return int(self.buffer) if self.integer else self.buffer[()]
        return self.buffer.astype(np.int64) if self.integer else self.buffer.copy()


def buffer_of(value: Any) -> Array | None:
    """The memory that holds an argument, or None if it must be frozen into the code instead."""
    if isinstance(value, Slot):
        return value.buffer
    if type(value) is np.ndarray or isinstance(value, np.generic | int | float):
        array = np.asarray(value, order="C")
        return array if array.dtype.kind in "biufc" and array.dtype.isnative else None
    return None


def compile_entry(function: Any, given: Mapping[str, Any], scalar: bool) -> Any:
    """The compiled entry point for a function of these arguments, or the reason why there is none.

    It takes the address of a binding's table, which lists each buffer's address and shape after
    its head. It returns 1 if it stored a result, and 0 if the function raised.
    """
    if native.switched_off():
        return "NUMBA_DISABLE_JIT is set"
    if not isinstance(function, FunctionType):
        return f"it is a {type(function).__name__}, and numba takes plain functions"
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return "it takes *args or **kwargs, and numba needs named arguments"
    source, constants = _write_entry(function, given, scalar)
    try:
        key = source, fingerprint((function, tuple(constants.items())))
    except RecursionError:
        return "it calls into a large Python library"
    return build(_Request(key, function, source, constants))


def _write_entry(
    function: FunctionType, given: Mapping[str, Any], scalar: bool
) -> tuple[str, dict[str, Any]]:
    """Source of the entry point. It depends on the arguments' types but not their sizes."""
    texts, at = {}, native.ARGUMENTS
    for name, value in given.items():
        buffer = buffer_of(value)
        if buffer is None:
            continue
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(buffer.ndim)) or "1, "
        text = f"view(pointer(table[{at}]), ({shape}), np.{buffer.dtype.type.__name__})"
        text = text.replace("np.bool)", "np.bool_)")
        integer = isinstance(value, Slot) and value.integer
        if buffer.ndim == 0:
            text = f"int({text}[0])" if integer else f"{text}[0]"
        elif isinstance(value, Slot):
            text += ".astype(np.int64)" if integer else ".copy()"
        else:
            text = f"read_only({text})"
        texts[name] = text
        at += 1 + buffer.ndim
    # Arguments go by position: numba can mix up keywords that come out of order.
    parameters = inspect.signature(function, follow_wrapped=False).parameters
    passed = [texts.get(name, f"constant_{name}") for name in parameters]
    constants = {
        f"constant_{name}": given.get(name, parameter.default)
        for name, parameter in parameters.items()
        if name not in texts
    }
    store = "out[0] = result" if scalar else _STORE_ARRAY
    return _ENTRY.format(length=at, passed=", ".join(passed), store=store), constants


_ENTRY = f"""
def entry(binding):
    table = view(pointer(binding), {{length}}, np.int64)
    out = view(pointer(table[{native.RESULT}]), table[{native.RESULT_SIZE}], np.float64)
    try:
        result = function({{passed}})
    except Exception:
        return 0.0
    {{store}}
    return 1.0
"""
_STORE_ARRAY = """values = np.asarray(result)
    if values.size != out.size:
        return 0.0
    for i, value in enumerate(values.flat):
        out[i] = value"""


def _read_only(_: Any, array: Any) -> Any:
    """The same view, of a type that numba will not write to. A view owns no memory to count."""
    return array.copy(readonly=True)(array), lambda _, __, ___, values: values[0]


_HELPERS = {
    "np": np,
    "view": native.view,
    "pointer": native.pointer,
    "read_only": intrinsic(_read_only),
}


@dataclass(frozen=True)
class _Request:
    key: Hashable
    function: FunctionType = field(compare=False)
    source: str = field(compare=False)
    constants: dict[str, Any] = field(compare=False)


@functools.lru_cache(maxsize=256)
def build(request: _Request) -> Any:
    """Compile a request that has not been seen before."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frozen = request.constants | {"function": request.function}
            namespace = _HELPERS | {name: translate(value) for name, value in frozen.items()}
            exec(compile(request.source, "<binding>", "exec"), namespace)
            return numba.cfunc("float64(int64)", error_model="numpy")(namespace["entry"])
    except ImportError as error:
        return f"bayesinv's compiler passes do not fit numba {numba.__version__}: {error}"
    except Exception as error:  # numba refuses in many ways, and each means the Python path.
        return explain(error, request.function)
