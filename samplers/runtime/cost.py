"""What a call of a function costs, in operations: numbers that compiled code reads or works out.

The count reads no clock, so that a seed fixes everything that depends on it. It is rough, and only
has to tell a formula on twenty data from an integrator or a million data.
"""

import sys
import sysconfig
from collections.abc import Callable
from types import FrameType
from typing import Any

from ..compiler.binding import Binding
from ..core.calls import model_may_refuse

COMPILED_CALL = 10  # The prior, the transforms, and making the point.
PYTHON_CALL = 4_000  # The least for a function in Python: entering it, and checking the result.
_COMPILED_LINE = 2
_PYTHON_LINE = 100
_MOST_LINES = 200_000  # Following a call for longer would itself take a noticeable time.
_OURS = "bayesinv."
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def count_operations(binding: Binding, call: Callable[[], object]) -> int:
    """The cost of a binding's function, from following one `call` of it in Python.

    Each line in the function's own file counts once as arithmetic on all the numbers that it is
    given. Every line that is run counts as arithmetic on single numbers, as loops mostly are.
    """
    own_lines: set[int] = set()
    own_file = binding.file
    run = 0

    def follow(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal run
        own = frame.f_code.co_filename == own_file
        if event == "call" and not own and _is_library(frame):
            return None
        if event == "line":
            if own:
                own_lines.add(frame.f_lineno)
            # The lines that lead up to the function are no part of its cost.
            run += bool(own_lines) or not frame.f_globals.get("__name__", "").startswith(_OURS)
            if run > _MOST_LINES:
                sys.settrace(None)
        return follow

    before = sys.gettrace()
    sys.settrace(follow)
    try:
        with model_may_refuse():
            call()
    finally:
        sys.settrace(before)
    on_arrays = binding.workload * max(len(own_lines), 1) + binding.result.size
    if binding.compiled:
        return on_arrays + _COMPILED_LINE * run
    return max(PYTHON_CALL, on_arrays + _PYTHON_LINE * run)


def _is_library(frame: FrameType) -> bool:
    """Other packages' lines differ between releases, and from call to call if they wait on I/O."""
    if frame.f_globals.get("__name__", "").startswith(_OURS):
        return False
    return frame.f_code.co_filename.startswith((*_INSTALLED, "<frozen"))
