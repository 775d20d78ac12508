"""The loop over one graph: consume, update, decide, write, alert."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import NamedTuple

import msgspec

from offramp.connector.ingest.events.batch import Batch, Edits
from offramp.connector.store.contract import Message, Request
from offramp.connector.store.records import Point, Reading
from offramp.connector.store.state import Doubt
from offramp.worker.config.pins import policy, stored_policy
from offramp.worker.cycle import served_feed
from offramp.worker.cycle.assessing import Assessor
from offramp.worker.cycle.external_writes import Watcher
from offramp.worker.cycle.forgetting import forget_expired, seconds_between_sweeps
from offramp.worker.cycle.history import STAND_IN
from offramp.worker.cycle.intake import Intake, apply_edits, take_in
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.controller import Controller
from offramp.worker.mitigation.requests import Answer, answer
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from offramp.worker.monitoring.doubts import update_doubts

_REQUEST_SECONDS = 0.5
_PRUNE_SECONDS = 600.0
_UNCHANGED = 0.005
_DAY = 86_400.0
_LASTING = (
    *("max_segregation", "budget", "active_rewirings", "shortfall"),
    *("mode", "paused", "closed_traps", "lag", "external_writes"),
    *("exposure", "exposure_at", "exposure_budget", "relevance_lost", "return_rate"),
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


class Loop:
    """Runs one graph's cycles. The worker, `sync` and `replay` each pass it their batches."""

    def __init__(
        self,
        workspace: Workspace,
        listener: Callable[[CycleResult], None],
        slice_seconds: float,
        *,
        scan_at_start: bool = True,
        in_background: bool = False,
    ) -> None:
        self.workspace, self._listener = workspace, listener
        settings, state = workspace.settings, workspace.state
        self.alerts = AlertMonitor(settings, settings.graph, state.alerts)
        self._slice_seconds, self._in_background = slice_seconds, in_background
        self._start_control()
        self._settings_seen = stored_policy(workspace.committed) if state.model else {}
        self.watcher = Watcher(workspace, scan_at_start=scan_at_start)
        self._asked = self._pruned = self._swept = -math.inf
        self._point: Point | None = None
        self._reading: Reading | None = None
        self._unsent_alerts: list[Message] = []
        self._commit_seconds = 0.0

    def _start_control(self) -> None:
        """Create the assessor and the controller. Call it again when the items are renumbered."""
        self.assessor = Assessor(self.workspace, in_background=self._in_background)
        self.controller = Controller(self.workspace, self.assessor, self._slice_seconds)

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        filling = served_feed.is_filling(self.workspace) and not self.workspace.outbox_stuck
        parts = self.controller, self.watcher, self.assessor
        return all(part.settled for part in parts) and not filling

    def cycle(self, batch: Batch, now: float) -> Reading:
        """One transaction holds a batch's lists, rewirings, scores, offsets and messages."""
        workspace = self.workspace
        self._record_settings(now)
        self._run_periodic_tasks(now)
        intake = take_in(workspace, batch)
        requests = self._due_requests(now)
        answers, edited = self._take_in_snapshots(batch, requests, intake, now)
        workspace.record(now, "the recommender changed the list")
        self.assessor.before_planning(now, batch)
        peaks = workspace.segregation.max, workspace.state.exposure
        answers |= self._answer([r for r in requests if r.id not in answers], now)
        with workspace.experimenting():
            self.controller.act(now, intake, idle=not batch.records and not edited)
        self.assessor.after_planning(now, batch)
        reading = self._read(now, batch, intake, *peaks)
        alerts = self._observe(reading)
        update_doubts(workspace, self.alerts.open())
        points, unsent, self._unsent_alerts = self._points(reading), self._unsent_alerts, []
        if points or unsent or batch.records or answers or edited:
            workspace.state.alerts = self.alerts.state()
        began = time.monotonic()
        wrote = workspace.commit(
            now, points=points, dead=intake.dead, alerts=unsent, answers=answers
        )
        self._commit_seconds, self._reading = wrote * (time.monotonic() - began), reading
        self._listener(
            CycleResult(
                reading, alerts, self.alerts.open(), workspace.state.doubts, intake.dead, wrote
            )
        )
        return reading

    def wait(self, now: float, seconds: float) -> None:
        """The store has been away this long. Alerts go out now, and are stored on its return."""
        if last := self._reading:
            reading = Reading(
                at=now,
                peak=last.max_segregation,
                stale_seconds=seconds,
                **{name: getattr(last, name) for name in _LASTING},
            )
            alerts, doubts = self._observe(reading), self.workspace.state.doubts
            self._listener(CycleResult(reading, alerts, self.alerts.open(), doubts))

    def _record_settings(self, now: float) -> None:
        """In the first cycle, record how this worker's settings differ from the last one's."""
        served_feed.choose_topic(self.workspace, now)
        seen, self._settings_seen = self._settings_seen, {}
        if seen:
            if seen["mode"] is None:  # Only `load` has written it, which sets no mode or budget.
                del seen["mode"], seen["budget"], seen["exposure_budget"]
            state, model = self.workspace.state, self.workspace.catalogue.model
            self.workspace.audit.record_settings(now, seen, policy(state, model))

    def _run_periodic_tasks(self, now: float) -> None:
        workspace, settings = self.workspace, self.workspace.settings
        if self.watcher.check(now):
            self.controller.start_afresh()
        days = settings.forget_deleted_days
        # Under new numbers, a scan, a plan or a fill that is under way could not go on.
        if days and now >= self._swept + seconds_between_sweeps(days) and self._at_rest():
            self._swept = now
            if forget_expired(workspace, days, now):
                self.alerts = AlertMonitor(settings, settings.graph, self.alerts.state())
                self._start_control()
        served_feed.fill_some(workspace)
        if now >= self._pruned + _PRUNE_SECONDS:
            workspace.store.prune(now - settings.history_days * _DAY)
            self._pruned = now

    def _at_rest(self) -> bool:
        busy = self.controller.planning or served_feed.is_filling(self.workspace)
        return not busy and not self.watcher.scanning

    def _due_requests(self, now: float) -> list[Request]:
        if now < self._asked + _REQUEST_SECONDS:
            return []
        self._asked = now
        return self.workspace.store.requests()

    def _take_in_snapshots(
        self, batch: Batch, requests: Sequence[Request], intake: Intake, now: float
    ) -> tuple[dict[str, Answer], bool]:
        """Apply the chunks of a sync. Returns their answers, and whether there was any chunk."""
        posted = {r.id: msgspec.convert(r.arguments, Edits) for r in requests if r.action == "sync"}
        chunks = [*filter(None, [batch.edits]), *posted.values()]
        for edits in chunks:
            apply_edits(self.workspace, edits, intake, now)
        return {name: {"applied": len(edits)} for name, edits in posted.items()}, bool(chunks)

    def _answer(self, requests: Sequence[Request], now: float) -> dict[str, Answer]:
        answers = {request.id: answer(self.workspace, request, now) for request in requests}
        if answers:
            self.controller.start_afresh()
            if self.workspace.state.exposure_budget is not None:
                self.assessor.measure(now)
        return answers

    def _read(
        self, now: float, batch: Batch, intake: Intake, peak: float, exposure_peak: float | None
    ) -> Reading:
        workspace, state = self.workspace, self.workspace.state
        actions = [change.action for change in workspace.changes if change.reason != STAND_IN]
        return Reading(
            at=now,
            max_segregation=workspace.segregation.max,
            peak=peak,
            budget=state.budget,
            active_rewirings=len(workspace.history),
            rewired=actions.count("rewire"),
            undone=actions.count("undo"),
            events=len(batch.records),
            rejected=len(intake.dead),
            rejection=intake.dead[-1].body["reason"] if intake.dead else None,
            ignored=intake.ignored,
            lists=intake.lists,
            labels=intake.labels,
            changes=workspace.changes,
            shortfall=state.shortfall,
            mode=workspace.settings.mode,
            paused=state.paused,
            closed_traps=len(workspace.segregation.traps()),
            exposure=state.exposure,
            exposure_peak=exposure_peak,
            exposure_at=state.exposure_at,
            exposure_budget=state.exposure_budget,
            relevance_lost=state.relevance_lost,
            return_rate=state.exits.return_rate if state.exits else None,
            harmful=workspace.census.harmful(),
            with_spares=workspace.census.with_spares(),
            settings_change=workspace.audit.take_announcement(),
            acknowledged=state.acknowledged,
            external_writes=state.external_writes,
            lag=batch.lag,
            stale_seconds=batch.away_seconds,
            plan_seconds=self.controller.plan_seconds,
            commit_seconds=self._commit_seconds,
        )

    def _observe(self, reading: Reading) -> list[Alert]:
        alerts = self.alerts.observe(reading, self.workspace.segregation, self.workspace.graph)
        graph = self.workspace.settings.graph
        self._unsent_alerts += (Message("alerts", graph, alert.as_json()) for alert in alerts)
        return alerts

    def _points(self, reading: Reading) -> list[Point]:
        """Return the points to add to the history of Z.

        A cycle that rewires or undoes always adds one. Otherwise there is at most one a second
        while Z moves, and one a minute while it does not.
        """
        readings, last, before = [reading], self._point, self._reading
        if last and before:
            unchanged = math.isclose(last.max_segregation, reading.peak, rel_tol=_UNCHANGED)
            if not reading.changes and reading.at < last.at + (60 if unchanged else 1):
                return []
            if not unchanged and before.at >= last.at + 1:
                readings.insert(0, before)  # Or a chart would draw a jump as a slope.
        *earlier, self._point = (
            Point(**{f.name: getattr(each, f.name) for f in fields(Point)}) for each in readings
        )
        return [*earlier, self._point]
