"""The page's two charts: Z over time, and the distribution of z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from markupsafe import Markup
from matplotlib import dates
from matplotlib.axes import Axes

from offramp.connector import charts
from offramp.connector.charts import COLOURS, BinCounts
from offramp.connector.store.records import Point
from offramp.worker.web.page.history import Intervention, curve, interventions
from offramp.worker.web.page.view import Source, View
from offramp.worker.web.page.wording import segregation

_LARGEST_BUDGET = 1e18
"""A larger one is off the chart."""
_CLOCK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
DAY = 86_400


@dataclass(frozen=True)
class TimelineChart:
    """The chart of Z, and what its legend has to explain."""

    svg: Markup
    log: bool
    budget: float | None
    interventions: list[Intervention]


def timeline(points: Sequence[Point], source: Source, budget: float | None) -> TimelineChart | None:
    """None if nothing is recorded yet."""
    if not points:
        return None
    vertices, marks = curve(points, hold=source != "plan"), interventions(points)
    first, last = vertices[0][0], vertices[-1][0]
    end = max(last, first + (3 if source == "live" else 1))
    if last < end:
        vertices.append((end, vertices[-1][1]))
    budget = budget if budget and budget <= _LARGEST_BUDGET else None
    values = [z for _, z in vertices]
    finite = [z for z in (*values, budget or 0) if 0 < z < math.inf] or [1.0]
    infinite, log = math.inf in values, max(finite) > 8 * min(finite)
    low, high = min(finite) / 1.5 if log else 0, max(finite) * 1.1

    with charts.drawing():
        axes = charts.page_axes()
        infinity = charts.fit_axis(axes.yaxis, low, high, log=log, infinite=infinite)
        origin, unit = (0, DAY) if source == "live" else (first, 1)
        if source == "live":
            fit_clock(axes, first, end)
        else:
            charts.fit_axis(axes.xaxis, 0, end - first)

        def place(at: float, z: float) -> tuple[float, float]:
            return (at - origin) / unit, min(max(z, low), infinity)

        xs, ys = zip(*(place(*vertex) for vertex in vertices), strict=True)
        shade(axes, xs, ys, low)
        axes.plot(xs, ys, "-", color=COLOURS["z"], marker="", lw=2, clip_on=False, gid="curve")
        if infinite:
            axes.axhspan(infinity, infinity, color=COLOURS["bad-tint"], lw=22, zorder=0)
        if budget:
            axes.axhline(budget, color=COLOURS["bad"], dashes=(4, 2.7), gid="budget")
            name_budget(axes, f"{budget:g}", (axes.get_xlim()[1], budget), "right")
        for mark in marks:
            _draw_intervention(axes, mark, place(mark.at, mark.after))
        description = f"Z, which ends at {segregation(points[-1].max_segregation)}"
        return TimelineChart(finish(axes, "timeline", description), log, budget, marks)


def histogram(view: View) -> Markup | None:
    """None if no item is harmful."""
    if not view.score.harmful_items:
        return None
    now, earlier, budget = view.distribution, view.distribution_before, view.budget
    before = BinCounts(earlier.counts, earlier.infinite) if earlier else None
    with charts.drawing():
        axes = charts.page_axes()
        charts.draw_histogram(axes, now.top, BinCounts(now.counts, now.infinite), before, budget)
        if budget and budget <= now.top:
            axes.axvline(budget, color=COLOURS["bad"], dashes=(4, 2.7), gid="budget")
            side = "right" if budget > now.top**0.8 else "center"
            name_budget(axes, "budget", (budget, axes.get_ylim()[1]), side)
        return finish(axes, "histogram", "How many harmful items have each z")


def shade(axes: Axes, xs: Sequence[float], ys: Sequence[float], low: float) -> None:
    """The area under a curve. That of `fill_between` is saved as a marker, and does not stretch."""
    outline = [xs[0], *xs, xs[-1]], [low, *ys, low]
    axes.fill(*outline, color=COLOURS["z-tint"], alpha=0.7, lw=0, zorder=0, gid="area", label="")


def fit_clock(axes: Axes, start: float, end: float) -> None:
    """Span the x axis between two Unix times. Its unit is the day, as Matplotlib's dates need."""
    locator = dates.AutoDateLocator(UTC, minticks=2, maxticks=6)
    moments = (datetime.fromtimestamp(at, UTC) for at in (start, end))
    ticks = [day for day in locator.tick_values(*moments) if start <= day * DAY <= end]
    formatter = dates.ConciseDateFormatter(locator, UTC, formats=_CLOCK_FORMATS)
    axes.set_xticks(ticks, formatter.format_ticks(ticks))
    axes.set_xlim(start / DAY, end / DAY)


def _draw_intervention(axes: Axes, mark: Intervention, place: tuple[float, float]) -> None:
    face, edge, size = ("good", "card", 10) if mark.mitigated else ("card", "warn", 7)
    axes.plot(
        *place,
        marker="o",
        markersize=size,
        markerfacecolor=COLOURS[face],
        markeredgecolor=COLOURS[edge],
        markeredgewidth=1.75,
        linestyle="",
        clip_on=False,
        gid="mark",
        label=f"{mark.rewired} rewired, {mark.undone} undone: "
        f"Z {segregation(mark.before)} → {segregation(mark.after)}",
    )


def name_budget(axes: Axes, text: str, place: tuple[float, float], side: str) -> None:
    axes.annotate(
        text,
        place,
        xytext=(0, 7),
        textcoords="offset points",
        annotation_clip=False,
        horizontalalignment=side,
        color=COLOURS["bad"],
        size=12,
        gid="budget-name",
    )


def finish(axes: Axes, name: str, description: str) -> Markup:
    """Keep the labels of the x axis inside the card, and mark those a narrow screen leaves out."""
    labels = axes.get_xticklabels()
    crowded = len(labels) * max((len(label.get_text()) for label in labels), default=0) > 16
    for label in labels[-2::-2] if crowded else ():
        label.set_gid("minor")
    for label in labels:
        if axes.transData.transform(label.get_position())[0] > 0.97 * axes.bbox.width:
            label.set_horizontalalignment("right")
    return Markup(charts.inline_svg(axes, name, description))
