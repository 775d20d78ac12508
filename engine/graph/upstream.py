"""What the recommender and the labellers say: items, their labels and their rankings."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import Floats, Items, Mask, grown
from offramp.engine.errors import InputError
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.guard import Guard
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.lists import Choices
from offramp.engine.graph.model import Model
from offramp.engine.graph.rankings import Rankings


class Upstream:
    """The part of a `Catalogue` that knows nothing of rewirings.

    Items are numbers; `ids` gives their text. Rankings stay as they were sent: a deleted item is
    skipped when lists are read, so the next candidate moves up, and the result does not depend on
    whether the delete or the ranking came first.
    """

    def __init__(
        self,
        model: Model,
        ids: Ids | None = None,
        labels: ArrayLike = (),
        rankings: Rankings | None = None,
        deleted: ArrayLike | None = None,
    ) -> None:
        """Labels are harm in [0, 1], or NaN for none. No ranking may name an item twice."""
        self.model = model
        self.ids = Ids() if ids is None else ids
        self.rankings = rankings or Rankings()
        self.guard = Guard()
        size = len(self.ids)
        self.rankings.grow(size)
        self._labels: Floats = np.array(labels, np.float64)
        self._deleted: Mask = np.zeros(size, bool) if deleted is None else np.array(deleted, bool)
        self._harm: Floats = np.where(self._deleted, 0.0, model.harm(self._labels))
        self._barred: Mask = np.zeros(size, bool)
        self._protected: Mask = np.zeros(size, bool)
        self._discounts: list[float] = model.discounts.tolist()
        self._unlabelled_harm = float(model.unlabelled == "harmful")
        self._readers: WeakSet[Changes] = WeakSet()
        self._unsettled = Changes()
        self._came_or_went: set[int] = set()
        self._batches = 0

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def labels(self) -> Floats:
        """Harm as it was given; NaN for an item with no label."""
        return self._labels[: len(self)]

    @property
    def harm(self) -> Floats:
        """Harm as the walk sees it: 0 for neutral and deleted items."""
        return self._harm[: len(self)]

    @property
    def deleted(self) -> Mask:
        return self._deleted[: len(self)]

    def unlabelled(self) -> int:
        return int(np.count_nonzero(np.isnan(self.labels) & ~self.deleted))

    def upstream_copy(self, model: Model | None = None) -> Self:
        """The same items and rankings with no rewirings, optionally under another model."""
        twin = type(self)(
            model or self.model, self.ids.copy(), self.labels, self.rankings.copy(), self.deleted
        )
        twin.protect(self.guard)
        return twin

    def watch(self) -> Changes:
        """A journal that gathers every later change, for as long as the caller keeps it."""
        journal = Changes()
        self._readers.add(journal)
        return journal

    def item(self, name: str) -> int:
        """The number of an id. A new id becomes an item with no label and no list."""
        known = self.ids.find(name)
        if known is not None:
            return known
        item = self.ids.add(name)
        if item >= len(self._labels):
            self._grow(item + 1)
        self._harm[item] = self._unlabelled_harm
        self._barred[item] = name in self.guard.spares
        self._protected[item] = name in self.guard.items
        for journal in self._readers:
            journal.labels.add(item)
        return item

    def set_ranking(self, item: int, targets: Sequence[int], scores: Sequence[float]) -> int:
        """Replace a ranking, which revives a deleted item. Returns how many repeats it dropped."""
        repeats = len(targets) - len(set(targets))
        if repeats:
            first: dict[int, float] = {}
            for target, score in zip(targets, scores, strict=True):
                first.setdefault(target, score)
            targets, scores = list(first), list(first.values())
        self.rankings.set(item, targets, scores)
        self._unsettled.lists.add(item)
        self._set_deleted(item, False)
        self._settle()
        return repeats

    def set_label(self, item: int, harm: float | None) -> None:
        """Harm from 0 (neutral) to 1, or None to take the label away."""
        if harm is not None and not 0 <= harm <= 1:
            raise InputError(f"The harm of {self.ids[item]!r} is {harm}, but must be from 0 to 1.")
        self._labels[item] = math.nan if harm is None else harm
        self._relabel(item)
        self._settle()

    def delete(self, item: int) -> None:
        """Drop the item's ranking and skip it in all others. Its label waits for its return."""
        self.rankings.set(item, (), ())
        self._unsettled.lists.add(item)
        self._set_deleted(item, True)
        self._settle()

    def protect(self, guard: Guard) -> None:
        """Replace the guard."""
        self.guard = guard
        for mask, names in ((self._protected, guard.items), (self._barred, guard.spares)):
            mask[:] = False
            mask[[item for name in names if (item := self.ids.find(name)) is not None]] = True

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Make many changes and settle them once, at the end. Read no list inside."""
        self._batches += 1
        try:
            yield
        finally:
            self._batches -= 1
            self._settle()

    # Lists, one at a time

    def choices(self, item: int) -> Choices:
        targets, scores = self.rankings.get(item)
        live = ~self._deleted[targets]
        targets, scores, slots = targets[live], scores[live], self.model.slots
        tail = targets[slots:]
        usable = (self._harm[tail] == 0) & ~self._barred[tail]
        spares = zip(tail[usable].tolist(), scores[slots:][usable].tolist(), strict=True)
        return Choices(
            upstream=dict(zip(targets[:slots].tolist(), scores[:slots].tolist(), strict=True)),
            spares=dict(sorted(spares, key=lambda spare: -spare[1])),
            discounts=self._discounts,
            tau=self.model.tau,
        )

    # Lists, many at once: one row a source, padded with NO_ITEM and a score of 0

    def upstream_block(self, sources: Items) -> tuple[Items, Floats]:
        return self.rankings.heads(sources, self.model.slots, self._deleted)

    def spare_block(self, sources: Items, width: int) -> tuple[Items, Floats]:
        """The `width` most relevant spares of each source, used or not."""
        slots, unwanted = self.model.slots, (self._harm, self._barred)
        return self.rankings.best_of_tails(sources, slots, self._deleted, *unwanted, width)

    def referrers(self, items: Iterable[int]) -> Items:
        """The items whose ranking names any of these. One pass over all rankings."""
        marked = np.zeros(len(self), bool)
        marked[list(items)] = True
        return self.rankings.referrers(marked)

    def _settle(self) -> None:
        if self._batches:
            return
        changes = self._unsettled.take()
        if self._came_or_went:
            changes.lists.update(self.referrers(self._came_or_went).tolist())
            self._came_or_went.clear()
        self._follow(changes)
        for journal in self._readers:
            journal.lists |= changes.lists
            journal.labels |= changes.labels
            journal.dropped |= changes.dropped

    def _follow(self, changes: Changes) -> None:
        """Add to the changes whatever follows from them, before any reader hears of them."""

    def _set_deleted(self, item: int, deleted: bool) -> None:
        if self._deleted[item] != deleted:
            self._deleted[item] = deleted
            self._came_or_went.add(item)
            self._relabel(item)

    def _relabel(self, item: int) -> None:
        self._harm[item] = 0 if self._deleted[item] else self.model.harm(self._labels[item])
        self._unsettled.labels.add(item)

    def _grow(self, size: int) -> None:
        self._labels = grown(self._labels, size, math.nan)
        room = len(self._labels)
        self._harm, self._deleted = grown(self._harm, room), grown(self._deleted, room)
        self._barred, self._protected = grown(self._barred, room), grown(self._protected, room)
        self.rankings.grow(room)
