"""Scores and rewirings, for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from offramp.cli.output.terminal import number, print_table, say

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.engine.results import Score

TRAPS_SHOWN = 5
REWIRINGS_SHOWN = 20


def print_score(score: "Score", graph: "Graph") -> None:
    say(
        f"Largest segregation (Z): {number(score.max_segregation)} clicks to a neutral item", "bold"
    )
    say(f"Mean over {score.harmful_items:,} harmful items: {number(score.mean_segregation)}")
    print_traps(score)
    if score.worst:
        titles = graph.titles_of({name for name, _ in score.worst})
        columns = ["Item", ">Segregation", "Title"][: 3 if titles else 2]
        say()
        print_table(None, columns, [(n, z, titles.get(n))[: len(columns)] for n, z in score.worst])


def print_traps(score: "Score") -> None:
    if score.closed_traps:
        say(f"Closed traps, from which no click leads out: {score.closed_traps:,}", "red")
    for trap in score.traps[:TRAPS_SHOWN]:
        members = ", ".join(trap.items[:4]) + (", …" if trap.size > 4 else "")
        obstacle = f" (cannot be opened: {trap.missing})" if trap.missing else ""
        say(f"  {trap.size:,} in all: {members}{obstacle}")


def print_rewirings(steps: Sequence[dict[str, Any]], all_by: str) -> None:
    """The first of a plan's steps, as its JSON has them. `all_by` says how to see the others."""
    rows = [
        (
            step["source"],
            step["rank"],
            step["removed"],
            step["added"] + " (estimated)" * step.get("estimated", False),
            f"{step['ndcg']:.3f}",
        )
        for step in steps[:REWIRINGS_SHOWN]
    ]
    print_table(None, ["In the list of", ">Rank", "Remove", "Add", ">nDCG"], rows)
    if len(steps) > REWIRINGS_SHOWN:
        say(f"… and {len(steps) - REWIRINGS_SHOWN:,} more. {all_by}")
