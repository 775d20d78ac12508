"""What scoring and planning report. Items appear by id, and `as_json` gives strict JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from msgspec import json

from offramp.engine.wording import percent

if TYPE_CHECKING:
    from offramp.engine.arrays import Floats


def json_number(value: float | None) -> float | None:
    """Strict JSON has no infinity, so it is written as null."""
    return value if value is not None and math.isfinite(value) else None


def json_ready(value: object) -> Any:
    """Dataclasses, dictionaries and lists as plain values, with null for each infinite number."""
    return json.decode(json.encode(value))


def budgets_met(
    z: float, budget: float | None, exposure: float | None, exposure_budget: float | None
) -> bool | None:
    """Whether each budget that is set is met, or None if none is. An unknown exposure misses."""
    pairs = (z, budget), (exposure, exposure_budget)
    met = [value is not None and value <= most for value, most in pairs if most is not None]
    return all(met) if met else None


@dataclass(frozen=True, kw_only=True)
class Trap:
    """Items from which no click leads out. At an escape of 1, all of them are harmful."""

    size: int
    items: list[str]
    """The first of its members."""
    missing: str | None = None
    """What keeps it from being opened, or None if a rewiring can open it."""


@dataclass(frozen=True, kw_only=True)
class Exits:
    """How far the way out of the worst items can be trusted. Each figure is from 0 to 1."""

    return_rate: float | None
    """How often the next click of a viewer who has left is harmful. None if no exit has a list."""
    unlabelled_share: float
    """How much of the way out runs through an item with no label."""
    listless_share: float
    """How much of it ends at an item with no list, where it is not known what comes next."""

    def sentence(self) -> str:
        """The figures for people."""
        back = "It is not known how often viewers who leave come straight back."
        if self.return_rate is not None:
            back = (
                f"Viewers who leave the worst items come straight back "
                f"{percent(self.return_rate)} of the time."
            )
        unlabelled, listless = percent(self.unlabelled_share), percent(self.listless_share)
        return (
            f"{back} Of the way out, {unlabelled} runs through items with no label, "
            f"and {listless} ends at items with no list."
        )


@dataclass(frozen=True, kw_only=True)
class Score:
    """The segregation and the exposure of a catalogue at one moment."""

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
    escape: int = 1
    """How many neutral items in a row end a walk."""
    max_outside_traps: float = 0.0
    """Z with the closed traps counted as dead ends. With no trap it is Z."""
    items_in_traps: int = 0
    """The harmful items inside closed traps."""
    items_reaching_traps: int = 0
    """The other harmful items whose z is infinite, because a walk from them can enter one."""
    exits: Exits | None = None
    """None if no click leads out of the worst items."""
    exposure: float | None = None
    """The harm seen in a visit. None where it cannot be known, as most neutral items lack lists."""
    exposure_share: float | None = None
    """The same as a share of the items that the visit sees."""
    largest_view_share: float | None = None
    """The share of all views that the most viewed item gets. It shows if viewers are herded."""
    relevance_lost: float | None = None
    """1 − nDCG, averaged over the lists that a visit is shown."""
    unmeasured_lists: int | None = None
    """With measured clicks: the lists that lack them, and go by rank."""
    exposure_by_category: dict[str, float] = field(default_factory=dict)
    """The exposure to each category that the labels name, also those that are no harm here."""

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
    unlabelled: bool = False
    """Whether the added item has no label, and so is only assumed to be neutral."""


@dataclass(frozen=True, kw_only=True)
class Shortfall:
    """Why a plan does not meet its budget."""

    cause: str
    """`floor`, `trap`, `exhausted` (no allowed rewiring helps), `limit` (k) or `deadline`;
    and for an exposure budget also `relevance` (the most that may be lost) or `unknown`."""
    message: str
    """The cause and the remedy, for people."""
    blocking: list[str] = field(default_factory=list)
    """The items whose lists stand in the way."""
    tau_needed: float | None = None
    """A τ at which the budget would be in reach, if there is one."""
    cut_short: str | None = None
    """`limit` or `deadline` if that ended the plan while more rewirings would still have helped."""

    def joined(self, other: "Shortfall") -> "Shortfall":
        """This cause, with the message of another after its own."""
        message, cut_short = f"{self.message} {other.message}", self.cut_short or other.cut_short
        return replace(self, message=message, cut_short=cut_short)


@dataclass(frozen=True, kw_only=True)
class ListChange:
    """One reordered list."""

    source: str
    before: list[str]
    """The upstream list."""
    after: list[str]
    ndcg: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Reordering:
    """The lists of a plan that reorders, and the penalties that order them."""

    price: float | None
    """The exposure that a whole list's nDCG is worth. None if nothing is spent on exposure."""
    changed_lists: int
    lists: Sequence[ListChange]
    """The lists that differ from upstream's, the most viewed first. On Spark only the first."""
    penalties: "Floats"
    """By item number."""

    def as_json(self) -> dict[str, Any]:
        lists = [dict(vars(change)) for change in self.lists]
        return {"price": self.price, "changed_lists": self.changed_lists, "lists": lists}


@dataclass(frozen=True, kw_only=True)
class ViewChange:
    """How often one visit sees an item, before and after a plan."""

    id: str
    harm: float
    before: float
    after: float


@dataclass(frozen=True, kw_only=True)
class ViewShifts:
    """The items whose views a plan changes most."""

    gainers: list[ViewChange]
    losers: list[ViewChange]
    """Harmful items."""
    neutral_losers: list[ViewChange]
    """Neutral items, which lose views where they lead to harm."""
    neutral_items: int
    neutral_losing_half: int
    neutral_losing_fifth: int


@dataclass(frozen=True, kw_only=True)
class AtLean:
    """A plan's lists, scored for viewers who favour harmful items more than the model's do."""

    lean: float
    max_segregation: float
    exposure: float | None = None
    relevance_lost: float | None = None
    exposure_before: float | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Rewirings or new orders, with the segregation before and after them."""

    strategy: str
    before: Score
    after: Score
    rewirings: list[Step]
    budget: float | None
    floor: float | None
    """No plan at this τ brings Z below it. None where it was not computed."""
    shortfall: Shortfall | None
    seconds: float
    warnings: list[str] = field(default_factory=list)
    """Reasons to trust the result less than its figures suggest, each with its remedy."""
    exposure_budget: float | None = None
    max_relevance_loss: float | None = None
    reordering: Reordering | None = None
    """Set in place of `rewirings` where the model reorders."""
    views: ViewShifts | None = None
    """Set for plans that lower exposure, or reorder."""
    at_lean: AtLean | None = None
    """Set where the model has no lean."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Those of the warnings that put a met budget in doubt, by a code for each."""

    @property
    def budget_met(self) -> bool | None:
        """Whether every budget that was given is met. None if none was."""
        after = self.after
        return budgets_met(after.max_segregation, self.budget, after.exposure, self.exposure_budget)

    def as_json(self) -> dict[str, Any]:
        plain = {part.name: getattr(self, part.name) for part in fields(Plan)}
        del plain["doubts"]
        return plain | {
            "rewirings": [dict(vars(step)) for step in self.rewirings],
            "shortfall": self.shortfall and asdict(self.shortfall),
            "before": self.before.as_json(),
            "after": self.after.as_json(),
            "reordering": self.reordering and self.reordering.as_json(),
            "views": json_ready(self.views),
            "at_lean": json_ready(self.at_lean),
            "budget_met": self.budget_met,
            "floor": json_number(self.floor),
            "seconds": {"plan": self.seconds},
        }
