"""Carrying out an operator's request. The answer is the JSON that the command prints."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from offramp.connector.store.contract import Request
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.policy.model import Model
from offramp.engine.results import budgets_met, json_number
from offramp.engine.wording import counted, listed
from offramp.worker.config import pins
from offramp.worker.cycle import served_feed
from offramp.worker.cycle.external_writes import reconcile
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation import approvals
from offramp.worker.mitigation.proposals import exposure_now, withdraw

Answer = dict[str, Any]


def answer(workspace: Workspace, request: Request, now: float) -> Answer:
    """Carry out a request and record it. A refusal changes nothing, and says why in `refused`."""
    state, z_before = workspace.state, workspace.segregation.max
    who = {"by": request.by, "reason": request.reason}
    try:
        if request.action not in _ACTIONS:
            raise OfframpError(f"The worker does not know {request.action!r}. Upgrade it.")
        outcome = _ACTIONS[request.action](workspace, request, now)
    except OfframpError as refusal:
        workspace.log.warning("Refused to %s: %s", request.action, refusal)
        workspace.audit.record(now, request.action, f"Refused: {refusal}", plan=request.plan, **who)
        return {"refused": str(refusal)}
    workspace.audit.record(now, request.action, outcome["detail"], plan=outcome.get("plan"), **who)
    workspace.log.info(
        "Done at the request of %s: %s.", request.by or "an operator", request.action
    )
    z_after = workspace.segregation.max
    exposure = exposure_now(workspace)
    return outcome | {
        "z_before": json_number(z_before),
        "z_after": json_number(z_after),
        "budget": state.budget,
        "exposure": exposure,
        "exposure_budget": state.exposure_budget,
        "budget_met": budgets_met(z_after, state.budget, exposure, state.exposure_budget),
        "paused": state.paused,
    }


def _rollback(workspace: Workspace, request: Request, now: float) -> Answer:
    """Undo one plan, or all if none is named, and pause, or the next cycle would redo it."""
    plan = request.plan
    made = [(u, v) for u, v, active in workspace.history if plan in (None, active.plan)]
    if plan and not made:
        raise OfframpError(f"{plan} has no active rewiring. See `offramp query rewirings`.")
    with workspace.catalogue.batch():
        for source, removed in made:
            workspace.catalogue.undo(source, removed)
    undone = len(workspace.record(now, "an operator rolled it back", request=request))
    workspace.state.paused = True
    withdraw(workspace)
    return {"plan": plan, "undone": undone, "detail": f"Undid {counted(undone, 'rewiring')}."}


def _pause(workspace: Workspace, request: Request, now: float) -> Answer:
    workspace.state.paused = True
    return {"detail": "Paused."}


def _resume(workspace: Workspace, request: Request, now: float) -> Answer:
    workspace.state.paused = False
    return {"detail": "Resumed."}


def _reconcile(workspace: Workspace, request: Request, now: float) -> Answer:
    found = reconcile(workspace, now, force=bool(request.arguments.get("force")))
    counts = {"lists": len(found.lists), "labels": len(found.labels)}
    counts["deleted"] = len(found.vanished)
    detail = "Took in {lists:,} lists, {labels:,} labels and {deleted:,} deletions."
    return counts | {"problems": found.problems, "detail": detail.format_map(counts)}


def _pin(workspace: Workspace, request: Request, now: float) -> Answer:
    """Pin the given settings. The others stay as they are pinned, or else as the graph has them."""
    state = workspace.state
    running = pins.policy(state, workspace.catalogue.model)
    pin = running | (state.pin or {}) | request.arguments
    if pin["mode"] is None:
        raise InputError("No worker has run on this graph, so it has no mode. Give --mode.")
    if pin["budget"] is None and pin["exposure_budget"] is None and pin["mode"] != "observe":
        raise InputError(f"The mode {pin['mode']} needs a budget. Give --budget.")
    model = Model(**{name: value for name, value in pin.items() if name not in pins.CONTROLS})
    pin = pins.policy(replace(state, **{name: pin[name] for name in pins.CONTROLS}), model)
    text = ", ".join(f"{name} {pins.as_text(value)}" for name, value in pin.items())
    if state.pin and pin != state.pin:
        workspace.audit.announce(f"{request.by} changed the pin to {text}.")
    state.pin = pin
    differing = [name for name, *_ in pins.differences(pin, running)]
    return {"pin": pin, "differing": differing, "detail": f"Pinned {text}."}


def _unpin(workspace: Workspace, request: Request, now: float) -> Answer:
    if not workspace.state.pin:
        raise OfframpError("Nothing is pinned.")
    workspace.state.pin = None
    workspace.audit.announce(f"{request.by} unpinned the mode, the budget and the model.")
    return {"detail": "Unpinned."}


def _acknowledge(workspace: Workspace, request: Request, now: float) -> Answer:
    workspace.state.acknowledged[request.arguments["kind"]] = now
    return {"detail": f"Acknowledged {request.arguments['kind']}."}


def _reset_version(workspace: Workspace, request: Request, now: float) -> Answer:
    """Let the next events of these items, or of all, count whatever their version."""
    names, items = request.arguments.get("items"), None
    if names:
        found = {name: workspace.catalogue.ids.find(name) for name in names}
        if unknown := [repr(name) for name, item in found.items() if item is None]:
            raise OfframpError(f"The graph has no item {listed(unknown)}. Check the id.")
        items = [item for item in found.values() if item is not None]
    count = workspace.pending.reset_versions(items)
    workspace.state.acknowledged["ignored_events"] = now
    which = f": {listed(map(repr, names), 100)}" if names else ""
    return {"items": count, "detail": f"Reset the versions of {counted(count, 'item')}{which}."}


def _republish(workspace: Workspace, request: Request, now: float) -> Answer:
    if not (topic := workspace.state.served_topic):
        raise OfframpError("The graph has no served topic. Start a worker with served_topic set.")
    served_feed.ask_for_refill(workspace)
    return {"detail": f"The worker, or the next sync, sends every list to {topic} again."}


_ACTIONS: dict[str, Callable[[Workspace, Request, float], Answer]] = {
    "approve": approvals.approve,
    "reject": approvals.reject,
    "rollback": _rollback,
    "pause": _pause,
    "resume": _resume,
    "reconcile": _reconcile,
    "republish": _republish,
    "pin": _pin,
    "unpin": _unpin,
    "acknowledge": _acknowledge,
    "reset-version": _reset_version,
}
