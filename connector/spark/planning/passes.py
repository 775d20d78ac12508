"""Planning to a budget over all blocks.

1. Every block is planned alone, in parallel, as if a walk ended on leaving it. That is the whole
   plan for a part that one block holds, and mends the near-traps that lie within a block.
2. The closed traps that are left are opened.
3. The whole graph is scored. While it misses the budget, a region around its worst items is planned
   in a model of the whole, and it is scored again.
4. A plan that meets the budget is revised in such a model, for one with fewer rewirings.

A model only proposes. The verdict is that of the last score, which is certified.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.planning.opening import deal_with_traps
from offramp.connector.spark.planning.region_plans import RegionPlan, plan_region
from offramp.connector.spark.planning.regions import BlockOutlook, build_model
from offramp.connector.spark.planning.rewirings import NewLists, replaced
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.segregation import DRAFT_ERROR, BlockSegregation
from offramp.engine.arrays import Offsets
from offramp.engine.planners.plans import plan
from offramp.engine.policy.guard import Guard
from offramp.engine.results import Shortfall
from offramp.engine.scoring import segregation as local

log = logging.getLogger("offramp.api")

REVISIONS = 2
"""How often a plan that meets the budget is revised, for one with fewer rewirings."""
_MOST_PASSES = 15
"""And four more for each block, as a region can hold about half of one."""
_MARGIN = 1e-3
"""A pass aims this far below the budget, and twice as far after a near miss that gains little."""
_MOST_MARGIN = 0.2


class Planned(NamedTuple):
    segregation: BlockSegregation
    """Of the whole graph with the plan's rewirings."""
    floor: float | None
    proof: Shortfall | None
    """Why no plan can meet the budget, if one block alone shows that."""


class _Alone(NamedTuple):
    lists: NewLists
    floor: float | None
    proof: Shortfall | None


def plan_graph(before: BlockSegregation, budget: float) -> Planned:
    if before.max <= budget:
        return Planned(before, None, None)
    graph = before.walks.graph
    whole = graph.blocks.blocks == 1
    outlook = graph.blocks.then(partial(_plan_alone, budget=budget, whole=whole))
    alone: list[_Alone] = outlook.reports()
    rewirings = NewLists.total([part.lists for part in alone]).rewirings
    proof = next((part.proof for part in alone if part.proof), None)
    best = _score(graph, rewirings, budget, None)
    if best.max_outside_traps > budget and not (whole and proof):
        best = _lower(best, outlook, budget)
        for _ in range(REVISIONS):
            if best.max_outside_traps > budget:
                break
            revised = _lower(best, outlook, budget, fewer_than=len(_rewirings(best)))
            if revised.max_outside_traps > budget or len(_rewirings(revised)) >= len(
                _rewirings(best)
            ):
                break
            best = revised
    return Planned(_certified(best), alone[0].floor if whole else None, proof)


def _lower(
    current: BlockSegregation, outlook: Messages, budget: float, fewer_than: int | None = None
) -> BlockSegregation:
    """Plan region after region, until the budget is met or no list is left that could help.

    With `fewer_than`, the first pass revises the plan, and the attempt ends at that size.
    """
    graph, margin, z = current.walks.graph, _MARGIN, current.max_outside_traps
    for number in range(_MOST_PASSES + 4 * graph.blocks.blocks):
        revise, rewirings = fewer_than is not None and not number, _rewirings(current)
        if not (model := build_model(current, outlook, budget, revise=revise)):
            break
        work = partial(plan_region, model=graph.model, rewirings=rewirings, budget=budget)
        region: RegionPlan = model.reports(partial(work, margin=margin, revise=revise))
        outlook = outlook.then(partial(_mark_spent, nodes=region.spent))
        current = _score(graph, replaced(rewirings, region.lists), budget, current)
        earlier, z, size = z, current.max_outside_traps, len(_rewirings(current))
        if z <= budget or (fewer_than is not None and size + 1 >= fewer_than):
            break
        if z < budget / (1 - _MOST_MARGIN) and earlier - z < (earlier - budget) / 4 and not revise:
            margin = min(2 * margin, _MOST_MARGIN)
    return current


def _rewirings(segregation: BlockSegregation) -> pl.DataFrame:
    assert segregation.walks.rewirings is not None
    return segregation.walks.rewirings


def _score(
    graph: BlockGraph, rewirings: pl.DataFrame, budget: float, earlier: BlockSegregation | None
) -> BlockSegregation:
    """Score roughly, unless only the last digits can tell whether the budget is met."""
    if earlier and _rewirings(earlier).equals(rewirings):
        return earlier
    draft = BlockSegregation.of(deal_with_traps(graph, rewirings), earlier, DRAFT_ERROR)
    if earlier:
        earlier.release()
    size = len(_rewirings(draft))
    log.info("%d rewirings: Z outside closed traps is %.6g", size, draft.max_outside_traps)
    unsure = abs(draft.max_outside_traps - budget) <= 2 * draft.error_bound * budget
    return _certified(draft) if unsure else draft


def _certified(draft: BlockSegregation) -> BlockSegregation:
    if draft.error_bound <= local.ERROR_LIMIT:
        return draft
    return BlockSegregation.of(draft.walks, draft)


def _plan_alone(task: Task, budget: float, whole: bool) -> Iterator[BlockMessage]:
    """Ghosts have no lists, so each z here is at most the true one under the same rewirings."""
    block = task.get(Block)
    catalogue = block.catalogue()
    # A spare in another block would seem to lead nowhere back.
    unknown = np.concatenate([np.empty(0, np.int32), *block.halo.wanted.values()])
    unknown = unknown[(catalogue.harm[unknown] == 0) & (block.model.escape > 1)]
    catalogue.protect(Guard(spares=frozenset(block.ids.gather(unknown))))
    segregation = local.Segregation(catalogue)
    found = plan(segregation, budget=budget, with_floor=whole, assess=False)
    proof = found.shortfall
    if proof and not whole:
        sound = proof.cause == "floor" and not len(unknown)
        proof = replace(proof, tau_needed=None) if sound else None
    z = segregation.by_item(segregation.rounded())[: len(block)]
    hopeless = (z > budget) & (not len(unknown))
    yield task.keep(BlockOutlook(hopeless, np.zeros(len(block), bool)))
    yield report(_Alone(NewLists.of(catalogue, catalogue.all_swaps()), found.floor, proof))


def _mark_spent(task: Task, nodes: Offsets) -> Iterator[BlockMessage]:
    outlook = task.get(BlockOutlook)
    outlook.spent[nodes[nodes >> 32 == task.block] & 0xFFFFFFFF] = True
    yield task.keep(outlook)
