"""Served lists on trial, with the exposure and the loss of relevance that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.linalg.solver import Solver
from offramp.engine.scoring.exposure import TOLERANCE, Exposure, in_graph

HERD_FACTOR = 2.0
"""No item is to get more than this many times the views of the most viewed one upstream."""
HERD_FLOOR = 10.0
"""Or than this many times the average, if that is more."""
FIRST_TOLL = 0.05
MOST_TOLLS = 8

State = TypeVar("State")


class Draft(ABC, Generic[State]):
    """A policy of the Markov decision process, in which each list is an action.

    A subclass adds a kind of move. `rows` has the items whose list it can change, and all other
    arrays here go by item. A `State` is what it needs to return to some lists.
    """

    rows: Items
    lowest_price = 1e-3

    def __init__(self, now: Exposure) -> None:
        self.catalogue = catalogue = now.catalogue
        self.harm, self.starts, self.walk = now.harm, now.starts, now.transitions.walk
        self.views, self.values = now.views, now.values
        """y, and the priced x of the last `evaluate`."""
        changed = catalogue.changed_lists()
        self.losses = np.zeros(len(catalogue))
        """1 − nDCG of each list."""
        self.losses[changed] = 1 - catalogue.ndcg_block(changed)
        self.tolls = np.zeros(len(catalogue))
        """Counted like harm when choices are made, to steer viewers away from crowded items."""
        self._most_views = np.maximum(_view_limit(now, changed), 1.001 * self.views)
        self._solver = Solver(self.walk)

    @abstractmethod
    def improve(self, price: float, *, exact: bool) -> int:
        """One round of policy iteration at this price. Returns how many lists it changed."""

    @abstractmethod
    def state(self) -> State:
        """The lists as they are."""

    @abstractmethod
    def idle_state(self) -> State:
        """The lists at an infinite price, where no relevance is spent on exposure."""

    @abstractmethod
    def adopt(self, state: State) -> None:
        """Return to a state."""

    @abstractmethod
    def path(self, dear: State, cheap: State) -> tuple[int, Callable[[int], State]]:
        """A number of steps from one state to another, and the state after so many of them."""

    @property
    def exposure(self) -> float:
        """As of the last `follow`."""
        return float((self.views * self.harm).sum())

    @property
    def relevance_lost(self) -> float:
        """As of the last `follow`."""
        return float((self.views * self.losses).sum() / self.views.sum())

    def evaluate(self, price: float, tolerance: float = 1e-4) -> Floats:
        """Solve for the harm, plus the priced loss of relevance, of a visit from each item."""
        costs = self.harm + self.tolls + price * self.losses
        self.values = self._solver.solve(costs, tolerance, self.values)
        return self.values

    def follow(self, tolerance: float = TOLERANCE) -> Floats:
        """Solve for the views of each item under the present lists."""
        tolerance /= len(self.starts)
        self.views = self._solver.solve(self.starts, tolerance, self.views, transposed=True)
        return self.views

    def crowded(self) -> Items:
        """The items that these lists herd too many viewers into."""
        return np.flatnonzero(self.views > self._most_views).astype(np.int32)

    def deter_crowds(self, attempt: int) -> bool:
        """Raise the toll on crowded items, twice as far at each attempt. False if there is none."""
        crowded = self.crowded()
        self.tolls[crowded] += FIRST_TOLL * 2**attempt
        return bool(len(crowded))

    def herding_warnings(self) -> list[str]:
        if not len(crowded := self.crowded()):
            return []
        name = self.catalogue.ids[int(crowded[self.views[crowded].argmax()])]
        return [
            f"The plan herds viewers into a few items, such as {name!r}. Bar those as spares, "
            "or rank more varied neutral items."
        ]


def _view_limit(exposure: Exposure, changed: Items) -> float:
    """The most views that an item is to get. It goes by the upstream lists, so it stays put."""
    views, transitions = exposure.views, exposure.transitions
    if len(changed):
        walk = transitions.walk.copy()
        walk.put(changed, transitions.read(changed, {}))
        views = Solver(walk).solve(exposure.starts, 1e-3 / len(views), views, transposed=True)
    average = views.sum() / np.count_nonzero(in_graph(exposure.catalogue))
    return float(max(HERD_FACTOR * views.max(), HERD_FLOOR * average))
