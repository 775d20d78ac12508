"""A choice of rewirings for every list, with the exposure and the loss of relevance it gives."""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Small, blocks
from offramp.engine.graph.lists import Swaps
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.actions import Actions
from offramp.engine.planners.spare_choice import doubts
from offramp.engine.scoring.exposure import TOLERANCE, Exposure
from offramp.engine.scoring.segregation import Segregation

HERD_FACTOR = 2.0
"""No item is to get more than this many times the views of the most viewed one upstream."""
HERD_FLOOR = 10.0
"""Or than this many times the average, if that is more."""
UNCLEAR_HARM = 0.5
"""When spares are compared, one with no label or a doubtful grade counts as this harmful."""


class Policy:
    """Rewirings on top of the catalogue's, which reach it only through `swaps`.

    `choice`, `lists` and `actions` have a row for each list that can be rewired, and `rows` has its
    item. All other arrays go by item.
    """

    def __init__(self, segregation: Segregation) -> None:
        catalogue = segregation.catalogue
        now = Exposure(catalogue)
        self.harm, self.starts, self.walk = now.harm, now.starts, now.transitions.walk
        self.views, self.values = now.views, now.values
        """y, and the priced x of the last `evaluate`."""
        self.rows = _rewirable(now)
        self.actions = Actions(now.transitions, self.rows, catalogue.all_swaps())
        self.actions.penalties[:] = _penalties(segregation, self.actions, now)
        self.lists, self.choice = self.actions.lists(), self.actions.nothing()
        self.losses = np.zeros(len(catalogue))
        """1 − nDCG of each list."""
        for source in catalogue.all_swaps():
            self.losses[source] = 1 - catalogue.ndcg(source)
        self._earlier_losses, self._solver = self.losses[self.rows], Solver(self.walk)
        ideal = self.actions.options.ideal
        self.loss_per_dcg = np.where(ideal > 0, 1 / np.where(ideal > 0, ideal, 1), 0.0)
        self.tolls = np.zeros(len(catalogue))
        """Counted like harm when choices are made, to steer viewers away from crowded items."""
        self._most_views = np.maximum(_view_limit(now), 1.001 * self.views)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.choice >= 0))

    @property
    def exposure(self) -> float:
        """As of the last `follow`."""
        return float((self.views * self.harm).sum())

    @property
    def relevance_lost(self) -> float:
        """As of the last `follow`."""
        return float((self.views * self.losses).sum() / self.views.sum())

    def crowded(self) -> Items:
        """The items that this policy herds too many viewers into."""
        return np.flatnonzero(self.views > self._most_views).astype(np.int32)

    def choose(self, choice: Small, places: Items | None = None) -> int:
        """Replace the choices of all lists, or of those at `places`. Returns how many changed."""
        places = np.arange(len(self.rows), dtype=np.int32) if places is None else places
        changed = (choice != self.choice[places]).any(axis=1)
        places, choice, limits = places[changed], choice[changed], self.lists.limits
        self.choice[places] = choice
        self.walk.put(self.rows[places], self.actions.rewired(choice, places))
        served = np.take_along_axis(limits.spare_scores[places], np.maximum(choice, 0), axis=1)
        lost = (limits.discounts * (limits.scores[places] - served)).sum(axis=1, where=choice >= 0)
        self.losses[self.rows[places]] = (
            self._earlier_losses[places] + lost * self.loss_per_dcg[places]
        )
        return len(places)

    def evaluate(self, price: float, tolerance: float = 1e-4) -> Floats:
        """Solve for the harm, plus the priced loss of relevance, of a visit from each item."""
        costs = self.harm + self.tolls + price * self.losses
        self.values = self._solver.solve(costs, tolerance, self.values)
        return self.values

    def follow(self, tolerance: float = TOLERANCE) -> Floats:
        """Solve for the views of each item under the present choices."""
        tolerance /= len(self.starts)
        self.views = self._solver.solve(self.starts, tolerance, self.views, transposed=True)
        return self.views

    def swaps(self) -> dict[int, Swaps]:
        """The chosen rewirings, by source."""
        places = np.flatnonzero((self.choice >= 0).any(axis=1)).astype(np.int32)
        return self.actions.swaps(self.choice[places], places)


def _rewirable(exposure: Exposure) -> Items:
    """The items whose list has an entry that may be rewired, and a spare."""
    catalogue, everyone = exposure.catalogue, exposure.transitions.all_rows()
    found = [everyone[:0]]
    for block in blocks(len(everyone)):
        items = everyone[block]
        free = catalogue.rewirable(items, catalogue.upstream_block(items)[0]).any(axis=1)
        found.append(items[free & (catalogue.spare_block(items, 1)[0][:, 0] != NO_ITEM)])
    return np.concatenate(found)


def _penalties(segregation: Segregation, actions: Actions, exposure: Exposure) -> Floats:
    """What to add to each spare's value, so that none is preferred for what is not known of it.

    A spare with no list counts like an average neutral item. Above an escape of 1, one that would
    raise some z is barred.
    """
    catalogue, spares = segregation.catalogue, actions.options.spares
    listed = catalogue.rankings.length[: len(catalogue)] > 0
    usual = exposure.values[(catalogue.harm == 0) & listed]
    penalties = UNCLEAR_HARM * doubts(catalogue, spares, 0)
    penalties += ~listed[spares] * (usual.mean() if len(usual) else 0.0)
    transitions, z = segregation.transitions, segregation.z
    if transitions.spares_differ:
        z = np.where(transitions.trapped, np.inf, z)
        targets = catalogue.upstream_block(actions.items)[0]
        lowest = z[transitions.rows[targets]].min(
            axis=1, initial=np.inf, where=actions.options.free
        )
        penalties[z[transitions.state_rows[spares, 1]] >= lowest[:, None]] = np.inf
    return np.where(spares == NO_ITEM, np.inf, penalties)


def _view_limit(exposure: Exposure) -> float:
    """The most views that an item is to get. It goes by the upstream lists, so it stays put."""
    views, transitions = exposure.views, exposure.transitions
    if sources := list(exposure.catalogue.all_swaps()):
        rows, walk = np.array(sources, np.int32), transitions.walk.copy()
        walk.put(rows, transitions.read(rows, {}))
        views = Solver(walk).solve(exposure.starts, 1e-3 / len(views), views, transposed=True)
    return float(
        max(HERD_FACTOR * views.max(), HERD_FLOOR * views.sum() / exposure.catalogue.living())
    )
