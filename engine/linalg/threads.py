"""Independent solves on several cores. Kernels release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MOST_THREADS = 4
LEAST_ENTRIES = 50_000
"""On a smaller matrix, threads would mostly wait for the interpreter's lock."""


def in_parallel(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], entries: int
) -> list[_Result]:
    """Do each task, on a matrix of so many entries. No thread outlives the call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, MOST_THREADS, len(tasks))
    if threads < 2 or entries < LEAST_ENTRIES:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(threads, "offramp-solve") as pool:
        return list(pool.map(work, tasks))
