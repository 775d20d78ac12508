"""The rules about things that grow: Z against its past, and the rewirings that hold it down."""

import math
from collections.abc import Iterator

from offramp.connector.store.records import Reading
from offramp.engine.wording import figure
from offramp.worker.monitoring.alerts.memory import Low, Memory, Rise
from offramp.worker.monitoring.alerts.rules import CALM_SECONDS, DAY, HOUR, Transition, lowered
from offramp.worker.monitoring.alerts.settings import AlertSettings

FEWEST_MORE_REWIRINGS = 10
PERIODS = 7
"""The baseline of the rewirings is the least of this many lows."""


def drift(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    """One rise gives one alert: a jump that is open keeps the same rise from firing as a climb."""
    z, past, rise = reading.max_segregation, memory.drift, math.log1p(settings.alert_drift)
    if not 0 < z < math.inf:
        return
    x = math.log(z)
    if lowered(reading):
        # Under `enforce` Z saws between the target and the budget, and that is no drift.
        past.restart(x)
    elif z > reading.peak > 0:
        past.lift(x - math.log(reading.peak), x)
    if z != memory.z or reading.events or not past.recent:
        past.add(reading.at, x, rise, settings.alert_baseline_days * DAY)

    for kind in ("drift_jump", "drift_climb"):
        if kind in memory.open and (message := _end_drift(kind, reading, memory, rise)):
            yield Transition(kind, False, message)

    jumped, climbed = past.detect_jump(), past.climb(rise)
    if jumped is not None:
        past.accept_jump()
        kind, start, verb = "drift_jump", math.exp(jumped), "jumped"
    elif climbed is not None and x - climbed > rise and "drift_jump" not in memory.open:
        kind, start, verb = "drift_climb", math.exp(climbed), "has climbed"
    else:
        return
    crossed = reading.budget is not None and start <= reading.budget < z
    if kind not in memory.open and not crossed:  # `over_budget` tells of a rise past the budget.
        memory.rises[kind] = Rise(start, z, reading.at)
        budget = "" if reading.budget is None else f" The budget is {reading.budget:g}."
        text = f"Z {verb} by {z / start - 1:.0%}, from {figure(start)} to {figure(z)}.{budget}"
        yield Transition(kind, True, text)


def _end_drift(kind: str, reading: Reading, memory: Memory, rise: float) -> str | None:
    """Follow an open drift alert. Returns the message that resolves it, once it is over."""
    z, past = reading.max_segregation, memory.drift
    growth = memory.rises.setdefault(kind, Rise(z / math.exp(rise), z, reading.at))
    halfway = math.log(growth.start) + rise / 2
    back = math.log(z) < halfway
    calm = memory.track(kind, back, reading.at) >= CALM_SECONDS
    if lowered(reading):
        return f"Rewirings now hold Z at {figure(z)}."
    if back and (calm or past.level() < halfway):
        return f"Z is back at {figure(z)}."
    if _track_plateau(growth, math.exp(past.level()), reading.at) and not back:
        past.restart(past.level())
        return f"Z has not risen for an hour. {figure(z)} is its new baseline."
    return None


def rewirings_growing(
    reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    kind, count, now = "rewirings_growing", reading.active_rewirings, reading.at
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
        return
    # Reaching the budget for the first time is not growth.
    met = reading.budget is None or reading.max_segregation <= reading.budget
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
        text = f"Holding Z down now takes {count:,} rewirings, up from {start:,}."
        yield Transition(kind, True, text)


def _track_plateau(growth: Rise, value: float, now: float) -> bool:
    """Update the peak. Returns whether an hour has passed since it last rose by 1 %."""
    if value > growth.high * 1.01:
        growth.high, growth.high_at = value, now
    return now - growth.high_at >= HOUR
