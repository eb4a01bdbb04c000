"""Calling compiled code by its address.

A kernel that takes its log-density as an address has one signature for every model, so numba
compiles it once per machine and caches it. All such functions take 64-bit integers (addresses
among them) and doubles, and return a double.

numba's cache does not notice a change in a callee's file. Kernels that call each other therefore
share a file, and a change to this one needs the ``__pycache__`` folders removed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .arrays import Array

F = TypeVar("F", bound=Callable[..., Any])

# Not the whole of fastmath, which would assume away the NaN and infinity that rejection relies on.
_REORDER = {"reassoc", "contract"}
# Helpers are never called from Python, and wrappers would only lengthen their compilation.
_HELPER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def helper(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, numba.njit(**_HELPER)(function))


def inlined(function: F) -> F:
    """A small helper of kernels, merged into its callers so that passing arrays costs nothing."""
    return cast(F, numba.njit(forceinline=True, **_HELPER)(function))


def vectorised(function: F) -> F:
    """A helper of kernels whose sums may be reordered to use vector instructions."""
    return cast(F, numba.njit(fastmath=_REORDER, **_HELPER)(function))


@functools.cache
def _export(function: Callable[..., float], arguments: str, reorder: bool) -> Any:
    options = {"cache": True, "error_model": "numpy", "fastmath": _REORDER if reorder else False}
    return numba.cfunc(f"float64({arguments})", **options)(function)


def address_of(
    function: Callable[..., float],
    arguments: str = "int64, int64, int64, int64",
    reorder: bool = False,
) -> int:
    """The address of one of the library's own functions, compiled with C's calling convention."""
    return int(_export(function, arguments, reorder).address)


def _call(_: Any, address: Any, *arguments: Any) -> Any:
    """``call(address, *arguments)`` in a kernel."""
    packed = types.StarArgTuple.from_types(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        prototype = ir.FunctionType(ir.DoubleType(), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), unpacked)

    return types.float64(address, packed), generate


def _pointer(_: Any, address: Any) -> Any:
    """``pointer(address)`` in a kernel, for `view`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


call: Callable[..., float] = intrinsic(_call)
pointer: Callable[[int], Any] = intrinsic(_pointer)
view: Callable[..., Array] = numba.carray

# The head of a binding: the table of integers through which a kernel calls a user's function.
COMPILED, INTERPRETED, DONE, RESULT, RESULT_SIZE, ARGUMENTS = range(6)


@inlined
def invoke(binding: int) -> bool:
    """Run a user's function. False means that it raised, and that the kernel must return.

    Where the compiled form fails, the original runs in its place, so the exception that reaches
    the user is their own.
    """
    head = view(pointer(binding), ARGUMENTS, numba.int64)
    if head[COMPILED] != 0 and call(head[COMPILED], binding) == 1.0:
        return True
    head[DONE] = 0
    call(head[INTERPRETED], binding)
    return bool(head[DONE] == 1)


@inlined
def evaluate(address: int, context: int, points: Array, count: int, heights: Array) -> bool:
    """A `Target`'s log-density at the first `count` points. False means that a function raised."""
    if count == 0:
        return True
    heights[count - 1] = math.nan
    call(address, points.ctypes.data, count, heights.ctypes.data, context)
    return not math.isnan(heights[count - 1])
