"""An item's explanation, for people and as JSON."""

from collections.abc import Sequence
from typing import Any

from offramp.cli.output.results import REWIRINGS_SHOWN
from offramp.cli.output.terminal import number, print_table, say
from offramp.connector.graph import Graph
from offramp.connector.store.records import json_time
from offramp.engine.analysis.explain import Click, Explanation, Slot
from offramp.engine.analysis.standings import Effect
from offramp.engine.graph.blockers import Blocker
from offramp.engine.scoring.segregation import TRAPPED_STOP
from offramp.engine.wording import listed, meaning_of_z, shortened

Origins = dict[tuple[str, str], tuple[str, str | None]]
"""The plan and the time of the rewiring of (source, removed)."""

TITLE_WIDTH = 40

_BLOCKS: dict[Blocker, tuple[str, str]] = {
    "tau": ("τ", "Lower τ, or rank closer neutral items after the served slots."),
    "no_spare": ("no spare", "Rank a few neutral items after the served slots."),
    "spares_used": ("spares used up", "Rank more neutral items after the served slots."),
    "barred_spares": ("spares barred", "See the setting barred_spares."),
    "protected": ("protected", "See the settings protected_items and protected_edges."),
    "rule": (
        "rule",
        "Give items the attributes that it reads, rank more that pass it, or lift it.",
    ),
}
_EFFECTS: dict[Effect, str] = {
    "counts": "counts",
    "outranked": "outranked by a reviewer",
    "barred": "no harm here, but barred",
    "not_harm": "no harm here",
    "expired": "expired",
    "withdrawn": "withdrawn",
}
_NO_ORIGIN = None, None


def explanation_json(found: Explanation, graph: Graph, origins: Origins) -> dict[str, Any]:
    document = found.as_json()
    for verdict in document["verdicts"]:
        verdict["expires"] = json_time(verdict["expires"])
    document["title"] = _title(graph, found.item) or None
    for step in document["rewirings"]:
        step["plan"], step["at"] = origins.get((step["source"], step["removed"]), _NO_ORIGIN)
    return document


def print_explanation(found: Explanation, graph: Graph, origins: Origins) -> None:
    title = _title(graph, found.item)
    say(f"{found.item}: {title}" if title else found.item, "bold")
    _print_state(found, graph)
    _print_verdicts(found, graph)
    if found.served:
        reordered = graph.catalogue.model.reorder and [s.id for s in found.served] != found.upstream
        rows = [
            (
                s.rank,
                (s.upstream_rank or "new") if reordered else None,
                s.id,
                _percent(s.probability),
                s.segregation or "neutral",
                _change(s, reordered=reordered),
            )
            for s in found.served
        ]
        columns = [">Rank", ">Was", "Item", ">Clicks", ">z", "Rewiring"]
        _titled(graph, f"Its served list (nDCG {found.ndcg:.3f})", columns, rows, 2)
        if reordered:
            ranks = {slot.id: slot.rank for slot in found.served}
            before = [(n, ranks.get(v, "out"), v) for n, v in enumerate(found.upstream, 1)]
            _titled(graph, "Its upstream list", [">Rank", ">Now", "Item"], before, 2)
    if found.served and found.lingers:
        _print_lingering(found, graph)
    _print_path(graph, "The likeliest pathway to where they linger most", found.pathway)
    _print_path(graph, "The likeliest way out", found.way_out)
    _print_exits(graph, found)
    if not graph.catalogue.model.reorder:
        _print_rewirings(found, origins)
    _print_reach(found, graph)


def _print_state(found: Explanation, graph: Graph) -> None:
    if found.state == "deleted":
        say("Deleted. It is in no served list until a ranking is sent for it again.")
        return
    meaning = meaning_of_z(found.escape, graph.catalogue.model.stop)
    side, grade = "Neutral" if found.state == "neutral" else "Harmful", ""
    if found.label not in (0, 1):
        grade = " (it has no label)" if found.label is None else f" (graded {found.label:g})"
    if found.state == "neutral":
        ends = "Walks end here" if found.escape == 1 else f"Walks end after {found.escape} like it"
        say(f"{side}{grade}. {ends}, and its segregation is 0.")
    elif trap := found.trap:
        say(f"{side}{grade}. Its segregation is ∞: walks from it can enter a closed trap.", "red")
        members = ", ".join(trap.items) + (", …" if trap.size > len(trap.items) else "")
        say(f"The trap holds {trap.size:,}: {members}")
        say(f"It cannot be opened: {trap.missing}." if trap.missing else "One rewiring opens it.")
    else:
        say(f"{side}{grade}. Segregation: {number(found.segregation)} {meaning}.")
        say(f"Items with a larger one: {found.worse_items:,}")
        if not found.served:
            say("It has no list, so walks end here.")
    if (upstream := number(found.upstream_segregation)) != number(found.segregation):
        say(f"With no rewirings it would be {upstream}.")
    if found.exposure is not None:
        say(f"Harmful items seen in a visit that starts here: {number(found.exposure)}")
    if found.penalty is not None:
        usual = graph.catalogue.usual_penalties[0]
        say(
            f"Its penalty in other lists: {found.penalty:.3f} (a usual neutral item's: {usual:.3f})"
        )
    if found.attributes:
        say("Attributes: " + ", ".join(map("=".join, found.attributes.items())))


