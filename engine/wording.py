"""Counts, lists and users' text inside a sentence."""

import math
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(values: Iterable[object], most: int = 6) -> str:
    """
    >>> listed("abc"), listed("abcd", 2)
    ('a, b and c', 'a, b and 2 more')
    """
    words = [str(value) for value in values]
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def shortened(text: str, length: int = 120) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def shown(value: object) -> str:
    """A value in quotes, cut short."""
    return repr(shortened(str(value), 60))


def figure(z: float) -> str:
    """A segregation."""
    return "infinite" if math.isinf(z) else f"{z:,.1f}"
