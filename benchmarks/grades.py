"""What grades cost beside plain labels on the headlines graph, for each objective."""

from typing import Any

import numpy as np

from benchmarks.headlines import read, shared
from benchmarks.measuring import print_header, print_row, timed, warm_up
from offramp.engine import Catalogue, Segregation, plan

PLANS: dict[str, dict[str, Any]] = {
    "--budget 100": {"budget": 100},
    "-k 50": {"k": 50},
    "-k 50 --objective total": {"k": 50, "objective": "total"},
    "--budget 100 --max-relevance-loss 0.006": {"budget": 100, "max_relevance_loss": 0.006},
}


def graded(plain: Catalogue, seed: int) -> Catalogue:
    """A copy with grades as a classifier gives them: N(0.8, 0.1) if harmful, else N(0.1, 0.06)."""
    rng, size = np.random.default_rng(seed), len(plain)
    grades = np.where(plain.harm > 0, rng.normal(0.8, 0.1, size), rng.normal(0.1, 0.06, size))
    return Catalogue(plain.model, plain.ids, grades.clip(0, 1), plain.rankings.copy())


def measured(catalogue: Catalogue, limits: dict[str, Any]) -> tuple[int, float]:
    """The rewirings of a plan, and its CPU time."""
    found, time = timed(lambda: plan(Segregation(catalogue), **limits))
    return len(found.rewirings), time.cpu


def main(escape: int = 3, seed: int = 0) -> None:
    if not shared.PRESENT:
        return print(f"Skipped: {shared.ABSENT}.")
    warm_up()
    plain = read(10, escape)
    titles = "Rewirings, plain", "With grades", "CPU time, plain", "With grades", "Ratio"
    print_header(f"Plan at escape {escape}", *titles)
    for flags, limits in PLANS.items():
        (few, quick), (many, slow) = (
            measured(catalogue, limits) for catalogue in (plain.copy(), graded(plain, seed))
        )
        times = f"{quick:.1f} s", f"{slow:.1f} s", f"{slow / quick:.1f}"
        print_row([f"`{flags}`", f"{few:,}", f"{many:,}", *times])
    return None
