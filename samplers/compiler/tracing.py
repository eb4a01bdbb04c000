"""Finding the line of a user's source at which its compiled form parts from the original.

The source is rewritten so that each statement reports the value that it computes. That version is
run in both forms, and the two lists of values are compared in order.
"""

import ast
import copy
import ctypes
import itertools
import linecache
import numbers
import threading
from collections.abc import Callable
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..core import Array
from .native import call, helper
from .source import codes, describe_line, is_library
from .translate import enclosed, is_users, plain

_REPORT = "_bayesinv_report"
_MOST_NUMBERS = 2_000_000  # Kept from one run. A difference that comes later is not traced.
_ROUNDING = 1e-14  # A smaller relative difference is never blamed.
_FOREBODING = 1e-3  # The first line whose difference is this share of the largest is blamed.
_COMPUTED = ast.BinOp, ast.BoolOp, ast.Call, ast.Compare, ast.IfExp, ast.Subscript, ast.UnaryOp

_places: list[tuple[str, int]] = []  # The file and line of each reporting statement, by number.
_run = threading.local()


def first_difference(function: FunctionType, run: Callable[[FunctionType, bool], bool]) -> str:
    """Words that say where the forms part. ``run(function, compiled)`` runs one form of a copy."""
    code = function.__code__
    try:
        traced = _traced(function, {})
        with np.errstate(all="ignore"):
            slow, fast = (_reports(run, traced, compiled) for compiled in (False, True))
        place = None if slow is None or fast is None else _parting(fast, slow)
    except Exception:  # The result is right without the line, and must not be lost for it.
        place = None
    if place is None:
        return f"in the function at {describe_line(code.co_filename, code.co_firstlineno)}"
    return f"at {describe_line(*_places[place])}"


def _reports(
    run: Callable[[FunctionType, bool], bool], function: FunctionType, compiled: bool
) -> list[tuple[int, Array]] | None:
    _run.reports = []
    _run.room = _MOST_NUMBERS
    try:
        return _run.reports if run(function, compiled) else None
    finally:
        del _run.reports


def _parting(fast: list[tuple[int, Array]], slow: list[tuple[int, Array]]) -> int | None:
    """The number of the statement to blame. One that only one form completes is wholly wrong."""
    gaps = []
    for one, other in itertools.zip_longest(fast, slow):
        place = (other or one)[0]
        if one is None or other is None or one[0] != other[0] or one[1].size != other[1].size:
            gaps.append((place, 1.0))
            break
        gaps.append((place, _relative_gap(one[1], other[1])))
    least = max(_ROUNDING, _FOREBODING * max((gap for _, gap in gaps), default=0.0))
    return next((place for place, gap in gaps if gap > least), None)


def _relative_gap(fast: Array, slow: Array) -> float:
    finite = np.isfinite(slow)
    if np.any(finite != np.isfinite(fast)):
        return 1.0
    size = np.max(np.abs(fast) + np.abs(slow), where=finite, initial=np.finfo(float).tiny)
    return float(np.max(np.abs(fast - slow), where=finite, initial=0.0) / size)


def _traced(value: Any, done: dict[FunctionType, FunctionType]) -> Any:
    """A copy of a user's function that reports its values, as do its helpers."""
    function = plain(value)
    if not is_users(function) or is_library(function.__code__.co_filename):
        return value
    if function not in done:
        code = _reporting_code(function)
        namespace = function.__globals__ | {_REPORT: _report}
        cells = tuple(CellType() for _ in code.co_freevars)
        done[function] = FunctionType(code, namespace, None, function.__defaults__, cells)
        done[function].__kwdefaults__ = function.__kwdefaults__
        for name in {name for inner in codes(code) for name in inner.co_names} & namespace.keys():
            namespace[name] = _traced(namespace[name], done)
        for cell, content in zip(cells, enclosed(function)):
            cell.cell_contents = _traced(content, done)
    return done[function]


def _reporting_code(function: FunctionType) -> CodeType:
    """The function's code with reports, or as it is if its source cannot be found."""
    code = function.__code__
    file = code.co_filename
    tree = ast.parse("".join(linecache.getlines(file, function.__globals__)))
    before = compile(tree, file, "exec")
    after = compile(ast.fix_missing_locations(_Reporting(file).visit(tree)), file, "exec")

    def outline(one: CodeType) -> tuple[Any, ...]:
        return one.co_name, one.co_firstlineno, one.co_names, one.co_varnames, one.co_freevars

    pairs = zip(codes(before), codes(after))
    return next((new for old, new in pairs if outline(old) == outline(code)), code)


class _Reporting(ast.NodeTransformer):
    """Passes what each statement computes through `_report`."""

    def __init__(self, file: str) -> None:
        self._file = file

    def _reported(self, value: Any) -> Any:
        if isinstance(value, ast.Tuple):
            value.elts = [self._reported(item) for item in value.elts]
        return self._call(value) if isinstance(value, _COMPUTED) else value

    def _call(self, value: ast.expr) -> ast.expr:
        place = self._file, value.lineno
        if place not in _places:
            _places.append(place)
        arguments = [ast.Constant(_places.index(place)), value]
        return ast.copy_location(ast.Call(ast.Name(_REPORT, ast.Load()), arguments, []), value)

    def generic_visit(self, node: Any) -> Any:
        super().generic_visit(node)
        if isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign | ast.Return):
            node.value = self._reported(node.value)
        elif isinstance(node, ast.If | ast.While):
            node.test = self._reported(node.test)
        elif isinstance(node, ast.Lambda):
            node.body = self._reported(node.body)
        if not isinstance(node, ast.AugAssign):
            return node
        updated = copy.copy(node.target)
        updated.ctx = ast.Load()
        return [node, ast.copy_location(ast.Expr(self._call(updated)), node)]


class _Report:
    """Records a value and returns it. It is an object, so that it is not taken for a helper."""

    __name__ = _REPORT

    def __call__(self, place: int, value: Any) -> Any:
        numeric = isinstance(value, np.ndarray | np.bool_ | numbers.Number)
        if numeric and _run.room > 0:
            values = np.array(value, complex).ravel()
            _run.room -= 10 + values.size
            _run.reports.append((place, values))
        return value


_report = _Report()


def _receive(place: int, address: int, size: int) -> float:
    _report(place, np.frombuffer(ctypes.string_at(address, 16 * size), complex))
    return 0.0


_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3)(_receive)
_RECEIVE = ctypes.cast(_CALLBACK, ctypes.c_void_p).value or 0


@helper
def _send(place: int, values: Array) -> None:
    """Its caller holds `values`, which numba would otherwise free once it had the address."""
    call(_RECEIVE, place, values.ctypes.data, values.size)


def _compiled_report(place: Any, value: Any) -> Callable[..., Any]:
    def send(place: int, value: Any) -> Any:
        array = np.asarray(value)
        values = np.empty(array.size, np.complex128)
        for i, item in enumerate(array.flat):
            values[i] = item
        _send(place, values)
        return value

    numeric = isinstance(value, types.Array | types.Number | types.Boolean)
    return send if numeric else lambda place, value: value


overload(_report, strict=False)(_compiled_report)
