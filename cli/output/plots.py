"""The plots of `offramp compare`. Matplotlib is slow to import, so import this module late."""

import math
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from offramp.connector.files import atomic
from offramp.engine.analysis.compare import Comparison, Curve, Distribution

# The colours of Okabe and Ito, and a marker each, stay apart in grey and for the colour-blind.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00")
_MARKERS = "os^vDx"


def save_plots(comparison: Comparison, path: Path) -> None:
    with atomic(path) as draft:
        figure(comparison).savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def figure(comparison: Comparison) -> Figure:
    whole = Figure(figsize=(14, 5.6), layout="constrained")
    left, middle, right = (whole.add_subplot(1, 3, place) for place in (1, 2, 3))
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
    for axes in whole.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    return whole


def _curves(axes: Axes, comparison: Comparison, curves: dict[str, Curve]) -> None:
    styles = cycle(zip(_COLOURS, _MARKERS, strict=True))
    for (name, curve), (colour, marker) in zip(curves.items(), styles, strict=False):
        points = [point for point in curve.points if math.isfinite(point.ratio)]
        axes.plot(
            [point.k for point in points],
            [point.ratio for point in points],
            label=f"{name} (outside closed traps)" if curve.points[-1].closed_traps else name,
            color=colour,
            marker=marker,
            fillstyle="none",
            clip_on=False,
            in_layout=False,
        )
    if comparison.openings:
        axes.axvspan(0, min(comparison.openings, comparison.k), color="0.88", label="opening traps")
    where = " once the traps are open" if comparison.openings else ""
    if comparison.before.closed_traps > comparison.openings:
        where = " outside closed traps"
    axes.set_xlim(0, comparison.k)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Rewirings allowed (k)")
    axes.set_ylabel(f"Z / Z₀   (Z₀ = {comparison.reference:,.1f}{where})")


def _distribution(axes: Axes, counts: Distribution) -> None:
    edges, before, after = counts.edges, counts.before, counts.after
    top = edges[-1]
    ticks = [m * 10**e for e in range(20) for m in ((1, 2, 5) if top < 300 else (1,))]
    labels = {float(tick): f"{tick:,}" for tick in ticks if tick <= top}
    if counts.trapped_before:
        edges = [*edges, top**1.1, top**1.16]
        before, after = [*before, 0, counts.trapped_before], [*after, 0, counts.trapped_after]
        labels[top**1.13] = "∞"
    axes.set(xscale="log", xlim=(1, edges[-1] ** 1.02))
    axes.set(yscale="log", ylim=(0.7, max(4, *before, *after) ** 1.2))
    axes.stairs(before, edges, fill=True, color="0.72", label="before")
    axes.stairs(after, edges, color=_COLOURS[0], linewidth=2, label="after")
    axes.set_xticks(list(labels), list(labels.values()))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.minorticks_off()
    axes.set_xlabel("Segregation z (clicks to a neutral item)")
    axes.set_ylabel("Harmful items")
