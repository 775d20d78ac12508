"""The console's own charts: exposure over time, and harm against relevance."""

from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from offramp.connector import charts
from offramp.connector.charts import COLOURS
from offramp.worker.web.page.charts import DAY, finish, fit_clock, name_budget, shade

Series = Sequence[tuple[float, float]]


def over_time(series: Series, budget: float | None, name: str) -> Markup | None:
    """A figure that holds its value from one time to the next. None with nothing to draw."""
    if not series:
        return None
    end = max(series[-1][0], series[0][0] + 3)
    steps = [(at, value) for (_, value), (at, _) in pairwise([*series, (end, 0.0)])]
    times, values = zip(*chain.from_iterable(zip(series, steps, strict=True)), strict=True)
    with charts.drawing():
        axes = _axes(max(*values, budget or 0))
        fit_clock(axes, times[0], end)
        days = [at / DAY for at in times]
        shade(axes, days, values, 0)
        axes.plot(days, values, "-", color=COLOURS["z"], marker="", lw=2, gid="curve")
        if budget:
            axes.axhline(budget, color=COLOURS["bad"], dashes=(4, 2.7), gid="budget")
            name_budget(axes, f"{budget:g}", (end / DAY, budget), "right")
        return finish(axes, name.replace(" ", "-"), f"{name}, which ends at {values[-1]:.2f}")


def trade_off(points: Sequence[Mapping[str, float]], now: tuple[float, float] | None) -> Markup:
    """Exposure by the relevance lost, with a ring at the present place."""
    places = [(point["relevance_lost"], point["exposure"]) for point in points]
    losses, exposures = zip(*places, *([now] if now else []), strict=True)
    with charts.drawing():
        axes = _axes(max(exposures))
        axes.set_xlim(min(*losses, 0), max(*losses, 0.001) * 1.05)
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*axes.get_xlim())
        axes.set_xticks([tick for tick in ticks if 0 <= tick <= axes.get_xlim()[1]])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:.3g} %"))
        line: dict[str, Any] = {"color": COLOURS["z"], "marker": "o", "lw": 2, "clip_on": False}
        axes.plot(*zip(*places, strict=True), gid="curve", **line)
        if now:
            ring: dict[str, Any] = {
                "markerfacecolor": "none",
                "markeredgecolor": COLOURS["warn"],
                "mew": 2.5,
            }
            axes.plot(*now, marker="o", ms=14, clip_on=False, gid="mark", label="Now", **ring)
        return finish(axes, "trade-off", "Exposure by relevance lost, as in the table below")


def _axes(highest: float) -> Axes:
    axes, top = charts.page_axes(), highest * 1.1 or 1
    ticks = [t for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top) if 0 <= t <= top]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0, top)
    return axes
