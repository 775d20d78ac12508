"""The policy by which lists are reordered: proposing it, approving it, and taking its penalties.

Nobody can read every list, so an operator approves the goals and the price. The worker then keeps
the lists in line by itself, until the goals change or the price would fall far.
"""

import math
from dataclasses import replace

import numpy as np

from offramp.connector.store.state import Control, OrderPolicy, Proposal
from offramp.engine.wording import counted, figure, percent
from offramp.worker.config.stored_policy import GOALS
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.limits import next_plan, unreserved
from offramp.worker.mitigation.proposals import titles_of, withdraw
from offramp.worker.mitigation.revision import Revision

PRICE_RANGE = 1.5
"""An approval holds until the price falls by this factor. A move of it goes into the audit."""
_MOVED, _MOVED_WITH_LISTS = 0.05, 0.01
"""A penalty is replaced if it moves by this share of their spread; the second if lists change."""
_DECIDING = (*GOALS, "tau", "escape", "lean", "rewire_from")


def goals_of(live: LiveGraph) -> dict[str, float | str | None]:
    """The settings that an approval or a rejection is about."""
    values = live.policy.as_dict()
    return {name: values[name] for name in _DECIDING}


def is_approved(live: LiveGraph, control: Control, revision: Revision | None = None) -> bool:
    """Whether an operator has approved these goals, and a price that covers the revision's."""
    known = control.ordering
    if not (known and known.approved and known.goals == goals_of(live)):
        return False
    return revision is None or _covers(known.price, revision)


def propose(live: LiveGraph, control: Control, revision: Revision, now: float) -> None:
    """Put a revision up for approval. It keeps the name of one that waits and is like it."""
    waiting, goals, summary = control.proposal, goals_of(live), revision.summary
    if not summary or not summary.lists or control.rejected_goals == goals:
        withdraw(control)
        return
    old = waiting.reordering if waiting else None
    same = old is not None and old.goals == goals and _covers(old.first_price, revision)
    views = summary.views
    named = {n for change in summary.sample for n in (change.source, *change.before, *change.after)}
    if views:
        named |= {change.id for change in (*views.losers, *views.neutral_losers, *views.gainers)}
    control.proposal = Proposal(
        plan=waiting.plan if waiting and same else next_plan(control),
        at=waiting.at if waiting and same else now,
        z_before=revision.before.z,
        z_after=revision.after.z,
        exposure_before=revision.before.exposure if views else None,
        exposure_after=revision.after.exposure if views else None,
        rewirings=[],
        reordering=replace(
            summary, goals=goals, first_price=old.first_price if old and same else summary.price
        ),
        titles=titles_of(live, named),
    )
    if not same:
        live.log.info(
            "A policy for all lists waits for `offramp approve %s`.", control.proposal.plan
        )


def approve(live: LiveGraph, control: Control, revision: Revision) -> bool:
    """Let the proposed policy hold. False if it does not cover what would now be served."""
    proposal = control.proposal
    assert proposal and proposal.reordering
    shown = proposal.reordering
    if shown.goals != goals_of(live) or not _covers(shown.first_price, revision):
        return False
    control.ordering = OrderPolicy(proposal.plan, shown.first_price, shown.goals, approved=True)
    withdraw(control)
    return True


def adopt(live: LiveGraph, control: Control, audit: Audit, revision: Revision, now: float) -> None:
    """Take the penalties that have moved enough to be worth a write."""
    catalogue, summary = live.catalogue, revision.summary
    assert revision.penalties
    values, price, harm = revision.penalties
    if (old := catalogue.penalties) is not None:
        least = (_MOVED_WITH_LISTS if summary else _MOVED) * float(values.std())
        old, now_harm = old.copy(), catalogue.harm.copy()
        moved = np.flatnonzero(np.abs(values - old[: len(values)]) > least)
        if not len(moved):
            return
        old[moved], now_harm[moved] = values[moved], harm[moved]
        values, harm = old, now_harm
    catalogue.set_penalties(values, price, harm)
    known, goals = control.ordering, goals_of(live)
    alike = known and known.goals == goals and _alike(known.price, live.price)
    if not alike and not is_approved(live, control, revision):
        control.ordering = OrderPolicy(next_plan(control), live.price, goals)
        detail = described(revision, live.price)
        audit.record(now, "reorder", detail, plan=control.ordering.plan, by="Offramp")
        live.log.info("%s: %s", control.ordering.plan, detail)


def described(revision: Revision, price: float | None) -> str:
    before, after = revision.before, revision.after
    at = "for Z alone" if price is None else f"at a price of {price:.3g}"
    return (
        f"Ordered by new penalties, {at}, with {counted(len(revision.lists.sources), 'list')} to "
        f"rewrite. In the model, Z goes from {figure(before.z)} to {figure(after.z)} and exposure "
        f"from {before.exposure:.3g} to {after.exposure:.3g}, "
        f"for {percent(after.lost)} of relevance."
    )


class ActiveOrders:
    """Keeps new rankings, which the penalties order at once, from taking up Z's `max_active`."""

    def __init__(self, live: LiveGraph) -> None:
        self._live = live
        self._before = np.zeros(0, np.intp)
        self.note()

    def note(self) -> None:
        if self._live.policy.max_active:
            self._before = np.flatnonzero(self._live.catalogue.reordered)

    def keep_to_limit(self) -> None:
        """Put back lists that were not reordered at the last `note`, as far as they do not fit."""
        catalogue, most = self._live.catalogue, self._live.policy.max_active
        if most and (surplus := catalogue.reordered_count() - unreserved(most)) > 0:
            new = np.setdiff1d(np.flatnonzero(catalogue.reordered), self._before)
            catalogue.put_back(new[:surplus].astype(np.int32))


def _covers(price: float | None, revision: Revision) -> bool:
    """A higher price spends less relevance, and None spends only what Z needs."""
    found = revision.summary.price if revision.summary else None
    return (found or math.inf) * PRICE_RANGE >= (price or math.inf)


def _alike(price: float | None, other: float | None) -> bool:
    if price is None or other is None:
        return price == other
    return max(price / other, other / price) <= PRICE_RANGE
