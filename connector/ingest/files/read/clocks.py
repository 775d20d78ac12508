"""The columns that give a table a history: versions, times, and marks of deletion."""

import re
from typing import Any

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.names import is_clock, plain_name
from offramp.connector.ingest.fields.status import may_withdraw, says_deleted, says_withdrawn
from offramp.connector.ingest.fields.times import are_mixed_units, as_time, version_keys
from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.arrays import Floats, Items
from offramp.engine.wording import counted, listed, shown

_FRACTION = re.compile(r"\s*0?[.,]\d*[1-9]")


def read_flag(rows: pl.DataFrame, role: str, table: Table) -> pl.Series:
    """Read the column `deleted` or `withdrawn`. An empty cell is false."""
    name, text = table.columns[role], rows[role].cast(pl.String).fill_null("")
    spellings = text.unique(maintain_order=True).to_list()
    if not table.options.column(role) and any(map(_FRACTION.match, spellings)):
        table.note(f"did not read {name!r}, which holds fractions.")
        return text.is_null()
    says = says_withdrawn if role == "withdrawn" and may_withdraw(name) else says_deleted
    flags = {cell: says(name, cell) for cell in spellings}
    for cell in (cell for cell, flag in flags.items() if flag is None):
        raise table.error(
            f"{name!r} is {shown(cell)}. Use true or false, or pass --{role}-column none.",
            rows["line"].filter(text == cell)[0],
        )
    return text.replace_strict(flags, return_dtype=pl.Boolean)


def where_true(cells: pl.Series, test: Any, name: str) -> pl.Series:
    """Mark the cells for which `test(name, cell)` holds, asking once for each distinct one."""
    text = cells.cast(pl.String).fill_null("")
    return text.is_in([cell for cell in text.unique() if test(name, cell)])


def version_order(versions: pl.Series) -> Floats | None:
    """Return numbers that rise with the versions, from 0 for none, or None if they have no order.

    >>> version_order(pl.Series(["1.10", None, "1.9"])).tolist()
    [2.0, 0.0, 1.0]
    """
    text = versions.cast(pl.String).fill_null("").str.strip_chars(SPACES)
    text = text.set(text.str.to_lowercase().is_in(MISSING), None)
    keys = text.cast(pl.Int128, strict=False)
    if keys.null_count() > text.null_count() or are_mixed_units(
        text.str.len_bytes().unique().drop_nulls()
    ):
        distinct = text.drop_nulls().unique().to_list()
        if (found := version_keys(distinct)) is None:
            return None
        places = {key: at for at, key in enumerate(dict.fromkeys(map(repr, sorted(found))))}
        keys = text.replace_strict(distinct, [places[repr(key)] for key in found], default=None)
    return keys.rank("dense").fill_null(0).cast(pl.Float64).to_numpy()


def ordered_versions(versions: pl.Series, codes: Items, owners: Items, table: Table) -> Floats:
    """Return each row's place among the versions. Row i has `versions[codes[i]]`.

    Versions with no order are an error, unless all rows of each owner have the same one.
    """
    if (order := version_order(versions)) is not None:
        return order[codes]
    rows = pl.DataFrame({"owner": owners, "version": versions.gather(codes)}).drop_nulls()
    rivals = rows.filter(pl.col("version").n_unique().over("owner") > 1)
    if len(rivals):
        found = rivals["version"].unique(maintain_order=True).to_list()
        name = table.columns["version"]
        raise table.error(
            f"{name!r} has {listed(map(shown, found), 3)}, which have no order, so none is the "
            f"newest. Choose the rows that count, as in {table.choice(name, found[0])}, or write "
            "versions as numbers or as times such as 2025-03-01T10:00Z."
        )
    return np.zeros(len(codes))


def time_order(times: pl.Series, table: Table) -> Floats | None:
    """Return the order of the column `time`, if every row has a time or a sequence number."""
    name, first = table.extras["time"], times.head(1).cast(pl.String).fill_null("")
    if not (is_clock(name) or as_time(first.item()) or as_time(first.item(), day_first=False)):
        return None
    if (order := version_order(times)) is None or not order.all():
        return None
    table.columns["time"] = name
    return order


def in_order(clocks: list[str], table: Table) -> list[str | pl.Expr]:
    """Return the keys that sort a history, which has the columns `before`, `deleted` and `row`.

    What an update replaced comes before the update. So does a deletion among the net changes of one
    commit, as Delta, Iceberg and Snowflake list them in no order.
    """
    operation = plain_name(table.columns.get("deleted", ""))
    if operation == "metadataaction" or (operation == "changetype" and clocks):
        return [*clocks, ~(pl.col("before") | pl.col("deleted")), "row"]
    return [*clocks, ~pl.col("before"), "row"] if clocks else ["row"]


def cancelled(cancels: pl.Expr, same: list[str]) -> pl.Expr:
    """Mark the rows up to the last one that cancels, among those that agree in these columns."""
    return (pl.col("age") <= pl.when(cancels).then("age").max().over(same)).fill_null(False)


def note_skipped(count: int, roles: list[str], table: Table) -> None:
    columns = " or ".join(repr(table.columns[role]) for role in roles)
    flags = " ".join(f"--{role}-column none" for role in roles if role != "time")
    remedy = f" {flags} reads all." if flags else ""
    table.note(f"skipped {counted(count, 'row')} that {columns} outdates.{remedy}")
