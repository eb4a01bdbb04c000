"""What a call of a function costs, in operations: numbers that compiled code reads or works out.

The count reads no clock, so that a seed fixes everything that depends on it. It is rough, and only
has to tell a formula on twenty data from an integrator or a million data.
"""

import contextlib
import sys
from collections import Counter
from collections.abc import Callable
from types import FrameType
from typing import Any

from ..core.calls import model_may_refuse

PYTHON_CALL = 2_000  # Entering Python, and a dozen NumPy calls there.
_SCALAR_LINE = 2
_MOST_LINES = 200_000  # Following a call for longer would itself take a noticeable time.


class _Enough(BaseException):
    """Ends a call whose lines have been counted for long enough."""


def count_operations(call: Callable[[], object], numbers: int, entry: object) -> int:
    """The cost of a function that reads so many `numbers`, from following one call in Python.

    Only lines in the function's own file are counted as arithmetic on all the numbers, and each
    only once. Every line that is run counts as arithmetic on single numbers, as loops mostly are.
    """
    own_file = getattr(getattr(entry, "__code__", None), "co_filename", None)
    visits: Counter[tuple[str, int]] = Counter()
    run = 0

    def follow(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal run
        # NumPy's own Python code is replaced in the compiled form, and differs between releases.
        if frame.f_globals.get("__name__", "").partition(".")[0] in ("numpy", "scipy", "numba"):
            return None
        if event == "line":
            run += 1
            visits[frame.f_code.co_filename, frame.f_lineno] += 1
            if run > _MOST_LINES:
                raise _Enough
        return follow

    before = sys.gettrace()
    sys.settrace(follow)
    try:
        with contextlib.suppress(_Enough), model_may_refuse():
            call()
    finally:
        sys.settrace(before)
    own = sum(file == own_file for file, _ in visits)
    return numbers * max(own, 1) + _SCALAR_LINE * run
