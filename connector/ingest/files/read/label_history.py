"""Which rows of an items table still count.

These are the rules of `engine.labels.revision` for whole columns. A property test holds them equal.
"""

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.names import is_audience, is_clock, is_of_run
from offramp.connector.ingest.fields.status import (
    is_before_update,
    is_operation,
    is_update,
    may_end,
    may_withdraw,
    says_withdrawn,
)
from offramp.connector.ingest.fields.times import as_time
from offramp.connector.ingest.fields.values import is_number
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.clocks import (
    cancelled,
    in_order,
    note_skipped,
    ordered_versions,
    read_flag,
    time_order,
    version_order,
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
    unset = pl.repeat(False, len(rows), eager=True)
    for key, name in family(rows.columns, "other").items():
        free = "withdrawn" not in flags and not table.options.withdrawn_column
        if (
            free
            and may_withdraw(name)
            and (marks := where_true(rows[key], says_withdrawn, name)).any()
        ):
            flags["withdrawn"], table.columns["withdrawn"] = marks, name
    clocks = _clocks(rows, items, bool(flags), table)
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
    frame = frame.sort(in_order([*clocks], table)).with_columns(age=pl.col("row").rle_id())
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
            own = [role for role in ("labeller", "category") if role in table.columns]
            owners = rows.select(pl.struct("id", *own).rank("dense")).to_series() if own else items
            order = ordered_versions(rows["version"], codes, np.asarray(owners), table)
            clocks["version"] = pl.Series(order)
        timed = "time" in rows.columns and (is_log or "labeller" in table.columns)
        if timed and (times := time_order(rows["time"], table)) is not None:
            clocks["time"] = pl.Series(times)
        elif is_log and not clocks:
            clocks = _unnamed_clock(rows, table)
    return clocks


def _unnamed_clock(rows: pl.DataFrame, table: Table) -> dict[str, pl.Series]:
    """Return the order of a log's one column of times that differ among an item's rows."""
    found = {
        name: order
        for key, name in family(rows.columns, "other").items()
        if as_time(str(rows[key][0])) and not (may_end(name) or is_number(rows[key][0]))
        if rows.select("id", key).n_unique() > rows["id"].n_unique()
        if (order := version_order(rows[key])) is not None and order.all()
    }
    if len(found) != 1:
        return {}
    table.columns["time"], order = found.popitem()
    return {"time": pl.Series(order)}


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
        value = rows[key].cast(pl.String).fill_null("")[frame["row"]]
        if is_audience(name, widely=True) or _is_axis(name, value, frame["item"]):
            mixed = frame.with_columns(value=value).filter(
                "replaced", pl.col("value") != pl.col("value").last().over(_LABELLER)
            )
            for row, found in mixed.select("row", "value").head(1).rows():
                table.ask(
                    f"a newer label of {shown(rows['id'][row])} would replace this one, but "
                    f"{name!r} tells them apart. {remedy_for_rivals(name, found, table)}",
                    rows["line"][row],
                )


def _is_axis(name: str, values: pl.Series, items: pl.Series) -> bool:
    """Return whether nearly every item has a row for each of a column's few names."""
    if not 1 < len(distinct := values.unique()) <= 20 or is_clock(name):
        return False
    if is_of_run(name, distinct) or any(not v or is_number(v) or as_time(v) for v in distinct):
        return False
    pairs = pl.DataFrame({"item": items, "value": values}).n_unique()
    return items.n_unique() > 2 and pairs > 0.9 * len(distinct) * items.n_unique()


def remedy_for_rivals(name: str, value: str, table: Table) -> str:
    return (
        f"With --labeller-column {name} the highest harm counts. Or choose the rows that count, "
        f"as in {table.choice(name, value)}."
    )
