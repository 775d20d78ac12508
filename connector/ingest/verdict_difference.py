"""How a snapshot's verdicts differ from the live ones. It speaks only for the labellers in it."""

import numpy as np
import polars as pl

from offramp.connector.graph import Graph
from offramp.connector.ingest.edits import VerdictEdit
from offramp.engine.arrays import NO_ITEM, Items, Mask
from offramp.engine.labels.harm import Verdict
from offramp.engine.labels.verdicts import Origin

_PLAIN = Origin("", "", stand_in=True)


class VerdictDifference:
    def __init__(self, live: Graph, snapshot: Graph, numbers: Items) -> None:
        """`numbers` has the live number of each of the snapshot's items, or NO_ITEM."""
        self._live, self._snapshot = live, snapshot
        self.labellers = {origin.labeller for origin in snapshot.verdicts.origins}
        """A table with no labellers speaks for the labels that name none."""
        if not self.labellers or _only_labelled(snapshot).any():
            self.labellers.add("")
        keys: dict[tuple[str, str], int] = {}
        old, new = self._rows(live, keys), self._rows(snapshot, keys)
        self.had: Mask = _marked(old["item"], len(live.catalogue))
        """By live number: the items with a verdict of one of those labellers."""
        self.has: Mask = _marked(new["item"], len(numbers))
        """The same in the snapshot, by its numbers."""
        back = np.full(len(live.catalogue) + 1, NO_ITEM, np.int32)
        back[numbers] = np.arange(len(numbers))
        old = old.with_columns(item=back[old["item"].to_numpy()]).filter(pl.col("item") != NO_ITEM)
        unmatched = pl.concat([old, new]).filter(pl.struct(pl.all()).is_unique())
        self.changed: Mask = _marked(unmatched["item"], len(numbers))

    def edits(self, name: str) -> list[VerdictEdit]:
        """Return the edits that give one item the snapshot's verdicts. The stored versions stay."""
        old, new = self._verdicts(self._live, name), self._verdicts(self._snapshot, name)
        keys = {verdict[:2] for verdict in new}
        # Withdrawals go first, since one with no category takes all of its labeller's verdicts.
        gone = [Verdict(*verdict[:2]) for verdict in old if verdict[:2] not in keys]
        edits = (v._replace(version=None, stand_in=not v.labeller) for v in (*gone, *sorted(new)))
        return [VerdictEdit(item=name, **verdict._asdict()) for verdict in edits]

    def _verdicts(self, graph: Graph, name: str) -> list[Verdict]:
        item = graph.catalogue.ids.find(name)
        verdicts = [] if item is None else graph.verdicts_of(item)
        return [v for v in verdicts if v.grade is not None and v.labeller in self.labellers]

    def _rows(self, graph: Graph, keys: dict[tuple[str, str], int]) -> pl.DataFrame:
        """Return what `_verdicts` gives for all items, with a number for labeller and category."""
        items, columns = graph.verdicts.table()
        codes = [
            keys.setdefault(origin[:2], len(keys)) if origin.labeller in self.labellers else -1
            for origin in (*graph.verdicts.origins, _PLAIN)
        ]
        rows = pl.DataFrame({"item": items, "key": np.take(codes, columns["origin"])})
        rows = rows.with_columns(
            grade=columns["grade"],
            expires=pl.lit(columns.get("expires", np.nan)).fill_nan(None),
            reason=pl.Series(columns["reason"].tolist(), dtype=pl.String)
            if "reason" in columns
            else pl.lit(None, pl.String),
        )
        plain = np.flatnonzero(_only_labelled(graph)).astype(np.int32)
        labels = {"key": np.full(len(plain), codes[-1]), "grade": graph.catalogue.labels[plain]}
        rows = pl.concat([rows, pl.DataFrame({"item": plain, **labels})], how="diagonal")
        return rows.filter(pl.col("key") >= 0, pl.col("grade").is_not_nan())


def _only_labelled(graph: Graph) -> Mask:
    labels = graph.catalogue.labels
    return ~np.isnan(labels) & ~graph.verdicts.held(len(labels))


def _marked(items: pl.Series, size: int) -> Mask:
    marked = np.zeros(size, bool)
    marked[items.to_numpy()] = True
    return marked
