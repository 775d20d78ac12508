"""Reading Spark's tables with the readers of files, so that the same rules hold.

Those readers settle some things by looking at a sample of the table: which way the scores run, and
whether a list's own item is meant. Here the driver reads such a sample, and each task then reads
all rows of some ids, with what the sample settled.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.labels import Categories, categories_of
from offramp.connector.ingest.fields.rankings import PADDING_IDS
from offramp.connector.ingest.fields.values import MISSING
from offramp.connector.ingest.files.formats.columns import EDGES, ITEMS, Layout
from offramp.connector.ingest.files.formats.detection import batches_of
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.edges import read_edges
from offramp.connector.ingest.files.read.graphs import check_unused
from offramp.connector.ingest.files.read.items import ItemTable, read_items
from offramp.connector.ingest.files.read.labels import check_categories_occur
from offramp.connector.ingest.files.read.ordering import rankings_of
from offramp.connector.spark.blocks import entry_table
from offramp.connector.spark.frames import SparkTable, joined
from offramp.connector.spark.rounds import BlockMessage, Messages, report
from offramp.engine.policy.model import Model
from offramp.engine.wording import shown

_FIRST_ROWS = 1000
_SAMPLE_ROWS = 50_000
_SAMPLE_LISTS = 2000
_ROWS_AN_ITEM = 10
"""A task reads this many edges, each in its own row, for each item that it may hold."""
_SKETCH = 4096
_CATEGORIES = 200
"""How many of a part's categories are looked at for one that `harmful_labels` misspells."""


@dataclass
class TablePart(Table):
    """Some rows of a table. Their numbers mean nothing to the user, so a place is an id."""

    keys: pl.Series = field(default_factory=pl.Series)
    left_out: Sequence[str] = ()
    """The columns that have no role, and so were not fetched."""

    @property
    def unread(self) -> list[str]:
        return list(dict.fromkeys([*super().unread, *self.left_out]))

    def doubt_ids(self, message: str, line: int | None = None) -> None:
        """A part does not see the items, so whether its ids fit them is checked later."""

    def place(self, line: int) -> str:
        key = self.keys[line - 1]
        return f"in a row with no {self.keys.name!r}" if key is None else f"at {shown(key)}"


class Parsed(NamedTuple):
    parts: Messages
    """Each part has one frame on the topic `rows`."""
    sketch: NDArray[np.uint64]
    """The least hashes of its ids."""
    notes: list[str]
    columns: dict[str, str]
    """The name of each role's column."""


class _Settled(NamedTuple):
    """What a sample of the edges has decided for all of them."""

    options: ReadOptions
    shortest_rising: int


def count_ids(*tables: Parsed) -> int:
    """How many distinct ids the tables name, estimated from their k least hashes."""
    least = _least([table.sketch for table in tables])
    return len(least) if len(least) < _SKETCH else round(_SKETCH * 2.0**64 / float(least[-1]))


