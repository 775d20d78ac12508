"""Refusing a command that was given on the strength of an outdated page.

A page notes how the thing that its form would change stands, and the command carries that in
`seen`. The writer compares it just before it acts, so of two people at once only the first wins.
An approval needs none of this, since it names its plan.
"""

import hashlib
from collections.abc import Iterable

from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.engine.labels.harm import Verdict
from offramp.worker.commands import types
from offramp.worker.config.stored_policy import CONSOLE
from offramp.worker.graph.live import LiveGraph


def of_verdicts(verdicts: Iterable[Verdict]) -> str:
    """Only operators' verdicts count, since classifiers may speak all day."""
    own = (v for v in verdicts if v.labeller == CONSOLE and v.grade is not None)
    given = sorted((v.category, float(v.grade or 0), v.reason) for v in own)
    return hashlib.sha256(ascii(given).encode()).hexdigest()[:16]


def of_spending(state: State) -> str:
    return repr(state.governance.policy.get("max_relevance_loss"))


def of_pausing(state: State) -> str:
    """While it is paused only a rollback changes much, so that shows as well."""
    changed = state.scores.active_rewirings or state.scores.reordered_lists
    return "running" if not state.control.paused else "paused" if changed else "rolled back"


def of_barring(state: State, item: str) -> str:
    return "barred" if item in state.control.barred else "allowed"


def check(command: types.Command, live: LiveGraph, state: State) -> None:
    if command.seen is None:
        return
    match command:
        case types.Review():
            item = live.catalogue.ids.find(command.item)
            verdicts = () if item is None else live.graph.verdicts_of(item)
            now, what = of_verdicts(verdicts), f"changed the verdict on {command.item!r}"
        case types.Bar():
            now = of_barring(state, command.item)
            what = f"{now} {command.item!r}"
        case types.Spend():
            now, what = of_spending(state), "changed the relevance to spend"
        case types.Pause() | types.Resume() | types.Rollback():
            now, what = of_pausing(state), "paused, resumed or rolled back"
        case _:
            return
    if now != command.seen:
        raise OfframpError(f"Somebody has {what} since that page was loaded. Look again first.")
