"""Every item's ranking, in flat arrays."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Offsets, blocks, grown, places
from offramp.engine.linalg.compiled import kernel
from offramp.engine.rules.attributes import UNKNOWN, Flags, flags_of


class Rankings:
    """Item u's candidates, best first, are `targets[start[u] : start[u] + length[u]]`.

    A ranking that outgrows its place moves to the end, and the arrays are packed again when a
    third of them is unused, so memory follows the catalogue and not the number of changes.
    """

    def __init__(
        self,
        lengths: ArrayLike = (),
        targets: ArrayLike = (),
        scores: ArrayLike = (),
        clicks: ArrayLike | None = None,
    ):
        """Take over arrays that hold the rankings of items 0, 1, … one after another."""
        self.length: Items = np.array(lengths, np.int32)
        self.start: Offsets = np.cumsum(self.length, dtype=np.int64) - self.length
        self.targets: Items = np.require(targets, np.int32, ["C", "W"])
        self.scores: Floats = np.require(scores, np.float64, ["C", "W"])
        self.clicks: Floats | None = None
        """Each entry's measured click probability or count, or NaN. None if no entry has one."""
        if clicks is not None:
            self.clicks = np.require(clicks, np.float64, ["C", "W"])
        self.marks: dict[str, Flags] = {}
        """Fields of the entries themselves that `never_move` may name. They lie like `targets`."""
        self.entries = self._end = len(self.targets)

    @classmethod
    def scattered(
        cls,
        start: Offsets,
        lengths: Items,
        targets: Items,
        scores: Floats,
        clicks: Floats | None = None,
    ) -> Self:
        """Take over arrays in which the rankings lie in any order, with gaps between them."""
        rankings = cls(lengths, targets, scores, clicks)
        rankings.start, rankings.entries = start, int(lengths.sum(dtype=np.int64))
        return rankings

    def copy(self) -> Self:
        twin = type(self)(self.length, *self._packed())
        twin.marks = self._packed_marks()
        return twin

    def subset(self, keep: Mask) -> Self:
        """The rankings of the kept items, with the others left out and all numbered anew."""
        targets, scores, clicks = self._packed()
        sources = np.repeat(np.arange(len(keep), dtype=np.int32), self.length[: len(keep)])
        stays = keep[sources] & keep[targets]
        lengths = np.bincount(sources[stays], minlength=len(keep))[keep]
        numbers = np.cumsum(keep, dtype=np.int32) - 1
        clicks = None if clicks is None else clicks[stays]
        twin = type(self)(lengths, numbers[targets[stays]], scores[stays], clicks)
        twin.marks = {name: flags[stays] for name, flags in self._packed_marks().items()}
        return twin

    def grow(self, size: int) -> None:
        self.start, self.length = grown(self.start, size), grown(self.length, size)

    def get(self, item: int) -> tuple[Items, Floats]:
        """Views, good until the next change."""
        span = slice(self.start[item], self.start[item] + self.length[item])
        return self.targets[span], self.scores[span]

    def clicks_of(self, item: int) -> Floats | None:
        """The measured clicks of one ranking's entries, or None if it has none."""
        if self.clicks is None:
            return None
        clicks = self.clicks[self.start[item] : self.start[item] + self.length[item]]
        return None if np.isnan(clicks).all() else clicks

    def marks_of(self, item: int) -> dict[str, list[bool | None]]:
        """The marks that one ranking's entries have, in the form that `set` takes."""
        span = slice(self.start[item], self.start[item] + self.length[item])
        return {
            name: [None if flag == UNKNOWN else bool(flag) for flag in flags.tolist()]
            for name, flags in self.marks_at(span).items()
            if (flags != UNKNOWN).any()
        }

    def marks_at(self, entries: Offsets | slice) -> dict[str, Flags]:
        return {name: flags[entries] for name, flags in self.marks.items()}

    def marks_in(self, sources: Items, targets: Items) -> dict[str, Flags]:
        """The marks of a block's entries, with one row of `targets` for each source."""
        if not self.marks or not self.entries:
            return {}
        at = _find(*self._arrays[:3], sources, np.ascontiguousarray(targets))
        return {name: np.where(at < 0, UNKNOWN, flags) for name, flags in self.marks_at(at).items()}

    def set(
        self,
        item: int,
        targets: Sequence[int],
        scores: Sequence[float],
        clicks: Sequence[float] | None = None,
        marks: Mapping[str, Sequence[object]] | None = None,
    ) -> None:
        count, had = len(targets), int(self.length[item])
        if count > had:
            self.length[item], self.entries, had = 0, self.entries - had, 0
            self._make_room(count)
            self.start[item] = self._end
            self._end += count
        self.length[item] = count
        self.entries += count - had
        span = slice(self.start[item], self.start[item] + count)
        self.targets[span], self.scores[span] = targets, scores
        if clicks is not None and self.clicks is None:
            self.clicks = np.full(len(self.targets), np.nan)
        if self.clicks is not None:
            self.clicks[span] = np.nan if clicks is None else clicks
        for flags in self.marks.values():
            flags[span] = UNKNOWN
        for name, values in (marks or {}).items():
            if name not in self.marks:
                self.marks[name] = np.full(len(self.targets), UNKNOWN, np.int8)
            self.marks[name][span] = flags_of(values)

    def referrers(self, marked: Mask) -> Items:
        """The items whose ranking names a marked item. One pass over all rankings."""
        return np.flatnonzero(_refers(*self._arrays, marked)).astype(np.int32)

    def entries_of(self, items: Items | Offsets) -> Offsets:
        """Where the entries of these rankings lie in the arrays, one ranking after another."""
        lengths = self.length[items]
        return np.repeat(self.start[items], lengths) + places(lengths) - 1

    def in_use(self, size: int, sources: Items | Offsets | None = None) -> Mask:
        """Which of `size` items have a ranking or are named in one: any, or one of `sources`."""
        sources = np.arange(size) if sources is None else sources
        used = np.zeros(size, bool)
        used[sources] = self.length[sources] > 0
        for block in blocks(len(sources)):
            used[self.targets[self.entries_of(sources[block])]] = True
        return used

    def reachable(self, starts: Mask, through: Mask) -> Mask:
        """The starts, and all that their rankings lead to by way of the items in `through`."""
        return _reachable(*self._arrays, starts, through)

    def heads(self, sources: Items, width: int, skipped: Mask) -> tuple[Items, Floats]:
        """The first `width` entries of each ranking, not counting skipped items."""
        return _heads(*self._arrays, sources, width, skipped)

    def head_clicks(self, sources: Items, width: int, skipped: Mask) -> Floats | None:
        """The measured clicks of the entries that `heads` gives, or None if there are none."""
        if self.clicks is None:
            return None
        return _heads(*self._arrays[:3], self.clicks, sources, width, skipped)[1]

    def best_of_tails(
        self,
        sources: Items,
        after: int,
        skipped: Mask,
        harm: Floats,
        barred: Mask,
        refused: Mask,
        width: int,
    ) -> tuple[Items, Floats]:
        """The `width` highest-scored neutral, unbarred items after each head; ties go by rank.

        `refused` is empty, or bars single entries, in the order of `entries_of(sources)`.
        """
        return _best_of_tails(*self._arrays, sources, after, skipped, harm, barred, refused, width)

    @property
    def _arrays(self) -> tuple[Offsets, Items, Items, Floats]:
        return self.start, self.length, self.targets, self.scores

    def _make_room(self, count: int) -> None:
        if self._end + count > len(self.targets) and 2 * self._end > 3 * self.entries:
            self.marks = self._packed_marks()
            self.targets, self.scores, self.clicks = self._packed()
            self.start = np.cumsum(self.length, dtype=np.int64) - self.length
            self._end = self.entries
        self.targets = grown(self.targets, self._end + count)
        self.scores = grown(self.scores, self._end + count)
        if self.clicks is not None:
            self.clicks = grown(self.clicks, self._end + count)
        for name, flags in self.marks.items():
            self.marks[name] = grown(flags, self._end + count)

    def _packed_marks(self) -> dict[str, Flags]:
        return self.marks_at(self.entries_of(np.arange(len(self.length)))) if self.marks else {}

    def _packed(self) -> tuple[Items, Floats, Floats | None]:
        """The targets, scores and clicks with no gaps, in the order of the items."""
        targets, scores = _pack(*self._arrays, self.entries)
        if self.clicks is None:
            return targets, scores, None
        return targets, scores, _pack(*self._arrays[:3], self.clicks, self.entries)[1]


