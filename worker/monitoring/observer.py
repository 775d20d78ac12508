"""Taking a reading in each cycle, and finding the alerts, doubts and history that follow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.contract import Message
from offramp.connector.store.records import Reading
from offramp.connector.store.state import Doubt, State
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.graph.arrivals import Arrivals
from offramp.worker.graph.live import LiveGraph
from offramp.worker.graph.rewirings import STAND_IN
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.monitoring.clearance import Clearance
from offramp.worker.monitoring.doubts import OF_THE_GOALS, UNKNOWN_LAG, Flow, find_doubts
from offramp.worker.monitoring.timeline import Timeline
from offramp.worker.storage.writer import Enclosures

_LASTING = (
    *("max_segregation", "budget", "active_rewirings", "shortfall"),
    *("mode", "paused", "closed_traps", "lag", "external_writes"),
    *("exposure", "exposure_at", "exposure_budget", "relevance_lost", "return_rate"),
    *("max_relevance_loss", "exposure_rewirings", "reordered_lists", "price", "backlog"),
    *("exposure_by_category", "unread_fields"),
)
"""What stays true of a reading until the next cycle."""


class CycleResult(NamedTuple):
    """The outcome of one cycle, for the log, the metrics and the webhooks."""

    reading: Reading
    alerts: Sequence[Alert]
    """Those that fired or resolved."""
    open_alerts: Sequence[Alert]
    doubts: Sequence[Doubt] = ()
    dead: Sequence[Message] = ()
    wrote: bool = False

    @property
    def clearance(self) -> Clearance:
        return Clearance(self.reading.budget_met(), self.doubts)


class Observer:
    """Reads the whole state, and changes only its notices."""

    def __init__(self, live: LiveGraph, state: State, settings: AlertSettings) -> None:
        self._live, self._state, self._settings = live, state, settings
        self.alerts = AlertMonitor(settings, live.name, state.notices.alerts)
        self._timeline = Timeline(state.notices.today)
        self._unsent: list[Message] = []
        self._stored_alerts = self.alerts.open()

    def renumbered(self) -> None:
        """Call it when the items have new numbers."""
        self.alerts = AlertMonitor(self._settings, self._live.name, self.alerts.state())

    def read(self, now: float, batch: Batch, arrivals: Arrivals, **more: Any) -> Reading:
        """The reading at the end of a cycle. `more` are the fields that only the cycle knows."""
        live, state, measures = self._live, self._state, self._state.measures
        actions = [change.action for change in live.changes if change.reason != STAND_IN]
        return Reading(
            at=now,
            max_segregation=live.segregation.max,
            budget=state.budget,
            active_rewirings=len(live.rewirings),
            rewired=actions.count("rewire") + live.reordered,
            undone=actions.count("undo") + live.put_back,
            events=len(batch.records),
            rejected=len(arrivals.dead),
            rejection=arrivals.dead[-1].body["reason"] if arrivals.dead else None,
            ignored=arrivals.ignored,
            lists=arrivals.lists,
            labels=arrivals.labels,
            changes=live.changes,
            shortfall=state.control.shortfall,
            mode=live.policy.mode,
            paused=state.control.paused,
            closed_traps=len(live.segregation.traps()),
            exposure=measures.exposure,
            exposure_at=measures.exposure_at,
            exposure_budget=state.exposure_budget,
            exposure_by_category=measures.exposure_by_category,
            relevance_lost=measures.relevance_lost,
            max_relevance_loss=live.policy.max_relevance_loss,
            exposure_rewirings=live.rewirings.for_exposure,
            reordered_lists=live.catalogue.reordered_count() if live.policy.model.reorder else 0,
            price=live.price,
            unread_fields=len(state.inputs.unread_fields),
            backlog=state.control.backlog,
            return_rate=measures.exits.return_rate if measures.exits else None,
            harmful=live.coverage.harmful(),
            with_spares=live.coverage.with_spares(),
            settings_change=state.notices.settings_change,
            acknowledged=state.notices.acknowledged,
            external_writes=state.inputs.external_writes,
            lag=batch.lag,
            stale_seconds=batch.away_seconds,
            **more,
        )

    def alert(self, reading: Reading) -> list[Alert]:
        """Check the alert rules. Returns the alerts that fire or resolve."""
        live = self._live
        alerts = self.alerts.observe(reading, live.segregation, live.graph)
        self._unsent += (Message("alerts", live.name, alert.as_json()) for alert in alerts)
        if reading.settings_change:
            self._state.notices.settings_change = None
        return alerts

    def doubt(self, flow: Flow | None = None) -> None:
        """Put the present doubts into the state."""
        found = find_doubts(self._live, self._state, self.alerts.open(), flow or Flow())
        self._state.notices.doubts = found

    def trusts_graph(self, flow: Flow) -> bool:
        """Before a cycle's alerts: whether no doubt stands, or is about to, on lists or labels."""
        found = find_doubts(self._live, self._state, self.alerts.open(), flow)
        doubted = any(doubt.code not in OF_THE_GOALS for doubt in found)
        return not (doubted or self.alerts.labels_are_collapsing(self._live.coverage.harmful()))

    def enclosures(self, reading: Reading, *, committing: bool) -> Enclosures:
        """The history and the alerts to store. `committing` says that a commit is due anyway."""
        notices, policy = self._state.notices, self._state.governance.policy
        points, days = self._timeline.add(reading, policy, in_doubt=bool(notices.doubts))
        alerts, self._unsent = self._unsent, []
        if committing or points or days or alerts or self.alerts.open() != self._stored_alerts:
            self._stored_alerts = self.alerts.open()
            notices.alerts, notices.today = self.alerts.state(), self._timeline.today
        return Enclosures(points=points, days=days, messages=alerts)

    def during_outage(self, now: float, seconds: float) -> CycleResult | None:
        """The store has been away this long. Alerts go out now, and are stored on its return."""
        if not (last := self._timeline.last):
            return None
        lasting = {name: getattr(last, name) for name in _LASTING}
        reading = Reading(at=now, peak=last.max_segregation, stale_seconds=seconds, **lasting)
        alerts = self.alert(reading)
        doubts = [*self._state.notices.doubts, UNKNOWN_LAG]
        return CycleResult(reading, alerts, self.alerts.open(), doubts)
