"""Blocks that move numbers about, or add them up, by their positions."""

import numpy as np

from ..compiler.loops import add_multiple, clear, copy
from ..compiler.native import inlined, kernel, pointer, view
from ..core import Array
from .instructions import ADJOINTS, TANGENTS, layout
from .memory import indices, integers, reals
from .tape import Stretch, Tape

_LONG_ENOUGH = 8  # From this mean length on, evenly spaced runs are quicker than single places.

_GATHER = layout("size table count")
_TAKE = layout("source source_size positions count scatter")
_SEARCH = layout("edges edge_count points count right")
_CUMULATE = layout("source outer length inner")


@inlined
def _buffer(sweep: int, values: int, changes: int) -> int:
    """A linear block does to tangents what it does to values."""
    return changes if sweep >= TANGENTS else values


def gather(tape: Tape, places: Array) -> Stretch:
    """A stretch with the numbers from these places."""
    key = "gather", places.tobytes()
    if key not in tape.known:
        runs = np.empty((places.size // _LONG_ENOUGH, 3), np.int64)
        count = _find_runs(places, runs)
        table = runs[:count].copy() if count else places.astype(np.uint32)
        record = tape.record(_GATHER, size=places.size, table=table, count=count)
        tape.known[key] = tape.block(_gather_runs if count else _gather, record, places.size)
    found: Stretch = tape.known[key]
    return found


@kernel
def _find_runs(places: Array, runs: Array) -> int:
    """Fill in the start, step and length of each run. It returns 0 if there is too little room."""
    count = 0
    first = 0
    while first < len(places):
        if count == len(runs):
            return 0
        end = min(first + 2, len(places))
        step = places[end - 1] - places[first]
        while end < len(places) and places[end] - places[end - 1] == step:
            end += 1
        # A lone place must not take the beginning of the next run with it.
        end -= end == first + 2 and end < len(places)
        runs[count, 0] = places[first]
        runs[count, 1] = step
        runs[count, 2] = end - first
        count += 1
        first = end
    return count


def _gather(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _GATHER)[0]
    places = indices(record.table, record.size)
    earlier = reals(_buffer(sweep, values, changes), 0, out)
    result = reals(_buffer(sweep, values, changes), out, record.size)
    if sweep == ADJOINTS:
        for i in range(record.size):
            earlier[places[i]] += result[i]
    else:
        for i in range(record.size):
            result[i] = earlier[places[i]]
    return 1.0


def _gather_runs(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _GATHER)[0]
    buffer = _buffer(sweep, values, changes)
    for number in range(record.count):
        run = integers(record.table + 24 * number, 3)
        start = run[0]
        step = run[1]
        result = reals(buffer, out, run[2])
        out += run[2]
        if step == 1 and sweep == ADJOINTS:
            add_multiple(reals(buffer, start, len(result)), 1.0, result)
        elif step == 1:
            copy(result, reals(buffer, start, len(result)))
        elif sweep == ADJOINTS:
            for i in range(len(result)):
                reals(buffer, start + step * i, 1)[0] += result[i]
        else:
            for i in range(len(result)):
                result[i] = reals(buffer, start + step * i, 1)[0]
    return 1.0


def take(tape: Tape, source: Stretch, positions: Stretch) -> Stretch:
    """source[positions], where the positions depend on the unknowns."""
    record = tape.record(
        _TAKE, source=source, source_size=source.size, positions=positions, count=positions.size
    )
    found: Stretch = tape.block(_take, record, positions.size, source.active)
    return found


def scatter(tape: Tape, source: Stretch, positions: Stretch, size: int) -> Stretch:
    """The transpose of `take`: `size` sums, to which each number is added at its position."""
    record = tape.record(
        _TAKE, source=source, source_size=size, positions=positions, count=source.size, scatter=1
    )
    found: Stretch = tape.block(_take, record, size, source.active)
    return found


def _take(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _TAKE)[0]
    buffer = _buffer(sweep, values, changes)
    positions = reals(values, record.positions, record.count)
    table = reals(buffer, out if record.scatter else record.source, record.source_size)
    listed = reals(buffer, record.source if record.scatter else out, record.count)
    if sweep != ADJOINTS:
        clear(table if record.scatter else listed)
    for i in range(record.count):
        if not 0 <= positions[i] < len(table):
            return 0.0
        if (sweep == ADJOINTS) == (record.scatter != 0):
            listed[i] += table[np.uint32(positions[i])]
        else:
            table[np.uint32(positions[i])] += listed[i]
    return 1.0


def search(tape: Tape, edges: Stretch, points: Stretch, right: bool) -> Stretch:
    """What `np.searchsorted` gives."""
    record = tape.record(
        _SEARCH, edges=edges, edge_count=edges.size, points=points, count=points.size, right=right
    )
    found: Stretch = tape.block(_search, record, points.size, active=False)
    return found


def _search(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _SEARCH)[0]
    edges = reals(values, record.edges, record.edge_count)
    points = reals(values, record.points, record.count)
    result = reals(values, out, record.count)
    for i in range(record.count if sweep < TANGENTS else 0):
        low = 0
        high = len(edges)
        while low < high:
            middle = (low + high) >> 1
            edge = edges[np.uint64(middle)]
            before = points[i] < edge if record.right else points[i] <= edge
            low = low if before else middle + 1
            high = middle if before else high
        result[i] = low
    return 1.0


def cumulate(tape: Tape, source: Stretch, outer: int, length: int, inner: int) -> Stretch:
    """Cumulative sums along the middle axis of an array of that shape."""
    record = tape.record(_CUMULATE, source=source, outer=outer, length=length, inner=inner)
    found: Stretch = tape.block(_cumulate, record, source.size, source.active)
    return found


def _cumulate(sweep: int, values: int, changes: int, out: int, address: int) -> float:
    record = view(pointer(address), 1, _CUMULATE)[0]
    buffer = _buffer(sweep, values, changes)
    inner = record.inner
    size = record.length * inner
    for slab in range(record.outer):
        source = reals(buffer, record.source + slab * size, size)
        sums = reals(buffer, out + slab * size, size)
        for column in range(inner):
            total = 0.0
            if sweep == ADJOINTS:
                for i in range(size - inner + column, -1, -inner):
                    total += sums[np.uint64(i)]
                    source[np.uint64(i)] += total
            else:
                for i in range(column, size, inner):
                    total += source[np.uint64(i)]
                    sums[np.uint64(i)] = total
    return 1.0
