"""How many more rewirings the operator's limits allow."""

from typing import NamedTuple

from offramp.connector.store.state import Control
from offramp.engine.results import Shortfall
from offramp.worker.graph.live import LiveGraph


class Allowance(NamedTuple):
    """How many more rewirings the tightest limit allows, and the name of its setting."""

    rewirings: int
    setting: str

    def shortfall(self, found: Shortfall | None = None) -> Shortfall:
        """Say that this limit ended a plan, after any more lasting cause that the plan `found`."""
        wait = "" if self.setting == "max_active" else ", or wait for the next plan"
        message = f"The limit {self.setting} allows no more rewirings. Raise it{wait}."
        own = Shortfall(cause="limit", message=message, cut_short="limit")
        return found.joined(own) if found and found.cause != "limit" else own


def allowance(live: LiveGraph, control: Control, now: float, in_plan: int = 0) -> Allowance:
    """What all limits allow a plan that has made `in_plan` rewirings so far."""
    rate, cap = rate_allowance(live, control, now, in_plan), live.policy.max_active
    room = None if cap is None else max(cap - len(live.rewirings), 0)
    return rate if room is None or rate.rewirings < room else Allowance(room, "max_active")


def rate_allowance(live: LiveGraph, control: Control, now: float, in_plan: int = 0) -> Allowance:
    """The same without `max_active`, which a rewiring that replaces another does not count for."""
    policy = live.policy
    limits = {
        "max_per_hour": (policy.max_per_hour, sum(_last_hour(control, now).values())),
        "max_per_plan": (policy.swaps_per_plan, in_plan),
    }
    return min(Allowance(max(cap - used, 0), name) for name, (cap, used) in limits.items() if cap)


def spend(control: Control, now: float, rewirings: int) -> None:
    """Count rewirings towards `max_per_hour`."""
    control.last_hour = _last_hour(control, now)
    minute = int(now // 60)
    control.last_hour[minute] = control.last_hour.get(minute, 0) + rewirings


def _last_hour(control: Control, now: float) -> dict[int, int]:
    return {minute: n for minute, n in control.last_hour.items() if minute >= now // 60 - 60}
