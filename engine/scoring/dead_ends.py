"""Walks that end at a harmful item with no list. They count as over, but they are no escape."""

from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import NO_ITEM, Items, Mask, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import counted, percent, shown

NOTICEABLE = 0.05
"""A smaller share of an item's walks raises no doubt."""
MOST = 0.5
"""A larger share raises one whatever the budget."""


@dataclass(frozen=True, kw_only=True)
class DeadEnds:
    """How much the scores owe to harmful items with no list."""

    count: int
    """How many such items there are."""
    item: str
    """The item whose z is most in doubt."""
    share: float
    """Of its walks, those that end at one."""
    end: str
    """The one where most of those end."""
    segregation: float | None
    """That item's z if each such walk went on like a new one. None if `share` is above `MOST`."""

    def warning(self, budget: float | None) -> str | None:
        """A doubt, if these walks are most of an item's, or enough to hide a missed budget."""
        if self.segregation is not None and (budget is None or self.segregation <= budget):
            return None
        found = (
            f"{percent(self.share)} of the walks from {shown(self.item)} end at a harmful item "
            f"with no list, such as {shown(self.end)}"
            if self.item != self.end
            else "no harmful item has a list"
        )
        return (
            f"Z may be too low: {found}. That is no escape. Give the rankings of the "
            f"{counted(self.count, 'harmful item')} with none, and check their ids."
        )


def listless(catalogue: Catalogue, items: Items) -> Mask:
    """Which of these items serve nothing: they have no ranking, or one of deleted items alone."""
    found = np.empty(len(items), bool)
    for block in blocks(len(items)):
        found[block] = (
            catalogue.rankings.heads(items[block], 1, catalogue.deleted)[0][:, 0] == NO_ITEM
        )
    return found


def dead_end_rows(segregation: Segregation) -> Mask:
    """The rows of the harmful items that serve nothing."""
    transitions = segregation.transitions
    rows: Mask = transitions.live & (transitions.walk.leaks == 1)
    rows[rows] = listless(segregation.catalogue, transitions.items[rows])
    return rows


def find_dead_ends(segregation: Segregation) -> DeadEnds | None:
    """None if no item's walks end there noticeably often. It takes a solve only if any can."""
    ends, ids, items = dead_end_rows(segregation), segregation.catalogue.ids, segregation.items
    if not (count := int(np.count_nonzero(ends))):
        return None
    listed = segregation.transitions.live & ~ends
    if not listed.any():
        name = ids[items[ends.argmax()]]
        return DeadEnds(count=count, item=name, share=1.0, end=name, segregation=None)
    shares = segregation.solver.solve(ends.astype(np.float64), 1e-7).clip(0, 1) * listed
    if shares.max() < NOTICEABLE:
        return None
    mostly = shares.max() > MOST
    longer = segregation.z / (1 - np.minimum(shares, MOST))
    row = int((longer * (shares > MOST if mostly else shares >= NOTICEABLE)).argmax())
    return DeadEnds(
        count=count,
        item=ids[items[row]],
        share=float(shares[row]),
        end=ids[items[(segregation.solver.row(row, 1e-4) * ends).argmax()]],
        segregation=None if mostly else float(longer[row]),
    )


def dead_end_warning(segregation: Segregation, budget: float | None) -> str | None:
    """`DeadEnds.warning`, unless the budget is missed anyway."""
    if budget is not None and segregation.max > budget:
        return None
    found = find_dead_ends(segregation)
    return found.warning(budget) if found else None
