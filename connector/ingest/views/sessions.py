"""From all rows of some viewers to their visits, each in the order of viewing."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from offramp.connector.ingest.views.rows import NO_SESSION
from offramp.engine.arrays import NO_ITEM, Items
from offramp.engine.evidence.views import BOTH_ARMS, Views
from offramp.engine.wording import counted

_NOTES = {
    "repeated": "skipped {} that repeat the viewer, the session, the time and the item of another.",
    "again": "counted {} that repeat the row before. Without times they may be views or copies.",
    "tied": "{} have the time of the view before, so their order is that of the file.",
    "unassigned": "skipped {} from before their viewer had an arm.",
    "other": "skipped {} of the other arm, whose viewers were shown other lists.",
}


@dataclass
class Sessioniser:
    gap: float
    """In microseconds. It ends a visit among rows that have no session."""
    exact_times: bool
    """Whether two rows with the same time are of the same moment."""
    metrics: list[str]
    only_arm: int | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def views(self, rows: pl.DataFrame) -> Views | None:
        """None if no row is left."""
        rows = rows.sort("viewer", "session", "time", "row")
        rows = rows.with_columns(visit=self._opens_visit().cum_sum())
        if "arm" in rows.columns:
            rows = self._in_trial(rows)
        rows = self._without_repeats(rows)
        if rows.is_empty():
            return None
        items: Items = rows["item"].to_numpy()
        opens, new = (rows.select(_changes(c)).to_series().to_numpy() for c in ("visit", "viewer"))
        sources = np.roll(items, 1)
        if "referrer" in rows.columns:
            named = rows["referrer"].fill_null(NO_ITEM).to_numpy()
            sources = np.where(named == NO_ITEM, sources, named)
        sources[opens] = NO_ITEM
        return Views(
            items=items,
            visits=np.cumsum(opens, dtype=np.int32) - np.int32(1),
            viewers=np.cumsum(new, dtype=np.int32) - np.int32(1),
            sources=sources,
            keys=rows["viewer"].to_numpy()[new],
            arms=rows["arm"].to_numpy()[new] if "arm" in rows.columns else None,
            metrics=tuple(
                rows[name].fill_null(0).to_numpy() if name in rows.columns else np.zeros(len(rows))
                for name in self.metrics
            ),
        )

    def notes(self) -> list[str]:
        found = ((text, self.counts[name]) for name, text in _NOTES.items())
        return [text.format(counted(count, "row")) for text, count in found if count]

    def _opens_visit(self) -> pl.Expr:
        paused = (pl.col("session") == NO_SESSION) & (pl.col("time").diff() >= self.gap)
        return _changes("viewer") | _changes("session") | paused.fill_null(False)

    def _in_trial(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give every row its viewer's arm, from the first visit on that names one.

        A site may log the arm only with the views that came from a list. Keeping only those would
        let the treatment decide what is counted.
        """
        arm, time = pl.col("arm"), pl.col("time")
        if rows["arm"].has_nulls():
            joined = pl.when(arm.is_not_null()).then(time).min().over("viewer")
            rows = self._keep(rows, time.max().over("visit") >= joined, "unassigned")
        least, most = arm.min().over("viewer"), arm.max().over("viewer")
        rows = rows.with_columns(arm=pl.when(least == most).then(least).otherwise(BOTH_ARMS))
        return rows if self.only_arm is None else self._keep(rows, arm == self.only_arm, "other")

    def _without_repeats(self, rows: pl.DataFrame) -> pl.DataFrame:
        tied = ~_changes("visit") & ~_changes("time")
        if not self.exact_times:
            self.counts["again"] += rows.select((tied & ~_changes("item")).sum()).item()
        elif rows.select(tied.any()).item():
            moment = pl.struct((~tied).cum_sum().alias("moment"), "item")
            rows = self._keep(rows, moment.is_first_distinct(), "repeated")
            self.counts["tied"] += rows.select(tied.sum()).item()
        return rows

    def _keep(self, rows: pl.DataFrame, kept: pl.Expr, reason: str) -> pl.DataFrame:
        left = rows.filter(kept)
        self.counts[reason] += len(rows) - len(left)
        return left


def _changes(name: str) -> pl.Expr:
    return pl.col(name).ne_missing(pl.col(name).shift())
