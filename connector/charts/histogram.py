"""The distribution of z, as the page and `offramp compare` show it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from offramp.connector.charts.scales import fit_axis
from offramp.connector.charts.style import COLOURS
from offramp.engine.wording import counted

_BASE = 0.6
"""Where the bars start. It is under 1, so that a bar of one item has a height on a log scale."""
_BAR_WIDTH = 0.86
"""As a share of the bin. The grey bars fill theirs, so that a taller bar cannot hide them."""


class BinCounts(NamedTuple):
    """How many harmful items have a z in each bin, and how many an infinite one."""

    bins: Sequence[int]
    infinite: int


def draw_histogram(
    axes: Axes,
    top: float,
    now: BinCounts,
    before: BinCounts | None = None,
    budget: float | None = None,
) -> None:
    """Draw a bar for each bin, in red if all its items are over the budget.

    The bins are of equal ratio, from 1 to `top`. The counts `before` a plan stand behind, in grey.
    Both axes are logarithmic, or the few items in traps would not show.
    """
    shown = [now] if before is None else [before, now]
    highest = max(2, *(max(*counts.bins, counts.infinite) for counts in shown))
    infinite = any(counts.infinite for counts in shown)
    infinity = fit_axis(axes.xaxis, 1, top, log=True, infinite=infinite)
    fit_axis(axes.yaxis, _BASE, highest * 1.3, log=True)
    ratio = top ** (1 / len(now.bins))

    def bar(count: int, low: float, earlier: bool) -> None:
        if math.isinf(low):
            left, right, span = infinity / top**0.035, infinity * top**0.035, "infinite"
        else:
            left, right = low, low * ratio ** (1 if earlier else _BAR_WIDTH)
            span = f"from {low:,.1f} to {low * ratio:,.1f}"
        over = low >= (budget or math.inf)
        rectangle = Rectangle(
            (left, _BASE),
            right - left,
            count - _BASE,
            facecolor=COLOURS["edge" if earlier else "bad" if over else "z"],
            alpha=0.45 if earlier else 1,
            gid="earlier" if earlier else "bar",
            label=f"{counted(count, 'item')} with z {span}{' before the plan' * earlier}",
        )
        axes.add_artist(rectangle)

    for counts in shown:
        lows = [ratio**number for number in range(len(counts.bins))]
        for count, low in zip([*counts.bins, counts.infinite], [*lows, math.inf], strict=True):
            if count:
                bar(count, low, earlier=counts is not now)
