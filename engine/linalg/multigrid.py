"""Aggregation multigrid, for walks with too many slow modes for sweeps alone.

Items are merged along their heaviest flows, level by level, until a near-trap is a single item
whose z one division gives. A level is factored only when its bandwidth proves that to be cheap.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from offramp.engine.arrays import Floats
from offramp.engine.linalg.walk import Walk

Matrix = Any

DAMPING = 0.8
SETUP_SWEEPS = 4
MOST_SETUPS = 16
DIRECTIONS = 40
REDUCTION = 1e-6
FACTOR_WORK = 2e8
"""A level is factored if that takes fewer operations than this, plus 200 for each entry."""
LEAST_LEAK = 2e-15


class Multigrid:
    """A preconditioner for one walk, which still helps after the walk has changed a little."""

    def __init__(self, walk: Walk) -> None:
        self.size = len(walk)
        moves, ones = _off_diagonal(walk.matrix()), np.ones(len(walk))
        visits = ones
        # Flows need the visits y = Fᵀ1, and each setup gives a better y for the next one.
        for _ in range(MOST_SETUPS):
            self._top = _Level(moves, walk.leaks, ones, visits)
            growth, visits = self._top.visits / visits, self._top.visits
            if self._top.exact or (growth.max() < 2 and growth.min() > 0.5):
                break

    def correction(self, walk: Walk, r: Floats, *, transposed: bool) -> Floats:
        """An x with A·x ≈ r, or Aᵀx ≈ r, from one run of generalised conjugate residuals.

        x is summed from the very directions whose products were taken. GMRES would apply the
        cycle once more at the end, and a near-trap magnifies the rounding of that step.
        """
        x, zeros, goal = np.zeros(len(r)), np.zeros(len(r)), REDUCTION**2 * _dot(r, r)
        earlier: list[tuple[Floats, Floats]] = []
        while len(earlier) < DIRECTIONS and _dot(r, r) > goal:
            direction = self._top.cycle(r, transposed)
            image = -walk.residual(direction, zeros, transposed=transposed)
            for old_direction, old_image in earlier:
                shared = _dot(image, old_image)
                direction -= shared * old_direction
                image -= shared * old_image
            if not (size := _dot(image, image) ** 0.5) > 0:
                break
            earlier.append((direction / size, image / size))
            step = _dot(r, image) / size**2
            x, r = x + step * direction, r - step * image
        return x


class _Level:
    """The system K = D − W, with W ≥ 0 off the diagonal and D = W·1 + leaks."""

    def __init__(self, moves: Matrix, leaks: Floats, starts: Floats, visits: Floats) -> None:
        """`visits` estimates the y of Kᵀy = starts, and `self.visits` improves on it."""
        outflow = moves.sum(axis=1)
        self._diagonal = outflow + np.maximum(leaks, LEAST_LEAK * outflow)
        self._moves = {False: moves, True: moves.T}
        self._order = reverse_cuthill_mckee(csr_array(moves + moves.T), symmetric_mode=True)
        ordered = moves[self._order][:, self._order]
        self.exact = _envelope_work(ordered) < FACTOR_WORK + 200 * moves.nnz
        if self.exact:
            system = (diags_array(self._diagonal[self._order]) - ordered).tocsc()
            self._factors: Any = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0)
            self.visits: Floats = np.maximum(self.cycle(starts, True), starts / self._diagonal)
            return
        self._weights = self._smooth(visits, starts, True, SETUP_SWEEPS)
        flows = (diags_array(self._weights) @ moves).tocoo()
        count, self._groups = _merge(flows)
        merged = csr_array(
            (flows.data, (self._groups[flows.row], self._groups[flows.col])), (count,) * 2
        )
        sums = self._sum(self._weights * leaks), self._sum(starts)
        self._below = _Level(_off_diagonal(merged), *sums, np.ones(count))
        scaled = self._weights * self._below.visits[self._groups]
        self.visits = self._smooth(scaled, starts, True, SETUP_SWEEPS)

    def cycle(self, b: Floats, transposed: bool) -> Floats:
        """An estimate of K⁻¹b, or of K⁻ᵀb, that is linear in b."""
        if self.exact:
            x = np.empty(len(b))
            x[self._order] = self._factors.solve(b[self._order], "T" if transposed else "N")
            return x
        x = self._smooth(DAMPING * b / self._diagonal, b, transposed, 1)
        r = b - self._diagonal * x + self._moves[transposed] @ x
        if transposed:
            x += self._weights * self._below.cycle(self._sum(r), True)[self._groups]
        else:
            x += self._below.cycle(self._sum(self._weights * r), False)[self._groups]
        return self._smooth(x, b, transposed, 2)

    def _smooth(self, x: Floats, b: Floats, transposed: bool, sweeps: int) -> Floats:
        for _ in range(sweeps):
            x = x + DAMPING * ((b + self._moves[transposed] @ x) / self._diagonal - x)
        return x

    def _sum(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._groups, values), np.float64)


def _merge(flows: Matrix) -> tuple[int, Any]:
    """Group each item with the neighbour it shares most flow with."""
    both = csr_array(flows + flows.T)
    # Equal flows would link a whole path into one group.
    both.data *= np.random.default_rng(0).uniform(1, 1.01, both.nnz)
    lengths = np.diff(both.indptr)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    heaviest = np.zeros(len(lengths))
    heaviest[lengths > 0] = np.maximum.reduceat(both.data, both.indptr[:-1][lengths > 0])
    links = both.data == heaviest[rows]
    forest = csr_array((both.data[links], (rows[links], both.indices[links])), both.shape)
    return connected_components(forest, directed=False)


def _envelope_work(moves: Matrix) -> float:
    """A bound on the operations of an LU factorisation without pivoting."""
    entries = moves.tocoo()
    first = np.arange(moves.shape[0])
    low, high = np.minimum(entries.row, entries.col), np.maximum(entries.row, entries.col)
    np.minimum.at(first, high, low)
    front = np.cumsum(np.bincount(first, minlength=len(first)) - 1.0)
    return float(np.square(front).sum())


def _off_diagonal(matrix: Matrix) -> Matrix:
    entries = matrix.tocoo()
    off = entries.row != entries.col
    return csr_array((entries.data[off], (entries.row[off], entries.col[off])), matrix.shape)


def _dot(a: Floats, b: Floats) -> float:
    """Without BLAS, whose threads cost more than they save on a busy machine."""
    return float(np.einsum("i,i", a, b))
