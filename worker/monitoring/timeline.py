"""Which readings are kept: points of Z for `history_days`, and each day's figures for good."""

import math
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Any

from offramp.connector.store.records import Day, Point, Reading

_UNCHANGED = 0.005
_LONGEST_CYCLE_SECONDS = 600.0
"""A longer gap between two readings counts as time in which no worker ran."""


class Timeline:
    def __init__(self, today: Day | None) -> None:
        self.today = today
        self.last: Reading | None = None
        self._point: Point | None = None
        self._in_doubt = False

    def add(
        self, reading: Reading, policy: dict[str, Any], *, in_doubt: bool
    ) -> tuple[list[Point], list[Day]]:
        """Take in a cycle's reading. Returns the points and the days to store with it."""
        points, days = self._points(reading), self._days(reading, policy)
        self.last, self._in_doubt = reading, in_doubt
        return points, days if points or len(days) > 1 else []

    def _points(self, reading: Reading) -> list[Point]:
        """A cycle that rewires or undoes always adds a point.

        Otherwise there is at most one a second while Z moves, and one a minute while it does not.
        """
        readings, last, before = [reading], self._point, self.last
        if last and before:
            changed = reading.changes or reading.rewired or reading.undone
            unchanged = math.isclose(last.max_segregation, reading.peak, rel_tol=_UNCHANGED)
            if not changed and reading.at < last.at + (60 if unchanged else 1):
                return []
            if not unchanged and before.at >= last.at + 1:
                readings.insert(0, before)  # Or a chart would draw a jump as a slope.
        *earlier, self._point = (
            Point(**{f.name: getattr(each, f.name) for f in fields(Point)}) for each in readings
        )
        return [*earlier, self._point]

    def _days(self, reading: Reading, policy: dict[str, Any]) -> list[Day]:
        """Today, after the day before if that has just ended."""
        day, last = self.today, self.last
        if day and last and 0 < (seconds := reading.at - last.at) <= _LONGEST_CYCLE_SECONDS:
            # Lists are served as the last cycle left them until this one is committed.
            day = replace(
                day,
                watched_seconds=day.watched_seconds + seconds,
                over_budget_seconds=day.over_budget_seconds
                + seconds * (last.budget_met() is False),
                in_doubt_seconds=day.in_doubt_seconds + seconds * self._in_doubt,
                not_enforcing_seconds=day.not_enforcing_seconds
                + seconds * (last.paused or last.mode != "enforce"),
            )
        date = datetime.fromtimestamp(reading.at, UTC).date().isoformat()
        ended = [day] if day and day.date < date else []
        if not day or ended:
            day = Day(date=date, policy=policy, max_segregation=0.0)
        exposures = [x for x in (day.highest_exposure, reading.exposure) if x is not None]
        self.today = replace(
            day,
            policy=policy,
            max_segregation=reading.max_segregation,
            exposure=reading.exposure,
            exposure_by_category=dict(reading.exposure_by_category),
            reordered_lists=reading.reordered_lists,
            relevance_lost=reading.relevance_lost,
            active_rewirings=reading.active_rewirings,
            harmful_items=reading.harmful.count if reading.harmful else 0,
            highest_segregation=max(day.highest_segregation, reading.max_segregation),
            highest_exposure=max(exposures, default=None),
            rewired=day.rewired + reading.rewired,
            undone=day.undone + reading.undone,
        )
        return [*ended, self.today]
