"""How a snapshot differs from the live graph."""

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.edits import Deletion, Edit, ItemEdit, RankingEdit
from offramp.connector.ingest.fields.rankings import NO_ENTRY
from offramp.connector.ingest.verdict_difference import VerdictDifference
from offramp.engine.arrays import NO_ITEM, Floats, Mask, blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.rules.attributes import UNKNOWN, Attributes

ITEMS_A_CHUNK = 5000


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """One or both tables. The live graph stands in for a table that is not given."""

    graph: Graph
    has_items: bool = True
    has_edges: bool = True
    listed: int = 0
    """The items table has the first so many items. Only the edges name the others."""
    newer_lists: Set[str] = frozenset()
    newer_labels: Set[str] = frozenset()
    """The items that an event has changed since the snapshot was taken."""


class Difference:
    """The edits that make the live graph equal to a load of the snapshot."""

    def __init__(self, live: Graph, snapshot: Snapshot) -> None:
        old, new = live.catalogue, snapshot.graph.catalogue
        self._live, self._snapshot = live, snapshot
        found = map(old.ids.find, new.ids)
        self._numbers = np.fromiter(
            (NO_ITEM if n is None else n for n in found), np.int32, len(new)
        )
        known = self._numbers != NO_ITEM
        absent = ~old.deleted
        absent[self._numbers[known]] = False
        was_deleted = self._of_live(old.deleted, False)
        listed = np.arange(len(new)) < (snapshot.listed if snapshot.has_items else 0)
        listed &= ~new.deleted
        lengths, old_lengths = new.rankings.length[: len(new)], old.rankings.length[: len(old)]

        self.labels, self.titles = np.zeros(len(new), bool), np.zeros(len(new), bool)
        self._verdicts = verdicts = VerdictDifference(live, snapshot.graph, self._numbers)
        # Some labellers' verdicts alone do not say which items there are.
        has_catalogue = snapshot.has_items and (snapshot.has_edges or "" in verdicts.labellers)
        self.lists = listed & was_deleted & has_catalogue
        self.attributes = self._changed_attributes() & listed
        if snapshot.has_items:
            self.labels = (verdicts.changed & (listed | ~was_deleted)) | (listed & ~known)
            self.titles = self._changed_titles() & listed
        self.traffic = np.zeros(len(new), bool)
        if new.traffic is not None:
            unknown = np.full(len(old), np.nan)
            before = self._of_live(unknown if old.traffic is None else old.traffic, np.nan)
            self.traffic = _differ(before, new.traffic) & ~new.deleted
        if snapshot.has_edges:
            self.lists |= self._changed_lists()

        # Of the live graph's items that the snapshot does not name at all:
        in_use = np.zeros(len(old), bool) if snapshot.has_edges else old.rankings.in_use(len(old))
        self._deleted = absent & ~in_use & has_catalogue
        self._unlabelled = absent & ~self._deleted & snapshot.has_items & verdicts.had
        self._emptied = absent & ~self._deleted & snapshot.has_edges & (old_lengths > 0)
        # And those that it marks as deleted. They keep their label, as after a delete event.
        self._deleted[self._numbers[new.deleted & known & ~was_deleted]] = True
        self._unknown_deleted = new.deleted & ~known
        self.lists &= ~new.deleted
        self.labels &= ~new.deleted
        self._leave_out_newer()

        withdrawn = self.labels & ~verdicts.has & known
        emptied = self.lists & (lengths == 0) & (self._of_live(old_lengths, 0) > 0)
        self.counts = {
            "new_items": int((~known).sum()),
            "lists": int(self.lists.sum() + self._emptied.sum()),
            "labels": int(self.labels.sum() + self._unlabelled.sum()),
            "titles": int(self.titles.sum()),
            "traffic": int(self.traffic.sum()),
            "attributes": int(self.attributes.sum()),
            "deleted": int(self._deleted.sum() + self._unknown_deleted.sum()),
            "emptied": int(emptied.sum() + self._emptied.sum()),
            "unlabelled": int(withdrawn.sum() + self._unlabelled.sum()),
        }
        live_items = ~old.deleted
        self._losses = [
            (int(self._deleted.sum()), int(live_items.sum()), "delete", "items"),
            (
                self.counts["emptied"] + int((self._deleted & (old_lengths > 0)).sum()),
                int(np.count_nonzero(old_lengths)),
                "empty",
                "lists",
            ),
            (
                self.counts["unlabelled"],
                int((live_items & verdicts.had).sum()),
                "withdraw",
                "labels",
            ),
        ]

    def __len__(self) -> int:
        """How many changes there are. An item's verdicts count as one."""
        kinds = "lists", "labels", "titles", "traffic", "attributes", "deleted"
        return sum(self.counts[kind] for kind in kinds)

    def large_loss(self, share: float) -> str | None:
        """What it would take away, if that is more than this share of what there is."""
        for lost, total, verb, noun in self._losses:
            if lost > max(1, share * total):
                return f"{verb} {lost:,} of {total:,} {noun}"
        return None

    def edits(self, size: int | None = None) -> Iterator[list[Edit]]:
        """Yield the edits in chunks of `size` changes each, as `len` counts them."""
        changes = self._changes()
        while chunk := list(chain.from_iterable(islice(changes, size or ITEMS_A_CHUNK))):
            yield chunk

    def _changes(self) -> Iterator[Sequence[Edit]]:
        """Labels and attributes come first, so that no list names an item before they are known."""
        graph, old = self._snapshot.graph, self._live.catalogue
        new = graph.catalogue
        for _, name in _marked(new, self.labels):
            yield self._verdicts.edits(name) or [ItemEdit(item=name)]
        for item, name in _marked(new, self.attributes):
            values = dict.fromkeys(new.attributes.names()) | new.attributes.get(item)
            yield [ItemEdit(item=name, attributes=values)]
        for item, name in _marked(new, self.titles):
            yield [ItemEdit(item=name, title=graph.title(item))]
        for item, name in _marked(new, self.lists):
            (targets, scores), clicks = new.rankings.get(item), new.rankings.clicks_of(item)
            ranking = RankingEdit(
                item=name,
                targets=new.ids.names(targets.tolist()),
                scores=scores.tolist(),
                clicks=None if clicks is None else list(map(_or_none, clicks.tolist())),
                marks=new.rankings.marks_of(item) or None,
            )
            # The reader took these for items, so they must not pass for padding now.
            odd = [ItemEdit(item=name) for name in ranking.targets if name.lower() in NO_ENTRY]
            yield [*odd, ranking]
        for item, name in _marked(new, self.traffic):
            assert new.traffic is not None
            yield [ItemEdit(item=name, traffic=_or_none(new.traffic[item]))]
        for _, name in _marked(old, self._emptied):
            yield [RankingEdit(item=name, targets=[])]
        for _, name in _marked(old, self._unlabelled):
            yield self._verdicts.edits(name)
        for _, name in chain(_marked(old, self._deleted), _marked(new, self._unknown_deleted)):
            yield [Deletion(item=name)]

    def _of_live(self, values: np.ndarray, missing: object) -> np.ndarray:
        """An array of the live graph's, by the snapshot's numbers."""
        return np.append(values, np.array(missing, values.dtype))[self._numbers]

    def _changed_lists(self) -> Mask:
        old, new = self._live.catalogue.rankings, self._snapshot.graph.catalogue.rankings
        lengths = new.length[: len(self._numbers)]
        changed: Mask = lengths != self._of_live(old.length[: len(self._live.catalogue)], 0)
        alike = np.flatnonzero(~changed & (lengths > 0))
        for block in blocks(len(alike)):
            items = alike[block]
            ours, theirs = old.entries_of(self._numbers[items]), new.entries_of(items)
            differs = old.targets[ours] != self._numbers[new.targets[theirs]]
            differs |= old.scores[ours] != new.scores[theirs]
            if new.clicks is not None:
                before = np.nan if old.clicks is None else old.clicks[ours]
                differs |= _differ(before, new.clicks[theirs])
            for name, marks in new.marks_at(theirs).items():
                differs |= marks != (old.marks[name][ours] if name in old.marks else UNKNOWN)
            changed[np.repeat(items, lengths[items])[differs]] = True
        return changed

    def _changed_attributes(self) -> Mask:
        """An attribute for which the snapshot has no column stays."""
        old, new = self._live.catalogue.attributes, self._snapshot.graph.catalogue.attributes
        changed = np.zeros(len(self._numbers), bool)
        for name in new.names():
            before = self._of_live(_values(old, name, len(self._live.catalogue)), None)
            changed |= before != _values(new, name, len(changed))
        return changed

    def _changed_titles(self) -> Mask:
        """A title that the snapshot lacks stays."""
        live, graph = self._live, self._snapshot.graph
        changed = np.zeros(len(self._numbers), bool)
        for item, (title, number) in enumerate(
            zip(graph.titles, self._numbers.tolist(), strict=False)
        ):
            changed[item] = bool(title) and (number == NO_ITEM or str(title) != live.title(number))
        return changed

    def _leave_out_newer(self) -> None:
        """Drop the edits to items that an event has changed since the snapshot was taken."""
        old, new = self._live.catalogue, self._snapshot.graph.catalogue
        lists, labels = self._snapshot.newer_lists, self._snapshot.newer_labels
        for catalogue, mask, names in (
            (new, self.lists, lists),
            (new, self.labels, labels),
            (old, self._emptied, lists),
            (old, self._unlabelled, labels),
            (old, self._deleted, lists | labels),
        ):
            mask[[item for name in names if (item := catalogue.ids.find(name)) is not None]] = False
        if lists:  # Nor may an item go that one of those newer lists names.
            sources = [n for name in lists if (n := old.ids.find(name)) is not None]
            named = old.rankings.in_use(len(old), np.array(sources, np.int64))
            self._deleted &= ~named


def _marked(catalogue: Catalogue, mask: Mask) -> Iterator[tuple[int, str]]:
    return ((item, catalogue.ids[item]) for item in np.flatnonzero(mask).tolist())


def _values(attributes: Attributes, name: str, size: int) -> np.ndarray:
    """Return each item's value of one attribute, as text or None."""
    codes = attributes.codes(name, np.arange(size, dtype=np.int32))
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    return np.array([attributes.get(item).get(name) for item in firsts.tolist()], object)[places]


def _differ(before: Floats | float, after: Floats) -> Mask:
    """NaN stands for no value, and so equals itself."""
    differ: Mask = (before != after) & ~(np.isnan(before) & np.isnan(after))
    return differ


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
