"""How good and how quick plans are on a graph of 32,000 real headlines, where that is present."""

from functools import partial
from importlib import import_module
from statistics import median

from benchmarks.measuring import (
    in_own_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
    unit,
    warm_up,
)
from offramp.connector.files import read_graph
from offramp.engine import Catalogue, Model, Segregation, plan

RUNS = 3
shared = import_module("tests.shared")  # By name, as the tests are not typed.


def read(slots: int) -> Catalogue:
    return read_graph(shared.ITEMS, shared.EDGES, Model(slots=slots)).catalogue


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


def score_and_plan(catalogue: Catalogue, strategy: str) -> None:
    plan(Segregation(catalogue), k=50, strategy=strategy)


def speed(strategy: str) -> list[str]:
    """The unit and the work take turns, so that both meet the same machine."""
    warm_up()
    catalogue, runs = read(20), []
    for _ in range(RUNS):
        one = unit(catalogue)
        _, took = timed(partial(score_and_plan, catalogue.upstream_copy(), strategy))
        runs.append((one.cpu, took.cpu, took.cpu / one.cpu, took.wall / one.wall))
    seconds, cpu, units, wall = map(median, zip(*runs, strict=True))
    cells = f"{1000 * seconds:.0f} ms", f"{cpu:.2f} s", f"{units:.0f}", f"{wall:.0f}"
    return [f"`{strategy}`", *cells, f"{peak_megabytes():.0f} MB"]


def main() -> None:
    if not shared.PRESENT:
        return print(f"Skipped: {shared.ABSENT}.")
    print_header(
        "Strategy", "Unit", "CPU time", "In units", "In units, by the clock", "Peak memory"
    )
    for strategy in ("smooth", "greedy"):
        print_row(in_own_process(speed, strategy))
    print()
    return quality()
