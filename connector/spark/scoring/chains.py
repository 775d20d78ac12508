"""One block's rows of the transition matrix. The engine's own `TransitionMatrix` writes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from offramp.connector.spark.blocks import Block, Halo
from offramp.connector.spark.rounds import BlockMessage, Task
from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.components import structure
from offramp.engine.linalg.walk import Walk
from offramp.engine.scoring.exposure import VisitMatrix
from offramp.engine.scoring.transitions import TransitionMatrix


@dataclass
class Chain:
    """States are numbered within the block: its own first, and then those of its ghosts.

    The matrix M is split as M = inner + outer, by whether a move stays in the block.
    """

    inner: Walk
    """Its leaks include the moves to other blocks."""
    outer: "csr_array[np.float64]"
    """A row for each own state, and a column for each state."""
    absorbing: Mask
    """The own states from which a walk can end."""
    states: Items
    """The state of each item and run, or NO_ITEM."""
    halo: Halo

    @classmethod
    def of(cls, block: Block, catalogue: Catalogue, escape: int | None) -> Self:
        """The chain for z at this escape, or with None that of a whole visit."""
        matrix = _own_rows(catalogue, len(block), escape)
        rows, walk, own = matrix.all_rows(), matrix.walk, len(matrix.walk)
        halo = Halo(*(_states_of(side, matrix) for side in (block.halo.served, block.halo.wanted)))
        inner = walk.copy()
        inner.renumber(rows, len(matrix.items))
        order = structure(inner).order  # The solver's sweeps are quickest in this order.
        known = np.concatenate([rows[order], *halo.wanted.values()])
        numbers = np.full(len(matrix.items) + 1, NO_ITEM, np.int32)
        numbers[known] = np.arange(len(known))

        # No walk from a harmful item comes to the states that have no owner.
        columns, weights = numbers[walk.columns[order]], walk.weights[order]
        absorbing = (walk.leaks[order] > 0) | ((columns == NO_ITEM) & (weights > 0)).any(axis=1)
        leaving = np.nonzero((columns >= own) & (weights > 0))
        outer = csr_array((weights[leaving], (leaving[0], columns[leaving])), (own, len(known)))
        sides = ({peer: numbers[at] for peer, at in s.items()} for s in (halo.served, halo.wanted))
        return cls(inner.among(order), outer, absorbing, numbers[matrix.state_rows], Halo(*sides))

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def size(self) -> int:
        """The number of states, with those of the ghosts."""
        return self.outer.shape[1]

    def links(self) -> "csr_array[np.float64]":
        """M with a row and a column for each state. Those of the ghosts are empty rows."""
        return _square(self.inner.matrix(), self.size) + _square(self.outer, self.size)

    def end_at(self, dead_ends: Mask) -> None:
        """Let every walk end at these own states."""
        self.inner.end_at(np.flatnonzero(dead_ends).astype(np.int32))
        self.outer.data[np.repeat(dead_ends, np.diff(self.outer.indptr))] = 0.0

    def by_item(self, by_state: "np.ndarray", missing: float = 0) -> "np.ndarray":
        """Values in the shape of `states`. They may be given for the own states alone."""
        padded = np.full(self.size + 1, missing, by_state.dtype)
        padded[: len(by_state)] = by_state
        return padded[self.states]

    def by_state(self, by_item: Floats) -> Floats:
        """For each own state: its item's value if its run is 0, and otherwise 0."""
        values = np.zeros(self.size + 1)
        values[self.states[: len(by_item), 0]] = by_item
        return values[: len(self)]

    def send(self, x: Floats, *, transposed: bool) -> Iterator[BlockMessage]:
        """What other blocks need for outer·x, or for outerᵀ·x."""
        if transposed:
            return self.halo.to_owners(np.asarray(x @ self.outer))
        return self.halo.to_ghosts(x)

    def inflow(self, task: Task, *, transposed: bool) -> Floats:
        """This block's part of outer·x or of outerᵀ·x, after all blocks have called `send`."""
        values = np.zeros(self.size)
        if transposed:
            self.halo.merge_ghosts(values, task, np.add)
            return values[: len(self)]
        self.halo.fill_ghosts(values, task)
        return np.asarray(self.outer @ values)


def _square(rows: "csr_array[np.float64]", size: int) -> "csr_array[np.float64]":
    starts = np.pad(rows.indptr, (0, size - rows.shape[0]), "edge")
    return csr_array((rows.data, rows.indices, starts), (size, size))


def _own_rows(catalogue: Catalogue, own: int, escape: int | None) -> TransitionMatrix:
    """A matrix that numbers the states of all items, but has rows only for the first `own`."""

    class OwnRows(TransitionMatrix):
        def all_rows(self) -> Items:
            return np.flatnonzero(self.items < own).astype(np.int32)

        def _prepare(self) -> None:
            """Traps may span blocks, so they are not looked for here."""

    class OwnVisits(OwnRows, VisitMatrix):
        pass

    return OwnVisits(catalogue) if escape is None else OwnRows(catalogue, escape)


def _states_of(shared: dict[int, Items], matrix: TransitionMatrix) -> dict[int, Items]:
    """An item's label decides which states it has, so both sides find the same ones."""
    states = {peer: matrix.state_rows[items] for peer, items in shared.items()}
    return {peer: rows[rows != NO_ITEM] for peer, rows in states.items()}
