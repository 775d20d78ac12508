"""A draft on one catalogue: what swaps and orders have in common."""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.graph.blockers import rules_sentence
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.exposure.draft import FIRST_TOLL, Draft, State, view_limit
from offramp.engine.scoring.exposure import TOLERANCE, Exposure, in_graph

SMALL_DRAFT = 500


class LocalDraft(Draft[State]):
    """A subclass adds a kind of move, and writes the lists that it changes into `walk`.

    `rows` has the items whose list it can change. All other arrays here go by item.
    """

    rows: Items

    def __init__(self, now: Exposure) -> None:
        self.catalogue = catalogue = now.catalogue
        self.model = catalogue.model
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

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def exact(self) -> bool:
        return self.size <= SMALL_DRAFT

    @property
    def exposure(self) -> float:
        return float((self.views * self.harm).sum())

    @property
    def relevance_lost(self) -> float:
        return float((self.views * self.losses).sum() / self.views.sum())

    def evaluate(self, price: float, tolerance: float = 1e-4) -> Floats:
        """Solve for the harm, plus the priced loss of relevance, of a visit from each item."""
        costs = self.harm + self.tolls + price * self.losses
        self.values = self._solver.solve(costs, tolerance, self.values)
        return self.values

    def priced_values(self, price: float) -> Floats:
        """`evaluate`, as closely as a round of policy iteration needs it."""
        return self.evaluate(price, 1e-9 if self.exact else 1e-3)

    def follow(self, tolerance: float = TOLERANCE) -> Floats:
        tolerance /= len(self.starts)
        self.views = self._solver.solve(self.starts, tolerance, self.views, transposed=True)
        return self.views

    def crowded(self) -> Items:
        """The items that these lists herd too many viewers into."""
        return np.flatnonzero(self.views > self._most_views).astype(np.int32)

    def deter_crowds(self, attempt: int) -> bool:
        crowded = self.crowded()
        self.tolls[crowded] += FIRST_TOLL * 2**attempt
        return bool(len(crowded))

    def most_crowded(self) -> str | None:
        crowded = self.crowded()
        return self.catalogue.ids[crowded[self.views[crowded].argmax()]] if len(crowded) else None

    def rules_in_the_way(self) -> str:
        return rules_sentence(self.catalogue)


def _view_limit(exposure: Exposure, changed: Items) -> float:
    """The most views that an item is to get. It goes by the upstream lists, so it stays put."""
    views, transitions = exposure.views, exposure.transitions
    if len(changed):
        walk = transitions.walk.copy()
        walk.put(changed, transitions.read(changed, {}))
        views = Solver(walk).solve(exposure.starts, 1e-3 / len(views), views, transposed=True)
    average = views.sum() / np.count_nonzero(in_graph(exposure.catalogue))
    return view_limit(float(views.max()), float(average))
