"""Every item's segregation, kept current and certified as the catalogue changes."""

import math

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.walk import Walk
from offramp.engine.results import Score
from offramp.engine.scoring.column_cache import ColumnCache
from offramp.engine.scoring.transitions import TransitionMatrix

ERROR_LIMIT = 8e-7
"""z is refined when its error bound passes this."""
UPDATE_TOLERANCE = 2e-7
FIRST_TOLERANCE = 1e-9
RANK_ONE_ROWS = 8
"""More changed rows than this cost less as one warm solve."""
TRAPPED_STOP = 0.01


class Segregation:
    """Each item's z: the harmful items that a walk from it sees before it is out, itself included.

    The walk is an absorbing Markov chain with the transient part M. With its fundamental matrix
    F = (I − M)⁻¹, z = F·b, where b is 1 at harmful states and 0 at neutral ones. At an escape of 1
    and with no stop probability, z is the hitting time of the neutral items.

    Every reader first takes in what changed in the catalogue. As F ≥ 0, and a walk meets at most
    `escape` states for each harmful one, an estimate with the residual r = b − (I − M)·z is off by
    at most escape · ‖r‖∞ of itself. So one product certifies all scores.

    >>> from offramp.engine.policy.model import Model
    >>> catalogue = Catalogue(Model(slots=2, clicks="uniform"))
    >>> a, b = catalogue.item("a"), catalogue.item("b")
    >>> catalogue.set_label(a, 1)
    >>> segregation = Segregation(catalogue)
    >>> _ = catalogue.set_ranking(a, [a, b], [1.0, 1.0])
    >>> segregation.max
    2.0
    """

    def __init__(self, catalogue: Catalogue, *, escape: int | None = None) -> None:
        """`escape` scores the same lists under another escape than that of their model."""
        self.catalogue = catalogue
        self.last_floor = math.inf
        """The floor that the last plan found, as a hint for the next. It may be out of date."""
        self._journal = catalogue.watch()
        self._transitions = TransitionMatrix(catalogue, escape)
        self._solver = Solver(self._transitions.walk)
        self._columns = ColumnCache(len(self._transitions.walk))
        self._rewards, self._revision = self._transitions.rewards(), 0
        self._z = self._solver.solve(self._rewards, FIRST_TOLERANCE)
        self._certify()

    def refresh(self) -> None:
        """Take in all changes since the last call, by the cheaper route, and certify z."""
        if not (self._journal.lists or self._journal.labels):
            self._journal.dropped.clear()
            return
        changes, traps = self._journal.take(), self._transitions.traps
        rows, old = self._transitions.follow(changes)
        walk = self._solver.walk = self._transitions.walk
        if added := len(walk) - len(self._z):
            self._rewards = self._transitions.rewards()
            self._z = np.append(self._z, self._rewards[-added:])
        if added or (len(rows) and not self._update(rows, old)):
            self._columns = ColumnCache(len(walk))
        if added or len(rows):
            self._certify()
        elif traps is not self._transitions.traps or any(
            self._transitions.rows[item] != NO_ITEM for item in changes.labels
        ):
            self._revision += 1

    @property
    def revision(self) -> int:
        """A number that stays the same for as long as the scores and the traps do."""
        self.refresh()
        return self._revision

    @property
    def max(self) -> float:
        """Z: infinite with a closed trap, and 0 with no harmful item."""
        if self.transitions.traps:
            return math.inf
        return self.max_outside_traps if self.catalogue.harmful() else 0.0

    @property
    def max_outside_traps(self) -> float:
        """Z with the members of closed traps counted as dead ends."""
        self.refresh()
        return self._largest

    @property
    def error_bound(self) -> float:
        """No finite z is off by more than this share of itself."""
        self.refresh()
        return self._error + 2**-40

    @property
    def solves(self) -> int:
        """How many linear systems were solved so far."""
        return self._solver.solves

    def values(self) -> Floats:
        """z by item number: 0 for neutral and deleted items, infinite for trapped ones."""
        return self.by_item(np.where(self.transitions.trapped, math.inf, self.rounded()))

    def values_of(self, items: Items) -> Floats:
        """`values()[items]`, at a cost that does not grow with the catalogue."""
        transitions, z = self.transitions, np.zeros(len(items))
        harmful = self.catalogue.harm[items] > 0
        rows = transitions.rows[items[harmful]]
        z[harmful] = np.where(transitions.trapped[rows], math.inf, _rounded(self._z[rows]))
        return z

    def traps(self) -> list[Items]:
        """The items of each closed trap, largest trap first."""
        traps = (np.unique(self.items[trap]) for trap in self.transitions.traps)
        return sorted(traps, key=len, reverse=True)

    def score(self, top: int = 10, *, assess: bool = True) -> Score:
        """The scores in a few figures, with the `top` worst items.

        With `assess` false, exposure and the exits are left out, which saves two solves.
        """
        from offramp.engine.scoring.summary import summarise

        return summarise(self, top, assess=assess)

    def visits(self, item: int) -> Floats:
        """The expected visits to each harmful item on a walk from this one. They sum to its z.

        A walk from a trapped item need not end, so there the viewer is taken to stop after 100
        clicks on average.
        """
        transitions, solver = self.transitions, self._solver
        if self.catalogue.harm[item] == 0:
            return np.zeros(len(self.catalogue))
        if transitions.trapped[row := transitions.rows[item]]:
            walk = transitions.read(transitions.all_rows())
            walk.weights *= 1 - TRAPPED_STOP
            walk.leaks += TRAPPED_STOP * (1 - walk.leaks)
            solver = Solver(walk)
        return self.by_item(solver.row(row, FIRST_TOLERANCE / 100))

    # The rest is for Offramp's own planners. It goes by row of the transition matrix, and the
    # members of closed traps count as dead ends.

    @property
    def transitions(self) -> TransitionMatrix:
        self.refresh()
        return self._transitions

    mirror = transitions  # Its name in earlier releases.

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
        return _rounded(self.z)

    def by_item(self, by_row: Floats) -> Floats:
        """The values of the harmful rows by item number, with 0 for all other items."""
        values, live = np.zeros(len(self.catalogue)), self.transitions.live
        values[self.items[live]] = by_row[live]
        return values

    @property
    def columns(self) -> ColumnCache:
        self.refresh()
        return self._columns

    def column(self, row: int, tolerance: float = FIRST_TOLERANCE) -> Floats:
        """F[:, row], from the cache where its residual allows. Good until the next call."""
        columns = self.columns
        start = columns.get(row) if row in columns else None
        columns.put(row, self._solver.column(row, tolerance, start))
        return columns.get(row)

    def _update(self, rows: Items, old: Walk) -> bool:
        """Follow changed rows of M by Sherman–Morrison updates, if that is the cheaper route.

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
                tolerance = UPDATE_TOLERANCE / self._transitions.escape / max(abs(step), 1.0)
                column = self._solver.column(u, tolerance)
            self._z = self._z + step * column
            columns.update(column, targets, change)
            columns.put(u, column)
        return True

    def _certify(self) -> None:
        """Find the error bound of a z that has changed, and refine z if that is too large."""
        walk, escape = self._transitions.walk, self._transitions.escape

        def error() -> float:
            return escape * float(np.abs(walk.residual(self._z, self._rewards)).max(initial=0.0))

        self._error = error()
        if not self._error <= ERROR_LIMIT:
            self._z = self._solver.solve(self._rewards, UPDATE_TOLERANCE / escape, self._z)
            self._error = error()
        largest = self._z.max(initial=0.0, keepdims=True, where=self._rewards > 0)
        self._largest = float(_rounded(largest)[0])
        self._revision += 1


def _rounded(z: Floats) -> Floats:
    """Round to 41 bits, so that a z of exactly 3 does not miss a budget of 3 by rounding."""
    scaled = z * 4097
    return scaled - (scaled - z)
