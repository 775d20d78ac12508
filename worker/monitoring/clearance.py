"""The all-clear. Everything that states it takes it from here.

A graph is all clear if each budget is met and no doubt stands. The writer stores the doubts that it
can see, which `doubts.py` finds. Those that only show from outside are added here.
`cypher/current.cypher` does the same for readers of Neo4j, and a test holds the two equal.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import COMMAND, read_status
from offramp.connector.store.state import Doubt, State
from offramp.engine.wording import counted
from offramp.worker.monitoring.doubts import NO_HARMFUL_ITEMS, NOT_SERVED, UNKNOWN_LAG

OUTBOX_SECONDS = 5.0
"""A worker may take this long to send a commit's messages."""
STUCK_SECONDS = 60.0
"""A worker that has written nothing for this long may leave no event waiting."""


@dataclass(frozen=True)
class Clearance:
    budget_met: bool | None
    """It only compares figures with budgets. None if there is no budget."""
    doubts: Sequence[Doubt]

    @property
    def all_clear(self) -> bool | None:
        return self.budget_met and not self.doubts

    def as_json(self) -> dict[str, Any]:
        doubts = [asdict(doubt) for doubt in self.doubts]
        return {"budget_met": self.budget_met, "all_clear": self.all_clear, "doubts": doubts}


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """What the state cannot tell of itself. The defaults are those of a worker that keeps up."""

    worker: bool = True
    """Whether a worker holds the graph."""
    lag: int | None = 0
    """The events that wait in the topics. None if they cannot be counted."""
    outbox_seconds: float | None = None
    """For how long the oldest message has waited in the outbox. None if that is empty."""
    now: float | None = None
    """By default it is the moment of the last commit."""


def read_surroundings(database: Database, lag: int | None = 0) -> Surroundings:
    """Read it after the state, so that no commit's messages are missed."""
    found, outbox = read_status(database), database.rows("store/count_outbox")[0]
    worker = bool(found.writer) and found.deployment != COMMAND
    return Surroundings(worker=worker, lag=lag, outbox_seconds=outbox[1], now=time.time())


def clearance(
    state: State, around: Surroundings | None = None, most_lag: int | None = None
) -> Clearance:
    """Where a committed state stands. `most_lag` is how far a worker may be behind."""
    doubts = {doubt.code: doubt for doubt in state.notices.doubts}
    for doubt in _seen_from_outside(state, around or Surroundings(), most_lag):
        doubts.setdefault(doubt.code, doubt)
    return Clearance(state.budget_met(), list(doubts.values()))


def _seen_from_outside(state: State, around: Surroundings, most_lag: int | None) -> Iterator[Doubt]:
    if state.phase != "whole":
        text = f"The graph is partly written ({state.phase}), so its figures are not current."
        yield Doubt("partly_written", f"{text} Let that finish, or start it again.")
    elif state.updated_at and not state.scores.harmful_items:
        yield NO_HARMFUL_ITEMS  # Schema 1 stored no doubts.
    waited = around.outbox_seconds
    if state.feeds.any and waited is not None and (waited > OUTBOX_SECONDS or not around.worker):
        yield NOT_SERVED
    now, expiry = around.now or state.updated_at, state.inputs.next_expiry
    if expiry is not None and now >= expiry:
        text = "A verdict has expired since the last write, so the labels are out of date."
        yield Doubt("expired_verdicts", f"{text} Start `offramp run`, or run `offramp sync`.")
    if around.lag is None:
        if around.worker or state.inputs.position:
            yield UNKNOWN_LAG
    elif around.lag and not around.worker:
        text = f"No worker is running, and the topic holds {counted(around.lag, 'event')}"
        yield Doubt("no_worker", f"{text} not yet applied. Start `offramp run`.")
    elif around.lag > (0 if now > state.updated_at + STUCK_SECONDS else most_lag or math.inf):
        text = f"The worker is {counted(around.lag, 'event')} behind its topic."
        yield Doubt("lag", f"{text} Z describes the past until it has caught up.")
    if state.measures.exposure_outdated and not around.worker:
        text = "The worker stopped before it had measured exposure after the last changes."
        yield Doubt("no_worker", f"{text} Start `offramp run`.")
