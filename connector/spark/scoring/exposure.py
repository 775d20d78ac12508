"""Exposure over all blocks, from y = s + (1 − α)·Pᵀ·y as in the engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from pyspark import RDD

from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.census import Census
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import chains_of
from offramp.connector.spark.scoring.solver import SHORT_CYCLE, Solution, System, solve
from offramp.connector.spark.scoring.traps import too_many_rounds
from offramp.engine.arrays import Floats
from offramp.engine.scoring.exposure import TOLERANCE


class ExposureFields(NamedTuple):
    """These fields of a `Score`."""

    exposure: float
    exposure_share: float
    largest_view_share: float
    relevance_lost: float


@dataclass
class BlockViews:
    """How often the visits see each of a block's own items, on the scale of its starts."""

    of_items: Floats


class SolvedVisits(NamedTuple):
    figures: ExposureFields
    views: Messages
    starts: float
    """The sum of all starts. Divided by it, the views are those of one visit."""
    length: float
    """The items that one visit sees."""


def measure_exposure(
    whole: BlockGraph, census: Census, rewirings: pl.DataFrame | None
) -> ExposureFields:
    """`whole` must have all items. The error is at most TOLERANCE times the visit length."""
    chains = chains_of(whole, rewirings, None)
    visits = follow_visits(whole, chains, census, rewirings)
    chains.release()
    return visits.figures


def follow_visits(
    whole: BlockGraph,
    chains: Messages,
    census: Census,
    rewirings: pl.DataFrame | None = None,
    *,
    tolerance: float = TOLERANCE,
    earlier: SolvedVisits | None = None,
) -> SolvedVisits:
    """Solve for the views, from those under other lists if there are any."""
    system = chains.then(partial(_starts, census=census), whole.blocks, earlier and earlier.views)
    starts = float(sum(system.reports()))
    solution = solve_visit(whole, chains, system, tolerance * starts, transposed=True)
    found = solution.then(partial(_sums, rewirings=rewirings), chains, whole.blocks)
    sums = np.array(found.reports())
    (harm, views, lost), most = sums[:, :3].sum(axis=0).tolist(), float(sums[:, 3].max())
    starts, views = starts or 1.0, views or 1.0
    figures = ExposureFields(harm / starts, harm / views, most / views, lost / views)
    return SolvedVisits(figures, found, starts, views / starts)


def item_exposures(whole: BlockGraph, rewirings: pl.DataFrame | None) -> RDD[pl.DataFrame]:
    """`id` and `exposure`, the harm seen in a visit that starts there: x = c + (1 − α)·P·x."""
    chains = chains_of(whole, rewirings, None)
    solution = solve_visit(
        whole, chains, chains.then(_harm, whole.blocks), TOLERANCE, transposed=False
    )
    chains.release()
    return solution.each(_own_exposures, chains, whole.blocks)


def solve_visit(
    whole: BlockGraph, chains: Messages, system: Messages, tolerance: float, *, transposed: bool
) -> Messages:
    # A long visit mixes about as slowly as the walks behind z do.
    cycle = int(np.clip(whole.model.visit_length / 2, SHORT_CYCLE, 5 * SHORT_CYCLE))
    solved = solve(chains, system, tolerance, transposed=transposed, cycle=cycle)
    if not solved.residual <= tolerance:
        raise too_many_rounds("Measuring exposure")
    return solved.solution


def _harm(task: Task) -> Iterator[BlockMessage]:
    yield task.keep(System(task.get(Chain).by_state(task.get(Block).harm)))


def _own_exposures(task: Task) -> Iterator[pl.DataFrame]:
    block = task.get(Block)
    values = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[:, 0]
    yield pl.DataFrame({"id": block.ids, "exposure": values})[: len(block)]


def _starts(task: Task, census: Census) -> Iterator[BlockMessage]:
    """An item whose traffic is not known counts as one with the least that is known."""
    block, chain, earlier = task.get(Block), task.get(Chain), task.find(BlockViews)
    met = block.in_graph if census.counts["in the graph"] else ~block.own["deleted"].to_numpy()
    starts = met.astype(np.float64)
    if census.most_traffic:
        traffic = block.own["traffic"].fill_nan(census.least_traffic).to_numpy()
        starts *= traffic / census.most_traffic
    guess = chain.by_state(earlier.of_items) if earlier else None
    yield task.keep(System(chain.by_state(starts), guess))
    yield report(starts.sum())


def _sums(task: Task, rewirings: pl.DataFrame | None) -> Iterator[BlockMessage]:
    block = task.get(Block)
    views = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[:, 0]
    catalogue = block.catalogue(rewirings)
    changed = catalogue.changed_lists()
    lost = (views[changed] * (1 - catalogue.ndcg_block(changed))).sum()
    yield task.keep(BlockViews(views[: len(block)]))
    yield report(((views * block.harm).sum(), views.sum(), lost, views.max(initial=0.0)))
