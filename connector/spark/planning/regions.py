"""A model of the whole graph that fits one task: a region as it is, and all else in lumps.

The region has the worst items, those that their walks visit most, and those that are rewired.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import Block
from offramp.connector.spark.planning.lumping import (
    CLOSED,
    DEAD_END,
    EXIT,
    UNLABELLED_EXIT,
    lumps_by_value,
    short_lists,
)
from offramp.connector.spark.planning.opening import on_click
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import BlockSegregation, Values
from offramp.connector.spark.scoring.solver import Solution, System, solve
from offramp.engine.arrays import NO_ITEM, Floats, Mask, Offsets, places
from offramp.engine.graph.catalogue import Catalogue

_SHARES = (0.6, 0.05, 0.1)
"""Of `part_items`: the items that are visited most, the worst, and those of rewirings."""
_LUMP_SHARE = 0.2
_NEAR = 0.9
"""Walks start at the items whose z is above this share of the budget."""
_RARE_VISITS = 1e-4
_FLOW_TOLERANCE = 0.05
_LUMP = 1 << 31


@dataclass
class BlockOutlook:
    """What earlier passes found out about a block's own items."""

    hopeless: Mask
    """No plan brings these within the budget."""
    spent: Mask
    """Planning their lists again would not help."""


class ModelPart(NamedTuple):
    """A block's nodes, numbered as `block << 32 | item` or as lumps, and their rankings."""

    nodes: pl.DataFrame
    entries: pl.DataFrame


@dataclass
class _Priorities:
    visits: Floats
    keys: Floats
    """A row for each of `_SHARES`. An item with 0 is not wanted."""


@dataclass
class _Nodes:
    nodes: Offsets
    values: Floats
    """For each item, the z that a click on its node leads to, from a harmful and a neutral item."""
    shares: Floats
    """Each own item's weight in its node."""


def build_model(
    segregation: BlockSegregation, outlook: Messages, budget: float, *, revise: bool
) -> Messages | None:
    """Messages whose reports are `ModelPart`s. None if no list is left that could help."""
    graph, rewirings = segregation.walks.graph, segregation.walks.rewirings
    assert rewirings is not None
    held = graph.blocks, segregation.values
    system = segregation.chains.then(partial(_starts, budget=budget), *held, outlook)
    over, starts = np.sum(system.reports(), axis=0)
    if revise and len(rewirings):
        sources = rewirings["source"].unique()
        more = partial(_more_starts, ids=sources, each=starts / len(sources))
        system, starts = system.then(more, segregation.chains, graph.blocks), 2 * starts
    if not over and segregation.max_outside_traps > budget:
        return None
    flows = solve(segregation.chains, system, _FLOW_TOLERANCE * starts, transposed=True).solution
    work = partial(_prioritise, budget=budget, rewirings=rewirings)
    ranked = flows.then(work, segregation.chains, outlook, *held)
    least = ranked.reports(partial(_thresholds, most=graph.part_items))
    if np.isinf(least[0]):
        return None
    lumps = max(int(_LUMP_SHARE * graph.part_items / graph.blocks.blocks), 2)
    nodes = ranked.then(partial(_assign, least=least, lumps=lumps), *held)
    return nodes.then(partial(_describe, rewirings=rewirings), *held)


def _own_z(task: Task) -> Floats:
    """z of the own items, with 0 for those that are neutral or hopeless."""
    values, hopeless = task.get(Values), task.get(BlockOutlook).hopeless
    return values.z[: len(hopeless), 0] * ~(values.members[: len(hopeless), 0] | hopeless)


def _starts(task: Task, budget: float) -> Iterator[BlockMessage]:
    z = _own_z(task)
    starts = np.where(z > _NEAR * budget, np.minimum(z / budget, 10), 0.0)
    starts[z <= budget] *= 0.2
    yield task.keep(System(task.get(Chain).by_state(starts)))
    yield report((np.count_nonzero(z > budget), starts.sum()))


def _more_starts(task: Task, ids: pl.Series, each: float) -> Iterator[BlockMessage]:
    """Without its surroundings in the region, a rewiring would seem needless."""
    chosen = task.get(Block).ids.is_in(ids.implode()).to_numpy()
    yield task.keep(System(task.get(System).b + task.get(Chain).by_state(each * chosen)))


def _prioritise(task: Task, budget: float, rewirings: pl.DataFrame) -> Iterator[BlockMessage]:
    block, z = task.get(Block), _own_z(task)
    own, ids = len(block), block.ids[: len(block)]
    visits = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[:own].sum(axis=1)
    rewired = ids.is_in(pl.concat(rewirings.get_columns()).implode()).to_numpy()
    keys = np.array([visits * (visits > _RARE_VISITS), z * (z > _NEAR * budget), visits * rewired])
    keys *= ~(task.get(BlockOutlook).spent | task.get(Values).members[:own, 0])
    keys *= 1 + 1e-9 * np.random.default_rng(task.block).random(own)  # Breaks ties.
    yield task.keep(_Priorities(visits, keys))
    yield report([_sketch(row) for row in keys])


def _sketch(keys: Floats) -> Floats:
    """Some of the keys, falling, each with the number of keys down to the next one."""
    falling = -np.sort(-keys[keys > 0])
    firsts = np.unique((1.05 ** np.arange(500)).astype(np.int64)) - 1
    firsts = firsts[firsts < len(falling)]
    return np.array([falling[firsts], np.diff(firsts, append=len(falling))])


