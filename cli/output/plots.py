"""The plots of `offramp compare`. Matplotlib is slow to import, so import this module late."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from offramp.cli.output.comparisons import method_name
from offramp.connector import charts
from offramp.connector.charts import COLOURS, BinCounts
from offramp.engine.analysis.compare import Comparison, Curve, Distribution
from offramp.engine.analysis.tradeoff import TradeOff

_LEGEND_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2}


def save_plots(draw: Callable[[], Figure], path: Path) -> None:
    with charts.drawing():
        charts.save(draw(), path)


def tradeoff_figure(points: list[TradeOff]) -> Figure:
    """Demotion, swaps and reordering on one chart."""
    whole = Figure(figsize=(7.5, 5.6), layout="constrained")
    _tradeoff(whole.add_subplot(), points)
    return whole


def figure(comparison: Comparison) -> Figure:
    """Z by strategy, Z by τ, z before and after a plan, and exposure against relevance lost."""
    whole = Figure(figsize=(12, 10.5) if comparison.tradeoff else (14, 5.6), layout="constrained")
    grid = (2, 2) if comparison.tradeoff else (1, 3)
    left, middle, right = (whole.add_subplot(*grid, place) for place in (1, 2, 3))
    if comparison.tradeoff:
        _tradeoff(whole.add_subplot(*grid, 4), comparison.tradeoff)
    middle.sharey(left)
    first = comparison.strategies[0]
    _curves(left, comparison, {curve.strategy: curve for curve in comparison.strategies})
    left.set_title(f"Strategies at τ = {first.tau:g}")
    _curves(middle, comparison, {f"τ = {curve.tau:g}": curve for curve in comparison.sweep})
    middle.set_title(f"{first.strategy} at each τ")
    if min(c.points[-1].ratio for c in comparison.strategies + comparison.sweep) < 0.1:
        left.set_yscale("log")
        left.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        left.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        left.yaxis.set_minor_formatter(NullFormatter())
    else:
        left.set_ylim(0, max(left.get_ylim()[1], 1.05))
    _distribution(right, comparison.distribution)
    right.set_title(
        f"z before and after {first.points[-1].rewirings:,} rewirings by {first.strategy}"
    )
    return whole


def _curves(axes: Axes, comparison: Comparison, curves: dict[str, Curve]) -> None:
    for name, curve in curves.items():
        points = [point for point in curve.points if math.isfinite(point.ratio)]
        axes.plot(
            [point.k for point in points],
            [point.ratio for point in points],
            label=f"{name} (outside closed traps)" if curve.points[-1].closed_traps else name,
            fillstyle="none",
            clip_on=False,
            in_layout=False,
        )
    if comparison.openings:
        axes.axvspan(0, min(comparison.openings, comparison.k), color="0.88", label="opening traps")
    where = " once the traps are open" if comparison.openings else ""
    if comparison.before.closed_traps > comparison.openings:
        where = " outside closed traps"
    charts.fit_axis(axes.xaxis, 0, comparison.k)
    axes.legend(**_LEGEND_BELOW)
    axes.set_xlabel("Rewirings allowed (k)")
    axes.set_ylabel(f"Z / Z₀   (Z₀ = {comparison.reference:,.1f}{where})")


def _tradeoff(axes: Axes, points: list[TradeOff]) -> None:
    for method in dict.fromkeys(point.method for point in points):
        own = [point for point in points if point.method == method]
        losses = [100 * point.relevance_lost for point in own]
        axes.plot(
            losses, [point.exposure for point in own], label=method_name(method), fillstyle="none"
        )
    axes.set_ylim(bottom=0)
    axes.legend(**_LEGEND_BELOW)
    axes.set_title("Exposure against relevance lost (modelled)")
    axes.set_xlabel("Relevance lost (% of nDCG)")
    axes.set_ylabel("Harmful items in a visit")


def _distribution(axes: Axes, counts: Distribution) -> None:
    before = BinCounts(counts.before, counts.trapped_before)
    charts.draw_histogram(
        axes, counts.edges[-1], BinCounts(counts.after, counts.trapped_after), before
    )
    keys = Patch(color=COLOURS["edge"], alpha=0.45), Patch(color=COLOURS["z"])
    axes.legend(keys, ["before", "after"], **_LEGEND_BELOW)
    axes.set_xlabel("Segregation z")
    axes.set_ylabel("Harmful items")
