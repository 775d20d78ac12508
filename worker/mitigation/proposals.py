"""Plans that wait for an operator, who approves or rejects their rewirings.

A proposal keeps its name, and its rewirings their numbers, however the graph changes meanwhile.
Each rewiring is checked when it is approved. The controller replaces a proposal only when none of
its rewirings is of any use.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from offramp.connector.store.state import Control, Proposal
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.results import Plan, Step
from offramp.engine.scoring.exposure import total_exposure
from offramp.worker.graph.live import LiveGraph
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


def exposure_now(live: LiveGraph) -> float | None:
    """Return the exposure of the lists in memory, or None if it has no budget."""
    return total_exposure(live.catalogue) if live.policy.exposure_budget else None


def propose(
    live: LiveGraph,
    control: Control,
    name: str,
    plan: Plan,
    exposure_after: float | None,
    now: float,
) -> None:
    named = {name for step in plan.rewirings for name in (step.source, step.removed, step.added)}
    titles = {name: live.graph.title(live.catalogue.item(name)) for name in named}
    control.proposal = Proposal(
        plan=name,
        at=now,
        z_before=plan.before.max_segregation,
        z_after=plan.after.max_segregation,
        exposure_before=exposure_now(live),
        exposure_after=exposure_after,
        rewirings=plan.rewirings,
        titles={name: title[:200] for name, title in titles.items() if title},
    )
    live.log.info("%d rewirings wait for `offramp approve %s`.", len(plan.rewirings), name)


def withdraw(control: Control) -> None:
    """Drop the plan that waits, if there is one."""
    control.proposal = None


def close(control: Control, numbers: Collection[int]) -> None:
    """Take rewirings that have been decided out of the proposal, which ends with its last."""
    if proposal := control.proposal:
        proposal = replace(proposal, decided=sorted({*proposal.decided, *numbers}))
        control.proposal = proposal if proposal.waiting() else None


def reject(live: LiveGraph, control: Control, steps: Collection[Step]) -> None:
    """Keep these entries out of every later plan."""
    rejected = {*control.rejections, *((step.source, step.removed) for step in steps)}
    control.rejections = sorted(rejected)
    live.protect()


def forget_rejections(live: LiveGraph, control: Control) -> None:
    control.rejections = []
    live.protect()


def review(live: LiveGraph, control: Control, numbers: Collection[int]) -> Review:
    """Try these rewirings of the proposal in memory, and leave the graph as it is."""
    proposal = control.proposal
    assert proposal
    waiting = proposal.waiting()
    chosen = {number: waiting[number] for number in sorted(numbers)}
    helpful = _trial(live, chosen, keep=())
    if len(chosen) == len(waiting) or _NO_HELP not in helpful.skipped.values():
        return helpful
    # A rewiring may help only together with others, which may be approved later.
    return _trial(live, chosen, keep=_trial(live, waiting, keep=()).useful)


def _trial(live: LiveGraph, steps: dict[int, Step], keep: Collection[int]) -> Review:
    """Apply the steps that are allowed, then undo those that `enforce` would give back."""
    catalogue, budgets = live.catalogue, Budgets.of(live.policy)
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
        undone = set(budgets.give_back(live.segregation, optional))
        z_after, exposure_after = live.segregation.max, exposure_now(live)
    skipped |= {number: _NO_HELP for number, rewiring in made.items() if rewiring in undone}
    useful = {number: rewiring for number, rewiring in made.items() if number not in skipped}
    return Review(useful, skipped, z_after, exposure_after)


def refresh(live: LiveGraph, control: Control) -> None:
    """While a budget is missed: update what the proposal would achieve, or drop it if nothing."""
    if proposal := control.proposal:
        found = review(live, control, proposal.waiting())
        if found.useful:
            control.proposal = replace(
                proposal,
                z_before=live.segregation.max,
                z_after=found.z_after,
                exposure_before=exposure_now(live),
                exposure_after=found.exposure_after,
            )
        else:
            live.log.info("Withdrew %s: %s.", proposal.plan, next(iter(found.skipped.values())))
            withdraw(control)


def note_need(control: Control, now: float, *, needed: bool) -> None:
    """Z may waver around the budget, so a proposal outlasts a spell in which it is not needed."""
    if proposal := control.proposal:
        since = None if needed else proposal.unneeded_since or now
        if since and now >= since + UNNEEDED_SECONDS:
            withdraw(control)
        elif since != proposal.unneeded_since:
            control.proposal = replace(proposal, unneeded_since=since)
