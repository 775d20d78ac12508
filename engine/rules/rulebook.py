"""The rules on what may be added to a list, and on what must keep its place.

They are stated here once, on arrays of any shape: one request, one list or a block of lists.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import Items, Mask
from offramp.engine.policy.guard import Guard
from offramp.engine.rules.attributes import FALSE, Attributes, Flags
from offramp.engine.rules.categories import CategoryGrades

Marks = Mapping[str, Flags]
"""Fields that entries of a ranking have of their own, by name. `never_move` reads them."""


class Rule(NamedTuple):
    """A setting, and the attribute or category that it names."""

    setting: str
    name: str

    def __str__(self) -> str:
        return f"{self.setting}={self.name}"


def rules_of(guard: Guard) -> list[Rule]:
    """Every rule of a guard."""
    settings = "never_move", "never_add", "barred_labels", "spare_matches"
    return [Rule(setting, name) for setting in settings for name in sorted(getattr(guard, setting))]


@dataclass(eq=False)
class Rulebook:
    """A guard's rules, with the attributes and categories that they read.

    A missing value fails safe: it matches nothing, is never added and never moves.
    """

    rules: Sequence[Rule]
    attributes: Attributes
    categories: CategoryGrades
    harm_threshold: float

    def against_moving(self, targets: Items, marks: Marks) -> Iterator[tuple[Rule, Mask]]:
        """Each rule that keeps entries in their place, and the entries that it holds for."""
        for rule in self.rules:
            if rule.setting == "never_move":
                flags = self.attributes.flags(rule.name, targets)
                if rule.name in marks:  # A yes outranks a no, which outranks an unknown.
                    flags = np.maximum(flags, marks[rule.name])
                yield rule, flags != FALSE

    def against_adding(
        self, sources: Items | None, targets: Items, marks: Marks
    ) -> Iterator[tuple[Rule, Mask]]:
        """Each rule that keeps candidates out of their sources' lists, and those that it holds for.

        With no `sources`, only the rules that hold whatever the list.
        """
        if sources is not None:
            yield from self.against_moving(targets, marks)
        for rule in self.rules:
            if rule.setting == "never_add":
                yield rule, self.attributes.flags(rule.name, targets) != FALSE
            elif rule.setting == "barred_labels":
                yield rule, self.categories.grades(rule.name, targets) >= self.harm_threshold
            elif rule.setting == "spare_matches" and sources is not None:
                own, other = (self.attributes.codes(rule.name, ids) for ids in (sources, targets))
                yield rule, (own != other) | (other == 0)

    def fixed(self, targets: Items, marks: Marks) -> Mask:
        """The entries that must keep their place."""
        return _any(self.against_moving(targets, marks), targets)

    def refused(self, sources: Items | None, targets: Items, marks: Marks) -> Mask:
        """The candidates that may not be added."""
        return _any(self.against_adding(sources, targets, marks), targets)


def _any(found: Iterator[tuple[Rule, Mask]], targets: Items) -> Mask:
    holds = np.zeros(targets.shape, bool)
    for _, mask in found:
        holds |= mask
    return holds


def check_list(
    guard: Guard,
    source: Mapping[str, object],
    candidates: Sequence[Mapping[str, object]],
    marks: Marks | None = None,
) -> tuple[Mask, Mask]:
    """Which candidates of one list may not be added, and which must keep their place.

    The source and the candidates are given by their attributes. `barred_labels` needs their
    categories, so it is left to the caller: see `Catalogue.barred`.

    >>> guard = Guard(spare_matches=frozenset({"language"}))
    >>> refused, fixed = check_list(guard, {"language": "en"}, [{"language": "en"}, {}])
    >>> refused.tolist(), fixed.tolist()
    ([False, True], [False, False])
    """
    book = Rulebook(rules_of(guard), Attributes.of([source, *candidates]), CategoryGrades(), 1.0)
    items = np.arange(len(candidates) + 1, dtype=np.int32)
    return book.refused(items[:1], items[1:], marks or {}), book.fixed(items[1:], marks or {})
