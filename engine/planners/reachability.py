"""Which states can be kept out of every closed trap, and by which rewirings.

This is almost-sure reachability in a Markov decision process. A state is doomed if, under every
plan, some walk from it ends up in a closed trap.
"""

from collections.abc import Mapping

import numpy as np

from offramp.engine.arrays import Items, Mask, Small
from offramp.engine.graph.lists import Swaps
from offramp.engine.linalg.components import reaching
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners.actions import Actions, best_choices
from offramp.engine.planners.lean import NO_LEAN
from offramp.engine.scoring.transitions import TransitionMatrix

_DOOM = 1000.0
"""Avoiding one doomed state outweighs anything else that a list's slots can gain."""


class TrapAvoidance:
    """A choice for each trapped row under which only the doomed ones stay trapped."""

    def __init__(
        self, transitions: TransitionMatrix, made: Mapping[int, Swaps], tau: float | None = None
    ) -> None:
        """The choices come on top of the rewirings `made`. Rows that are not trapped stay as is."""
        self.rows: Items = np.flatnonzero(transitions.trapped).astype(np.int32)
        self.actions = Actions(transitions, self.rows, made)
        self.actions.renumber(self.rows, len(transitions.items))
        lists = self.actions.lists(tau)
        # Only whether a move is possible matters here, however unlikely it is.
        self._lists = lists._replace(chances=(lists.chances > 0).astype(np.float64), lean=NO_LEAN)
        self._rigid = ~lists.limits.free.any(axis=1) | (lists.limits.spare_counts == 0)
        self.doomed: Mask = np.zeros(len(self.rows), bool)
        """By place in `rows`."""
        self.choice = self._settle()
        if self.doomed.any():
            # Knowing the doomed rows from the start, only the moves into them need to be cut.
            self.choice = self._settle()
        self.choice[self.doomed] = self.actions.nothing()[self.doomed]

    def _settle(self) -> Small:
        """Choose again for rows that enter a doomed one or cannot get out, until none is left."""
        choice, doomed = self.actions.nothing(), self.doomed
        walk = self.actions.rewired(choice)
        while True:
            if (entering := self._entering(walk)).any():
                walk = self._choose(choice, entering, np.zeros(len(doomed), bool))
                doomed |= reaching(walk, self._entering(walk), self._rigid)
            elif (stuck := self._stuck(walk)).any():
                walk = self._choose(choice, stuck, stuck)
                if (self._stuck(walk) == stuck).all():
                    doomed |= stuck
            else:
                return choice

    def _entering(self, walk: Walk) -> Mask:
        """The rows that are not known to be doomed, and can move to one that is."""
        return ((walk.weights > 0) & self.doomed[walk.columns]).any(axis=1) & ~self.doomed

    def _stuck(self, walk: Walk) -> Mask:
        """The rows that are not known to be doomed, and have no path out."""
        return ~reaching(walk, (walk.leaks > 0) & ~self.doomed, ~self.doomed) & ~self.doomed

    def _choose(self, choice: Small, which: Mask, stuck: Mask) -> Walk:
        places = np.flatnonzero(which).astype(np.int32)
        choice[places] = best_choices(self._lists.of(places), _DOOM * self.doomed + stuck)[0]
        return self.actions.rewired(choice)
