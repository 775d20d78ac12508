"""Items' grades in each category of harm."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import Floats, Items, Mask, grown
from offramp.engine.labels.harm import plain_label


class CategoryGrades:
    """A grade from 0 to 1 for each item and category, with 0 where none was given.

    An item's row holds only its grades above 0, each with the number of its category. So memory
    follows the most categories that one item has, and not how many there are.

    >>> categories = CategoryGrades(2)
    >>> categories.set(1, {"hoax": 0.9}), categories.get(1), categories.get(0)
    (True, {'hoax': 0.9}, {})
    """

    def __init__(self, size: int = 0) -> None:
        self._names: list[str] = []
        self._numbers: Items = np.zeros((size, 0), np.int32)
        self._grades: Floats = np.zeros((size, 0))

    def names(self) -> list[str]:
        return sorted(self._names)

    def get(self, item: int) -> dict[str, float]:
        """One item's grades above 0."""
        row = zip(self._numbers[item].tolist(), self._grades[item].tolist(), strict=True)
        return dict(sorted((self._names[number], grade) for number, grade in row if grade))

    def grades(self, name: str, items: Items) -> Floats:
        """These items' grades in a category, whose name is read as a label's is."""
        wanted = np.array([plain_label(known) == plain_label(name) for known in self._names], bool)
        if not wanted.any():
            return np.zeros(items.shape)
        found = self._grades[items].max(axis=-1, initial=0.0, where=wanted[self._numbers[items]])
        return np.asarray(found)

    def set(self, item: int, grades: Mapping[str, float]) -> bool:
        """Replace all grades of one item. Returns whether any changed."""
        given = {name: grade for name, grade in grades.items() if grade > 0}
        if given == self.get(item):
            return False
        self._widen(len(given))
        self._grades[item] = 0.0
        for place, (name, grade) in enumerate(given.items()):
            self._numbers[item, place], self._grades[item, place] = self._number(name), grade
        return True

    def load(self, name: str, grades: ArrayLike) -> None:
        """Set the first items' grades in one category. NaN counts as 0."""
        given, number = np.asarray(grades, np.float64), self._number(name)
        self._grades[: len(given)][self._numbers[: len(given)] == number] = 0.0
        if len(items := np.flatnonzero(given > 0)):
            self._widen(int(np.count_nonzero(self._grades[items], axis=1).max()) + 1)
            places = self._grades[items].argmin(axis=1)
            self._numbers[items, places], self._grades[items, places] = number, given[items]

    def grow(self, size: int) -> None:
        self._numbers, self._grades = grown(self._numbers, size), grown(self._grades, size)

    def subset(self, keep: Mask) -> Self:
        """A copy for the kept items alone, numbered anew in the same order."""
        twin = type(self)()
        twin._names = list(self._names)
        twin._numbers = self._numbers[: len(keep)][keep]
        twin._grades = self._grades[: len(keep)][keep]
        return twin

    def _number(self, name: str) -> int:
        if name not in self._names:
            self._names.append(name)
        return self._names.index(name)

    def _widen(self, width: int) -> None:
        if (more := width - self._grades.shape[1]) > 0:
            self._numbers = np.pad(self._numbers, ((0, 0), (0, more)))
            self._grades = np.pad(self._grades, ((0, 0), (0, more)))
