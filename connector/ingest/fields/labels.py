"""From the words, numbers or categories of a label to harm from 0 to 1."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.status import is_no_answer
from offramp.connector.ingest.fields.values import (
    FALSE,
    MISSING,
    SPACES,
    TRUE,
    as_boolean,
    as_text,
    is_bracketed,
    is_number,
    parse_literal,
    split_pair,
)
from offramp.engine.labels.harm import HarmRules, harm_of_grades, plain_label

_YES = (*TRUE, "harmful", "waar", "ja", "oui", "sí", "si", "sim")
_NO = (*FALSE, "onwaar", "nein", "nee", "non", "não")
_NO_HARM = (
    *("neutral", "harmless", "benign", "safe", "ok", "clean", "not harmful", "non-harmful"),
    *("not_harmful", "no violation", "no_violation", "not violating", "not_violating"),
)
_HARMLESS = re.compile(
    r"(is|p|prob|family|kid|brand)?(safe|safety|sfw|neutral|benign|harmless|clean|approved|allowed|ok"
    r"|friendly|suitable|appropriate|compliant|acceptable|trust(ed|worthy)?|passed|legit"
    r"|(white|allow)listed|credib(le|ility)|genuine|real|kids|non?t?(toxic|harmful))(score|prob)?"
)
_CONFIDENCE = re.compile(r"""(?i)["'](?:confidence|probability|prob)["']: ?(\d+\.?\d*)(?![\d.e])""")
_LONGEST_NAME = 200
_WORDS = (
    dict.fromkeys(_YES, 1.0)
    | dict.fromkeys([*_NO, *_NO_HARM], 0.0)
    | dict.fromkeys(MISSING, math.nan)
)
_GRADE = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(%?)")
_SEPARATOR = re.compile(r"""[;|,:\[\]{}"'\t\r\n]""")
_WEAK_SEPARATOR = re.compile(r"[/+&>()]|(?<=[a-z])\.(?=[a-z])")
"""These may also stand inside one category's name, as a space may."""
_NEGATION = re.compile(r"\b(not|no|non|anti|counter|debunk\w*)\b")
_NAME = ("label", "name", "category", "class", "tag", "val", "value", "key")
_STRENGTH = ("score", "probability", "prob", "confidence", "likelihood", "severity", "value")
_LABEL = (*names.HARM, *names.CATEGORY)
_LABELLER = (*names.LABELLER, *names.MAYBE_LABELLER)
_FOUND = ("flagged", "detected", "match", "filtered")
_LIKELIHOODS = {"very_unlikely": 0.0, "negligible": 0.0, "unlikely": 0.25}


class Label(NamedTuple):
    """What one cell or field says."""

    grades: dict[str, float]
    """By category, which is empty for the item as a whole. No grades means no label."""
    whole: bool = False
    """Whether it is the labeller's whole answer, as a list of categories or a neutral word is."""
    named: bool = False
    """Whether it only names its categories, so that each has the grade 1."""


def means_harmless(field: str) -> bool:
    """Return whether true or a high grade says that an item is harmless, as in `isFamilySafe`."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", field.rpartition(".")[2])
    plain = [word.lower() for word in words]
    harmless = any(_HARMLESS.fullmatch(word) for word in plain)
    return harmless == {"not", "non", "no"}.isdisjoint(plain) and "search" not in plain


def has_percentages(label: str) -> bool:
    """Return whether a confidence is above 1. Unlike a score, it has only one other scale."""
    return any(float(number) > 1 for number in _CONFIDENCE.findall(label))


def verdicts_in(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a record for each entry of a list of labels that name their labellers, or the record.

    >>> verdicts_in({"id": "a", "labels": [{"src": "x", "val": "hoax"}]})
    [{'src': 'x', 'id': 'a', 'labels': 'hoax'}]
    """
    for key, entries in record.items():
        if type(entries) is not list or names.plain_name(key) not in _LABEL:
            continue
        are_labels = all(type(entry) is dict and names.find(_LABEL, entry) for entry in entries)
        if are_labels and any(names.find(_LABELLER, entry) for entry in entries):
            return [_verdict(record, key, e, names.find(_LABEL, e) or "") for e in entries]
    return [record]


def _verdict(record: dict[str, Any], key: str, entry: dict[str, Any], field: str) -> dict[str, Any]:
    strength, label = names.find(names.STRENGTH, entry), entry[field]
    if strength and isinstance(label, str) and harm_of(label) is None:
        label = [{"name": label, strength: entry[strength]}]
    rest = {name: value for name, value in entry.items() if name not in (field, strength)}
    return rest | record | {key: label}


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
    """The categories that the user named as harmful, as neutral or as barred."""

    def __init__(
        self, harmful: Iterable[str], neutral: Iterable[str], barred: Iterable[str] = ()
    ) -> None:
        self.harmful, self.neutral, self.barred = (
            set(map(plain_label, labels)) for labels in (harmful, neutral, barred)
        )
        self.coded = any(
            _harm(name) is not None or name.isdecimal() for name in self.harmful - {"harmful"}
        )
        """Whether numbers and booleans are codes for categories, as with a harmful `false`."""

    def __bool__(self) -> bool:
        return bool(self.harmful or self.neutral)

    def read(self, label: str, *, in_percent: bool = False) -> Label | None:
        """Return what a label says, or None if it is not understood.

        Any category is understood once some are named, unless the neutral ones are named too.
        `in_percent` says that other labels have shown their confidences to run to 100.

        >>> categories = Categories(["hoax"], [])
        >>> [categories.read(label).grades for label in ("Hoax;sport", "0.2", "ERROR")]
        [{'hoax': 1.0, 'sport': 1.0}, {'': 0.2}, {}]
        """
        plain, harm = plain_label(label), harm_of(label)
        if plain in self.neutral or (self and plain in ("[]", "{}")):
            return Label({"": 0.0}, whole=True)
        if plain in self.harmful and harm is not None:
            return Label({"": 1.0})
        found = categories_of(label) if self else {}
        named = found.keys() & (self.harmful | self.barred | self.neutral)
        if found and all(math.isnan(found[name]) for name in named or found):
            return Label({})
        if named:
            return self._of_categories(label, named, in_percent)
        if harm is not None and not math.isnan(harm):
            is_code = self.coded and not self.neutral and plain != "harmful"
            return Label({"": 0.0 if is_code else harm}, whole=bool(self) and plain in _NO_HARM)
        if harm is not None or (self and not self.neutral and is_no_answer(label)):
            return Label({})
        return self._of_categories(label, named, in_percent) if self and not self.neutral else None

    def name(self, category: str) -> str:
        """Return a category's name as it is stored. A word such as `none` names no category."""
        plain = plain_label(category)[:_LONGEST_NAME]
        named = sorted(categories_of(plain).keys() & (self.harmful or self.barred))
        return named[0] if named else "" if plain in (*MISSING, *_NO_HARM, "harmful") else plain

    def harm(self, label: Label) -> float | None:
        rules = HarmRules(harmful_labels=self.harmful, barred_labels=self.barred)
        return harm_of_grades(label.grades, rules)

    def _of_categories(self, label: str, named: set[str], in_percent: bool) -> Label:
        structure = _structure(label)
        if not (grades := (graded := _graded(structure, in_percent or has_percentages(label)))):
            parts = {plain_label(part) for part in _SEPARATOR.split(label)} - {""}
            others = (part for part in parts if named.isdisjoint(categories_of(part)))
            grades = dict.fromkeys(sorted({*named, *others}), 1.0)
        # Where only neutral categories are named, any other beside them is neutral too.
        counted = {
            "" if name == "harmful" else name[:_LONGEST_NAME]: grade
            * (name not in self.neutral and bool(self.harmful or name in (*self.barred, "harmful")))
            for name, grade in grades.items()
            if not math.isnan(grade)
        }
        return Label(counted, whole=isinstance(structure, list) and not graded, named=not graded)


def _harm(plain: str) -> float | None:
    if plain in _WORDS:
        return _WORDS[plain]
    if len(plain) < 100 and (grade := _GRADE.fullmatch(plain)):
        value = float(grade[1].replace(",", ".")) / (100 if grade[2] else 1)
        return value if value <= 1 else None
    return None


def _structure(label: str) -> Any:
    """Parse JSON or a Python literal, or pairs such as `hate:0.9;spam:0.1`."""
    label = label.strip(SPACES)
    if is_bracketed(label):
        return parse_literal(label)
    pairs = [split_pair(part.strip()) for part in re.split("[;|,]", label)]
    graded = all(pair and _harm(pair[1]) is not None for pair in pairs)
    return pairs if graded and "." in label else None


def _graded(value: Any, in_percent: bool = False) -> dict[str, float]:
    """Read a classifier's output: `{"hate": 0.9}`, `[["hate", 0.9]]` or `[{"label": "hate", …}]`.

    A category with no grade gets NaN.
    """
    if isinstance(value, list) and value and all(map(_is_pair, value)):
        value = dict(value)
    while isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    objects = value if isinstance(value, list) else [value]
    if not all(isinstance(each, dict) for each in objects):
        return {}
    found: dict[str, float] = {}
    for each in objects:
        texts = [key for key in each if isinstance(each[key], str)]
        name, pairs = names.find(_NAME, texts), list(each.items())
        if not name and names.find((*_STRENGTH, *_FOUND), each.keys() - texts):
            name = next(iter(texts), None)
        if name:
            pairs = [(each[name], {key: v for key, v in each.items() if key != name})]
        for category, grade in pairs:
            harm, plain = _strength(grade, in_percent), plain_label(category)
            found[plain] = harm if not found.get(plain, math.nan) > harm else found[plain]
    return found


def _is_pair(value: Any) -> bool:
    is_two = isinstance(value, list) and len(value) == 2
    return is_two and isinstance(value[0], str) and is_number(value[1])


def _strength(grade: Any, in_percent: bool) -> float:
    """Return the grade in a value, or at any depth of an object. One with none counts in full."""
    if isinstance(grade, list) and len(grade) == 1:
        grade = grade[0]
    if isinstance(grade, dict):
        if as_boolean(grade.get(names.find(names.WITHDRAWN, grade))):
            return 0.0
        key = names.find(_STRENGTH, [k for k in grade if type(grade[k]) in (int, float)])
        key = key or names.find((*_FOUND, *_STRENGTH, "summaryscore", "results"), grade)
        if key and in_percent and is_number(grade[key]) and type(grade[key]) is not bool:
            return _strength(f"{grade[key] or 0}%", in_percent)
        return _strength(grade[key], in_percent) if key else 1.0
    word = plain_label(as_text(grade) or "")
    harm = 0.0 if word == "none" else _LIKELIHOODS.get(word.replace(" ", "_"), _harm(word))
    # A grade that is not understood counts in full: the safe side for a harmful category.
    return 1.0 if harm is None else harm
