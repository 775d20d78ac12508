"""What memory holds that the store does not yet, and the rows that say it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from offramp.connector.ingest.editor import Applied
from offramp.connector.store.contract import Edge, ItemRow, ListRow, Stored
from offramp.connector.store.nodes import as_text
from offramp.engine.analysis.review import Suspect
from offramp.engine.arrays import NO_ITEM, Floats, Items, largest
from offramp.engine.graph.changes import Changes
from offramp.worker.graph.clicks import measured_probabilities, replaced_by_added

TOLERANCE = 0.009
"""A stored z or exposure is rewritten when it is off by this share, which keeps it within 1 %."""
SMALL_EXPOSURE = 0.1
"""A smaller exposure may be off by as much as this one may."""


class PendingWrites:
    """Follows a catalogue, and keeps the rest of `stored` in step with what is committed.

    A list is *foreign* while its edges are as another program wrote them. Offramp then stores its
    ranking on the node and leaves the edges alone, until it has a reason to change what is served.
    """

    def __init__(self, stored: Stored, unwritten: Changes) -> None:
        self.stored = stored
        self._graph, self._catalogue = stored.graph, stored.graph.catalogue
        self.unwritten = unwritten
        self.adopted: dict[int, list[Edge]] = {}
        """The edges that a scan found, for each list that is to be stored as they have it."""
        self.old_rankings: dict[int, list[int]] = {}
        """The stored targets of the lists that events have changed."""
        self.retitled: set[int] = set()
        self.announced: list[int] = []
        """Items to send to the compacted topics though they are not written."""
        self.forgotten: list[int] = []
        """Items whose nodes are to go."""
        self.suspects: list[Suspect] | None = None
        """The labels to review, if they have been found anew."""
        self.exposures: list[tuple[str, float | None]] = []
        """The items' own exposures that the next commit writes."""
        self._exposures_queued: tuple[Items, Floats] = np.empty(0, np.int32), np.empty(0)
        self.penalties_waiting = False
        """Whether the last commit left some penalties for later ones."""
        self.rewriting_all = False
        self.any_foreign = bool(stored.foreign.any())

    def note(self, applied: Applied) -> None:
        """Take in what some edits changed, beyond what the catalogue's journal shows."""
        self.unwritten.labels |= applied.verdicts
        self.unwritten.lists |= applied.versions
        self.retitled |= applied.titles
        self.old_rankings = applied.old_rankings | self.old_rankings

    def any_extras(self) -> bool:
        """Whether anything waits that is no change of the catalogue."""
        return bool(self.announced or self.forgotten or self.exposures) or self.suspects is not None

    def clear(self) -> None:
        """Forget what a commit has just written."""
        self.adopted, self.old_rankings, self.retitled = {}, {}, set()
        self.announced, self.forgotten, self.exposures = [], [], []
        self.rewriting_all, self.suspects = False, None

    def mark_foreign(self, item: int, edges: list[Edge]) -> None:
        self.stored.grow()
        self.stored.foreign[item] = self.any_foreign = True
        self.adopted[item] = edges

    def is_foreign(self, item: int) -> bool:
        return item < len(self.stored.foreign) and bool(self.stored.foreign[item])

    def take_over(self, items: Iterable[int] | None = None) -> None:
        """Have the edges of these foreign lists written, or those of all."""
        if not self.any_foreign:
            return
        if items is None:
            items, self.any_foreign = np.flatnonzero(self.stored.foreign).tolist(), False
        taken = [item for item in items if self.is_foreign(item)]
        self.stored.foreign[taken] = False
        self.unwritten.lists.update(taken)

    def take_over_changed(self, lists: Iterable[int]) -> None:
        """Take over those foreign lists in which a rewiring or a delete changes what is served."""
        catalogue = self._catalogue

        def changed(item: int) -> bool:
            head = catalogue.rankings.get(item)[0][: catalogue.model.slots]
            return bool(catalogue.is_changed(item) or catalogue.deleted[[item, *head]].any())

        if self.any_foreign:
            self.take_over([item for item in lists if self.is_foreign(item) and changed(item)])

    def replaces_whole(self, item: int) -> bool:
        """Whether an edit has given a list only targets that it did not have."""
        old = self.old_rankings.get(item)
        if old is None:
            return False
        return set(old).isdisjoint(self._catalogue.rankings.get(item)[0].tolist())

    def reset_versions(self, items: Sequence[int] | None) -> int:
        """Forget the versions of these items, or of all. Returns how many items had one."""
        lists, labels = self._graph.reset_versions(items)
        self.unwritten.lists.update(lists)
        self.unwritten.labels.update(labels)
        return len({*lists, *labels})

    def rewrite_all(self) -> None:
        self.rewriting_all = True
        self.unwritten.labels.update(range(len(self._catalogue)))
        self.unwritten.lists.update(range(len(self._catalogue)))

    def stamp_deletions(self, items: Sequence[int], now: float) -> bool:
        """Note when these items were deleted. Returns whether any was deleted or came back."""
        self.stored.grow()
        times = self.stored.deleted_at
        deleted, before = self._catalogue.deleted[items], times[items]
        times[items] = np.where(deleted, np.where(before > 0, before, now), np.nan)
        return bool((deleted == np.isnan(before)).any())

    def item_rows(self, items: Sequence[int]) -> list[ItemRow]:
        catalogue = self._catalogue
        labels, times = catalogue.labels[items].tolist(), self.stored.deleted_at[items].tolist()
        return [
            ItemRow(
                id=catalogue.ids[item],
                title=self._graph.title(item) or "" if item in self.retitled else None,
                label=None if math.isnan(label) else label,
                harmful=None if math.isnan(label) else label >= catalogue.model.harm_threshold,
                deleted=not math.isnan(deleted_at),
                deleted_at=None if math.isnan(deleted_at) else deleted_at,
                verdicts=as_text(self._graph.verdicts.get(item)),
                attributes=as_text(catalogue.attributes.get(item)),
                traffic=traffic,
            )
            for item, label, deleted_at, traffic in zip(
                items, labels, times, self._traffic(items), strict=True
            )
        ]

    def traffic_rows(self, items: Sequence[int]) -> list[tuple[str, float | None]]:
        return list(zip(self._catalogue.ids.names(items), self._traffic(items), strict=True))

    def _traffic(self, items: Sequence[int]) -> list[float | None]:
        if (traffic := self._catalogue.traffic) is None:
            return [None] * len(items)
        return [None if math.isnan(value) else value for value in traffic[items].tolist()]

    def list_rows(self, items: Sequence[int]) -> list[ListRow]:
        catalogue, rows = self._catalogue, []
        sources = np.array(items, np.int32)
        targets, relevance = catalogue.served_block(sources)
        lengths = np.count_nonzero(targets != NO_ITEM, axis=1).tolist()
        # Most reordered lists serve only upstream's entries, and so replace none.
        spared = (np.sort(targets) != np.sort(catalogue.upstream_block(sources)[0])).any(axis=1)
        lists = zip(items, lengths, targets.tolist(), relevance.tolist(), spared, strict=True)
        for item, length, served, served_scores, has_spares in lists:
            ranking, scores = catalogue.rankings.get(item)
            names = dict(zip(ranked := ranking.tolist(), catalogue.ids.names(ranked), strict=True))
            replaced = replaced_by_added(catalogue, item) if has_spares else {}
            removed = {w: names[v] for w, v in replaced.items()}
            rows.append(
                ListRow(
                    id=catalogue.ids[item],
                    ranking=list(names.values()),
                    scores=scores.tolist(),
                    version=self._graph.list_version(item),
                    served=[names[target] for target in served[:length]],
                    relevance=served_scores[:length],
                    replaces=[removed.get(target) for target in served[:length]] if removed else [],
                )
            )
            if catalogue.rankings.marks and (marks := as_text(catalogue.rankings.marks_of(item))):
                rows[-1]["marks"] = marks
            if (clicks := catalogue.rankings.clicks_of(item)) is not None:
                rows[-1]["clicks"] = clicks.tolist()
                if chances := measured_probabilities(catalogue, item, served[:length]):
                    rows[-1]["chances"] = chances
        return rows

    def take_moved_scores(
        self, items: Items, values: Floats, top: float
    ) -> list[tuple[str, float | None]]:
        """Of these scores, those to write: any that is off, or would misstate the maximum."""
        z = np.where(self._catalogue.deleted[items], np.nan, values)
        self.stored.grow()
        written = self.stored.segregation[items]
        with np.errstate(invalid="ignore"):
            close = np.isfinite(z) & (np.abs(written - z) <= TOLERANCE * z) & (written <= top)
        if len(z) and values.max() == top:
            close[values.argmax()] = False
        moved = ~(close | (written == z) | (np.isnan(written) & np.isnan(z)))
        self.stored.segregation[items[moved]] = z[moved]
        scores = [None if math.isnan(score) else score for score in z[moved].tolist()]
        return list(zip(self._catalogue.ids.names(items[moved].tolist()), scores, strict=True))

    def take_moved_penalties(self, most: int | None, *, any_stored: bool) -> list[int]:
        """The items whose stored penalty is not the catalogue's. All go if it has none.

        Only the `most` that are furthest off are taken, and those whose label has changed.
        """
        catalogue, size = self._catalogue, len(self._catalogue)
        if catalogue.penalties is None and not any_stored:
            return []
        self.stored.grow()
        new = np.where(
            catalogue.deleted,
            np.nan,
            np.nan if catalogue.penalties is None else catalogue.penalties,
        )
        old = self.stored.penalties[:size]
        moved = np.flatnonzero((old != new) & ~(np.isnan(old) & np.isnan(new)))
        self.penalties_waiting = catalogue.penalties is not None and len(moved) > (most or size)
        if most and self.penalties_waiting:
            furthest = moved[
                largest(np.abs(np.nan_to_num(old[moved]) - np.nan_to_num(new[moved])), most)
            ]
            moved = np.union1d(
                furthest, np.intersect1d(moved, list(self.unwritten.labels)).astype(int)
            )
        old[moved] = new[moved]
        items: list[int] = moved.tolist()
        return items

    def penalty_rows(self, items: Sequence[int]) -> list[tuple[str, float | None]]:
        values = [None if math.isnan(p) else p for p in self.stored.penalties[items].tolist()]
        return list(zip(self._catalogue.ids.names(items), values, strict=True))

    @property
    def exposures_waiting(self) -> bool:
        return bool(len(self._exposures_queued[0]))

    def queue_exposures(self, values: Floats | None) -> None:
        """Note which items' stored exposures are off, the worst first. None withdraws them all."""
        self.stored.grow()
        size = len(self._catalogue) if values is None else len(values)
        new = np.where(self._catalogue.deleted[:size], np.nan, np.nan if values is None else values)
        written = self.stored.exposure[:size]
        error = np.abs(written - new) / np.maximum(new, SMALL_EXPOSURE)
        error[np.isnan(error)] = np.inf
        off = np.flatnonzero((error > TOLERANCE) & ~(np.isnan(written) & np.isnan(new)))
        items = off[np.argsort(-error[off], stable=True)].astype(np.int32)
        self._exposures_queued = items, new[items]

    def release_exposures(self, count: int) -> None:
        """Give so many of the queued exposures to the next commit."""
        items, values = self._exposures_queued
        self._exposures_queued = items[count:], values[count:]
        items = items[:count]
        values = np.where(self._catalogue.deleted[items], np.nan, values[:count])
        self.stored.exposure[items] = values
        plain = [None if math.isnan(value) else value for value in values.tolist()]
        self.exposures += zip(self._catalogue.ids.names(items.tolist()), plain, strict=True)
