"""How many more rewirings the operator's limits allow."""

from typing import NamedTuple

from offramp.connector.store.state import State
from offramp.engine.results import Shortfall
from offramp.worker.cycle.workspace import Workspace


class Allowance(NamedTuple):
    rewirings: int
    setting: str
    """The limit that is tightest."""

    def shortfall(self) -> Shortfall:
        wait = "" if self.setting == "max_active" else ", or wait for the next plan"
        return Shortfall(
            cause="limit",
            message=f"The limit {self.setting} allows no more rewirings. Raise it{wait}.",
        )


def allowance(workspace: Workspace, now: float, in_plan: int = 0) -> Allowance:
    """For a plan that has made `in_plan` rewirings so far."""
    settings = workspace.settings
    limits = {
        "max_active": (settings.max_active, len(workspace.history)),
        "max_per_hour": (settings.max_per_hour, sum(_last_hour(workspace.state, now).values())),
        "max_per_plan": (settings.max_per_plan, in_plan),
    }
    left = [Allowance(max(cap - used, 0), name) for name, (cap, used) in limits.items() if cap]
    return min(left)


def spend(state: State, now: float, rewirings: int) -> None:
    state.last_hour = _last_hour(state, now)
    minute = int(now // 60)
    state.last_hour[minute] = state.last_hour.get(minute, 0) + rewirings


def _last_hour(state: State, now: float) -> dict[int, int]:
    return {minute: n for minute, n in state.last_hour.items() if minute >= now // 60 - 60}
