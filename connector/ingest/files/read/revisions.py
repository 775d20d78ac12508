"""Tables that hold their own history: rows with a version, and rows that delete or withdraw.

The rules are those of events. The newest version counts, and a deletion cancels what came before.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields.deletions import is_operation, is_time, says_deleted
from offramp.connector.ingest.fields.names import IN_USE, plain_name
from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.values import FALSE, SPACES, TRUE
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.engine.arrays import Floats, Items, Mask
from offramp.engine.wording import counted, shown

_FRACTION = re.compile(r"\s*0?[.,]\d*[1-9]")


def read_flag(rows: pl.DataFrame, role: str, table: Table) -> pl.Series:
    """Read the column `deleted` or `withdrawn`. An empty cell is false."""
    name, text = table.columns[role], rows[role].cast(pl.String).fill_null("")
    spellings = text.unique(maintain_order=True).to_list()
    if not table.options.column(role) and any(map(_FRACTION.match, spellings)):
        table.note(f"did not read {name!r}, which holds fractions.")
        return text.is_null()
    flags = {cell: says_deleted(name, cell) for cell in spellings}
    for cell in (cell for cell, flag in flags.items() if flag is None):
        raise table.error(
            f"{name!r} is {shown(cell)}. Use true or false, or pass --{role}-column none.",
            rows["line"].filter(text == cell)[0],
        )
    return text.replace_strict(flags, return_dtype=pl.Boolean)


def all_in_use(batches: Batches, table: Table) -> Batches:
    """Refuse edges that a column such as `is_active` marks as out of use, and drop that column.

    The mark may be of the edge or of its source. Keeping the row can add an exit that nobody is
    shown, and skipping it can empty a harmful item's list, so either guess could lower Z.
    """
    for batch in batches:
        if "active" in batch.columns:
            name, text = table.columns["active"], batch["active"].cast(pl.String)
            words = FALSE if plain_name(name) in IN_USE else TRUE
            unused = text.str.strip_chars(SPACES + "'\"").str.to_lowercase().is_in(words)
            for line in batch["line"].filter(unused).head(1):
                table.doubt(
                    f"{name!r} marks rows as out of use, but every row counts as served. "
                    "Keep only the rows that viewers are shown.",
                    line,
                )
        yield batch.drop("active", strict=False)


def version_order(versions: pl.Series) -> Floats:
    """Return numbers that rise with the versions, which may be numbers, dates or such as `v1.10`.

    >>> version_order(pl.Series(["v1.10", None, "v1.9"])).tolist()
    [2.0, 0.0, 1.0]
    """
    text = versions.cast(pl.String).fill_null("").str.strip_chars(SPACES)
    for kind in pl.Int128, pl.Float64:
        numbers = text.cast(kind, strict=False)
        if numbers.null_count() == (text == "").sum():
            return numbers.rank("dense").fill_null(0).cast(pl.Float64).to_numpy()
    distinct = sorted(text.unique(), key=lambda v: re.sub(r"\d+", lambda n: n[0].zfill(20), v))
    return text.replace_strict(distinct, range(len(distinct)), return_dtype=pl.Float64).to_numpy()


def current_labels(
    rows: pl.DataFrame, items: Items, labels: pl.Series, table: Table
) -> tuple[Mask, Items]:
    """Return which rows of an items table still count, and which items are deleted.

    `items` has each row's item number. `labels` has what a withdrawal must repeat to cancel a row.
    """
    flags = {r: read_flag(rows, r, table) for r in ("deleted", "withdrawn") if r in rows.columns}
    clocks = [r for r in ("version", "time") if r in rows.columns]
    clocks = [r for r in clocks if r == "version" or not rows[r].has_nulls()]
    frame = pl.DataFrame({"item": items, "label": labels}).with_columns(
        *(pl.Series(role, version_order(rows[role])) for role in clocks),
        deleted=flags.get("deleted", False),
        withdrawn=flags.get("withdrawn", False),
        labeller=rows["labeller"] if "labeller" in rows.columns else None,
    )
    frame = frame.with_row_index("row").sort(*clocks, "row").with_row_index("age")
    cancels = pl.col("deleted") | pl.col("withdrawn")
    same = ["item", "label", *(() if frame["labeller"].has_nulls() else ["labeller"])]
    kept = ~_cancelled(cancels, same) & ~_cancelled(cancels & (pl.col("label") == ""), ["item"])
    if "deleted" in flags and not (clocks or table.options.harmful_labels):
        kept &= pl.col("age") == pl.col("age").max().over("item")  # A log of changes, in order.
    if "version" in clocks:  # A withdrawal takes one label away, and leaves the older others.
        kept &= pl.col("version") >= pl.when(~cancels).then("version").max().over("item")
    frame = frame.with_columns(kept=kept.fill_null(False))
    last = frame.group_by("item").agg(pl.col("deleted").last(), pl.col("kept").any())
    if count := int((~frame["kept"]).sum()):
        _note_skipped(count, [r for r in ("version", *flags) if r in rows.columns], table)
    deleted = last.filter("deleted", ~pl.col("kept"))["item"].to_numpy()
    return frame.sort("row")["kept"].to_numpy(), deleted


def current_edges(columns: Mapping[str, NDArray[Any]], table: Table) -> tuple[Mask, Items]:
    """Return which edges still count, and which items are deleted.

    Deleting a row that holds a whole ranking deletes its item, as an event does.
    """
    frame = pl.DataFrame(dict(columns)).with_row_index("row")
    frame = frame.with_columns(
        (pl.col(flag) == 1 if flag in columns else pl.lit(False)).alias(flag)
        for flag in ("deleted", "blank")
    )
    whole = "first" in columns
    frame = frame.with_columns(record=(pl.col("first") == 1).cum_sum() if whole else pl.col("row"))
    if "version" not in columns:
        frame = frame.with_columns(version=pl.col("record") if whole else 0)
    frame = frame.sort("version", "row").with_row_index("age")
    gone, same = pl.col("deleted"), ["source"] if whole else ["source", "target"]
    kept = ~_cancelled(gone, same) & ~_cancelled(gone & pl.col("blank"), ["source"])
    if "deleted" in columns and not whole and is_time(table.columns["deleted"]):
        kept = ~gone  # The table keeps deleted rows beside live ones, in no order.
    elif "deleted" in columns and not whole:  # A log of changes, in which an update replaces.
        frame = frame.with_columns(kept=kept & (pl.col("age") == pl.col("age").max().over(same)))
        kept = pl.col("kept")
        if "rank" in columns and is_operation(table.columns["deleted"]):
            # In a table keyed by source and rank, an update changes the target.
            kept &= pl.col("age") == pl.when(kept).then("age").max().over("source", "rank")
    if whole or _versions_are_of_rankings(frame.filter(kept), table):
        kept &= pl.col("version") == pl.when(kept).then("version").max().over("source")
    frame = frame.with_columns(kept=kept.fill_null(False))
    if count := len(frame.filter(~pl.col("kept"), ~pl.col("blank"))):
        if roles := [role for role in ("version", "deleted") if role in columns]:
            _note_skipped(count, roles, table)
        else:
            table.note(
                "an item has its ranking in several rows; the last one counts, as in events."
            )
    last = frame.group_by("source").agg(pl.col("deleted").last() & whole)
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


def _cancelled(cancels: pl.Expr, same: list[str]) -> pl.Expr:
    """Mark the rows up to the last one that cancels, among those that agree in these columns."""
    return (pl.col("age") <= pl.when(cancels).then("age").max().over(same)).fill_null(False)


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


def _note_skipped(count: int, roles: list[str], table: Table) -> None:
    columns = " or ".join(repr(table.columns[role]) for role in roles)
    flags = " ".join(f"--{role}-column none" for role in roles)
    table.note(f"skipped {counted(count, 'row')} that {columns} outdates. {flags} reads all.")
