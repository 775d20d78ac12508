"""Which rows of an edges table still count, where it holds versions or deletions.

These are the rules of `Editor` for whole columns. A property test holds them equal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.status import is_action, is_operation, is_time, may_end
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.clocks import cancelled, in_order, note_skipped
from offramp.engine.arrays import Floats, Items, Mask

BEFORE_UPDATE = 2
"""In the column `deleted`, which is otherwise 0 or 1: the row shows what an update replaced."""


def current_edges(columns: Mapping[str, NDArray[Any]], table: Table) -> tuple[Mask, Items]:
    """Return which edges still count, and which items are deleted.

    Deleting a row that holds a whole ranking deletes its item, as an event does.
    """
    frame = pl.DataFrame(dict(columns)).with_row_index("row")
    deleted = pl.col("deleted") if "deleted" in columns else pl.lit(0.0)
    frame = frame.with_columns(
        deleted=deleted.fill_nan(0) > 0,
        before=deleted == BEFORE_UPDATE,
        blank=pl.col("blank") == 1 if "blank" in columns else False,
    )
    whole, name = "first" in columns, table.columns.get("deleted", "")
    frame = frame.with_columns(record=(pl.col("first") == 1).cum_sum() if whole else pl.col("row"))
    clocks = [role for role in ("version", "time") if role in columns]
    frame = frame.sort(in_order(clocks, table)).with_row_index("age")
    if "version" not in columns or whole:
        frame = frame.with_columns(version=pl.col("record").rle_id() if whole else 0)
    if whole:  # A list's update needs no more than the new list.
        frame = frame.with_columns(pl.col("deleted") & ~pl.col("before"))
    gone, same = pl.col("deleted"), ["source"] if whole else ["source", "target"]
    kept = ~cancelled(gone, same) & ~cancelled(gone & pl.col("blank"), ["source"])
    kept &= ~pl.col("before")
    beside = (may_end(name) and not is_action(name)) or (is_time(name) and not whole)
    if beside:
        kept = ~gone  # The table keeps deleted rows beside live ones, in no order.
    elif name and not whole:  # A log of changes, in which an update replaces.
        frame = frame.with_columns(kept=kept & (pl.col("age") == pl.col("age").max().over(same)))
        kept = pl.col("kept")
        if "rank" in columns and is_operation(name):
            # In a table keyed by source and rank, an update changes the target.
            kept &= pl.col("age") == pl.when(kept).then("age").max().over("source", "rank")
    if whole or _versions_are_of_rankings(frame.filter(kept), table):
        kept &= pl.col("version") == pl.when(kept).then("version").max().over("source")
    frame = frame.with_columns(kept=kept.fill_null(False))
    if count := len(frame.filter(~pl.col("kept"), ~pl.col("blank"))):
        if roles := [role for role in (*clocks, "deleted") if role in columns]:
            note_skipped(count, roles, table)
        else:
            table.note(
                "an item has its ranking in several rows; the last one counts, as in events."
            )
    last = frame.group_by("source").agg(pl.col("deleted").last() & ~pl.col("kept").any() & whole)
    current = frame.sort("row").select(pl.col("kept") & ~pl.col("blank")).to_series()
    return current.to_numpy(), last.filter("deleted", pl.col("source") >= 0)["source"].to_numpy()


def has_replaced_rankings(sources: Items, numbers: Mapping[str, Floats], table: Table) -> bool:
    """Return whether some source has a whole ranking in several rows, as in an appended export.

    Rows with one entry each, with ranks that go on, or with counts are parts of one ranking.
    """
    if "first" not in numbers or "rank" not in numbers:
        return False
    first = numbers["first"] == 1
    kind = table.options.scores or kind_by_name(table.columns.get("score", ""))
    if first.all() or not first.any() or kind == "count" or np.ptp(numbers["rank"][first]) > 0:
        return False
    return bool(np.bincount(sources[first] + 1).max(initial=0) > 1)


def _versions_are_of_rankings(edges: pl.DataFrame, table: Table) -> bool:
    """Return whether each version holds a source's whole ranking, and not single changed rows."""
    changed = edges.filter(pl.col("version").n_unique().over("source") > 1)
    if changed.is_empty():
        return False
    place = "rank" if "rank" in edges.columns else "target"
    clash = changed.select((pl.col("version").n_unique().over("source", place) > 1).any()).item()
    sizes = changed.group_by("source", "version").agg("blank", size=pl.len()).sort("version")
    totals = sizes.group_by("source").agg(
        newest=pl.col("size").last(), most=pl.col("size").max(), blank=pl.col("blank").last()
    )
    emptied = totals["blank"].list.all()
    totals = totals.filter(~emptied)
    newest, most = int(totals["newest"].sum()), int(totals["most"].sum())
    if clash and 2 * newest <= most:
        raise table.error(
            f"it has several versions of a ranking in {table.columns['version']!r}, and the newest "
            "are much shorter. Export the current edges alone, or pass --version-column none."
        )
    several = newest > len(totals) and 2 * newest > most and _lie_together(changed)
    return bool(clash or totals.is_empty() or (place == "target" and several))


def _lie_together(edges: pl.DataFrame) -> bool:
    """Return whether each source's versions come one after another, or are all of one length."""
    version = pl.col("version")
    sources = (
        edges.sort("row")
        .group_by("source")
        .agg(
            in_turn=version.rle_id().max() + 1 == version.n_unique(),
            alike=version.unique_counts().n_unique() == 1,
        )
    )
    return bool(sources["in_turn"].all() or sources["alike"].all())
