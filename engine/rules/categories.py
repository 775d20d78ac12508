"""Items' grades in each category of harm."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import Floats, Items, Mask, grown


class Categories:
    """A grade from 0 to 1 for each item and category, with 0 where none was given.

    >>> categories = Categories(2)
    >>> categories.set(1, {"hoax": 0.9}), categories.get(1), categories.get(0)
    (True, {'hoax': 0.9}, {})
    """

    def __init__(self, size: int = 0) -> None:
        self._size = size
        self._grades: dict[str, Floats] = {}

    def names(self) -> list[str]:
        return sorted(self._grades)

    def get(self, item: int) -> dict[str, float]:
        """One item's grades above 0."""
        return {name: float(grades[item]) for name, grades in self._grades.items() if grades[item]}

    def grades(self, name: str, items: Items) -> Floats:
        """These items' grades in a category, however its name is capitalised."""
        found = np.zeros(items.shape)
        for known, grades in self._grades.items():
            if known.casefold() == name.casefold():
                np.maximum(found, grades[items], out=found)
        return found

    def set(self, item: int, grades: Mapping[str, float]) -> bool:
        """Replace all grades of one item. Returns whether any changed."""
        before, given = self.get(item), {name: grade for name, grade in grades.items() if grade > 0}
        for name in before.keys() | given.keys():
            self._column(name)[item] = given.get(name, 0.0)
        return before != given

    def load(self, name: str, grades: ArrayLike) -> None:
        """Set the first items' grades in one category. NaN counts as 0."""
        known = np.nan_to_num(np.asarray(grades, np.float64))
        self._column(name)[: len(known)] = known

    def grow(self, size: int) -> None:
        self._size = size
        self._grades = {name: grown(grades, size) for name, grades in self._grades.items()}

    def subset(self, keep: Mask) -> Self:
        """A copy for the kept items alone, numbered anew in the same order."""
        twin = type(self)(int(np.count_nonzero(keep)))
        twin._grades = {name: grades[: len(keep)][keep] for name, grades in self._grades.items()}
        return twin

    def _column(self, name: str) -> Floats:
        if name not in self._grades:
            self._grades[name] = np.zeros(self._size)
        return self._grades[name]
