"""The two-way map between an item's text id and its number."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, Protocol


class Column(Protocol):
    """A list, a range, or a data frame's column."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def __getitem__(self, index: int, /) -> Any: ...


class Ids:
    """Distinct ids, numbered from 0 in the order they came.

    The first ids stay in the column that holds them, and the dictionary is built at the first
    look-up by text. Scoring and planning never make one, which saves a gigabyte at 10M items.
    """

    def __init__(self, first: Column = ()) -> None:
        self._first = first
        self._count = len(first)
        self._later: list[str] = []
        self._numbers: dict[str, int] | None = None

    def __len__(self) -> int:
        return self._count + len(self._later)

    def __iter__(self) -> Iterator[str]:
        return chain(map(str, self._first), self._later)

    def __getitem__(self, item: int) -> str:
        if item < self._count:
            return str(self._first[int(item)])
        return self._later[item - self._count]

    def copy(self) -> "Ids":
        twin = Ids(self._first)
        twin._later = list(self._later)
        return twin

    def names(self, items: Iterable[int]) -> list[str]:
        return [self[item] for item in items]

    def find(self, name: str) -> int | None:
        return self._index().get(name)

    def add(self, name: str) -> int:
        """Number an id that `find` does not know."""
        item = self._index()[name] = len(self)
        self._later.append(name)
        return item

    def _index(self) -> dict[str, int]:
        if self._numbers is None:
            names = list(self)
            self._first, self._count, self._later = (), 0, names
            self._numbers = {name: item for item, name in enumerate(names)}
        return self._numbers
