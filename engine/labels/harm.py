"""A labeller's verdict on an item, and the harm that follows from all of an item's verdicts."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple, Self


class Verdict(NamedTuple):
    """What one labeller says of one item in one category. Either name may be empty."""

    labeller: str = ""
    category: str = ""
    grade: float | None = None
    """From 0 to 1. None records a withdrawal, whose version still outdates older verdicts."""
    version: int | None = None
    expires: float | None = None
    """In seconds since 1970."""
    reason: str | None = None
    stand_in: bool = False
    """True for a label with no labeller that came from a file or from an older release. Any label
    topic may have given it, so it stands in for those that have not yet spoken on the item."""

    def stands(self, now: float) -> bool:
        """Return whether it is neither withdrawn nor expired."""
        return self.grade is not None and (self.expires is None or now < self.expires)


@dataclass(frozen=True, kw_only=True)
class HarmRules:
    """Whose verdicts outrank the others, and which categories count as harm."""

    reviewers: Collection[str] = ()
    harmful_labels: Collection[str] = ()
    """With none, every category counts that is not barred."""
    barred_labels: Collection[str] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            names = frozenset(map(plain_label, getattr(self, field.name) or ()))
            object.__setattr__(self, field.name, names)

    @classmethod
    def of(cls, settings: object) -> Self:
        """Take the rules from a policy, or from any other object with fields of these names."""
        return cls(**{field.name: getattr(settings, field.name, ()) for field in fields(cls)})

    def is_reviewer(self, labeller: str) -> bool:
        return bool(self.reviewers) and plain_label(labeller) in self.reviewers

    def counts(self, category: str) -> bool:
        """Return whether a grade in this category is harm."""
        if self.harmful_labels:
            return not category or category in self.harmful_labels
        return category not in self.barred_labels

    def concerns(self, category: str) -> bool:
        """Return whether a category is harmful or barred, so that plans must know its grades."""
        return bool(category) and (self.counts(category) or category in self.barred_labels)


def grades_of(verdicts: Iterable[Verdict], rules: HarmRules, now: float) -> dict[str, float]:
    """Return the grade of each category, whatever the order of the verdicts.

    The highest grade counts, but a reviewer outranks the other labellers in the same category.
    A verdict with no category is in the same category as every verdict that counts as harm.

    >>> verdicts = [Verdict("model", "hoax", 0.9), Verdict("model", "scam", 0.6)]
    >>> appeal = Verdict("appeals", "hoax", 0.0)
    >>> grades_of([*verdicts, appeal], HarmRules(reviewers=["appeals"]), now=0)
    {'scam': 0.6, 'hoax': 0.0}
    """
    standing = [verdict for verdict in verdicts if verdict.stands(now)]
    reviewed = {verdict.category for verdict in standing if rules.is_reviewer(verdict.labeller)}
    if "" in reviewed:
        reviewed |= {verdict.category for verdict in standing if rules.counts(verdict.category)}
    elif any(map(rules.counts, reviewed)):
        reviewed.add("")
    grades: dict[str, float] = {}
    for labeller, category, grade, *_ in standing:
        if category not in reviewed or rules.is_reviewer(labeller):
            grades[category] = max(grade or 0.0, grades.get(category, 0.0))
    return grades


def harm_of_grades(grades: Mapping[str, float], rules: HarmRules) -> float | None:
    """Return the highest grade that counts as harm, or None for an item with no grade at all."""
    return max((grade * rules.counts(category) for category, grade in grades.items()), default=None)


def plain_label(label: str) -> str:
    """Return a label in lower case, without quotes, extra spaces or the `.0` of a whole number."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text.strip(" \u200b\ufeff\"'"))
