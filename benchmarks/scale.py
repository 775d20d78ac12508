"""Time and memory of scoring and planning 50 rewirings, as the graph grows.

`python -m benchmarks.scale 10000000` runs one size of your choice.
"""

import sys
from collections.abc import Sequence

from benchmarks.measuring import (
    KINDS,
    in_own_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
    warm_up,
)
from offramp.engine import Segregation, plan
from offramp.engine.datasets.generator import Kind, generate


def measure(kind: Kind, items: int) -> tuple[list[str], tuple[float, float, float]]:
    warm_up()
    catalogue = generate(kind, items)
    segregation, scoring = timed(lambda: Segregation(catalogue))
    found, planning = timed(lambda: plan(segregation, k=50))
    wall, cpu, peak = scoring.wall + planning.wall, scoring.cpu + planning.cpu, peak_megabytes()
    cells = [
        f"{found.before.max_segregation:.1f} → {found.after.max_segregation:.1f}",
        f"{found.after.error_bound:.0e}",
        *(f"{seconds:.2f} s" for seconds in (scoring.wall, planning.wall, cpu)),
        f"{peak:,.0f} MB",
    ]
    return cells, (wall, cpu, peak)


def main(sizes: Sequence[int] = (100_000, 1_000_000), kinds: Sequence[Kind] = KINDS) -> None:
    print_header("Graph", "Items", "Z", "Error bound", "Score", "Plan", "CPU time", "Peak memory")
    growth = []
    for kind in kinds:
        runs = []
        for items in sizes:
            cells, figures = in_own_process(measure, kind, items)
            print_row([kind, f"{items:,}", *cells])
            runs.append(figures)
        wall, cpu, peak = (last / first for first, last in zip(runs[0], runs[-1], strict=True))
        growth.append(f"{kind}: time ×{wall:.1f}, CPU time ×{cpu:.1f}, memory ×{peak:.1f}")
    if len(sizes) > 1:
        print("", *growth, sep="\n")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or (100_000, 1_000_000), ("news",))
