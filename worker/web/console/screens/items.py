"""Finding an item, all that is known of it, and the queue of labels to review."""

import time
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import Any

from starlette.exceptions import HTTPException

from offramp.connector.store.reader import Displacement, ItemFacts, Window
from offramp.engine.analysis.reach import LEADS_TO_HARM
from offramp.engine.analysis.standings import Standing, standings
from offramp.engine.analysis.statement import Reason, statement
from offramp.engine.labels.harm import Verdict
from offramp.engine.wording import shown
from offramp.worker.commands import preconditions
from offramp.worker.config.stored_policy import CONSOLE, harm_rules
from offramp.worker.web.console.context import Context

_COUNTED = 200
"""Beyond so many lists, a creator is told "at least"."""
_MOST_ENTRIES = 500
_WHY: dict[Reason, str] = {
    "harmful": "Because it is labelled harmful.",
    "unlabelled": "Because it has no label, and such items count as harmful here.",
    "leads_to_harm": "It is not harmful itself, but the lists that follow it lead to harm.",
    "made_room": "It is not harmful itself. It made room for items that lead to less harm.",
}


def items(context: Context) -> dict[str, Any]:
    text = context.query.get("q", "").strip()[:500]
    page = context.page(partial(context.reader.search, text) if text else context.reader.worst)
    context.fetch([text, *page.rows])
    exact = [text] if context.knows(text) and page.number == 1 else []
    found = [name for name in dict.fromkeys([*exact, *page.rows]) if context.knows(name)]
    return {"text": text, "page": page, "found": found}


def item(context: Context) -> dict[str, Any]:
    name, reader, model = context.query.get("id", "")[:8000], context.reader, context.model
    ranking, served = reader.lists(name)
    displacements = partial(reader.displacements, name, reordered=model.reorder)
    moved, sample = context.page(displacements), displacements(Window(0, _COUNTED))
    others = (other for row in moved.rows for other in (row.source, row.replaced_by))
    context.fetch([name, *ranking[:_MOST_ENTRIES], *served, *others])
    if not context.knows(name):
        raise HTTPException(404, f"The graph has no item {shown(name)}. Search for its title.")
    facts, now = context.item(name), time.time()
    rules = harm_rules(context.state.governance.policy, context.state.governance.file_labels)
    verdicts, reason = standings(facts.verdicts, rules, now), _reason(context, facts, moved.rows)
    return {
        "facts": facts,
        "upstream": [entry for entry in ranking if not context.item(entry).deleted][: model.slots],
        "served": served,
        "moved": moved,
        "why": _WHY[reason],
        "for_creator": _for_creator(context, reason, verdicts, sample),
        "verdicts": verdicts,
        "own_verdicts": own_verdicts(facts),
        "seen": preconditions.of_verdicts(facts.verdicts),
        "bar_seen": preconditions.of_barring(context.state, name),
        "console": CONSOLE,
    }


def review(context: Context) -> dict[str, Any]:
    """An item leaves the queue with its verdict, without waiting for the worker's next look."""
    suspects = context.reader.suspects()
    context.fetch(suspect.id for suspect in suspects)
    decided = [s.id for s in suspects if own_verdicts(context.item(s.id))]
    waiting = [s for s in suspects if s.id not in decided and not context.item(s.id).deleted]
    return {
        "page": context.page_of(waiting, 10),
        "waiting": len(waiting),
        "decided": len(decided),
        "seen": preconditions.of_verdicts(()),
    }


def own_verdicts(facts: ItemFacts) -> list[Verdict]:
    """Those that were given through the console or the command line, and still stand."""
    return [v for v in facts.verdicts if v.labeller == CONSOLE and v.grade is not None]


def _reason(context: Context, facts: ItemFacts, moved: Sequence[Displacement]) -> Reason:
    """A neutral item is said to lead to harm if its penalty is clearly above its stand-ins'."""
    if context.is_harmful(facts):
        return "unlabelled" if facts.label is None else "harmful"
    others = [context.item(row.replaced_by).penalty for row in moved if row.replaced_by]
    known = [penalty for penalty in others if penalty is not None]
    leads = known and (facts.penalty or 0) > LEADS_TO_HARM * median(known)
    return "leads_to_harm" if leads else "made_room"


def _for_creator(
    context: Context, reason: Reason, verdicts: Sequence[Standing], moved: Sequence[Displacement]
) -> str:
    """This names no other item, labeller or reviewer."""
    least = context.model.harm_threshold
    counting = (v for v in verdicts if v.effect == "counts" and (v.grade or 0) >= least)
    removed = sum(row.rank is None for row in moved)
    text = "This item has not been moved down in any stored list of recommendations."
    if moved:
        text = statement(
            removed=removed,
            moved_down=len(moved) - removed,
            reason=reason,
            categories=sorted({v.category for v in counting if v.category}),
            at_least=len(moved) == _COUNTED,
        )
    if context.state.feeds.penalties_topic and context.state.scores.price is not None:
        text += " Lists that are ranked for each viewer may also show it in another place."
    return text
