"""What a store holds, and what the loop asks of it. Items appear by id."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, NotRequired, Protocol, Self, TypedDict

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.records import Action, Change, Day, Point
from offramp.connector.store.state import State
from offramp.engine.analysis.review import Suspect
from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, grown
from offramp.engine.errors import OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.orders import Orders
from offramp.engine.policy.model import Model
from offramp.engine.results import Trap
from offramp.engine.scoring.segregation import Segregation


class Fenced(OfframpError):
    """Another writer has claimed the graph, so what this one remembers of it is out of date."""


class TooLarge(OfframpError):
    """The store has too little memory for this transaction. Nothing of it was written."""


class ItemRow(TypedDict):
    id: str
    title: str | None
    """None leaves the title as it is, and an empty one withdraws it."""
    label: float | None
    harmful: bool | None
    deleted: bool
    deleted_at: float | None
    verdicts: str | None
    attributes: str | None
    """As JSON. None where the item has none, or no verdict beyond its label."""
    traffic: float | None


class ListRow(TypedDict):
    id: str
    ranking: list[str]
    scores: list[float]
    version: int | None
    served: list[str]
    relevance: list[float]
    replaces: list[str | None]
    """For each served entry, the upstream entry it stands in for. Empty if none does."""
    clicks: NotRequired[list[float]]
    """The measured clicks of the ranking's entries, with NaN for one that has none."""
    marks: NotRequired[str]
    """As JSON: the entries' values of the fields that `never_move` names."""
    chances: NotRequired[list[float | None]]
    """The `probability` of each served edge, where the rank model does not give it."""


@dataclass(frozen=True, kw_only=True)
class Active:
    """A rewiring that is being served."""

    source: str
    removed: str
    added: str
    rank: int
    ndcg: float
    plan: str
    at: float
    for_exposure: bool = False
    """Whether it was made for exposure, and not for Z."""


@dataclass(frozen=True)
class Message:
    """A message for an output topic."""

    kind: Literal["rewirings", "alerts", "dead", "served", "penalties"]
    key: str
    body: dict[str, Any]
    """An empty one is sent as a tombstone."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """An operator's command for whoever writes the graph."""

    id: str
    action: str
    plan: str | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    by: str | None = None
    reason: str | None = None


@dataclass(kw_only=True)
class Update:
    """One transaction."""

    state: State
    items: list[ItemRow] = field(default_factory=list)
    lists: list[ListRow] = field(default_factory=list)
    replaced: set[str] = field(default_factory=set)
    """Those of the lists of which no edge stays, and none is rewired."""
    overlaid: set[str] = field(default_factory=set)
    """Those of the lists that Offramp has changed itself, whose edges must be restorable."""
    rankings: list[ListRow] = field(default_factory=list)
    """Lists whose edges are another program's, and are left as they are."""
    adopted: dict[str, list["Edge"]] = field(default_factory=dict)
    """The edges that a scan found, for each of the lists and rankings that were read from them."""
    segregation: list[tuple[str, float | None]] = field(default_factory=list)
    exposure: list[tuple[str, float | None]] = field(default_factory=list)
    penalties: list[tuple[str, float | None]] = field(default_factory=list)
    traffic: list[tuple[str, float | None]] = field(default_factory=list)
    rewirings: dict[str, list[Active]] = field(default_factory=dict)
    """All rewirings of each of these sources, oldest first."""
    traps: list[Trap] | None = None
    suspects: list[Suspect] | None = None
    changes: list[Change] = field(default_factory=list)
    points: Sequence[Point] = ()
    days: Sequence[Day] = ()
    """Each replaces the stored one of its date."""
    actions: Sequence[Action] = ()
    relabellings: list[Action] = field(default_factory=list)
    """Changes of harm that no reviewer made. Unlike actions, they lapse with the history."""
    messages: list[Message] = field(default_factory=list)
    answers: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the id of the request."""
    forgotten: list[str] = field(default_factory=list)
    """Items that are no longer stored."""
    divisible: bool = False
    """Whether the caller can send its contents in smaller updates."""


@dataclass(kw_only=True)
class Stored:
    """A graph's upstream side, and what Offramp lays over it. Arrays go by item number."""

    graph: Graph
    rewirings: list[Active]
    orders: Items
    """Row u is the served list of u, padded with NO_ITEM. It is all padding unless the list is
    reordered, and has no columns unless the model reorders."""
    segregation: Floats
    exposure: Floats
    penalties: Floats
    """All three are NaN where none is stored."""
    deleted_at: Floats
    """NaN for an item that is not deleted, and 0 where schema 1 did not record the time."""
    foreign: Mask
    """The lists whose edges are as another program wrote them."""
    missing: list[str] = field(default_factory=list)
    """Ids that rankings name, and that have no node."""
    scores: Segregation | None = None
    """Those that a warm standby has kept current. They follow this graph's catalogue."""

    @classmethod
    def blank(cls, graph: Graph) -> Self:
        """With no rewiring, order or score."""
        size, model = len(graph.catalogue), graph.catalogue.model
        return cls(
            graph=graph,
            rewirings=[],
            orders=np.full((size, model.slots * model.reorder), NO_ITEM, np.int32),
            segregation=np.full(size, np.nan),
            exposure=np.full(size, np.nan),
            penalties=np.full(size, np.nan),
            deleted_at=np.where(graph.catalogue.deleted, 0.0, np.nan),
            foreign=np.zeros(size, bool),
        )

    def grow(self) -> None:
        """Make the arrays cover the items that have been added to the catalogue."""
        if (size := len(self.graph.catalogue)) > len(self.foreign):
            for name, absent in _ARRAYS.items():
                setattr(self, name, grown(getattr(self, name), size, absent))

    def set_order(self, item: int, served: Sequence[int]) -> None:
        """Note the order of one list. An empty one stands for upstream's."""
        served = served[: self.orders.shape[1]]
        self.orders[item] = NO_ITEM
        self.orders[item, : len(served)] = served

    def reordered(self) -> Orders:
        sources = np.flatnonzero((self.orders[:, :1] != NO_ITEM).any(axis=1)).astype(np.int32)
        return Orders(sources, self.orders[sources])

    def subset(self, keep: Mask) -> Self:
        """A copy with the kept items alone, numbered anew."""
        self.grow()
        arrays = {name: getattr(self, name)[np.flatnonzero(keep)] for name in _ARRAYS}
        numbers = np.append(np.where(keep, np.cumsum(keep) - 1, NO_ITEM), NO_ITEM)
        arrays["orders"] = numbers.astype(np.int32)[arrays["orders"]]
        return replace(self, graph=self.graph.subset(keep), scores=None, **arrays)


