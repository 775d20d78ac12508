"""What memory holds that the store does not yet, and the rows that say it."""

import math
from collections.abc import Sequence

import numpy as np

from offramp.connector.store.contract import ItemRow, ListRow, Stored
from offramp.engine.arrays import NO_ITEM, Floats, grown
from offramp.worker.cycle.versions import Versions

TOLERANCE = 0.009
"""A stored z is rewritten when it is off by this share, which keeps it within 1 %."""


class PendingWrites:
    def __init__(self, stored: Stored) -> None:
        self._graph, self._catalogue = stored.graph, stored.graph.catalogue
        self.versions = Versions(stored)
        self._written = stored.segregation
        self.unwritten = self._catalogue.watch()
        self.adopted: set[int] = set()
        """Lists whose edges may carry other programs' properties."""
        self.titled = False
        """Whether titles are to be written too. Only a load has any to give."""

    def reset_versions(self, items: Sequence[int] | None) -> int:
        """Forget the versions of these items, or of all. Returns how many items had one."""
        lists, labels = self.versions.reset("list", items), self.versions.reset("label", items)
        self.unwritten.lists.update(lists)
        self.unwritten.labels.update(labels)
        return len({*lists, *labels})

    def rewrite_all(self) -> None:
        self.unwritten.labels.update(range(len(self._catalogue)))
        self.unwritten.lists.update(range(len(self._catalogue)))

    def item_rows(self, items: Sequence[int]) -> list[ItemRow]:
        catalogue = self._catalogue
        labels, deleted = catalogue.labels[items].tolist(), catalogue.deleted[items].tolist()
        return [
            ItemRow(
                id=catalogue.ids[item],
                title=self._graph.title(item) if self.titled else None,
                label=None if math.isnan(label) else label,
                harmful=None if math.isnan(label) else label >= catalogue.model.harm_threshold,
                deleted=gone,
                version=self.versions.get(item, "label"),
            )
            for item, label, gone in zip(items, labels, deleted, strict=True)
        ]

    def list_rows(self, items: Sequence[int]) -> list[ListRow]:
        catalogue, rows = self._catalogue, []
        targets, relevance = catalogue.served_block(np.array(items, np.int32))
        lengths = np.count_nonzero(targets != NO_ITEM, axis=1).tolist()
        lists = zip(items, lengths, targets.tolist(), relevance.tolist(), strict=True)
        for item, length, served, served_scores in lists:
            ranking, scores = catalogue.rankings.get(item)
            names = dict(zip(ranked := ranking.tolist(), catalogue.ids.names(ranked), strict=True))
            removed = {added: names[v] for v, added in catalogue.swaps(item).items()}
            rows.append(
                ListRow(
                    id=catalogue.ids[item],
                    ranking=list(names.values()),
                    scores=scores.tolist(),
                    version=self.versions.get(item, "list"),
                    served=[names[target] for target in served[:length]],
                    relevance=served_scores[:length],
                    replaces=[removed.get(target) for target in served[:length]] if removed else [],
                )
            )
        return rows

    def moved(self, values: Floats) -> list[tuple[str, float | None]]:
        """The scores to write: those that are off, and any that would misstate the maximum."""
        z = np.where(self._catalogue.deleted, np.nan, values)
        self._written = grown(self._written, len(z), np.nan)
        written = self._written[: len(z)]
        with np.errstate(invalid="ignore"):
            close = np.isfinite(z) & (np.abs(written - z) <= TOLERANCE * z)
        if len(z):
            close &= written <= values.max()
            close[values.argmax()] = False
        items = np.flatnonzero(~(close | (written == z) | (np.isnan(written) & np.isnan(z))))
        written[items] = z[items]
        scores = [None if math.isnan(score) else score for score in z[items].tolist()]
        return list(zip(self._catalogue.ids.names(items.tolist()), scores, strict=True))
