"""The rules about things that grow: Z, exposure, and the rewirings that hold them down."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from offramp.connector.store.records import Reading
from offramp.engine.wording import figure
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.alerts.drift import Drift
from offramp.worker.monitoring.alerts.memory import Low, Memory, Rise
from offramp.worker.monitoring.alerts.rules import CALM_SECONDS, DAY, HOUR, Transition

FEWEST_MORE_REWIRINGS = 10
PERIODS = 7
"""The baseline of the rewirings is the least of this many lows."""


class _Series(NamedTuple):
    """One figure that may drift, as a cycle sees it."""

    name: str
    kinds: tuple[str, str]
    """Its alerts for a jump and for a climb."""
    shown: Callable[[float], str]
    value: float
    peak: float
    """Before this cycle's rewirings."""
    budget: float | None
    is_new: bool
    past: Drift


def drift(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    z = reading.max_segregation
    series = _Series(
        name="Z",
        kinds=("drift_jump", "drift_climb"),
        shown=figure,
        value=z,
        peak=reading.peak,
        budget=reading.budget,
        is_new=z != memory.z or reading.events > 0,
        past=memory.drift,
    )
    return _drift(series, reading, memory, settings)


def exposure_drift(
    reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    exposure = reading.exposure or 0.0
    series = _Series(
        name="Exposure",
        kinds=("exposure_jump", "exposure_climb"),
        shown="{:.3g}".format,
        value=exposure,
        peak=reading.exposure_peak or exposure,
        budget=reading.exposure_budget,
        is_new=exposure != memory.exposure,
        past=memory.exposure_drift,
    )
    return _drift(series, reading, memory, settings)


def _drift(
    series: _Series, reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    """One rise gives one alert: a jump that is open keeps the same rise from firing as a climb."""
    _, (jump, climb), _, value, peak, budget, is_new, past = series
    if not 0 < value < math.inf:
        return
    x, rise = math.log(value), math.log1p(settings.alert_drift)
    if reading.rewired and value < peak:
        # Under `enforce` the figure saws between the target and the budget, and that is no drift.
        past.restart(x)
    elif value > peak > 0:
        past.lift(x - math.log(peak), x)
    if is_new or not past.recent:
        past.add(reading.at, x, rise, settings.alert_baseline_days * DAY)

    for kind in jump, climb:
        if kind in memory.open and (message := _end_drift(kind, series, reading, memory, rise)):
            yield Transition(kind, False, message)
        elif kind in memory.open and is_new:
            yield Transition(kind, True, _risen(series, kind, memory.rises[kind].start))

    jumped, climbed = past.detect_jump(), past.climb(rise)
    if jumped is not None:
        past.accept_jump()
        kind, start = jump, math.exp(jumped)
    elif climbed is not None and x - climbed > rise and jump not in memory.open:
        kind, start = climb, math.exp(climbed)
    else:
        return
    crossed = budget is not None and start <= budget < value
    if kind not in memory.open and not crossed:  # Another alert tells of a rise past the budget.
        memory.rises[kind] = Rise(start, value, reading.at)
        yield Transition(kind, True, _risen(series, kind, start))


def _risen(series: _Series, kind: str, start: float) -> str:
    verb, shown = "jumped" if kind == series.kinds[0] else "has climbed", series.shown
    by = f"by {series.value / start - 1:.0%}, from {shown(start)} to {shown(series.value)}"
    budget = f" The budget is {series.budget:g}." if series.budget else ""
    return f"{series.name} {verb} {by}.{budget}"


def _end_drift(
    kind: str, series: _Series, reading: Reading, memory: Memory, rise: float
) -> str | None:
    """Follow an open drift alert. Returns the message that resolves it, once it is over."""
    name, value, past, text = series.name, series.value, series.past, series.shown(series.value)
    growth = memory.rises.setdefault(kind, Rise(value / math.exp(rise), value, reading.at))
    halfway = math.log(growth.start) + rise / 2
    back = math.log(value) < halfway
    calm = memory.track(kind, back, reading.at) >= CALM_SECONDS
    if reading.rewired and value < series.peak:
        return f"Rewirings now hold {name} at {text}."
    if back and (calm or past.level() < halfway):
        return f"{name} is back at {text}."
    if _track_plateau(growth, math.exp(past.level()), reading.at) and not back:
        past.restart(past.level())
        return f"{name} has not risen for an hour. {text} is its new baseline."
    return None


def rewirings_growing(
    reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    """Those for exposure do not count, as their number follows from the goal that was set."""
    kind, now = "rewirings_growing", reading.at
    count = reading.active_rewirings - reading.exposure_rewirings
    window, lows = settings.alert_baseline_days * DAY, memory.lows

    def margin(start: float) -> float:
        return max(FEWEST_MORE_REWIRINGS, start * settings.alert_rewirings_growth)

    if kind in memory.open:
        growth = memory.rises.setdefault(kind, Rise(0, count, now))
        if count - growth.start <= margin(growth.start) / 2:
            yield Transition(kind, False, f"The active rewirings are back at {count:,}.")
        elif _track_plateau(growth, count, now):
            lows.clear()
            text = f"The active rewirings have not grown for an hour. {count:,} is their baseline."
            yield Transition(kind, False, text)
        else:
            yield Transition(kind, True, _grown(count, int(growth.start)))
        return
    # Reaching the budget for the first time is not growth.
    met = reading.budget_met() is not False
    if not count or not (lows or met):
        lows.clear()
        return
    lows[:] = [low for low in lows[-PERIODS:] if low.at > now - window]
    if not lows or now - lows[-1].at >= window / PERIODS:
        lows.append(Low(now, count))
    lows[-1].count = min(lows[-1].count, count)
    start = min(low.count for low in lows)
    if count - start >= margin(start):
        memory.rises[kind] = Rise(start, count, now)
        yield Transition(kind, True, _grown(count, start))


def _grown(count: int, start: int) -> str:
    return f"Holding Z down now takes {count:,} rewirings, up from {start:,}."


def _track_plateau(growth: Rise, value: float, now: float) -> bool:
    """Update the peak. Returns whether an hour has passed since it last rose by 1 %."""
    if value > growth.high * 1.01:
        growth.high, growth.high_at = value, now
    return now - growth.high_at >= HOUR
