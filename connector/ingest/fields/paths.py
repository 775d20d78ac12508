"""Reaching the fields of a nested record by dotted paths, such as `result.scores.toxicity`."""

import re
from functools import lru_cache
from typing import Any

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.values import is_number

MAX_NESTING = 32
_LONGEST_PATH = 300
"""Each nested field repeats its parent's path, so without a limit memory could grow as a square."""
_NUMBERS = (*names.SCORE, *names.HARM)
_WHOLE = frozenset({*names.RANKING, *names.HARM, *names.CATEGORY} - {"item", "items"})
"""An object under one of these names may map ids or categories to numbers."""


def flatten(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Return each field under its dotted path. Lists, and maps of scores, stay whole.

    >>> flatten({"a": {"b": {"c": 1}}, "neighbors": {"x": 0.5}})
    {'a.b.c': 1, 'neighbors': {'x': 0.5}}
    """
    flat: dict[str, Any] = {}
    for key, value in record.items():
        path = prefix + key
        nested = type(value) is dict and depth < MAX_NESTING and len(path) < _LONGEST_PATH
        if nested and value and not _is_map(key, value):
            flat |= flatten(value, path + ".", depth + 1)
        else:
            flat[path] = value
    return flat


def look_up(value: Any, path: str) -> Any:
    """Return the value at a dotted path, in any letter case, or None if there is none.

    A number picks an element of a list, from 0. A name is looked up in each element.

    >>> record = {"Results": [{"flagged": True}, {"flagged": False}]}
    >>> look_up(record, "results[0].flagged"), look_up(record, "results.flagged")
    (True, [True, False])
    """
    return _follow(value, _steps(path), MAX_NESTING)


def holds_scores(value: dict[str, Any]) -> bool:
    """Return whether an object maps ids to numbers. In quotes, a number may also be an id.

    >>> holds_scores({"a7": "0.5", "b2": None}), holds_scores({"target": "42"})
    (True, False)
    """
    if not all(map(is_number, value.values())):
        return False
    quoted = {key: cell for key, cell in value.items() if isinstance(cell, str)}
    whole = (key for key, cell in quoted.items() if "." not in cell)
    return not (quoted and (names.find(_NUMBERS, value) or names.find(names.ENTRY_ID, whole)))


def _is_map(key: str, value: dict[str, Any]) -> bool:
    return (
        names.plain_name(key) in _WHOLE
        and holds_scores(value)
        and not names.find(("id", "harm", "harmful"), value)
    )


@lru_cache(maxsize=256)
def _steps(path: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\[(\d+)\]", r".\1", path).removeprefix("$.").split("."))


def _follow(value: Any, steps: tuple[str, ...], depth: int) -> Any:
    if not steps:
        return value
    if isinstance(value, list) and depth:
        if steps[0].isdecimal():
            at = int(steps[0])
            return _follow(value[at], steps[1:], depth - 1) if at < len(value) else None
        found = [_follow(element, steps, depth - 1) for element in value]
        return found if not found or any(each is not None for each in found) else None
    if isinstance(value, dict) and depth:
        for taken in range(1, len(steps) + 1):  # A key may itself hold dots.
            key = ".".join(steps[:taken])
            if key not in value:
                key = next((k for k in value if k.casefold() == key.casefold()), key)
            if key in value:
                return _follow(value[key], steps[taken:], depth - 1)
    return None
