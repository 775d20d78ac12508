"""Carrying out an operator's request. The answer is the JSON that the command prints."""

from collections.abc import Callable
from typing import Any

from offramp.connector.store.contract import Request
from offramp.engine.errors import OfframpError
from offramp.engine.results import json_number
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.limits import spend
from offramp.worker.mitigation.proposals import carry_out, staleness, withdraw

Answer = dict[str, Any]


def answer(workspace: Workspace, request: Request, now: float) -> Answer:
    """A refusal changes nothing, and has its reason in `refused`."""
    z_before = workspace.segregation.max
    try:
        if request.action not in _ACTIONS:
            raise OfframpError(f"The worker does not know {request.action!r}. Upgrade it.")
        outcome = _ACTIONS[request.action](workspace, request.plan, now)
    except OfframpError as refusal:
        workspace.log.warning("Refused to %s: %s", request.action, refusal)
        return {"refused": str(refusal)}
    workspace.log.info("Done at an operator's request: %s.", request.action)
    return outcome | {
        "z_before": json_number(z_before),
        "z_after": json_number(workspace.segregation.max),
        "paused": workspace.state.paused,
    }


def _approve(workspace: Workspace, plan: str | None, now: float) -> Answer:
    state = workspace.state
    if (proposal := state.proposal) is None:
        what = f"{plan} is stale or unknown: no" if plan else "No"
        raise OfframpError(f"{what} plan waits for approval. See `offramp status`.")
    if plan not in (None, proposal.plan):
        raise OfframpError(
            f"{plan} is stale or unknown: the plan that waits is {proposal.plan}. "
            "Review that one with `offramp status`."
        )
    if reason := staleness(workspace, proposal, now):
        raise OfframpError(
            f"{proposal.plan} is stale: {reason}. The worker proposes another if one is needed."
        )
    carry_out(workspace.catalogue, proposal)
    workspace.record(now, "an operator approved the plan", proposal.plan)
    spend(state, now, len(proposal.rewirings))
    withdraw(workspace)
    return {"plan": proposal.plan, "rewired": len(proposal.rewirings)}


def _rollback(workspace: Workspace, plan: str | None, now: float) -> Answer:
    """With no plan named, all of them. Mitigation pauses, or the next cycle would redo it."""
    made = [(u, v) for u, v, active in workspace.history if plan in (None, active.plan)]
    if plan and not made:
        raise OfframpError(f"{plan} has no active rewiring. See `offramp query rewirings`.")
    with workspace.catalogue.batch():
        for source, removed in made:
            workspace.catalogue.undo(source, removed)
    undone = workspace.record(now, "an operator rolled it back")
    workspace.state.paused = True
    withdraw(workspace)
    return {"plan": plan, "undone": len(undone)}


def _pause(workspace: Workspace, plan: str | None, now: float) -> Answer:
    workspace.state.paused = True
    return {}


def _resume(workspace: Workspace, plan: str | None, now: float) -> Answer:
    workspace.state.paused = False
    return {}


def _reconcile(workspace: Workspace, plan: str | None, now: float) -> Answer:
    external = workspace.reconcile(now)
    return {
        "lists": len(external.lists),
        "labels": len(external.labels),
        "deleted": len(external.vanished),
        "problems": external.problems,
    }


_ACTIONS: dict[str, Callable[[Workspace, str | None, float], Answer]] = {
    "approve": _approve,
    "rollback": _rollback,
    "pause": _pause,
    "resume": _resume,
    "reconcile": _reconcile,
}
