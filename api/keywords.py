"""The command line's flags as Python keywords, in calls and in messages."""

import difflib
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.views.options import LogOptions
from offramp.engine.errors import InputError
from offramp.engine.policy.declaration import Setting, declared
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.kinds import SWITCH, whole
from offramp.engine.policy.model import Model
from offramp.engine.policy.policy import SETTINGS, Policy

log = logging.getLogger("offramp.api")

_READING = declared(ReadOptions)
_BY_FLAG = {each.flag: each for each in (SETTINGS | _READING | declared(LogOptions)).values()}
_ARGUMENTS = "--spares", "--objective", "--since", "--until", "--arm", "--predicted"
"""Flags that are no settings, and are keywords too."""
GRAPH_KEYWORDS = (*declared(Model), *declared(Guard))
"""The part of the policy that every function on a graph takes."""


def split_keywords(
    options: Mapping[str, Any], accepted: Collection[str] = GRAPH_KEYWORDS
) -> tuple[Policy, ReadOptions]:
    """Check a function's keywords: the reading options, and the `accepted` settings of the policy.

    Any other keyword is a TypeError, so that none is silently ignored.
    """
    known = [*accepted, *_READING]
    for name in options.keys() - set(known):
        close = difflib.get_close_matches(name, known, n=1)
        raise TypeError(f"There is no option {name!r}." + "".join(f" Try {c!r}." for c in close))
    policy = Policy.of({name: options[name] for name in options.keys() - _READING.keys()})
    return policy, ReadOptions(**{name: options[name] for name in options.keys() & _READING.keys()})


def count(name: str, value: object) -> Any:
    """An argument that must be a whole number from 0, or None."""
    return Setting(name=name, default=None, kind=whole(0), help="", section="").parse(value)


def log_notes(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", _keywords(note))


@contextmanager
def in_keywords() -> Iterator[None]:
    """Raise each InputError again with keywords in place of its flags."""
    try:
        yield
    except InputError as error:
        raise InputError(_keywords(str(error))) from None


def _keywords(message: str) -> str:
    """Rewrite the flags in a message as the keywords that stand for them in Python.

    >>> _keywords("Pass --rank-column none.")
    "Pass rank_column='none'."
    """
    words = "none|two-hops|harmful|neutral|cp1252|shift_jis|a,b|similarity|distance|keep|measured"
    value = rf"( (?:{words}|any|count|exposure|[A-Z]{{4,}}|\d+(?:\.\d+)?|[.,])(?!\w))?"

    def keyword(found: re.Match[str]) -> str:
        flag, given = found[1], found[2] or ""
        if flag not in _BY_FLAG and flag not in _ARGUMENTS:
            return found[0]
        name = flag[2:].replace("-", "_")
        if flag in _BY_FLAG and _BY_FLAG[flag].kind is SWITCH:
            return f"{name}=True{given}"
        return f"{name}={given[1:]!r}" if given else name

    return re.sub(rf"(--[a-z]+(?:-[a-z]+)*){value}", keyword, message)
