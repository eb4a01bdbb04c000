"""Evaluating batches of points on threads, processes or a cluster.

Every worker builds its own copy of the model and runs the same code on a share of each batch, so
the heights, and with them the draws, do not depend on who computed them.
"""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from ..samplers.arrays import Array
from ..samplers.errors import InputError
from ..samplers.target import Meter, Relay
from ..samplers.threads import one_blas_thread
from ..wiring import Wiring
from .kernel import CALLS
from .model import Model, ModelTarget

_WORTH_SENDING = 2e-3  # Seconds of work below which a batch is quicker done here.
_LONE_AND_LIGHT = 0.1
_held = threading.local()


@dataclass(frozen=True)
class _Task:
    """What a worker needs besides the points. `problem` is sent only to one that lacks it."""

    token: str
    mode: int
    compiled: tuple[bool, ...]
    units: tuple[Array, Array] | None
    problem: Wiring | bytes | None


def _work(task: _Task, points: Array) -> tuple[Array, Array, float] | None:
    """Heights, the model's counters and the seconds taken; or None to ask for the problem."""
    if getattr(_held, "token", None) != task.token:
        problem = task.problem or getattr(_held, "problems", {}).get(task.token)
        if problem is None:
            return None
        wiring = cloudpickle.loads(problem) if isinstance(problem, bytes) else problem
        _held.model, _held.token = Model(wiring, Meter(), any(task.compiled)), task.token
        _held.targets = {}
    model: Model = _held.model
    model.match(task.compiled, task.units)
    if task.mode not in _held.targets:
        _held.targets[task.mode] = model.target(task.mode)
    model.counters[:], began = 0, time.perf_counter()
    with np.errstate(all="ignore"), one_blas_thread():
        heights = _held.targets[task.mode](points)
    return heights, model.counters.copy(), time.perf_counter() - began


def _start_process(token: str, problem: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the process that has the draws.
    _held.problems = {token: problem}
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


@contextlib.contextmanager
def spread_over_workers(target: ModelTarget, workers: int | None, executor: Any) -> Iterator[None]:
    """Within the block, the target's batches are shared among the workers."""
    model, token = target.model, uuid.uuid4().hex
    if executor is None and (workers or 1) == 1:
        yield
        return
    threads = isinstance(executor, ThreadPoolExecutor) or (executor is None and target.compiled)
    problem = model.wiring if threads else _pickled(model.wiring)
    with contextlib.ExitStack() as stack:
        if executor is None and threads:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        elif executor is None:
            from loky import ProcessPoolExecutor

            executor = ProcessPoolExecutor(
                workers, initializer=_start_process, initargs=(token, problem)
            )
            stack.callback(executor.shutdown, kill_workers=True)
        elif hasattr(executor, "get_executor"):  # A Dask client, which would merge equal tasks.
            workers = workers or sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        count = workers or getattr(executor, "_max_workers", 0) or 16
        farm = _Farm(target, executor, count, token, problem)
        stack.enter_context(target.diverted(Relay(farm.heights, target.dimension)))
        # Ctrl-C breaks off the wait for a batch, so batches can be long enough to hide the trip.
        model.meter.least_batch, model.meter.call_seconds = 4 * count, 0.2 if threads else 1.5
        yield


def _pickled(wiring: Wiring) -> bytes:
    try:
        return bytes(cloudpickle.dumps(wiring))
    except Exception as error:
        raise InputError(
            f"The problem cannot be sent to other processes: {error}. Open files and connections "
            "inside the model, or pass executor=concurrent.futures.ThreadPoolExecutor()."
        ) from error


class _Farm:
    def __init__(
        self, target: ModelTarget, executor: Any, workers: int, token: str, problem: Wiring | bytes
    ) -> None:
        self._model, self._mode = target.model, target.mode
        self._here = target.model.target(target.mode, meter=Meter())
        self._executor, self._workers, self._token, self._problem = (
            executor,
            workers,
            token,
            problem,
        )
        self._seconds_each = np.inf

    def heights(self, points: Array) -> Array:
        # A lone point gains nothing by the trip, unless it is too slow for this machine to host.
        work = len(points) * self._seconds_each
        if work < _WORTH_SENDING or (len(points) == 1 and work < _LONE_AND_LIGHT):
            return self._here(points)
        compiled = tuple(binding.compiled for binding in self._model.bindings)

        def submit(share: Array, problem: Wiring | bytes | None) -> Any:
            task = _Task(self._token, self._mode, compiled, self._model.changed_units, problem)
            return self._executor.submit(_work, task, share)

        shares = np.array_split(points, min(self._workers, len(points)))
        futures = [submit(share, None) for share in shares]
        try:
            for i, share in enumerate(shares):
                if futures[i].result() is None:
                    futures[i] = submit(share, self._problem)
            heights, counters, seconds = zip(*(future.result() for future in futures))
        finally:
            for future in futures:
                future.cancel()
        spent = np.sum(counters, axis=0)
        self._model.counters += spent
        if spent[CALLS]:
            self._seconds_each = sum(seconds) / spent[CALLS]
        return np.concatenate(heights)
