"""The unit of time, and what else the engine's benchmarks share."""

import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar, get_args

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import bicgstab

from offramp.engine import Catalogue, Segregation, plan
from offramp.engine.datasets.generator import Kind, generate

KINDS: tuple[Kind, ...] = get_args(Kind)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Time(NamedTuple):
    wall: float
    cpu: float
    """Of all threads. Other work on the machine disturbs it less than it does the wall time."""


def timed(work: Callable[[], _Result]) -> tuple[_Result, Time]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, Time(time.perf_counter() - wall, time.process_time() - cpu)


def timed_command(
    command: Sequence[str | Path], environment: Mapping[str, str] | None = None
) -> tuple[bytes, Time]:
    """What a command prints, and its time from start to exit. `environment` adds variables."""
    variables = {**os.environ, **(environment or {})}
    wall, cpu = time.perf_counter(), sum(os.times()[2:4])
    output = subprocess.run(command, check=True, capture_output=True, env=variables).stdout
    return output, Time(time.perf_counter() - wall, sum(os.times()[2:4]) - cpu)


def unit(catalogue: Catalogue) -> Time:
    """One cold SciPy BiCGSTAB solve for z to 1e-10: the best of five."""
    segregation = Segregation(catalogue)
    order = np.argsort(segregation.items)
    a = csr_array(eye_array(len(order)) - segregation.walk.matrix()[order][:, order])
    a.indices, a.indptr = a.indices.astype(np.int32), a.indptr.astype(np.int32)
    ones = np.ones(len(order))
    runs = [timed(lambda: bicgstab(a, ones, rtol=1e-10, maxiter=5000))[1] for _ in range(5)]
    return Time(*map(min, zip(*runs, strict=True)))


def warm_up() -> None:
    """Compile or load the kernels, so that no measurement includes that."""
    for strategy in ("smooth", "greedy"):
        plan(Segregation(generate("news", 6000)), k=5, strategy=strategy)


def write_graph(folder: Path, items: int) -> int:
    """Write a `news` graph as items.parquet and edges.parquet. Returns its number of edges."""
    # Imported here, as Polars would add to the peak memory of the engine's benchmarks.
    import polars as pl

    from offramp.connector.export.exports import id_column, write_rankings

    catalogue = generate("news", items)
    pl.DataFrame({"id": id_column(catalogue), "label": catalogue.labels}).write_parquet(
        folder / "items.parquet"
    )
    write_rankings(catalogue, folder / "edges.parquet")
    return catalogue.rankings.entries


def in_own_process(
    work: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
) -> _Result:
    """BLAS gets one thread there: on a busy machine more would slow the unit, and flatter us."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *args, **kwargs).result()


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "linux":  # There a child's ru_maxrss starts at its parent's.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def machine() -> str:
    load = f"load {os.getloadavg()[0]:.1f}"
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, {load}, Python {platform.python_version()}"
    )


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|---" * len(titles) + "|")


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
