"""The four baselines of Fabbri et al.

Each ranks the rewirings once, and passes over those that τ or the spares no longer allow when
their turn comes.
"""

import heapq
from collections.abc import Callable

import numpy as np

from offramp.engine.arrays import Mask, largest
from offramp.engine.planners.bubble_radius import bubble_radii, closeness
from offramp.engine.planners.greedy import best_rewirings, set_aside
from offramp.engine.planners.plan_state import PlanState

ROUND = 50
"""Where k sets no limit, `top-delta` and `top-z` choose this many at a time."""


def top_delta(planning: PlanState) -> None:
    """BSL-1: the k rewirings that would each lower Z most as a first step."""
    _by_first_step(planning, lambda allowed, _: allowed)


def top_z(planning: PlanState) -> None:
    """BSL-2: the same, among the k items with the largest z that can be rewired."""

    def of_the_worst(allowed: Mask, k: int) -> Mask:
        rows = np.flatnonzero(allowed.any(axis=1))
        worst = rows[largest((planning.segregation.z * planning.scale)[rows], k)]
        narrowed = np.zeros_like(allowed)
        narrowed[worst] = allowed[worst]
        return narrowed

    _by_first_step(planning, of_the_worst)


def random(planning: PlanState) -> None:
    """RND: any k allowed rewirings."""
    allowed = planning.allowed()
    for edge in planning.rng.permutation(np.flatnonzero(allowed)):
        if planning.done():
            return
        planning.apply(*divmod(int(edge), allowed.shape[1]))


def repbublik(planning: PlanState) -> None:
    """RBL (Haddadan et al., WSDM 2021): among items with a large bubble radius, take the largest

        closeness · p / (1 + rewirings in that list)

    where p is the probability of the likeliest entry that can be rewired.
    """
    if planning.done():
        return
    walk, items = planning.segregation.walk.copy(), planning.segregation.items
    radii = bubble_radii(walk) * (planning.scale > 0)
    deep = radii >= radii.max(initial=0.0) / 2
    central = closeness(walk, deep, planning.rng)
    chances = walk.weights * (planning.allowed() & deep[:, None])
    changed = np.zeros(len(planning.catalogue), np.int32)
    np.add.at(changed, np.array([r.source for r in planning.catalogue.rewirings()], np.int32), 1)
    shares = central / (1 + changed[items])
    rows = np.flatnonzero(chances.any(axis=1))
    scores = shares[rows] * chances[rows].max(axis=1)
    best = largest(scores, min(planning.remaining, len(rows)))
    queue = sorted(zip((-scores[best]).tolist(), rows[best].tolist(), strict=True))
    while queue and not planning.done():
        _, row = heapq.heappop(queue)
        slot = int(chances[row].argmax())
        planning.apply(row, slot)
        chances[row, slot] = 0.0
        if chances[row].any():
            share = central[row] / (1 + len(planning.catalogue.swaps(int(items[row]))))
            heapq.heappush(queue, (-share * chances[row].max(), row))


def _by_first_step(planning: PlanState, narrow: Callable[[Mask, int], Mask]) -> None:
    aside = np.zeros(len(planning.scale), bool)
    while not planning.done():
        allowed, made = planning.allowed(), len(planning.made)
        limited = planning.remaining <= allowed.size
        k = planning.remaining if limited else ROUND
        for row, slot in _best_together(planning, narrow(allowed, k), k, aside):
            if planning.done():
                return
            planning.apply(row, slot)
        if limited or (len(planning.made) == made and not set_aside(planning, aside)):
            return


def _best_together(
    planning: PlanState, allowed: Mask, k: int, aside: Mask
) -> list[tuple[int, int]]:
    """The best k that are allowed together. Nothing is applied, as that would change the gains."""
    catalogue, items, count = planning.catalogue, planning.segregation.items, k
    while True:
        count *= 2
        ranked = best_rewirings(planning, allowed, count, aside)
        chosen, lists = [], dict[int, dict[int, int]]()
        for row, slot in ranked:
            source = int(items[row])
            choices, swaps = catalogue.choices(source), lists.get(row, catalogue.swaps(source))
            if (spare := choices.best_spare(swaps)) is None:
                continue
            more = {**swaps, list(choices.upstream)[slot]: spare}
            if choices.keeps_tau(more):
                lists[row] = more
                chosen.append((row, slot))
        if len(chosen) >= k or len(ranked) < count:
            return chosen[:k]
