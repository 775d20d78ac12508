"""Plans that wait for an operator, who approves or rejects their rewirings.

A proposal keeps its name, and its rewirings their numbers, however the graph changes meanwhile.
Each rewiring is checked when it is approved. The controller replaces a proposal only when none of
its rewirings is of any use.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from offramp.connector.store.state import Proposal
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.results import Plan, Step
from offramp.engine.scoring.exposure import total_exposure
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.budgets import Budgets

UNNEEDED_SECONDS = 86_400.0
"""A proposal lapses when the budgets have been met without it for this long."""

_NO_HELP = "it no longer helps to meet the budget"


class Review(NamedTuple):
    """What approving some rewirings of a proposal would do now. Both go by number."""

    useful: dict[int, Rewiring]
    skipped: dict[int, str]
    """Why each of the others would not be applied."""
    z_after: float
    exposure_after: float | None


@contextmanager
def on_trial(catalogue: Catalogue) -> Iterator[None]:
    """Put the rewirings back as they were when the block ends."""
    before = catalogue.all_swaps()
    try:
        yield
    finally:
        catalogue.restore(before)


def exposure_now(workspace: Workspace) -> float | None:
    """Return the exposure of the lists in memory, or None if it has no budget."""
    return total_exposure(workspace.catalogue) if workspace.state.exposure_budget else None


def propose(
    workspace: Workspace, name: str, plan: Plan, exposure_after: float | None, now: float
) -> None:
    named = {name for step in plan.rewirings for name in (step.source, step.removed, step.added)}
    titles = {name: workspace.graph.title(workspace.catalogue.item(name)) for name in named}
    workspace.state.proposal = Proposal(
        plan=name,
        at=now,
        z_before=plan.before.max_segregation,
        z_after=plan.after.max_segregation,
        exposure_before=exposure_now(workspace),
        exposure_after=exposure_after,
        rewirings=plan.rewirings,
        titles={name: title[:200] for name, title in titles.items() if title},
    )
    workspace.log.info("%d rewirings wait for `offramp approve %s`.", len(plan.rewirings), name)


def withdraw(workspace: Workspace) -> None:
    """Drop the plan that waits, if there is one."""
    workspace.state.proposal = None


def close(workspace: Workspace, numbers: Collection[int]) -> None:
    """Take rewirings that have been decided out of the proposal, which ends with its last."""
    if proposal := workspace.state.proposal:
        proposal = replace(proposal, decided=sorted({*proposal.decided, *numbers}))
        workspace.state.proposal = proposal if proposal.waiting() else None


def reject(workspace: Workspace, steps: Collection[Step]) -> None:
    """Keep these entries out of every later plan."""
    rejected = {*workspace.state.rejections, *((step.source, step.removed) for step in steps)}
    workspace.state.rejections = sorted(rejected)
    workspace.apply_guard()


def forget_rejections(workspace: Workspace) -> None:
    workspace.state.rejections = []
    workspace.apply_guard()


def review(workspace: Workspace, numbers: Collection[int]) -> Review:
    """Try these rewirings of the proposal in memory, and leave the graph as it is."""
    proposal = workspace.state.proposal
    assert proposal
    waiting = proposal.waiting()
    chosen = {number: waiting[number] for number in sorted(numbers)}
    helpful = _trial(workspace, chosen, keep=())
    if len(chosen) == len(waiting) or _NO_HELP not in helpful.skipped.values():
        return helpful
    # A rewiring may help only together with others, which may be approved later.
    return _trial(workspace, chosen, keep=_trial(workspace, waiting, keep=()).useful)


def _trial(workspace: Workspace, steps: dict[int, Step], keep: Collection[int]) -> Review:
    """Apply the steps that are allowed, then undo those that `enforce` would give back."""
    catalogue, budgets = workspace.catalogue, Budgets.of(workspace.state)
    made, skipped = {}, {}
    with on_trial(catalogue):
        for number, step in steps.items():
            items = [catalogue.ids.find(name) for name in (step.source, step.removed, step.added)]
            known = [item for item in items if item is not None]
            if len(known) < len(items):
                skipped[number] = "the item was deleted"
            elif refusal := catalogue.refusal(*known):
                skipped[number] = refusal
            else:
                made[number] = catalogue.rewire(*known)
        optional = [rewiring for number, rewiring in made.items() if number not in keep]
        undone = set(budgets.give_back(workspace.segregation, optional))
        z_after, exposure_after = workspace.segregation.max, exposure_now(workspace)
    skipped |= {number: _NO_HELP for number, rewiring in made.items() if rewiring in undone}
    useful = {number: rewiring for number, rewiring in made.items() if number not in skipped}
    return Review(useful, skipped, z_after, exposure_after)


def refresh(workspace: Workspace) -> None:
    """While a budget is missed: update what the proposal would achieve, or drop it if nothing."""
    if proposal := workspace.state.proposal:
        found = review(workspace, proposal.waiting())
        if found.useful:
            workspace.state.proposal = replace(
                proposal,
                z_before=workspace.segregation.max,
                z_after=found.z_after,
                exposure_before=exposure_now(workspace),
                exposure_after=found.exposure_after,
            )
        else:
            workspace.log.info(
                "Withdrew %s: %s.", proposal.plan, next(iter(found.skipped.values()))
            )
            withdraw(workspace)


def note_need(workspace: Workspace, now: float, *, needed: bool) -> None:
    """Z may waver around the budget, so a proposal outlasts a spell in which it is not needed."""
    if proposal := workspace.state.proposal:
        since = None if needed else proposal.unneeded_since or now
        if since and now >= since + UNNEEDED_SECONDS:
            withdraw(workspace)
        elif since != proposal.unneeded_since:
            workspace.state.proposal = replace(proposal, unneeded_since=since)
