"""Every item's segregation, kept current and certified as the catalogue changes."""

import math

import numpy as np

from offramp.engine.arrays import Floats, Items, largest
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.obstacles import described_trap
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.walk import Walk
from offramp.engine.results import Score
from offramp.engine.scoring.column_cache import Columns
from offramp.engine.scoring.transitions import TransitionMatrix

ERROR_LIMIT = 8e-7
"""z is refined when its residual passes this."""
UPDATE_TOLERANCE = 2e-7
FIRST_TOLERANCE = 1e-9
RANK_ONE_ROWS = 8
"""More changed rows than this cost less as one warm solve."""
TRAPPED_STOP = 0.01
NAMED_TRAPS = 20


class Segregation:
    """z = F·1, where F = (I − M)⁻¹: the expected clicks from each harmful item to a neutral one.

    Every reader first takes in what changed in the catalogue. As F ≥ 0, an estimate with the
    residual r = 1 − A·z is off by at most ‖r‖∞ of itself, so one product certifies all scores.

    >>> from offramp.engine.graph.model import Model
    >>> catalogue = Catalogue(Model(slots=2, clicks="uniform"))
    >>> a, b = catalogue.item("a"), catalogue.item("b")
    >>> catalogue.set_label(a, 1)
    >>> segregation = Segregation(catalogue)
    >>> _ = catalogue.set_ranking(a, [a, b], [1.0, 1.0])
    >>> segregation.max
    2.0
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.last_floor = math.inf
        """A hint that one plan leaves for the next. The catalogue may have changed since."""
        self._journal = catalogue.watch()
        self._transitions = TransitionMatrix(catalogue)
        self._solver = Solver(self._transitions.walk)
        self._columns = Columns(len(self._transitions.walk))
        self._z = self._solver.solve(np.ones(len(self._transitions.walk)), FIRST_TOLERANCE)
        self._certify()

    def refresh(self) -> None:
        """Take in all changes since the last call, by the cheaper route, and certify z."""
        if not (self._journal.lists or self._journal.labels):
            self._journal.dropped.clear()
            return
        rows, old = self._transitions.follow(self._journal.take())
        walk = self._solver.walk = self._transitions.walk
        added = len(walk) - len(self._z)
        self._z = np.append(self._z, np.ones(added)) if added else self._z
        if added or (len(rows) and not self._update(rows, old)):
            self._columns = Columns(len(walk))
        if added or len(rows):
            self._certify()

    @property
    def max(self) -> float:
        """Z: infinite with a closed trap, and 0 with no harmful item."""
        if self.transitions.traps:
            return math.inf
        return self.max_outside_traps if self._transitions.live.any() else 0.0

    @property
    def error_bound(self) -> float:
        """No finite z is off by more than this share of itself."""
        self.refresh()
        return self._residual + 2**-40

    @property
    def solves(self) -> int:
        """How many linear systems were solved so far."""
        return self._solver.solves

    def values(self) -> Floats:
        """z by item number: 0 for neutral and deleted items, infinite for trapped ones."""
        transitions = self.transitions
        return self._by_item(np.where(transitions.trapped, math.inf, self.rounded()))

    def traps(self) -> list[Items]:
        """The members of each closed trap, largest trap first."""
        return [np.sort(self.items[trap]) for trap in self.transitions.traps]

    def score(self, top: int = 10) -> Score:
        values, traps, ids = self.values(), self.traps(), self.catalogue.ids
        harmful = np.flatnonzero(values)
        worst = harmful[largest(values[harmful], top)]
        return Score(
            max_segregation=self.max,
            mean_segregation=float(values[harmful].mean()) if len(harmful) else 0.0,
            harmful_items=len(harmful),
            unlabelled_items=self.catalogue.unlabelled(),
            closed_traps=len(traps),
            error_bound=self.error_bound,
            worst=[(ids[item], float(values[item])) for item in worst],
            traps=[described_trap(self.catalogue, members) for members in traps[:NAMED_TRAPS]],
        )

    def visits(self, item: int) -> Floats:
        """The expected visits to each item, by number, on a walk from this one. They sum to its z.

        A walk from a trapped item need not end, so there the viewer is taken to stop after 100
        clicks on average.
        """
        transitions, solver = self.transitions, self._solver
        if self.catalogue.harm[item] == 0:
            return np.zeros(len(self.catalogue))
        if transitions.trapped[row := transitions.rows[item]]:
            walk = transitions.read(np.arange(len(transitions.walk), dtype=np.int32))
            walk.weights *= 1 - TRAPPED_STOP
            walk.leaks += TRAPPED_STOP * (1 - walk.leaks)
            solver = Solver(walk)
        return self._by_item(solver.row(row, FIRST_TOLERANCE / 100))

    # For the planners, by row. Members of closed traps count as dead ends here.

    @property
    def transitions(self) -> TransitionMatrix:
        self.refresh()
        return self._transitions

    @property
    def solver(self) -> Solver:
        self.refresh()
        return self._solver

    @property
    def walk(self) -> Walk:
        return self.transitions.walk

    @property
    def items(self) -> Items:
        return self.transitions.items

    @property
    def z(self) -> Floats:
        self.refresh()
        return self._z

    def rounded(self) -> Floats:
        """z as it is reported."""
        return _tidy(self.z)

    @property
    def max_outside_traps(self) -> float:
        return float(_tidy(self.z.max(initial=0.0, keepdims=True))[0])

    @property
    def columns(self) -> Columns:
        self.refresh()
        return self._columns

    def column(self, row: int, tolerance: float = FIRST_TOLERANCE) -> Floats:
        """F[:, row], from the cache where its residual allows. Good until the next call."""
        columns = self.columns
        start = columns.get(row) if row in columns else None
        columns.put(row, self._solver.column(row, tolerance, start))
        return columns.get(row)

    def _update(self, rows: Items, old: Walk) -> bool:
        """Follow changed rows of M by rank-one updates, if that is the cheaper route.

        When row u gains g, x' = x + F'[:, u] · gᵀx for z and each column of F, and
        F'[:, u] = F[:, u] / (1 − gᵀF[:, u]).
        """
        columns, new = self._columns, self._transitions.walk.take(rows)
        if len(rows) > RANK_ONE_ROWS or (len(rows) > 1 and not all(u in columns for u in rows)):
            return False
        for at, u in enumerate(rows.tolist()):
            targets = np.append(new.columns[at], old.columns[at])
            change = np.append(new.weights[at], -old.weights[at])
            step = float(change @ self._z[targets])
            if u in columns:
                denominator = 1 - change @ columns.get(u)[targets]
                if denominator < 1e-6:  # A trap, if only between two changes of a batch.
                    return False
                column = columns.get(u) / denominator
            else:
                column = self._solver.column(u, UPDATE_TOLERANCE / max(abs(step), 1.0))
            self._z = self._z + step * column
            columns.update(column, targets, change)
            columns.put(u, column)
        return True

    def _certify(self) -> None:
        walk, ones = self._transitions.walk, np.ones(len(self._z))
        self._residual = float(np.abs(walk.residual(self._z, ones)).max(initial=0.0))
        if not self._residual <= ERROR_LIMIT:
            self._z = self._solver.solve(ones, UPDATE_TOLERANCE, self._z)
            self._residual = float(np.abs(walk.residual(self._z, ones)).max())

    def _by_item(self, by_row: Floats) -> Floats:
        values = np.zeros(len(self.catalogue))
        values[self._transitions.items] = np.where(self._transitions.live, by_row, 0.0)
        return values


def _tidy(z: Floats) -> Floats:
    """Round to 41 bits, so that a z of exactly 3 does not miss a budget of 3 by rounding."""
    scaled = z * 4097
    return scaled - (scaled - z)
