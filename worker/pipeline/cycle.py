"""The one way to change a stored graph: apply, decide, commit.

The worker, `replay`, `sync`, `load` and operators' commands all run these cycles.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.contract import Request, Store, Stored
from offramp.connector.store.records import Reading
from offramp.connector.store.state import Governance, State
from offramp.engine.arrays import NO_ITEM
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.policy.model import Model
from offramp.worker.commands.executor import Executor
from offramp.worker.commands.types import Answer, SyncPart, as_command
from offramp.worker.config import stored_policy
from offramp.worker.config.settings import GraphSettings
from offramp.worker.config.stored_policy import Values, as_policy, described
from offramp.worker.graph.arrivals import Arrivals
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.assessor import Assessor
from offramp.worker.mitigation.controller import Controller
from offramp.worker.mitigation.survey import Surveyor
from offramp.worker.monitoring.clearance import Clearance
from offramp.worker.monitoring.doubts import UNKNOWN_LAG, Flow
from offramp.worker.monitoring.observer import CycleResult, Observer
from offramp.worker.monitoring.unread_tally import UnreadTally
from offramp.worker.pipeline.intake import Intake
from offramp.worker.storage.external_writes import Watcher
from offramp.worker.storage.feeds import Feeder
from offramp.worker.storage.retention import Retention
from offramp.worker.storage.writer import Enclosures, Writer

_REQUEST_SECONDS = 0.5
_PENALTIES_A_COMMIT = 2500
_COMMAND_OF_PHASE = {"loading": "load", "detaching": "detach"}
_IN_PENALTIES = {
    *("harm_threshold", "unlabelled", "labelled_spares"),
    *("barred_labels", "spare_matches", "never_add", "never_move"),
}
"""The settings that show in the items' messages on the penalties topic."""
PolicyRule = Callable[[GraphSettings, Governance], Values]
"""One of the functions of `stored_policy` that find a writer's policy."""


@dataclass(frozen=True)
class Duty:
    """How a pipeline that mitigates goes about it."""

    listener: Callable[[CycleResult], None] = lambda result: None
    slice_seconds: float = math.inf
    """The most planning between two batches."""
    in_background: bool = False
    """Whether solves over the whole graph run in another thread."""


