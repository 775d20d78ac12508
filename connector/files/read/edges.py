"""The edges table as arrays, still in the order of its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.files.formats.columns import plain_name
from offramp.connector.files.formats.detection import Source, batches_of
from offramp.connector.files.formats.numbers import Numbers
from offramp.connector.files.formats.table import SPACES, Table
from offramp.connector.files.read.identifiers import checked_ids, cleaned, matched
from offramp.connector.files.read.items import ItemTable
from offramp.connector.files.read.numbering import Numbering
from offramp.engine.arrays import Floats, Items, blocks
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.wording import listed, shown


@dataclass
class EdgeTable:
    sources: Items
    targets: Items
    ranks: Floats | None
    scores: Floats | None
    """Like `ranks`: NaN for an empty cell, and None if all are empty."""
    lines: Items
    new_ids: pl.Series
    """Those that the items table lacks. They are numbered after its own."""

    def take(self, rows: NDArray[Any]) -> None:
        """Keep only these rows, given as a mask or as row numbers in their new order."""

        def replace(name: str) -> None:
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[rows])

        in_parallel(replace, ("sources", "targets", "ranks", "scores", "lines"), len(rows))


def read_edges(source: Source, items: ItemTable, table: Table) -> EdgeTable:
    """Only the distinct ids are kept as text, so memory is some 30 bytes an edge."""
    numbering, types = items.numbering or Numbering(), _Types(table)
    readers = {role: Numbers(table, role) for role in ("rank", "score")}
    sources, targets, lines = (_Column(np.int32, table) for _ in range(3))
    values = {role: _Column(np.float64, table) for role in readers}
    first_lines = [np.zeros(known := numbering.count, np.uint32)]

    def prepare(batch: pl.DataFrame) -> pl.DataFrame:
        return checked_ids(_complete(types.chosen(batch), table), table)

    for batch in batches_of(source, table, prepare):
        places = batch["line"].to_numpy()
        numbers, new = numbering.add_runs(batch["source"])
        sources.add(numbers)
        first_lines.append(places[new])
        numbers, new = numbering.add(batch["target"])
        targets.add(numbers)
        first_lines.append(places[new])
        lines.add(places)
        for role in (role for role in readers if role in batch.columns):
            values[role].add(readers[role].read(batch))
    types.check()
    ends, new_ids = (sources.whole(), targets.whole()), items.ids.clear()
    if not len(ends[0]):
        table.note("there are no edges, so every walk ends at its first item.")
    if numbering.count > known:
        new_ids = _renumber(ends, numbering.names(), np.concatenate(first_lines), items, table)
    ranks, scores = (_unless_empty(column.whole()) for column in values.values())
    return EdgeTable(*ends, ranks, scores, lines.whole(), new_ids)


def _renumber(
    ends: tuple[Items, Items], names: pl.Series, lines: NDArray[Any], items: ItemTable, table: Table
) -> pl.Series:
    """Turn the places of names into the numbers of items. Returns the ids that are new."""
    used = np.zeros(len(names), bool)
    for end in ends:
        for block in blocks(len(end)):
            used.put(end[block], True)
    firsts, numbers = pl.Series(lines[used]), np.zeros(len(names), np.int32)
    ids = _by_key(cleaned(names.filter(used), firsts, table), items, table)
    numbers[used], new_ids = matched(ids, firsts, items.ids, table)
    for end in ends:
        for block in blocks(len(end)):
            end[block] = numbers.take(end[block])
    return new_ids


class _Column:
    """An array that grows. Room that is not yet written takes no memory."""

    def __init__(self, dtype: type[np.generic], table: Table) -> None:
        self._data, self._end, self._table = np.empty(0, dtype), 0, table

    def add(self, values: NDArray[Any]) -> None:
        start, self._end = self._end, self._end + len(values)
        if self._end > len(self._data):
            # An estimate is trusted only so far, and resizing in place is slower than this copy.
            expected = min(self._table.expected_rows, 64 * self._end)
            size = expected if expected >= self._end else 2 * self._end
            written, self._data = self._data[:start], np.empty(size, self._data.dtype)
            self._data[:start] = written
        self._data[start : self._end] = values

    def whole(self) -> NDArray[Any]:
        """Add nothing after this."""
        self._data.resize(self._end, refcheck=False)
        return self._data


def _unless_empty(values: Floats) -> Floats | None:
    return None if np.isnan(values[:1]).all() and np.isnan(values).all() else values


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
    column = plain_name(table.columns.get("source", ""))
    if items.keys is None or column not in ("_start", ":startid"):
        return names
    keys = pl.DataFrame({"key": items.keys.str.strip_chars(SPACES), "id": items.ids}).unique("key")
    # The key of a node that is no item must not pass for another node's id.
    return names.replace_strict(keys["key"], keys["id"], default="node " + names)


class _Types:
    """Keeps the relationships of a Neo4j export that are recommendations."""

    def __init__(self, table: Table) -> None:
        self._table, self._seen = table, set[str]()
        self._wanted = (table.options.edge_type or "RECOMMENDS").casefold()
        self._only: str | None = None

    def chosen(self, batch: pl.DataFrame) -> pl.DataFrame:
        if "type" not in batch.columns:
            return batch
        types = batch["type"].str.strip_chars(SPACES).fill_null("")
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
