"""What the worker records as it goes. Times are seconds since 1970."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

from offramp.connector.ingest.editor import Outdated
from offramp.engine.results import Shortfall, budgets_met, json_number


def json_time(at: float | None) -> str | None:
    if at is None:
        return None
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, kw_only=True)
class Point:
    """Z at the end of one cycle."""

    at: float
    max_segregation: float
    peak: float
    """Z after the cycle's events and before its rewirings."""
    budget: float | None = None
    active_rewirings: int
    rewired: int = 0
    undone: int = 0
    """Where the model reorders, these two count the lists that plans or operators changed."""
    exposure: float | None = None
    """As last measured. None until then, and where it cannot be known."""


@dataclass(frozen=True, kw_only=True)
class Day:
    """The modelled figures of one day in UTC. These are kept for good."""

    date: str
    """As 2025-03-01."""
    policy: dict[str, Any]
    """The one in force at the day's last reading, as are the figures up to `harmful_items`."""
    max_segregation: float
    exposure: float | None = None
    exposure_by_category: dict[str, float] = field(default_factory=dict)
    relevance_lost: float | None = None
    active_rewirings: int = 0
    reordered_lists: int = 0
    harmful_items: int = 0
    highest_segregation: float = 0.0
    highest_exposure: float | None = None
    """The largest Z and exposure that were served on that day."""
    watched_seconds: float = 0.0
    """For how long a worker ran. Nothing is known of the rest of the day."""
    over_budget_seconds: float = 0.0
    in_doubt_seconds: float = 0.0
    not_enforcing_seconds: float = 0.0
    """While paused, or in another mode than `enforce`."""
    rewired: int = 0
    undone: int = 0
    """Where the model reorders: the lists that plans gave a new order, and those put back."""


@dataclass(frozen=True, kw_only=True)
class Change:
    """One rewiring made or undone."""

    id: str
    at: float
    action: Literal["rewire", "undo"]
    reason: str
    plan: str
    """The plan that made the rewiring, also when it is undone."""
    source: str
    removed: str
    added: str
    rank: int
    ndcg: float
    """Of the source's list afterwards."""
    z_before: float
    z_after: float
    """Z before and after the whole step that the change was part of."""
    by: str | None = None
    operator_reason: str | None = None
    """Who approved it or rolled it back, and their --reason."""

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "at": json_time(self.at),
            "z_before": json_number(self.z_before),
            "z_after": json_number(self.z_after),
        }


@dataclass(frozen=True, kw_only=True)
class Action:
    """What an operator asked for, a change of the settings, or a change of an item's harm."""

    id: str
    at: float
    action: str
    by: str
    reason: str | None = None
    plan: str | None = None
    detail: str
    """What came of it, for people."""
    item: str | None = None
    """Of a change of harm."""
    policy: dict[str, Any] | None = None
    """The whole policy from then on, if this action set or changed it."""

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"at": json_time(self.at)}


@dataclass(frozen=True, order=True)
class Share:
    count: int
    total: int

    @property
    def fraction(self) -> float:
        return self.count / self.total if self.total else 0.0


@dataclass(frozen=True, kw_only=True)
class Reading(Point):
    """What one cycle tells alerts and metrics. An idle cycle has no events."""

    events: int = 0
    """Consumed in this cycle, the rejected and the outdated included."""
    rejected: int = 0
    rejection: str | None = None
    """Why the last of those was rejected."""
    ignored: Sequence[Outdated] = ()
    lists: Set[int] = frozenset()
    """Items whose ranking this cycle's events changed."""
    labels: Set[int] = frozenset()
    """Items that this cycle's events relabelled or deleted."""
    changes: Sequence[Change] = ()
    shortfall: Shortfall | None = None
    """Why the budget is not met, for as long as planning cannot meet it."""
    mode: str = "enforce"
    paused: bool = False
    closed_traps: int = 0
    exposure_peak: float | None = None
    """Exposure before this cycle's rewirings."""
    exposure_at: float | None = None
    exposure_budget: float | None = None
    exposure_by_category: Mapping[str, float] = field(default_factory=dict)
    relevance_lost: float | None = None
    max_relevance_loss: float | None = None
    exposure_rewirings: int = 0
    """Those of the active rewirings that were made for exposure."""
    reordered_lists: int = 0
    price: float | None = None
    backlog: int = 0
    unread_fields: int = 0
    """How many fields events have had that are not read."""
    return_rate: float | None = None
    harmful: Share | None = None
    with_spares: Share | None = None
    """Of a sample of the lists that have an entry to rewire."""
    settings_change: str | None = None
    external_writes: str | None = None
    acknowledged: Mapping[str, float] = field(default_factory=dict)
    """When an operator last acknowledged each kind of alert."""
    lag: int = 0
    """Events in the topic that are not yet consumed."""
    stale_seconds: float = 0.0
    """For how long Neo4j or Kafka has been out of reach. Readings go on meanwhile."""
    plan_seconds: float = 0.0
    commit_seconds: float = 0.0
    """Of the cycle before."""

    def budget_met(self) -> bool | None:
        return budgets_met(self.max_segregation, self.budget, self.exposure, self.exposure_budget)
