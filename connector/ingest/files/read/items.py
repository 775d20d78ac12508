"""The items table: ids, labels, titles and traffic."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.escaping import unescape_cells
from offramp.connector.ingest.files.formats.columns import ITEMS
from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.formats.table import Batches, Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.identifiers import all_plain, checked_ids, clean_ids
from offramp.connector.ingest.files.read.labels import read_labels
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.connector.ingest.files.read.numbers import NumberParser
from offramp.connector.ingest.files.read.revisions import current_labels
from offramp.engine.arrays import Floats, Items
from offramp.engine.wording import counted, shown


@dataclass
class ItemTable:
    """The default is a table with no items."""

    ids: pl.Series = field(default_factory=lambda: pl.Series("id", dtype=pl.String))
    labels: Floats = field(default_factory=lambda: np.empty(0))
    titles: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    """Empty if the table has none."""
    traffic: Floats | None = None
    deleted: Items = field(default_factory=lambda: np.empty(0, np.int32))
    keys: pl.Series | None = None
    """The names by which the relationships of a Neo4j export refer to these items."""
    columns: dict[str, str] = field(default_factory=dict)
    """The name of each role's column."""
    notes: list[str] = field(default_factory=list)
    listed: int = 0
    """How many items the table itself has."""
    numbering: Numbering | None = None
    """The ids' numbers, for the edges to go on with, if no id needed cleaning."""

    def extend(self, ids: pl.Series) -> None:
        """Add items that have no label."""
        if len(ids):
            unknown = np.full(len(ids), np.nan)
            self.ids = pl.concat([self.ids, ids], rechunk=True)
            self.labels = np.append(self.labels, unknown)
            self.traffic = None if self.traffic is None else np.append(self.traffic, unknown)


def read_items(source: Source, options: ReadOptions, table: Table | None = None) -> ItemTable:
    table = table or Table(name_of(source, ITEMS), ITEMS, options)

    def prepare(batches: Batches) -> Batches:
        return (checked_ids(_nodes(batch, table), table) for batch in batches)

    if not (parts := list(batches_of(source, table, prepare))):
        raise table.error("there are no items. Export them with an id and a label each.")
    rows = pl.concat(parts, how="diagonal_relaxed", rechunk=True)
    ids = clean_ids(spelled := rows["id"], rows["line"], table)
    items = ItemTable(labels=read_labels(rows, table), columns=table.columns)
    numbering = Numbering()
    numbers, firsts = numbering.add(ids)
    if "traffic" in rows.columns:
        items.traffic = _traffic(rows, numbers, len(firsts), table)
    if {"version", "deleted", "withdrawn"} & set(rows.columns):
        # Only categories can stand side by side, so only there must a withdrawal name its own.
        named = rows["label"].fill_null("").str.strip_chars(SPACES).str.to_lowercase()
        named = named if options.harmful_labels else pl.repeat("", len(rows), eager=True)
        current, items.deleted = current_labels(rows, numbers, named, table)
        items.labels = np.where(current, items.labels, np.nan)
    plain = ids is spelled or all_plain(ids)
    if len(firsts) < len(rows):
        items.labels = _merged(items.labels, numbers, rows.with_columns(id=ids), table)
        rows, ids = rows[firsts], ids.gather(firsts)
    items.ids, items.listed, items.titles = ids, len(ids), _titles(rows, table)
    items.keys = rows["key"] if "key" in rows.columns else None
    items.numbering = numbering if plain and items.keys is None else None
    items.notes = table.notes
    return items


def _nodes(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Leave out the relationships of a Neo4j export, and its nodes that are no items."""
    if "start" in batch.columns:
        batch = batch.filter(pl.col("start").fill_null("") == "")
    if "key" in batch.columns:
        without_id = batch["id"].fill_null("") == ""
        for line in batch["line"].filter(without_id).head(1):
            table.note("skipped each node that has no id.", line)
        batch = batch.filter(~without_id)
    return batch


def _merged(labels: Floats, items: Items, rows: pl.DataFrame, table: Table) -> Floats:
    """Return each item's highest harm, over its rows. Harmful beside neutral is an error.

    Categories and grades can stand side by side, but a plain verdict contradicts the other.
    """
    size = int(items.max()) + 1
    highest, lowest = np.full(size, np.nan), np.full(size, np.nan)
    np.fmax.at(highest, items, labels)
    np.fmin.at(lowest, items, labels)
    verdicts = not (table.options.harmful_labels or ((labels > 0) & (labels < 1)).any())
    for item in np.flatnonzero(highest > lowest)[: int(verdicts)]:
        own = np.flatnonzero((items == item) & ~np.isnan(labels))
        first, other = int(own[0]), int(own[labels[own] != labels[own[0]]][0])
        raise table.error(
            f"{shown(rows['id'][other])} has another label than at "
            f"{table.place(rows['line'][first])}. Keep one, or add a column `version`.",
            rows["line"][other],
        )
    table.note(f"{counted(len(items) - size, 'row')} repeat an id; an item's highest harm counts.")
    return highest


def _traffic(rows: pl.DataFrame, items: Items, size: int, table: Table) -> Floats:
    """An item with several rows, one for each of its labels, has its traffic in each."""
    values = NumberParser(table, "traffic").read(rows)
    for line in rows["line"].filter(values < 0).head(1):
        raise table.error("the traffic is negative. Give a count or a share, or nothing.", line)
    if not (table.is_part or (values > 0).any()):
        raise table.error(f"no item has any traffic in {table.columns['traffic']!r}. Check it.")
    traffic = np.full(size, np.nan)
    np.fmax.at(traffic, items, values)
    return traffic


def _titles(rows: pl.DataFrame, table: Table) -> pl.Series:
    if "title" not in rows.columns:
        return rows["id"].clear()
    titles = rows["title"].str.strip_chars(SPACES)
    return (unescape_cells(titles) if table.separator else titles).replace("", None)
