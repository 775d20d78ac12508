"""Ordering lists for z alone, with no price on relevance. It shows which budgets are in reach."""

from collections.abc import Sequence

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.graph.candidates import order_by_entry, targets_at
from offramp.engine.graph.orders import Orders
from offramp.engine.planners.actions import Actions, best_choices
from offramp.engine.planners.exposure.order_draft import ListBlock
from offramp.engine.planners.exposure.trap_goals import after_click, trap_chances
from offramp.engine.scoring.segregation import Segregation

MOST_ROUNDS = 12
LEAST_GAIN = 1e-4
"""A list changes if that lowers what it leads to by this share."""
PENALTY = 100.0
"""Of an entry that leads to as much as its list does. It outweighs any difference of scores."""
TRAP_WEIGHT = 1e3
"""Ending in a closed trap counts as this many times the largest z outside."""


def serve_lowest(segregation: Segregation, blocks: Sequence[ListBlock]) -> None:
    """Policy iteration on z, in the catalogue.

    A sort can miss the best list where τ binds, so each list also tries its best swaps. The result
    is no proof of a floor, but it is as low as swaps in the lists of harmful items can go.
    """
    for _ in range(MOST_ROUNDS):
        values = segregation.z
        if segregation.transitions.traps:
            values = values + TRAP_WEIGHT * values.max() * trap_chances(segregation)
        better = [_better_orders(segregation, block, values) for block in blocks]
        if not any(len(orders.sources) for orders in better):
            return
        for orders in better:
            segregation.catalogue.set_orders(orders)


def _better_orders(segregation: Segregation, block: ListBlock, values: Floats) -> Orders:
    catalogue, (sources, lists, _) = segregation.catalogue, block
    onward = after_click(segregation, values)

    def leads_to(targets: Items) -> Floats:
        return np.asarray((catalogue.click_block(sources, targets) * onward[targets]).sum(axis=1))

    now = leads_to(catalogue.served_targets(sources))
    scale = np.repeat(np.maximum(now, 1e-9), np.diff(lists.starts))
    penalties = PENALTY * np.minimum(onward[lists.targets] / scale, PENALTY)
    best = targets_at(lists, order_by_entry(lists, penalties, catalogue.model))
    swapped = _best_swaps(segregation, sources, values)
    best = np.where((leads_to(swapped) < leads_to(best))[:, None], swapped, best)
    better = leads_to(best) < (1 - LEAST_GAIN) * now
    return Orders(sources[better], best[better])


def _best_swaps(segregation: Segregation, sources: Items, values: Floats) -> Items:
    """The upstream lists, with the swaps that lead to least in those of harmful items."""
    catalogue, transitions = segregation.catalogue, segregation.transitions
    rows = transitions.rows[sources[catalogue.harm[sources] > 0]]
    actions = Actions(transitions, rows, {})
    choice, _ = best_choices(actions.lists(), values, thorough=False)
    return catalogue.served_targets(
        sources, actions.swaps(choice, np.arange(len(rows), dtype=np.int32))
    )
