"""The one record that says where a graph stands. Every commit replaces it."""

import copy
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal, NamedTuple

from offramp.connector.ingest.events.batch import Position
from offramp.connector.store.records import Day
from offramp.engine.policy.model import Model
from offramp.engine.results import Exits, ListChange, Shortfall, Step, ViewShifts, budgets_met


class Outlook(NamedTuple):
    """What would be left after a proposal."""

    closed_traps: int
    max_outside_traps: float
    exposure: float | None


@dataclass(frozen=True, kw_only=True)
class ProposedOrders:
    """A policy for reordering all lists, in a form that a person can judge."""

    price: float | None
    """The exposure that a whole list's nDCG is worth. None if only Z's needs are met."""
    lists: int
    """How many it would rewrite."""
    relevance_lost: float | None
    views: ViewShifts | None
    sample: list[ListChange]
    goals: dict[str, Any] = field(default_factory=dict)
    first_price: float | None = None
    """The settings that it is for, and the price at which it was first proposed."""


@dataclass(frozen=True)
class OrderPolicy:
    """The policy by which lists are being reordered."""

    plan: str
    price: float | None
    """As it was when the policy began."""
    goals: dict[str, Any]
    approved: bool = False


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
    for_z: int | None = None
    """So many of the first are for Z, and the others for exposure. None is all."""
    promised: Outlook | None = None
    """What it would have achieved when no better plan was last found."""
    reordering: ProposedOrders | None = None
    """Set in place of `rewirings` where the model reorders."""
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
class Scores:
    """The figures that every commit brings up to date."""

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
    reordered_lists: int = 0
    price: float | None = None
    """The price of relevance that gave the stored penalties. None while there are none."""


@dataclass(kw_only=True)
class Measures:
    """The figures that take a solve over the whole graph, each with the time that it describes."""

    exposure_at: float | None = None
    """The time of the next four. They are None where exposure cannot be known."""
    exposure: float | None = None
    exposure_share: float | None = None
    relevance_lost: float | None = None
    exposure_by_category: dict[str, float] = field(default_factory=dict)
    exposure_outdated: bool = False
    """Under an exposure budget or a cap: whether the graph has changed since that time."""
    may_be_over: bool = False
    """Whether it has changed enough for that budget or cap to be missed by now."""
    dead_ends: str | None = None
    """The warning, if Z owes much to harmful items that have no list."""
    assessed_at: float | None = None
    """The time of the next four."""
    exits: Exits | None = None
    unmeasured_lists: int | None = None
    assessed_segregation: float | None = None
    strict_segregation: float | None = None
    """Z at that time, at the model's escape and at one of at least 3."""


@dataclass(kw_only=True)
class Inputs:
    """How far events, snapshots and other programs' writes have been applied."""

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
    passed_over: int = 0
    """Events that `where` did not select."""
    unread_fields: dict[str, int] = field(default_factory=dict)
    """How many events had each field that is not read."""
    misread: list[str] = field(default_factory=list)
    """The reasons that those fields gave to think that events were misread, until acknowledged."""
    syncing: bool = False
    """Whether a snapshot has been applied only in part."""
    next_expiry: float | None = None
    """The time from which a verdict that now counts may no longer."""
    external_writes: str | None = None
    """Why the scores leave out what another program has written, if they do."""


@dataclass(kw_only=True)
class Control:
    """What mitigation must remember, and what operators have decided about it."""

    plans: int = 0
    """How many plans have been numbered."""
    shortfall: Shortfall | None = None
    last_hour: dict[int, int] = field(default_factory=dict)
    """The rewirings made in each recent minute."""
    proposal: Proposal | None = None
    superseded: list[Proposal] = field(default_factory=list)
    """The last proposals before it. Whoever has reviewed one can still approve it by name."""
    ordering: OrderPolicy | None = None
    rejected_goals: dict[str, Any] | None = None
    """The settings for which an operator has rejected a policy for reordering."""
    rejections: list[tuple[str, str]] = field(default_factory=list)
    """The (source, removed) of each rewiring that an operator has rejected."""
    barred: list[str] = field(default_factory=list)
    """The items that an operator has barred from being added to a list."""
    paused: bool = False
    planning: bool = False
    """Whether the worker is working out a plan, or serving one as fast as it can."""
    backlog: int = 0
    """The lists that a plan has yet to rewrite."""


