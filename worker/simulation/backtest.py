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
from offramp.connector.store.state import Doubt, Governance, State
from offramp.worker.config.settings import GraphSettings
from offramp.worker.config.stored_policy import for_worker
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.clearance import clearance
from offramp.worker.monitoring.observer import CycleResult
from offramp.worker.pipeline.cycle import Duty, Pipeline
from offramp.worker.web.page import View
from offramp.worker.web.page.live_view import view_of

_REJECTIONS_KEPT = 100


@dataclass
class Backtest:
    pipeline: Pipeline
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
        state, z = self.pipeline.state, self.pipeline.live.segregation
        return {
            "events": state.inputs.events,
            "rejected": state.inputs.rejected,
            "ignored": state.inputs.ignored,
            "passed_over": state.inputs.passed_over,
            "unread_fields": state.inputs.unread_fields,
            "active_rewirings": state.scores.active_rewirings,
            "reordered_lists": state.scores.reordered_lists,
            "rewired": self.rewired,
            "undone": self.undone,
            "budget": state.budget,
            "exposure_budget": state.exposure_budget,
            "max_relevance_loss": self.pipeline.live.policy.max_relevance_loss,
            **clearance(state).as_json(),
            "shortfall": state.control.shortfall and asdict(state.control.shortfall),
            "final": z.score().as_json(),
            "alerts": [alert.as_json() | {"batch": self.batch(alert.at)} for alert in self.alerts],
            "rejections": [{"line": line, "reason": reason} for line, reason in self.rejections],
            "seconds": {"events": self.seconds},
        }

    def view(self) -> View:
        points, changes = self.pipeline.writer.store.history()
        return view_of(self.pipeline, ([*points, *self.end], changes), self.alerts, "replay")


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
    store = MemoryStore(
        graph, State(governance=Governance(file_labels=sorted(graph.rules.harmful_labels)))
    )
    result = Backtest(Pipeline.open(store, settings, for_worker), start)

    def listen(cycle: CycleResult) -> None:
        result.alerts += cycle.alerts
        result.rewired += cycle.reading.rewired
        result.undone += cycle.reading.undone
        result.rejections += [(m.body["offset"], m.body["reason"]) for m in cycle.dead]
        del result.rejections[_REJECTIONS_KEPT:]
        progress(cycle.reading)

    # With no lag to bound, plans run to their end, which also makes a replay repeatable.
    pipeline, clock = result.pipeline.take_up(Duty(listen)), count(start).__next__
    records = (Record(0, line, None, value) for line, value in events)
    pipeline.cycle(Batch(), clock())
    while taken := list(islice(records, batch)):
        pipeline.cycle(Batch(records=taken), clock())
    pipeline.cycle(Batch(), clock())  # Some alerts fire only once their cause has lasted.
    result.seconds = time.perf_counter() - began
    # What the default of `max_per_plan` spreads over time may outlast the log.
    while (
        rollout := pipeline.controller.reviser.rollout
    ) and not pipeline.live.policy.max_per_plan:
        if not (rollout.held_by and rollout.held_by.setting == "max_per_plan"):
            break
        clock = count(max(math.ceil(rollout.resumes_at), clock())).__next__
        pipeline.cycle(Batch(), clock())
    result.end = [pipeline.finish(clock)]
    _doubt_refusals(pipeline.state)
    return result


def _doubt_refusals(state: State) -> None:
    """A later event can make up for one that a worker refused. At the end of a log, none can."""
    if refused := state.inputs.rejected:
        text = f"Refused events: {refused:,}. Lists or labels may be missing, so mend those events."
        others = [doubt for doubt in state.notices.doubts if doubt.code != "dead_letters"]
        state.notices.doubts = [Doubt("dead_letters", text), *others]
