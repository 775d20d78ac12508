"""The transient part of an absorbing Markov chain, as a sparse matrix in ELLPACK form."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from offramp.engine.arrays import Floats, Items, Offsets
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.prefetch import AHEAD, prefetch_neighbours

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(eq=False)
class Walk:
    """The matrix M, where M[u, columns[u, i]] = weights[u, i]. Solvers work with A = I − M.

    Every row has the same number of slots, and one that leads out of the chain has weight 0.
    `leaks` is each row's chance of being absorbed, 1 − M·1. It is kept apart because the
    subtraction would lose the very digits that decide the hitting times in a near-trap.
    """

    columns: Items
    weights: Floats
    leaks: Floats

    def __len__(self) -> int:
        return len(self.leaks)

    def copy(self) -> "Walk":
        return Walk(self.columns.copy(), self.weights.copy(), self.leaks.copy())

    def take(self, rows: Items) -> "Walk":
        """Some rows, with their columns numbered as before."""
        return Walk(self.columns.take(rows, 0), self.weights.take(rows, 0), self.leaks[rows])

    def put(self, rows: Items, new: "Walk") -> None:
        self.columns[rows], self.weights[rows] = new.columns, new.weights
        self.leaks[rows] = new.leaks

    def joined(self, more: "Walk") -> "Walk":
        return Walk(
            np.concatenate([self.columns, more.columns]),
            np.concatenate([self.weights, more.weights]),
            np.concatenate([self.leaks, more.leaks]),
        )

    def end_at(self, rows: Items) -> None:
        """Make these rows dead ends."""
        self.weights[rows], self.leaks[rows] = 0.0, 1.0

    def among(self, rows: Items) -> "Walk":
        """The walk that ends on leaving these rows, which are numbered in the order given."""
        part = self.take(rows)
        part.renumber(rows, len(self))
        return part

    def renumber(self, rows: Items, size: int) -> None:
        """Make rows taken from a walk of this size a walk of their own."""
        numbers = np.full(size, -1, np.int32)
        numbers[rows] = np.arange(len(rows))
        _renumber(self.columns, self.weights, self.leaks, numbers)

    def residual(self, x: Floats, b: Floats, *, transposed: bool = False) -> Floats:
        """b − A·x, or b − Aᵀx."""
        residual = _transposed_residual if transposed else _residual
        return residual(self.columns, self.weights, self.leaks, x, b)

    def transposed(self) -> tuple[Offsets, Items, Floats]:
        """Mᵀ in compressed rows: where each row starts, its columns, and its values."""
        return _transposed(self.columns, self.weights)

    def matrix(self) -> "csr_array[np.float64]":
        from scipy.sparse import csr_array

        rows, slots = np.nonzero(self.weights)
        entries = self.weights[rows, slots], (rows, self.columns[rows, slots])
        return csr_array(entries, shape=(len(self), len(self)))


@kernel(twin=True)
def _transposed(columns: Items, weights: Floats) -> tuple[Offsets, Items, Floats]:
    n, slots = columns.shape
    starts = np.zeros(n + 2, np.int64)
    for u in range(n):
        for slot in range(slots):
            starts[columns[u, slot] + 2] += weights[u, slot] > 0
    for v in range(n + 1):
        starts[v + 1] += starts[v]
    sources, values = np.empty(starts[n + 1], np.int32), np.empty(starts[n + 1])
    for u in range(n):
        for slot in range(slots):
            if weights[u, slot] > 0:
                at = starts[columns[u, slot] + 1]
                sources[at], values[at] = u, weights[u, slot]
                starts[columns[u, slot] + 1] += 1
    return starts, sources, values


@kernel(twin=True, allocates=False)
def _renumber(columns: Items, weights: Floats, leaks: Floats, numbers: Items) -> None:
    for u in range(len(leaks)):
        prefetch_neighbours(numbers, columns, u + AHEAD)
        for slot in range(columns.shape[1]):
            v = numbers[columns[u, slot]]
            if v < 0:
                leaks[u] += weights[u, slot]
                v, weights[u, slot] = u, 0.0
            columns[u, slot] = v


def _residual_twin(columns: Items, weights: Floats, leaks: Floats, x: Floats, b: Floats) -> Floats:
    return np.asarray(b - leaks * x + (weights * (x[columns] - x[:, None])).sum(axis=1))


def _transposed_residual_twin(
    columns: Items, weights: Floats, leaks: Floats, x: Floats, b: Floats
) -> Floats:
    return b - x + np.bincount(columns.ravel(), (weights * x[:, None]).ravel(), len(x))


@kernel(twin=_residual_twin)
def _residual(columns: Items, weights: Floats, leaks: Floats, x: Floats, b: Floats) -> Floats:
    r = np.empty(len(leaks))
    for u in range(len(leaks)):
        prefetch_neighbours(x, columns, u + AHEAD)
        own, total = x[u], b[u] - leaks[u] * x[u]
        for slot in range(columns.shape[1]):
            total += weights[u, slot] * (x[np.uint32(columns[u, slot])] - own)
        r[u] = total
    return r


@kernel(twin=_transposed_residual_twin)
def _transposed_residual(
    columns: Items, weights: Floats, leaks: Floats, x: Floats, b: Floats
) -> Floats:
    r = np.empty(len(leaks))
    for u in range(len(leaks)):
        r[u] = b[u] - x[u]
    for u in range(len(leaks)):
        prefetch_neighbours(r, columns, u + AHEAD)
        for slot in range(columns.shape[1]):
            r[np.uint32(columns[u, slot])] += weights[u, slot] * x[u]
    return r
