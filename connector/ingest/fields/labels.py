"""From the words, numbers or categories of a label to harm from 0 to 1."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.values import (
    FALSE,
    MISSING,
    SPACES,
    TRUE,
    as_boolean,
    as_text,
    is_bracketed,
    parse_literal,
)

_YES = (*TRUE, "harmful", "waar", "ja", "oui", "sí", "si", "sim")
_NO = (*FALSE, "neutral", "harmless", "benign", "safe", "onwaar", "nein", "nee", "non", "não")
_WORDS = (
    dict.fromkeys(_YES, 1.0)
    | dict.fromkeys([*_NO, "not harmful", "non-harmful", "not_harmful"], 0.0)
    | dict.fromkeys(MISSING, math.nan)
)
_GRADE = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%?)")
_SEPARATOR = re.compile(r"""[;|,:\[\]{}"'\t\r\n]""")
_WEAK_SEPARATOR = re.compile(r"[/+&>()]|(?<=[a-z])\.(?=[a-z])")
"""These may also stand inside one category's name, as a space may."""
_NEGATION = re.compile(r"\b(not|no|non|anti|counter|debunk\w*)\b")
_NAME = ("label", "name", "category", "class", "tag", "val", "value", "key")
_STRENGTH = ("score", "probability", "prob", "confidence", "severity", "value")


def plain_label(label: str) -> str:
    """Return a label in lower case, without quotes, extra spaces or the `.0` of a whole number."""
    text = " ".join(unicodedata.normalize("NFKC", label).strip(SPACES + "\"'").casefold().split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def harm_of(label: str) -> float | None:
    """Return the harm of a word or a grade: NaN for no label, None if it is not understood.

    >>> [harm_of(label) for label in ("Yes", "80 %", "", "[0.2, 0.7]", "hoax")]
    [1.0, 0.8, nan, 0.7, None]
    """
    if (harm := _harm(plain_label(label))) is not None:
        return harm
    if isinstance(values := _structure(label), list):
        grades = [_harm(plain_label(as_text(value) or "")) for value in values]
        if not any(isinstance(value, str) for value in values) and None not in grades:
            return max((g for g in grades if g is not None and g >= 0), default=math.nan)
    # Neo4j lists a node's labels, as in Item;Harmful.
    found = categories_of(label, inside_names=False)
    if found.get("harmful", 0) < 1 or "neutral" not in found:
        return found.get("harmful", 0.0 if found.get("neutral") == 1 else None)
    return None


def categories_of(label: str, *, inside_names: bool = True) -> dict[str, float]:
    """Return each category that a label names, with its grade, which is 1 unless it has one.

    With `inside_names`, a slash or a space separates too, unless the name is a negation.

    >>> categories_of('{"hate": 0.75, "spam": false}')
    {'hate': 0.75, 'spam': 0.0}
    >>> sorted(categories_of("Sport/Scam")), sorted(categories_of("not spam"))
    (['scam', 'sport', 'sport/scam'], ['not spam'])
    """
    if graded := _graded(_structure(label)):
        return graded
    parts = {plain_label(part) for part in (label, *_SEPARATOR.split(label))}
    if inside_names:
        whole = [part for part in parts if not (_SEPARATOR.search(part) or _NEGATION.search(part))]
        parts |= {piece.strip() for part in whole for piece in _WEAK_SEPARATOR.split(part)}
        parts |= {word for part in whole if not _SEPARATOR.search(label) for word in part.split()}
    return dict.fromkeys(parts - {""}, 1.0)


class Categories:
    """The categories that the user named as harmful, and perhaps those named as neutral."""

    def __init__(self, harmful: Iterable[str], neutral: Iterable[str]) -> None:
        self.harmful = {plain_label(label) for label in harmful}
        self.neutral = {plain_label(label) for label in neutral}

    def __bool__(self) -> bool:
        return bool(self.harmful or self.neutral)

    def harm_of(self, label: str) -> float | None:
        """Return the highest grade of a harmful category in the label.

        Any other category is neutral, unless the neutral ones are named: then it gives None.
        """
        plain = plain_label(label)
        if plain in self.neutral:
            return 0.0
        found = categories_of(label)
        if grades := [found[name] for name in found.keys() & self.harmful]:
            return max(grades)
        if plain == "harmful":
            return 1.0
        if found.keys() & self.neutral or plain in ("[]", "{}"):
            return 0.0
        return harm_of(label) if self.neutral or plain in MISSING else 0.0


def _harm(plain: str) -> float | None:
    if plain in _WORDS:
        return _WORDS[plain]
    if len(plain) < 100 and (grade := _GRADE.fullmatch(plain)):
        value = float(grade[1].replace(",", ".")) / (100 if grade[2] else 1)
        return value if value <= 1 else None
    return None


def _structure(label: str) -> Any:
    label = label.strip(SPACES)
    return parse_literal(label) if is_bracketed(label) else None


def _graded(value: Any) -> dict[str, float]:
    """Read a classifier's output: `{"hate": 0.9}`, or `[{"label": "hate", "score": 0.9}]`."""
    while isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    objects = value if isinstance(value, list) else [value]
    if not all(isinstance(each, dict) for each in objects):
        return {}
    found: dict[str, float] = {}
    for each in objects:
        name = names.find(_NAME, (key for key in each if isinstance(each[key], str)))
        pairs = list(each.items())
        if name:
            strength = names.find(_STRENGTH, each.keys() - {name})
            withdrawn = as_boolean(each.get(names.find(names.WITHDRAWN, each)))
            pairs = [(each[name], 0 if withdrawn else each[strength] if strength else 1)]
        for category, grade in pairs:
            harm = _harm(plain_label(as_text(grade) or "0"))
            # A grade that is not understood counts in full: the safe side for a harmful category.
            harm = 1.0 if harm is None else 0.0 if math.isnan(harm) else harm
            found[plain_label(category)] = max(harm, found.get(plain_label(category), 0))
    return found
