"""Approving and rejecting a proposal: its rewirings, or its policy for reordering."""

from typing import Any

from offramp.connector.store.state import Control, Proposal
from offramp.engine.errors import OfframpError
from offramp.engine.results import Step
from offramp.engine.wording import counted, listed, percent
from offramp.worker.commands.types import Answer, Approve, Reject
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.limits import allowance, spend
from offramp.worker.mitigation.reviser import Reviser

_DESCRIBED = 10


def approve(
    live: LiveGraph, control: Control, reviser: Reviser, command: Approve, now: float
) -> Answer:
    """Apply those of the chosen rewirings that are still allowed and still help."""
    proposal, chosen = _chosen(control, command)
    if proposal.reordering:
        return _approve_orders(live, proposal, reviser, now)
    with live.experimenting():
        useful, skipped, *_ = proposals.review(live, proposal, chosen)
    if not useful:
        number, why = next(iter(skipped.items()))
        raise OfframpError(
            f"{proposal.plan} is stale: none of the {counted(len(chosen), 'rewiring')} to approve "
            f"is left. For {_described(chosen[number])}, {why}. The worker proposes another plan "
            "if one is needed."
        )
    applied: list[int] = []
    held: dict[int, str] = {}
    who = {"by": command.by, "operator_reason": command.reason}
    for for_z in True, False:
        left, earlier = allowance(live, control, now, len(applied), for_z=for_z), len(applied)
        part = [number for number in useful if proposals.is_for_z(proposal, number) == for_z]
        if part and not (applied or left.rewirings):
            raise OfframpError(left.shortfall().message)
        for number in part:
            # A spare can be better than the entry that it replaces, and so pay for a later one.
            if refusal := live.catalogue.refusal(*useful[number]):
                skipped[number] = refusal
            elif len(applied) - earlier < left.rewirings:
                live.catalogue.rewire(*useful[number])
                applied.append(number)
            else:
                held[number] = f"the limit {left.setting} allows no more, so it still waits"
        reason = "an operator approved the plan"
        live.record(now, reason, proposal.plan, for_exposure=not for_z, **who)
        spend(control, now, len(applied) - earlier)
    waiting = proposals.close(control, proposal, [*applied, *skipped])
    skipped |= held
    detail = f"Applied {_all_described(chosen, applied)}."
    if skipped:
        detail += f" Did not apply {_all_described(chosen, sorted(skipped))}."
    return {
        "plan": proposal.plan,
        "rewired": len(applied),
        "applied": [_as_json(number, chosen[number]) for number in applied],
        "skipped": [_as_json(n, chosen[n]) | {"reason": skipped[n]} for n in sorted(skipped)],
        "waiting": waiting,
        "detail": detail,
    }


def _approve_orders(live: LiveGraph, proposal: Proposal, reviser: Reviser, now: float) -> Answer:
    before = live.reordered + live.put_back
    reviser.approve(now)
    count, backlog = live.reordered + live.put_back - before, reviser.backlog
    detail = f"Approved {_policy_described(proposal)}, and rewrote {counted(count, 'list')}."
    if backlog:
        detail += f" The worker rewrites {backlog:,} more as the limits allow."
    nothing = {"rewired": 0, "applied": [], "skipped": [], "waiting": 0}
    return {"plan": proposal.plan, **nothing, "reordered": count, "detail": detail}


def reject(live: LiveGraph, control: Control, command: Reject) -> Answer:
    """Take rewirings out of the proposal for good, or with `clear` allow all of those again.

    A policy for reordering is not proposed again until its settings change.
    """
    if command.clear:
        count = len(control.rejections) + bool(control.rejected_goals)
        proposals.forget_rejections(live, control)
        return {"cleared": count, "detail": f"Forgot {counted(count, 'rejection')}."}
    proposal, chosen = _chosen(control, command)
    detail = f"Rejected {_all_described(chosen, list(chosen))}."
    if proposal.reordering:
        control.rejected_goals = proposal.reordering.goals
        detail = f"Rejected {_policy_described(proposal)}. Other budgets bring another proposal."
    proposals.reject(live, control, chosen.values())
    return {
        "plan": proposal.plan,
        "rejected": [_as_json(*numbered) for numbered in chosen.items()],
        "waiting": proposals.close(control, proposal, chosen),
        "detail": detail,
    }


def _chosen(control: Control, command: Approve | Reject) -> tuple[Proposal, dict[int, Step]]:
    """The proposal that a command is about, and the rewirings that it names, by default all."""
    plan, newest = command.plan, control.proposal
    if newest is None:
        what = f"{plan} is stale or unknown: no" if plan else "No"
        raise OfframpError(f"{what} plan waits for approval. See `offramp status`.")
    proposal = next((p for p in (newest, *control.superseded) if plan in (None, p.plan)), None)
    if proposal is None:
        raise OfframpError(
            f"{plan} is stale or unknown: the plan that waits is {newest.plan}. "
            "Review that one with `offramp status`."
        )
    if proposal.reordering and command.only:
        raise OfframpError(f"{proposal.plan} is one policy for all lists. Leave out --only.")
    waiting = proposal.waiting()
    numbers = command.only or waiting
    if unknown := [number for number in numbers if number not in waiting]:
        raise OfframpError(
            f"No rewiring numbered {listed(unknown)} waits in {proposal.plan}. "
            "See the numbers in `offramp status`."
        )
    return proposal, {number: waiting[number] for number in sorted(numbers)}


def _policy_described(proposal: Proposal) -> str:
    assert proposal.reordering
    price, lost = proposal.reordering.price, proposal.reordering.relevance_lost
    text = "reordering for Z alone" if price is None else f"reordering at a price of {price:.3g}"
    return text if lost is None else f"{text} for {percent(lost)} of relevance"


def _as_json(number: int, step: Step) -> dict[str, Any]:
    return {"number": number, "source": step.source, "removed": step.removed, "added": step.added}


def _described(step: Step) -> str:
    return f"{step.added!r} in place of {step.removed!r} in the list of {step.source!r}"


def _all_described(steps: dict[int, Step], numbers: list[int]) -> str:
    """The audit keeps this for good, so a long list is cut. The history has each rewiring."""
    shown = [f"no. {number}, {_described(steps[number])}" for number in numbers[:_DESCRIBED]]
    more = [f"and {len(numbers) - _DESCRIBED:,} more"] if len(numbers) > _DESCRIBED else []
    return "; ".join(shown + more) or "none"
