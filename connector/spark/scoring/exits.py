"""How much of the way out of the worst items ends where nothing more is known."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from offramp.connector.spark.blocks import Block
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import BlockSegregation, Values
from offramp.connector.spark.scoring.solver import Solution, System, solve
from offramp.engine.scoring.exits import WORST_SHARE

_TOLERANCE = 0.01


def listless_share(segregation: BlockSegregation) -> float:
    """Of the walks that get out, the share that end at a neutral item with no list.

    It is 0 at an escape of 1, where a walk ends before it needs that list.
    """
    chains, blocks = segregation.chains, segregation.walks.graph.blocks
    least = WORST_SHARE * segregation.max_outside_traps
    system = chains.then(partial(_starts, least=least), segregation.values)
    visits = solve(chains, system, _TOLERANCE * sum(system.reports()), transposed=True).solution
    listless, out = np.sum(visits.then(_ends, chains, blocks).reports(), axis=0).tolist()
    return float(listless / out) if out else 0.0


def _starts(task: Task, least: float) -> Iterator[BlockMessage]:
    starts = task.get(Chain).by_state((task.get(Values).z[:, 0] >= least).astype(np.float64))
    yield task.keep(System(starts))
    yield report(starts.sum())


def _ends(task: Task) -> Iterator[BlockMessage]:
    block, chain = task.get(Block), task.get(Chain)
    ending = np.maximum(chain.inner.leaks - chain.outer @ np.ones(chain.size), 0)
    out = chain.by_item(np.maximum(task.get(Solution).x, 0) * ending)[: len(block), 1:].sum(axis=1)
    yield report((out[block.lengths == 0].sum(), out.sum()))
