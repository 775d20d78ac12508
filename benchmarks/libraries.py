"""What each of the engine's own numeric parts gains over a library, in a whole command."""

import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks.headlines import shared
from benchmarks.measuring import in_own_process, print_header, print_row, timed_command, write_graph
from offramp.engine.arrays import Floats
from offramp.engine.linalg.walk import Walk

RUNS = 2
LARGE = 4_000_000


def scipy_correction(
    walk: Walk, r: Floats, tolerance: float, max_sweeps: int, *, transposed: bool
) -> tuple[Floats, int]:
    """In place of `bicgstab.correction`. It stops at the same largest entry of the residual."""
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import bicgstab

    starts = np.arange(len(r) + 1, dtype=np.int32) * walk.columns.shape[1]
    m = csr_array((walk.weights.ravel(), walk.columns.ravel(), starts), (len(r), len(r)))
    a = eye_array(len(r), format="csr") - m
    reduction = tolerance / np.abs(r).max()
    # A start of 0 would make a sparse r the shadow residual, and BiCGSTAB would break down.
    start = 1e-3 * np.abs(r).mean() * np.random.default_rng(0).random(len(r))
    x, _ = bicgstab(a.T if transposed else a, r, start, rtol=reduction, maxiter=max_sweeps)
    return x, max_sweeps // 4 + 1


def use_scipy_solver() -> None:
    vars(import_module("offramp.engine.linalg.solver"))["correction"] = scipy_correction
    use_single_columns()


def use_single_columns() -> None:
    vars(import_module("offramp.engine.linalg.column_estimates"))["FEWEST_ROWS"] = sys.maxsize


def use_no_prefetch() -> None:
    vars(import_module("offramp.engine.linalg.prefetch"))["LEAST_VALUES"] = sys.maxsize


def use_own() -> None:
    """Replace nothing."""


def cpu_seconds(swap: Callable[[], None], arguments: Sequence[str | Path]) -> float:
    """The least of a few runs of the command, from starting Python to its exit."""
    code = f"from benchmarks.libraries import *; {swap.__name__}(); import offramp.cli.__main__"
    command = [sys.executable, "-c", code, *arguments]
    with tempfile.TemporaryDirectory() as cache:
        # Kernels with no prefetch must neither come from the usual cache nor go into it.
        apart = {"NUMBA_CACHE_DIR": cache} if swap is use_no_prefetch else {}
        return min(timed_command(command, apart)[1].cpu for _ in range(RUNS))


def compare(
    title: str, arguments: Sequence[str | Path], swaps: Mapping[str, Callable[[], None]]
) -> None:
    own = cpu_seconds(use_own, arguments)
    print_row([title, "Offramp's", f"{own:.1f} s", "1.0"])
    for name, swap in swaps.items():
        seconds = cpu_seconds(swap, arguments)
        print_row(["", name, f"{seconds:.1f} s", f"{seconds / own:.1f}"])


def main() -> None:
    if not shared.PRESENT:
        print(f"The headlines are skipped: {shared.ABSENT}.\n")
    print_header("Command", "Solver", "CPU time", "Ratio")
    if shared.PRESENT:
        compare(
            "`plan -k 50`, headlines",
            ["plan", shared.ITEMS, shared.EDGES, "--slots", "20", "-k", "50"],
            {"One column at a time": use_single_columns, "SciPy's": use_scipy_solver},
        )
    with tempfile.TemporaryDirectory() as name:
        in_own_process(write_graph, folder := Path(name), LARGE)
        compare(
            f"`score`, {LARGE:,} items",
            ["score", folder / "items.parquet", folder / "edges.parquet"],
            {"With no prefetch": use_no_prefetch, "SciPy's": use_scipy_solver},
        )
