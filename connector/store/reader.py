"""What the console asks of a stored graph. Each answer is one page, whatever the graph's size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from offramp.connector.store.records import Action, Change, Day, Point
from offramp.connector.store.state import State
from offramp.engine.analysis.review import Suspect
from offramp.engine.labels.harm import Verdict
from offramp.engine.results import Trap


class Window(NamedTuple):
    """The rows of one page."""

    skip: int
    limit: int


@dataclass(frozen=True, kw_only=True)
class ItemFacts:
    id: str
    title: str | None = None
    label: float | None = None
    deleted: bool = False
    segregation: float | None = None
    exposure: float | None = None
    penalty: float | None = None
    verdicts: Sequence[Verdict] = ()
    attributes: dict[str, str] = field(default_factory=dict)


class Displacement(NamedTuple):
    """A list that serves an item lower than upstream does, or not at all."""

    source: str
    upstream_rank: int
    rank: int | None
    replaced_by: str | None


class GraphReader(Protocol):
    def state(self) -> State | None:
        """As last committed."""

    def items(self, ids: Iterable[str]) -> dict[str, ItemFacts]:
        """Those of the items that the graph has."""

    def lists(self, item: str) -> tuple[list[str], list[str]]:
        """An item's ranking, deleted entries included, and its served list."""

    def search(self, text: str, window: Window) -> list[str]:
        """The items whose titles have words that start with each word of the text."""

    def worst(self, window: Window) -> list[str]:
        """The harmful items, by falling z."""

    def displacements(self, item: str, window: Window, *, reordered: bool) -> list[Displacement]:
        """Only a graph that is `reordered` can have moved the item down within a list."""

    def traps(self, window: Window) -> list[Trap]: ...

    def suspects(self) -> list[Suspect]:
        """The queue of labels to review, which the worker keeps short."""

    def points(self, limit: int) -> list[Point]:
        """The latest, oldest first."""

    def days(self, window: Window) -> list[Day]:
        """Newest first, as are the next two."""

    def actions(
        self, kind: Literal["actions", "labels"], until: float, window: Window
    ) -> list[Action]:
        """Operators' and reviewers' actions, or the changes of harm that labellers made."""

    def changes(self, until: float, window: Window) -> list[Change]: ...
