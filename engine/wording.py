"""Counts, lists and users' text inside a sentence."""

import math
from collections.abc import Iterable

UNKNOWN_EXPOSURE = (
    "Exposure cannot be known, because most neutral items have no list and so it is not known "
    "where visits go on. Give the rankings of neutral items too."
)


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


def percent(share: float) -> str:
    """
    >>> percent(0.773), percent(0.00612), percent(0)
    ('77 %', '0.61 %', '0 %')
    """
    return (
        f"{100 * share:.0f} %"
        if share >= 0.095 or share == 0
        else f"{100 * share:.{1 + (share < 0.0095)}f} %"
    )


def meaning_of_z(escape: int, stop: float = 0.0) -> str:
    """What a segregation counts under a model, to follow a number."""
    if escape > 1:
        return f"harmful items seen before {escape} neutral ones in a row"
    return "harmful items seen before a neutral one" if stop else "clicks to a neutral item"
