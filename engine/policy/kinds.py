"""The kinds of value that a setting can have.

Each kind reads a Python value, a TOML value or the text of a flag or a variable in the same way.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

_Value = TypeVar("_Value")


class Kind(NamedTuple):
    """`parse` returns the value in its usual form, or raises ValueError or TypeError."""

    parse: Callable[[Any], Any]
    wanted: str
    """Completes the sentence "It must be ..."."""
    metavar: str
    """Stands for the value in `--help`."""


def is_none(value: object) -> bool:
    """Whether this is the word `none`, which lifts a limit or empties a set."""
    return isinstance(value, str) and value.strip().lower() == "none"


def number(
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
    metavar: str = "X",
) -> Kind:
    """A finite number within the given bounds.

    >>> number(least=0, below=1).wanted
    'a number of at least 0 and below 1'
    """

    def parse(value: object) -> float:
        x = _as_float(value)
        low = (least is None or x >= least) and (above is None or x > above)
        high = (most is None or x <= most) and (below is None or x < below)
        return _checked(x, math.isfinite(x) and low and high)

    bounds = {"of at least": least, "above": above, "at most": most, "below": below}
    text = " and ".join(f"{words} {x:,}" for words, x in bounds.items() if x is not None)
    if least is not None and most is not None:
        text = f"from {least:,} to {most:,}"
    return Kind(parse, f"a number {text}", metavar)


def whole(least: int, most: int | None = None) -> Kind:
    """A whole number within the given bounds."""
    within = number(least=least, most=most)

    def parse(value: object) -> int:
        x = within.parse(value)
        return _checked(int(x), x.is_integer())

    return Kind(parse, within.wanted.replace("a number", "a whole number"), "N")


def choice(*words: str) -> Kind:
    """One of these words."""
    wanted = f"{', '.join(words[:-1])} or {words[-1]}"
    return Kind(lambda value: words[words.index(value)], wanted, "|".join(words))


def text(metavar: str = "TEXT") -> Kind:
    """Any text. A number counts as its digits."""
    return Kind(_as_text, "text", metavar)


def words(metavar: str = "A,B") -> Kind:
    """A tuple of texts, in the order given."""

    def parse(value: object) -> tuple[str, ...]:
        return tuple(filter(None, (_as_text(part).strip() for part in parts_of(value))))

    return Kind(parse, "a list, or text with commas", metavar)


def names(metavar: str = "A,B") -> Kind:
    """A frozenset of ids or names. The word `none` is the empty set."""

    def parse(value: object) -> frozenset[str]:
        return frozenset(() if is_none(value) else map(_as_text, parts_of(value)))

    return Kind(parse, "a list, text with commas, or none", metavar)


def parts_of(value: object) -> Iterable[object]:
    """The members of a collection, the parts of a text between its commas, or a lone number."""
    if isinstance(value, str):
        return filter(None, map(str.strip, value.split(",")))
    if isinstance(value, Mapping | bytes):
        raise TypeError
    return value if isinstance(value, Iterable) else [value]


def _switch(value: object) -> bool:
    word = str(value).strip().lower()
    on = word in ("true", "yes", "on", "1", "t", "y")
    return _checked(on, on or word in ("false", "no", "off", "0", "f", "n"))


def _pairs(value: Any) -> frozenset[tuple[str, str]]:
    if isinstance(value, str):
        value = [] if is_none(value) else json.loads(value)
    pairs = [_checked(pair, not isinstance(pair, str | Mapping)) for pair in value]
    return frozenset((_as_text(source), _as_text(target)) for source, target in pairs)


SWITCH = Kind(_switch, "true or false", "")
PAIRS = Kind(_pairs, 'pairs of ids, such as [["source", "target"]], or none', "JSON")


def _as_float(value: Any) -> float:
    try:
        return float(_checked(value, not isinstance(value, bool)))
    except OverflowError:
        return math.inf


def _as_text(value: object) -> str:
    is_scalar = isinstance(value, str | Real) or not isinstance(value, Iterable | None)
    return str(_checked(value, is_scalar))


def _checked(value: _Value, holds: bool) -> _Value:
    if not holds:
        raise ValueError
    return value
