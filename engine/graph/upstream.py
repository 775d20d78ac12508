"""What the recommender and the labellers say: items, their labels and their rankings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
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
from offramp.engine.rules.attributes import UNKNOWN, Attributes, flag_of
from offramp.engine.rules.categories import CategoryGrades
from offramp.engine.rules.rulebook import Rule, Rulebook, rules_of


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
        self.rulebook = Rulebook((), Attributes(size), CategoryGrades(size), model.harm_threshold)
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
        """The items that the guard or `labelled_spares` keeps from being added to any list."""
        if not self.rulebook.rules:
            return self._barred[: len(self)]
        everyone = np.arange(len(self), dtype=np.int32)
        return self._barred[: len(self)] | self.rulebook.refused(None, everyone, {})

    @property
    def attributes(self) -> Attributes:
        """To read. `attributes.get(item)` gives one item's values as text."""
        return self.rulebook.attributes

    @property
    def categories(self) -> CategoryGrades:
        """To read. `categories.names()` lists them, and `categories.get(item)` gives grades."""
        return self.rulebook.categories

    def category_harm(self, name: str) -> Floats:
        """Each item's harm in one category: 0 below the threshold, and for deleted items."""
        grades = self.categories.grades(name, np.arange(len(self), dtype=np.int32))
        return np.where((grades >= self.model.harm_threshold) & ~self.deleted, grades, 0.0)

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
        twin.take_rules(self)
        return twin

    def subset(self, keep: Mask) -> Self:
        """An upstream copy of the kept items alone, numbered anew in the same order."""
        ids = Ids(self.ids.names(np.flatnonzero(keep).tolist()))
        traffic = None if self.traffic is None else self.traffic[keep]
        data = self.labels[keep], self.rankings.subset(keep), self.deleted[keep], traffic
        twin = type(self)(self.model, ids, *data)
        twin.take_rules(self, keep)
        return twin

    def take_rules(self, other: "Upstream", keep: Mask | None = None) -> None:
        """Copy the guard, attributes and categories of the same items, or of the kept ones."""
        keep = np.ones(len(other), bool) if keep is None else keep
        self.rulebook.attributes = other.attributes.subset(keep)
        self.rulebook.categories = other.categories.subset(keep)
        self.protect(other.guard)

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
        marks: Mapping[str, Sequence[object]] | None = None,
    ) -> int:
        """Replace a ranking, which revives a deleted item. Returns how many repeats it dropped.

        `clicks` are the entries' measured probabilities or counts, with NaN for none. `marks` has,
        for each field that `never_move` may name, every entry's value or None. Of a repeated
        target the first entry stays, with the clicks and the marks of all.
        """
        repeats = len(targets) - len(set(targets))
        if repeats:
            first: dict[int, float] = {}
            summed: dict[int, float] = {}
            for place, (target, score) in enumerate(zip(targets, scores, strict=True)):
                first.setdefault(target, score)
                summed[target] = summed.get(target, 0.0) + (0 if clicks is None else clicks[place])
            marks = {name: _merged(targets, values) for name, values in (marks or {}).items()}
            targets, scores = list(first), list(first.values())
            clicks = None if clicks is None else list(summed.values())
        self.rankings.set(item, targets, scores, clicks, marks)
        self._batched.lists.add(item)
        self._set_deleted(item, False)
        self._announce()
        return repeats

    def drop_from_ranking(self, item: int, marked: Mask) -> None:
        """Take the marked items out of one ranking."""
        (targets, scores), clicks = self.rankings.get(item), self.rankings.clicks_of(item)
        stay = ~marked[targets]
        kept = None if clicks is None else clicks[stay].tolist()
        marks = {
            name: list(compress(values, stay))
            for name, values in self.rankings.marks_of(item).items()
        }
        self.set_ranking(item, targets[stay].tolist(), scores[stay].tolist(), kept, marks)

    def set_label(self, item: int, harm: float | None) -> None:
        """Harm from 0 (neutral) to 1, or None to take the label away."""
        if harm is not None and not 0 <= harm <= 1:
            raise InputError(f"The harm of {self.ids[item]!r} is {harm}, but must be from 0 to 1.")
        self._relabel(item, math.nan if harm is None else harm, self._deleted[item])
        if self.model.labelled_spares:
            self._barred[item] = harm is None or self.ids[item] in self.guard.spares
        self._announce()

    def set_attributes(self, item: int, values: Mapping[str, object]) -> None:
        """Set the named attributes, or with None remove them. The item keeps its others.

        A change is journalled like one of the label.
        """
        if self.attributes.set(item, values):
            self._batched.labels.add(item)
            self._announce()

    def set_categories(self, item: int, grades: Mapping[str, float]) -> None:
        """Replace the item's grades by category. Its harm is set apart, by `set_label`."""
        if self.categories.set(item, grades):
            self._batched.labels.add(item)
            self._announce()

    def load_attribute(
        self, name: str, values: Iterable[object], codes: ArrayLike | None = None
    ) -> None:
        """Set one attribute of all items, as `Attributes.load` does. Journals do not list them."""
        self.attributes.load(name, values, codes)
        if self.rulebook.rules:
            self.protect(self.guard)

    def load_category(self, name: str, grades: ArrayLike) -> None:
        """Set all items' grades in one category, with NaN for none. Journals do not list them."""
        self.categories.load(name, grades)
        if self.guard.barred_labels:
            self.protect(self.guard)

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
        self.guard, self.rulebook.rules = guard, rules_of(guard)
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
        unusable = np.logical_or(self._harm.take(tail), self._barred.take(tail))
        if self.rulebook.rules:
            unusable |= self.barred_block(np.array([item], np.int32), tail[None])[0]
        spares = list(compress(entries[slots:], (~unusable).tolist()))
        spares.sort(key=itemgetter(1), reverse=True)
        return Choices(dict(entries[:slots]), dict(spares), self._discounts, self.model.tau)

    def rule_against_moving(self, source: int, target: int) -> Rule | None:
        """The rule that keeps an entry in its place, if one does."""
        if not self.guard.never_move:
            return None
        sources, targets = np.array([source], np.int32), np.array([[target]], np.int32)
        found = self.rulebook.against_moving(targets, self.rankings.marks_in(sources, targets))
        return next((rule for rule, holds in found if holds.any()), None)

    def rule_against_adding(self, source: int, target: int) -> Rule | None:
        """The rule that keeps a candidate out of a list, if one does."""
        if not self.rulebook.rules:
            return None
        sources, targets = np.array([source], np.int32), np.array([[target]], np.int32)
        marks = self.rankings.marks_in(sources, targets)
        found = self.rulebook.against_adding(sources, targets, marks)
        return next((rule for rule, holds in found if holds.any()), None)

    # Lists, many at once: one row a source, padded with NO_ITEM and a score of 0

    def upstream_block(self, sources: Items) -> tuple[Items, Floats]:
        return self.rankings.heads(sources, self.model.slots, self._deleted)

    def served_targets(self, sources: Items) -> Items:
        return self.upstream_block(sources)[0]

    def barred_block(self, sources: Items, targets: Items) -> Mask:
        """Which candidates the guard keeps from being added to these lists, their harm aside."""
        barred: Mask = self._barred[targets]
        if self.rulebook.rules:
            marks = self.rankings.marks_in(sources, targets)
            barred |= self.rulebook.refused(sources[:, None], targets, marks)
        return np.asarray(barred & (targets != NO_ITEM))

    def fixed_block(self, sources: Items, targets: Items) -> Mask:
        """Which entries must keep their place: by `never_move`, or as they are protected."""
        fixed = np.zeros(targets.shape, bool)
        if self.guard.never_move:
            fixed = self.rulebook.fixed(targets, self.rankings.marks_in(sources, targets))
        if self.guard.items:
            fixed |= self._protected[targets] | self._protected[sources][:, None]
        for pair in self.guard.edges:
            source, target = map(self.ids.find, pair)
            if source is not None and target is not None:
                rows = np.flatnonzero(sources == source)
                fixed[rows] |= targets[rows] == target
        return np.asarray(fixed & (targets != NO_ITEM))

    def click_block(self, sources: Items, targets: Items) -> Floats:
        """The click probability of each slot of these lists, given the `targets` that they serve.

        It is in proportion to `place_block` times `lean_of`.
        """
        chances = self.place_block(sources, targets)
        return chances if self.model.lean == 1 else _normalised(chances * self.lean_of(targets))

    def lean_of(self, items: Items) -> Floats:
        """How many times as often each item is clicked as a neutral one in the same place."""
        return 1 + (self.model.lean - 1) * self._harm[items]

    def place_block(self, sources: Items, targets: Items) -> Floats:
        """The click probability of each slot for a viewer with no lean.

        A swapped-in spare takes over the measured clicks of the entry that it replaces. In a model
        that reorders, an entry takes its own measured appeal to whichever place it gets.
        """
        chances: Floats = self.model.chances[np.count_nonzero(targets != NO_ITEM, axis=1)]
        if self.model.clicks != "measured":
            return chances
        if self.model.reorder:
            return _normalised(chances * self._measured_appeal(sources, targets))
        clicks, measured = self.measured_block(sources)
        chances[measured] = _normalised(clicks[measured])
        return chances

    def appeal_block(self, sources: Items, candidates: Items) -> Floats | None:
        """In a model that reorders, clicks go by the place's weight times this. None if all 1."""
        if self.model.clicks == "measured":
            return self._measured_appeal(sources, candidates) * self.lean_of(candidates)
        return None if self.model.lean == 1 else self.lean_of(candidates)

    def _measured_appeal(self, sources: Items, candidates: Items) -> Floats:
        """Each candidate's measured clicks over those that its upstream place would suggest.

        It is 1 for a candidate outside the upstream list, and in a list with no measured clicks.
        """
        appeal, (clicks, measured) = np.ones(candidates.shape), self.measured_block(sources)
        upstream, _ = self.upstream_block(sources[measured])
        expected = self.model.chances[np.count_nonzero(upstream != NO_ITEM, axis=1)]
        own = _normalised(clicks[measured]) / np.where(expected > 0, expected, 1.0)
        found, wanted = appeal[measured], candidates[measured]
        for slot in range(upstream.shape[1]):
            np.copyto(found, own[:, slot, None], where=wanted == upstream[:, slot, None])
        appeal[measured] = found
        return appeal

    def measured_block(self, sources: Items) -> tuple[Floats, Mask]:
        """The measured clicks of these upstream lists, and which lists the model takes them for."""
        slots, wanted = self.model.slots, self.model.clicks == "measured"
        clicks = self.rankings.head_clicks(sources, slots, self._deleted) if wanted else None
        if clicks is None:
            return np.empty((len(sources), slots)), np.zeros(len(sources), bool)
        return clicks, clicks.sum(axis=1) > 0  # An entry with none makes the sum NaN.

    def probabilities(self, item: int) -> list[float]:
        """The click probability of each entry of one item's served list."""
        sources = np.array([item], np.int32)
        targets = self.served_targets(sources)
        chances: list[float] = self.click_block(sources, targets)[targets != NO_ITEM].tolist()
        return chances

    def most_spares(self, sources: Items) -> int:
        """A number of spares that none of these rankings exceeds."""
        return max(int(self.rankings.length[sources].max(initial=0)) - self.model.slots, 1)

    def spare_block(self, sources: Items, width: int) -> tuple[Items, Floats]:
        """The `width` most relevant spares of each source, used or not."""
        rankings, refused = self.rankings, np.zeros(0, bool)
        if self.rulebook.rules:
            at, owners = rankings.entries_of(sources), np.repeat(sources, rankings.length[sources])
            refused = self.rulebook.refused(owners, rankings.targets[at], rankings.marks_at(at))
        unwanted = self._deleted, self._harm, self._barred, refused
        return rankings.best_of_tails(sources, self.model.slots, *unwanted, width)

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
        for part in (self.rankings, self.attributes, self.categories):
            part.grow(room)
        if self._traffic is not None:
            self._traffic = grown(self._traffic, room, math.nan)


def _normalised(weights: Floats) -> Floats:
    """Each row as shares of its sum. A row of zeros stays as it is."""
    sums = weights.sum(axis=1, keepdims=True)
    return weights / np.where(sums > 0, sums, 1.0)


def _merged(targets: Sequence[int], marks: Sequence[object]) -> list[bool | None]:
    """One mark for each distinct target. A yes outranks a no, which outranks an unknown."""
    flags: dict[int, int] = {}
    for target, mark in zip(targets, marks, strict=True):
        flags[target] = max(flags.get(target, UNKNOWN), flag_of(mark))
    return [None if flag == UNKNOWN else bool(flag) for flag in flags.values()]
