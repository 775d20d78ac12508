"""How good and how quick plans are on a graph of 32,000 real headlines, where that is present."""

from functools import partial
from importlib import import_module
from statistics import median
from typing import Any

from benchmarks.measuring import (
    in_own_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
    unit,
)
from offramp.connector.ingest.files import read_graph
from offramp.engine import Catalogue, Model, Segregation, generate, plan

RUNS = 3
PLANS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "`smooth`, k = 50": (20, 1, {"k": 50}),
    "`greedy`, k = 50": (20, 1, {"k": 50, "strategy": "greedy"}),
    "Escape 3, k = 50": (20, 3, {"k": 50}),
    "Exposure, k = 50": (10, 1, {"objective": "exposure", "k": 50}),
    "Exposure, k = 400": (10, 1, {"objective": "exposure", "k": 400}),
    "Exposure, 0.6 % of relevance": (10, 1, {"max_relevance_loss": 0.006}),
}
"""The slots, the escape and the limits of each plan that is timed."""
shared = import_module("tests.shared")  # By name, as the tests are not typed.


def read(slots: int, escape: int = 1) -> Catalogue:
    return read_graph(shared.ITEMS, shared.EDGES, Model(slots=slots, escape=escape)).catalogue


def quality() -> None:
    checker = shared.checker()
    graph = checker.load(shared.ITEMS, shared.EDGES)
    titles = "`greedy`, Z at k = 50", "`smooth`, Z at k = 50", "`smooth`, k for Z ≤ 100"
    print_header("Slots", "Closed traps", "Z before", "Floor", *titles)
    for slots in (5, 10, 20):
        catalogue = read(slots)
        greedy, smooth, budgeted = plans = (
            plan(Segregation(catalogue.upstream_copy()), k=50, strategy="greedy"),
            plan(Segregation(catalogue.upstream_copy()), k=50),
            plan(Segregation(catalogue.upstream_copy()), budget=100),
        )
        for found in plans:
            checker.verify(*graph, slots, Model.tau, found.as_json())
        values = (
            smooth.before.max_segregation,
            smooth.floor,
            *(found.after.max_segregation for found in (greedy, smooth)),
        )
        count = len(budgeted.rewirings) if budgeted.budget_met else "not met"
        print_row([slots, smooth.before.closed_traps, *(f"{z:.2f}" for z in values), count])


def score_and_plan(catalogue: Catalogue, limits: dict[str, Any]) -> None:
    plan(Segregation(catalogue), **limits)


def speed(slots: int, escape: int, limits: dict[str, Any]) -> list[str]:
    """The unit and the work take turns, so that both meet the same machine.

    The unit is always a solve at escape 1.
    """
    plain, model, runs = read(slots), Model(slots=slots, escape=escape), []
    score_and_plan(generate("news", 6000).upstream_copy(Model(escape=escape)), limits)
    for _ in range(RUNS):
        one = unit(plain)
        _, took = timed(partial(score_and_plan, plain.upstream_copy(model), limits))
        runs.append((one.cpu, took.cpu, took.cpu / one.cpu, took.wall / one.wall))
    seconds, cpu, units, wall = map(median, zip(*runs, strict=True))
    cells = f"{1000 * seconds:.0f} ms", f"{cpu:.2f} s", f"{units:.0f}", f"{wall:.0f}"
    return [*cells, f"{peak_megabytes():.0f} MB"]


def main() -> None:
    if not shared.PRESENT:
        return print(f"Skipped: {shared.ABSENT}.")
    titles = "Unit", "CPU time", "In units", "In units, by the clock", "Peak memory"
    print_header("Plan", "Slots", *titles)
    for name, (slots, escape, limits) in PLANS.items():
        print_row([name, slots, *in_own_process(speed, slots, escape, limits)])
    print()
    return quality()
