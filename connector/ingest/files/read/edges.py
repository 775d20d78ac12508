"""The edges table as arrays, with one row for each edge, still in the order of the file."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.rankings import NO_ENTRY, PADDING_IDS, PADDING_SCORE
from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.status import is_before_update
from offramp.connector.ingest.fields.values import FALSE, SPACES, TRUE
from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.formats.read_ahead import read_ahead
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.read.clocks import (
    ordered_versions,
    read_flag,
    time_order,
    where_true,
)
from offramp.connector.ingest.files.read.edge_history import (
    BEFORE_UPDATE,
    current_edges,
    has_replaced_rankings,
)
from offramp.connector.ingest.files.read.identifiers import checked_ids, clean_ids, match_ids
from offramp.connector.ingest.files.read.items import ItemTable
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.connector.ingest.files.read.numbers import NumberParser, as_numbers
from offramp.connector.ingest.files.read.relationships import Relationships
from offramp.connector.ingest.files.read.shapes import one_row_an_edge
from offramp.connector.ingest.files.read.unread_columns import UnreadColumns
from offramp.engine.arrays import NO_ITEM, Floats, Items, blocks
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.rules.attributes import flag_of
from offramp.engine.wording import counted

_UNDIRECTED = ("undirected", "mutual", "bidirectional", "both", "symmetric")
_WHOLE = (pl.Int32, pl.Int64)
_REVISIONS = ("version", "time", "deleted", "first", "blank")


@dataclass
class EdgeTable:
    sources: Items
    targets: Items
    lines: Items
    numbers: dict[str, Floats]
    """The `rank`, `score` and `clicks` of each row, and columns of unknown names that may be the
    rank or the score. NaN stands for an empty cell, and a column that is all empty is left out."""
    new_ids: pl.Series
    """Those that the items table lacks. They are numbered after its own."""
    deleted_items: Items

    @property
    def ranks(self) -> Floats | None:
        return self.numbers.get("rank")

    @property
    def scores(self) -> Floats | None:
        return self.numbers.get("score")

    def take(self, rows: NDArray[Any]) -> None:
        """Keep only these rows, given as a mask or as row numbers in their new order."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows

        def replace(name: str) -> None:
            columns = self.numbers if name in self.numbers else vars(self)
            # No row is out of range. This mode takes half the time of plain indexing.
            columns[name] = columns[name].take(rows, mode="wrap")

        in_parallel(replace, ("sources", "targets", "lines", *self.numbers), len(rows))


def read_edges(source: Source, items: ItemTable, table: Table) -> EdgeTable:
    """Only the distinct ids are kept as text, so memory is some 30 bytes an edge."""
    table.known_ids = items.ids
    relationships, unread = Relationships(table), UnreadColumns(table)

    def prepare(batches: Batches) -> Batches:
        for batch in one_row_an_edge(batches, table):
            batch = _with_targets(unread.inspect(relationships.select(batch)), table)
            yield _both_ways(checked_ids(batch, table), table)

    columns = _Columns(items.numbering or Numbering(), table)
    known = columns.ids.count
    batches = batches_of(source, table, prepare)
    with closing(batches), read_ahead(map(columns.add_numbers, batches)) as coming:
        for batch in coming:
            columns.add_ids(batch)
    relationships.check_types()
    edges = columns.finish()
    if columns.ids.count > known or relationships.by_key:
        _renumber(edges, columns, relationships, items, table)
    replaced = has_replaced_rankings(edges.sources, edges.numbers, table)
    columns.order_clocks(edges, is_log=replaced or "deleted" in edges.numbers)
    unread.check_one_ranking_each(counts=are_counts(edges, table))
    if replaced or {"version", "deleted"} & edges.numbers.keys():
        ends = {"source": edges.sources, "target": edges.targets}
        kept, edges.deleted_items = current_edges(ends | edges.numbers, table)
        edges.take(kept)
    edges.numbers = {r: v for r, v in edges.numbers.items() if r not in _REVISIONS}
    _drop_padding(edges, columns.large, table)
    edges.numbers = {r: values for r, values in edges.numbers.items() if not _all_empty(values)}
    unread.check_failures(items.ids, edges.new_ids, edges.sources)
    return edges


def counts_clicks(edges: EdgeTable, table: Table) -> bool:
    """Return whether the clicks are counts, by their name or as whole numbers such as 0 and 1."""
    if (clicks := edges.numbers.get("clicks")) is None:
        return False
    return kind_by_name(table.columns["clicks"]) == "count" or not (clicks % 1 > 0).any()


def are_counts(edges: EdgeTable, table: Table) -> bool:
    kind = table.options.scores or kind_by_name(table.columns.get("score", ""))
    return kind == "count" or counts_clicks(edges, table)


