"""The geometry of the two charts. `y` is a percentage from the top."""

import math
from dataclasses import dataclass
from itertools import groupby

from offramp.connector.store.records import Point
from offramp.worker.monitoring.page.axes import Scale, Ticks
from offramp.worker.monitoring.page.view import BINS, Distribution, View

COLUMNS = 400
"""The curve keeps the extremes of this many slices, so no peak is lost however many points."""
MARKS = 100
FINITE = 86
"""The share of an axis that finite values get when some are infinite."""


@dataclass(frozen=True)
class Mark:
    """The interventions of one slice of the chart."""

    x: float
    y: float
    rewired: int
    undone: int
    before: float
    after: float

    @property
    def gained(self) -> bool:
        return self.rewired > self.undone or self.after < self.before


@dataclass(frozen=True)
class Timeline:
    curve: list[tuple[float, float]]
    marks: list[Mark]
    x_ticks: Ticks
    y_ticks: Ticks
    budget_y: float | None
    infinite: bool
    log: bool


@dataclass(frozen=True)
class Bar:
    x: float
    width: float
    height: float
    count: int
    low: float
    high: float


@dataclass(frozen=True)
class Histogram:
    bars: list[Bar]
    bars_before: list[Bar]
    x_ticks: Ticks
    y_ticks: Ticks
    budget_x: float | None


def timeline(view: View) -> Timeline | None:
    points = view.points
    if not points:
        return None
    values = [z for point in points for z in (point.peak, point.max_segregation)]
    finite = [z for z in (*values, view.budget or 0) if 0 < z < math.inf] or [1.0]
    infinite, log = math.inf in values, max(finite) > 8 * min(finite)
    low, high = min(finite) / 1.5 if log else 0, max(finite) * 1.1
    up = Scale(low, high, log, FINITE if infinite else 100)
    start = points[0].at if view.source == "live" else 0
    origin = points[0].at - start
    across = Scale(start, max(points[-1].at - origin, start + 1))

    def x(point: Point) -> float:
        return across(point.at - origin)

    def y(z: float) -> float:
        return 4 if math.isinf(z) else round(100 - up(z), 2)

    corners: list[tuple[float, float]] = []
    for point in points:
        if corners and view.source != "plan":
            # No point is recorded while Z holds still, and a slope across that would be invented.
            last_x, last_y = corners[-1]
            corners.append((max(last_x, across(point.at - origin - 1)), last_y))
        corners += [(x(point), y(point.peak)), (x(point), y(point.max_segregation))]
    if points[0].at == points[-1].at:
        corners.append((100, corners[-1][1]))
    marks = []
    acted = (point for point in points if point.rewired or point.undone)
    for _, group in groupby(acted, lambda point: int(x(point) * MARKS / 100)):
        each = list(group)
        z = each[-1].max_segregation
        rewired, undone = sum(p.rewired for p in each), sum(p.undone for p in each)
        marks.append(Mark(x(each[-1]), y(z), rewired, undone, each[0].peak, z))
    y_ticks = [(100 - place, text) for place, text in up.ticks()]
    return Timeline(
        curve=_thinned(corners),
        marks=marks,
        x_ticks=across.clock_ticks() if view.source == "live" else across.ticks(),
        y_ticks=[*y_ticks, (y(math.inf), "∞")] if infinite else y_ticks,
        budget_y=None if view.budget is None else y(view.budget),
        infinite=infinite,
        log=log,
    )


def _thinned(corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
    kept = []
    for _, group in groupby(corners, lambda corner: int(corner[0] * COLUMNS / 100)):
        column = list(group)
        heights = [y for _, y in column]
        extremes = {0, heights.index(min(heights)), heights.index(max(heights)), len(column) - 1}
        kept += [column[i] for i in sorted(extremes)]
    return [corner for corner, _ in groupby(kept)]


def histogram(view: View) -> Histogram | None:
    """Both axes are logarithmic, or the few items in traps would not show."""
    if not view.score.harmful_items:
        return None
    now, before = view.distribution, view.distribution_before
    shown = [now] if before is None else [now, before]
    infinite = any(one.infinite for one in shown)
    across = Scale(1, now.top, True, FINITE if infinite else 100)
    up = Scale(0.6, max(2, *(max(*one.counts, one.infinite) for one in shown)) * 1.3, True)
    width = across.length / BINS

    def bars(one: Distribution) -> list[Bar]:
        edges = [one.top ** (i / BINS) for i in range(BINS + 1)]
        row = [
            Bar(i * width, width * 0.86, up(count), count, edges[i], edges[i + 1])
            for i, count in enumerate(one.counts)
        ]
        row.append(Bar(94, 6, up(one.infinite), one.infinite, math.inf, math.inf))
        return [bar for bar in row if bar.count]

    return Histogram(
        bars=bars(now),
        bars_before=bars(before) if before else [],
        x_ticks=[*across.ticks(), (97, "∞")] if infinite else across.ticks(),
        y_ticks=[(100 - place, text) for place, text in up.ticks()],
        budget_x=across(view.budget) if view.budget and view.budget <= now.top else None,
    )