def _print_verdicts(found: Explanation, graph: Graph) -> None:
    """A lone label with no labeller or category says no more than the item's state does."""
    if not any(v.labeller or v.category or v.expires or v.reason for v in found.verdicts):
        return
    rows = [
        (
            (v.labeller or "") + " (reviewer)" * v.reviewer,
            v.category,
            v.grade,
            _EFFECTS[v.effect],
            v.expires and json_time(v.expires),
            v.reason,
        )
        for v in found.verdicts
    ]
    columns = ["Labeller", "Category", ">Grade", "Effect", "Expires", "Reason"]
    _titled(graph, "Its verdicts", columns, rows, None)


def _print_reach(found: Explanation, graph: Graph) -> None:
    reach = found.reach
    rows = [
        (
            p.source,
            p.before or "out",
            p.after or "out",
            None if p.views is None else f"{p.views:+,.1f}",
        )
        for p in reach.placements
    ]
    if rows:
        columns = ["In the list of", ">Was", ">Now", ">Views in a million visits (modelled)"]
        _titled(graph, "Where it was moved", columns, rows, 0)
        if more := reach.removed + reach.moved_down + reach.moved_up + reach.added - len(rows):
            say(f"… and {more:,} more. --top lists more of them.")
    say()
    say("For its creator", "bold")
    say(reach.statement)


def _print_lingering(found: Explanation, graph: Graph) -> None:
    rows = []
    for item in found.lingers:
        causes = [f"{_BLOCKS[block][0]}: {count}" for block, count in item.blocked.items()]
        if item.tau_needed is not None:
            causes.append(f"needs τ ≤ {item.tau_needed:g}")
        causes += [listed(item.rules)] if item.rules else []
        share = _percent(item.share)
        rows.append((item.id, item.visits, share, item.rewirable, "; ".join(causes)))
    length = f", if they stop after about {1 / TRAPPED_STOP:.0f} clicks" if found.trap else ""
    columns = ["Item", ">Visits", ">Share", ">Rewirable", "Blocked"]
    _titled(graph, f"Where walks linger{length}", columns, rows, 0)
    for block, (name, remedy) in _BLOCKS.items():
        if any(block in item.blocked for item in found.lingers):
            say(f"Blocked, {name}: {remedy}")


def _print_path(graph: Graph, heading: str, path: list[Click]) -> None:
    if path:
        rows = [(n, click.id, _percent(click.probability)) for n, click in enumerate(path)]
        _titled(graph, heading, [">Click", "Item", ">Chance"], rows[1:], 1)


def _print_exits(graph: Graph, found: Explanation) -> None:
    rows = [
        (
            exit.id + " (no label)" * exit.unlabelled,
            _percent(exit.share),
            "no list" if exit.return_rate is None else _percent(exit.return_rate),
            exit.leads_to and exit.leads_to + " (harmful)" * exit.leads_to_harm,
            shortened(_title(graph, exit.id), TITLE_WIDTH),
        )
        for exit in found.exits
    ]
    if rows:
        say()
        say("Where walks leave, and where that leads", "bold")
        print_table(None, ["Exit", ">Share", ">Straight back", "Likeliest next", "Title"], rows)


def _print_rewirings(found: Explanation, origins: Origins) -> None:
    say()
    if not found.rewirings:
        say("No rewiring names it or lies on its walks.")
        return
    say("Rewirings that name it or lie on its walks", "bold")
    rows = [
        (
            s.source,
            s.rank,
            s.removed,
            s.added,
            f"{s.ndcg:.3f}",
            *origins.get((s.source, s.removed), _NO_ORIGIN),
        )
        for s in found.rewirings
    ]
    print_table(
        None,
        ["In the list of", ">Rank", "Removed", "Added", ">nDCG", "Plan", "Since"],
        rows[:REWIRINGS_SHOWN],
    )
    if len(rows) > REWIRINGS_SHOWN:
        say(f"… and {len(rows) - REWIRINGS_SHOWN:,} more. --json lists them all.")


def _titled(
    graph: Graph,
    heading: str,
    columns: list[str],
    rows: Sequence[Sequence[object]],
    ids_at: int | None,
) -> None:
    """A table with its items' titles added, and without the columns that are empty."""
    titles = ("" if ids_at is None else _title(graph, str(row[ids_at])) for row in rows)
    short = (shortened(title, TITLE_WIDTH) for title in titles)
    whole = [(*row, title) for row, title in zip(rows, short, strict=True)]
    used = [n for n in range(len(columns) + 1) if any(row[n] not in (None, "") for row in whole)]
    say()
    say(heading, "bold")
    print_table(None, [[*columns, "Title"][n] for n in used], [[r[n] for n in used] for r in whole])


def _change(slot: Slot, *, reordered: bool) -> str:
    if slot.replaces and not reordered:
        return f"replaces {slot.replaces}"
    return f"blocked: {_BLOCKS[slot.blocked][0]}" if slot.blocked else ""


def _title(graph: Graph, name: str) -> str:
    item = graph.catalogue.ids.find(name)
    return "" if item is None else graph.title(item) or ""


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %" if share >= 0.001 or not share else "< 0.1 %"
