"""The record's charts of Z and of exposure, with a mark for each day that has figures."""

import math
from collections.abc import Sequence
from datetime import date, timedelta

from markupsafe import Markup

from offramp.connector import charts
from offramp.connector.charts import COLOURS
from offramp.worker.record.period import PeriodRecord

_LARGEST_BUDGET = 1e18
"""A larger one is off the chart."""
_MOST_MARKS = 120
_MOST_TICKS = 6


def daily_chart(record: PeriodRecord, highest: str, last: str, budget: str) -> Markup | None:
    """The arguments name two fields of a day, and a setting. None if no day has the figure."""
    count = (record.until - record.since).days + 1
    # NaN leaves a gap, where a line would claim figures for a day that has none.
    series = {name: [math.nan] * count for name in (highest, last, budget)}
    for day in record.days:
        limit = day.policy.get(budget)
        values = getattr(day, highest), getattr(day, last), limit and min(limit, _LARGEST_BUDGET)
        for column, value in zip(series.values(), values, strict=True):
            column[(date.fromisoformat(day.date) - record.since).days] = (
                math.nan if value is None else value
            )
    if all(map(math.isnan, series[highest])):
        return None
    drawn = [x for column in series.values() for x in column if 0 < x < _LARGEST_BUDGET] or [1.0]
    log = max(drawn) > 20 * min(drawn) and min(drawn) >= 1
    low, high = min(drawn) / 1.5 if log else 0.0, 1.15 * max(drawn)

    with charts.drawing():
        axes = charts.page_axes()
        top = charts.fit_axis(axes.yaxis, low, high, log=log, infinite=math.inf in series[highest])
        if high < 3 and not log and top == high:
            axes.set_yticks(
                ticks := [t for t in _steps(high) if t <= high], map("{:g}".format, ticks)
            )

        def within(values: Sequence[float]) -> list[float]:
            return [x if math.isnan(x) else min(max(x, low), top) for x in values]

        size = 6 if count <= _MOST_MARKS else 2
        for name, colour, marker in (highest, "warn", "^"), (last, "z", "o"):
            axes.plot(within(series[name]), color=COLOURS[colour], marker=marker, markersize=size)
        limits = [x if x < _LARGEST_BUDGET else math.nan for x in series[budget]]
        edges = [at + side for at in range(count) for side in (-0.5, 0.5)]
        steps = [x for x in limits for _ in range(2)]
        axes.plot(edges, steps, color=COLOURS["bad"], dashes=(4, 2.7), marker="")
        places = range(0, count, math.ceil(count / _MOST_TICKS))
        axes.set_xticks(places, [str(record.since + timedelta(days=at)) for at in places])
        axes.set_xlim(-0.5, count - 0.5)
        description = f"{last.replace('_', ' ')} by day. The table of days has the figures."
        return Markup(charts.inline_svg(axes, last, description))


def _steps(high: float) -> list[float]:
    """Round ticks for a figure that is too small for whole numbers."""
    unit = 10.0 ** math.floor(math.log10(high / 2))
    step = next(unit * m for m in (1, 2, 5, 10) if high / (unit * m) <= _MOST_TICKS)
    return [round(step * n, 12) for n in range(_MOST_TICKS + 1)]
