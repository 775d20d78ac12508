"""Grouping the marked items into clusters, until one task can hold the graph of the clusters.

Label propagation finds the first ones, which keeps a near-trap together. While they are too many,
they merge by star contraction: a coin makes each a leader or not, and each other one joins the
leader that it has most links to.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import polars as pl

from offramp.connector.spark.blocks import (
    Block,
    BlockGraph,
    received_rows,
    send_rows,
)
from offramp.connector.spark.partitioning.marks import (
    LEFT_OUT,
    Marks,
    marked,
    share,
)
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.engine.arrays import Offsets

_PROPAGATIONS = 3
_LINKS_KEPT = 16
"""Of each cluster, the heaviest."""
_LEAST_GAIN = 0.1
"""Merging ends when it takes no more than this share off the number of clusters."""
SIZES = pl.Schema({"cluster": int, "size": int, "block": int})
LINKS = pl.Schema({"cluster": int, "other": int, "weight": int})
_JOINS = pl.Schema({"cluster": int, "size": int, "leader": int})


@dataclass
class Clusters:
    """The clusters whose number falls to one block."""

    sizes: pl.DataFrame
    """How many members each has in each block."""
    links: pl.DataFrame


def find_clusters(
    graph: BlockGraph, marks: Messages, wanted: int
) -> tuple[Messages, Messages, int]:
    """The items marked by cluster, the `Clusters`, and their number. It may pass `wanted`."""
    blocks, count, earlier = graph.blocks, marks.blocks, math.inf
    for _ in range(_PROPAGATIONS):
        marks = marks.then(_propagate, blocks)
    level = 0
    while True:
        clusters = marks.then(partial(_count_members, count=count), blocks).then(_add_up)
        found = sum(clusters.reports())
        if found <= wanted or found >= (1 - _LEAST_GAIN) * earlier:
            return marks, clusters, found
        asked = clusters.then(partial(_ask_leader, level=level, count=count))
        taken = asked.then(partial(_accept, most=graph.part_items // 2, count=count), clusters)
        marks = taken.then(_tell_members, clusters).then(_join, marks, blocks)
        earlier, level = found, level + 1


def _links(block: Block, values: Offsets) -> pl.DataFrame:
    """Each served link between marked items: its source, and the clusters of both ends."""
    served = block.served
    sources, targets = block.sources[served], block.targets[served]
    links = pl.DataFrame({"item": sources, "cluster": values[sources], "other": values[targets]})
    return links.filter(pl.col("cluster") != LEFT_OUT, pl.col("other") != LEFT_OUT)


def _propagate(task: Task) -> Iterator[BlockMessage]:
    """Each item joins the cluster that is most frequent in its list, with itself counted in."""
    block, values = marked(task)
    links = _links(block, values)
    votes = pl.concat([links, links.unique("item").with_columns(other="cluster")])
    winners = (
        votes.group_by("item", "other")
        .len()
        .sort("item", "len", "other", descending=[False, True, False])
        .filter(pl.col("item").is_first_distinct())
    )
    values[winners["item"].to_numpy()] = winners["other"].to_numpy()
    return share(task, block, values)


def _count_members(task: Task, count: int) -> Iterator[BlockMessage]:
    block, values = marked(task)
    own = pl.DataFrame({"cluster": values[: len(block)]}).filter(pl.col("cluster") != LEFT_OUT)
    sizes = own.group_by("cluster").len("size").with_columns(block=task.block).cast(SIZES)
    links = _links(block, values).filter(pl.col("cluster") != pl.col("other"))
    links = links.group_by("cluster", "other").len("weight").cast(LINKS)
    yield from send_rows("sizes", sizes, sizes["cluster"] % count)
    yield from send_rows("links", links, links["cluster"] % count)


def _add_up(task: Task) -> Iterator[BlockMessage]:
    sizes = received_rows(task, "sizes", SIZES)
    links = received_rows(task, "links", LINKS).group_by("cluster", "other").sum()
    heaviest = links.sort("cluster", "weight", "other", descending=True)
    heaviest = heaviest.filter(pl.int_range(pl.len()).over("cluster") < _LINKS_KEPT)
    yield task.keep(Clusters(sizes, heaviest))
    yield report(sizes["cluster"].n_unique())


def _totals(clusters: Clusters) -> pl.DataFrame:
    return clusters.sizes.group_by("cluster").agg(pl.col("size").sum())


def _ask_leader(task: Task, level: int, count: int) -> Iterator[BlockMessage]:
    clusters = task.get(Clusters)
    leads, other_leads = (pl.col(end).hash(level) >= 2**63 for end in ("cluster", "other"))
    heaviest = clusters.links.filter(~leads, other_leads).unique("cluster", keep="first")
    asked = _totals(clusters).join(heaviest.select("cluster", leader="other"), "cluster")
    return send_rows("joins", asked, asked["leader"] % count)


def _accept(task: Task, most: int, count: int) -> Iterator[BlockMessage]:
    """A leader takes the smallest first, for as long as it stays within `most` items."""
    leaders = _totals(task.get(Clusters)).select(leader="cluster", own="size")
    asked = received_rows(task, "joins", _JOINS).join(leaders, "leader").sort("size", "cluster")
    taken = asked.filter(pl.col("own") + pl.col("size").cum_sum().over("leader") <= most)
    return send_rows("joins", taken.select(*_JOINS), taken["cluster"] % count)


def _tell_members(task: Task) -> Iterator[BlockMessage]:
    homes = task.get(Clusters).sizes.select("cluster", "block")
    joins = received_rows(task, "joins", _JOINS).join(homes, "cluster")
    return send_rows("joins", joins.select(*_JOINS), joins["block"])


def _join(task: Task) -> Iterator[BlockMessage]:
    joins, values = received_rows(task, "joins", _JOINS), task.get(Marks).values
    values = pl.Series(values).replace(joins["cluster"], joins["leader"]).to_numpy().copy()
    return share(task, task.get(Block), values)
