"""Carrying out operators' commands, and recording each in the audit."""

from dataclasses import dataclass, field
from typing import assert_never

from offramp.connector.ingest.edits import VerdictEdit
from offramp.connector.store.contract import Request
from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.engine.labels.harm import plain_label
from offramp.engine.results import budgets_met, json_number
from offramp.engine.wording import counted, listed
from offramp.worker.commands import approvals, governance, preconditions, types
from offramp.worker.commands.types import Answer
from offramp.worker.config.stored_policy import CONSOLE
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.proposals import exposure_now, withdraw
from offramp.worker.mitigation.reviser import Reviser
from offramp.worker.mitigation.survey import Surveyor
from offramp.worker.storage.external_writes import Watcher
from offramp.worker.storage.feeds import Feeder
from offramp.worker.storage.writer import Writer


@dataclass
class Executor:
    live: LiveGraph
    state: State
    audit: Audit
    writer: Writer
    watcher: Watcher
    feeder: Feeder
    reviser: Reviser = field(init=False)
    surveyor: Surveyor | None = None
    """Only a running worker has one."""

    def answer(self, request: Request, now: float) -> Answer:
        """A refusal changes nothing, and says why in `refused`."""
        live, action, z_before = self.live, request.action, self.live.segregation.max
        who = {"by": request.by, "reason": request.reason}
        policy_before = self.state.governance.policy
        try:
            outcome = self._carry_out(types.as_command(request), now)
        except OfframpError as refusal:
            live.log.warning("Refused to %s: %s", action, refusal)
            self.audit.record(now, action, f"Refused: {refusal}", plan=request.plan, **who)
            return {"refused": str(refusal)}
        live.catalogue.ordering = live.acting
        more = {name: outcome.get(name) for name in ("plan", "item")}
        if policy_before != self.state.governance.policy:
            more["policy"] = self.state.governance.policy
        self.audit.record(now, action, outcome["detail"], **more, **who)
        live.log.info("Done at the request of %s: %s.", request.by or "an operator", action)
        z_after, exposure, policy = live.segregation.max, exposure_now(live), live.policy
        return outcome | {
            "z_before": json_number(z_before),
            "z_after": json_number(z_after),
            "budget": policy.budget,
            "exposure": exposure,
            "exposure_budget": policy.exposure_budget,
            "budget_met": budgets_met(z_after, policy.budget, exposure, policy.exposure_budget),
            "paused": self.state.control.paused,
        }

    def _carry_out(self, command: types.Command, now: float) -> Answer:
        live, state = self.live, self.state
        preconditions.check(command, live, state)
        match command:
            case types.Approve():
                return approvals.approve(live, state.control, self.reviser, command, now)
            case types.Reject():
                return approvals.reject(live, state.control, command)
            case types.Bar():
                return self._bar(command, now)
            case types.Review():
                return self._review(command, now)
            case types.Spend():
                return governance.spend(live, state.governance, self.audit, command)
            case types.Rollback():
                return self._roll_back(command, now)
            case types.Pause() | types.Resume():
                state.control.paused = isinstance(command, types.Pause)
                return {"detail": "Paused." if state.control.paused else "Resumed."}
            case types.Pin():
                return governance.pin(live.name, state.governance, self.audit, command)
            case types.Unpin():
                return governance.unpin(state.governance, self.audit, command)
            case types.Acknowledge():
                state.notices.acknowledged[command.kind] = now
                if command.kind == "unread_fields":
                    state.inputs.misread = []
                return {"detail": f"Acknowledged {command.kind}."}
            case types.ResetVersion():
                return self._reset_versions(command.items, now)
            case types.Reconcile():
                return self._reconcile(now, force=command.force)
            case types.Republish():
                return self._republish()
            case types.Survey():
                if not self.surveyor:
                    raise OfframpError(
                        "Only a running worker finds the curve. Start `offramp run`."
                    )
                return self.surveyor.start(now)
            case types.Observe():
                state.notices.observed[command.kind] = {
                    "summary": command.summary,
                    **command.result,
                    "stored_at": now,
                }
                return {"detail": command.summary}
            case types.SyncPart():
                raise AssertionError("a snapshot is input, which the pipeline applies itself")
            case _:
                assert_never(command)

    def _roll_back(self, command: types.Rollback, now: float) -> Answer:
        """It also pauses, or the next cycle would redo the plan."""
        live, plan = self.live, command.plan
        if live.catalogue.model.reorder:
            return self._put_back(plan)
        made = [(u, v) for u, v, active in live.rewirings if plan in (None, active.plan)]
        if plan and not made:
            raise OfframpError(f"{plan} has no active rewiring. See `offramp query rewirings`.")
        with live.catalogue.batch():
            for source, removed in made:
                live.catalogue.undo(source, removed)
        who = {"by": command.by, "operator_reason": command.reason}
        undone = len(live.record(now, "an operator rolled it back", "", **who))
        self._pause_and_withdraw()
        detail = f"Undid {counted(undone, 'rewiring')}."
        return {"plan": plan, "undone": undone, "restored_lists": 0, "detail": detail}

    def _put_back(self, plan: str | None) -> Answer:
        """One policy orders all lists, so to roll that back is to roll back all."""
        live, control = self.live, self.state.control
        if plan and not (control.ordering and plan == control.ordering.plan):
            raise OfframpError(
                f"{plan} is not the policy that orders the lists. Put them all back with "
                "`offramp rollback --all`."
            )
        restored, control.ordering = live.catalogue.reordered_count(), None
        live.catalogue.put_back()
        live.put_back += restored
        self._pause_and_withdraw()
        detail = f"Put {counted(restored, 'list')} back in upstream's order."
        return {"plan": plan, "undone": 0, "restored_lists": restored, "detail": detail}

    def _pause_and_withdraw(self) -> None:
        self.state.control.paused = True
        withdraw(self.state.control)
        self.reviser.stop()

    def _bar(self, command: types.Bar, now: float) -> Answer:
        control, name = self.state.control, command.item
        if command.lift and name not in control.barred:
            raise OfframpError(f"No operator has barred {name!r}.")
        if command.lift:
            control.barred = [other for other in control.barred if other != name]
        else:
            self._items([name])
            control.barred = sorted({*control.barred, name})
        self.live.protect()
        who = {"by": command.by, "operator_reason": command.reason}
        self.live.record(now, "an operator barred the added item", "", **who)
        return {"item": name, "detail": f"{'Allowed' if command.lift else 'Barred'} {name!r}."}

    def _review(self, command: types.Review, now: float) -> Answer:
        """All operators share one labeller, so the latest of their verdicts counts."""
        live, name, grade = self.live, command.item, command.grade
        (item,), category = self._items([name]), plain_label(command.category)
        standing = [
            v for v in live.graph.verdicts_of(item) if v.labeller == CONSOLE and v.stands(now)
        ]
        if grade is None and not any(category in ("", v.category) for v in standing):
            raise OfframpError(f"No operator's verdict on {name!r} stands.")
        reason = ": ".join(filter(None, (command.by, command.reason)))
        verdict = VerdictEdit(
            item=name, grade=grade, labeller=CONSOLE, category=category, reason=reason
        )
        live.edit([verdict], now)
        who = {"by": command.by, "operator_reason": command.reason}
        live.record(now, "a reviewer changed a label", "", **who)
        what = "Took back the verdict on" if grade is None else f"Gave the grade {grade:g} to"
        detail = f"{what} {name!r}{f' for {category}' if category else ''}."
        return {"item": name, "label": live.graph.label(item), "detail": detail}

    def _reconcile(self, now: float, *, force: bool) -> Answer:
        found = self.watcher.reconcile(now, force=force)
        counts = {"lists": len(found.lists), "labels": len(found.labels)}
        counts["deleted"] = len(found.vanished)
        detail = "Took in {lists:,} lists, {labels:,} labels and {deleted:,} deletions."
        return counts | {"problems": found.problems, "detail": detail.format_map(counts)}

    def _reset_versions(self, names: list[str], now: float) -> Answer:
        count = self.writer.pending.reset_versions(self._items(names) or None)
        self.state.notices.acknowledged["ignored_events"] = now
        which = f": {listed(map(repr, names), 100)}" if names else ""
        return {"items": count, "detail": f"Reset the versions of {counted(count, 'item')}{which}."}

    def _republish(self) -> Answer:
        feeds = self.state.feeds
        if not feeds.any:
            raise OfframpError(
                "The graph has no served topic. Start a worker with served_topic set."
            )
        self.feeder.refill()
        topics = " and ".join(filter(None, (feeds.served_topic, feeds.penalties_topic)))
        return {"detail": f"The worker, or the next sync, sends every item to {topics} again."}

    def _items(self, names: list[str]) -> list[int]:
        found = {name: self.live.catalogue.ids.find(name) for name in names}
        if unknown := [repr(name) for name, item in found.items() if item is None]:
            raise OfframpError(f"The graph has no item {listed(unknown)}. Check the id.")
        return [item for item in found.values() if item is not None]
