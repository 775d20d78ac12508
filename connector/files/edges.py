"""The edges table as arrays, still in the order of its rows."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.files.columns import plain_name
from offramp.connector.files.formats import Source, batches_of
from offramp.connector.files.identifiers import checked_ids, cleaned, matched
from offramp.connector.files.items import ItemTable
from offramp.connector.files.numbering import Numbering
from offramp.connector.files.numbers import Numbers
from offramp.connector.files.table import SPACES, Table, listed, shown
from offramp.engine.arrays import Floats, Items


@dataclass
class EdgeTable:
    sources: Items
    targets: Items
    ranks: Floats | None
    scores: Floats | None
    """Like `ranks`: NaN for an empty cell, and None if all are empty."""
    lines: NDArray[np.uint32]
    new_ids: pl.Series
    """Those that the items table lacks. They are numbered after its own."""


def read_edges(source: Source, items: ItemTable, table: Table) -> EdgeTable:
    """Only the distinct ids are kept as text, so memory is some 30 bytes an edge."""
    numbering, types = Numbering(), _Types(table)
    readers = {role: Numbers(table, role) for role in ("rank", "score")}
    parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
    for batch in batches_of(source, table):
        batch = checked_ids(_complete(types.chosen(batch), table), table)
        if batch.is_empty():
            continue
        lines = batch["line"].to_numpy()
        # Rows usually come source by source, so one look-up serves a whole run.
        column = batch["source"]
        starts = column.ne_missing(column.shift()).arg_true().to_numpy()
        sources, new_sources = numbering.add(column.gather(starts))
        targets, new_targets = numbering.add(batch["target"])
        parts["source"].append(np.repeat(sources, np.diff(starts, append=len(batch))))
        parts["target"].append(targets)
        parts["line"].append(lines)
        parts["first"] += lines[starts[new_sources]], lines[new_targets]
        for role in readers.keys() & batch.columns:
            parts[role].append(readers[role].read(batch))
    types.check()
    if not parts:
        table.note("there are no edges, so every walk ends at its first item.")
        none = np.empty(0, np.int32)
        return EdgeTable(none, none, None, None, np.empty(0, np.uint32), items.ids.clear())
    first_lines = pl.Series(np.concatenate(parts.pop("first")))
    names = _by_key(cleaned(numbering.names(), first_lines, table), items, table)
    del numbering
    numbers, new_ids = matched(names, first_lines, items.ids, table)
    sources, targets = (_renumbered(parts.pop(role), numbers) for role in ("source", "target"))
    ranks, scores = (_joined(parts.pop(role, [])) for role in ("rank", "score"))
    return EdgeTable(sources, targets, ranks, scores, np.concatenate(parts["line"]), new_ids)


def _renumbered(parts: list[Items], numbers: Items) -> Items:
    whole, end = np.empty(sum(map(len, parts)), np.int32), 0
    for part in parts:
        numbers.take(part, out=whole[end : end + len(part)], mode="clip")
        end += len(part)
    return whole


def _joined(parts: list[Floats]) -> Floats | None:
    return None if all(np.isnan(part).all() for part in parts) else np.concatenate(parts)


def _complete(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The rows that are edges. A source alone is how an outer join shows an item with no list."""
    if not (batch["target"].has_nulls() or (batch["target"] == "").any()):
        return batch
    roles = [role for role in ("source", "target", "rank", "score") if role in batch.columns]
    empty = {
        role: pl.col(role).cast(pl.String).str.strip_chars(SPACES).fill_null("").is_in(["", "NaN"])
        for role in roles
    }
    bare = pl.all_horizontal(empty[role] for role in roles[1:])
    for line in batch.filter(bare & ~empty["source"])["line"].head(1):
        table.note("skipped each row that has a source and nothing else.", line)
    return batch.filter(~bare)


def _by_key(names: pl.Series, items: ItemTable, table: Table) -> pl.Series:
    """A Neo4j export's relationships name nodes by their key, which need not be the id."""
    if items.keys is None or plain_name(table.columns["source"]) not in ("_start", ":startid"):
        return names
    keys = pl.DataFrame({"key": items.keys.str.strip_chars(SPACES), "id": items.ids}).unique("key")
    return names.replace(keys["key"], keys["id"])


class _Types:
    """Keeps the relationships of a Neo4j export that are recommendations."""

    def __init__(self, table: Table) -> None:
        self._table, self._seen = table, set[str]()
        self._wanted = (table.options.edge_type or "RECOMMENDS").casefold()
        self._only: str | None = None

    def chosen(self, batch: pl.DataFrame) -> pl.DataFrame:
        if "type" not in batch.columns:
            return batch
        types = batch["type"].cast(pl.String).str.strip_chars(SPACES).fill_null("")
        self._seen |= set(types.unique()) - {""}
        if self._only is None and self._seen:
            named = [kind for kind in self._seen if kind.casefold() == self._wanted]
            if named or self._table.options.edge_type is None:
                self._only = min(named or self._seen)
        return batch.filter(types == self._only) if self._only else batch.clear()

    def check(self) -> None:
        others = listed(map(shown, sorted(self._seen - {self._only})))
        if not others:
            return
        if self._only is None or self._only.casefold() != self._wanted:
            kinds = listed(map(shown, sorted(self._seen)))
            raise self._table.error(f"it has the types {kinds}. Pick one with --edge-type.")
        self._table.note(f"read the type {shown(self._only)} and skipped {others}.")
