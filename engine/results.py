"""What scoring and planning report. Items appear by id, and `as_json` gives strict JSON."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from msgspec import json


def json_number(value: float | None) -> float | None:
    """Strict JSON has no infinity, so it is written as null."""
    return value if value is not None and math.isfinite(value) else None


def json_ready(value: object) -> Any:
    """Dataclasses, dictionaries and lists as plain values, with null for each infinite number."""
    return json.decode(json.encode(value))


@dataclass(frozen=True, kw_only=True)
class Trap:
    """Harmful items that recommend only each other."""

    size: int
    items: list[str]
    """The first of its members."""
    missing: str | None = None
    """What keeps it from being opened, or None if a rewiring can open it."""


@dataclass(frozen=True, kw_only=True)
class Score:
    """The segregation of a catalogue at one moment."""

    max_segregation: float
    mean_segregation: float
    harmful_items: int
    unlabelled_items: int
    closed_traps: int
    error_bound: float
    """No finite z is off by more than this share of itself."""
    worst: list[tuple[str, float]]
    traps: list[Trap]
    """The largest of the closed traps."""

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "max_segregation": json_number(self.max_segregation),
            "mean_segregation": json_number(self.mean_segregation),
            "worst": [{"id": name, "segregation": json_number(z)} for name, z in self.worst],
        }


@dataclass(frozen=True, kw_only=True)
class Step:
    """One rewiring of a plan."""

    source: str
    removed: str
    added: str
    rank: int
    ndcg: float
    """Of the source's list, once the whole plan is applied."""


@dataclass(frozen=True, kw_only=True)
class Shortfall:
    """Why a plan does not meet its budget."""

    cause: str
    """`floor`, `trap`, `exhausted` (no allowed rewiring helps), `limit` (k) or `deadline`."""
    message: str
    """The cause and the remedy, for people."""
    blocking: list[str] = field(default_factory=list)
    """The items whose lists stand in the way."""
    tau_needed: float | None = None
    """A τ at which the budget would be in reach, if there is one."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Rewirings, with the segregation before and after them."""

    strategy: str
    before: Score
    after: Score
    rewirings: list[Step]
    budget: float | None
    floor: float | None
    """No plan at this τ brings Z below it. None where it was not computed."""
    shortfall: Shortfall | None
    seconds: float

    @property
    def budget_met(self) -> bool | None:
        return None if self.budget is None else self.after.max_segregation <= self.budget

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "before": self.before.as_json(),
            "after": self.after.as_json(),
            "budget_met": self.budget_met,
            "floor": json_number(self.floor),
            "seconds": {"plan": self.seconds},
        }