@kernel(twin=True)
def _pack(
    start: Offsets, length: Items, targets: Items, scores: Floats, entries: int
) -> tuple[Items, Floats]:
    packed_targets, packed_scores = np.empty(entries, np.int32), np.empty(entries)
    end = 0
    for item in range(len(length)):
        for at in range(start[item], start[item] + length[item]):
            packed_targets[end], packed_scores[end] = targets[at], scores[at]
            end += 1
    return packed_targets, packed_scores


@kernel(twin=True)
def _find(start: Offsets, length: Items, targets: Items, sources: Items, wanted: Items) -> Offsets:
    """Where each wanted item lies in its source's ranking, or −1."""
    found = np.full(wanted.shape, -1, np.int64)
    for row in range(len(sources)):
        for at in range(start[sources[row]], start[sources[row]] + length[sources[row]]):
            for column in range(wanted.shape[1]):
                if wanted[row, column] == targets[at]:
                    found[row, column] = at
    return found


@kernel(twin=True)
def _refers(start: Offsets, length: Items, targets: Items, _: Floats, marked: Mask) -> Mask:
    found = np.zeros(len(marked), np.bool_)
    for item in range(len(marked)):
        for at in range(start[item], start[item] + length[item]):
            if marked[targets[at]]:
                found[item] = True
                break
    return found


