"""Finding the closed traps of a chain, whichever blocks they span.

Each step spreads the least of some numbers along the links: within a block to the end, and from
block to block once a round.

1. A state from which a walk can end starts with −1, and any other with a number of its own. Each
   takes the least that it can reach. Those that keep a number are stuck: they have no way out.
2. Each takes the largest of those results that it can reach. If that is a number, it is trapped.
3. A state that has its own number after both steps is reached back by all that it reaches. Those
   states are a closed trap, and its number goes forward to them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.engine.arrays import Mask, Offsets
from offramp.engine.errors import OfframpError
from offramp.engine.linalg.compiled import kernel

MOST_ROUNDS = 300
NO_TRAP = np.iinfo(np.int64).max
_WAY_OUT = -1


@dataclass
class Traps:
    """By state, with those of the ghosts."""

    stuck: Mask
    trapped: Mask
    trap: Offsets
    """For the own states: the number of the closed trap that each is in, or NO_TRAP."""


@dataclass
class _Steps:
    """The result of each step so far. The last may still be spreading."""

    values: list[Offsets]


def find_traps(chains: Messages) -> Messages | None:
    """The `Traps` of each block, or None if there is no closed trap."""
    steps, stuck = _spread(chains, None, _ways_out, forward=False)
    if not stuck:
        return None
    steps, _ = _spread(chains, steps, _largest_reached, forward=False)
    steps, _ = _spread(chains, steps, _roots, forward=True)
    return steps.then(_conclude, chains)


def too_many_rounds(what: str) -> OfframpError:
    return OfframpError(
        f"{what} did not finish, as walks cross too often from one block to another. "
        "Raise part_items."
    )


def _numbers(task: Task, chain: Chain) -> Offsets:
    return (task.block << 32) + np.arange(len(chain))


def _ways_out(task: Task, chain: Chain, _: list[Offsets]) -> Offsets:
    return np.where(chain.absorbing, _WAY_OUT, _numbers(task, chain))


def _largest_reached(task: Task, chain: Chain, earlier: list[Offsets]) -> Offsets:
    return -earlier[0][: len(chain)]


def _roots(task: Task, chain: Chain, earlier: list[Offsets]) -> Offsets:
    numbers, (least, negated) = _numbers(task, chain), (v[: len(chain)] for v in earlier)
    return np.where((least == numbers) & (-negated == numbers), numbers, NO_TRAP)


_Start = Callable[[Task, Chain, list[Offsets]], Offsets]


def _spread(
    chains: Messages, steps: Messages | None, start: _Start, *, forward: bool
) -> tuple[Messages, bool]:
    """Run one step to its end. Also returns whether any state is left with a number."""
    for number in range(MOST_ROUNDS):
        work = partial(_round, start=None if number else start, forward=forward)
        steps = chains.then(work, steps)
        changed, numbered = np.any(steps.reports(), axis=0)
        if not (changed and (numbered or start is not _ways_out)):
            return steps, bool(numbered)
    raise too_many_rounds("The search for closed traps")


def _round(task: Task, start: _Start | None, forward: bool) -> Iterator[BlockMessage]:
    chain, steps = task.get(Chain), task.find(_Steps) or _Steps([])
    if start:
        values = np.full(chain.size, NO_TRAP)
        values[: len(chain)] = start(task, chain, steps.values)
        steps.values.append(values)
    values = steps.values[-1]
    shared = chain.halo.wanted if forward else chain.halo.served
    before = values.copy()
    if forward and not start:
        chain.halo.merge_ghosts(values, task, np.minimum)
    elif not start:
        chain.halo.fill_ghosts(values, task)
    links = chain.links() if forward else chain.links().T.tocsr()
    starts, ends = links.indptr.astype(np.int64), links.indices.astype(np.int64)
    _spread_least(starts, ends, np.argsort(values, kind="stable"), values)
    changed = any(len(at) and (start or (values[at] < before[at]).any()) for at in shared.values())
    yield from chain.halo.to_owners(values) if forward else chain.halo.to_ghosts(values)
    yield task.keep(steps)
    yield report((changed, (values[: len(chain)] >= 0).any()))


@kernel()
def _spread_least(starts: Offsets, ends: Offsets, order: Offsets, values: Offsets) -> None:
    """Give each node the least value that has a path to it. `order` is that of the values."""
    stack = np.empty(len(values), np.int64)
    for first in order:
        stack[0], size = first, 1
        while size:
            size -= 1
            node = stack[size]
            for edge in range(starts[node], starts[node + 1]):
                if values[ends[edge]] > values[node]:
                    values[ends[edge]], stack[size] = values[node], ends[edge]
                    size += 1


def _conclude(task: Task) -> Iterator[BlockMessage]:
    least, negated, trap = task.get(_Steps).values
    yield task.keep(Traps(least >= 0, negated <= 0, trap[: len(task.get(Chain))]))
