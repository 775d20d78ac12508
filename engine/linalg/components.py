"""The strongly connected components of a chain. One with no way out is a closed trap."""

from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Offsets
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.prefetch import prefetch_neighbours
from offramp.engine.linalg.walk import Walk


@dataclass(frozen=True)
class Structure:
    """What one depth-first search of a walk finds."""

    order: Items
    """All rows, each after those it leads to, as far as cycles allow."""
    traps: list[Items]
    """The members of each closed trap, largest trap first."""
    trapped: Mask
    """The rows that can reach a closed trap."""


def structure(walk: Walk) -> Structure:
    order, trap_of, trapped = _search(walk.columns, walk.weights, walk.leaks)
    members = np.flatnonzero(trap_of >= 0).astype(np.int32)
    members = members[np.argsort(trap_of[members], kind="stable")]
    traps = np.split(members, np.flatnonzero(np.diff(trap_of[members])) + 1) if len(members) else []
    return Structure(order, sorted(traps, key=len, reverse=True), trapped)


def all_escape(walk: Walk, rows: Items) -> bool:
    """Whether each of these rows has a path out of the chain. It may say no when that is far.

    If the chain had no trap before these rows changed, a yes means that it has none now. Each
    search ends at the first way out, so it is usually short.
    """
    return _all_escape(walk.columns, walk.weights, walk.leaks, rows)


def reaching(walk: Walk, goals: Mask, through: Mask) -> Mask:
    """The goals, and the rows in `through` that have a path to one by way of such rows."""
    starts, sources, _ = walk.transposed()
    return _reaching(starts, sources, goals, through)


@kernel(twin=True)
def _reaching(starts: Offsets, sources: Items, goals: Mask, through: Mask) -> Mask:
    found, stack, size = goals.copy(), np.empty(len(goals), np.int32), 0
    for row in range(len(goals)):
        stack[size] = row
        size += goals[row]
    while size:
        size -= 1
        row = stack[size]
        for edge in range(starts[row], starts[row + 1]):
            if through[sources[edge]] and not found[sources[edge]]:
                found[sources[edge]], stack[size] = True, sources[edge]
                size += 1
    return found


@kernel(twin=True)
def _all_escape(columns: Items, weights: Floats, leaks: Floats, rows: Items) -> bool:
    seen_from, queue = np.zeros(len(leaks), np.int32), np.empty(len(leaks), np.int32)
    work = 0
    for search in range(1, len(rows) + 1):
        queue[0], head, tail = rows[search - 1], 0, 1
        seen_from[queue[0]] = search
        while leaks[queue[head]] == 0:
            u = queue[head]
            for slot in range(columns.shape[1]):
                v = columns[u, slot]
                if weights[u, slot] > 0 and seen_from[v] != search:
                    seen_from[v], queue[tail] = search, v
                    tail += 1
            head += 1
            work += 1
            # Past this much work a search of the whole walk is the cheaper way to know.
            if head == tail or work > len(leaks):
                return False
    return True


@kernel(twin=True)
def _search(columns: Items, weights: Floats, leaks: Floats) -> tuple[Items, Items, Mask]:
    """Tarjan's algorithm. A component is complete only after all that it leads to."""
    n, slots = columns.shape
    found, low = np.zeros(n, np.int32), np.zeros(n, np.int32)
    path, next_slot = np.empty(n, np.int32), np.zeros(n, np.int32)
    waiting, order = np.empty(n, np.int32), np.empty(n, np.int32)
    trap_of, trapped = np.empty(n, np.int32), np.zeros(n, np.bool_)
    complete, leaves = np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    clock = waiters = placed = 0
    for root in range(n):
        depth = 0 if found[root] == 0 else -1
        path[0] = root
        while depth >= 0:
            u = path[depth]
            if found[u] == 0:
                prefetch_neighbours(found, columns, u)
                prefetch_neighbours(complete, columns, u)
                prefetch_neighbours(low, columns, u)
                clock += 1
                found[u] = low[u] = clock
            while next_slot[u] < slots:
                v = columns[u, next_slot[u]]
                if weights[u, next_slot[u]] > 0:
                    if found[v] == 0:
                        depth += 1
                        path[depth] = v
                        break
                    if complete[v]:
                        leaves[u] = True
                        trapped[u] |= trapped[v]
                    elif low[v] < low[u]:
                        low[u] = low[v]
                next_slot[u] += 1
            if next_slot[u] < slots:
                continue
            depth -= 1
            waiting[waiters] = u
            waiters += 1
            if low[u] == found[u]:
                first, closed, reaches_trap = waiters, True, False
                while first > 0 and found[waiting[first - 1]] >= found[u]:
                    first -= 1
                    v = waiting[first]
                    closed &= leaks[v] == 0 and not leaves[v]
                    reaches_trap |= trapped[v]
                for at in range(first, waiters):
                    v = order[placed] = waiting[at]
                    complete[v], trapped[v] = True, closed or reaches_trap
                    trap_of[v] = u if closed else -1
                    placed += 1
                waiters = first
    return order, trap_of, trapped
