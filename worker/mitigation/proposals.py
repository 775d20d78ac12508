"""Plans that wait for an operator, who approves or rejects their rewirings.

A proposal keeps its name, and its rewirings their numbers, however the graph changes meanwhile.
Each rewiring is checked when it is approved. Another proposal takes its place once it does clearly
less than it did.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from offramp.connector.store.state import Control, Outlook, Proposal
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.results import Step
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, total_exposure
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.budgets import Budgets

UNNEEDED_SECONDS = 86_400.0
"""A proposal lapses when the budgets have been met without it for this long."""
WORSE_Z, WORSE_EXPOSURE = 1.25, 1.05
"""A proposal is outdated once it would leave this many times what it did, or the budget."""

_NO_HELP = "it no longer helps to meet the budget"
_OVER_CAP = "it would lose more relevance than the cap allows"


class ApprovalEffect(NamedTuple):
    """What approving some rewirings of a proposal would do now. Both go by number."""

    useful: dict[int, Rewiring]
    skipped: dict[int, str]
    """Why each of the others would not be applied."""
    z_after: float
    outlook: Outlook


@contextmanager
def on_trial(catalogue: Catalogue) -> Iterator[None]:
    """Put the rewirings back as they were when the block ends."""
    before = catalogue.all_swaps()
    try:
        yield
    finally:
        catalogue.restore(before)


def exposure_now(live: LiveGraph) -> float | None:
    """Return the exposure of the lists in memory, or None if no goal is about it."""
    return total_exposure(live.catalogue) if Budgets.of(live.policy).lower_exposure else None


def titles_of(live: LiveGraph, names: Iterable[str]) -> dict[str, str]:
    items = {name: live.catalogue.ids.find(name) for name in names}
    titles = {name: live.graph.title(item) for name, item in items.items() if item is not None}
    return {name: title[:200] for name, title in titles.items() if title}


def withdraw(control: Control) -> None:
    """Drop the plans that wait, if there are any."""
    control.proposal, control.superseded = None, []


def close(control: Control, proposal: Proposal, numbers: Collection[int]) -> int:
    """Take decided rewirings out of a proposal, which ends with its last. Returns how many wait."""
    rest = replace(proposal, decided=sorted({*proposal.decided, *numbers}))
    waiting = len(rest.waiting())
    if proposal is not control.proposal:
        earlier = (rest if each is proposal else each for each in control.superseded)
        control.superseded = [each for each in earlier if each.waiting()]
    elif waiting:
        control.proposal = rest
    else:
        withdraw(control)
    return waiting


def reject(live: LiveGraph, control: Control, steps: Collection[Step]) -> None:
    """Keep these entries out of every later plan."""
    rejected = {*control.rejections, *((step.source, step.removed) for step in steps)}
    control.rejections = sorted(rejected)
    live.protect()


def forget_rejections(live: LiveGraph, control: Control) -> None:
    control.rejections, control.rejected_goals = [], None
    live.protect()


def is_for_z(proposal: Proposal, number: int) -> bool:
    return proposal.for_z is None or number <= proposal.for_z


def review(live: LiveGraph, proposal: Proposal, numbers: Collection[int]) -> ApprovalEffect:
    """Try these rewirings of a proposal in memory, and leave the graph as it is."""
    waiting = proposal.waiting()
    helpful = _trial(live, proposal, sorted(numbers), keep=())
    if len(numbers) == len(waiting) or _NO_HELP not in helpful.skipped.values():
        return helpful
    # A rewiring may help only together with others, which may be approved later.
    together = _trial(live, proposal, waiting, keep=()).useful
    return _trial(live, proposal, sorted(numbers), keep=together)


def outcome_of(live: LiveGraph, proposal: Proposal) -> Outlook:
    return review(live, proposal, proposal.waiting()).outlook


def _trial(
    live: LiveGraph, proposal: Proposal, numbers: Iterable[int], keep: Collection[int]
) -> ApprovalEffect:
    """Apply the steps that are allowed, then undo those that `enforce` would give back."""
    catalogue, segregation, budgets = live.catalogue, live.segregation, Budgets.of(live.policy)
    made, skipped = {}, {}
    with on_trial(catalogue):
        for number in numbers:
            step = proposal.rewirings[number - 1]
            items = [catalogue.ids.find(name) for name in (step.source, step.removed, step.added)]
            known = [item for item in items if item is not None]
            if len(known) < len(items):
                skipped[number] = "the item was deleted"
            elif refusal := catalogue.refusal(*known):
                skipped[number] = refusal
            else:
                made[number] = catalogue.rewire(*known)
        optional = [rewiring for number, rewiring in made.items() if number not in keep]
        undone = set(budgets.give_back(segregation, optional))
        skipped |= {number: _NO_HELP for number, rewiring in made.items() if rewiring in undone}
        last = [n for n in made if n not in skipped and not is_for_z(proposal, n)]
        while last and _is_over_cap(catalogue, budgets):
            last, dropped = last[: len(last) * 3 // 4], last[len(last) * 3 // 4 :]
            with catalogue.batch():
                for number in dropped:
                    catalogue.undo(*made[number][:2])
                    skipped[number] = _OVER_CAP
        traps, z_after = len(segregation.transitions.traps), segregation.max
        outlook = Outlook(traps, segregation.max_outside_traps, exposure_now(live))
    useful = {number: rewiring for number, rewiring in made.items() if number not in skipped}
    return ApprovalEffect(useful, skipped, z_after, outlook)


def _is_over_cap(catalogue: Catalogue, budgets: Budgets) -> bool:
    known = budgets.cap is not None and exposure_is_known(catalogue)
    return known and budgets.over_cap(Exposure(catalogue).relevance_lost())


def refresh(live: LiveGraph, control: Control, *, strict: bool = False) -> bool:
    """Update what the proposal would achieve, or drop it if nothing.

    Returns whether one waits that is still about as good as a new one. With `strict`, it may not
    have lost any ground on a budget.
    """
    if not (proposal := control.proposal):
        return False
    found = review(live, proposal, waiting := proposal.waiting())
    if not found.useful:
        why = next(iter(found.skipped.values()), "it is for another model")
        live.log.info("Withdrew %s: %s.", proposal.plan, why)
        withdraw(control)
        return False
    now, promised, budgets = (
        found.outlook,
        proposal.promised or found.outlook,
        Budgets.of(live.policy),
    )
    control.proposal = replace(
        proposal,
        z_before=live.segregation.max,
        z_after=found.z_after,
        exposure_before=exposure_now(live),
        exposure_after=now.exposure,
        promised=promised,
    )
    worse_z, worse_exposure = (1, 1) if strict else (WORSE_Z, WORSE_EXPOSURE)
    if proposal.for_z == 0:  # What waits for exposure must not keep Z waiting.
        worse_z = 1
    highest_exposure = worse_exposure * max(promised.exposure or 0, budgets.exposure or 0)
    return (
        2 * len(found.useful) >= len(waiting)
        and now.closed_traps <= (promised.closed_traps if proposal.promised else 0)
        and now.max_outside_traps <= worse_z * max(promised.max_outside_traps, budgets.highest_z)
        and (now.exposure or 0) <= highest_exposure
    )


def note_need(control: Control, now: float, *, needed: bool) -> None:
    """Z may waver around the budget, so a proposal outlasts a spell in which it is not needed."""
    if proposal := control.proposal:
        since = None if needed else proposal.unneeded_since or now
        if since and now >= since + UNNEEDED_SECONDS:
            withdraw(control)
        elif since != proposal.unneeded_since:
            control.proposal = replace(proposal, unneeded_since=since)
