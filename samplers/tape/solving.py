"""Blocks that solve linear equations. Dense, banded and sparse matrices are all treated as bands.

For A x = b, the tangent solves A dx = db - dA x. The adjoint w solves A' l = w, adds l to that of
b, and takes l x' from that of A. Both use the factors that the values did.

References
----------
Giles (2008), Lecture Notes in Computational Science and Engineering 64, 35.
Cuthill and McKee (1969), Proceedings of the 24th National Conference of the ACM, 157.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..compiler.loops import add_multiple, clear, copy
from ..compiler.native import call, helper, inlined, pointer, view, whole
from ..core import Array
from .instructions import ADJOINTS, TANGENTS, layout
from .memory import indices, reals
from .products import library_function, shared_indices
from .tape import Stretch, Tape

_FACTORS = layout(
    "entries active count rows columns size below above start pivots given "
    "factorise substitute done"
)
_SOLVE = layout("factors source width")
# LAPACK takes each argument by its address. These are their places among a record's `given`.
_SIZE, _BELOW, _ABOVE, _HEIGHT, _WIDTH, _INFO, _LETTER = range(0, 28, 4)
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_NARROW = 12  # With no more diagonals than this, calling BLAS for a row costs more than its work.
_at = np.uint64  # An index that numba need not test for counting from the end.


class Factors(NamedTuple):
    """The LU factors of a matrix whose rows and columns have been put in an `order`."""

    record: Array
    order: Array


def factorise(tape: Tape, entries: Stretch, rows: Array, columns: Array, size: int) -> Factors:
    """The factors of the matrix that has these entries, none of them twice."""
    key = "factors", entries.start, size, rows.tobytes(), columns.tobytes()
    if key in tape.known:
        return Factors(*tape.known[key])
    order = _narrowest_order(rows, columns, size)
    new = np.argsort(order)
    below, above = _band(new[rows], new[columns])
    height = 2 * below + above + 1
    record = tape.record(
        _FACTORS,
        entries=entries,
        active=entries.active,
        count=entries.size,
        rows=shared_indices(tape, new[rows]),
        columns=shared_indices(tape, new[columns]),
        size=size,
        below=below,
        above=above,
        start=tape.reserve(height * size, active=False),
        pivots=np.zeros(size, np.int32),
        given=np.array([size, below, above, height, 0, 0, 0], np.int32),
        factorise=library_function("lapack", "dgbtrf"),
        substitute=library_function("lapack", "dgbtrs"),
    )
    tape.block(_factorise, record, 1, active=False)
    tape.known[key] = record, order
    return Factors(record, order)


def _band(rows: Array, columns: Array) -> tuple[int, int]:
    """How many diagonals lie below the main one, and how many above."""
    offsets = rows - columns
    return int(offsets.max(initial=0)), int(-offsets.min(initial=0))


def _narrowest_order(rows: Array, columns: Array, size: int) -> Array:
    """The given order, its reverse, or reverse Cuthill-McKee: the cheapest to factorise."""
    below, above = _band(rows, columns)
    orders = [np.arange(size), np.arange(size)[::-1]]
    if size * (below + above) > 4 * len(rows):  # Most of the band is empty.
        pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        orders.append(reverse_cuthill_mckee(pattern))

    def operations(order: Array) -> int:
        new = np.argsort(order)
        below, above = _band(new[rows], new[columns])
        return (1 + below) * (1 + below + above)

    return min(orders, key=operations)


def _factorise(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _FACTORS)[0]
    if sweep >= TANGENTS or record.done:
        return 1.0
    height = 2 * record.below + record.above + 1
    band = reals(values, record.start, height * record.size)
    entries = reals(values, record.entries, record.count)
    rows = indices(record.rows, record.count)
    columns = indices(record.columns, record.count)
    clear(band)
    for k in range(record.count):
        place = whole(columns[k]) * (height - 1) + whole(rows[k])
        band[np.uint64(place + record.below + record.above)] = entries[k]
    at = record.given
    call(
        record.factorise, at + _SIZE, at + _SIZE, at + _BELOW, at + _ABOVE,
        values + 8 * record.start, at + _HEIGHT, record.pivots, at + _INFO,
    )  # fmt: skip
    regular = view(pointer(at + _INFO), 1, np.int32)[0] == 0
    record.done = regular and not record.active  # A constant matrix is factorised only once.
    return 1.0 if regular else 0.0


def solve(tape: Tape, factors: Factors, source: Stretch) -> Stretch:
    """The solutions for vectors that follow one another. All are in the factors' order."""
    width = source.size // len(factors.order)
    record = tape.record(_SOLVE, factors=factors.record, source=source, width=width)
    found: Stretch = tape.block(_solve, record, source.size)
    return found


