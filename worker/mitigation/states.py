"""The states in which the controller mends Z, and every move between them.

Where swaps wait for approval, exposure counts here too, since one proposal serves both.

| From | On | To |
|---|---|---|
| any | There is no budget, the mode is `observe`, or an operator pauses | `Off` |
| any but `Planning` | Each budget is met | `Watching` |
| `Blocked` | Something other than an event changed the graph | `Watching` |
| `Off`, `Watching` | A trap is closed, or a budget is missed | a plan, which ends as below |
| `Planning` | The next cycle | the plan's next time slice |
| `RateLimited` | Its time has come, and the limits allow a rewiring | a plan |
| `Blocked` | A change that could help, once the stream is idle or its time has come | a plan |
| a plan | Its time slice ran out, or it displaced others under `max_active` | `Planning` |
| a plan | `max_per_plan` or `max_per_hour` ended it | `RateLimited` |
| a plan | It did all that it could, or it waits for approval, and a budget is missed | `Blocked` |
| a plan | It met the budgets | `Watching` |

The state is not stored. A restarted worker begins in `Watching`, and plans if it must.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass, field

RETRY_SECONDS = 5.0
"""While events keep coming, the least time between two tries at a budget that was missed."""
NEXT_PLAN_SECONDS = 60.0
"""From a plan that `max_per_plan` ended to the next."""


@dataclass(frozen=True)
class Off:
    """The controller neither plans nor gives back."""


@dataclass(frozen=True)
class Watching:
    """The budget is met, as far as the controller has seen."""


@dataclass(frozen=True)
class Planning:
    """A plan is too long for one cycle, and goes on in the next."""

    name: str | None
    """It gets one with its first swap."""
    rewirings: int
    """How many it has made so far."""


@dataclass(frozen=True)
class RateLimited:
    """More rewirings would help, and a limit that time lifts allows none."""

    until: float


@dataclass(frozen=True)
class Blocked:
    """The same graph would give the same plan, so the controller waits for a change."""

    until: float
    changed: set[int] = field(default_factory=set)
    """The items whose list or label has changed since the last look."""


ControllerState = Off | Watching | Planning | RateLimited | Blocked


@dataclass(frozen=True, kw_only=True)
class Situation:
    """What a cycle knows before it plans."""

    now: float
    enabled: bool
    over_budget: bool
    idle: bool
    changed: Set[int]
    """The items whose list or label this cycle's events changed."""
    rate_allows: bool
    """Whether `max_per_hour` allows another rewiring."""
    rested: bool = True
    """False while another proposal would take too large a share of the time."""
    could_help: Callable[[Set[int]], bool]
    """Whether a plan may do better than the last, given that these items have changed."""


def before_plan(state: ControllerState, situation: Situation) -> ControllerState | None:
    """The state to wait in, or None if this cycle is to plan."""
    if not situation.enabled:
        return Off()
    if not situation.over_budget and not isinstance(state, Planning):
        return Watching()
    match state:
        case RateLimited(until) if situation.now < until or not situation.rate_allows:
            return state
        case Blocked(until, changed):
            changed = changed | situation.changed
            due = situation.rested and (situation.idle or situation.now >= until)
            if not changed or not due:
                return Blocked(until, changed)
            if not situation.could_help(changed):
                return Blocked(situation.now + RETRY_SECONDS)
    return None


def after_plan(
    now: float, *, unfinished: Planning | None, limit: str | None, over_budget: bool
) -> ControllerState:
    """The state that a plan leads to. `limit` is the setting that ended it, if one did."""
    if unfinished:
        return unfinished
    if not over_budget:
        return Watching()
    if limit in ("max_per_plan", "max_per_hour"):
        return RateLimited(now + NEXT_PLAN_SECONDS * (limit == "max_per_plan"))
    return Blocked(now + RETRY_SECONDS)
