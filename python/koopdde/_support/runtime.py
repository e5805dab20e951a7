"""How a job runs, as opposed to what it computes: its threads and its progress bars."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._native import core
from .blas import blas_threads as blas_threads
from .checks import whole_number
from .progress import ProgressSetting

_THREAD_TYPES = (int, str, np.integer)
#: Keeps a request within a C int; the core then lowers it to what the machine can start.
_MOST_THREADS = 1 << 20

Item = TypeVar("Item")
Result = TypeVar("Result")
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class Runtime(NamedTuple):
    n_threads: int = 0  # 0 follows OMP_NUM_THREADS, threadpoolctl and the CPU quota
    progress: ProgressSetting = False


def thread_setting(n_threads: Any) -> int:
    """The estimator's `n_threads` as the core takes it."""
    if n_threads is None or (isinstance(n_threads, _THREAD_TYPES) and n_threads in ("auto", -1)):
        return 0
    return min(whole_number("n_threads", n_threads, 1), _MOST_THREADS)


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], n_threads: int
) -> list[Result]:
    """`work` on each item. It should spend its time in the core or the BLAS, on one thread.

    After an error or Ctrl-C no new item starts, and running ones end at their next `checkpoint`.
    """
    count = min(core.thread_count(n_threads), len(items))
    if count <= 1 or _stop.get() is not None:
        return [work(item) for item in items]
    stop, errors = threading.Event(), np.geterr()

    def run(item: Item) -> Result:
        _stop.set(stop)
        checkpoint()
        with blas_threads(1), np.errstate(**errors):
            return work(item)

    with ThreadPoolExecutor(count) as pool:
        try:
            futures = [pool.submit(copy_context().run, run, item) for item in items]
            return [future.result() for future in futures]
        finally:
            stop.set()


def checkpoint() -> None:
    """Long work that may run in `in_parallel` calls this now and then."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise CancelledError
