"""The CPU time of the first `plan --escape 3` after an install, beside that of the second."""

import sys
import tempfile
from pathlib import Path

from benchmarks.headlines import shared
from benchmarks.measuring import print_header, print_row, timed_command

EXAMPLES = Path(__file__).parents[1] / "examples"


def first_and_second(items: Path, edges: Path) -> list[float]:
    """An empty folder for compiled kernels stands for a new install."""
    command: list[str | Path] = [
        sys.executable,
        "-m",
        "offramp.cli",
        "plan",
        items,
        edges,
        "--escape",
        "3",
    ]
    with tempfile.TemporaryDirectory() as folder:
        new = {"NUMBA_CACHE_DIR": folder, "NUMBA_CACHE_LOCATOR_CLASSES": ""}
        return [timed_command(command, new)[1].cpu for _ in range(2)]


def main(*, headlines: bool = True) -> None:
    graphs = {"The examples": (EXAMPLES / "items.csv", EXAMPLES / "edges.csv")}
    if headlines and shared.PRESENT:
        graphs["The headlines"] = shared.ITEMS, shared.EDGES
    print_header("Graph", "First", "Second", "Ratio")
    for name, files in graphs.items():
        first, second = first_and_second(*files)
        print_row([name, f"{first:.1f} s", f"{second:.1f} s", f"{first / second:.1f}"])
