"""The transition matrix of the Markov chain that a viewer's clicks follow, kept current by row.

A state is an item and a run: how many neutral items in a row the viewer has seen, this one
included. Run 0 is a harmful item. A run as long as `escape` absorbs the walk, so at an escape of 1
the states are just the harmful items.

An item with a grade of harm h has both kinds of state. Its state of run j stands for the moment of
arrival: with chance h the viewer takes it as harmful and moves to its state of run 0, and otherwise
clicks on from it as from a neutral item.
"""

from collections.abc import Mapping

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks, grown
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.changes import Changes
from offramp.engine.graph.lists import Swaps
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.components import Structure, all_escape, structure
from offramp.engine.linalg.locality import local_order
from offramp.engine.linalg.prefetch import AHEAD, prefetch_neighbours
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.linalg.walk import Walk


class TransitionMatrix:
    """One row for each state. A state that a change of label ends leaves an unused row behind.

    The members of closed traps are dead ends in `walk`. That keeps I − M invertible, and changes z
    only for the items that can reach a trap: it becomes the steps until they are out or trapped.
    """

    def __init__(self, catalogue: Catalogue, escape: int | None = None) -> None:
        """`escape` is by default that of the catalogue's model."""
        self.catalogue, self.escape = catalogue, escape or catalogue.model.escape
        self._harm = self._read_harm().copy()
        self.state_rows: Items = np.full((len(catalogue), self.escape), NO_ITEM, np.int32)
        """The row of each item and run, or NO_ITEM."""
        self.items: Items = np.empty(0, np.int32)
        """The item of each row."""
        self.runs: Items = np.empty(0, np.int32)
        """The run of each row."""
        self._number_states(np.arange(len(catalogue), dtype=np.int32))
        self.walk = self.read(self.all_rows())
        self.traps: list[Items] = []
        """The rows of each closed trap, largest trap first."""
        self.trapped: Mask = np.zeros(len(self.items), bool)
        """The rows that can reach a closed trap."""
        self._prepare()

    @property
    def rows(self) -> Items:
        """The row of each item as a harmful one, or NO_ITEM."""
        return self.state_rows[:, 0]

    @property
    def live(self) -> Mask:
        """The rows of run 0 whose item is still harmful. Their z are the scores."""
        return np.asarray((self._harm[self.items] > 0) & (self.runs == 0))

    @property
    def members(self) -> Items:
        """The rows of all closed traps."""
        return np.concatenate([np.empty(0, np.int32), *self.traps])

    @property
    def spares_differ(self) -> bool:
        """Whether a walk goes on through a spare, so that the choice of spare changes z."""
        return self.escape > 1

    def all_rows(self) -> Items:
        return np.arange(len(self.items), dtype=np.int32)

    def rewards(self) -> Floats:
        """What a visit to each row adds to z: 1 for a harmful item, and 0 for a neutral one."""
        return np.where(self.runs == 0, 1.0, 0.0)

    def exits(self, rows: Items, spares: Items) -> Items:
        """The state that a click on each spare of these rows leads to; NO_ITEM if it is out."""
        runs = self.runs[rows, None] + 1
        found = self.state_rows[spares, np.minimum(runs, self.escape - 1)]
        return np.where((spares != NO_ITEM) & (runs < self.escape), found, np.int32(NO_ITEM))

    def read(self, rows: Items, made: Mapping[int, Swaps] | None = None) -> Walk:
        """These rows with the rewirings `made`, by default the catalogue's. Traps stay closed.

        Column i is slot i of the list. Above an escape of 1, one more column follows, for the move
        from a graded item's arrival to its harmful state.
        """
        catalogue = self.catalogue
        shape = len(rows), catalogue.model.slots + (self.escape > 1)
        part = Walk(np.empty(shape, np.int32), np.empty(shape), np.empty(len(rows)))

        def fill(block: slice) -> None:
            some, items = rows[block], self.items[rows[block]]
            targets = catalogue.served_targets(items, made)
            lists = targets, catalogue.click_block(items, targets), self._stay()
            out = part.columns[block], part.weights[block], part.leaks[block]
            _fill(some, items, self.runs[some], *lists, self.state_rows, self._harm, *out)

        in_parallel(fill, list(blocks(len(rows), 1 << 13)), part.weights.size)
        return part

    def renumber(self, order: Items) -> None:
        """Put the rows in another order."""
        numbers = np.empty_like(order)
        numbers[order] = np.arange(len(order))
        self.walk, self.items, self.runs = (
            self.walk.among(order),
            self.items[order],
            self.runs[order],
        )
        self.traps, self.trapped = [numbers[trap] for trap in self.traps], self.trapped[order]
        self.state_rows[self.items, self.runs] = np.arange(len(order))

    def follow(self, changes: Changes) -> tuple[Items, Walk]:
        """Take in changes. Returns the rows of `walk` that differ, and what they held before."""
        self._harm = grown(self._harm, len(self.catalogue))
        self.state_rows = grown(self.state_rows, len(self.catalogue), NO_ITEM)
        touched = np.fromiter(changes.lists, np.int32, len(changes.lists))
        if changes.labels:
            labelled = np.fromiter(changes.labels, np.int32, len(changes.labels))
            harm = self._read_harm()[labelled]
            relabelled, self._harm[labelled] = labelled[self._harm[labelled] != harm], harm
            self._add_rows(labelled)
            if len(relabelled):
                touched = np.concatenate(
                    [touched, relabelled, self.catalogue.referrers(relabelled)]
                )
        rows = np.unique(self.state_rows[touched])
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

    def _read_harm(self) -> Floats:
        """For each item, the chance that a viewer who reaches it is in its state of run 0."""
        return self.catalogue.harm

    def _stay(self) -> float:
        """The chance that a viewer clicks on."""
        return 1.0 - self.catalogue.model.stop

    def _prepare(self) -> None:
        """Find the closed traps, and order the rows for the solver."""
        self.renumber(self._find_traps().order)
        if (order := local_order(self.walk)) is not None:
            self.renumber(order)
        self.walk.end_at(self.members)

    def _number_states(self, items: Items) -> int:
        """Give a row to each state of these items that has none. Returns how many that were."""
        first, harm = len(self.items), self._harm[items]
        for run in range(self.escape):
            new = items[(harm < 1 if run else harm > 0) & (self.state_rows[items, run] == NO_ITEM)]
            if len(new):
                self.state_rows[new, run] = np.arange(len(self.items), len(self.items) + len(new))
                self.items = np.append(self.items, new)
                self.runs = np.append(self.runs, np.full(len(new), run, np.int32))
        return len(self.items) - first

    def _add_rows(self, items: Items) -> None:
        """Add the missing states of these items, as dead ends until they are read."""
        if count := self._number_states(items):
            self.trapped = np.append(self.trapped, np.zeros(count, bool))
            columns = np.repeat(self.all_rows()[-count:, None], self.walk.columns.shape[1], axis=1)
            self.walk = self.walk.joined(Walk(columns, np.zeros(columns.shape), np.ones(count)))

    def _find_traps(self) -> Structure:
        found = structure(self.walk)
        self.traps, self.trapped = found.traps, found.trapped
        return found


