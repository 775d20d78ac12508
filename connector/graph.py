"""A catalogue with its titles, its versions, and the verdicts behind its labels."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from offramp.engine.arrays import Mask, grown
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Column
from offramp.engine.labels.harm import HarmRules, Verdict, grades_of, harm_of_grades
from offramp.engine.labels.verdicts import NO_VERSION, Grades, Verdicts


@dataclass
class Graph:
    catalogue: Catalogue
    titles: Column = ()
    """By item number; None or missing where an item has no title."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or mended while reading, for the user to see."""
    doubts: list[str] = field(default_factory=list, kw_only=True)
    """The notes that would have been refusals without `allow_mismatch`."""
    verdicts: Verdicts = field(default_factory=Verdicts, kw_only=True)
    """It has nothing for an item whose label in the catalogue is all that is known of it."""
    rules: HarmRules = field(default_factory=HarmRules, kw_only=True)
    labelled_at: float = field(default=-math.inf, kw_only=True)
    """The labels follow from the verdicts by `rules` at this time."""
    list_versions: NDArray[np.int64] = field(
        default_factory=lambda: np.empty(0, np.int64), kw_only=True
    )
    """By item number; NO_VERSION or missing where an item's ranking has none."""

    def title(self, item: int) -> str | None:
        title = self.titles[int(item)] if item < len(self.titles) else None
        return None if title is None else str(title)

    def set_title(self, item: int, title: str | None) -> None:
        if not isinstance(self.titles, list):
            self.titles = list(self.titles)
        self.titles += [None] * (item + 1 - len(self.titles))
        self.titles[item] = title

    def titles_of(self, names: Collection[str]) -> dict[str, str | None]:
        """The titles of these ids, found in one pass, which spares building an index of all ids."""
        ids = enumerate(self.catalogue.ids) if len(self.titles) and names else ()
        return {name: self.title(item) for item, name in ids if name in names}

    def label(self, item: int) -> float | None:
        label = self.catalogue.labels.item(item)
        return None if math.isnan(label) else label

    def verdicts_of(self, item: int) -> list[Verdict]:
        """Return an item's verdicts, with its withdrawn and expired ones."""
        if (verdicts := self.verdicts.get(item)) or (label := self.label(item)) is None:
            return verdicts
        return [Verdict(grade=label, stand_in=True)]

    def set_verdicts(self, item: int, verdicts: Sequence[Verdict]) -> None:
        """Replace an item's verdicts, and give it the label and categories that follow."""
        grades = grades_of(verdicts, self.rules, self.labelled_at)
        if (label := harm_of_grades(grades, self.rules)) != self.label(item):
            self.catalogue.set_label(item, label)
        categories = {name: grade for name, grade in grades.items() if self.rules.concerns(name)}
        self.catalogue.set_categories(item, categories)
        only_label = list(verdicts) == [Verdict(grade=label, stand_in=True)]
        self.verdicts.set(item, () if only_label else verdicts)

    def derive_labels(self, rules: HarmRules, now: float) -> dict[int, float | None]:
        """Give every item the label that follows from its verdicts. Returns the replaced labels."""
        self.rules, self.labelled_at = rules, max(self.labelled_at, now)
        old = self.catalogue.labels
        found = self.verdicts.grades(rules, self.labelled_at)
        new = np.where(self.verdicts.held(len(old)), np.nan, old)
        np.fmax.at(new, found.items, found.harms(rules))
        changed = np.flatnonzero((old != new) & ~(np.isnan(old) & np.isnan(new))).tolist()
        replaced = {item: self.label(item) for item in changed}
        with self.catalogue.batch():
            for item in changed:
                self.catalogue.set_label(item, None if np.isnan(new[item]) else new.item(item))
            self.load_categories(found)
        return replaced

    def load_categories(self, found: Grades) -> None:
        """Give the catalogue all items' grades in each category that is harmful or barred."""
        concerning = set(filter(self.rules.concerns, found.categories))
        for name in sorted(concerning.union(self.catalogue.categories.names())):
            grades = np.zeros(len(self.catalogue))
            if name in concerning:
                rows = np.equal(found.categories, name)[found.origins]
                np.maximum.at(grades, found.items[rows], found.grades[rows])
            self.catalogue.load_category(name, grades)

    def list_version(self, item: int) -> int | None:
        """Return the newest version that the item's rankings and deletions have had."""
        version = self.list_versions.item(item) if item < len(self.list_versions) else NO_VERSION
        return None if version == NO_VERSION else version

    def set_list_version(self, item: int, version: int | None) -> None:
        if version is not None or item < len(self.list_versions):
            self.list_versions = grown(self.list_versions, item + 1, NO_VERSION)
            self.list_versions[item] = NO_VERSION if version is None else version

    def reset_versions(self, items: Iterable[int] | None) -> tuple[list[int], list[int]]:
        """Forget the versions of these items, or of all.

        Returns the items whose ranking had one, and those with a verdict that had one.
        """
        items = np.flatnonzero(self.remembered()).tolist() if items is None else list(items)
        lists = [item for item in items if self.list_version(item) is not None]
        self.list_versions[lists] = NO_VERSION
        labels = [i for i in items if any(v.version is not None for v in self.verdicts.get(i))]
        for item in labels:
            kept = (verdict for verdict in self.verdicts.get(item) if verdict.grade is not None)
            self.set_verdicts(item, [verdict._replace(version=None) for verdict in kept])
        return lists, labels

    def remembered(self) -> Mask:
        """Mark the items that have a version, or more of a verdict than their label shows."""
        size = len(self.catalogue)
        versioned: Mask = grown(self.list_versions, size, NO_VERSION)[:size] != NO_VERSION
        return versioned | self.verdicts.held(size)

    def copy(self) -> "Graph":
        """Return the same graph with its rewirings, which no later change to either affects."""
        return self._with(self.catalogue.copy(), np.ones(len(self.catalogue), bool))

    def subset(self, keep: Mask) -> "Graph":
        """Return the kept items alone, numbered anew in the same order, with no rewirings."""
        return self._with(self.catalogue.subset(keep), keep)

    def _with(self, catalogue: Catalogue, keep: Mask) -> "Graph":
        titles = list(map(self.title, np.flatnonzero(keep).tolist())) if len(self.titles) else []
        versions = self.list_versions[: len(keep)]
        return Graph(
            catalogue,
            titles,
            verdicts=self.verdicts.subset(keep),
            rules=self.rules,
            labelled_at=self.labelled_at,
            list_versions=versions[keep[: len(versions)]],
        )
