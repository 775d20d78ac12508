"""Ids are text to Offramp, but a graph that was already there may have integers."""

import re
from collections.abc import Sequence

from offramp.connector.store.contract import ListRow

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


class Identifiers:
    """Converts ids between text and their stored type.

    Each node keeps the type of its id. A new node takes that of most others, if it can.
    """

    def __init__(self, stored: Sequence[str | int] = ()) -> None:
        self._integers = 2 * sum(type(value) is int for value in stored) > len(stored)
        self._exceptions: dict[str, str | int] = {}
        for value in stored:
            self.learn(value)

    def learn(self, value: str | int) -> str:
        """Note how a node's id is stored, and return it as text."""
        if (type(value) is int) != self._integers:
            self._exceptions[str(value)] = value
        return str(value)

    def stored(self, name: str) -> str | int:
        if name in self._exceptions:
            return self._exceptions[name]
        if self._integers and _INTEGER.fullmatch(name) and -(2**63) <= int(name) < 2**63:
            return int(name)
        return name

    def lists(self, rows: list[ListRow]) -> Sequence[object]:
        if not self._integers and not self._exceptions:
            return rows
        return [
            {
                **row,
                "id": self.stored(row["id"]),
                "served": [self.stored(name) for name in row["served"]],
                "replaces": [name and self.stored(name) for name in row["replaces"]],
            }
            for row in rows
        ]
