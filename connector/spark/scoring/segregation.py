"""Every item's z over all blocks, certified by the residual as in the engine."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.solver import Solution, System, solve
from offramp.connector.spark.scoring.traps import NO_TRAP, Traps, find_traps, too_many_rounds
from offramp.engine.arrays import Floats, Mask
from offramp.engine.scoring.segregation import ERROR_LIMIT

DRAFT_ERROR = 1e-3
"""The error bound of a score that only guides a plan."""
UNREACHABLE = 1e6
"""Floating point cannot always certify a z above this. It is then reported with its true bound."""


@dataclass
class Values:
    """A block's scores, with a row for each item and ghost, and a column for each run."""

    z: Floats
    """With the members of closed traps as dead ends."""
    trapped: Mask
    """Whether a walk can reach a closed trap."""
    members: Mask
    """Whether it is inside one. Known only for the own items."""

    def of_harmful(self, block: Block) -> pl.DataFrame:
        """The id and the segregation of the own harmful items."""
        z = np.where(self.trapped[:, 0], math.inf, self.z[:, 0])
        own = pl.DataFrame({"id": block.ids, "segregation": z})[: len(block)]
        return own.filter(block.harm[: len(block)] > 0)


@dataclass(frozen=True)
class Walks:
    """The chain of a graph with some rewirings, and its closed traps."""

    graph: BlockGraph
    rewirings: pl.DataFrame | None
    escape: int
    chains: Messages
    traps: Messages | None

    @classmethod
    def of(
        cls, graph: BlockGraph, rewirings: pl.DataFrame | None = None, escape: int | None = None
    ) -> Self:
        escape = escape or graph.model.escape
        chains = chains_of(graph, rewirings, escape)
        return cls(graph, rewirings, escape, chains, find_traps(chains))


@dataclass(frozen=True)
class BlockSegregation:
    walks: Walks
    chains: Messages
    """With the members of closed traps as dead ends."""
    values: Messages
    error_bound: float
    """No finite z is off by more than this share of itself."""
    max_outside_traps: float

    @classmethod
    def of(cls, walks: Walks, earlier: Self | None = None, error: float = ERROR_LIMIT) -> Self:
        """Solve to this error bound, from the z of the same blocks with other rewirings."""
        blocks, chains, traps = walks.graph.blocks, walks.chains, walks.traps
        if traps:
            chains = chains.then(_end_traps, traps).cached()
        system = chains.then(_system, earlier.values if earlier else None)
        solved = solve(chains, system, error / walks.escape)
        values = solved.solution.then(_values, blocks, chains, traps).cached()
        largest = float(np.max(values.reports()))
        bound = walks.escape * solved.residual + 2**-40
        if not (bound <= 1.01 * error or largest / (1 + bound) > UNREACHABLE):
            raise too_many_rounds("Scoring")
        return cls(walks, chains, values, bound, largest)

    @property
    def max(self) -> float:
        return math.inf if self.walks.traps else self.max_outside_traps

    def release(self) -> None:
        for messages in self.walks.chains, self.chains, self.values:
            messages.release()


def chains_of(graph: BlockGraph, rewirings: pl.DataFrame | None, escape: int | None) -> Messages:
    return graph.blocks.then(partial(_chain, rewirings=rewirings, escape=escape)).cached()


def _chain(
    task: Task, rewirings: pl.DataFrame | None, escape: int | None
) -> Iterator[BlockMessage]:
    block = task.get(Block)
    yield task.keep(Chain.of(block, block.catalogue(rewirings), escape))


def _end_traps(task: Task) -> Iterator[BlockMessage]:
    chain = task.get(Chain)
    chain.end_at(task.get(Traps).trap != NO_TRAP)
    yield task.keep(chain)


def _system(task: Task) -> Iterator[BlockMessage]:
    chain, earlier = task.get(Chain), task.find(Values)
    rewards, guess = chain.by_state(np.ones(len(chain.states))), None
    if earlier:
        guess = np.zeros(chain.size + 1)
        guess[chain.states] = earlier.z
    yield task.keep(System(rewards, None if guess is None else guess[: len(chain)]))


def _values(task: Task) -> Iterator[BlockMessage]:
    own, chain, traps = len(task.get(Block)), task.get(Chain), task.find(Traps)
    # Rounded, so that a z of exactly 3 does not miss a budget of 3.
    z = chain.by_item(np.maximum(task.get(Solution).x, 0).round(11))
    trapped = chain.by_item(traps.trapped) if traps else np.zeros(z.shape, bool)
    members = chain.by_item(traps.trap != NO_TRAP) if traps else trapped
    yield task.keep(Values(z, trapped, members))
    yield report(z[:own, 0].max(initial=0.0))