_ARRAYS = {
    "orders": NO_ITEM,
    "segregation": np.nan,
    "exposure": np.nan,
    "penalties": np.nan,
    "deleted_at": np.nan,
    "foreign": False,
}
"""The arrays of a Stored, each with its value for an item of which nothing is known."""


class Edge(NamedTuple):
    target: str
    relevance: float | None
    replaces: str | None
    probability: float | None


@dataclass(kw_only=True)
class ExternalChanges:
    """What other programs have written."""

    labels: dict[str, float | None] = field(default_factory=dict)
    lists: dict[str, list[Edge]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    traffic: dict[str, float] = field(default_factory=dict)
    """It changes all the time and has no bearing on z, so it is taken in without waiting."""
    attributes: dict[str, dict[str, str | None]] = field(default_factory=dict)
    """The properties that rules name. A change may break a rule, so it too is taken in at once."""
    vanished: list[str] = field(default_factory=list)
    new_nodes: list[str] = field(default_factory=list)
    """Those that Offramp has never written on."""
    problems: list[str] = field(default_factory=list)
    """What could not be understood, each with its remedy."""

    def names(self) -> set[str]:
        """The items whose label or list differs."""
        return {*self.labels, *self.lists, *self.vanished}


class Store(Protocol):
    """The durable side of one graph."""

    def state(self) -> State | None:
        """None until the first commit."""

    def read(self, model: Model) -> Stored: ...

    def scan(
        self, catalogue: Catalogue, only: Sequence[str] | None = None, *, retry: bool = True
    ) -> ExternalChanges:
        """Compare the items with these ids, or all, with what was last committed.

        A thread other than the loop's must not `retry`, as the loop is told of each wait.
        """

    def commit(self, update: Update) -> bool:
        """Write all of it or nothing, once however often it is tried.

        Returns False if it met traces of another program. Raises Fenced, and TooLarge if the
        update is divisible.
        """

    def requests(self) -> list[Request]:
        """Those not yet answered, oldest first."""

    def outbox_commits(self) -> int:
        """How many commits have messages that are not yet sent."""

    def history(self) -> tuple[list[Point], list[Change]]:
        """The latest of each, oldest first."""

    def prune(self, before: float, most_changes: int) -> None:
        """Forget history older than this time, and all but the newest so many changes."""
