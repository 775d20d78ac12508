"""The worker's loop over an event log, in memory."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from itertools import count, islice
from typing import Any

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch, Record
from offramp.connector.store.memory import MemoryStore
from offramp.connector.store.records import Reading
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.loop import CycleResult, Loop
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.status import verdict_json, view_of
from offramp.worker.web.page import View

_REJECTIONS_KEPT = 100
_LAST_IDLE_CYCLES = 3
"""Some alerts fire only once their condition has held for a few cycles."""


@dataclass
class Backtest:
    workspace: Workspace
    """The graph at the end."""
    start: int
    """The time of batch 0, which has no events."""
    alerts: list[Alert] = field(default_factory=list)
    rejections: list[tuple[int, str]] = field(default_factory=list)
    """The line and the reason of the first events that were refused."""
    end: list[Reading] = field(default_factory=list)
    """The last cycle's reading, so that a chart reaches the end though Z stood still."""
    rewired: int = 0
    undone: int = 0
    seconds: float = 0.0

    def batch(self, at: float) -> int:
        return round(at - self.start)

    def as_json(self) -> dict[str, Any]:
        state, z = self.workspace.state, self.workspace.segregation
        return {
            "events": state.events,
            "rejected": state.rejected,
            "ignored": state.ignored,
            "active_rewirings": state.active_rewirings,
            "rewired": self.rewired,
            "undone": self.undone,
            "budget": state.budget,
            "exposure_budget": state.exposure_budget,
            **verdict_json(state),
            "shortfall": state.shortfall and asdict(state.shortfall),
            "final": z.score().as_json(),
            "alerts": [alert.as_json() | {"batch": self.batch(alert.at)} for alert in self.alerts],
            "rejections": [{"line": line, "reason": reason} for line, reason in self.rejections],
            "seconds": {"events": self.seconds},
        }

    def view(self) -> View:
        points, changes = self.workspace.store.history()
        return view_of(self.workspace, ([*points, *self.end], changes), self.alerts, "replay")


def backtest(
    graph: Graph,
    events: Iterable[tuple[int, bytes]],
    settings: GraphSettings,
    *,
    batch: int,
    progress: Callable[[Reading], None] = lambda reading: None,
) -> Backtest:
    """Replay (line, JSON) pairs. A log has no clock, so each batch counts as one second."""
    began, start = time.perf_counter(), math.floor(time.time())
    result = Backtest(Workspace.open(MemoryStore(graph), settings), start)

    def listen(cycle: CycleResult) -> None:
        result.alerts += cycle.alerts
        result.rewired += cycle.reading.rewired
        result.undone += cycle.reading.undone
        result.rejections += [(m.body["offset"], m.body["reason"]) for m in cycle.dead]
        del result.rejections[_REJECTIONS_KEPT:]
        progress(cycle.reading)

    # With no lag to bound, plans run to their end, which also makes a replay repeatable.
    loop, clock = Loop(result.workspace, listen, slice_seconds=math.inf), count(start)
    records = (Record(0, line, None, value) for line, value in events)
    loop.cycle(Batch(), next(clock))
    while taken := list(islice(records, batch)):
        loop.cycle(Batch(records=taken), next(clock))
    for _ in range(_LAST_IDLE_CYCLES - 1):
        loop.cycle(Batch(), next(clock))
    result.seconds = time.perf_counter() - began
    loop.assessor.finish(now := next(clock))
    result.end = [loop.cycle(Batch(), now)]
    return result
