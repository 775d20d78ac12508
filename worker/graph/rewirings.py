"""Which rewirings are active, which plan made each, and how that changes."""

import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from offramp.connector.store.contract import Active
from offramp.connector.store.records import Change
from offramp.engine.graph.catalogue import Catalogue

STAND_IN = "another spare stands in for one that is gone"


def apply_rewirings(catalogue: Catalogue, stored: Sequence[Active]) -> None:
    """Put these in place of all the catalogue's rewirings. It drops any that is not allowed."""
    swaps: dict[int, dict[int, int]] = {source: {} for source in catalogue.all_swaps()}
    for active in stored:
        source, removed, added = map(catalogue.item, (active.source, active.removed, active.added))
        swaps.setdefault(source, {})[removed] = added
    catalogue.set_many_swaps(swaps)


class ActiveRewirings:
    """The active rewirings with their plans. It watches the catalogue, so it misses no change."""

    def __init__(self, catalogue: Catalogue, stored: Sequence[Active]) -> None:
        """Apply the stored rewirings. The next `note` reports any that is no longer allowed."""
        self._catalogue = catalogue
        self._journal = catalogue.watch()
        self._active: dict[int, dict[int, Active]] = {}
        self._unwritten: set[int] = set()
        self._count = len(stored)
        self.for_exposure = sum(active.for_exposure for active in stored)
        """How many were made for exposure, and not for Z."""
        apply_rewirings(catalogue, stored)
        for active in stored:
            source, removed = catalogue.item(active.source), catalogue.item(active.removed)
            self._active.setdefault(source, {})[removed] = active

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[tuple[int, int, Active]]:
        """(source, removed, the record) of each active rewiring."""
        return ((u, v, active) for u, own in self._active.items() for v, active in own.items())

    def for_z(self) -> set[tuple[int, int]]:
        """(source, removed) of those that were not made for exposure."""
        return {(u, v) for u, v, active in self if not active.for_exposure}

    def note(
        self,
        *,
        at: float,
        reason: str,
        plan: str,
        for_exposure: bool = False,
        undo_reason: str | None = None,
        **more: Any,
    ) -> list[Change]:
        """Return a Change, with these further fields, for each rewiring or undo since last time."""
        changes: list[Change] = []
        taken = self._journal.take()
        for source in sorted(taken.lists):
            if source not in self._active and not self._catalogue.swaps(source):
                continue
            before = self._active.pop(source, {})
            after = self._describe(source, before, plan=plan, at=at, for_exposure=for_exposure)
            self._count += len(after) - len(before)
            self.for_exposure += sum(active.for_exposure for active in after.values())
            self.for_exposure -= sum(active.for_exposure for active in before.values())
            if after:
                self._active[source] = after
            if after != before:
                self._unwritten.add(source)
            common = {"at": at, "ndcg": self._catalogue.ndcg(source), **more}
            for removed in before | after:
                old, new = before.get(removed), after.get(removed)
                if old and new and old.added == new.added:
                    continue
                spares = self._catalogue.choices(source).spares if old and new else {}
                gone = old and new and self._catalogue.ids.find(old.added) not in spares
                why = STAND_IN if gone else reason
                if old:
                    cause = taken.dropped.get((source, removed), why if new else undo_reason or why)
                    changes.append(_change(old, common, action="undo", reason=cause))
                if new:
                    changes.append(_change(new, common, action="rewire", reason=why))
        return changes

    def take_unwritten(self) -> dict[int, list[Active]]:
        """Return all rewirings of each source whose rewirings changed since the last call."""
        sources, self._unwritten = self._unwritten, set()
        return {source: list(self._active.get(source, {}).values()) for source in sources}

    def _describe(self, source: int, before: dict[int, Active], **origin: Any) -> dict[int, Active]:
        """An entry that was rewired before keeps its `origin`."""
        ids, swaps = self._catalogue.ids, self._catalogue.swaps(source)
        choices = self._catalogue.choices(source)
        return {
            removed: Active(
                source=ids[source],
                removed=ids[removed],
                added=ids[added],
                rank=choices.rank(removed),
                ndcg=choices.ndcg(swaps),
                **{name: getattr(before.get(removed), name, new) for name, new in origin.items()},
            )
            for removed, added in swaps.items()
        }


def _change(active: Active, common: dict[str, Any], **more: Any) -> Change:
    own = {name: value for name, value in vars(active).items() if name != "for_exposure"}
    return Change(id=uuid.uuid4().hex, **own | common | more)