def parse_items(
    frame: SparkTable, options: ReadOptions, model: Model, most: int
) -> tuple[Parsed, pl.Series]:
    """The items, and those of their ids that would otherwise mean "no entry"."""
    table, rows = _bind(frame, ITEMS, options), frame.count()
    key = _key_column(table, "id", frame)
    notes = table.notes
    parts = _only_read_columns(frame, table).parts(key, -(-rows // most))
    parsed = Messages.first(
        parts, partial(_items, options=options, model=model, key=key), -(-rows // most)
    )
    sketch, reserved, labels = parsed.reports(_join_item_reports)
    if categories := Categories(options.harmful_labels, options.neutral_labels):
        check_categories_occur(categories, labels, table)
    notes += table.placed_notes.values()
    return Parsed(parsed, sketch, notes, table.columns), pl.Series("id", reserved, pl.String)


def parse_edges(frame: SparkTable, options: ReadOptions, most: int, reserved: pl.Series) -> Parsed:
    table, rows = _bind(frame, EDGES, options), frame.count()
    _refuse_whole_table_rules(table)
    key, by_row = _key_column(table, "source", frame), table.shape == "rows"
    frame = _only_read_columns(frame, table)
    wanted = _SAMPLE_ROWS if by_row else _SAMPLE_LISTS
    sample = frame.sample(key, wanted / rows).head(4 * wanted)
    sample = sample if len(sample) else frame.head(wanted)
    settled, notes = _settle(sample, key, table, reserved)
    if len(sample) < rows:
        notes = [note.replace(table.name, f"{table.name}, in a sample", 1) for note in notes]
    count = -(-rows // (most * (_ROWS_AN_ITEM if by_row else 1)))
    work = partial(_edges, settled=settled, key=key, reserved=reserved)
    parsed = Messages.first(frame.parts(key, count), work, count)
    return Parsed(parsed, parsed.reports(_least), notes, table.columns)


def _bind(frame: SparkTable, layout: Layout, options: ReadOptions) -> Table:
    """Give the columns their roles, by the first rows."""
    table = Table(name_of(None, layout), layout, options)
    if len({name.lower() for name in frame.columns}) < len(frame.columns):
        raise table.error(f"two columns have one name, among {frame.columns}. Drop one.")
    if any("*" not in values for values in table.where.values()):
        raise table.error("on Spark, `where` chooses no rows. Filter the DataFrame instead.")
    first = frame.head(_FIRST_ROWS)
    if first.is_empty():
        raise table.error(f"there are no {layout.what}. Check the export.")
    with closing(batches_of(first, table, lambda batches: batches)) as batches:
        next(batches, None)
    return table


def _key_column(table: Table, role: str, frame: SparkTable) -> str:
    names = [name for name in frame.columns if name.strip() == table.columns.get(role)]
    if not names:
        raise table.error(f"on Spark, the {role} must be a column of its own. Select it as one.")
    return names[0]


def _only_read_columns(frame: SparkTable, table: Table) -> SparkTable:
    read = {*table.columns.values(), *table.extras.values()}
    return frame.only(read) if table.shape == "rows" and read <= set(frame.columns) else frame


def _refuse_whole_table_rules(table: Table) -> None:
    for role in {"version", "deleted"} & table.columns.keys():
        raise table.error(
            f"on Spark, the edges cannot hold their history in {table.columns[role]!r}. "
            f"Keep the current rows, and pass --{role}-column none."
        )
    if "type" in table.columns or table.shape == "matrix":
        raise table.error(
            "on Spark, the edges cannot be a matrix or a Neo4j export. Give a row for each edge."
        )


def _settle(
    sample: pl.DataFrame, key: str, whole: Table, reserved: pl.Series
) -> tuple[_Settled, list[str]]:
    """Read a sample of the whole table. Returns its decisions and its notes."""
    options = whole.options
    table = _edge_part(_Settled(options, 0), sample, key)
    table.is_part, table.left_out = False, whole.unread
    _rankings(sample, table, reserved)
    chosen = {"self_links": options.self_links or ("drop" if table.dropped_self_links else "keep")}
    for role in ("rank", "score") if table.shape == "rows" else ():
        name = table.columns.get(role)
        chosen[f"{role}_column"] = name if name in sample.columns else "none"
    fixed = replace(options, scores=table.kind, **chosen)  # type: ignore[arg-type]
    settled = _Settled(fixed, table.shortest_rising)
    return settled, [note for note in table.notes if "among the items" not in note]


def _edge_part(settled: _Settled, rows: pl.DataFrame, key: str) -> TablePart:
    part = TablePart(name_of(None, EDGES), EDGES, settled.options, keys=rows[key], is_part=True)
    part.shortest_rising = settled.shortest_rising
    return part


def _rankings(rows: pl.DataFrame, table: TablePart, reserved: pl.Series) -> pl.DataFrame:
    edges = read_edges(rows, ItemTable(ids=reserved), table)
    if not table.rows_have_order:
        raise table.error("on Spark, no edge can be undirected. Give a row for each direction.")
    if table.shape == "lists" and rows.schema.get(table.columns["target"]) == pl.String:
        name = table.columns["target"]
        raise table.error(f"on Spark, a list cannot be text. Split {name!r} into an array.")
    if table.shape != "rows":
        for at in table.keys.is_duplicated().arg_true().head(1):
            raise table.error("the source has several lists. Keep its current one.", at + 1)
    ids, scored = pl.concat([reserved, edges.new_ids]), table.options.scores == "count"
    ordered = edges.ranks is not None or edges.scores is not None or scored
    rankings = rankings_of(edges, ids, table)
    if rankings.entries and not (ordered or "score" in table.columns):
        raise table.error(
            "there are neither ranks nor scores, and Spark's rows have no order. Add either."
        )
    items = np.arange(len(ids), dtype=np.int32)
    at, sources = rankings.entries_of(items), np.repeat(items, rankings.length[: len(ids)])
    clicks = None if rankings.clicks is None else rankings.clicks[at]
    return entry_table(ids, sources, rankings.targets[at], rankings.scores[at], clicks)


def _edges(
    number: int, batches: Iterable[bytes], settled: _Settled, key: str, reserved: pl.Series
) -> Iterator[BlockMessage]:
    if (rows := joined(batches)) is not None:
        entries = _rankings(rows, _edge_part(settled, rows, key), reserved)
        yield BlockMessage(number, "rows", entries)
        yield report(_least([entries[end].hash().to_numpy() for end in ("source", "target")]))


def _items(
    number: int, batches: Iterable[bytes], options: ReadOptions, model: Model, key: str
) -> Iterator[BlockMessage]:
    if (rows := joined(batches)) is None:
        return
    table = TablePart(
        name_of(None, ITEMS), ITEMS, options, is_part=True, keys=rows[key], model=model
    )
    check_unused(items := read_items(rows, options, table), None)
    deleted = np.isin(np.arange(len(items.ids)), items.deleted)
    found = pl.DataFrame({"id": items.ids, "label": items.labels}).with_columns(
        traffic=pl.lit(items.traffic, pl.Float64), listed=True, deleted=deleted
    )
    yield BlockMessage(number, "rows", found)
    reserved = items.ids.str.to_lowercase().is_in([*MISSING, *PADDING_IDS, "-"])
    labels = _some_categories(rows, options) if options.harmful_labels else []
    yield report((_least([items.ids.hash().to_numpy()]), items.ids.filter(reserved), labels))


def _some_categories(rows: pl.DataFrame, options: ReadOptions) -> list[str]:
    """The harmful categories that occur in these rows, and some of the others."""
    found = set[str]()
    for batch in batches_of(rows, Table("", ITEMS, options), lambda batches: batches):
        for role in (
            role for role in batch.columns if role.partition(" ")[0] in ("label", "category")
        ):
            found.update(*map(categories_of, batch[role].drop_nulls().unique()))
    harmful = Categories(options.harmful_labels, ()).harmful
    return [*sorted(found & harmful), *sorted(found - harmful)[:_CATEGORIES]]


def _join_item_reports(
    reports: list[tuple[NDArray[np.uint64], pl.Series, list[str]]],
) -> tuple[NDArray[np.uint64], list[str], list[str]]:
    sketches, reserved, labels = zip(*reports, strict=True)
    return _least(sketches), pl.concat(reserved).to_list(), sorted(set[str]().union(*labels))


def _least(hashes: Iterable[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    return np.unique(np.concatenate([np.empty(0, np.uint64), *hashes]))[:_SKETCH].copy()
