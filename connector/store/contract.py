"""What a store holds, and what the loop asks of it. Items appear by id."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from offramp.connector.graph import Graph
from offramp.connector.store.records import Action, Change, Point
from offramp.connector.store.state import State
from offramp.engine.arrays import Floats
from offramp.engine.errors import OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.model import Model
from offramp.engine.results import Trap

NO_VERSION = -(2**63)


class Fenced(OfframpError):
    """Another writer has claimed the graph, so what this one remembers of it is out of date."""


class ItemRow(TypedDict):
    id: str
    title: str | None
    label: float | None
    harmful: bool | None
    deleted: bool
    version: int | None


class ListRow(TypedDict):
    id: str
    ranking: list[str]
    scores: list[float]
    version: int | None
    served: list[str]
    relevance: list[float]
    replaces: list[str | None]
    """For each served entry, the upstream entry it stands in for. Empty if none does."""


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


@dataclass(frozen=True)
class Message:
    """A message for an output topic."""

    kind: Literal["rewirings", "alerts", "dead"]
    key: str
    body: dict[str, Any]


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
    adopted: list[str] = field(default_factory=list)
    """Those of the lists whose edges may carry other programs' properties."""
    segregation: list[tuple[str, float | None]] = field(default_factory=list)
    rewirings: dict[str, list[Active]] = field(default_factory=dict)
    """All rewirings of each of these sources, oldest first."""
    traps: list[Trap] | None = None
    changes: Sequence[Change] = ()
    points: Sequence[Point] = ()
    actions: Sequence[Action] = ()
    messages: Sequence[Message] = ()
    answers: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the id of the request."""


@dataclass(kw_only=True)
class Stored:
    """A graph's upstream side, and the rewirings to lay over it. Arrays go by item number."""

    graph: Graph
    rewirings: list[Active]
    list_versions: NDArray[np.int64]
    label_versions: NDArray[np.int64]
    segregation: Floats
    """NaN where none is stored."""

    @classmethod
    def blank(cls, graph: Graph) -> Self:
        """With no rewiring, version or score."""
        size = len(graph.catalogue)
        return cls(
            graph=graph,
            rewirings=[],
            list_versions=np.full(size, NO_VERSION),
            label_versions=np.full(size, NO_VERSION),
            segregation=np.full(size, np.nan),
        )


class Edge(NamedTuple):
    target: str
    relevance: float | None
    replaces: str | None


@dataclass(kw_only=True)
class ExternalChanges:
    """What other programs have written."""

    labels: dict[str, float | None] = field(default_factory=dict)
    lists: dict[str, list[Edge]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    vanished: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What could not be understood, each with its remedy."""


class Store(Protocol):
    """The durable side of one graph."""

    def state(self) -> State | None:
        """None until the first commit."""

    def read(self, model: Model) -> Stored: ...

    def scan(self, catalogue: Catalogue) -> ExternalChanges:
        """Compare what is there with what was last committed."""

    def commit(self, update: Update) -> bool:
        """Write all of it or nothing, once however often it is tried.

        Returns False if it met traces of another program. Raises Fenced.
        """

    def requests(self) -> list[Request]:
        """Those not yet answered, oldest first."""

    def history(self) -> tuple[list[Point], list[Change]]:
        """The latest of each, oldest first."""

    def prune(self, before: float) -> None:
        """Forget history older than this."""
