"""The likeliest sequence of clicks from one item to another."""

import heapq
import math
from collections.abc import Callable

from offramp.engine.graph.catalogue import Catalogue


def likeliest_path(
    catalogue: Catalogue, start: int, is_goal: Callable[[int], bool]
) -> list[tuple[int, float]]:
    """Each item on the way to the likeliest goal, with the chance of the whole path so far.

    This is Dijkstra's search on −log p, through harmful items only. Empty if no goal is in reach.
    """
    model, harm = catalogue.model, catalogue.harm
    queue, settled = [(0.0, start, start)], dict[int, tuple[float, int]]()
    while queue:
        cost, item, previous = heapq.heappop(queue)
        if item in settled:
            continue
        settled[item] = cost, previous
        if is_goal(item):
            path = [item]
            while path[-1] != start:
                path.append(settled[path[-1]][1])
            return [(step, math.exp(-settled[step][0])) for step in reversed(path)]
        served = catalogue.served(item) if harm[item] else []
        for entry, p in zip(served, model.probabilities(len(served)), strict=True):
            if entry.target not in settled:
                chance = p * (1 - model.stop) * (float(harm[entry.target]) or 1.0)
                heapq.heappush(queue, (cost - math.log(chance), entry.target, item))
    return []
