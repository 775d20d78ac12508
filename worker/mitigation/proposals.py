"""Plans that are tried in memory and wait for an operator."""

from collections.abc import Iterator
from contextlib import contextmanager

from offramp.connector.store.state import Proposal
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.results import Plan
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.limits import allowance

_PROMISE_SLACK = 1.05
"""A proposal that never met the budget may end this much above the Z it promised."""


@contextmanager
def on_trial(catalogue: Catalogue) -> Iterator[None]:
    """Put the rewirings back afterwards."""
    before = catalogue.all_swaps()
    try:
        yield
    finally:
        after = catalogue.all_swaps()
        changed = (source for source in before | after if before.get(source) != after.get(source))
        catalogue.set_many_swaps({source: before.get(source, {}) for source in changed})


def propose(workspace: Workspace, name: str, plan: Plan, now: float) -> None:
    """Let a plan that was made on trial wait for approval."""
    workspace.state.proposal = Proposal(
        plan=name,
        at=now,
        z_before=plan.before.max_segregation,
        z_after=plan.after.max_segregation,
        rewirings=plan.rewirings,
    )
    workspace.log.info("%d rewirings wait for `offramp approve %s`.", len(plan.rewirings), name)


def withdraw(workspace: Workspace) -> None:
    """Drop the plan that waits, if there is one."""
    workspace.state.proposal = None


def withdraw_if_stale(workspace: Workspace, now: float) -> None:
    if (proposal := workspace.state.proposal) and (reason := staleness(workspace, proposal, now)):
        workspace.log.info("Withdrew %s: %s.", proposal.plan, reason)
        withdraw(workspace)


def carry_out(catalogue: Catalogue, proposal: Proposal) -> str | None:
    """Apply the rewirings in order. Stops at one that cannot be made as shown, and says why."""
    for step in proposal.rewirings:
        source, removed, added = map(catalogue.item, (step.source, step.removed, step.added))
        refusal = catalogue.refusal(source, removed, added)
        if not refusal and catalogue.choices(source).rank(removed) != step.rank:
            refusal = "its rank has changed"
        if refusal:
            return f"for {step.removed!r} in the list of {step.source!r}, {refusal}"
        catalogue.rewire(source, removed, added)
    return None


def staleness(workspace: Workspace, proposal: Proposal, now: float) -> str | None:
    """Why the proposal no longer does what it promised, or None."""
    budget = workspace.state.budget
    if budget is None or workspace.segregation.max <= budget:
        return "Z is within the budget without it"
    if len(proposal.rewirings) > (left := allowance(workspace, now)).rewirings:
        return f"the limit {left.setting} allows only {left.rewirings} rewirings"
    with on_trial(workspace.catalogue):
        if refusal := carry_out(workspace.catalogue, proposal):
            return refusal
        z = workspace.segregation.max
    if z > (budget if proposal.z_after <= budget else proposal.z_after * _PROMISE_SLACK):
        return f"it would leave Z at {z:,.2f}, not {proposal.z_after:,.2f}"
    return None
