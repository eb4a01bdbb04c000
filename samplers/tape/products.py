"""Blocks for dense and sparse matrix products.

For C = A B, the tangent is dA B + A dB. The adjoint W adds W B' to that of A, and A' W to B's.

References
----------
Giles (2008), Lecture Notes in Computational Science and Engineering 64, 35.
"""

import functools
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ..compiler.loops import add_multiple, clear, dot
from ..compiler.native import call, helper, inlined, pointer, view, whole
from ..core import Array
from .instructions import ADJOINTS, TANGENTS, layout
from .memory import indices, reals
from .tape import Stretch, Tape

_DENSE = layout("a b a_active b_active a_step b_step count rows inner columns gemm room")
_SPARSE = layout("entries entries_active source source_active rows columns width starts positions")
_PLAIN, _TRANSPOSED = ord("N"), ord("T")


@functools.cache
def library_function(library: str, name: str) -> int:
    """The address of a routine in SciPy's BLAS or LAPACK."""
    return int(get_cython_function_address(f"scipy.linalg.cython_{library}", name))


def dense_product(
    tape: Tape, a: Stretch, b: Stretch, rows: int, inner: int, columns: int
) -> Stretch:
    """The products of two stacks of matrices. A stack of one serves for each of the other's."""
    counts = a.size // (rows * inner), b.size // (inner * columns)
    key = "product", a.start, b.start, counts, rows, inner, columns
    if key not in tape.known:
        record = tape.record(
            _DENSE,
            a=a,
            b=b,
            a_active=a.active,
            b_active=b.active,
            a_step=rows * inner if counts[0] > 1 else 0,
            b_step=inner * columns if counts[1] > 1 else 0,
            count=max(counts),
            rows=rows,
            inner=inner,
            columns=columns,
            gemm=library_function("blas", "dgemm"),
            room=np.ones(5),
        )
        tape.known[key] = tape.block(_dense, record, max(counts) * rows * columns)
    found: Stretch = tape.known[key]
    return found


@inlined
def _add_applied(out: Array, matrix: int, transposed: bool, vector: Array) -> None:
    """Add a matrix times a vector. If `transposed`, it is the transpose that lies at `matrix`."""
    if transposed and len(out) > 1:
        for j in range(len(vector)):
            add_multiple(out, vector[j], reals(matrix, j * len(out), len(out)))
    else:
        for i in range(len(out)):
            out[i] += dot(reals(matrix, i * len(vector), len(vector)), vector)


@helper
def _add_product(
    record: Any, out: int, a: int, b: int, shape: tuple[int, int, int], turned: int
) -> None:
    """Add A B at an address. `turned` is 1 if it is A's transpose that lies at a, and 2 for B's."""
    rows, inner, columns = shape
    if columns == 1:
        _add_applied(reals(out, 0, rows), a, turned == 1 or inner == 1, reals(b, 0, inner))
    elif inner == 1:
        for i in range(rows):
            add_multiple(reals(out, i * columns, columns), reals(a, i, 1)[0], reals(b, 0, columns))
    elif rows == 1:
        _add_applied(reals(out, 0, columns), b, turned != 2, reals(a, 0, inner))
    else:
        # BLAS takes every argument by its address, and sees each matrix as its transpose.
        one = record.room
        at = record.room + 8
        given = view(pointer(at), 5, np.int32)
        letters = view(pointer(at + 20), 2, np.uint8)
        given[0] = columns
        given[1] = rows
        given[2] = inner
        given[3] = inner if turned == 2 else columns
        given[4] = rows if turned == 1 else inner
        letters[0] = _TRANSPOSED if turned == 2 else _PLAIN
        letters[1] = _TRANSPOSED if turned == 1 else _PLAIN
        call(
            record.gemm, at + 20, at + 21, at, at + 4, at + 8, one, b, at + 12, a, at + 16, one,
            out, at,
        )  # fmt: skip


def _dense(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _DENSE)[0]
    rows = record.rows
    inner = record.inner
    columns = record.columns
    shape = rows, inner, columns
    plain = whole(0)
    for number in range(record.count):
        a = 8 * (record.a + number * record.a_step)
        b = 8 * (record.b + number * record.b_step)
        c = 8 * (out + number * rows * columns)
        if sweep == ADJOINTS:
            if record.a_active:
                turned = rows, columns, inner
                _add_product(record, changes + a, changes + c, values + b, turned, plain + 2)
            if record.b_active:
                turned = inner, rows, columns
                _add_product(record, changes + b, values + a, changes + c, turned, plain + 1)
        elif sweep == TANGENTS:
            clear(reals(changes + c, 0, rows * columns))
            if record.a_active:
                _add_product(record, changes + c, changes + a, values + b, shape, plain)
            if record.b_active:
                _add_product(record, changes + c, values + a, changes + b, shape, plain)
        else:
            clear(reals(values + c, 0, rows * columns))
            _add_product(record, values + c, values + a, values + b, shape, plain)
    return 1.0


def sparse_product(
    tape: Tape, entries: Stretch, starts: Array, positions: Array, source: Stretch, width: int
) -> Stretch:
    """A matrix in compressed rows, times each of the `width` vectors that follow one another."""
    rows = len(starts) - 1
    record = tape.record(
        _SPARSE,
        entries=entries,
        entries_active=entries.active,
        source=source,
        source_active=source.active,
        rows=rows,
        columns=source.size // width,
        width=width,
        starts=shared_indices(tape, starts),
        positions=shared_indices(tape, positions),
    )
    found: Stretch = tape.block(_sparse, record, rows * width)
    return found


def shared_indices(tape: Tape, positions: Array) -> Array:
    """Positions as blocks read them. A loop that uses the same ones again keeps one copy."""
    table = positions.astype(np.uint32)
    found: Array = tape.known.setdefault(("indices", table.tobytes()), table)
    return found


@inlined
def _add_sparse(out: Array, entries: Array, starts: Array, positions: Array, source: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += entries[np.uint64(k)] * source[positions[np.uint64(k)]]
        out[i] += total


def _sparse(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _SPARSE)[0]
    starts = indices(record.starts, record.rows + 1)
    count = whole(starts[record.rows])
    positions = indices(record.positions, count)
    entries = reals(values, record.entries, count)
    entry_changes = reals(changes, record.entries, count)
    for vector in range(record.width):
        source = reals(values, record.source + vector * record.columns, record.columns)
        source_changes = reals(changes, record.source + vector * record.columns, record.columns)
        result = reals(changes if sweep >= TANGENTS else values, out, record.rows)
        out += record.rows
        if sweep == ADJOINTS:
            for i in range(record.rows):
                for k in range(starts[i], starts[i + 1]):
                    entry = np.uint64(k)
                    if record.source_active:
                        source_changes[positions[entry]] += entries[entry] * result[i]
                    if record.entries_active:
                        entry_changes[entry] += source[positions[entry]] * result[i]
            continue
        clear(result)
        if sweep != TANGENTS:
            _add_sparse(result, entries, starts, positions, source)
        if sweep == TANGENTS and record.source_active:
            _add_sparse(result, entries, starts, positions, source_changes)
        if sweep == TANGENTS and record.entries_active:
            _add_sparse(result, entry_changes, starts, positions, source)
    return 1.0