class _Columns:
    """Collects the batches in arrays. Ids are numbered as they come, before they are cleaned."""

    def __init__(self, ids: Numbering, table: Table) -> None:
        self.ids, self._table, self._rows = ids, table, 0
        self.first_lines = [np.zeros(ids.count, np.uint32)]
        """Where each id first appears."""
        self._ends = {role: _Array(np.int32, table) for role in ("source", "target", "line")}
        self._numbers: dict[str, _Array] = defaultdict(lambda: _Array(np.float64, table))
        self._numbers["rank"] = _Array(np.float32, table)
        self._parsers = {role: NumberParser(table, role) for role in ("rank", "score", "clicks")}
        self._clocks = {"version": Numbering(), "time": Numbering()}
        self.large: set[str] = set()
        """The roles with a number that is infinite or may be padding."""

    def add_numbers(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Store all but the ids, and return the batch. It may run ahead of `add_ids`."""
        for role in batch.columns:
            if (values := self._values(batch, role)) is not None:
                self._numbers[role].put(self._rows, values)
        self._ends["line"].put(self._rows, batch["line"].to_numpy())
        self._rows += len(batch)
        return batch

    def add_ids(self, batch: pl.DataFrame) -> None:
        for role, number in ("source", self.ids.add_runs), ("target", self.ids.add):
            numbers, new = number(batch[role])
            self._ends[role].put(len(self._ends[role]), numbers)
            self.first_lines.append(batch["line"].to_numpy()[new])

    def finish(self) -> EdgeTable:
        sources, targets, lines = (array.whole(self._rows) for array in self._ends.values())
        numbers = {
            role: array.whole(self._rows) for role, array in self._numbers.items() if len(array)
        }
        nothing = pl.Series("id", dtype=pl.String), np.empty(0, np.int32)
        return EdgeTable(sources, targets, lines, numbers, *nothing)

    def order_clocks(self, edges: EdgeTable, *, is_log: bool) -> None:
        """Replace the numbers of the versions and times by their order. Only a log needs times."""
        for role, numbering in self._clocks.items():
            if (codes := edges.numbers.pop(role, None)) is None:
                continue
            texts = numbering.names().extend_constant(None, int(np.isnan(codes).any()))
            places = np.nan_to_num(codes, nan=len(texts) - 1).astype(np.int32)
            if role == "version":
                edges.numbers[role] = ordered_versions(texts, places, edges.sources, self._table)
            elif is_log and (order := time_order(texts, self._table)) is not None:
                edges.numbers[role] = order[places]

    def _values(self, batch: pl.DataFrame, role: str) -> NDArray[Any] | None:
        if role == "rank" and batch[role].dtype in _WHOLE and not batch[role].has_nulls():
            return batch[role].to_numpy()
        if role == "clicks" and batch[role].dtype == pl.String:  # As in a row for each impression.
            flags = {"true": "1", "false": "0"}
            words = {f(w): flags[w] for w in flags for f in (str.lower, str.title, str.upper)}
            batch = batch.with_columns(batch[role].replace(words))
        if role in self._parsers:
            values = self._parsers[role].read(batch, finite=False)
            if not batch[role].dtype.is_integer() and (np.abs(values) >= PADDING_SCORE).any():
                self.large.add(role)
            return values
        if role == "version" or (role == "time" and {"first", "deleted"} & set(batch.columns)):
            return self._clocks[role].add(batch[role].cast(pl.String).fill_null(""))[0]
        if role == "deleted":
            before = where_true(batch[role], is_before_update, self._table.columns[role])
            return np.where(before, BEFORE_UPDATE, read_flag(batch, role, self._table))
        if role.startswith("attribute "):
            cells = batch[role].cast(pl.String).fill_null("")
            return cells.replace_strict({cell: flag_of(cell) for cell in cells.unique()}).to_numpy()
        if role in ("blank", "first"):
            return batch[role].to_numpy()
        if role.startswith("column ") and (role in self._numbers or not self._rows):
            return as_numbers(batch[role])
        return None


class _Array:
    """An array that grows. Room that is not yet written takes no memory.

    One of float32, which spares memory for ranks, becomes float64 when a value needs that.
    """

    def __init__(self, dtype: type[np.generic], table: Table) -> None:
        self._data, self._end, self._table = np.empty(0, dtype), 0, table

    def __len__(self) -> int:
        return self._end

    def put(self, start: int, values: NDArray[Any]) -> None:
        """Write from `start`. Rows that were skipped, as the column was absent there, get NaN."""
        if self._data.dtype == np.float32 and not _fit_float32(values):
            self._data = self._data[: self._end].astype(np.float64)
        filled, self._end = self._end, start + len(values)
        if self._end > len(self._data):
            # An estimate is trusted only so far, and resizing in place is slower than this copy.
            expected = min(self._table.expected_rows, 64 * self._end)
            size = expected if expected >= self._end else 2 * self._end
            written, self._data = self._data[:filled], np.empty(size, self._data.dtype)
            self._data[:filled] = written
        if filled < start:
            self._data[filled:start] = np.nan
        self._data[start : self._end] = values

    def whole(self, size: int) -> NDArray[Any]:
        """Return the array at its final size. Write nothing after this."""
        self.put(size, self._data[:0])
        self._data.resize(size, refcheck=False)
        return self._data


def _fit_float32(values: NDArray[Any]) -> bool:
    if values.dtype.kind in "iu":
        return bool(values.min(initial=0) >= -(2**24) and values.max(initial=0) <= 2**24)
    with np.errstate(over="ignore"):
        return bool((values.astype(np.float32) == values).all())


def _with_targets(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Leave out the rows that stand for an empty list, as an outer join writes them.

    In a table with versions or deletions such a row may replace a list, so it stays as `blank`.
    """
    if not (batch["target"].has_nulls() or (batch["target"] == "").any()):
        return batch
    roles = [role for role in ("source", "target", "rank", "score") if role in batch.columns]
    empty = {
        role: pl.col(role).cast(pl.String).str.strip_chars(SPACES).fill_null("").is_in(["", "NaN"])
        for role in roles
    }
    blank = pl.all_horizontal(
        empty[role] for role in (roles[1:] if table.shape == "rows" else roles[1:2])
    )
    for line in batch.filter(blank & ~empty["source"])["line"].head(table.shape == "rows"):
        table.note("skipped each row that has a source and nothing else.", line)
    if not {"version", "deleted"} & set(batch.columns):
        return batch.filter(~blank)
    target = pl.when(blank).then("source").otherwise("target")
    return batch.filter(~(blank & empty["source"])).with_columns(blank=blank, target=target)


def _both_ways(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Follow each undirected edge with its reverse."""
    if "direction" not in batch.columns:
        return batch
    by_name = {"directed": FALSE, "undirected": TRUE}
    words = by_name.get(plain_name(table.columns["direction"]), _UNDIRECTED)
    values = batch["direction"].drop_nulls().unique()
    marks = values.filter(values.str.strip_chars(SPACES + "'\"").str.to_lowercase().is_in(words))
    if marks.is_empty():
        return batch
    table.note("each undirected edge recommends both ways.")
    table.rows_have_order, batch = False, batch.with_row_index("row")
    mutual = batch.filter(
        pl.col("direction").is_in(marks.implode()), pl.col("source") != pl.col("target")
    )
    reverse = mutual.with_columns(source="target", target="source")
    return pl.concat([batch, reverse]).sort("row", maintain_order=True).drop("row")


def _renumber(
    edges: EdgeTable,
    columns: _Columns,
    relationships: Relationships,
    items: ItemTable,
    table: Table,
) -> None:
    """Clean the ids, match them with the items', and put the items' numbers in the edges."""
    texts, lines = columns.ids.names(), np.concatenate(columns.first_lines)
    used = np.zeros(len(texts), bool)
    for end in edges.sources, edges.targets:
        for block in blocks(len(end)):
            used.put(end[block], True)
    places = np.flatnonzero(used)
    ids = clean_ids(texts.gather(places), pl.Series(lines[places]), table)
    padding = ids.is_in(PADDING_IDS)
    # A word such as `None` is padding too, unless it is listed or has a list. Nothing needs to pad
    # a table with a row for each edge, so there `NA` is more likely a real id.
    for at in (ids.str.to_lowercase().is_in(list(NO_ENTRY - {"na"})) & ~padding).arg_true():
        padding = padding.scatter(at, not (edges.sources == places[at]).any())
    if padding.any():
        real = ~padding | ids.is_in(items.ids.implode())
        ids, places = ids.filter(real), places[real.to_numpy()]
    numbers = np.full(len(texts), NO_ITEM, np.int32)
    ids = relationships.ids_of(ids, items)
    numbers[places], edges.new_ids = match_ids(ids, pl.Series(lines[places]), items.ids, table)
    for end in edges.sources, edges.targets:
        for block in blocks(len(end)):
            end[block] = numbers.take(end[block])


def _drop_padding(edges: EdgeTable, large_roles: set[str], table: Table) -> None:
    """Drop what a search fills a short result with, and refuse other infinite numbers."""
    large = {role: v for role, v in edges.numbers.items() if role in large_roles}
    if not large and min(edges.sources.min(initial=0), edges.targets.min(initial=0)) >= 0:
        return
    padding = (edges.sources == NO_ITEM) | (edges.targets == NO_ITEM)
    for values in large.values():
        padding |= np.isclose(np.abs(values), PADDING_SCORE, rtol=1e-4)
    for role, values in large.items():
        for line in edges.lines[np.isinf(values) & ~padding][:1].tolist():
            raise table.error(f"the {role} is infinite. Give a finite number.", line)
    for line in edges.lines[padding][:1].tolist():
        count = counted(int(padding.sum()), "edge")
        table.note(f"skipped {count} of padding, such as the id -1 or null.", line)
        edges.take(~padding)


def _all_empty(values: Floats) -> bool:
    return bool(np.isnan(values[:1]).all() and np.isnan(values).all())
