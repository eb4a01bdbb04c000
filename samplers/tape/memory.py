"""Views of a tape's memory, for compiled code."""

import numpy as np

from ..compiler.native import inlined, pointer, view
from ..core import Array


@inlined
def reals(buffer: int, place: int, size: int) -> Array:
    """A stretch of the doubles that begin at an address."""
    return view(pointer(buffer + 8 * place), size, np.float64)


@inlined
def integers(address: int, size: int) -> Array:
    return view(pointer(address), size, np.int64)


@inlined
def indices(address: int, size: int) -> Array:
    """Positions, which are unsigned so that numba does not test them for counting from the end."""
    return view(pointer(address), size, np.uint32)
