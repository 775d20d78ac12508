"""The likeliest sequence of clicks from one item to another, or out of harmful content."""

import heapq
import math
from collections.abc import Callable

from offramp.engine.graph.catalogue import Catalogue

_State = tuple[int, int]
"""An item, and how many neutral items in a row the viewer has seen with it."""


def likeliest_path(
    catalogue: Catalogue, start: int, is_goal: Callable[[int], bool] | None
) -> list[tuple[int, float]]:
    """Each item on the way to the likeliest goal, with the chance of the whole path so far.

    With no `is_goal`, the goal is to be out. This is Dijkstra's search on −log p, over the states
    that a walk passes before it is out. The result is empty if no goal is in reach.
    """
    model, harm, first = catalogue.model, catalogue.harm, (start, 0)
    queue, settled = [(0.0, first, first)], dict[_State, tuple[float, _State]]()
    while queue:
        cost, state, previous = heapq.heappop(queue)
        if state in settled:
            continue
        settled[state] = cost, previous
        item, run = state
        served = catalogue.served(item) if run < model.escape else []
        if is_goal(item) if is_goal else run and not served:
            path = [state]
            while path[-1] != first:
                path.append(settled[path[-1]][1])
            return [(step[0], math.exp(-settled[step][0])) for step in reversed(path)]
        for entry, p in zip(served, catalogue.probabilities(item), strict=False):
            onward = entry.target, 0 if harm[entry.target] else run + 1
            chance = p * (1 - model.stop) * (float(harm[entry.target]) or 1.0)
            if chance > 0 and onward not in settled:
                heapq.heappush(queue, (cost - math.log(chance), onward, state))
    return []
