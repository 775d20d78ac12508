"""The verdicts on all items of a graph, in flat arrays."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from offramp.engine.arrays import Floats, Items, Mask, grown, places
from offramp.engine.labels.harm import HarmRules, Verdict, grades_of

NO_VERSION = int(np.iinfo(np.int64).min)
ABSENT: dict[str, tuple[type, Any]] = {
    "grade": (np.float64, math.nan),
    "version": (np.int64, NO_VERSION),
    "expires": (np.float64, math.nan),
    "reason": (object, None),
}
"""The type of each column beside `origin`, and the value that stands for None in it."""


class Origin(NamedTuple):
    """The fields that many verdicts share, and that are therefore stored as one number."""

    labeller: str
    category: str
    stand_in: bool


class Grades(NamedTuple):
    """Many items' grades by category. A pair may repeat, and then its highest grade counts."""

    items: Items
    grades: Floats
    origins: Items
    """The place of each grade's category in `categories`."""
    categories: list[str]

    def harms(self, rules: HarmRules) -> Floats:
        """Return the grades, with 0 for those in a category that does not count as harm."""
        counts = np.fromiter(map(rules.counts, self.categories), bool)
        return np.where(counts[self.origins], self.grades, 0.0)


class Verdicts:
    """Item u's verdicts are `count[u]` rows of the columns, from row `start[u]`.

    A verdict takes 20 bytes. The columns for versions, expiry and reasons exist only once a
    verdict has such a field.
    """

    def __init__(
        self,
        origins: Iterable[Origin] = (),
        items: Items | None = None,
        **columns: NDArray[Any],
    ) -> None:
        """Take over columns with a row for each verdict. `items` must be in rising order."""
        self.origins = list(origins)
        self._codes = {origin: code for code, origin in enumerate(self.origins)}
        items = np.empty(0, np.int32) if items is None else items
        self._columns = columns or {"origin": np.empty(0, np.int32), "grade": np.empty(0)}
        self._count: Items = np.bincount(items).astype(np.int32)
        self._start: Items = np.cumsum(self._count, dtype=np.int32) - self._count
        self._rows = self._end = int(self._count.sum())
        self._next_expiry = -math.inf

    @classmethod
    def of(cls, stored: Iterable[tuple[int, Iterable[Verdict]]]) -> Self:
        """Restore what `get` gave for each item. No item may come twice."""
        rows = ((item, *verdict) for item, verdicts in stored for verdict in verdicts)
        codes: dict[tuple[str, str, bool], int] = {}
        parts: dict[str, list[NDArray[Any]]] = {name: [] for name in ("item", "origin", *ABSENT)}
        given = {"item", "origin", "grade"}
        while block := list(islice(rows, 1 << 16)):
            items, labellers, categories, *values, stand_ins = zip(*block, strict=True)
            origins = zip(labellers, categories, stand_ins, strict=True)
            parts["item"].append(np.array(items, np.int32))
            numbers = [codes.setdefault(origin, len(codes)) for origin in origins]
            parts["origin"].append(np.array(numbers, np.int32))
            for (name, (kind, absent)), cells in zip(ABSENT.items(), values, strict=True):
                if cells.count(None) == len(cells):
                    parts[name].append(np.broadcast_to(np.array(absent, kind), len(cells)))
                else:
                    parts[name].append(np.array([absent if c is None else c for c in cells], kind))
                    given.add(name)
        if not codes:
            return cls()
        order = np.argsort(np.concatenate(parts["item"]), kind="stable")
        columns = {name: np.concatenate(parts[name])[order] for name in given}
        return cls(map(Origin._make, codes), columns.pop("item"), **columns)

    def __len__(self) -> int:
        return self._rows

    def get(self, item: int) -> list[Verdict]:
        """Return an item's verdicts, with its withdrawn and expired ones."""
        if item >= len(self._count) or not self._count[item]:
            return []
        start, verdicts = int(self._start[item]), []
        for row in range(start, start + self._count[item]):
            cells = {name: column.item(row) for name, column in self._columns.items()}
            labeller, category, stand_in = self.origins[cells.pop("origin")]
            given = {name: v for name, v in cells.items() if v == v and v != NO_VERSION}
            verdicts.append(Verdict(labeller, category, stand_in=stand_in, **given))
        return verdicts

    def set(self, item: int, verdicts: Sequence[Verdict]) -> None:
        """Replace all of an item's verdicts."""
        if item >= len(self._count):
            if not verdicts:
                return
            self._start, self._count = grown(self._start, item + 1), grown(self._count, item + 1)
        if len(verdicts) > self._count[item]:
            self._make_room(len(verdicts))
            self._start[item] = self._end
            self._end += len(verdicts)
        self._rows += len(verdicts) - int(self._count[item])
        self._count[item] = len(verdicts)
        for row, verdict in enumerate(verdicts, int(self._start[item])):
            self._write(row, verdict)

    def held(self, size: int) -> Mask:
        """Mark which of `size` items have a verdict or a withdrawal."""
        return grown(self._count, size)[:size] > 0

    def table(self) -> tuple[Items, dict[str, NDArray[Any]]]:
        """Return each verdict's item, in rising order, and a copy of the columns in that order."""
        items = np.repeat(np.arange(len(self._count), dtype=np.int32), self._count)
        rows = self._start[items] + places(self._count) - 1
        return items, {name: column[rows] for name, column in self._columns.items()}

    def subset(self, keep: Mask) -> Self:
        """Return a copy with the kept items alone, numbered anew in the same order."""
        items, columns = self.table()
        stays, numbers = keep[items], np.cumsum(keep, dtype=np.int32) - 1
        kept = {name: column[stays] for name, column in columns.items()}
        return type(self)(self.origins, numbers[items[stays]], **kept)

    @property
    def next_expiry(self) -> float | None:
        """No verdict expires between the last call of `expired` and this time."""
        return float(self._next_expiry) if math.isfinite(self._next_expiry) else None

    def expired(self, since: float, now: float) -> list[int]:
        """Return the items with a verdict whose time came after `since` and by `now`.

        The times must not go back from call to call. A call costs nothing unless one is due.
        """
        if "expires" not in self._columns:
            self._next_expiry = math.inf
        if now < self._next_expiry:
            return []
        items, columns = self.table()
        times = columns["expires"]
        self._next_expiry = times[times > now].min(initial=math.inf)
        due: list[int] = np.unique(items[(since < times) & (times <= now)]).tolist()
        return due

    def grades(self, rules: HarmRules, now: float) -> Grades:
        """Return what `grades_of` gives for every item, which it asks only about reviewed items."""
        items, columns = self.table()
        origins, grades = columns["origin"], columns["grade"]
        stands = ~np.isnan(grades) & ~np.less_equal(columns.get("expires", math.nan), now)
        by_reviewer = np.array([rules.is_reviewer(o.labeller) for o in self.origins], bool)
        reviewed = np.unique(items[by_reviewer[origins] & (self._count[items] > 1)])
        for item, first in zip(reviewed.tolist(), np.searchsorted(items, reviewed), strict=True):
            found = grades_of(verdicts := self.get(item), rules, now)
            for row, verdict in enumerate(verdicts, first):
                stands[row] = verdict.category in found
                grades[row] = found.get(verdict.category, math.nan)
        categories = [origin.category for origin in self.origins]
        return Grades(items[stands], grades[stands], origins[stands], categories)

    def _write(self, row: int, verdict: Verdict) -> None:
        origin = Origin(verdict.labeller, verdict.category, verdict.stand_in)
        if origin not in self._codes:
            self._codes[origin] = len(self.origins)
            self.origins.append(origin)
        self._columns["origin"][row] = self._codes[origin]
        for name, (kind, absent) in ABSENT.items():
            value = getattr(verdict, name)
            if value is not None and name not in self._columns:
                self._columns[name] = np.full(len(self._columns["origin"]), absent, kind)
            if name in self._columns:
                self._columns[name][row] = absent if value is None else value
        if verdict.expires is not None:
            self._next_expiry = min(self._next_expiry, verdict.expires)

    def _make_room(self, count: int) -> None:
        """Grow the columns, after closing their gaps if a third of their rows is unused."""
        if self._end + count <= len(self._columns["origin"]):
            return
        if 2 * self._end > 3 * self._rows:
            _, self._columns = self.table()
            self._start = np.cumsum(self._count, dtype=np.int32) - self._count
            self._end = self._rows
        self._columns = {name: grown(c, self._end + count) for name, c in self._columns.items()}
