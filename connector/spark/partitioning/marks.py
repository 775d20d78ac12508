"""Marking the items that bear on z."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from offramp.connector.spark.blocks import (
    Block,
)
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.engine.arrays import Offsets

LEFT_OUT = -1


@dataclass
class Marks:
    """A number for each item and ghost, or LEFT_OUT: first its cluster, later its new block."""

    values: Offsets


def mark_items(blocks: Messages, escape: int | None) -> Messages:
    """`Marks` for the items that bear on z at this escape, or with None for all items.

    Those are the harmful items, and the neutral ones within escape − 1 clicks of a harmful one,
    where a click on a spare counts too. Each block reports how many it has.
    """
    marks = blocks.then(partial(_mark, everything=escape is None, further=(escape or 1) > 1))
    for left in reversed(range((escape or 1) - 1)):
        marks = marks.then(partial(_reach, further=left > 0), blocks)
    return marks


def share(task: Task, block: Block, values: Offsets) -> Iterator[BlockMessage]:
    """Keep new marks and send them to the ghosts, for `marked` in the next round."""
    return _pass_on(task, block, values, False)


def marked(task: Task) -> tuple[Block, Offsets]:
    """The block, and the marks of its items and ghosts."""
    block, values = task.get(Block), task.get(Marks).values
    block.halo.fill_ghosts(values, task)
    return block, values


def hashes(block: Block) -> Offsets:
    """A number for each id, which names the cluster that starts with it."""
    return np.asarray(block.ids.hash(1).to_numpy() >> np.uint64(2), np.int64)


def _mark(task: Task, *, everything: bool, further: bool) -> Iterator[BlockMessage]:
    block = task.get(Block)
    chosen = ~block.own["deleted"].to_numpy() & (everything | (block.harm[: len(block)] > 0))
    values = np.full(len(block.ids), LEFT_OUT)
    values[: len(block)][chosen] = hashes(block)[: len(block)][chosen]
    return _pass_on(task, block, values, further)


def _reach(task: Task, *, further: bool) -> Iterator[BlockMessage]:
    block, values = task.get(Block), task.get(Marks).values
    block.halo.merge_ghosts(values, task, np.maximum)
    return _pass_on(task, block, values, further)


def _pass_on(task: Task, block: Block, values: Offsets, further: bool) -> Iterator[BlockMessage]:
    if further:
        reached = block.targets[values[block.sources] != LEFT_OUT]
        values[reached] = hashes(block)[reached]
    yield from block.halo.to_owners(values) if further else block.halo.to_ghosts(values)
    yield task.keep(Marks(values))
    yield report(np.count_nonzero(values[: len(block)] != LEFT_OUT))
