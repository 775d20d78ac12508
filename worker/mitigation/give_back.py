"""When the worker undoes rewirings that the budget for Z no longer needs."""

import math
import time
from collections.abc import Iterable

from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.budgets import Budgets

_INTERVAL_SECONDS = 5.0
"""While events keep coming, the least time between two tries."""
_HOLD_SECONDS = 600.0
"""A list that is rewired again this soon after a give-back keeps its rewirings for as long."""


class GiveBack:
    """Undoes needless rewirings after the graph has changed.

    A list that had to be rewired again soon after an undo is left alone for a while.
    """

    def __init__(self, live: LiveGraph, slice_seconds: float) -> None:
        self._live, self._slice_seconds = live, slice_seconds
        self.due = True
        """Whether the graph has changed since the last try that ran to its end."""
        self._tried_at = -math.inf
        self._given_back_at: dict[int, float] = {}
        self._held_since: dict[int, float] = {}

    def note_rewired(self, sources: Iterable[int], now: float) -> None:
        """Note the lists that a plan has just changed."""
        self.due = True
        for source in sources:
            if now < self._given_back_at.get(source, -math.inf) + _HOLD_SECONDS:
                self._held_since[source] = now

    def is_due(self, now: float, *, idle: bool) -> bool:
        return self.due and (idle or now >= self._tried_at + _INTERVAL_SECONDS)

    def run(self, now: float, budgets: Budgets, *, trusted: bool) -> bool:
        """Undo what Z does not need, and return whether there was any. A doubt puts it off."""
        if not trusted:
            self._tried_at = now
            return False
        for times in self._given_back_at, self._held_since:
            for source in [u for u, at in times.items() if at + _HOLD_SECONDS <= now]:
                del times[source]
        live, deadline = self._live, time.monotonic() + self._slice_seconds
        free = [r for r in live.catalogue.rewirings() if r.source not in self._held_since]
        undone = budgets.give_back(live.segregation, free, self._slice_seconds)
        live.record(now, "the budget no longer needs it")
        self._given_back_at |= {rewiring.source: now for rewiring in undone}
        self._tried_at, self.due = now, bool(undone) and time.monotonic() >= deadline
        return bool(undone)
