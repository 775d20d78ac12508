"""Approving and rejecting the rewirings of a proposal."""

from typing import Any

from offramp.connector.store.state import Control, Proposal
from offramp.engine.errors import OfframpError
from offramp.engine.results import Step
from offramp.engine.wording import counted, listed
from offramp.worker.commands.types import Answer, Approve, Reject
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.limits import allowance, spend

_DESCRIBED = 10


def approve(live: LiveGraph, control: Control, command: Approve, now: float) -> Answer:
    """Apply those of the chosen rewirings that are still allowed and still help."""
    proposal, chosen = _chosen(control, command)
    with live.experimenting():
        useful, skipped, *_ = proposals.review(live, control, chosen)
    if not useful:
        number, why = next(iter(skipped.items()))
        raise OfframpError(
            f"{proposal.plan} is stale: none of the {counted(len(chosen), 'rewiring')} to approve "
            f"is left. For {_described(chosen[number])}, {why}. The worker proposes another plan "
            "if one is needed."
        )
    if not (left := allowance(live, control, now)).rewirings:
        raise OfframpError(left.shortfall().message)
    applied: list[int] = []
    for number, rewiring in useful.items():
        # A spare can be better than the entry that it replaces, and so pay for a later rewiring.
        if refusal := live.catalogue.refusal(*rewiring):
            skipped[number] = refusal
        elif len(applied) < left.rewirings:
            live.catalogue.rewire(*rewiring)
            applied.append(number)
    who = {"by": command.by, "operator_reason": command.reason}
    live.record(now, "an operator approved the plan", proposal.plan, **who)
    spend(control, now, len(applied))
    proposals.close(control, [*applied, *skipped])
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
        "waiting": _waiting(control),
        "detail": detail,
    }


def reject(live: LiveGraph, control: Control, command: Reject) -> Answer:
    """Take rewirings out of the proposal for good, or with `clear` allow all of those again."""
    if command.clear:
        count = len(control.rejections)
        proposals.forget_rejections(live, control)
        return {"cleared": count, "detail": f"Forgot {counted(count, 'rejection')}."}
    proposal, chosen = _chosen(control, command)
    proposals.reject(live, control, chosen.values())
    proposals.close(control, chosen)
    return {
        "plan": proposal.plan,
        "rejected": [_as_json(*numbered) for numbered in chosen.items()],
        "waiting": _waiting(control),
        "detail": f"Rejected {_all_described(chosen, list(chosen))}.",
    }


def _chosen(control: Control, command: Approve | Reject) -> tuple[Proposal, dict[int, Step]]:
    """The proposal that a command is about, and the rewirings that it names, by default all."""
    plan, proposal = command.plan, control.proposal
    if proposal is None:
        what = f"{plan} is stale or unknown: no" if plan else "No"
        raise OfframpError(f"{what} plan waits for approval. See `offramp status`.")
    if plan not in (None, proposal.plan):
        raise OfframpError(
            f"{plan} is stale or unknown: the plan that waits is {proposal.plan}. "
            "Review that one with `offramp status`."
        )
    waiting = proposal.waiting()
    numbers = command.only or waiting
    if unknown := [number for number in numbers if number not in waiting]:
        raise OfframpError(
            f"No rewiring numbered {listed(unknown)} waits in {proposal.plan}. "
            "See the numbers in `offramp status`."
        )
    return proposal, {number: waiting[number] for number in sorted(numbers)}


def _waiting(control: Control) -> int:
    return len(control.proposal.waiting()) if control.proposal else 0


def _as_json(number: int, step: Step) -> dict[str, Any]:
    return {"number": number, "source": step.source, "removed": step.removed, "added": step.added}


def _described(step: Step) -> str:
    return f"{step.added!r} in place of {step.removed!r} in the list of {step.source!r}"


def _all_described(steps: dict[int, Step], numbers: list[int]) -> str:
    """The audit keeps this for good, so a long list is cut. The history has each rewiring."""
    shown = [f"no. {number}, {_described(steps[number])}" for number in numbers[:_DESCRIBED]]
    more = [f"and {len(numbers) - _DESCRIBED:,} more"] if len(numbers) > _DESCRIBED else []
    return "; ".join(shown + more) or "none"
