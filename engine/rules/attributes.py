"""Items' attributes, such as a language or an age limit, and what their values mean."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from offramp.engine.arrays import Items, Mask, grown

Flags = NDArray[np.int8]
"""`TRUE`, `FALSE` or `UNKNOWN` for each item or entry."""
TRUE, FALSE, UNKNOWN = 1, 0, -1

_MISSING = frozenset({"", "null", "none", "nan", "n/a", "unknown", "undefined", "\\n"})
_FALSE = frozenset({"false", "f", "no", "n", "off", "0", "0.0"})


def text_of(value: object) -> str | None:
    """A value as it is stored and compared, or None if it is missing.

    >>> [text_of(value) for value in (" en ", 18.0, True, "FALSE", ["fr", "en"], "NULL")]
    ['en', '18', 'true', 'false', 'en,fr', None]
    """
    if isinstance(value, list | tuple | set | frozenset):
        return ",".join(sorted({text for part in value if (text := text_of(part))})) or None
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        value = int(value)
    text = str(value).strip()
    if (lower := text.lower()) in _MISSING:
        return None
    return lower if lower in ("true", "false") else text


def flag_of(value: object) -> int:
    """Whether a value says yes. Any value does, unless it is missing or a usual way to say no.

    >>> [flag_of(value) for value in ("yes", "18+", "No", 0, None)]
    [1, 1, 0, 0, -1]
    """
    text = text_of(value)
    return UNKNOWN if text is None else FALSE if text.lower() in _FALSE else TRUE


def flags_of(values: Iterable[object]) -> Flags:
    return np.fromiter(map(flag_of, values), np.int8)


class _Column:
    """One attribute. Each item has the number of its value, and 0 stands for a missing one."""

    def __init__(self) -> None:
        self.codes: Items = np.zeros(0, np.int32)
        self.texts: list[str | None] = [None]
        self.flags: Flags = np.full(1, UNKNOWN, np.int8)
        self._numbers: dict[str | None, int] = {None: 0}

    def number(self, value: object) -> int:
        text = text_of(value)
        if text not in self._numbers:
            self.flags = grown(self.flags, len(self.texts) + 1)
            self.flags[len(self.texts)] = flag_of(text)
            self._numbers[text] = len(self.texts)
            self.texts.append(text)
        return self._numbers[text]


class Attributes:
    """The attributes of items 0, 1, …, by name. One that was never set takes no memory.

    >>> attributes = Attributes.of([{"language": "en", "adult": False}, {"language": "fr"}])
    >>> attributes.get(0), attributes.flags("adult", np.arange(2)).tolist()
    ({'adult': 'false', 'language': 'en'}, [0, -1])
    """

    def __init__(self, size: int = 0) -> None:
        self._size = size
        self._columns: dict[str, _Column] = {}

    @classmethod
    def of(cls, items: Sequence[Mapping[str, object]]) -> Self:
        """From one mapping of plain values for each item."""
        attributes = cls(len(items))
        for name in sorted({name for values in items for name in values}):
            attributes.load(name, [values.get(name) for values in items])
        return attributes

    def names(self) -> list[str]:
        return list(self._columns)

    def get(self, item: int) -> dict[str, str]:
        """The values that one item has."""
        found = ((name, c.texts[c.codes[item]]) for name, c in self._columns.items())
        return {name: text for name, text in found if text is not None}

    def codes(self, name: str, items: Items) -> Items:
        """A number for each item's value: the same for equal values, and 0 for a missing one."""
        column = self._columns.get(name)
        return np.zeros(items.shape, np.int32) if column is None else column.codes[items]

    def flags(self, name: str, items: Items) -> Flags:
        """Each item's value as `flag_of` reads it."""
        column = self._columns.get(name)
        if column is None:
            return np.full(items.shape, UNKNOWN, np.int8)
        return column.flags[column.codes[items]]

    def set(self, item: int, values: Mapping[str, object]) -> bool:
        """Set the named attributes of one item and keep its others. Returns whether any changed."""
        changed = False
        for name, value in values.items():
            if name in self._columns or text_of(value) is not None:
                column = self._column(name)
                code = column.number(value)
                changed |= bool(column.codes[item] != code)
                column.codes[item] = code
        return changed

    def load(self, name: str, values: Iterable[object], codes: ArrayLike | None = None) -> None:
        """Set one attribute of the first items, from a value for each.

        With `codes`, item i has `values[codes[i]]`, or no value where its code is −1.
        """
        column = self._column(name)
        numbers = np.fromiter(map(column.number, values), np.int32)
        if codes is not None:
            numbers = np.append(numbers, np.int32(0))[np.asarray(codes, np.int32)]
        column.codes[: len(numbers)] = numbers

    def grow(self, size: int) -> None:
        self._size = size
        for column in self._columns.values():
            column.codes = grown(column.codes, size)

    def subset(self, keep: Mask) -> Self:
        """A copy for the kept items alone, numbered anew in the same order."""
        twin = type(self)(int(np.count_nonzero(keep)))
        for name, column in self._columns.items():
            twin.load(name, column.texts, column.codes[: len(keep)][keep])
        return twin

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            self._columns[name] = _Column()
            self._columns[name].codes = np.zeros(self._size, np.int32)
        return self._columns[name]
