"""What the unread columns of an edges table say against reading all of its rows as served.

A column may mark rows as out of use, say that a request failed, or tell apart several rankings of
one item. Any guess could lower Z, so the user is asked.
"""

import re

import numpy as np
import polars as pl

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.status import (
    are_operations,
    explains_no_list,
    may_end,
    may_fail,
    says_deleted,
    spoils_list,
)
from offramp.connector.ingest.fields.times import as_time, version_keys
from offramp.connector.ingest.files.formats.extras import family
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.clocks import where_true
from offramp.engine.arrays import Items
from offramp.engine.wording import shown

_SAMPLE_ROWS = 100_000
_SHOWN_RANK = re.compile("(final|served|shown|display(ed)?|reranked)(rank|position|pos)")
_KEPT = ("source", "target", "rank", "score", "first", "version", "deleted", "line")


class UnreadColumns:
    """Sees each batch, and keeps all rows of a sample of the sources."""

    def __init__(self, table: Table) -> None:
        self._table, self._sample = table, list[pl.DataFrame]()
        self._share = min(1.0, _SAMPLE_ROWS / max(table.expected_rows, 1))
        self._failures: list[pl.DataFrame] = []

    def inspect(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Return the batch without those columns and without the empty lists of failed requests."""
        if not (others := family(batch.columns, "other")):
            return batch
        for key, name in others.items():
            batch = self._without_failures(batch, key, name)
        for key, name in others.items():
            if self._may_end(batch[key], name):
                self._check_in_use(batch, key, name)
            if _SHOWN_RANK.fullmatch(names.plain_name(name)):
                self._check_same_rank(batch, key, name)
        self._keep(batch.select(*(key for key in _KEPT if key in batch.columns), *others))
        return batch.drop(others)

    def check_failures(self, ids: pl.Series, new_ids: pl.Series, sources: Items) -> None:
        """Refuse a failed request, unless another row has the list of its item."""
        if self._failures and len(failures := pl.concat(self._failures)):
            listed = pl.concat([ids, new_ids]).gather(np.unique(sources[sources >= 0])).implode()
            for source, line, cause in failures.filter(~pl.col("source").is_in(listed))[:1].rows():
                self._table.ask(
                    f"{shown(source)} has no list because a request failed: {cause[:200]}. A walk "
                    "would end there. Fetch its list again.",
                    line,
                )

    def check_one_ranking_each(self, *, counts: bool) -> None:
        """Refuse several rankings of an item that a column tells apart, as shelves or days are.

        Rows of `counts` add up, whichever day or session each is from.
        """
        if not self._sample:
            return
        table, rows = self._table, pl.concat(self._sample, how="diagonal_relaxed")
        rows = rows.with_columns(
            pl.col(r).str.replace(",", ".").cast(pl.Float64, strict=False)
            for r in ("rank", "score")
            if r in rows.columns
        )
        if "first" in rows.columns and "rank" not in rows.columns:
            rows = rows.with_columns(rank=pl.int_range(pl.len()).over(pl.col("first").cum_sum()))
        for key, name in family(rows.columns, "other").items():
            if counts and not names.is_audience(name):
                continue
            mixed = rows.with_columns(value=pl.col(key).fill_null(""))
            mixed = mixed.filter(pl.col("target").is_not_null())
            owner = self._owner(name, mixed)
            mixed = mixed.filter(pl.col("value").n_unique().over(owner) > 1) if owner else mixed[:0]
            if len(mixed) and len(rivals := _rivals(mixed, owner, name)):
                source, line = rivals.select("source", "line").row(0)
                values = rivals.filter(source=source)["value"].unique(maintain_order=True).to_list()
                table.ask(self._question(name, source, values, "first" in rows.columns), line)
                return

    def _question(self, name: str, source: str, values: list[str], whole: bool) -> str:
        if all(map(str.isdecimal, values)) and not may_end(name):
            values = sorted(values, key=int)
        first, second, choice = values[0], values[1], self._table.choice
        remedy = f"Choose the one that viewers are shown, as in {choice(name, first)}."
        newest = f"To take the newest, pass --version-column {name}."
        if version_keys(values) and (as_time(first) or (names.is_clock(name) and first != "0")):
            remedy = newest
        elif version_keys(values) and (names.is_clock(name) or names.is_of_run(name, values)):
            remedy += f" {newest}"
        elif names.is_page(name):
            first_page = f", or read one, as in {choice(name, first)}" * first.isdecimal()
            remedy = f"Join the pages of each ranking{first_page}."
        both = "To let the last one count" if whole else "If they are meant to be read together"
        return (
            f"{name!r} tells apart several rankings of {shown(source)}: {shown(first)} and "
            f"{shown(second)}. {remedy} {both}, pass {choice(name, '*')}."
        )

    def _owner(self, name: str, rows: pl.DataFrame) -> list[str]:
        """Return the columns within which rankings must not differ by this one, or none."""
        table, whole = self._table, "first" in rows.columns
        if names.is_audience(name, widely=True):
            return ["source"]
        if "deleted" in table.columns or (whole and name == table.columns.get("time")):
            return []
        if "version" in rows.columns:
            return ["source", "version"]
        if whole:  # The last list counts, whichever request or run it came from.
            of_request = 2 * rows["value"].n_unique() > rows.select("source", "value").n_unique()
            if of_request or (
                "time" in table.columns and names.is_of_run(name, rows["value"].unique())
            ):
                return []
        return ["source"]

    def _without_failures(self, batch: pl.DataFrame, key: str, name: str) -> pl.DataFrame:
        failed = batch["target"].fill_null("") == ""
        if failed.any():
            failed = failed.scatter(
                failed.arg_true(), where_true(batch[key].filter(failed), explains_no_list, name)
            )
        if may_fail(name) and "first" in batch.columns:
            failed |= where_true(batch[key], spoils_list, name)
        if not failed.any():
            return batch
        cause = pl.format("{} is '{}'", pl.lit(repr(name)), pl.col(key).cast(pl.String))
        self._failures.append(batch.filter(failed).select("source", "line", cause=cause))
        return batch.filter(~failed)

    def _may_end(self, cells: pl.Series, name: str) -> bool:
        plain = names.plain_name(name)
        if plain.removeprefix("is") == "live":  # If no row is live, it speaks of live streams.
            return not where_true(cells, says_deleted, name).all()
        if may_end(name) or plain in names.END_OF_EDGE:
            return True
        few = cells.dtype == pl.String and cells.head(100).n_unique() < 6
        return few and are_operations(cells.unique().head(10))

    def _check_same_rank(self, batch: pl.DataFrame, key: str, name: str) -> None:
        if "rank" in batch.columns and "rank" in self._table.columns:
            ranks, others = (batch[c].cast(pl.Float64, strict=False) for c in ("rank", key))
            if (ranks - others).drop_nulls().n_unique() > 1 and not self._table.options.rank_column:
                self._table.ask(
                    f"{name!r} and {self._table.columns['rank']!r} disagree. Name the order that "
                    f"viewers are shown, as in --rank-column {name}."
                )

    def _check_in_use(self, batch: pl.DataFrame, key: str, name: str) -> None:
        for line in batch["line"].filter(where_true(batch[key], says_deleted, name)).head(1):
            self._table.ask(
                f"{name!r} marks rows as out of use, but every row counts as served. Pass "
                f"--deleted-column {name} to skip them, or {self._table.choice(name, '*')} if they "
                "are served.",
                line,
            )

    def _keep(self, rows: pl.DataFrame) -> None:
        def chosen(frame: pl.DataFrame) -> pl.DataFrame:
            return frame.filter(pl.col("source").hash(1) / 2.0**64 <= self._share)

        self._sample.append(
            chosen(rows).cast({c: pl.String for c in rows.columns if c not in ("first", "line")})
        )
        while sum(map(len, self._sample)) > 2 * _SAMPLE_ROWS:
            self._share /= 2
            self._sample = [chosen(pl.concat(self._sample, how="diagonal_relaxed"))]


def _rivals(rows: pl.DataFrame, owner: list[str], name: str) -> pl.DataFrame:
    """Return the rows of the sources whose values each hold a ranking of its own.

    Each source in `rows` has several values. A column that describes the targets has that too.
    """
    part, nothing = [*owner, "value"], rows.clear()
    if 2 * len(rows) < 3 * rows.select(part).n_unique():
        return nothing
    rank, score = pl.col("rank"), pl.col("score")
    if "rank" in rows.columns:  # The ranks start again with each value, and name other targets.
        rows = rows.with_columns(clash=pl.col("target").n_unique().over(*owner, "rank") > 1)
        rows = rows.filter(pl.col("clash").any().over(owner))
        gapless = (rank.max() - rank.min() + 1 == rank.n_unique()).over(part)
        rows = rows.with_columns(own=gapless & (rank.min().over(part) == rank.min().over(owner)))
        if names.is_audience(name):
            return rows
    elif names.is_audience(name):
        return rows
    elif "score" in rows.columns:  # A target has another score, or the scores start again.
        rows = rows.with_columns(again=score.n_unique().over(*owner, "target") > 1)
        restart = (score.diff() > 0).any().over(owner) & (
            pl.col("value").rle_id().max() + 1 == pl.col("value").n_unique()
        ).over(owner)
        rows = rows.filter(pl.col("again").any().over(owner) | restart)
        falls = (score.diff().fill_null(0) <= 0).all().over(part)
        once = pl.col("target").is_unique().all().over(part)
        rows = rows.with_columns(own=once & (falls | pl.col("again").any().over(owner)))
        rows = rows if rows["again"].any() or len(rows) >= 12 else nothing.with_columns(own=True)
    else:
        rows = rows.filter(pl.col("target").is_duplicated().any().over(owner))
        rows = rows.with_columns(own=pl.col("target").is_unique().all().over(part))
    split = rows.filter(pl.col("own").all().over(owner))
    return split if 5 * len(split) >= 4 * len(rows) else nothing
