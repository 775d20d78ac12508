"""A plan, for people."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from offramp.cli.output.results import (
    MODELLED,
    print_exits,
    print_exposure,
    print_rewirings,
    print_traps,
)
from offramp.cli.output.terminal import number, print_table, say
from offramp.engine.wording import percent

if TYPE_CHECKING:
    from offramp.connector.export.plans import GraphPlan
    from offramp.engine.results import AtLean, ListChange, ViewShifts

LISTS_SHOWN = 3
ITEMS_SHOWN = 3
_MOST_VIEWED = 1000
_ALL_BY = "--out FILE saves them all."


def print_plan(plan: "GraphPlan") -> None:
    """What the plan achieves, how far to trust that, and then what it changes."""
    before, after = plan.before, plan.after
    if plan.reordering:
        method = "demotion" if plan.strategy == "demote" else "reordering"
        say(f"Changed lists: {plan.reordering.changed_lists:,} ({method})", "bold")
    else:
        say(f"Rewirings: {len(plan.rewirings):,} ({plan.strategy})", "bold")
    for what, old, new in (
        ("Largest segregation (Z)", before.max_segregation, after.max_segregation),
        ("Mean segregation", before.mean_segregation, after.mean_segregation),
    ):
        say(f"{what}: {number(old)} → {number(new)}")
    if before.closed_traps:
        say(f"Closed traps: {before.closed_traps:,} → {after.closed_traps:,}")
    print_traps(after)
    print_exposure(after, before)
    print_exits(after)
    if plan.at_lean:
        _print_at_lean(plan.at_lean)
    if plan.floor is not None:
        say(f"Floor at this τ: {number(plan.floor)} (no plan brings Z below it)")
    _print_verdict(plan)
    say(MODELLED)
    if plan.views:
        _print_views(plan.views, plan)
    if plan.reordering:
        _print_lists(plan.reordering.lists)
    elif plan.rewirings:
        say()
        print_rewirings(plan.steps(), _ALL_BY)


def _print_at_lean(figures: "AtLean") -> None:
    text = f"Z is {number(figures.max_segregation)}"
    if figures.exposure is not None:
        text += (
            f", and exposure goes {number(figures.exposure_before)} → {number(figures.exposure)}"
        )
    lean = f"{figures.lean:g}"
    say(f"For a viewer who favours harmful items {lean} to 1 (--lean {lean}), {text}.")


def _print_verdict(plan: "GraphPlan") -> None:
    for name, most, value in (
        ("Budget", plan.budget, plan.after.max_segregation),
        ("Exposure budget", plan.exposure_budget, plan.after.exposure),
    ):
        if most is not None:
            met = "met, but IN DOUBT" if plan.doubts else "met"
            verdict = met if value is not None and value <= most else "not met"
            say(f"{name}: {number(most)}, {verdict}", "bold")
    for warning in plan.warnings:
        say(warning, "yellow")
    if unlabelled := sum(step.unlabelled for step in plan.rewirings):
        text = f"Rewirings that add an item with no label: {unlabelled:,}."
        say(f"{text} --labelled-spares forbids them.", "yellow")


def _print_views(views: "ViewShifts", plan: "GraphPlan") -> None:
    groups = {
        "Gains": views.gainers,
        "Harmful, loses": views.losers,
        "Neutral, loses": views.neutral_losers,
    }
    shown = [(group, item) for group, items in groups.items() for item in items[:ITEMS_SHOWN]]
    if not shown:
        return
    titles = plan.titles_of({item.id for _, item in shown})
    columns = ["", "Item", ">Before", ">After", "Title"][: 5 if titles else 4]
    rows = [
        (group, item.id, 1000 * item.before, 1000 * item.after, titles.get(item.id))[: len(columns)]
        for group, item in shown
    ]
    say()
    print_table("Views in 1,000 visits", columns, rows)
    say(
        f"Of {views.neutral_items:,} neutral items, {views.neutral_losing_fifth:,} lose over a "
        f"fifth of their views, and {views.neutral_losing_half:,} over half."
    )


def _print_lists(lists: Sequence["ListChange"]) -> None:
    """Among the most viewed lists, those that change most."""
    for change in sorted(lists[:_MOST_VIEWED], key=lambda change: change.ndcg)[:LISTS_SHOWN]:
        say()
        say(f"The list of {change.source} loses {percent(max(1 - change.ndcg, 0))} of its nDCG:")
        say(f"  before  {', '.join(change.before)}")
        say(f"  after   {', '.join(change.after)}")
    if len(lists) > LISTS_SHOWN:
        say(f"… and {len(lists) - LISTS_SHOWN:,} more. {_ALL_BY}")
