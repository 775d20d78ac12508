"""A catalogue's served lists as a walk, kept current row by row."""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks, grown
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.changes import Changes
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.components import Structure, all_escape, structure
from offramp.engine.linalg.walk import Walk


class TransitionMatrix:
    """One row for each harmful item. An item that turns neutral leaves an idle row behind.

    The members of closed traps are dead ends in `walk`. That keeps A regular and changes z for no
    item but the trapped ones, where it becomes the steps to a neutral item or a trap.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._harm = catalogue.harm.copy()
        self.items: Items = np.flatnonzero(self._harm).astype(np.int32)
        self.rows: Items = np.full(len(catalogue), NO_ITEM, np.int32)
        self.rows[self.items] = np.arange(len(self.items))
        self.walk = self.read(np.arange(len(self.items), dtype=np.int32))
        self.traps: list[Items] = []
        self.trapped: Mask = np.zeros(len(self.items), bool)
        self.renumber(self._find_traps().order)
        self.walk.end_at(self.members)

    @property
    def live(self) -> Mask:
        """The rows whose item is still harmful."""
        return self._harm[self.items] > 0

    @property
    def members(self) -> Items:
        """The rows of all closed traps."""
        return np.concatenate([np.empty(0, np.int32), *self.traps])

    def renumber(self, order: Items) -> None:
        """Put the rows in another order."""
        numbers = np.empty_like(order)
        numbers[order] = np.arange(len(order))
        self.walk, self.items = self.walk.among(order), self.items[order]
        self.traps, self.trapped = [numbers[trap] for trap in self.traps], self.trapped[order]
        self.rows[self.items] = np.arange(len(order))

    def read(self, rows: Items, *, upstream: bool = False) -> Walk:
        """These rows as the catalogue has them now, closed traps included."""
        catalogue, model = self.catalogue, self.catalogue.model
        shape = len(rows), model.slots
        part = Walk(np.empty(shape, np.int32), np.empty(shape), np.empty(len(rows)))
        lists = catalogue.upstream_block if upstream else catalogue.served_block
        for block in blocks(len(rows)):
            out = part.columns[block], part.weights[block], part.leaks[block]
            targets, _ = lists(self.items[rows[block]])
            known = self.items, self.rows, self._harm
            _fill(rows[block], targets, *known, model.chances, 1.0 - model.stop, *out)
        return part

    def follow(self, changes: Changes) -> tuple[Items, Walk]:
        """Take in changes. Returns the rows of `walk` that differ, and what they held before."""
        self._harm = grown(self._harm, len(self.catalogue))
        self.rows = grown(self.rows, len(self.catalogue), NO_ITEM)
        touched = np.fromiter(changes.lists, np.int32, len(changes.lists))
        touched = touched[self._harm[touched] > 0]
        labelled = np.fromiter(changes.labels, np.int32, len(changes.labels))
        labelled = labelled[self._harm[labelled] != self.catalogue.harm[labelled]]
        if len(labelled):
            self._harm[labelled] = self.catalogue.harm[labelled]
            self._add_rows(labelled[self.rows[labelled] == NO_ITEM])
            touched = np.concatenate([touched, labelled, self.catalogue.referrers(labelled)])
        rows = np.unique(self.rows[touched])
        rows = rows[rows != NO_ITEM]
        if not len(rows):
            return rows, self.walk.take(rows)
        rows = np.union1d(rows, self.members)
        old = self.walk.take(rows)
        self.walk.put(rows, self.read(rows))
        if self.traps or not all_escape(self.walk, rows):
            self._find_traps()
            # A new trap also takes in rows that did not change themselves.
            others = np.setdiff1d(self.members, rows)
            rows, old = np.append(rows, others), old.joined(self.walk.take(others))
            self.walk.end_at(self.members)
        new = self.walk.take(rows)
        moved = (new.weights != old.weights) | (new.columns != old.columns) & (new.weights > 0)
        differs = np.flatnonzero(moved.any(axis=1)).astype(np.int32)
        return rows[differs], old.take(differs)

    def _add_rows(self, items: Items) -> None:
        if not len(items):
            return
        rows = np.arange(len(self.items), len(self.items) + len(items), dtype=np.int32)
        self.rows[items], self.items = rows, np.append(self.items, items)
        self.trapped = np.append(self.trapped, np.zeros(len(items), bool))
        columns = np.repeat(rows[:, None], self.catalogue.model.slots, axis=1)
        self.walk = self.walk.joined(Walk(columns, np.zeros(columns.shape), np.ones(len(rows))))

    def _find_traps(self) -> Structure:
        found = structure(self.walk)
        self.traps, self.trapped = found.traps, found.trapped
        return found


@kernel()
def _fill(
    rows: Items,
    targets: Items,
    items: Items,
    row_of: Items,
    harm: Floats,
    chances: Floats,
    stay: float,
    columns: Items,
    weights: Floats,
    leaks: Floats,
) -> None:
    """M_uv = p_uv · h_v · (1 − α)."""
    for at in range(len(rows)):
        length = 0
        for slot in range(targets.shape[1]):
            columns[at, slot], weights[at, slot] = rows[at], 0.0
            length += targets[at, slot] != NO_ITEM and harm[items[rows[at]]] > 0
        leaks[at] = 0.0 if length else 1.0
        for slot in range(length):
            target = targets[at, slot]
            kept = harm[target] * stay
            leaks[at] += chances[length, slot] * (1.0 - kept)
            if kept > 0:
                columns[at, slot], weights[at, slot] = row_of[target], chances[length, slot] * kept
