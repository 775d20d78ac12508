"""Exposure over all blocks, from y = s + (1 − α)·Pᵀ·y as in the engine."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from pyspark import RDD

from offramp.connector.spark.blocks import Block, Graph
from offramp.connector.spark.census import Census
from offramp.connector.spark.rounds import Message, Messages, Task, report
from offramp.connector.spark.scoring.chains import Chain
from offramp.connector.spark.scoring.segregation import chains_of
from offramp.connector.spark.scoring.solver import SHORT_CYCLE, Solution, System, solve
from offramp.connector.spark.scoring.traps import too_many_rounds
from offramp.engine.scoring.exposure import TOLERANCE


class Exposure(NamedTuple):
    """These fields of a `Score`."""

    exposure: float
    exposure_share: float
    largest_view_share: float
    relevance_lost: float


def measure_exposure(whole: Graph, census: Census, rewirings: pl.DataFrame | None) -> Exposure:
    """`whole` must have all items. The error is at most TOLERANCE times the visit length."""
    chains = chains_of(whole, rewirings, None)
    system = chains.then(partial(_starts, census=census), whole.blocks)
    starts = sum(system.reports())
    solution = _solve(whole, chains, system, TOLERANCE * starts, transposed=True)
    sums = np.array(
        solution.then(partial(_sums, rewirings=rewirings), chains, whole.blocks).reports()
    )
    (harm, views, lost), most = sums[:, :3].sum(axis=0).tolist(), float(sums[:, 3].max())
    chains.release()
    starts, views = float(starts) or 1.0, views or 1.0
    return Exposure(harm / starts, harm / views, most / views, lost / views)


def item_exposures(whole: Graph, rewirings: pl.DataFrame | None) -> RDD[pl.DataFrame]:
    """`id` and `exposure`, the harm seen in a visit that starts there: x = c + (1 − α)·P·x."""
    chains = chains_of(whole, rewirings, None)
    solution = _solve(whole, chains, chains.then(_harm, whole.blocks), TOLERANCE, transposed=False)
    chains.release()
    return solution.each(_own_exposures, chains, whole.blocks)


def _solve(
    whole: Graph, chains: Messages, system: Messages, tolerance: float, *, transposed: bool
) -> Messages:
    # A long visit mixes about as slowly as the walks behind z do.
    cycle = int(np.clip(whole.model.visit_length / 2, SHORT_CYCLE, 5 * SHORT_CYCLE))
    solved = solve(chains, system, tolerance, transposed=transposed, cycle=cycle)
    if not solved.residual <= tolerance:
        raise too_many_rounds("Measuring exposure")
    return solved.solution


def _harm(task: Task) -> Iterator[Message]:
    yield task.keep(System(task.get(Chain).by_state(task.get(Block).harm)))


def _own_exposures(task: Task) -> Iterator[pl.DataFrame]:
    block = task.get(Block)
    values = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[:, 0]
    yield pl.DataFrame({"id": block.ids, "exposure": values})[: len(block)]


def _starts(task: Task, census: Census) -> Iterator[Message]:
    """An item whose traffic is not known counts as one with the least that is known."""
    block = task.get(Block)
    starts = (~block.own["deleted"].to_numpy()).astype(np.float64)
    if census.most_traffic:
        traffic = block.own["traffic"].fill_nan(census.least_traffic).to_numpy()
        starts *= traffic / census.most_traffic
    yield task.keep(System(task.get(Chain).by_state(starts)))
    yield report(starts.sum())


def _sums(task: Task, rewirings: pl.DataFrame | None) -> Iterator[Message]:
    block = task.get(Block)
    views = task.get(Chain).by_item(np.maximum(task.get(Solution).x, 0))[:, 0]
    catalogue = block.catalogue(rewirings)
    lost = sum(views[source] * (1 - catalogue.ndcg(source)) for source in catalogue.all_swaps())
    yield report(((views * block.harm).sum(), views.sum(), lost, views.max(initial=0.0)))
