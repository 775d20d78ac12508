"""The rules about what goes into the scores: labels, spares, versions and settings."""

from collections.abc import Iterator

from offramp.connector.store.records import Reading, Share
from offramp.engine.wording import counted, shown
from offramp.worker.config.alerts import AlertSettings
from offramp.worker.monitoring.alerts.memory import HourExtremes, Memory
from offramp.worker.monitoring.alerts.rules import DAY, HOUR, MINUTE, Transition, count_per_minute

COLLAPSE = 0.7
"""A count and its share of the total have both fallen below this part of the day's highest."""
SURGE = 2.0
"""Both have risen to this multiple of the day's lowest."""
FEWEST_CHANGED = 5
"""Fewer items than this are no collapse, unless none is left, and no surge."""
IGNORED_RUN = 3
"""So many events of one item, all older than the same stored version, mean that it is frozen."""
_RUNS_KEPT = 50
SETTINGS_SECONDS = 15 * MINUTE
"""How long `settings_changed` stays open, so that Prometheus and Alertmanager pass it on."""


def labels(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    if reading.harmful:
        yield from _collapse_or_surge(
            "labels", "items are harmful", reading.harmful, reading, memory
        )


def spares(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    # With next to no list to rewire, their spares say nothing.
    if (
        reading.with_spares
        and reading.with_spares.total >= min(FEWEST_CHANGED, _largest_sample(memory)) > 0
    ):
        what = "harmful lists examined have a usable spare"
        yield from _collapse_or_surge("spares", what, reading.with_spares, reading, memory)


def _largest_sample(memory: Memory) -> int:
    return max((period.high.total for period in memory.levels.get("spares", ())), default=1)


def _collapse_or_surge(
    name: str, what: str, now: Share, reading: Reading, memory: Memory
) -> Iterator[Transition]:
    """Compare a share with its extremes of the last day, which are frozen during an alert."""
    periods, text = memory.levels.setdefault(name, []), f"{now.count:,} of {now.total:,} {what}"
    high = max((period.high for period in periods), default=now)
    low = min((period.low for period in periods), default=now)
    collapsed, surged = f"{name}_collapsed", f"{name}_surged"
    texts = {
        collapsed: f"Only {text}, down from {_of(high)}.",
        surged: f"{text}, up from {_of(low)}.",
    }
    if kind := next((kind for kind in texts if kind in memory.open), None):
        started = memory.open[kind].started_at
        halfway = (1 + COLLAPSE) / 2 if kind == collapsed else 2 / (1 + SURGE)
        back = not (_below(now, high, halfway) if kind == collapsed else _below(low, now, halfway))
        # Missing labels give a false all-clear, so time alone never makes them the normal.
        expired = kind != "labels_collapsed" and reading.at >= started + DAY
        if back or expired or reading.acknowledged.get(kind, 0) >= started:
            periods[:] = [HourExtremes(reading.at, now, now)]
            if kind == surged and _collapsed(now, low):
                periods[0].high = low  # So that the next cycle reports it.
            yield Transition(kind, False, f"{text}, which is the baseline from now on.")
        else:
            yield Transition(kind, True, texts[kind])
    elif _collapsed(now, high):
        yield Transition(collapsed, True, texts[collapsed])
    elif low.count and now.count - low.count >= FEWEST_CHANGED and _below(low, now, 1 / SURGE):
        yield Transition(surged, True, texts[surged])
    else:
        if not periods or reading.at >= periods[-1].at + HOUR:
            periods[:] = [p for p in periods if p.at > reading.at - DAY]
            periods.append(HourExtremes(reading.at, now, now))
        periods[-1].low, periods[-1].high = min(periods[-1].low, now), max(periods[-1].high, now)


def would_collapse(name: str, now: Share, memory: Memory) -> bool:
    high = max((period.high for period in memory.levels.get(name, ())), default=now)
    return f"{name}_collapsed" not in memory.open and _collapsed(now, high)


def _collapsed(now: Share, high: Share) -> bool:
    enough = high.count - now.count >= min(FEWEST_CHANGED, high.count)
    return enough and _below(now, high, COLLAPSE)


def _below(one: Share, other: Share, factor: float) -> bool:
    """In count and in share, so that a catalogue that only grows or shrinks does not pass."""
    return one.count < factor * other.count and one.fraction < factor * other.fraction


def _of(share: Share) -> str:
    return f"{share.count:,} of {share.total:,}"


def ignored_events(
    reading: Reading, memory: Memory, settings: AlertSettings
) -> Iterator[Transition]:
    kind, runs, frozen = "ignored_events", memory.ignored_runs, None
    count = count_per_minute(memory.ignored, len(reading.ignored), reading.at)
    for event in reading.ignored:
        key = f"{event.kind} {event.stored} {event.item[:100]}"
        runs[key] = runs.pop(key, 0) + 1
        frozen = event if runs[key] >= IGNORED_RUN else frozen
    for key in list(runs)[:-_RUNS_KEPT]:
        del runs[key]
    if kind in memory.open:
        quiet = memory.track(kind, not reading.ignored, reading.at) >= HOUR
        if quiet or reading.acknowledged.get(kind, 0) >= memory.open[kind].started_at:
            memory.ignored.clear()
            runs.clear()
            why = "No event was ignored for an hour" if quiet else "An operator has dealt with it"
            yield Transition(kind, False, f"{why}.")
    elif reading.ignored and (frozen or count >= settings.alert_ignored_events):
        event = frozen or reading.ignored[-1]
        lead = (
            f"{IGNORED_RUN} events in a row" if frozen else f"{counted(count, 'event')} in a minute"
        )
        yield Transition(
            kind,
            True,
            f"The worker ignored {lead} as outdated. The last, for the {event.kind} of "
            f"{shown(event.item)}, has version {event.version}, and {event.stored} is stored.",
        )


def settings_changed(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, change = "settings_changed", reading.settings_change
    if kind in memory.open:
        started = memory.open[kind].started_at
        seen = reading.acknowledged.get(kind, 0) >= started
        if change or seen or reading.at >= started + SETTINGS_SECONDS:
            yield Transition(kind, False, "The change is in `offramp audit`.")
    if change:
        yield Transition(kind, True, change)


def external_writes(reading: Reading, memory: Memory, _: AlertSettings) -> Iterator[Transition]:
    kind, why = "external_writes", reading.external_writes
    if kind in memory.open and why != memory.open[kind].message:
        yield Transition(
            kind, False, "That has changed." if why else "The scores are current again."
        )
    if why and kind not in memory.open:
        yield Transition(kind, True, why)
