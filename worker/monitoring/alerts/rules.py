"""The rules about the budget and about the worker's input.

A rule reads one cycle and says which alerts turn on or off. Each ends on a stricter condition than
it starts on, so that a value near its threshold does not make it flap. To fire an alert that is
already open only brings its text up to date.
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
_FAR_OVER_CAP = 1.05

_LINGERS = "The alert ends once that has held for a minute."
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
    calm = memory.track(kind, kind in memory.open and z <= budget, reading.at) >= CALM_SECONDS
    if z <= budget and kind in memory.open:
        ends = calm or lowered(reading) or z <= budget / margin
        yield Transition(kind, not ends, within if ends else f"{within} {_LINGERS}")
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
        return
    within = kind in memory.open and exposure is not None and exposure <= budget
    calm = memory.track(kind, within, reading.at) >= CALM_SECONDS
    if exposure is None:
        yield Transition(kind, True, UNKNOWN_EXPOSURE)
    elif exposure > budget:
        text = f"Exposure is {exposure:.3g}, over its budget of {budget:g}."
        yield Transition(kind, True, text + _why_not_rewired(reading))
    elif within:
        text = f"Exposure is {exposure:.3g}, within its budget of {budget:g}."
        ends = calm or reading.rewired > 0 or exposure <= budget / (1 + settings.alert_drift)
        yield Transition(kind, not ends, text if ends else f"{text} {_LINGERS}")


def over_cap_text(lost: float | None, cap: float | None) -> str | None:
    """What to say if more relevance is lost than the cap allows."""
    if lost is None or cap is None or lost <= cap:
        return None
    return f"The served lists lose {lost:.3%} of relevance, over the cap of {cap:.3%}."


def over_relevance_cap(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    """The worker mends a small excess as it goes, so only one that is large or lasts fires."""
    kind, lost, cap = "over_relevance_cap", reading.relevance_lost, reading.max_relevance_loss
    text = over_cap_text(lost, cap)
    lasted = memory.track(kind, bool(text), reading.at) >= MINUTE
    if text and (lasted or kind in memory.open or (lost or 0) > _FAR_OVER_CAP * (cap or 0)):
        acts = reading.mode == "enforce" and not reading.paused
        why = " The worker gives back what Z can spare." if acts else _why_not_rewired(reading)
        yield Transition(kind, True, text + why)
    elif kind in memory.open:
        yield Transition(kind, False, "No more relevance is lost than the cap allows.")


def out_of_reach(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, z = "out_of_reach", reading.max_segregation
    if reading.shortfall:
        yield Transition(kind, True, shortened(reading.shortfall.message, 1_000))
        return
    # A restarted or paused worker has no shortfall until it plans, so the figures end this.
    over = memory.open.keys() & {"over_budget", "over_exposure_budget"}
    if kind in memory.open and not over and reading.budget_met() is not False:
        yield Transition(kind, False, f"The budget is in reach again: Z is {figure(z)}.")


def closed_trap(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, count = "closed_trap", reading.closed_traps
    ended = Transition(
        kind, False, f"No trap is closed, and Z is {figure(reading.max_segregation)}."
    )
    if count:
        text = f"Z is infinite: no recommendation leads out of {counted(count, 'closed trap')}."
        yield Transition(kind, True, text)
    elif kind in memory.open:
        yield ended
    elif math.isinf(reading.peak):
        yield Transition(kind, True, f"A closed trap made Z infinite. {_mended(reading)}", "info")
        yield ended


def lag(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, limit = "lag", settings.alert_lag_events
    if kind in memory.open and reading.lag <= limit / 2:
        if not reading.stale_seconds:
            yield Transition(kind, False, f"The lag is down to {counted(reading.lag, 'event')}.")
    elif kind in memory.open or memory.track(kind, reading.lag > limit, reading.at) >= MINUTE:
        yield Transition(
            kind, True, f"The worker is {counted(reading.lag, 'event')} behind its topic."
        )


def stale(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, seconds = "stale", reading.stale_seconds
    if kind in memory.open and not seconds:
        yield Transition(kind, False, "The servers answer again.")
    elif seconds >= (limit := settings.alert_stale_seconds):
        # In steps of a minute, as each new text costs a commit.
        seconds -= (seconds - limit) % MINUTE if kind in memory.open else 0
        text = (
            "The scores are stale: Neo4j, Kafka or the schema registry has been out of reach for "
            f"{seconds:,.0f} s. The worker's log says which."
        )
        yield Transition(kind, True, text)


def dead_letters(reading: Reading, memory: Memory, settings: AlertSettings) -> Iterator[Transition]:
    kind, limit = "dead_letters", settings.alert_dead_letters
    count = count_per_minute(memory.rejected, reading.rejected, reading.at)
    text = f"The worker rejected {counted(count, 'event')} in the last minute."
    last = f" The last: {shortened(reading.rejection, 300)}" if reading.rejection else ""
    if kind in memory.open:
        last = last or "".join(memory.open[kind].message.partition(" The last: ")[1:])
        calm = memory.track(kind, count < limit / 2, reading.at) >= CALM_SECONDS
        yield Transition(kind, not calm, text if calm else text + last)
    elif count >= limit:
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
    """Where exposure is lowered too, the cycle's count would include the rewirings for that."""
    only_z = reading.exposure_budget is None and reading.max_relevance_loss is None
    rewirings = counted(reading.rewired, "rewiring") if only_z else "Rewiring"
    return f"{rewirings} brought it to {figure(reading.max_segregation)} at once."
