"""Each item's scores and the served lists as DataFrames, and a plan's steps for the driver."""

from collections.abc import Iterator
from functools import partial

import polars as pl
from pyspark import RDD
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from offramp.connector.export.exports import served_frames
from offramp.connector.spark.blocks import Block, BlockGraph
from offramp.connector.spark.frames import to_spark
from offramp.connector.spark.reordering.draft import BlockPenalties
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.connector.spark.scoring.exposure import item_exposures
from offramp.connector.spark.scoring.segregation import BlockSegregation, Values
from offramp.engine.planners.plans import steps_of
from offramp.engine.results import Step


def score_table(
    segregation: BlockSegregation, whole: BlockGraph, *, with_exposure: bool
) -> DataFrame:
    """`id`, `segregation` and `exposure` of every item of `whole`."""
    walks = segregation.walks
    harmful = segregation.values.each(_harmful_scores, walks.graph.blocks)
    if with_exposure:
        items = item_exposures(whole, walks.rewirings)
    else:
        items = whole.blocks.each(_without_exposure)
    return _joined(items, harmful)


def _joined(items: RDD[pl.DataFrame], harmful: RDD[pl.DataFrame]) -> DataFrame:
    return (
        to_spark(items, "id string, exposure double")
        # Spark cannot know the size of either side, and must not send one through the driver.
        .join(to_spark(harmful, "id string, segregation double").hint("merge"), "id", "left")
        .select("id", sql.coalesce("segregation", sql.lit(0.0)).alias("segregation"), "exposure")
    )


def served_table(graph: BlockGraph, rewirings: pl.DataFrame | None) -> DataFrame:
    frames = graph.blocks.each(partial(_served, rewirings=rewirings))
    return to_spark(frames, "source string, target string, rank long, score double")


def penalty_table(graph: BlockGraph, penalties: Messages) -> DataFrame:
    return to_spark(
        penalties.each(_penalties, graph.blocks), "id string, harm double, penalty double"
    )


def plan_steps(graph: BlockGraph, rewirings: pl.DataFrame | None) -> list[Step]:
    """The rewirings as the blocks apply them, in the order of their sources."""
    parts = graph.blocks.then(partial(_steps, rewirings=rewirings)).reports()
    return sorted((step for part in parts for step in part), key=lambda step: step.source)


def _harmful_scores(task: Task) -> Iterator[pl.DataFrame]:
    yield task.get(Values).of_harmful(task.get(Block))


def _without_exposure(task: Task) -> Iterator[pl.DataFrame]:
    items = task.get(Block).items().filter(~pl.col("deleted"))
    yield items.select("id", exposure=pl.lit(None, pl.Float64))


def _served(task: Task, rewirings: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
    for frame in served_frames(task.get(Block).catalogue(rewirings)):
        yield frame.cast({"rank": pl.Int64})


def _penalties(task: Task) -> Iterator[pl.DataFrame]:
    block = task.get(Block)
    items = pl.DataFrame({"id": block.ids, "harm": block.harm})[: len(block)]
    yield items.with_columns(penalty=task.get(BlockPenalties).of_items)


def _steps(task: Task, rewirings: pl.DataFrame | None) -> Iterator[BlockMessage]:
    catalogue = task.get(Block).catalogue(rewirings)
    yield report(steps_of(catalogue, catalogue.rewirings()))