@inlined
def _substitute_narrow(matrix: Any, values: int, x: Array, transposed: bool) -> None:
    """What LAPACK does with its factors, without a call of BLAS for every row.

    Column j holds U's entries down to its diagonal, and then the multipliers of L.
    """
    size = matrix.size
    diagonal = matrix.below + matrix.above
    height = diagonal + matrix.below + 1
    pivots = view(pointer(matrix.pivots), size, np.int32)
    if transposed:
        for j in range(size):
            column = reals(values, matrix.start + j * height, height)
            total = x[j]
            for k in range(min(diagonal, j), 0, -1):
                total -= column[_at(diagonal - k)] * x[_at(j - k)]
            x[j] = total * (1 / column[_at(diagonal)])
        for j in range(size - 2 if matrix.below else -1, -1, -1):
            column = reals(values, matrix.start + j * height, height)
            total = x[_at(j)]
            for k in range(min(matrix.below, size - 1 - j), 0, -1):
                total -= column[_at(diagonal + k)] * x[_at(j + k)]
            pivot = _at(pivots[_at(j)] - 1)
            x[_at(j)] = x[pivot]
            x[pivot] = total
        return
    for j in range(size - 1 if matrix.below else 0):
        column = reals(values, matrix.start + j * height, height)
        pivot = _at(pivots[j] - 1)
        value = x[pivot]
        x[pivot] = x[j]
        x[j] = value
        for k in range(1, min(matrix.below, size - 1 - j) + 1):
            x[_at(j + k)] -= column[_at(diagonal + k)] * value
    for j in range(size - 1, -1, -1):
        column = reals(values, matrix.start + j * height, height)
        value = x[_at(j)] * (1 / column[_at(diagonal)])
        x[_at(j)] = value
        for k in range(1, min(diagonal, j) + 1):
            x[_at(j - k)] -= column[_at(diagonal - k)] * value


@helper
def _substitute(matrix: Any, values: int, vectors: Array, transposed: bool) -> None:
    """Replace right-hand sides by their solutions."""
    if matrix.below + matrix.above <= _NARROW:
        for first in range(0, len(vectors), matrix.size):
            _substitute_narrow(matrix, values, vectors[first : first + matrix.size], transposed)
        return
    at = matrix.given
    view(pointer(at + _WIDTH), 1, np.int32)[0] = len(vectors) // matrix.size
    view(pointer(at + _LETTER), 1, np.uint8)[0] = _TRANSPOSED if transposed else _PLAIN
    call(
        matrix.substitute, at + _LETTER, at + _SIZE, at + _BELOW, at + _ABOVE, at + _WIDTH,
        values + 8 * matrix.start, at + _HEIGHT, matrix.pivots, vectors.ctypes.data, at + _SIZE,
        at + _INFO,
    )  # fmt: skip


def _solve(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _SOLVE)[0]
    matrix = view(pointer(record.factors), 1, _FACTORS)[0]
    buffer = changes if sweep >= TANGENTS else values
    size = matrix.size
    source = reals(buffer, record.source, size * record.width)
    result = reals(buffer, out, size * record.width)
    if sweep == ADJOINTS:
        _substitute(matrix, values, result, sweep == ADJOINTS)
        add_multiple(source, 1.0, result)
    else:
        copy(result, source)
    rows = indices(matrix.rows, matrix.count)
    columns = indices(matrix.columns, matrix.count)
    entry_changes = reals(changes, matrix.entries, matrix.count)
    for vector in range(record.width if sweep >= TANGENTS and matrix.active else 0):
        solution = reals(values, out + vector * size, size)
        change = reals(changes, out + vector * size, size)
        if sweep == ADJOINTS:
            for k in range(matrix.count):
                entry_changes[k] -= change[rows[k]] * solution[columns[k]]
        else:
            for k in range(matrix.count):
                change[rows[k]] -= entry_changes[k] * solution[columns[k]]
    if sweep != ADJOINTS:
        _substitute(matrix, values, result, sweep == ADJOINTS)
    return 1.0
