"""The rules about the budget and about the worker's input.

A rule reads one cycle and says which alerts turn on or off. Each ends on a stricter condition than
it starts on, so that a value near its threshold does not make it flap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from offramp.connector.store.records import Reading
from offramp.engine.wording import UNKNOWN_EXPOSURE, counted, figure, shortened
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.alerts.alert import Severity
from offramp.worker.monitoring.alerts.memory import Memory

MINUTE, HOUR, DAY = 60, 3_600, 86_400
CALM_SECONDS = MINUTE

_WHY_NOT_REWIRED = {
    "observe": " The mode is observe, so nothing is rewired.",
    "propose": " A plan takes effect only after `offramp approve`.",
}


class Transition(NamedTuple):
    kind: str
    fires: bool
    message: str
    severity: Severity | None = None
    """In place of the kind's own."""


def lowered(reading: Reading) -> bool:
    """Whether rewirings brought Z down in this cycle."""
    return reading.rewired > 0 and reading.max_segregation < reading.peak


def over_budget(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, z, budget = "over_budget", reading.max_segregation, reading.budget
    if budget is None:
        if kind in memory.open:
            yield Transition(kind, False, "There is no budget any more.")
        return
    margin = 1 + settings.alert_drift
    within = f"Z is {figure(z)}, within the budget of {budget:g}."
    if kind in memory.open:
        calm = memory.track(kind, z <= budget, reading.at) >= CALM_SECONDS
        if z <= budget and (calm or lowered(reading) or z <= budget / margin):
            yield Transition(kind, False, within)
    elif z > budget:
        why = _why_not_rewired(reading)
        yield Transition(kind, True, f"Z is {figure(z)}, over the budget of {budget:g}.{why}")
    elif budget < reading.peak < math.inf:
        # Mended within the cycle. That is the worker's daily work, so only a first or a large
        # breach is worth a notice.
        first = memory.breached_at is None or reading.at - memory.breached_at >= HOUR
        if first or reading.peak > budget * margin:
            text = f"Z reached {figure(reading.peak)}, over the budget of {budget:g}."
            yield Transition(kind, True, f"{text} {_mended(reading)}", "info")
            yield Transition(kind, False, within)
    if reading.peak > budget:
        memory.breached_at = reading.at


def over_exposure_budget(
    reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    kind, exposure, budget = "over_exposure_budget", reading.exposure, reading.exposure_budget
    if budget is None:
        if kind in memory.open:
            yield Transition(kind, False, "There is no exposure budget any more.")
    elif kind not in memory.open:
        if exposure is None:
            yield Transition(kind, True, UNKNOWN_EXPOSURE)
        elif exposure > budget:
            text = f"Exposure is {exposure:.3g}, over its budget of {budget:g}."
            yield Transition(kind, True, text + _why_not_rewired(reading))
    elif exposure is not None:
        calm = memory.track(kind, exposure <= budget, reading.at) >= CALM_SECONDS
        clear = exposure <= budget / (1 + settings.alert_drift)
        if exposure <= budget and (calm or clear or reading.rewired):
            text = f"Exposure is {exposure:.3g}, within its budget of {budget:g}."
            yield Transition(kind, False, text)


def out_of_reach(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, z = "out_of_reach", reading.max_segregation
    if kind not in memory.open:
        if reading.shortfall:
            yield Transition(kind, True, shortened(reading.shortfall.message, 1_000))
        return
    # A restarted or paused worker has no shortfall until it plans, so the figures end this.
    over = memory.open.keys() & {"over_budget", "over_exposure_budget"}
    if not reading.shortfall and not over and reading.budget_met() is not False:
        yield Transition(kind, False, f"The budget is in reach again: Z is {figure(z)}.")


def closed_trap(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, count = "closed_trap", reading.closed_traps
    ended = Transition(
        kind, False, f"No trap is closed, and Z is {figure(reading.max_segregation)}."
    )
    if kind in memory.open:
        if not count:
            yield ended
    elif count:
        text = f"Z is infinite: no recommendation leads out of {counted(count, 'closed trap')}."
        yield Transition(kind, True, text)
    elif math.isinf(reading.peak):
        yield Transition(kind, True, f"A closed trap made Z infinite. {_mended(reading)}", "info")
        yield ended


def lag(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, limit = "lag", settings.alert_lag_events
    if kind in memory.open:
        if reading.lag <= limit / 2 and not reading.stale_seconds:
            yield Transition(kind, False, f"The lag is down to {counted(reading.lag, 'event')}.")
    elif memory.track(kind, reading.lag > limit, reading.at) >= MINUTE:
        yield Transition(
            kind, True, f"The worker is {counted(reading.lag, 'event')} behind its topic."
        )


def stale(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, seconds = "stale", reading.stale_seconds
    if kind in memory.open:
        if not seconds:
            yield Transition(kind, False, "The servers answer again.")
    elif seconds >= settings.alert_stale_seconds:
        text = (
            "The scores are stale: Neo4j, Kafka or the schema registry has been out of reach for "
            f"{seconds:,.0f} s. The worker's log says which."
        )
        yield Transition(kind, True, text)


def dead_letters(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, limit = "dead_letters", settings.alert_dead_letters
    count = count_per_minute(memory.rejected, reading.rejected, reading.at)
    text = f"The worker rejected {counted(count, 'event')} in the last minute."
    if kind in memory.open:
        if memory.track(kind, count < limit / 2, reading.at) >= CALM_SECONDS:
            yield Transition(kind, False, text)
    elif count >= limit:
        last = f" The last: {shortened(reading.rejection, 300)}" if reading.rejection else ""
        yield Transition(kind, True, text + last)


def count_per_minute(seconds: dict[int, int], more: int, at: float) -> int:
    """Add to a count by the second, drop what is older than a minute, and return the sum."""
    now = int(at)
    for second in [second for second in seconds if abs(now - second) >= MINUTE]:
        del seconds[second]
    if more:
        seconds[now] = seconds.get(now, 0) + more
    return sum(seconds.values())


def _why_not_rewired(reading: Reading) -> str:
    return " The worker is paused." if reading.paused else _WHY_NOT_REWIRED.get(reading.mode, "")


def _mended(reading: Reading) -> str:
    rewirings = counted(reading.rewired, "rewiring")
    return f"{rewirings} brought it to {figure(reading.max_segregation)} at once."
