"""Scores and rewirings, for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from offramp.cli.output.terminal import number, print_table, say
from offramp.engine.wording import meaning_of_z, percent

if TYPE_CHECKING:
    from offramp.connector.graph import Graph
    from offramp.engine.results import Score

TRAPS_SHOWN = 5
REWIRINGS_SHOWN = 20
MODELLED = "These figures are modelled. `offramp visits` tells from a log what real viewers saw."


def print_score(score: "Score", graph: "Graph") -> None:
    from offramp.engine.scoring.summary import short_visits_warning

    model = graph.catalogue.model
    meaning = meaning_of_z(score.escape, model.stop)
    say(f"Largest segregation (Z): {number(score.max_segregation)} {meaning}", "bold")
    say(f"Mean over {score.harmful_items:,} harmful items: {number(score.mean_segregation)}")
    print_traps(score)
    print_exposure(score)
    if short := short_visits_warning(score.exposure, score.exposure_share, model.visit_length):
        say(short, "yellow")
    print_exits(score)
    say(MODELLED)
    if score.worst:
        titles = graph.titles_of({name for name, _ in score.worst})
        columns = ["Item", ">Segregation", "Title"][: 3 if titles else 2]
        say()
        print_table(None, columns, [(n, z, titles.get(n))[: len(columns)] for n, z in score.worst])


def print_traps(score: "Score") -> None:
    if score.closed_traps:
        say(f"Closed traps, from which no click leads out: {score.closed_traps:,}", "red")
        say(
            f"  Harmful items inside them: {score.items_in_traps:,}. Others that can reach one: "
            f"{score.items_reaching_traps:,}. With the traps as dead ends, Z is "
            f"{number(score.max_outside_traps)}."
        )
    for trap in score.traps[:TRAPS_SHOWN]:
        members = ", ".join(trap.items[:4]) + (", …" if trap.size > 4 else "")
        obstacle = f" (cannot be opened: {trap.missing})" if trap.missing else ""
        say(f"  {trap.size:,} in all: {members}{obstacle}")


def print_exposure(score: "Score", before: "Score | None" = None) -> None:
    """The harm in a visit; or given the score `before` a plan, how it changed and at what cost."""
    if score.exposure is None or score.exposure_share is None:
        say("Exposure: unknown, as most neutral items have no list. Give their rankings too.")
        return
    seen, share = number(score.exposure), percent(score.exposure_share)
    if before and before.exposure and before.exposure_share:
        seen, share = (
            f"{number(before.exposure)} → {seen}",
            f"{percent(before.exposure_share)} → {share}",
        )
    say(f"Exposure: {seen} harmful items in a visit ({share} of what it sees)")
    for category, harm in score.exposure_by_category.items():
        earlier = before.exposure_by_category.get(category) if before else None
        say(f"  {category}: {'' if earlier is None else f'{number(earlier)} → '}{number(harm)}")
    if before and score.relevance_lost is not None:
        say(f"Relevance lost: {percent(score.relevance_lost)} of nDCG in the lists that visits see")


def print_exits(score: "Score") -> None:
    if score.exits:
        say(score.exits.sentence())
    if score.unmeasured_lists:
        say(
            f"Lists with no measured clicks, which go by rank: {score.unmeasured_lists:,}", "yellow"
        )


def print_rewirings(steps: Sequence[dict[str, Any]], all_by: str) -> None:
    """The first of a plan's steps, as its JSON has them. `all_by` says how to see the others."""
    rows = [
        (
            step["source"],
            step["rank"],
            step["removed"],
            step["added"]
            + " (estimated)" * step.get("estimated", False)
            + " (no label)" * step["unlabelled"],
            f"{step['ndcg']:.3f}",
        )
        for step in steps[:REWIRINGS_SHOWN]
    ]
    print_table(None, ["In the list of", ">Rank", "Remove", "Add", ">nDCG"], rows)
    if len(steps) > REWIRINGS_SHOWN:
        say(f"… and {len(steps) - REWIRINGS_SHOWN:,} more. {all_by}")
