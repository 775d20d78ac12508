"""The one record that says where a graph stands. Every commit replaces it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from offramp.engine.results import Exits, Shortfall, Step, budgets_met


@dataclass(frozen=True, kw_only=True)
class Position:
    """How far a topic has been applied."""

    topic: str
    topic_id: str | None = None
    """Kafka gives a recreated topic a new one."""
    offsets: dict[int, int] = field(default_factory=dict)
    """The next offset to read in each partition."""
    epochs: dict[int, int] = field(default_factory=dict)
    """The leader epoch of the last record read, by which a truncated log is noticed."""
    compacted: bool = False
    """Whether compaction had removed records before they were read."""


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A plan that waits for approval."""

    plan: str
    at: float
    z_before: float
    z_after: float
    """Z without and with the rewirings that wait, when they were last tried."""
    exposure_before: float | None = None
    exposure_after: float | None = None
    """The same for exposure, under an exposure budget."""
    rewirings: list[Step]
    """As first proposed. A rewiring's number is its place here, from 1."""
    decided: list[int] = field(default_factory=list)
    titles: dict[str, str] = field(default_factory=dict)
    unneeded_since: float | None = None
    """Since when the budgets have been met without it."""

    def waiting(self) -> dict[int, Step]:
        """The rewirings that are not yet approved or rejected, by number."""
        decided = set(self.decided)
        return {n: step for n, step in enumerate(self.rewirings, 1) if n not in decided}


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust that Z is within its budget."""

    code: str
    message: str
    """The cause and the remedy, for people."""


@dataclass(kw_only=True)
class State:
    """Where a graph stands. It is stored, so a new field needs a default.

    Anyone may read a field, and only the module named above it assigns to it. A test checks that.
    """

    # Owner: worker/cycle/workspace.py
    sequence: int = 0
    """The number of commits."""
    phase: Literal["whole", "writing", "rewriting", "loading", "detaching"] = "whole"
    """Anything but `whole` marks work of several transactions that has not reached its last.

    After a crash in `writing`, the batch is read again. `rewriting` also makes the next start
    write every list. The other two need their command to be run again.
    """
    attached: bool = False
    """Whether another program has written lists, whose edges must then be kept."""
    as_loaded: bool = False
    """Whether the graph is still just what `load` wrote."""
    updated_at: float = 0.0
    model: dict[str, Any] = field(default_factory=dict)
    max_segregation: float = 0.0
    mean_segregation: float = 0.0
    error_bound: float = 0.0
    items: int = 0
    harmful_items: int = 0
    unlabelled_items: int = 0
    closed_traps: int = 0
    max_outside_traps: float | None = None
    items_in_traps: int | None = None
    items_reaching_traps: int | None = None
    active_rewirings: int = 0

    # Owner: worker/cycle/assessing.py
    exposure_at: float | None = None
    """The time that the next three describe. They are None where exposure cannot be known."""
    exposure: float | None = None
    exposure_share: float | None = None
    relevance_lost: float | None = None
    exposure_outdated: bool = False
    """Under an exposure budget: whether the graph has changed since exposure was measured."""
    assessed_at: float | None = None
    """The time that the next four describe."""
    exits: Exits | None = None
    unmeasured_lists: int | None = None
    assessed_segregation: float | None = None
    strict_segregation: float | None = None
    """Z at that time, at the model's escape and at one of at least 3."""

    # Owner: worker/cycle/intake.py
    position: Position | None = None
    label_positions: list[Position] = field(default_factory=list)
    labels_share_keys: bool = False
    """Whether a label has come on the input topic under the same key as its item's list."""
    as_of: float | None = None
    """The time that the loaded files describe. Earlier events are passed over."""
    events: int = 0
    rejected: int = 0
    rejected_share: float = 0.0
    """Among the most recent events."""
    ignored: int = 0
    """Events that were older than the stored version."""

    # Owner: worker/mitigation/controller.py
    budget: float | None = None
    exposure_budget: float | None = None
    mode: str | None = None
    plans: int = 0
    """How many plans have been numbered."""
    shortfall: Shortfall | None = None

    # Owner: worker/mitigation/limits.py
    last_hour: dict[int, int] = field(default_factory=dict)
    """The rewirings made in each recent minute."""

    # Owner: worker/mitigation/proposals.py
    proposal: Proposal | None = None
    rejections: list[tuple[str, str]] = field(default_factory=list)
    """The (source, removed) of each rewiring that an operator has rejected."""

    # Owner: worker/mitigation/requests.py
    paused: bool = False
    pin: dict[str, Any] | None = None
    """The mode, the budget and the model that a worker must have."""
    acknowledged: dict[str, float] = field(default_factory=dict)
    """When an operator last acknowledged each kind of alert."""

    # Owner: worker/cycle/external_writes.py
    external_writes: str | None = None
    """Why the scores leave out what another program has written, if they do."""

    # Owner: worker/cycle/served_feed.py
    served_topic: str | None = None
    served_filled: bool = False
    """Whether that topic has been sent every list."""

    # Owner: worker/cycle/audit.py
    settings_change: str | None = None
    """A change that no alert has announced yet."""

    # Owner: worker/monitoring/doubts.py
    doubts: list[Doubt] = field(default_factory=list)

    # Owner: worker/loop.py
    alerts: str | None = None
    """The alerts' own state."""

    def budget_met(self) -> bool | None:
        """Whether each budget that is set is met, or None if none is."""
        return budgets_met(self.max_segregation, self.budget, self.exposure, self.exposure_budget)
