"""Independent pieces of work on all cores. Kernels release the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

ENTRIES_PER_THREAD = 25_000
"""With less of the matrix for each, threads would mostly wait for the interpreter's lock."""
_BACKGROUND = "offramp-background"


def in_parallel(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], entries: int
) -> list[_Result]:
    """Do each task, on a matrix of so many entries. No thread outlives the call."""
    threads = min(_threads(entries), len(tasks))
    if threads < 2:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(threads, "offramp-solve") as pool:
        return list(pool.map(work, tasks))


def in_background(work: Callable[[], _Result], entries: int) -> Callable[[], _Result]:
    """Start work beside the caller's own, and return a function that waits for its result.

    The work must read nothing that the caller changes meanwhile. With one core or a small matrix
    it is done at once.
    """
    if _threads(entries) < 2:
        result = work()
        return lambda: result
    pool = ThreadPoolExecutor(1, _BACKGROUND)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    return future.result


def _threads(entries: int) -> int:
    """How many may work on such a matrix. Background work leaves one core to its caller."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    taken = threading.current_thread().name.startswith(_BACKGROUND)
    return min((cores or 1) - taken, entries // ENTRIES_PER_THREAD)