def _thresholds(sketches: list[list[Floats]], most: int) -> Floats:
    """For each key, the value above which no more than its share of the items lie."""
    least = np.full(len(_SHARES), np.inf)
    for row, share in enumerate(_SHARES):
        keys, counts = np.concatenate([sketch[row] for sketch in sketches], axis=1)
        order = np.argsort(-keys, kind="stable")
        if len(keys):
            beyond = keys[order][np.cumsum(counts[order]) > share * most]
            least[row] = beyond[0] if len(beyond) else 0.0
    return least


def _click_values(block: Block, values: Values) -> Floats:
    """The z that a click on each item leads to, from run 0 and from run 1."""
    harm, z = block.harm, values.z
    direct = harm * z[:, 0]
    onward = (
        np.where(harm < 1, z[:, run], direct) if run < z.shape[1] else direct for run in (1, 2)
    )
    return np.column_stack(list(onward))


def _assign(task: Task, least: Floats, lumps: int) -> Iterator[BlockMessage]:
    """Give each own item its node, and tell the other blocks."""
    block, values, priorities = task.get(Block), task.get(Values), task.get(_Priorities)
    own, harmful, clicked = len(block), block.harm > 0, _click_values(block, values)
    exact = (priorities.keys > least[:, None]).any(axis=0)
    closed = values.members[:own, 0]
    weights = priorities.visits + _RARE_VISITS / 100
    numbers, rest = np.arange(own), ~exact & ~closed
    sides = [side for side in (rest & harmful[:own], rest & ~harmful[:own]) if side.any()]
    for at, side in enumerate(sides):
        count = lumps // len(sides)
        numbers[side] = (
            _LUMP + at * count + lumps_by_value(clicked[:own][side, 0], weights[side], count)
        )
    _, groups = np.unique(numbers, return_inverse=True)
    shares = weights / np.bincount(groups, weights)[groups]
    for column in clicked[:own].T:
        column[:] = np.bincount(groups, shares * column)[groups]
    nodes = np.where(np.isnan(block.labels), UNLABELLED_EXIT, EXIT)
    nodes[:own] = np.where(closed, DEAD_END, (task.block << 32) + numbers)
    yield task.keep(_Nodes(nodes, clicked, shares))
    yield from block.halo.to_ghosts(np.column_stack([nodes, clicked]))


def _describe(task: Task, rewirings: pl.DataFrame) -> Iterator[BlockMessage]:
    block, values, mine = task.get(Block), task.get(Values), task.get(_Nodes)
    shared = np.column_stack([mine.nodes, mine.values])
    block.halo.fill_ghosts(shared, task)
    known = _Nodes(shared[:, 0].astype(np.int64), shared[:, 1:], mine.shares)
    own, catalogue = len(block), block.catalogue(rewirings)
    nodes = known.nodes[:own]
    lumped, exact = (nodes >= 0) & (nodes & _LUMP > 0), (nodes >= 0) & (nodes & _LUMP == 0)
    items = pl.DataFrame({"node": nodes, "id": block.ids[:own], "label": block.labels[:own]})
    lumps = items.filter(lumped).select("node", label=(known.shares * block.harm[:own])[lumped])
    lumps = lumps.group_by("node", maintain_order=True).sum()
    # Rounding must not turn a lump neutral, or give it a grade.
    label = pl.col("label").round(9)
    lumps = lumps.with_columns(
        pl.when(label > 0).then(label.clip(block.model.harm_threshold, 1)).otherwise(label)
    )
    links = _lump_links(block, catalogue, lumped, known, _click_values(block, values))
    entries = short_lists(links, np.random.default_rng(task.block))
    yield report(
        ModelPart(
            pl.concat(
                [items.with_columns(z=values.z[:own, 0]).filter(exact), lumps], how="diagonal"
            ),
            pl.concat(
                [_exact_entries(block, catalogue, exact, known.nodes, values.trapped), entries],
                how="diagonal",
            ),
        )
    )


def _exact_entries(
    block: Block, catalogue: Catalogue, exact: Mask, nodes: Offsets, trapped: Mask
) -> pl.DataFrame:
    """The region's rankings, with each entry's own id and the chance of a click on its slot."""
    kept, ranks = exact[block.sources], places(block.lengths)
    sources, targets, ranks = block.sources[kept], block.targets[kept], ranks[kept]
    items = np.flatnonzero(exact).astype(np.int32)
    chances = catalogue.click_block(items, catalogue.upstream_block(items)[0])
    chances = np.column_stack([chances, np.zeros(len(items))])
    clear = (block.harm > 0) & ~trapped[:, 0]
    ends = np.where(clear[sources] & on_click(block, trapped)[targets], CLOSED, nodes[targets])
    return pl.DataFrame(
        {
            "node": nodes[sources],
            "target": ends,
            "clicks": chances[
                np.searchsorted(items, sources), np.minimum(ranks - 1, block.model.slots)
            ],
            "score": block.scores[kept],
            "id": block.ids.gather(targets),
            "spare": ranks > block.model.slots,
        }
    )


def _lump_links(
    block: Block, catalogue: Catalogue, lumped: Mask, known: _Nodes, truly: Floats
) -> pl.DataFrame:
    items = np.flatnonzero(lumped).astype(np.int32)
    served = catalogue.served_targets(items)
    chances = catalogue.click_block(items, served) * known.shares[items, None]
    rows, slots = np.nonzero(
        (served != NO_ITEM) & ((known.nodes >= 0) | (known.nodes == DEAD_END))[served]
    )
    sources, targets, harmful = items[rows], served[rows, slots], block.harm > 0
    runs = (~harmful[sources]).astype(int)
    return pl.DataFrame(
        {
            "node": known.nodes[sources],
            "target": known.nodes[targets],
            "harmful": harmful[targets],
            "clicks": chances[rows, slots],
            "truly": truly[targets, runs],
            "modelled": known.values[targets, runs],
        }
    )
