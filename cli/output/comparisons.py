"""The tables of `offramp compare`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from offramp.cli.output.results import MODELLED, print_traps
from offramp.cli.output.terminal import number, print_table, say

if TYPE_CHECKING:
    from offramp.engine.analysis.compare import Comparison, CurvePoint
    from offramp.engine.analysis.tradeoff import TradeOff


def print_comparison(comparison: "Comparison") -> None:
    before, first = comparison.before, comparison.strategies[0]
    z = number(before.max_segregation)
    say(f"Largest segregation (Z) of {before.harmful_items:,} harmful items: {z}", "bold")
    print_traps(before)
    if before.closed_traps:
        parts = [f"after opening {comparison.openings:,} of the traps"] * bool(comparison.openings)
        parts += ["outside the traps that stay closed"] * (
            before.closed_traps > comparison.openings
        )
        say(f"Z₀ is {number(comparison.reference)}: Z {', '.join(parts)}.")
    columns = [">Rewirings", ">Z", ">Z/Z₀", ">Mean z", ">Least nDCG"]
    say()
    say(f"At most {comparison.k:,} rewirings, τ = {first.tau:g}", "bold")
    rows = [(c.strategy, *_cells(c.points[-1]), c.seconds) for c in comparison.strategies]
    print_table(None, ["Strategy", *columns, ">Seconds"], rows)
    say()
    say(f"{first.strategy} at each τ. No plan of any size brings Z below the floor.", "bold")
    rows = [(f"{c.tau:g}", *_cells(c.points[-1]), c.floor) for c in comparison.sweep]
    print_table(None, ["τ", *columns, ">Floor"], rows)
    for curve in comparison.sweep:
        last = curve.points[-1]
        if last.closed_traps and math.isfinite(last.ratio):
            say(f"Traps left closed at τ = {curve.tau:g}: {last.closed_traps:,}. Z/Z₀ omits them.")
    say()
    if comparison.tradeoff:
        print_tradeoffs(comparison.tradeoff)
    else:
        say(MODELLED)


def print_tradeoffs(points: Sequence["TradeOff"]) -> None:
    say("Exposure against relevance lost. Pick a point with --max-relevance-loss.", "bold")
    rows = (
        (method_name(p.method), f"{100 * p.relevance_lost:.2f} %", p.exposure, f"{p.rewirings:,}")
        for p in points
    )
    print_table(
        None, ["Method", ">Relevance lost", ">Exposure", ">Swaps or lists"], dict.fromkeys(rows)
    )
    say(MODELLED)


def method_name(method: str) -> str:
    """The name for people of a `TradeOff.method`."""
    return {"pricing": "swaps", "greedy": "few swaps (-k)"}.get(method, method)


def _cells(point: "CurvePoint") -> tuple[str, float, str, float, str]:
    ratio, ndcg = f"{point.ratio:.3f}".replace("inf", "∞"), f"{point.least_ndcg:.3f}"
    return f"{point.rewirings:,}", point.max_segregation, ratio, point.mean_segregation, ndcg
