"""Mending Z at once where the model reorders, by giving a few lists an order for z alone.

It costs more relevance than penalties do. The next plan for all lists replaces it where that pays.
"""

import time

import numpy as np

from offramp.engine.arrays import Floats, Items, largest
from offramp.engine.graph.candidates import candidates_of, even_blocks, order_by_entry, targets_at
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.orders import Orders
from offramp.engine.planners.exposure.lowest_orders import PENALTY
from offramp.engine.planners.exposure.trap_goals import Blame, TrapGoals
from offramp.engine.scoring.segregation import Segregation

_EXAMINED = 2000
"""The lists that are examined in a round, of those that are most to blame."""
_LEAST_GAIN = 0.002
"""As a share of what the list that is most to blame leads to."""


def repair(segregation: Segregation, target: float, most: int, deadline: float) -> set[int]:
    """Rewrite up to `most` lists, until no trap is closed and no z is above the target.

    It ends sooner if no list helps, or after the round in which `time.monotonic` passes the
    deadline. Returns the lists.
    """
    catalogue, made = segregation.catalogue, set[int]()
    while len(made) < most and not (made and time.monotonic() >= deadline):
        blames = TrapGoals.of(segregation, target).blame(segregation)
        count = min(1 + len(made) // 2, most - len(made))
        found = (_best_rewrites(catalogue, blame, count) for blame in blames)
        if not (orders := next((each for each in found if len(each.sources)), None)):
            break
        catalogue.set_orders(orders)
        if (catalogue.served_targets(orders.sources) != orders.targets).any():
            return made.union(orders.sources.tolist())
        made.update(orders.sources.tolist())
    return made


def _best_rewrites(catalogue: Catalogue, blame: Blame, count: int) -> Orders:
    blamed = min(int(np.count_nonzero(blame.shares > _LEAST_GAIN)), _EXAMINED)
    sources = largest(blame.shares, blamed).astype(np.int32)
    best, gains = catalogue.served_targets(sources), np.zeros(len(sources))

    def leads_to(some: Items, targets: Items) -> Floats:
        return np.asarray((catalogue.click_block(some, targets) * blame.onward[targets]).sum(1))

    for block in even_blocks(catalogue, sources):
        lists = candidates_of(catalogue, some := sources[block])
        now = np.maximum(leads_to(some, best[block]), 1e-9)
        relative = blame.onward[lists.targets] / np.repeat(now, np.diff(lists.starts))
        orders = order_by_entry(lists, PENALTY * np.minimum(relative, PENALTY), catalogue.model)
        best[block] = targets_at(lists, orders)
        saved = np.where(now > 1e-9, 1 - leads_to(some, best[block]) / now, 0.0)
        gains[block] = blame.shares[some] * saved
    rows = largest(gains, min(count, int(np.count_nonzero(gains > _LEAST_GAIN))))
    return Orders(sources[rows], best[rows])
