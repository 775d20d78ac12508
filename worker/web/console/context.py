"""One graph as the console knows it, and what a screen is given."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Generic, TypeVar
from urllib.parse import quote, urlencode

from offramp.connector.store.reader import GraphReader, ItemFacts, Window
from offramp.connector.store.state import State
from offramp.engine.policy.model import Model
from offramp.worker.commands.types import Answer, Command
from offramp.worker.config.settings import GraphSettings
from offramp.worker.monitoring.clearance import Surroundings

_Row = TypeVar("_Row")
PAGE_ROWS = 25
_LAST_PAGE = 4000


@dataclass(frozen=True, kw_only=True)
class ConsoleGraph:
    settings: GraphSettings
    reader: Callable[[], GraphReader]
    surroundings: Callable[[State], Surroundings] = lambda _: Surroundings()
    ask: Callable[[Command, str], Answer]
    """Has a command carried out, once for each id. Raises OfframpError if it is refused."""
    record: Callable[[date, date], str]
    """The record of a period, as HTML."""
    drawn: dict[str, tuple[float, Any]] = field(default_factory=dict)
    """Charts with the time at which they were drawn, since that is the slow part of a page."""


@dataclass(frozen=True)
class Page(Generic[_Row]):
    rows: Sequence[_Row]
    number: int
    more: bool


@dataclass(kw_only=True)
class Context:
    """One request for a screen."""

    graph: ConsoleGraph
    reader: GraphReader
    state: State
    query: Mapping[str, str]
    _items: dict[str, ItemFacts] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        return Model(**self.state.model)

    def page(self, fetch: Callable[[Window], Sequence[_Row]], rows: int = PAGE_ROWS) -> Page[_Row]:
        """The page that the address asks for. One row more is fetched, to learn if there is one."""
        text = self.query.get("page", "")[:9]
        number = min(max(int(text), 1), _LAST_PAGE) if text.isdecimal() else 1
        found = fetch(Window((number - 1) * rows, rows + 1))
        return Page(found[:rows], number, len(found) > rows and number < _LAST_PAGE)

    def page_of(self, rows: Sequence[_Row], count: int = PAGE_ROWS) -> Page[_Row]:
        return self.page(lambda window: rows[window.skip :][: window.limit], count)

    def fetch(self, ids: Iterable[str | None]) -> None:
        """Read these items in one query, for `item` to give."""
        if wanted := {name for name in ids if name is not None} - self._items.keys():
            self._items |= self.reader.items(wanted)

    def knows(self, name: str) -> bool:
        return name in self._items

    def item(self, name: str) -> ItemFacts:
        return self._items.get(name) or ItemFacts(id=name)

    def is_harmful(self, item: ItemFacts) -> bool:
        label = float(self.model.unlabelled == "harmful") if item.label is None else item.label
        return not item.deleted and label >= self.model.harm_threshold

    def site_link(self, name: str) -> str | None:
        template = self.graph.settings.item_url
        return template and template.replace("{id}", quote(name, safe="", errors="replace"))


def link(graph: str | None, screen: str = "", **query: object) -> str:
    """An address relative to the console's own, so that it also works under a proxy's prefix."""
    given = {name: v for name, v in ({"graph": graph} | query).items() if v is not None}
    return f"{screen}?{urlencode(given, errors='replace')}" if given else screen


def number_in(text: str | None) -> float | None:
    try:
        number = float((text or "").strip().removesuffix("%").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
