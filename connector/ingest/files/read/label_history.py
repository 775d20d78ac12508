"""Which rows of an items table still count.

These are the rules of `engine.labels.revision` for whole columns. A property test holds them equal.
"""

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.names import is_audience
from offramp.connector.ingest.fields.status import is_before_update, is_operation, is_update
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.clocks import (
    cancelled,
    note_skipped,
    ordered_versions,
    read_flag,
    time_order,
    where_true,
)
from offramp.engine.arrays import Items
from offramp.engine.wording import shown

_LABELLER, _VERDICT = ["item", "labeller"], ["item", "labeller", "category"]
_NO_CATEGORY, _UNNAMED = pl.col("category") == "", pl.col("labeller") == ""


def current_labels(
    labels: pl.DataFrame, rows: pl.DataFrame, items: Items, table: Table
) -> tuple[pl.DataFrame, Items]:
    """Return the labels that are not replaced or withdrawn, and the items that are deleted."""
    flags = {r: read_flag(rows, r, table) for r in ("deleted", "withdrawn") if r in rows.columns}
    clocks, unset = (
        _clocks(rows, items, bool(flags), table),
        pl.repeat(False, len(rows), eager=True),
    )
    if not (flags or clocks):
        return labels, np.empty(0, np.int32)
    facts = (
        {"deleted": unset, "withdrawn": unset, "update": unset, "before": unset} | flags | clocks
    )
    if "deleted" in flags:
        facts["update"] = where_true(rows["deleted"], is_update, table.columns["deleted"])
        facts["before"] = where_true(rows["deleted"], is_before_update, table.columns["deleted"])
    frame = labels.hstack(pl.DataFrame(facts)[labels["row"]])
    frame = frame.with_columns(cancels=pl.col("deleted") | pl.col("withdrawn"))
    # What an update replaced says only which category is gone.
    frame = frame.filter(~(pl.col("before") & _NO_CATEGORY))
    order = [*clocks, ~pl.col("before"), "row"] if clocks else ["row"]
    frame = frame.sort(order).with_columns(age=pl.col("row").rle_id())
    ends_item = pl.col("deleted") & _UNNAMED & ~pl.col("before")
    gone = cancelled(pl.col("cancels"), _VERDICT) | cancelled(ends_item & _NO_CATEGORY, ["item"])
    gone |= cancelled(pl.col("cancels") & _NO_CATEGORY, _LABELLER)
    frame = frame.with_columns(gone=gone, replaced=_replaced(frame, "version" in clocks, table))
    _check_audiences(frame, rows, table)
    frame = frame.with_columns(kept=~pl.col("gone") & ~pl.col("replaced"))
    if count := len(rows) - frame.filter("kept")["row"].n_unique():
        note_skipped(count, [*clocks, *flags], table)
    last = frame.group_by("item").agg(ends_item.last(), pl.col("kept").any())
    deleted = last.filter("deleted", ~pl.col("kept"))["item"].to_numpy()
    if "deleted" in flags and not is_operation(table.columns["deleted"]):
        # As after a delete event, the label waits for the item's return.
        newest = pl.col("age") == pl.col("age").max().over("item")
        frame = frame.with_columns(
            kept=pl.col("kept") | (newest & pl.col("item").is_in(deleted.tolist()))
        )
    return frame.filter("kept").sort("row").select(labels.columns), deleted


def _clocks(rows: pl.DataFrame, items: Items, is_log: bool, table: Table) -> dict[str, pl.Series]:
    """Return the order of the versions, and that of the times in a log or among labellers."""
    clocks = {}
    if len(rows) > items.max(initial=0) + 1:
        if "version" in rows.columns:
            codes = np.arange(len(rows), dtype=np.int32)
            clocks["version"] = pl.Series(ordered_versions(rows["version"], codes, items, table))
        timed = "time" in rows.columns and (is_log or "labeller" in table.columns)
        if timed and (order := time_order(rows["time"], table)) is not None:
            clocks["time"] = pl.Series(order)
    return clocks


def _replaced(frame: pl.DataFrame, versioned: bool, table: Table) -> pl.Expr:
    """Mark the labels for which their labeller has a newer one, in that category or in all."""
    if not (versioned or "time" in frame.columns or "deleted" in table.columns):
        return pl.lit(False)
    clock, gives = pl.col("version" if versioned else "age"), ~pl.col("cancels")
    # A lone column of categories is each item's label, so a new version or update replaces it.
    one_row = (gives & ~pl.col("update")).sum().over(_LABELLER) <= 1
    is_revision = _UNNAMED if versioned else pl.col("update") & one_row & ~pl.col("before").any()
    covers = pl.col("whole") | (_NO_CATEGORY & _UNNAMED) | (pl.col("named") & is_revision)
    newest = pl.max_horizontal(
        pl.when(gives).then(clock).max().over(_VERDICT),
        pl.when(gives & covers).then(clock).max().over(_LABELLER),
    )
    return (clock < newest).fill_null(False)


def _check_audiences(frame: pl.DataFrame, rows: pl.DataFrame, table: Table) -> None:
    """Refuse to let the label for one region or policy replace that for another."""
    for key, name in family(rows.columns, "other").items():
        if is_audience(name, widely=True):
            value = rows[key].cast(pl.String).fill_null("")[frame["row"]]
            mixed = frame.with_columns(value=value).filter(
                "replaced", pl.col("value") != pl.col("value").last().over(_LABELLER)
            )
            for row, found in mixed.select("row", "value").head(1).rows():
                table.ask(
                    f"a newer label of {shown(rows['id'][row])} would replace this one, but "
                    f"{name!r} tells them apart. {remedy_for_rivals(name, found, table)}",
                    rows["line"][row],
                )


def remedy_for_rivals(name: str, value: str, table: Table) -> str:
    return (
        f"With --labeller-column {name} the highest harm counts. Or choose the rows that count, "
        f"as in {table.choice(name, value)}."
    )
