"""The items table: ids, labels and titles."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from offramp.connector.files.formats.columns import ITEMS
from offramp.connector.files.formats.detection import Source, batches_of
from offramp.connector.files.formats.table import SPACES, Table, name_of
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.read.identifiers import all_plain, checked_ids, cleaned
from offramp.connector.files.read.labels import read_labels
from offramp.connector.files.read.numbering import Numbering
from offramp.connector.files.spreadsheet import unguarded
from offramp.engine.arrays import Floats
from offramp.engine.wording import counted, shown


@dataclass
class ItemTable:
    ids: pl.Series
    labels: Floats
    titles: pl.Series
    """Empty if the table has none."""
    keys: pl.Series | None
    """The names by which the relationships of a Neo4j export refer to these items."""
    notes: list[str]
    listed: int
    """How many items the table itself has."""
    numbering: Numbering | None
    """For the edges to go on with, if each name that spells an item's id means that item."""

    def extend(self, ids: pl.Series) -> None:
        """Add items that have no label."""
        if len(ids):
            self.ids = pl.concat([self.ids, ids], rechunk=True)
            self.labels = np.append(self.labels, np.full(len(ids), np.nan))


def read_items(source: Source, options: ReadOptions) -> ItemTable:
    table = Table(name_of(source, ITEMS), ITEMS, options)

    def prepare(batch: pl.DataFrame) -> pl.DataFrame:
        if "start" in batch.columns:
            batch = batch.filter(pl.col("start").fill_null("") == "")
        if "key" in batch.columns:
            idless = batch["id"].fill_null("") == ""
            for line in batch["line"].filter(idless).head(1):
                table.note("skipped each node that has no id.", line)
            batch = batch.filter(~idless)
        return checked_ids(batch, table)

    if not (parts := list(batches_of(source, table, prepare))):
        raise table.error("there are no items. Export them with an id and a label each.")
    rows = pl.concat(parts, rechunk=True)
    ids, labels = cleaned(spelled := rows["id"], rows["line"], table), read_labels(rows, table)
    plain = ids is spelled or all_plain(ids)
    numbering = Numbering()
    numbers, firsts = numbering.add(ids)
    if len(firsts) < len(rows):
        # A label counts for more than an empty cell, so only two labels can disagree.
        merged = np.full(len(firsts), np.nan)
        labelled = np.flatnonzero(~np.isnan(labels))
        merged[numbers[labelled[::-1]]] = labels[labelled[::-1]]
        for at in labelled[labels[labelled] != merged[numbers[labelled]]][:1].tolist():
            other = rows["line"][int(firsts[numbers[at]])]
            raise table.error(
                f"{shown(ids[at])} has another label than at {table.unit} {other}. Keep one.",
                rows["line"][at],
            )
        table.note(f"skipped {counted(len(rows) - len(firsts), 'row')} that repeat an id.")
        rows, ids, labels = rows[firsts], ids.gather(firsts), merged
    keys = rows["key"] if "key" in rows.columns else None
    direct = numbering if plain and keys is None else None
    return ItemTable(ids, labels, _titles(rows, table), keys, table.notes, len(ids), direct)


def _titles(rows: pl.DataFrame, table: Table) -> pl.Series:
    if "title" not in rows.columns:
        return rows["id"].clear()
    titles = rows["title"].str.strip_chars(SPACES)
    return (unguarded(titles) if table.separator else titles).replace("", None)
