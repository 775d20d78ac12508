"""Moving the marked items into new blocks, each of which holds whole clusters where it can.

Every walk that crosses from one block to another costs the solver rounds.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import (
    NO_OWNER,
    Block,
    BlockGraph,
    assemble,
    received_rows,
    send_rankings,
    send_rows,
)
from offramp.connector.spark.partitioning.clustering import LINKS, SIZES, Clusters, find_clusters
from offramp.connector.spark.partitioning.marks import (
    LEFT_OUT,
    Marks,
    hashes,
    mark_items,
    marked,
    share,
)
from offramp.connector.spark.partitioning.packing import pack
from offramp.connector.spark.rounds import BlockMessage, Messages, Task, report
from offramp.engine.arrays import Offsets
from offramp.engine.policy.model import Model

_CLUSTERS_AN_ITEM = 4
"""A task packs this many clusters for each item that it may hold, as a cluster is the smaller."""
_PLACES = pl.Schema({"cluster": int, "packer": int, "first": int, "span": int})


def partition(graph: BlockGraph, escape: int | None) -> BlockGraph:
    """New blocks of the items that bear on z at this escape, or with None of all items."""
    blocks = graph.blocks
    marks = mark_items(blocks, escape)
    if sum(marks.reports()) <= graph.part_items:
        count, marks = 1, marks.then(_to_one_block, blocks)
    else:
        count, marks = _assign(graph, marks)
    moved = marks.then(_move, blocks, blocks=count)
    return replace(graph, blocks=moved.then(partial(_assemble, model=graph.model)).cached())


def _to_one_block(task: Task) -> Iterator[BlockMessage]:
    yield task.keep(Marks(np.minimum(marked(task)[1], 0)))


def _assign(graph: BlockGraph, marks: Messages) -> tuple[int, Messages]:
    """The number of new blocks, and each item's."""
    count, most = marks.blocks, graph.part_items
    marks, clusters, found = find_clusters(graph, marks, _CLUSTERS_AN_ITEM * most)
    packers = min(-(-found // (_CLUSTERS_AN_ITEM * most)), count)
    packed = clusters.then(partial(_to_packer, packers=packers)).then(
        partial(_pack, most=most, count=count)
    )
    offsets = np.cumsum([0, *packed.reports()])
    places = packed.then(_to_members, clusters)
    placed = places.then(partial(_place, offsets=offsets), marks, graph.blocks)
    return int(offsets[-1]), placed


def _to_packer(task: Task, packers: int) -> Iterator[BlockMessage]:
    clusters = task.get(Clusters)
    sizes = clusters.sizes.group_by("cluster").agg(pl.col("size").sum(), pl.col("block").min())
    yield BlockMessage(task.block % packers, "sizes", sizes)
    yield BlockMessage(task.block % packers, "links", clusters.links)


def _pack(task: Task, most: int, count: int) -> Iterator[BlockMessage]:
    sizes = received_rows(task, "sizes", SIZES).sort("cluster")
    if sizes.is_empty():
        yield report(0)
        return
    links = received_rows(task, "links", LINKS).sort("cluster", "other")
    links = links.filter(pl.col("other").is_in(sizes["cluster"].implode()))
    ends = np.searchsorted(sizes["cluster"], [links["cluster"], links["other"]]).astype(np.int32)
    weights = links["weight"].to_numpy().astype(np.float64)
    firsts, spans = pack(sizes["size"].to_numpy(), ends, weights, most)
    places = sizes.select("cluster", packer=task.block, first=firsts, span=spans).cast(_PLACES)
    yield from send_rows("places", places, places["cluster"] % count)
    yield report(int((firsts + spans).max()))


def _to_members(task: Task) -> Iterator[BlockMessage]:
    places = received_rows(task, "places", _PLACES).join(task.get(Clusters).sizes, "cluster")
    return send_rows("places", places.select(*_PLACES), places["block"])


def _place(task: Task, offsets: Offsets) -> Iterator[BlockMessage]:
    block, values = task.get(Block), task.get(Marks).values
    own = np.flatnonzero(values[: len(block)] != LEFT_OUT)
    places = received_rows(task, "places", _PLACES).sort("cluster")
    places = places[np.searchsorted(places["cluster"], values[own])]
    first, span, packer = (places[name].to_numpy() for name in ("first", "span", "packer"))
    values[own] = offsets[packer] + first + hashes(block)[own] % span
    return share(task, block, values)


def _move(task: Task) -> Iterator[BlockMessage]:
    block, values = marked(task)
    owners = np.where(values == LEFT_OUT, NO_OWNER, values).astype(np.int32)
    yield from send_rows("items", block.items(), owners[: len(block)])
    yield from send_rankings(block.ids, block.labels, owners, block.entries(owners != NO_OWNER))


def _assemble(task: Task, model: Model) -> Iterator[BlockMessage]:
    yield task.keep(assemble(task, model))
