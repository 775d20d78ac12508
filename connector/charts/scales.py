"""An axis for counts and for segregations, which may be infinite."""

import math

from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import EngFormatter, Locator, LogLocator, MaxNLocator

_FINITE = 0.86
"""The share of an axis that the finite values get when it also shows ∞."""
_INFINITY = 0.96
"""Where ∞ stands, as a share of the axis."""


def fit_axis(
    axis: Axis, low: float, high: float, *, log: bool = False, infinite: bool = False
) -> float:
    """Span the axis from `low` to `high`, with at most six round ticks such as 50 and 2k.

    With `infinite`, the axis goes on past `high` to a tick "∞". Returns the value at which to
    plot infinity, or `high` if there is no such tick.
    """

    def at(share: float) -> float:
        return math.pow(high / low, share) * low if log else low + (high - low) * share

    locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True)
    if log:
        decades = math.log10(high / low)
        multiples = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3 else (1,)
        locator = LogLocator(subs=multiples, numticks=6)
    short = EngFormatter(sep="")
    ticks = {t: short.format_eng(t) for t in locator.tick_values(low, high) if low <= t <= high}
    end = infinity = high
    if infinite:
        end, infinity = at(1 / _FINITE), at(_INFINITY / _FINITE)
        ticks[infinity] = "∞"
    name = "x" if isinstance(axis, XAxis) else "y"
    axis.axes.set(**{f"{name}scale": "log" if log else "linear"})
    axis.axes.set(**{f"{name}lim": (low, end)})
    axis.set_ticks(list(ticks), list(ticks.values()))
    axis.set_ticks([], minor=True)
    return infinity
