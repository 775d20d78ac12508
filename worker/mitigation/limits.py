"""How many more rewirings the operator's limits allow.

Where the model reorders, each list that a plan rewrites counts as one rewiring.
"""

import math
import sys
from typing import NamedTuple

from offramp.connector.store.state import Control
from offramp.engine.results import Shortfall
from offramp.engine.wording import counted
from offramp.worker.graph.live import LiveGraph

RESERVE = 0.25
"""This share of a limit, rounded up, is kept for Z."""


class Allowance(NamedTuple):
    """How many more rewirings the tightest limit allows, and the name of its setting."""

    rewirings: int
    setting: str

    def shortfall(self, found: Shortfall | None = None, waiting: int = 0) -> Shortfall:
        """Say that this limit ended a plan, after any more lasting cause that the plan `found`.

        `waiting` are the lists that the plan will rewrite as the limit allows.
        """
        wait = "" if self.setting == "max_active" else ", or wait for the next plan"
        message = f"The limit {self.setting} allows no more rewirings. Raise it{wait}."
        if waiting:
            message = (
                f"The limit {self.setting} spreads the plan over time, with "
                f"{counted(waiting, 'list')} still to change. Raise it, or let the worker go on."
            )
        own = Shortfall(cause="limit", message=message, cut_short="limit")
        return found.joined(own) if found and found.cause != "limit" else own


def unreserved(limit: int) -> int:
    """What exposure may use of a limit."""
    return limit - math.ceil(RESERVE * limit)


def allowance(
    live: LiveGraph, control: Control, now: float, in_plan: int = 0, *, for_z: bool = True
) -> Allowance:
    """What all limits allow a plan that has made `in_plan` rewirings so far."""
    rate, most = rate_allowance(live, control, now, in_plan, for_z=for_z), live.policy.max_active
    if most is None:
        return rate
    room = max(most - len(live.rewirings) - live.catalogue.reordered_count(), 0)
    return rate if rate.rewirings < room else Allowance(room, "max_active")


def rate_allowance(
    live: LiveGraph, control: Control, now: float, in_plan: int = 0, *, for_z: bool = True
) -> Allowance:
    """The same without `max_active`, which a rewiring that replaces another does not count for."""
    policy = live.policy
    per_plan = policy.max_per_plan if policy.model.reorder else policy.swaps_per_plan
    left = Allowance(max((per_plan or sys.maxsize) - in_plan, 0), "max_per_plan")
    if (per_hour := policy.max_per_hour) is None:
        return left
    per_hour, used = per_hour if for_z else unreserved(per_hour), _last_hour(control, now)
    return min(left, Allowance(max(per_hour - sum(used.values()), 0), "max_per_hour"))


def spend(control: Control, now: float, rewirings: int) -> None:
    """Count rewirings towards `max_per_hour`."""
    if rewirings:
        control.last_hour = _last_hour(control, now)
        minute = int(now // 60)
        control.last_hour[minute] = control.last_hour.get(minute, 0) + rewirings


def next_plan(control: Control) -> str:
    """Number a plan, and return its name."""
    control.plans += 1
    return f"plan-{control.plans}"


def _last_hour(control: Control, now: float) -> dict[int, int]:
    return {minute: n for minute, n in control.last_hour.items() if minute >= now // 60 - 60}