class Pipeline:
    """Without a duty it only applies and commits: it makes no plan and raises no alert."""

    def __init__(
        self, store: Store, settings: GraphSettings, state: State, stored: Stored, policy: Values
    ) -> None:
        self.settings, self.state, self.audit = settings, state, Audit(state.notices)
        rules = stored_policy.harm_rules(policy, state.governance.file_labels)
        self.live = live = LiveGraph(settings.graph, stored, as_policy(policy), rules, state)
        self.writer = writer = Writer(store, live, state, stored)
        self._changed_settings = stored_policy.changes(state.governance.policy, policy)
        self._is_first = policy["mode"] is not None and state.mode is None
        state.governance.policy, writer.takes_over = policy, policy["mode"] == "enforce"
        self.intake = Intake(live, writer, state, settings, self.audit)
        self._unread = UnreadTally(self.intake.decoder.unread, state.inputs)
        self.watcher = Watcher(live, writer, state, settings)
        self.feeder = Feeder(live, writer, state.feeds)
        self.observer = Observer(live, state, settings)
        self._executor = Executor(live, state, self.audit, writer, self.watcher, self.feeder)
        days = settings.history_days, settings.forget_deleted_days
        self._retention = Retention(live, writer, *days)
        self._duty: Duty | None = None
        self._peaks: tuple[float, float | None] = 0.0, None
        """Z and exposure after this cycle's input, and before its commands and plans."""
        self._asked, self._commit_seconds = -math.inf, 0.0
        self._feeding = False
        """Whether penalties, or the rule that follows them, wait for the next commit."""
        self._start_deciding()

    @classmethod
    def open(
        cls, store: Store, settings: GraphSettings, rule: PolicyRule, stored: Stored | None = None
    ) -> Self:
        """Read a graph as Offramp last wrote it, unless `stored` already holds that."""
        state = store.state() or State()
        if command := _COMMAND_OF_PHASE.get(state.phase):
            raise OfframpError(
                f"A {command} of the graph {settings.graph} has not finished. Let it finish, or "
                f"run `offramp {command}` again."
            )
        policy = rule(settings, state.governance)
        model = as_policy(policy).model
        written = Model(**state.model) if state.model else model
        if stored is None or stored.graph.catalogue.model != model:
            stored = store.read(model)
        if not written.reorder:  # What differs from upstream in the stored lists is swaps.
            stored.orders[:] = NO_ITEM
        state.as_loaded = False
        pipeline = cls(store, settings, state, stored, policy)
        if state.phase == "rewriting" or _stored_parts(written) != _stored_parts(model):
            pipeline.writer.pending.rewrite_all()
        return pipeline

    def take_up(self, duty: Duty) -> Self:
        """Plan, alert and look after the graph in each cycle from now on."""
        settings, feeds, self._duty = self.settings, self.state.feeds, duty
        if settings.penalties_topic and not self.live.catalogue.model.reorder:
            raise InputError(
                "penalties_topic is set, and only --reorder finds penalties. Add that."
            )
        if self.live.catalogue.model.reorder and self.live.policy.strategy != "smooth":
            raise InputError("The strategy greedy makes swaps. Leave it out with --reorder.")
        for name in "served_topic", "penalties_topic":
            if (old := getattr(feeds, name)) and old != (new := getattr(settings, name)):
                self._changed_settings.append((name, old, new or "none"))
        if duty.in_background:
            self._executor.surveyor = Surveyor(self.live, self.state.notices)
            self.writer.penalties_a_commit = _PENALTIES_A_COMMIT
        self.feeder.choose(settings.served_topic, settings.penalties_topic)
        self._start_deciding()
        return self

    def cycle(
        self,
        batch: Batch,
        now: float,
        part: SyncPart | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Reading:
        """One transaction holds a batch's lists, rewirings, scores, offsets and messages."""
        arrivals, answers = self._apply(batch, part, now)
        result = self._decide(batch, arrivals, now)
        self._commit(result, arrivals, answers, now, progress)
        return result.reading

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        parts = self.controller, self.watcher, self.assessor
        return all(part.settled for part in parts) and not (self._filling or self._feeding)

    @property
    def busy(self) -> bool:
        """Whether the next cycle has work to go on with, and so should not wait for events."""
        return self.controller.planning or self._filling or self._feeding

    def finish(self, clock: Callable[[], float] = time.time) -> Reading:
        """With no more input to come: end the planning, and bring every figure up to date."""
        self.cycle(Batch(), clock())
        while not self.controller.settled:
            self.cycle(Batch(), clock())
        self.assessor.finish(now := clock())
        return self.cycle(Batch(), now)

    def wait(self, now: float, seconds: float) -> None:
        """The store has been away for this long."""
        if self._duty and (result := self.observer.during_outage(now, seconds)):
            self._duty.listener(result)

    def _apply(
        self, batch: Batch, part: SyncPart | None, now: float
    ) -> tuple[Arrivals, dict[str, Answer]]:
        """Apply others' writes, then events, snapshots and commands. Also returns the answers."""
        self._record_settings(now)
        if self._duty:
            self._look_after(now)
        arrivals, answers, commands = self.intake.events(batch, now), {}, []
        if batch.records:
            self._unread.update()
        if part:
            self._take_snapshot(part, arrivals, now)
        if now >= self._asked + _REQUEST_SECONDS and not self.state.as_loaded:
            self._asked = now
            for request in self.writer.store.requests():
                if request.action != "sync":
                    commands.append(request)
                elif self._duty:  # Otherwise its sender goes on by itself.
                    answers[request.id] = self._take_posted(request, arrivals, now)
        self.live.record(now, "the recommender changed the list")
        self.controller.keep_orders_to_limit()
        self.assessor.before_planning(now, batch)
        self._peaks = self.live.segregation.max, self.state.measures.exposure
        answers |= {request.id: self._executor.answer(request, now) for request in commands}
        if commands:
            self.controller.start_afresh()
            self.assessor.follow_command(now)
        return arrivals, answers

    def _decide(self, batch: Batch, arrivals: Arrivals, now: float) -> CycleResult:
        """Plan and give back by the policy, and judge the outcome."""
        if self._duty:
            trust = partial(self.observer.trusts_graph, self._flow(batch))
            self.controller.act(now, arrivals, trust)
            self.assessor.after_planning(now, batch)
        else:
            self.state.control.planning, self.state.control.backlog = False, 0
            self.assessor.catch_up(now)
        reading = self.observer.read(
            now,
            batch,
            arrivals,
            peak=self._peaks[0],
            exposure_peak=self._peaks[1],
            plan_seconds=self.controller.plan_seconds,
            commit_seconds=self._commit_seconds,
        )
        alerts = self.observer.alert(reading) if self._duty else []
        self.observer.doubt(self._flow(batch))
        open_alerts, doubts = self.observer.alerts.open(), self.state.notices.doubts
        return CycleResult(reading, alerts, open_alerts, doubts, arrivals.dead)

    def _commit(
        self,
        result: CycleResult,
        arrivals: Arrivals,
        answers: dict[str, Answer],
        now: float,
        progress: Callable[[float], None] | None,
    ) -> None:
        for applied in self.live.edited:
            self.audit.record_harms(now, self.live.graph, applied.harms)
        due = bool(answers) or not arrivals.idle
        kept = (
            self.observer.enclosures(result.reading, committing=due) if self._duty else Enclosures()
        )
        kept.actions, kept.relabellings = self.audit.take_unwritten()
        kept.dead = arrivals.dead
        kept.answers = {name: self._cleared(answer, result) for name, answer in answers.items()}
        kept.messages = [*kept.messages, *self.feeder.rule()]
        began, price = time.monotonic(), self.state.scores.price
        waited = self.writer.pending.penalties_waiting
        wrote = self.writer.commit(now, kept, progress, snapshot=arrivals.snapshot)
        self.live.reordered = self.live.put_back = 0
        first = price is None and self.state.scores.price is not None
        self._feeding = first or waited or self.writer.pending.penalties_waiting
        self._commit_seconds = wrote * (time.monotonic() - began)
        if self._duty:
            self._duty.listener(result._replace(wrote=wrote))

    def _flow(self, batch: Batch) -> Flow:
        """A worker's first cycle comes before it has looked at its topic."""
        duty, catalogue, scores = self._duty, self.live.catalogue, self.state.scores
        unread = bool(duty and duty.in_background and self.state.inputs.position)
        new_penalties = self.writer.penalties_a_commit and catalogue.price != scores.price
        return Flow(
            lag_known=not (batch.away_seconds or (unread and batch.position is None)),
            behind=batch.lag > self.settings.alert_lag_events,
            outbox_stuck=self.feeder.stuck,
            penalties_waiting=self.writer.pending.penalties_waiting or bool(new_penalties),
        )

    def _cleared(self, answer: Answer, result: CycleResult) -> Answer:
        """A command's answer, with the doubts of its commit. Only a worker knows its lag."""
        if "budget_met" not in answer:
            return answer
        unread = [UNKNOWN_LAG] if not self._duty and self.state.inputs.position else []
        met = answer["budget_met"] and result.reading.budget_met()
        cleared = Clearance(met, [*result.doubts, *unread]).as_json()
        return answer | cleared | {"budget_met": answer["budget_met"]}

    def _record_settings(self, now: float) -> None:
        """In the first cycle, record how this writer's settings differ from the last one's."""
        changed, self._changed_settings = self._changed_settings, []
        self.audit.record_settings(now, changed, self.state.governance.policy)
        if self._is_first and not changed:
            policy = self.state.governance.policy
            self.audit.record(now, "start", f"Began with {described(policy)}.", policy=policy)
        self._is_first, names = False, {name for name, *_ in changed}
        if "holdout" in names or (self.state.feeds.penalties_topic and names & _IN_PENALTIES):
            self.feeder.refill()

    def _take_posted(self, request: Request, arrivals: Arrivals, now: float) -> Answer:
        try:
            part = as_command(request)
        except OfframpError as refusal:
            return {"refused": str(refusal)}
        assert isinstance(part, SyncPart)
        self._take_snapshot(part, arrivals, now)
        return {"applied": len(part.edits)}

    def _take_snapshot(self, part: SyncPart, arrivals: Arrivals, now: float) -> None:
        self.intake.snapshot(part, arrivals, now)
        if part.last:
            self.controller.note_snapshot()

    def _look_after(self, now: float) -> None:
        if self.watcher.check(now):
            self.controller.start_afresh()
        # Under new numbers, a scan, a plan or a fill that is under way could not go on.
        at_rest = not (self.controller.working or self.feeder.filling or self.watcher.scanning)
        if at_rest and self._retention.forget_deleted(now):
            self.observer.renumbered()
            self._start_deciding()
        if self._executor.surveyor:
            self._executor.surveyor.collect()
        self.feeder.fill_some()
        self._retention.prune_history(now)

    def _start_deciding(self) -> None:
        """The assessor and the controller go by item number, so a renumbering needs new ones."""
        duty, live, pending = self._duty or Duty(), self.live, self.writer.pending
        measures, background = self.state.measures, duty.in_background
        self.assessor = Assessor(live, measures, pending, in_background=background)
        self.controller = Controller(
            live,
            self.state,
            self.assessor,
            self.audit,
            duty.slice_seconds,
            in_background=background,
        )
        self._executor.reviser = self.controller.reviser

    @property
    def _filling(self) -> bool:
        return self.feeder.filling and not self.feeder.stuck


def _stored_parts(model: Model) -> tuple[object, ...]:
    """The parts of a model that show in the stored edges and labels."""
    return model.slots, model.clicks, model.harm_threshold, model.reorder
