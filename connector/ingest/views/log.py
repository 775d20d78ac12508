"""A log of views that has been read, and is gone through in parts of whole viewers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import polars as pl

from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.options import DEFAULTS, ReadOptions
from offramp.connector.ingest.files.read.identifiers import clean_ids, match_ids
from offramp.connector.ingest.views.columns import METRIC, LogTable
from offramp.connector.ingest.views.options import LogOptions, Period
from offramp.connector.ingest.views.partitions import Partitions
from offramp.connector.ingest.views.rows import RowEncoder
from offramp.connector.ingest.views.sessions import Sessioniser
from offramp.connector.ingest.views.times import FIRST_DATE, SECOND
from offramp.engine.evidence.views import Views
from offramp.engine.wording import shown


@dataclass(frozen=True)
class LogSource:
    """Where a log is, and how to read it."""

    source: Source
    options: LogOptions = field(default_factory=LogOptions)
    reading: ReadOptions = DEFAULTS
    period: Period = field(default_factory=Period)


class ViewLog:
    """Items have the numbers of the known ids, and those of `new_ids` after them."""

    def __init__(
        self, table: LogTable, encoder: RowEncoder, rows: Partitions, known: pl.Series, gap: float
    ) -> None:
        self.table, self._rows, self.has_arms = table, rows, encoder.has_arms
        lines = pl.concat(encoder.first_lines)
        names = clean_ids(encoder.items.names(), lines, table)
        numbers, self.new_ids = match_ids(names, lines, known, table)
        self._numbers = pl.Series("item", numbers)
        roles = [role for role in table.columns if role.startswith(METRIC)]
        self.metrics = [role.removeprefix(METRIC) for role in roles]
        self._sessions = Sessioniser(gap * 60 * SECOND, not encoder.whole_days, roles)
        span = encoder.span
        self.span = (span[0] / SECOND, span[1] / SECOND) if span and span[0] > FIRST_DATE else None
        """The times of the first and the last view in seconds since 1970, if the log has dates."""

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped. It is complete once `parts` has been gone through."""
        return self.table.notes + [f"{self.table.name}: {n}" for n in self._sessions.notes()]

    def parts(self, only_arm: int | None = None) -> Iterator[Views]:
        self._sessions.only_arm, empty = only_arm, True
        self._sessions.counts.clear()
        for rows in self._rows:
            rows = rows.with_columns(self._numbers.gather(rows["item"]))
            if not self.has_arms:
                rows = rows.drop("arm", strict=False)
            elif "arm" not in rows.columns:
                rows = rows.with_columns(arm=pl.lit(None, pl.Int8))
            if part := self._sessions.views(rows):
                empty = False
                yield part
        if empty:
            raise self.table.error(
                "no viewer is in the arm that was shown these lists. Name the arm with --arm."
            )


@contextmanager
def open_log(
    log: LogSource, known: pl.Series, *, arms: bool = False, metrics: bool = False
) -> Iterator[ViewLog]:
    """Read a log whose items are mostly among the `known` ids.

    With `arms`, and a column of them, it keeps only the viewers of the trial.
    """
    table = LogTable.of(log.source, log.reading, log.options, with_metrics=metrics)
    encoder = RowEncoder(table, log.options, log.period, known, arms=arms)
    with closing(Partitions()) as partitions:
        with closing(batches_of(log.source, table, lambda batches: batches)) as batches:
            for batch in batches:
                if len(rows := encoder.encode(batch)):
                    partitions.add(rows)
        encoder.finish()
        if not encoder.items.count:
            where = " in the period" if log.period.is_limited else ""
            raise table.error(f"there is no view{where}. Each needs an item and a viewer.")
        for name in log.options.metrics if metrics else ():
            if name != "none" and METRIC + name not in table.columns:
                raise table.error(f"--metrics names {shown(name)}, but there is no such column.")
        yield ViewLog(table, encoder, partitions, known, log.options.visit_gap)