@kernel(twin=True, allocates=False)
def _fill(
    rows: Items,
    items: Items,
    runs: Items,
    targets: Items,
    chances: Floats,
    stay: float,
    state_rows: Items,
    harm: Floats,
    columns: Items,
    weights: Floats,
    leaks: Floats,
) -> None:
    """Write the rows of these states. At an escape of 1, M_uv = p_uv · h_v · (1 − α)."""
    escape = state_rows.shape[1]
    for at in range(len(rows)):
        prefetch_neighbours(harm, targets, at + AHEAD)
        prefetch_neighbours(state_rows, targets, at + AHEAD)
        for slot in range(columns.shape[1]):
            columns[at, slot], weights[at, slot] = rows[at], 0.0
        own, run = harm[items[at]], runs[at]
        leaks[at] = 1.0
        if own == (1 if run else 0):  # The item no longer has this state.
            continue
        clicking = 1.0 - own if run else 1.0
        if run and own > 0:
            columns[at, -1], weights[at, -1] = state_rows[items[at], 0], own
        leaks[at] = clicking if targets[at, 0] == NO_ITEM else 0.0
        for slot in range(targets.shape[1]):
            target = targets[at, slot]
            if target == NO_ITEM:
                break
            direct = harm[target] == 1 or run + 1 == escape
            kept = stay * harm[target] if direct else stay
            leaks[at] += clicking * chances[at, slot] * (1.0 - kept)
            if kept > 0:
                columns[at, slot] = state_rows[target, 0 if direct else run + 1]
                weights[at, slot] = clicking * chances[at, slot] * kept
