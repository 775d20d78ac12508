"""From a log's batches of text to rows of numbers, in which a viewer is only a hash."""

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.connector.ingest.files.read.numbers import NumberParser
from offramp.connector.ingest.views.columns import METRIC
from offramp.connector.ingest.views.options import LogOptions, Period
from offramp.connector.ingest.views.times import DAY, FIRST_DATE, SECOND, TimeParser
from offramp.connector.ingest.views.words import EventKinds, read_arms
from offramp.engine.errors import InputError
from offramp.engine.wording import counted

NO_SESSION = 0
_EMPTY = {
    spelling
    for word in (*MISSING, "undefined", "(not set)")
    for spelling in (word, word.upper(), word.title(), "NaN")
}
_ROUNDED = r"^\d[.,]\d+[eE]\+?\d\d$"


class RowEncoder:
    """Gives frames with `viewer`, `session`, `time`, `row` and `item`, and with the `arm`, the
    `referrer` and the metrics where the log has them. Items are numbered as they first appear."""

    def __init__(
        self, table: Table, options: LogOptions, period: Period, known: pl.Series, *, arms: bool
    ) -> None:
        self._table, self._options, self._period, self._arms = table, options, period, arms
        self._kinds = EventKinds(table, options.view_events)
        self._times = TimeParser(table, options.time_format)
        self._metrics: dict[str, NumberParser] = {}
        self._known, self._referrers = known, Numbering()
        self._no_item = list(_EMPTY - set(known.filter(known.is_in(list(_EMPTY)))))
        self._roles: set[str] | None = None
        self._skipped: dict[str, tuple[int, int]] = {}
        self.items = Numbering()
        self.first_lines = [pl.Series("line", [], pl.UInt32)]
        """Of each item."""
        self.span: tuple[int, int] | None = None
        """The first and the last time."""
        self.has_arms = False
        self.whole_days = True
        """Whether no time has an hour, so that equal times say nothing of repeats."""

    def encode(self, batch: pl.DataFrame) -> pl.DataFrame:
        self._check_roles(set(batch.columns))
        batch = batch.with_columns(self._ids(batch, role) for role in ("item", "viewer", "session"))
        batch = self._keep(batch, batch["item"].is_not_null(), "with no item")
        if "event" in batch.columns and len(batch):
            batch = self._kinds.views_of(batch)
        if self._arms and "arm" in batch.columns and "viewer" in self._table.columns:
            # Such a viewer is always treated, and would make that arm too large.
            batch = self._keep(batch, batch["viewer"].is_not_null(), "with no viewer")
        someone = batch["viewer"].is_not_null() | batch["session"].is_not_null()
        batch = self._keep(batch, someone, "with no viewer and no session")
        batch = self._timed(batch) if "time" in batch.columns and len(batch) else batch
        if batch.is_empty():
            return pl.DataFrame()
        numbers, new = self.items.add(batch["item"])
        self.first_lines.append(batch["line"].gather(new))
        viewer, session = pl.col("viewer"), pl.col("session")
        return batch.select(
            *self._more_columns(batch),
            viewer=pl.when(viewer.is_null()).then(session.hash(2)).otherwise(viewer.hash(1)),
            session=pl.when(session.is_null()).then(NO_SESSION).otherwise(session.hash(3)),
            time=pl.col("time") if "time" in batch.columns else pl.lit(0, pl.Int64),
            row=pl.col("line"),
            item=pl.Series(numbers),
        )

    def finish(self) -> None:
        """Note what was skipped and assumed."""
        table, roles = self._table, self._table.columns
        self._kinds.finish()
        for reason, (count, line) in self._skipped.items():
            table.note(f"skipped {counted(count, 'row')} {reason}.", line or None)
        if "viewer" not in roles:
            table.note("no column of viewers, so each session counts as a viewer of its own.")
        if "time" not in roles:
            table.note("no column of times, so the rows are taken to be in the order of viewing.")
        if "session" in roles:
            return
        if not self.span:
            table.note("no sessions and no times, so all views of a viewer are one visit.")
        elif self.whole_days:
            table.note("no sessions and only dates, so all views of a viewer's day are one visit.")
        else:
            unit = ", and the times are read as seconds" if self.span[1] < FIRST_DATE else ""
            gap = self._options.visit_gap
            table.note(f"no sessions, so a gap of {gap:g} minutes ends a visit{unit}.")

    def _check_roles(self, roles: set[str]) -> None:
        if not roles & {"viewer", "session"}:
            raise self._table.error(self._table.lack(["viewer"]))
        if self._period.is_limited and "time" not in roles:
            raise self._table.error("a period needs the views' times. Pass --time-column NAME.")
        for role in roles.symmetric_difference(self._roles or roles) & {"time", "event"}:
            raise self._table.error(
                f"only a part of it has {self._table.columns[role]!r}. Give that in every row, or "
                f"pass --{role}-column none."
            )
        self._roles = roles

    def _ids(self, batch: pl.DataFrame, role: str) -> pl.Series:
        """The column as text, with null for an empty cell."""
        if role not in batch.columns:
            return pl.repeat(None, len(batch), dtype=pl.String, eager=True).alias(role)
        text = batch[role].cast(pl.String)
        text = text if self._table.exact else text.str.strip_chars(SPACES)
        if role != "item":
            for row in text.head(1000).str.contains(_ROUNDED).arg_true().head(1):
                raise self._table.error(
                    f"the {role}'s id was rounded like a number, so different ones would be taken "
                    "for the same. Export the ids as text.",
                    batch["line"][row],
                )
        empty = text.is_in(self._no_item if role == "item" else list(_EMPTY)).fill_null(False)
        return text.set(empty, None) if empty.any() else text

    def _keep(self, batch: pl.DataFrame, kept: pl.Series, reason: str) -> pl.DataFrame:
        if kept.all():
            return batch
        count, line = self._skipped.get(reason, (0, batch["line"].filter(~kept)[0]))
        self._skipped[reason] = count + int((~kept).sum()), line
        return batch.filter(kept)

    def _timed(self, batch: pl.DataFrame) -> pl.DataFrame:
        batch = batch.with_columns(time=self._times.read(batch))
        if self._period.is_limited:
            start, end = (moment * SECOND for moment in self._period)
            inside = batch["time"].is_between(start, end, closed="left")
            batch = self._keep(batch, inside, "outside the period")
        if len(times := batch["time"].to_numpy()):
            ends = [int(times.min()), int(times.max()), *(self.span or ())]
            self.span = min(ends), max(ends)
            self.whole_days = self.whole_days and not (times % DAY).any()
        return batch

    def _more_columns(self, batch: pl.DataFrame) -> list[pl.Series]:
        columns = []
        if self._arms and "arm" in batch.columns:
            arms = read_arms(batch, self._table, self._options.arms).alias("arm")
            self.has_arms = self.has_arms or bool(arms.count())
            columns.append(arms)
        if "referrer" in batch.columns:
            if not self._referrers.count:
                self._referrers.add(self._known)
            text = batch["referrer"].cast(pl.String).fill_null("").str.strip_chars(SPACES)
            columns.append(pl.Series("referrer", self._referrers.find(text)))
        for role in (role for role in batch.columns if role.startswith(METRIC)):
            what = f"value of {role.removeprefix(METRIC)!r}"
            parser = self._metrics.setdefault(role, NumberParser(self._table, role, what))
            try:
                values = parser.read(batch)
            except InputError as error:
                raise InputError(f"{error} --metrics names the columns to compare.") from None
            for line in batch["line"].filter(np.isnan(values)).head(1):
                self._table.note(f"an empty {what} counts as 0.", line)
            columns.append(pl.Series(role, np.nan_to_num(values)))
        return columns
