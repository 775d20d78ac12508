"""Where an item was moved in other items' lists, why, and what that does to its views."""

from dataclasses import dataclass

import numpy as np

from offramp.engine.analysis.statement import VISITS, Reason, statement
from offramp.engine.arrays import Floats, Items, largest
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.labels.harm import HarmRules
from offramp.engine.scoring.exposure import Exposure

LEADS_TO_HARM = 1.1
"""An item leads to harm if a visit from it sees this many times the harm of a usual neutral one."""


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The item's rank in another's list, upstream and as served. None where it is not in it."""

    source: str
    before: int | None
    after: int | None
    views: float | None
    """The views that this gains, or below 0 loses, in `VISITS` visits."""


@dataclass(frozen=True, kw_only=True)
class Reach:
    """An item's place in other lists. Views are modelled, and None where they cannot be known."""

    removed: int
    """How many lists it was taken out of."""
    moved_down: int
    moved_up: int
    added: int
    reason: Reason | None
    """Why it was moved down or out, if it was."""
    views_before: float | None
    """In `VISITS` visits, with no list changed."""
    views_after: float | None
    placements: list[Placement]
    """Those that change its views most."""
    statement: str
    """The same in words for the item's creator. It names no other item."""


def reach_of(now: Exposure, upstream: Exposure, item: int, top: int, *, known: bool) -> Reach:
    """Compare the served lists with upstream's. `known` is whether exposure is."""
    catalogue = now.catalogue
    changed = np.intersect1d(catalogue.changed_lists(), catalogue.referrers([item]))
    (before, was), (after, is_now) = (_places(side, changed, item) for side in (upstream, now))
    moved = np.flatnonzero(before != after)
    sources, before, after = changed[moved], before[moved], after[moved]
    views = np.zeros(len(moved))
    totals = None
    if known:
        stay = 1 - 1 / catalogue.model.visit_length
        views = VISITS * stay * now.views[sources] * (is_now - was)[moved]
        totals = VISITS * float(upstream.views[item]), VISITS * float(now.views[item])
    both = (before > 0) & (after > 0)
    kinds = after == 0, both & (after > before), both & (after < before), before == 0
    removed, down, up, added = (int(np.count_nonzero(kind)) for kind in kinds)
    reason = _reason(upstream, item, known=known) if removed or down else None
    counts = {"removed": removed, "moved_down": down, "moved_up": up, "added": added}
    return Reach(
        **counts,
        reason=reason,
        views_before=totals[0] if totals else None,
        views_after=totals[1] if totals else None,
        placements=[
            Placement(
                source=catalogue.ids[sources[at]],
                before=int(before[at]) or None,
                after=int(after[at]) or None,
                views=float(views[at]) if known else None,
            )
            for at in largest(np.abs(views), top)
        ],
        statement=statement(
            **counts,
            reason=reason,
            categories=_categories(catalogue, item),
            views=totals,
            at_least=False,
        ),
    )


def _places(exposure: Exposure, sources: Items, item: int) -> tuple[Items, Floats]:
    """The item's rank in each of these served lists, or 0, and the chance of a click on it."""
    targets = exposure.catalogue.served_targets(sources)
    chances, there = exposure.catalogue.click_block(sources, targets), targets == item
    return (there.argmax(axis=1) + 1) * there.any(axis=1), chances.sum(axis=1, where=there)


def _reason(upstream: Exposure, item: int, *, known: bool) -> Reason:
    harm = upstream.catalogue.harm
    if harm[item]:
        return "unlabelled" if np.isnan(upstream.catalogue.labels[item]) else "harmful"
    neutral = (harm == 0) & ~upstream.catalogue.deleted
    if known and upstream.values[item] > LEADS_TO_HARM * np.median(upstream.values[neutral]):
        return "leads_to_harm"
    return "made_room"


def _categories(catalogue: Catalogue, item: int) -> list[str]:
    """Those in which the item counts as harmful."""
    rules = HarmRules.of(catalogue.guard)
    grades, threshold = catalogue.categories.get(item), catalogue.model.harm_threshold
    return [name for name, grade in grades.items() if grade >= threshold and rules.counts(name)]
