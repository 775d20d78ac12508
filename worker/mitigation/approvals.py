"""Approving and rejecting the rewirings of a proposal."""

from typing import Any

from offramp.connector.store.contract import Request
from offramp.connector.store.state import Proposal
from offramp.engine.errors import OfframpError
from offramp.engine.results import Step
from offramp.engine.wording import counted, listed
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.limits import allowance, spend


def approve(workspace: Workspace, request: Request, now: float) -> dict[str, Any]:
    """Apply those of the chosen rewirings that are still allowed and still help."""
    proposal, chosen = _chosen(workspace, request)
    with workspace.experimenting():
        useful, skipped, *_ = proposals.review(workspace, chosen)
    if not useful:
        number, why = next(iter(skipped.items()))
        raise OfframpError(
            f"{proposal.plan} is stale: none of the {counted(len(chosen), 'rewiring')} to approve "
            f"is left. For {_described(chosen[number])}, {why}. The worker proposes another plan "
            "if one is needed."
        )
    if not (left := allowance(workspace, now)).rewirings:
        raise OfframpError(left.shortfall().message)
    applied: list[int] = []
    for number, rewiring in useful.items():
        # A spare can be better than the entry that it replaces, and so pay for a later rewiring.
        if refusal := workspace.catalogue.refusal(*rewiring):
            skipped[number] = refusal
        elif len(applied) < left.rewirings:
            workspace.catalogue.rewire(*rewiring)
            applied.append(number)
    workspace.record(now, "an operator approved the plan", proposal.plan, request)
    spend(workspace.state, now, len(applied))
    proposals.close(workspace, [*applied, *skipped])
    held = f"the limit {left.setting} allows no more, so it still waits"
    skipped |= {number: held for number in useful if number not in {*applied, *skipped}}
    detail = f"Applied {_all_described(chosen, applied)}."
    if skipped:
        detail += f" Did not apply {_all_described(chosen, sorted(skipped))}."
    return {
        "plan": proposal.plan,
        "rewired": len(applied),
        "applied": [_as_json(number, chosen[number]) for number in applied],
        "skipped": [_as_json(n, chosen[n]) | {"reason": skipped[n]} for n in sorted(skipped)],
        "waiting": _waiting(workspace),
        "detail": detail,
    }


def reject(workspace: Workspace, request: Request, now: float) -> dict[str, Any]:
    """Take rewirings out of the proposal for good, or with `clear` allow all of those again."""
    if request.arguments.get("clear"):
        count = len(workspace.state.rejections)
        proposals.forget_rejections(workspace)
        return {"cleared": count, "detail": f"Forgot {counted(count, 'rejection')}."}
    proposal, chosen = _chosen(workspace, request)
    proposals.reject(workspace, chosen.values())
    proposals.close(workspace, chosen)
    return {
        "plan": proposal.plan,
        "rejected": [_as_json(*numbered) for numbered in chosen.items()],
        "waiting": _waiting(workspace),
        "detail": f"Rejected {_all_described(chosen, list(chosen))}.",
    }


def _chosen(workspace: Workspace, request: Request) -> tuple[Proposal, dict[int, Step]]:
    """The proposal that a request is about, and the rewirings that it names, by default all."""
    plan, proposal = request.plan, workspace.state.proposal
    if proposal is None:
        what = f"{plan} is stale or unknown: no" if plan else "No"
        raise OfframpError(f"{what} plan waits for approval. See `offramp status`.")
    if plan not in (None, proposal.plan):
        raise OfframpError(
            f"{plan} is stale or unknown: the plan that waits is {proposal.plan}. "
            "Review that one with `offramp status`."
        )
    waiting = proposal.waiting()
    numbers = request.arguments.get("only") or waiting
    if unknown := [number for number in numbers if number not in waiting]:
        raise OfframpError(
            f"No rewiring numbered {listed(unknown)} waits in {proposal.plan}. "
            "See the numbers in `offramp status`."
        )
    return proposal, {number: waiting[number] for number in sorted(numbers)}


def _waiting(workspace: Workspace) -> int:
    return len(workspace.state.proposal.waiting()) if workspace.state.proposal else 0


def _as_json(number: int, step: Step) -> dict[str, Any]:
    return {"number": number, "source": step.source, "removed": step.removed, "added": step.added}


def _described(step: Step) -> str:
    return f"{step.added!r} in place of {step.removed!r} in the list of {step.source!r}"


def _all_described(steps: dict[int, Step], numbers: list[int]) -> str:
    return "; ".join(f"no. {number}, {_described(steps[number])}" for number in numbers) or "none"
