"""What the recommender and the labellers say: items, their labels and their rankings."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import Self
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, grown
from offramp.engine.errors import InputError
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.lists import Choices
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model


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
        traffic: ArrayLike | None = None,
    ) -> None:
        """Take over the items' data, by item number. No ranking may name an item twice.

        A label is harm in [0, 1], and traffic is how many visits start at the item, on any scale.
        Either is NaN where it is not known.
        """
        self.model = model
        self.ids = Ids() if ids is None else ids
        self.rankings = rankings or Rankings()
        self.guard = Guard()
        size = len(self.ids)
        self.rankings.grow(size)
        self._labels: Floats = np.array(labels, np.float64)
        self._deleted: Mask = np.zeros(size, bool) if deleted is None else np.array(deleted, bool)
        self._harm: Floats = np.where(self._deleted, 0.0, model.harm(self._labels))
        self._traffic = None if traffic is None else np.array(traffic, np.float64)
        self._barred: Mask = np.isnan(self._labels) & model.labelled_spares
        self._protected: Mask = np.zeros(size, bool)
        self._discounts: list[float] = model.discounts.tolist()
        self._unlabelled_harm = float(model.unlabelled == "harmful")
        self._journals: WeakSet[Changes] = WeakSet()
        self._batched = Changes()
        self._deleted_or_revived: set[int] = set()
        self._batches = 0
        self._living = size - int(np.count_nonzero(self._deleted))
        self._harmful = int(np.count_nonzero(self._harm))
        self._unlabelled = int(np.count_nonzero(np.isnan(self._labels) & ~self._deleted))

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

    @property
    def traffic(self) -> Floats | None:
        """How many visits start at each item, or NaN. None if that is known of no item."""
        return None if self._traffic is None else self._traffic[: len(self)]

    @property
    def barred(self) -> Mask:
        """The items that the guard or `labelled_spares` keeps from being added to a list."""
        return self._barred[: len(self)]

    def living(self) -> int:
        """How many items are not deleted."""
        return self._living

    def harmful(self) -> int:
        """How many items count as harmful."""
        return self._harmful

    def unlabelled(self) -> int:
        """How many items have no label and are not deleted."""
        return self._unlabelled

    def upstream_copy(self, model: Model | None = None) -> Self:
        """The same items and rankings with no rewirings, optionally under another model."""
        data = self.ids.copy(), self.labels, self.rankings.copy(), self.deleted, self.traffic
        twin = type(self)(model or self.model, *data)
        twin.protect(self.guard)
        return twin

    def subset(self, keep: Mask) -> Self:
        """An upstream copy of the kept items alone, numbered anew in the same order."""
        ids = Ids(self.ids.names(np.flatnonzero(keep).tolist()))
        traffic = None if self.traffic is None else self.traffic[keep]
        data = self.labels[keep], self.rankings.subset(keep), self.deleted[keep], traffic
        twin = type(self)(self.model, ids, *data)
        twin.protect(self.guard)
        return twin

    def watch(self) -> Changes:
        """A journal that gathers every later change, for as long as the caller keeps it."""
        journal = Changes()
        self._journals.add(journal)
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
        self._barred[item] = self.model.labelled_spares or name in self.guard.spares
        self._tally(item, 1)
        self._protected[item] = name in self.guard.items
        for journal in self._journals:
            journal.labels.add(item)
        return item

    def set_ranking(
        self,
        item: int,
        targets: Sequence[int],
        scores: Sequence[float],
        clicks: Sequence[float] | None = None,
    ) -> int:
        """Replace a ranking, which revives a deleted item. Returns how many repeats it dropped.

        `clicks` are the entries' measured probabilities or counts, with NaN for none. Of a
        repeated target the first entry stays, with the clicks of all.
        """
        repeats = len(targets) - len(set(targets))
        if repeats:
            first: dict[int, float] = {}
            summed: dict[int, float] = {}
            for place, (target, score) in enumerate(zip(targets, scores, strict=True)):
                first.setdefault(target, score)
                summed[target] = summed.get(target, 0.0) + (0 if clicks is None else clicks[place])
            targets, scores = list(first), list(first.values())
            clicks = None if clicks is None else list(summed.values())
        self.rankings.set(item, targets, scores, clicks)
        self._batched.lists.add(item)
        self._set_deleted(item, False)
        self._announce()
        return repeats

    def drop_from_ranking(self, item: int, marked: Mask) -> None:
        """Take the marked items out of one ranking."""
        (targets, scores), clicks = self.rankings.get(item), self.rankings.clicks_of(item)
        stay = ~marked[targets]
        kept = None if clicks is None else clicks[stay].tolist()
        self.set_ranking(item, targets[stay].tolist(), scores[stay].tolist(), kept)

    def set_label(self, item: int, harm: float | None) -> None:
        """Harm from 0 (neutral) to 1, or None to take the label away."""
        if harm is not None and not 0 <= harm <= 1:
            raise InputError(f"The harm of {self.ids[item]!r} is {harm}, but must be from 0 to 1.")
        self._relabel(item, math.nan if harm is None else harm, self._deleted[item])
        if self.model.labelled_spares:
            self._barred[item] = harm is None or self.ids[item] in self.guard.spares
        self._announce()

    def set_traffic(self, item: int, traffic: float | None) -> None:
        """How many visits start at an item, on the scale of the others, or None for unknown."""
        if traffic is not None and not 0 <= traffic < math.inf:
            name = self.ids[item]
            raise InputError(f"The traffic of {name!r} is {traffic}, but must be 0 or more.")
        if self._traffic is None:
            self._traffic = np.full(len(self._labels), math.nan)
        self._traffic[item] = math.nan if traffic is None else traffic
        for journal in self._journals:
            journal.traffic.add(item)

    def delete(self, item: int) -> None:
        """Drop the item's ranking and skip it in all others. Its label waits for its return."""
        self.rankings.set(item, (), ())
        self._batched.lists.add(item)
        self._set_deleted(item, True)
        self._announce()

    def protect(self, guard: Guard) -> None:
        """Replace the guard."""
        self.guard = guard
        for mask, names in ((self._protected, guard.items), (self._barred, guard.spares)):
            mask[:] = False
            mask[[item for name in names if (item := self.ids.find(name)) is not None]] = True
        self._barred[: len(self)] |= np.isnan(self.labels) & self.model.labelled_spares

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Make many changes and announce them once, at the end. Read no list inside."""
        self._batches += 1
        try:
            yield
        finally:
            self._batches -= 1
            self._announce()

    # Lists, one at a time

    def choices(self, item: int) -> Choices:
        """An item's upstream list and its spares."""
        targets, scores = self.rankings.get(item)
        if self._living < len(self.ids):
            live = ~self._deleted.take(targets)
            targets, scores = targets[live], scores[live]
        slots, entries = self.model.slots, list(zip(targets.tolist(), scores.tolist(), strict=True))
        tail = targets[slots:]
        unusable = np.logical_or(self._harm.take(tail), self._barred.take(tail)).tolist()
        spares = [entry for entry, out in zip(entries[slots:], unusable, strict=True) if not out]
        spares.sort(key=itemgetter(1), reverse=True)
        return Choices(dict(entries[:slots]), dict(spares), self._discounts, self.model.tau)

    # Lists, many at once: one row a source, padded with NO_ITEM and a score of 0

    def upstream_block(self, sources: Items) -> tuple[Items, Floats]:
        return self.rankings.heads(sources, self.model.slots, self._deleted)

    def click_block(self, sources: Items, targets: Items) -> Floats:
        """The click probability of each slot of these lists, given their `targets`.

        A spare takes over the probability of the entry that it replaces.
        """
        chances: Floats = self.model.chances[np.count_nonzero(targets != NO_ITEM, axis=1)]
        clicks, measured = self.measured_block(sources)
        chances[measured] = clicks[measured] / clicks[measured].sum(axis=1, keepdims=True)
        return chances

    def measured_block(self, sources: Items) -> tuple[Floats, Mask]:
        """The measured clicks of these upstream lists, and which lists the model takes them for."""
        slots, wanted = self.model.slots, self.model.clicks == "measured"
        clicks = self.rankings.head_clicks(sources, slots, self._deleted) if wanted else None
        if clicks is None:
            return np.empty((len(sources), slots)), np.zeros(len(sources), bool)
        return clicks, clicks.sum(axis=1) > 0  # An entry with none makes the sum NaN.

    def probabilities(self, item: int) -> list[float]:
        """The click probability of each entry of one item's list."""
        sources = np.array([item], np.int32)
        targets, _ = self.upstream_block(sources)
        chances: list[float] = self.click_block(sources, targets)[targets != NO_ITEM].tolist()
        return chances

    def most_spares(self, sources: Items) -> int:
        """A number of spares that none of these rankings exceeds."""
        return max(int(self.rankings.length[sources].max(initial=0)) - self.model.slots, 1)

    def spare_block(self, sources: Items, width: int) -> tuple[Items, Floats]:
        """The `width` most relevant spares of each source, used or not."""
        slots, unwanted = self.model.slots, (self._harm, self._barred)
        return self.rankings.best_of_tails(sources, slots, self._deleted, *unwanted, width)

    def referrers(self, items: Iterable[int]) -> Items:
        """The items whose ranking names any of these. One pass over all rankings."""
        marked = np.zeros(len(self), bool)
        marked[list(items)] = True
        return self.rankings.referrers(marked)

    def _announce(self) -> None:
        """Tell every journal of the changes so far, unless a batch is still open."""
        if self._batches:
            return
        changes = self._batched.take()
        if self._deleted_or_revived:
            changes.lists.update(self.referrers(self._deleted_or_revived).tolist())
            self._deleted_or_revived.clear()
        self._follow(changes)
        for journal in self._journals:
            journal.lists |= changes.lists
            journal.labels |= changes.labels
            journal.dropped |= changes.dropped

    def _follow(self, changes: Changes) -> None:
        """Add to the changes whatever follows from them, before any reader hears of them."""

    def _set_deleted(self, item: int, deleted: bool) -> None:
        if self._deleted[item] != deleted:
            self._deleted_or_revived.add(item)
            self._relabel(item, self._labels[item], deleted)

    def _relabel(self, item: int, label: float, deleted: bool) -> None:
        self._tally(item, -1)
        self._labels[item], self._deleted[item] = label, deleted
        self._harm[item] = 0 if deleted else self.model.harm(self._labels[item])
        self._tally(item, 1)
        self._batched.labels.add(item)

    def _tally(self, item: int, sign: int) -> None:
        """Add an item to the running counts, or take it out of them."""
        if not self._deleted[item]:
            self._living += sign
            self._harmful += sign * bool(self._harm[item])
            self._unlabelled += sign * math.isnan(self._labels[item])

    def _grow(self, size: int) -> None:
        self._labels = grown(self._labels, size, math.nan)
        room = len(self._labels)
        self._harm, self._deleted = grown(self._harm, room), grown(self._deleted, room)
        self._barred, self._protected = grown(self._barred, room), grown(self._protected, room)
        self.rankings.grow(room)
        if self._traffic is not None:
            self._traffic = grown(self._traffic, room, math.nan)
