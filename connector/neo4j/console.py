"""The console's view of a graph in Neo4j. Every query goes by an index, and has a time limit."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal, TypeVar

import neo4j

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import named_as_stored, read_status
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.nodes import Node
from offramp.connector.store.reader import Displacement, ItemFacts, Window
from offramp.connector.store.records import Action, Change, Day, Point
from offramp.connector.store.state import State
from offramp.engine.analysis.review import Suspect
from offramp.engine.results import Trap

_Record = TypeVar("_Record")
_SECONDS = 20.0
_MOST_WORDS, _MOST_MATCHES = 12, 250
_WORD = re.compile(r"\w+(?:['’.]\w+|(?<=\d),\d+)*")
"""As Lucene finds words. None holds a character of its query language."""


class Neo4jReader:
    """A `GraphReader` for one request."""

    def __init__(self, database: Database) -> None:
        self.database = named_as_stored(database)

    def state(self) -> State | None:
        return read_status(self.database).state

    def items(self, ids: Iterable[str]) -> dict[str, ItemFacts]:
        return {row["id"]: _facts(row) for row in self._ask("items", ids=list(set(ids)))}

    def lists(self, item: str) -> tuple[list[str], list[str]]:
        rows = self._ask("lists", id=item)
        return (rows[0][0], rows[0][1]) if rows else ([], [])

    def search(self, text: str, window: Window) -> list[str]:
        names, words = self.database.names, _WORD.findall(text.lower())[:_MOST_WORDS]
        if not words:
            return []
        if index := self._ask("title_index", label=names.item_label, property=names.title_property):
            # A prefix is not split into words, so each is also tried whole, as Chinese needs.
            query = " ".join(f'+("{word}" {word}*)' for word in words)
            more = {"index": index[0][0], "most": _MOST_MATCHES}
            rows = self._ask("search", words=query, **more, **window._asdict())
        else:
            rows = self._ask("search_slowly", words=words, **window._asdict())
        return [row[0] for row in rows if row[0] is not None]

    def worst(self, window: Window) -> list[str]:
        return [row[0] for row in self._ask("worst", **window._asdict())]

    def displacements(self, item: str, window: Window, *, reordered: bool) -> list[Displacement]:
        more = {"label": self.database.names.item_label, "reordered": reordered}
        rows = self._ask("displacements", id=item, **more, **window._asdict())
        return [Displacement(*row) for row in rows]

    def traps(self, window: Window) -> list[Trap]:
        return self._records(Trap, "traps", **window._asdict())

    def suspects(self) -> list[Suspect]:
        rows = self._ask("suspects")
        return [from_properties(Suspect, {"label": None} | row[0]) for row in rows]

    def points(self, limit: int) -> list[Point]:
        rows = self.database.ask("store/read_points", {"limit": limit}, _SECONDS)
        return [from_properties(Point, row[0]) for row in reversed(rows)]

    def days(self, window: Window) -> list[Day]:
        return self._records(Day, "days", **window._asdict())

    def actions(
        self, kind: Literal["actions", "labels"], until: float, window: Window
    ) -> list[Action]:
        last = datetime.fromtimestamp(until, UTC)
        return self._records(Action, kind, until=last, **window._asdict())

    def changes(self, until: float, window: Window) -> list[Change]:
        last = datetime.fromtimestamp(until, UTC)
        return self._records(Change, "changes", until=last, **window._asdict())

    def _records(self, kind: type[_Record], name: str, /, **parameters: Any) -> list[_Record]:
        return [from_properties(kind, row[0]) for row in self._ask(name, **parameters)]

    def _ask(self, name: str, /, **parameters: Any) -> list[neo4j.Record]:
        return self.database.ask(f"console/{name}", parameters, _SECONDS)


def _facts(row: neo4j.Record) -> ItemFacts:
    values = row.data()
    values["verdicts"] = Node(row["id"], verdicts=row["verdicts"]).all_verdicts()
    values["attributes"] = json.loads(row["attributes"] or "{}")
    return ItemFacts(**values)
