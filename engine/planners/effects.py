"""What a plan does beside meeting its budgets: to lists, to items' views, and to other viewers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import overload

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks, largest
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners.exposure.pricing import HIGHEST
from offramp.engine.results import AtLean, ListChange, Reordering, Score, ViewChange, ViewShifts
from offramp.engine.scoring.exposure import Exposure, exposure_is_known, in_graph
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import listed, shown

STRONG_LEAN = 3.0
"""Where no lean is set, a plan is also scored for viewers with this one."""
NAMED_ITEMS = 10
NOTABLE = 0.01
"""A change of less than this share, in an item's views or a category's exposure, is left out."""


class ChangedLists(Sequence[ListChange]):
    """The reordered lists of a catalogue as they are when this is made. Ids are read on demand."""

    def __init__(self, catalogue: Catalogue, sources: Items) -> None:
        self._ids, self._sources, self._ndcg = catalogue.ids, sources, catalogue.ndcg_block(sources)
        self._before = catalogue.served_targets(sources, {})
        self._after = catalogue.served_targets(sources)

    def __len__(self) -> int:
        return len(self._sources)

    @overload
    def __getitem__(self, at: int) -> ListChange: ...
    @overload
    def __getitem__(self, at: slice) -> list[ListChange]: ...
    def __getitem__(self, at: int | slice) -> ListChange | list[ListChange]:
        if not isinstance(at, slice):
            at = range(len(self))[at]
            return self[at : at + 1][0]
        lists = np.column_stack([self._sources[at], self._before[at], self._after[at]])
        items, slots = np.unique(lists[lists != NO_ITEM]).tolist(), self._before.shape[1]
        names = dict(zip(items, self._ids.names(items), strict=True))
        return [
            ListChange(
                source=names[source],
                before=[names[v] for v in row[:slots] if v != NO_ITEM],
                after=[names[v] for v in row[slots:] if v != NO_ITEM],
                ndcg=ndcg,
            )
            for (source, *row), ndcg in zip(lists.tolist(), self._ndcg[at].tolist(), strict=True)
        ]

    def __iter__(self) -> Iterator[ListChange]:
        for block in blocks(len(self), 1 << 14):
            yield from self[block]


def reordering_of(catalogue: Catalogue, views: Floats | None) -> Reordering:
    """The catalogue's orders and penalties, with the most viewed lists first."""
    price = catalogue.price if catalogue.price and catalogue.price < HIGHEST else None
    sources, penalties = catalogue.changed_lists(), catalogue.penalties
    if views is not None:
        sources = sources[np.argsort(-views[sources], stable=True)]
    penalties = np.zeros(len(catalogue)) if penalties is None else penalties.copy()
    return Reordering(
        price=price,
        changed_lists=len(sources),
        lists=ChangedLists(catalogue, sources),
        penalties=penalties,
    )


def view_shifts(
    catalogue: Catalogue, before: Floats, after: Floats, items: Mask | None = None
) -> ViewShifts:
    """Who gains and who loses, given each item's views before and after a plan.

    `items` are those to count, by default all that are in the graph.
    """
    rise = np.where(np.abs(after - before) > NOTABLE * before + 1e-12, after - before, 0.0)
    items = in_graph(catalogue) if items is None else items
    neutral = (catalogue.harm == 0) & items

    def most(changes: Floats, among: Mask) -> list[ViewChange]:
        changes = np.where(among, changes, 0.0)
        return [
            ViewChange(
                id=catalogue.ids[item],
                harm=float(catalogue.harm[item]),
                before=float(before[item]),
                after=float(after[item]),
            )
            for item in largest(changes, NAMED_ITEMS).tolist()
            if changes[item] > 0
        ]

    return ViewShifts(
        gainers=most(rise, items),
        losers=most(-rise, items & ~neutral),
        neutral_losers=most(-rise, neutral),
        neutral_items=int(neutral.sum()),
        neutral_losing_half=int(np.count_nonzero(neutral & (-rise > before / 2))),
        neutral_losing_fifth=int(np.count_nonzero(neutral & (-rise > before / 5))),
    )


def at_strong_lean(catalogue: Catalogue) -> Catalogue:
    """The served lists as viewers who favour harmful items would meet them."""
    return catalogue.seen_under(replace(catalogue.model, lean=STRONG_LEAN))


def lean_figures(catalogue: Catalogue, exposure_before: float | None) -> AtLean:
    leaning = at_strong_lean(catalogue)
    z = Segregation(leaning).max
    found = AtLean(lean=STRONG_LEAN, max_segregation=z, exposure_before=exposure_before)
    if not exposure_is_known(catalogue):
        return found
    exposure = Exposure(leaning)
    return replace(found, exposure=exposure.total, relevance_lost=exposure.relevance_lost())


def category_warning(before: Score, after: Score) -> str | None:
    """A warning, if a plan raises the exposure to some category."""
    was, now = before.exposure_by_category, after.exposure_by_category
    rising = [name for name in now if now[name] > (1 + NOTABLE) * was[name] + 1e-6]
    if not rising:
        return None
    rising.sort(key=lambda name: was[name] - now[name])
    named = listed((f"{shown(name)} from {was[name]:.3g} to {now[name]:.3g}" for name in rising), 3)
    return (
        f"The plan raises the exposure to another category: {named}. Count such a category as "
        "harmful, or name it in --barred-labels so that its items are never added."
    )
