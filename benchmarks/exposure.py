"""How far plans lower exposure on the headlines graph, and their memory at a million items."""

from typing import Any

from benchmarks.headlines import read, shared
from benchmarks.measuring import in_own_process, peak_megabytes, print_header, print_row, timed
from offramp.engine import Model, Segregation, generate, plan

ITEMS = 1_000_000
PLANS: dict[str, dict[str, Any]] = {
    "-k 50": {"k": 50},
    "-k 400": {"k": 400},
    "--max-relevance-loss 0.006": {"max_relevance_loss": 0.006},
}


def quality() -> None:
    """Exposure and relevance lost are the independent checker's."""
    checker, upstream = shared.checker(), read(10)
    graph = checker.load(shared.ITEMS, shared.EDGES)
    print_header("Plan", "Rewirings", "Exposure", "Relevance lost", "Z")
    rows = [("-k 0", {"k": 0}, "harmful"), *((*each, "harmful") for each in PLANS.items())]
    rows.append(("The same, --rewire-from any", rows[-1][1], "any"))
    for name, limits, origin in rows:
        catalogue = upstream.upstream_copy(Model(rewire_from=origin))
        found = plan(Segregation(catalogue), objective="exposure", with_floor=False, **limits)
        served = checker.apply_plan(*graph, 10, 0.9, found.as_json()["rewirings"], origin == "any")
        exposure, lost = checker.exposure(*graph, served), checker.relevance_lost(*graph, served)
        figures = f"{exposure:.3f}", f"{lost:.3%}", f"{found.after.max_segregation:.1f}"
        print_row([name, f"{len(found.rewirings):,}", *figures])


def at_scale(limits: dict[str, Any]) -> list[str]:
    catalogue = generate("news", ITEMS)
    found, took = timed(lambda: plan(Segregation(catalogue), objective="exposure", **limits))
    change = f"{found.before.exposure:.2f} → {found.after.exposure:.2f}"
    return [f"{len(found.rewirings):,}", change, f"{took.cpu:.0f} s", f"{peak_megabytes():,.0f} MB"]


def main() -> None:
    if shared.PRESENT:
        quality()
    else:
        print(f"Skipped in part: {shared.ABSENT}.")
    print()
    print_header(f"Plan, {ITEMS:,} items", "Rewirings", "Exposure", "CPU time", "Peak memory")
    for name in "-k 400", "--max-relevance-loss 0.006":
        print_row([name, *in_own_process(at_scale, PLANS[name])])
