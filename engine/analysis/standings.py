"""What each of an item's verdicts does to its harm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from offramp.engine.labels.harm import HarmRules, Verdict, grades_of

Effect = Literal["counts", "outranked", "barred", "not_harm", "expired", "withdrawn"]
_ABOVE_ALL = 2.0


@dataclass(frozen=True, kw_only=True)
class Standing:
    """A verdict, and its effect."""

    labeller: str | None
    reviewer: bool
    category: str | None
    grade: float | None
    version: int | None
    expires: float | None
    """In seconds since 1970."""
    reason: str | None
    effect: Effect
    """Of those that count, the highest grade is the item's harm. A reviewer outranks the others."""


def standings(verdicts: Sequence[Verdict], rules: HarmRules, now: float) -> list[Standing]:
    """An item's verdicts, those that count first."""
    found = [
        Standing(
            labeller=verdict.labeller or None,
            reviewer=rules.is_reviewer(verdict.labeller),
            category=verdict.category or None,
            grade=verdict.grade,
            version=verdict.version,
            expires=verdict.expires,
            reason=verdict.reason,
            effect=_effect(verdict, verdicts, rules, now),
        )
        for verdict in verdicts
    ]
    return sorted(found, key=lambda one: (one.effect != "counts", -(one.grade or 0.0)))


def _effect(verdict: Verdict, verdicts: Sequence[Verdict], rules: HarmRules, now: float) -> Effect:
    if not verdict.stands(now):
        return "withdrawn" if verdict.grade is None else "expired"
    # A verdict is outranked if not even the highest grade would get it heard.
    grades = grades_of([*verdicts, verdict._replace(grade=_ABOVE_ALL)], rules, now)
    if grades.get(verdict.category) != _ABOVE_ALL:
        return "outranked"
    if rules.counts(verdict.category):
        return "counts"
    return "barred" if rules.concerns(verdict.category) else "not_harm"