@kernel(twin=True)
def _reachable(
    start: Offsets, length: Items, targets: Items, _: Floats, starts: Mask, through: Mask
) -> Mask:
    found, queue, tail = starts.copy(), np.empty(len(starts), np.int32), 0
    for item in range(len(starts)):
        queue[tail] = item
        tail += starts[item]
    while tail:
        tail -= 1
        item = queue[tail]
        for at in range(start[item], start[item] + length[item]):
            target = targets[at]
            if not found[target] and through[target]:
                queue[tail] = target
                tail += 1
            found[target] = True
    return found


@kernel(twin=True)
def _heads(
    start: Offsets,
    length: Items,
    targets: Items,
    scores: Floats,
    sources: Items,
    width: int,
    skipped: Mask,
) -> tuple[Items, Floats]:
    items = np.full((len(sources), width), NO_ITEM, np.int32)
    values = np.zeros((len(sources), width))
    for row in range(len(sources)):
        source, taken = sources[row], 0
        for at in range(start[source], start[source] + length[source]):
            if taken == width:
                break
            if not skipped[targets[at]]:
                items[row, taken], values[row, taken] = targets[at], scores[at]
                taken += 1
    return items, values


@kernel(twin=True)
def _best_of_tails(
    start: Offsets,
    length: Items,
    targets: Items,
    scores: Floats,
    sources: Items,
    after: int,
    skipped: Mask,
    harm: Floats,
    barred: Mask,
    refused: Mask,
    width: int,
) -> tuple[Items, Floats]:
    items = np.full((len(sources), width), NO_ITEM, np.int32)
    values, entry = np.zeros((len(sources), width)), -1
    for row in range(len(sources)):
        source, seen, taken = sources[row], 0, 0
        for at in range(start[source], start[source] + length[source]):
            entry += 1
            if skipped[targets[at]]:
                continue
            seen += 1
            if seen <= after or harm[targets[at]] > 0 or barred[targets[at]]:
                continue
            if len(refused) and refused[entry]:
                continue
            place = taken
            while place > 0 and values[row, place - 1] < scores[at]:
                if place < width:
                    items[row, place] = items[row, place - 1]
                    values[row, place] = values[row, place - 1]
                place -= 1
            if place < width:
                items[row, place], values[row, place] = targets[at], scores[at]
                taken = min(taken + 1, width)
    return items, values
