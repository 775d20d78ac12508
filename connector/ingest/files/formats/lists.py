"""From rows that each hold a whole ranking to one row for each edge."""

from collections.abc import Sequence

import polars as pl

from offramp.connector.ingest.fields.rankings import Chosen, Ranking
from offramp.connector.ingest.fields.values import as_text
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.wording import shown

ENTRY_ROLES = ("target", "rank", "score", "clicks")
"""The roles that have a value for each entry of a ranking."""


def chosen_fields(table: Table) -> Chosen:
    source, target, rank, score, clicks = map(table.options.column, ("source", *ENTRY_ROLES))
    marks = tuple(sorted(table.guard.never_move))
    return Chosen(source, target, rank, score, clicks or "none", marks=marks)


def with_rankings(batch: pl.DataFrame, rankings: Sequence[Ranking], table: Table) -> pl.DataFrame:
    """Return a row for each entry, given the ranking that each row of the batch holds."""
    lengths = [len(ranking.lists["target"]) for ranking in rankings]
    roles = [r for r in (*ENTRY_ROLES, *table.named) if any(r in each.lists for each in rankings)]
    entries: dict[str, list[str | None]] = {role: [] for role in (*roles, "rank")}
    for line, ranking, length in zip(batch["line"], rankings, lengths, strict=True):
        if ranking.skipped_by:
            table.note(f"skipped each entry that its {ranking.skipped_by!r} rules out.", line)
        for target in ranking.lists["target"]:
            if isinstance(target, list | dict | bool):
                raise table.error(f"the target is {shown(target)}. Give one id, as text.", line)
        for role, column in entries.items():
            absent = range(1, length + 1) if role == "rank" else [None] * length
            column += map(as_text, ranking.lists.get(role, absent)) if length else [None]
    if "rank" not in roles and not all(ranking.ordered for ranking in rankings):
        del entries["rank"]
    repeats = pl.Series([max(length, 1) for length in lengths], dtype=pl.UInt32)
    rows = pl.select(
        pl.int_range(len(batch)).repeat_by(repeats).explode(empty_as_null=False)
    ).to_series()
    columns = (pl.Series(role, cells, pl.String) for role, cells in entries.items())
    return batch[rows].with_columns(*columns, first=rows.is_first_distinct())


def explode_lists(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Return a row for each entry, given columns of lists. An empty list gives a row of nulls."""
    lists = [role for role in (*ENTRY_ROLES, "column 0") if role in batch.columns]
    try:
        batch = batch.with_row_index("row").explode(lists, empty_as_null=True, keep_nulls=True)
    except pl.exceptions.PolarsError:
        raise table.error("ranks and scores must be lists as long as the targets'.") from None
    batch = batch.with_columns(first=pl.col("row").diff().ne_missing(0))
    if "rank" not in batch.columns:
        place = pl.int_range(pl.len())
        batch = batch.with_columns(rank=place + 1 - pl.when("first").then(place).forward_fill())
    return batch.drop("row")
