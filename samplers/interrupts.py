"""Making sure that Ctrl-C is heard."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .meter import Meter


@contextlib.contextmanager
def interruptible(meter: Meter) -> Iterator[None]:
    """Python drops an exception that strikes inside a callback's entry or numba's dispatch.

    So Ctrl-C also marks the meter, which raises it again at the next count of work.
    """

    def interrupt(*_: Any) -> None:
        meter.interrupted = True
        raise KeyboardInterrupt

    meter.interrupted, report = False, sys.unraisablehook
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
