"""Scales and their ticks. Places are percentages of a chart, so it fits any width."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

Ticks = list[tuple[float, str]]
"""The place and the text of each."""

_CLOCK_STEPS = 1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 21600, 43200
_DAY = 86_400


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    log: bool = False
    length: float = 100
    """The place of `high`."""

    def __call__(self, value: float) -> float:
        warp = math.log if self.log else float
        value = min(max(value, self.low), self.high)
        share = (warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low))
        return round(share * self.length, 2)

    def ticks(self) -> Ticks:
        """At most six round numbers."""
        if self.log:
            first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
            for factors in (1, 2, 5), (1, 3), (1,):
                values = [f * 10.0**power for power in range(first, last + 1) for f in factors]
                values = [value for value in values if self.low <= value <= self.high]
                if len(values) <= 6:
                    break
            values = values[:: math.ceil(len(values) / 6) or 1]
        else:
            values = self._multiples(_round_step((self.high - self.low) / 5))
        return [(self(value), _short(value)) for value in values]

    def clock_ticks(self) -> Ticks:
        least = (self.high - self.low) / 4
        step = next((s for s in _CLOCK_STEPS if s >= least), _DAY * _round_step(least / _DAY))
        form = "%H:%M:%S" if step < 60 else "%H:%M" if step < _DAY else "%d %b"
        return [
            (self(t), f"{datetime.fromtimestamp(t, UTC):{form}}") for t in self._multiples(step)
        ]

    def _multiples(self, step: float) -> list[float]:
        return [i * step for i in range(math.ceil(self.low / step), int(self.high / step) + 1)]


def _round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20, … that is large enough."""
    power = 10.0 ** math.floor(math.log10(max(least, 1)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _short(value: float) -> str:
    for size, suffix in (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
