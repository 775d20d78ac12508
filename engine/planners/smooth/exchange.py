"""Improving a plan by exchanges: a lower Z for as many rewirings, or the target with fewer."""

import numpy as np

from offramp.engine.arrays import Items, Singles, largest
from offramp.engine.planners.actions import Lists, slot_gains
from offramp.engine.planners.smooth.descent import reached
from offramp.engine.planners.smooth.pool import Pool
from offramp.engine.planners.smooth.region import ROWS, Region, rows_per_item
from offramp.engine.planners.smooth.tabu import search
from offramp.engine.planners.smooth.tabu_twin import IMPROVEMENT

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
    total = planning.objective == "total" and not reached(region.highest(), target)
    best, record, idle = region.choice.copy(), _outcome(region, total), 0
    pool.add(window if len(region.z) > TINY else region.all_places()[region.scale > 0])
    known = np.intersect1d(planning.runners_up[-2 * count - 8 :], region.rows)
    pool.add(np.searchsorted(region.rows, known).astype(np.int32))
    most_idle = 1 if count <= 3 and record[0] <= target else len(SHARPNESS)
    # Where grades have made the region larger, fewer rounds take the same work.
    larger = min(rows_per_item(planning), max(len(region.z) / ROWS, 1.0))
    for _ in range(round(MOST_ROUNDS / larger)):
        if idle == most_idle or planning.late() or region.solver.sweeps > MOST_SWEEPS:
            break
        power = POWER * SHARPNESS[idle]
        slope = region.entries if total else weights * (region.scaled() / region.highest()) ** power
        scores, _ = region.best_slots(region.visits(slope / slope.max(), 3e-3))
        scores[pool.rows] = 0
        fresh = largest(
            scores, min(NEW_LISTS, 4 + 2 * count) if region.precision == 1 else 2 * NEW_LISTS
        )
        pool.add(fresh[scores[fresh] > 0])
        _search(pool, weights, record, total, SHARPNESS[idle])
        region.solve(1e-7 if target and region.highest() < 1.01 * target else 1e-5)
        outcome, idle = _outcome(region, total), idle + 1
        if outcome < record and region.count <= planning.k:
            best, record, idle = region.choice.copy(), outcome, 0
            planning.report(region.count, max(region.z.max(), region.outside))
        elif not total:
            weights[region.scaled() > max(record[0], target)] += 1
    pool.move_to(best[pool.rows])
    ceiling, upstream = max(region.highest(), target) * (1 + 1e-3), planning.catalogue.choices
    needed = [(u, slot) for u, slot, z in pool.undos() if (z * region.scale).max() > ceiling]
    lists = [(int(region.actions.items[u]), slot) for u, slot in needed]
    return {(source, list(upstream(source).upstream)[slot]) for source, slot in lists}


def _outcome(region: Region, total: bool) -> tuple[float, int]:
    """Orders plans: by their objective until it is within the target, then by their size."""
    if total:
        return float((region.entries * region.z).sum() * (1 + 1e-7)), region.count
    top, target = region.highest(), region.planning.target or 0.0
    return target if reached(top, target) else top, region.count


def _search(
    pool: Pool, weights: Singles, record: tuple[float, int], total: bool, sharpness: float
) -> None:
    """One run of the tabu search. It leaves the region at the best plan found, or else the last."""
    region, rows, planning = pool.region, pool.rows, pool.region.planning
    choice, lists = region.choice[rows], _narrowed(region, rows)
    usable = np.isfinite(lists.penalties) & lists.limits.free.any(axis=1, keepdims=True)
    states = np.append(lists.targets[:, : choice.shape[1]][lists.limits.free], lists.exits[usable])
    if lists.lean.matters:
        states = np.append(states, rows)

    # The search needs z at the watched items, scaled to their goals, and at the lists' states.
    watched = np.empty(0, np.int32) if total else _watched(pool, weights)
    places = np.append(watched, np.setdiff1d(states, watched[region.scale[watched] == 1]))
    scale = np.append(region.scale[watched], np.ones(len(places) - len(watched)))
    numbers = np.zeros(len(region.z), np.int32)
    numbers[places[scale == 1]] = np.flatnonzero(scale == 1) + total
    columns, z, item_weights = (
        pool.columns.take(places, axis=1),
        region.z[places] * scale,
        weights[watched],
    )
    columns *= scale.astype(np.float32)
    if total:  # The one item to watch is then the sum of all.
        sums = np.einsum("ij,j->i", pool.columns, region.entries.astype(np.float32))
        columns, item_weights = np.column_stack([sums, columns]), np.ones(1, np.float32)
        z = np.append((region.entries * region.z).sum(), z)

    target = 0.0 if total else planning.target or 0.0
    lists = lists._replace(targets=numbers[lists.targets], exits=numbers[lists.exits])
    held, met = int(np.count_nonzero(choice >= 0)), record[0] <= target
    size = held - region.count + (record[1] - 1 if met else min(planning.k, record[1] + 8))
    goal = target if met else max(record[0] * (1 - IMPROVEMENT), target)
    # Single precision must not turn down a plan that meets the target exactly.
    goals = goal * (1 + 1e-6), target * (1 + 1e-6), sharpness
    turns = max(40 + TURNS * held, 0 if met else CHEAP_WORK // max(columns.size, 1))
    draws = planning.rng.random(min(turns, 400) if len(region.z) > TINY else 1000)
    best = choice.copy()
    state = lists, numbers[rows], lists.lean.totals(choice), choice
    found = search(columns, z.astype(np.float32), item_weights, *state, best, size, *goals, draws)
    weights[watched] = item_weights[: len(watched)]
    pool.move_to(best if found else choice)


def _narrowed(region: Region, rows: Items) -> Lists:
    """These lists with only their rewired and their most promising slots free.

    The search goes by z alone. So unless most of the plan's spares are distrusted anyway, it gets
    no such spare to add.
    """
    lists, choice = region.lists.of(rows), region.choice[rows]
    gains = lists.limits.free * slot_gains(lists, choice, region.z)
    ranks = np.argsort(np.argsort(-gains * (region.offers[rows] >= 0), axis=1), axis=1)
    promising = (gains > 0) & ((ranks < SLOTS_TRIED) | (region.precision < 1))
    if lists.exits.shape[1]:
        at, slots = np.nonzero(choice >= 0)
        served = np.zeros(lists.exits.shape, bool)
        served[at, choice[at, slots]] = True
        distrusted = lists.penalties > 0.5 * region.z[rows, None]
        if 2 * np.count_nonzero(distrusted & served) < len(at):
            lists.penalties[distrusted & ~served] = np.inf
        lists.penalties[served & np.isinf(lists.penalties)] = 0.0
    free = lists.limits.free & ((choice >= 0) | promising)
    return lists._replace(limits=lists.limits._replace(free=free))


def _watched(pool: Pool, weights: Singles) -> Items:
    """The worst items, those that have gained weight, and those that one undo would make worst."""
    z, scale, watched = pool.region.scaled(), pool.region.scale, weights > 1.05
    worst = largest(z, WATCHED)
    watched[worst[z[worst] > 0.6 * z.max()]] = True
    for _, _, raised in pool.undos():
        watched[largest(raised * scale, 8)] = True
    return np.flatnonzero((watched | (len(z) <= TINY)) & (scale > 0)).astype(np.int32)
