"""The simplest loops over vectors, for compiled code."""

from ..core import Array
from .native import inlined, vectorised


@inlined
def clear(out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@inlined
def copy(out: Array, source: Array) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@vectorised
def add_multiple(out: Array, factor: float, source: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * source[i]


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
