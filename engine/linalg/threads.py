"""Independent pieces of work on all cores. Kernels release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

ENTRIES_PER_THREAD = 25_000
"""With less of the matrix for each, threads would mostly wait for the interpreter's lock."""


def in_parallel(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], entries: int
) -> list[_Result]:
    """Do each task, on a matrix of so many entries. No thread outlives the call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, len(tasks), entries // ENTRIES_PER_THREAD)
    if threads < 2:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(threads, "offramp-solve") as pool:
        return list(pool.map(work, tasks))
