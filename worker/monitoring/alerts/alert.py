"""What an alert says. Open alerts are stored, so a new field needs a default."""

from typing import Any, Literal

from msgspec import Struct, to_builtins

from offramp.connector.store.records import json_time

Severity = Literal["critical", "warning", "info"]

SEVERITIES: dict[str, Severity] = {
    "over_budget": "critical",
    "out_of_reach": "critical",
    "closed_trap": "critical",
    "drift_jump": "warning",
    "drift_climb": "warning",
    "over_exposure_budget": "critical",
    "over_relevance_cap": "warning",
    "exposure_jump": "warning",
    "exposure_climb": "warning",
    "rewirings_growing": "warning",
    "lag": "warning",
    "stale": "critical",
    "dead_letters": "warning",
    "labels_collapsed": "critical",
    "labels_surged": "warning",
    "spares_collapsed": "warning",
    "spares_surged": "warning",
    "ignored_events": "warning",
    "external_writes": "warning",
    "settings_changed": "warning",
}
"""Every kind of alert."""


class Item(Struct, frozen=True):
    id: str
    title: str | None = None
    segregation: float | None = None
    """None is infinite."""


class Cause(Struct, frozen=True):
    """A recent change that lies on the walks from the alert's items."""

    at: float
    change: str
    """`list`, `label`, `delete` or `undo`."""
    item: str
    text: str


class Alert(Struct, frozen=True, kw_only=True):
    """The start or the end of an incident."""

    incident: str
    graph: str
    kind: str
    severity: Severity = "warning"
    status: Literal["firing", "resolved"] = "firing"
    message: str = ""
    started_at: float = 0.0
    at: float = 0.0
    max_segregation: float | None = None
    budget: float | None = None
    items: tuple[Item, ...] = ()
    causes: tuple[Cause, ...] = ()

    @property
    def id(self) -> str:
        return f"{self.incident}-{self.status}"

    def as_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            **to_builtins(self),
            "started_at": json_time(self.started_at),
            "at": json_time(self.at),
            "items": [to_builtins(item) for item in self.items],
            "causes": [to_builtins(cause) | {"at": json_time(cause.at)} for cause in self.causes],
        }
