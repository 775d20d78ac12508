"""The items table: ids, verdicts, titles, traffic and attributes."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.values import SPACES, is_bracketed, parse_list
from offramp.connector.ingest.files.escaping import unescape_cells
from offramp.connector.ingest.files.formats.columns import ITEMS
from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Batches, Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.identifiers import all_plain, checked_ids, clean_ids
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.connector.ingest.files.read.numbers import NumberParser
from offramp.connector.ingest.files.read.verdict_rows import read_verdicts
from offramp.engine.arrays import Floats, Items
from offramp.engine.labels.verdicts import Verdicts
from offramp.engine.rules.attributes import text_of


@dataclass
class ItemTable:
    """The default is a table with no items."""

    ids: pl.Series = field(default_factory=lambda: pl.Series("id", dtype=pl.String))
    labels: Floats = field(default_factory=lambda: np.empty(0))
    titles: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    """Empty if the table has none."""
    traffic: Floats | None = None
    deleted: Items = field(default_factory=lambda: np.empty(0, np.int32))
    verdicts: Verdicts = field(default_factory=Verdicts)
    attributes: dict[str, tuple[list[str | None], Items]] = field(default_factory=dict)
    """Those that a rule names, in the form that `load_attribute` takes."""
    unused: dict[str, Items] = field(default_factory=dict)
    """The items that each column marks as out of use, though nothing says to delete them."""
    table: Table | None = None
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
        for batch in batches:
            # Of a column that is not read, the start of each cell is enough.
            unread = pl.selectors.starts_with("other ") & pl.selectors.string()
            yield checked_ids(_nodes(batch, table), table).with_columns(unread.str.head(100))

    if not (parts := list(batches_of(source, table, prepare))):
        raise table.error("there are no items. Export them with an id and a label each.")
    rows = pl.concat(parts, how="diagonal_relaxed", rechunk=True)
    ids = clean_ids(spelled := rows["id"], rows["line"], table)
    numbering = Numbering()
    numbers, firsts = numbering.add(ids)
    found = read_verdicts(rows.with_columns(id=ids), numbers, len(firsts), table)
    if len(found.deleted) == len(firsts) > 1 and not table.is_part:
        table.doubt(
            f"{table.columns['deleted']!r} marks every item as deleted. If its value means never, "
            "empty those cells, or pass --deleted-column none."
        )
    items = ItemTable(labels=found.labels, deleted=found.deleted, columns=table.columns)
    items.verdicts, items.unused, items.table = found.verdicts, found.unused, table
    if "traffic" in rows.columns:
        items.traffic = _traffic(rows, numbers, len(firsts), table)
    for key, name in family(rows.columns, "attribute").items():
        items.attributes[name] = _attribute(rows[key], numbers, len(firsts))
    plain = ids is spelled or all_plain(ids)
    if len(firsts) < len(rows):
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


def _attribute(cells: pl.Series, items: Items, size: int) -> tuple[list[str | None], Items]:
    """Return an attribute's distinct values, and the place of each item's among them, or −1.

    An item's last row that has a value counts.
    """
    text = cells.cast(pl.String).fill_null("")
    distinct = text.unique().to_list()
    values = [text_of(parse_list(v) if is_bracketed(v) else v) for v in distinct]
    places = [-1 if value is None else at for at, value in enumerate(values)]
    given = text.replace_strict(distinct, places, return_dtype=pl.Int32).to_numpy()
    codes = np.full(size, -1, np.int32)
    codes[items[given >= 0]] = given[given >= 0]
    return values, codes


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
