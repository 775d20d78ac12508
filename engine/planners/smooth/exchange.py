"""Improving a plan by exchanges: a lower Z for as many rewirings, or the target with fewer."""

import numpy as np

from offramp.engine.arrays import Items, Singles, largest
from offramp.engine.planners.smooth.descent import reached
from offramp.engine.planners.smooth.pool import Pool
from offramp.engine.planners.smooth.region import Region
from offramp.engine.planners.smooth.tabu import IMPROVEMENT, Lists, search

MOST_ROUNDS = 12
TINY = 100
"""With no more rows than this, every list is in the pool and every item is watched."""
WATCHED = 1200
SLOTS_TRIED = 3
NEW_LISTS = 24
"""Added to the pool in each round."""
TURNS = 5
"""Steps of the search in each round, for each choice."""
CHEAP_WORK = 40_000_000
"""On a small pool there are more steps, until they have read this many entries."""
POWER = 8
"""Lower than in the descent, so that the pool also serves items that may yet become the worst."""
SHARPNESS = (1.0, 1.0, 1.0, 8.0)
"""Where all z are nearly equal, only a sharper objective tells the worst items from the rest.
It is used when the rounds before it found nothing, and the exchange ends when it finds nothing."""
MOST_SWEEPS = 20_000
"""Where solves are this hard, further rounds would cost minutes."""


def exchange(region: Region, window: Items) -> set[tuple[int, int]]:
    """Exchange the choices of the lists in `window` for others, and keep the best plan found.

    Each round adds the most promising lists to a pool, searches on the pool's columns at the
    items near the maximum, and checks the result by a solve. Items that the search overlooked are
    watched from then on. Returns the (source, removed) of the rewirings that are clearly needed.
    """
    planning, pool, count = region.planning, Pool(region), len(window)
    target, weights = planning.target or 0.0, np.ones(len(region.z), np.float32)
    region.solve(1e-7)
    total = planning.objective == "total" and not reached(region.z.max(), target)
    best, record, idle = region.chosen.copy(), _standing(region, total), 0
    pool.add(window if len(region.z) > TINY else np.arange(len(region.z), dtype=np.int32))
    known = np.intersect1d(planning.runners_up[-2 * count - 8 :], region.rows)
    pool.add(np.searchsorted(region.rows, known).astype(np.int32))
    max_sweeps = 1 if count <= 3 and record[0] <= target else len(SHARPNESS)
    for _ in range(MOST_ROUNDS):
        if idle == max_sweeps or planning.late() or region.solver.sweeps > MOST_SWEEPS:
            break
        power = POWER * SHARPNESS[idle]
        slope = region.entries if total else weights * (region.z / region.z.max()) ** power
        scores, _ = region.best_slots(region.visits(slope / slope.max(), 3e-3))
        scores[pool.rows] = 0
        fresh = largest(
            scores, min(NEW_LISTS, 4 + 2 * count) if region.precision == 1 else 2 * NEW_LISTS
        )
        pool.add(fresh[scores[fresh] > 0])
        _search(pool, weights, record, total, SHARPNESS[idle])
        region.solve(1e-7 if target and region.z.max() < 1.01 * target else 1e-5)
        standing, idle = _standing(region, total), idle + 1
        if standing < record and region.count <= planning.k:
            best, record, idle = region.chosen.copy(), standing, 0
            planning.report(region.count, max(region.z.max(), region.outside))
        elif not total:
            weights[region.z > max(record[0], target)] += 1
    pool.move_to(best[pool.rows])
    ceiling, items = (
        max(region.z.max(), target) * (1 + 1e-3),
        planning.segregation.items[region.rows],
    )
    return {(items[u], items[v]) for u, v, raised in pool.undos() if raised.max() > ceiling}


def _standing(region: Region, total: bool) -> tuple[float, int]:
    """Orders plans: by their objective until it is within the target, then by their size."""
    if total:
        return float((region.entries * region.z).sum() * (1 + 1e-7)), region.count
    top, target = float(region.z.max()), region.planning.target or 0.0
    return target if reached(top, target) else top, region.count


def _search(
    pool: Pool, weights: Singles, record: tuple[float, int], total: bool, sharpness: float
) -> None:
    """One run of the tabu search. It leaves the region at the best plan found, or else the last."""
    region, rows, planning = pool.region, pool.rows, pool.region.planning
    chosen, targets, chances = region.chosen[rows], region.walk.columns[rows], region.chances[rows]
    gains = region.options.free[rows] * chances * region.z[targets]
    ranks = np.argsort(np.argsort(-gains * (region.allowed[rows] & ~chosen), axis=1), axis=1)
    free = chosen | (gains > 0) & ((ranks < SLOTS_TRIED) | (region.precision < 1))

    watched = np.empty(0, np.int32) if total else _watched(pool, weights)
    places = np.append(watched, np.setdiff1d(targets[free], watched))
    numbers = np.zeros(len(region.z), np.int32)
    numbers[places] = np.arange(len(places)) + total
    columns, z, pressed = pool.columns.take(places, axis=1), region.z[places], weights[watched]
    if total:  # The one item to watch is then the sum of all.
        sums = np.einsum("ij,j->i", pool.columns, region.entries.astype(np.float32))
        columns, pressed = np.column_stack([sums, columns]), np.ones(1, np.float32)
        z = np.append((region.entries * region.z).sum(), z)

    target = 0.0 if total else planning.target or 0.0
    lists = Lists(numbers[targets], chances, region.limits.of(rows)._replace(free=free))
    held, met = int(chosen.sum()), record[0] <= target
    size = held - region.count + (record[1] - 1 if met else min(planning.k, record[1] + 8))
    goal = target if met else max(record[0] * (1 - IMPROVEMENT), target)
    # Single precision must not turn down a plan that meets the target exactly.
    goals = goal * (1 + 1e-6), target * (1 + 1e-6), sharpness
    turns = max(40 + TURNS * held, 0 if met else CHEAP_WORK // max(columns.size, 1))
    dice = planning.rng.random(min(turns, 400) if len(region.z) > TINY else 1000)
    best = chosen.copy()
    found = search(columns, z.astype(np.float32), pressed, lists, chosen, best, size, *goals, dice)
    weights[watched] = pressed[: len(watched)]
    pool.move_to(best if found else chosen)


def _watched(pool: Pool, weights: Singles) -> Items:
    """The worst items, those under pressure, and those that one undo would make the worst."""
    z, watched = pool.region.z, weights > 1.05
    worst = largest(z, WATCHED)
    watched[worst[z[worst] > 0.6 * z.max()]] = True
    for _, _, raised in pool.undos():
        watched[largest(raised, 8)] = True
    return np.flatnonzero(watched | (len(z) <= TINY)).astype(np.int32)