@dataclass(kw_only=True)
class Feeds:
    """The compacted topics that mirror the graph."""

    served_topic: str | None = None
    penalties_topic: str | None = None
    served_filled: bool = False
    """Whether those topics have been sent every item."""
    rule_sent: str | None = None
    """A hash of the last constants that went to the penalties topic."""

    @property
    def any(self) -> bool:
        return bool(self.served_topic or self.penalties_topic)

    def unfinished(self, committed: "Feeds") -> "Feeds":
        """These topics, with nothing counted as sent that is not yet committed."""
        filled = self.served_filled and committed.served_filled
        return replace(self, served_filled=filled, rule_sent=committed.rule_sent)


@dataclass(kw_only=True)
class Notices:
    """What people are told of the graph, and what they have answered."""

    doubts: list[Doubt] = field(default_factory=list)
    alerts: str | None = None
    """The alerts' own state."""
    acknowledged: dict[str, float] = field(default_factory=dict)
    """When an operator last acknowledged each kind of alert."""
    settings_change: str | None = None
    """A change that no alert has announced yet."""
    today: Day | None = None
    """The figures of the last day with a reading, so far."""
    curve: dict[str, Any] | None = None
    """Harm against relevance, as an operator last asked for it."""
    observed: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The latest result of each kind that was found in a log of views."""


@dataclass(kw_only=True)
class Governance:
    """The graph's policy. Each dictionary goes by the names of the settings."""

    policy: dict[str, Any] = field(default_factory=dict)
    """The one in force. Its mode is None until a worker, or a sync with a budget, has run."""
    pin: dict[str, Any] | None = None
    """The one that every writer must have."""
    overrides: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    """What operators have changed: the value that the settings gave, and the one that counts."""
    file_labels: list[str] = field(default_factory=list)
    """The `harmful_labels` that the last load or sync was read with."""


@dataclass(kw_only=True)
class State:
    """Where a graph stands. Each part of the worker is given only the part that it changes.

    The parts are stored side by side on one node, so a new field needs a default and a name that
    no other part has.
    """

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
    governance: Governance = field(default_factory=Governance)
    inputs: Inputs = field(default_factory=Inputs)
    scores: Scores = field(default_factory=Scores)
    measures: Measures = field(default_factory=Measures)
    control: Control = field(default_factory=Control)
    feeds: Feeds = field(default_factory=Feeds)
    notices: Notices = field(default_factory=Notices)

    @property
    def mode(self) -> str | None:
        return self.governance.policy.get("mode")

    @property
    def budget(self) -> float | None:
        return self.governance.policy.get("budget")

    @property
    def exposure_budget(self) -> float | None:
        return self.governance.policy.get("exposure_budget")

    @property
    def model(self) -> dict[str, Any]:
        """The settings of the policy that are fields of a `Model`."""
        policy = self.governance.policy
        return {part.name: policy[part.name] for part in fields(Model) if part.name in policy}

    def budget_met(self) -> bool | None:
        """Whether each budget that is set is met, or None if none is."""
        z, exposure = self.scores.max_segregation, self.measures.exposure
        return budgets_met(z, self.budget, exposure, self.exposure_budget)

    @property
    def at_rest(self) -> bool:
        """Whether the worker has done what it can do for now about the budgets."""
        control, measures = self.control, self.measures
        over = self.mode != "observe" and not control.paused and self.budget_met() is False
        explained = not over or bool(control.shortfall or control.proposal)
        return explained and not (control.planning or measures.may_be_over)

    def snapshot(self) -> "State":
        """A copy that later changes leave alone. What lists and dictionaries hold is immutable."""
        twin = replace(self)
        for name in PARTS:
            part = getattr(self, name)
            setattr(twin, name, type(part)(**{k: copy.copy(v) for k, v in vars(part).items()}))
        return twin


PARTS: dict[str, Any] = {part.name: part.type for part in fields(State) if is_dataclass(part.type)}
"""The type of each part of a State, by its name."""
