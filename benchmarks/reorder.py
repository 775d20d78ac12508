"""Reordering beside demotion and swaps on the headlines graph, its speed, and its memory.

`python -m benchmarks.reorder quality`, `speed` or a number of items runs one part alone.
"""

import sys
from dataclasses import replace
from statistics import median
from typing import Any

from benchmarks.headlines import read, shared
from benchmarks.measuring import (
    in_own_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
    unit,
)
from offramp.engine import Catalogue, Model, Plan, Segregation, generate, plan

MODEL = Model(reorder=True, rewire_from="any", escape=3)
LIMITS = {"budget": 10, "max_relevance_loss": 0.008}
RUNS = 3
PLANS: list[tuple[str, Model, dict[str, Any]]] = [
    ("Demotion", MODEL, {"strategy": "demote", "max_relevance_loss": 0.008}),
    ("Swaps", replace(MODEL, reorder=False), {"max_relevance_loss": 0.008}),
    ("Reordering, --budget 10", MODEL, LIMITS),
    ("Reordering, harmful lists only", Model(reorder=True), {"max_relevance_loss": 0.006}),
    ("Reordering, --lean 3", replace(MODEL, lean=3), {"max_relevance_loss": 0.0123}),
    ("Reordering, --budget 100 alone", MODEL, {"budget": 100}),
]


def planned(upstream: Catalogue, model: Model, limits: dict[str, Any]) -> Plan:
    return plan(Segregation(upstream.upstream_copy(model)), with_floor=False, **limits)


def quality() -> None:
    """The independent checker accepts each plan, and gives its exposure and relevance lost."""
    checker, upstream = shared.checker(), read(10)
    graph = checker.load(shared.ITEMS, shared.EDGES)
    unchanged = {source: [v for v, _ in entries[:10]] for source, entries in graph[1].items()}
    titles = "Lists changed", "Relevance lost", "Exposure", "Z", "Exposure and Z at lean 3"
    print_header("Plan", *titles, "Neutral items that lose half, and a fifth")
    for name, model, limits in PLANS:
        found, anywhere = planned(upstream, model, limits), model.rewire_from == "any"
        document = found.as_json()
        if found.reordering:
            lists = unchanged | {change.source: change.after for change in found.reordering.lists}
            served = checker.reordered(*graph, 10, 0.9, lists, anywhere)
        else:
            served = checker.apply_plan(*graph, 10, 0.9, document["rewirings"], anywhere)
        z = checker.verify(*graph, 10, 0.9, document, model.escape, lean=model.lean, served=served)
        changed = sum([v for v, _ in served[u]] != unchanged[u] for u in served)
        lost, lean, views = (
            checker.relevance_lost(*graph, served, model.lean),
            found.at_lean,
            found.views,
        )
        figures = f"{changed:,}", f"{lost:.3%}", f"{found.after.exposure:.3f}", f"{z:.1f}"
        leaning = f"{lean.exposure:.2f}, {lean.max_segregation:.1f}" if lean else ""
        losers = f"{views.neutral_losing_half}, {views.neutral_losing_fifth}" if views else ""
        print_row([name, *figures, leaning, losers])


def speed() -> None:
    """The unit and the plan take turns. The unit is that of 20 slots, as 10 have closed traps."""
    plain, runs = read(20), []
    planned(generate("news", 6000), MODEL, LIMITS)
    for _ in range(RUNS):
        one, (_, took) = unit(plain), timed(lambda: planned(plain, MODEL, LIMITS))
        least = min(one)  # Threads of BLAS can make the unit's CPU time longer than its clock time.
        runs.append((least, took.cpu, took.cpu / least))
    seconds, cpu, units = map(median, zip(*runs, strict=True))
    print_header("Unit", "CPU time of scoring and planning", "Units")
    print_row([f"{1000 * seconds:.0f} ms", f"{cpu:.2f} s", f"{units:.0f}"])


def _at_scale(items: int) -> list[str]:
    catalogue = generate("news", items, model=MODEL)
    found, took = timed(lambda: plan(Segregation(catalogue), budget=30, max_relevance_loss=0.008))
    change = f"{found.before.exposure:.2f} → {found.after.exposure:.2f}"
    z = f"{found.before.max_segregation:.1f} → {found.after.max_segregation:.1f}"
    counts = f"{items:,}", f"{catalogue.rankings.entries:,}", f"{catalogue.reordered_count():,}"
    return [*counts, change, z, f"{took.cpu:.0f} s", f"{peak_megabytes():,.0f} MB"]


def scale(items: int) -> None:
    print_header("Items", "Entries", "Lists changed", "Exposure", "Z", "CPU time", "Peak memory")
    print_row(in_own_process(_at_scale, items))


def main(items: int = 1_000_000) -> None:
    for part in (quality, speed) if shared.PRESENT else ():
        part()
        print()
    if not shared.PRESENT:
        print(f"Skipped in part: {shared.ABSENT}.")
    scale(items)


if __name__ == "__main__":
    for word in sys.argv[1:]:
        scale(int(word)) if word.isdigit() else {"quality": quality, "speed": speed}[word]()
    if not sys.argv[1:]:
        main()
