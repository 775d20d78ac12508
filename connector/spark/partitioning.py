"""Dividing the items that matter among blocks, so that walks seldom cross from one to another.

Every crossing costs the solver rounds. Label propagation finds small clusters, which keeps a
near-trap together, and the graph of the clusters is then packed into blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from offramp.connector.spark.blocks import (
    NO_OWNER,
    Block,
    Graph,
    assemble,
    received_rows,
    send_rankings,
    send_rows,
)
from offramp.connector.spark.packing import pack
from offramp.connector.spark.rounds import Message, Messages, Task, report
from offramp.engine.arrays import Offsets
from offramp.engine.graph.model import Model

_PROPAGATIONS = 3
_LINKS_KEPT = 16
"""Of each cluster, the heaviest."""
_CLUSTERS_AN_ITEM = 4
"""A task packs this many clusters for each item that it may hold, as a cluster is the smaller."""
_LEFT_OUT = -1
_SIZES = pl.Schema({"cluster": int, "size": int, "block": int})
_LINKS = pl.Schema({"cluster": int, "other": int, "weight": int})
_PLACES = pl.Schema({"cluster": int, "packer": int, "first": int, "span": int})


@dataclass
class _Marks:
    """A number for each item and ghost, or _LEFT_OUT: first its cluster, later its new block."""

    values: Offsets


@dataclass
class _Clusters:
    """The clusters whose number falls to one block."""

    sizes: pl.DataFrame
    """How many members each has in each block."""
    links: pl.DataFrame


def partition(graph: Graph, escape: int | None) -> Graph:
    """New blocks of the items that bear on z at this escape, or with None of all items.

    Those are the harmful items, and the neutral ones within escape − 1 clicks of a harmful one,
    where a click on a spare counts too.
    """
    blocks = graph.blocks
    marks = blocks.then(partial(_mark, everything=escape is None, further=(escape or 1) > 1))
    for left in reversed(range((escape or 1) - 1)):
        marks = marks.then(partial(_reach, further=left > 0), blocks)
    if sum(marks.reports()) <= graph.part_items:
        count, marks = 1, marks.then(_to_one_block, blocks)
    else:
        for _ in range(_PROPAGATIONS):
            marks = marks.then(_propagate, blocks)
        count, marks = _assign(graph, marks)
    moved = marks.then(_move, blocks, blocks=count)
    return replace(graph, blocks=moved.then(partial(_assemble, model=graph.model)).cached())


def _mark(task: Task, *, everything: bool, further: bool) -> Iterator[Message]:
    block = task.get(Block)
    marked = ~block.own["deleted"].to_numpy() & (everything | (block.harm[: len(block)] > 0))
    values = np.full(len(block.ids), _LEFT_OUT)
    values[: len(block)][marked] = _hashes(block)[: len(block)][marked]
    return _pass_on(task, block, values, further)


def _reach(task: Task, *, further: bool) -> Iterator[Message]:
    block, values = task.get(Block), task.get(_Marks).values
    block.halo.merge_ghosts(values, task, np.maximum)
    return _pass_on(task, block, values, further)


def _pass_on(task: Task, block: Block, values: Offsets, further: bool) -> Iterator[Message]:
    if further:
        reached = block.targets[values[block.sources] != _LEFT_OUT]
        values[reached] = _hashes(block)[reached]
    yield from block.halo.to_owners(values) if further else block.halo.to_ghosts(values)
    yield task.keep(_Marks(values))
    yield report(np.count_nonzero(values[: len(block)] != _LEFT_OUT))


def _hashes(block: Block) -> Offsets:
    """A number for each id, which names the cluster that starts with it."""
    return np.asarray(block.ids.hash(1).to_numpy() >> np.uint64(2), np.int64)


def _marked(task: Task) -> tuple[Block, Offsets]:
    block, values = task.get(Block), task.get(_Marks).values
    block.halo.fill_ghosts(values, task)
    return block, values


def _links(block: Block, values: Offsets) -> pl.DataFrame:
    """Each served link between marked items: its source, and the clusters of both ends."""
    served = block.served
    sources, targets = block.sources[served], block.targets[served]
    links = pl.DataFrame({"item": sources, "cluster": values[sources], "other": values[targets]})
    return links.filter(pl.col("cluster") != _LEFT_OUT, pl.col("other") != _LEFT_OUT)


def _propagate(task: Task) -> Iterator[Message]:
    """Each item joins the cluster that is most frequent in its list, with itself counted in."""
    block, values = _marked(task)
    links = _links(block, values)
    votes = pl.concat([links, links.unique("item").with_columns(other="cluster")])
    winners = (
        votes.group_by("item", "other")
        .len()
        .sort("item", "len", "other", descending=[False, True, False])
        .filter(pl.col("item").is_first_distinct())
    )
    values[winners["item"].to_numpy()] = winners["other"].to_numpy()
    return _pass_on(task, block, values, further=False)


def _to_one_block(task: Task) -> Iterator[Message]:
    yield task.keep(_Marks(np.minimum(_marked(task)[1], 0)))


def _assign(graph: Graph, marks: Messages) -> tuple[int, Messages]:
    """The number of new blocks, and each item's."""
    count, most = marks.blocks, graph.part_items
    clusters = marks.then(partial(_count_members, count=count), graph.blocks).then(_add_up)
    packers = min(-(-sum(clusters.reports()) // (_CLUSTERS_AN_ITEM * most)), count)
    packed = clusters.then(partial(_to_packer, packers=packers)).then(
        partial(_pack, most=most, count=count)
    )
    offsets = np.cumsum([0, *packed.reports()])
    places = packed.then(_to_members, clusters)
    placed = places.then(partial(_place, offsets=offsets), marks, graph.blocks)
    return int(offsets[-1]), placed


def _count_members(task: Task, count: int) -> Iterator[Message]:
    block, values = _marked(task)
    own = pl.DataFrame({"cluster": values[: len(block)]}).filter(pl.col("cluster") != _LEFT_OUT)
    sizes = own.group_by("cluster").len("size").with_columns(block=task.block).cast(_SIZES)
    links = _links(block, values).filter(pl.col("cluster") != pl.col("other"))
    links = links.group_by("cluster", "other").len("weight").cast(_LINKS)
    yield from send_rows("sizes", sizes, sizes["cluster"] % count)
    yield from send_rows("links", links, links["cluster"] % count)


def _add_up(task: Task) -> Iterator[Message]:
    sizes = received_rows(task, "sizes", _SIZES)
    links = received_rows(task, "links", _LINKS).group_by("cluster", "other").sum()
    heaviest = links.sort("cluster", "weight", "other", descending=True)
    heaviest = heaviest.filter(pl.int_range(pl.len()).over("cluster") < _LINKS_KEPT)
    yield task.keep(_Clusters(sizes, heaviest))
    yield report(sizes["cluster"].n_unique())


def _to_packer(task: Task, packers: int) -> Iterator[Message]:
    clusters = task.get(_Clusters)
    sizes = clusters.sizes.group_by("cluster").agg(pl.col("size").sum(), pl.col("block").min())
    yield Message(task.block % packers, "sizes", sizes)
    yield Message(task.block % packers, "links", clusters.links)


def _pack(task: Task, most: int, count: int) -> Iterator[Message]:
    sizes = received_rows(task, "sizes", _SIZES).sort("cluster")
    if sizes.is_empty():
        yield report(0)
        return
    links = received_rows(task, "links", _LINKS).sort("cluster", "other")
    links = links.filter(pl.col("other").is_in(sizes["cluster"].implode()))
    ends = np.searchsorted(sizes["cluster"], [links["cluster"], links["other"]]).astype(np.int32)
    weights = links["weight"].to_numpy().astype(np.float64)
    firsts, spans = pack(sizes["size"].to_numpy(), ends, weights, most)
    places = sizes.select("cluster", packer=task.block, first=firsts, span=spans).cast(_PLACES)
    yield from send_rows("places", places, places["cluster"] % count)
    yield report(int((firsts + spans).max()))


def _to_members(task: Task) -> Iterator[Message]:
    places = received_rows(task, "places", _PLACES).join(task.get(_Clusters).sizes, "cluster")
    return send_rows("places", places.select(*_PLACES), places["block"])


def _place(task: Task, offsets: Offsets) -> Iterator[Message]:
    block, values = task.get(Block), task.get(_Marks).values
    own = np.flatnonzero(values[: len(block)] != _LEFT_OUT)
    places = received_rows(task, "places", _PLACES).sort("cluster")
    places = places[np.searchsorted(places["cluster"], values[own])]
    first, span, packer = (places[name].to_numpy() for name in ("first", "span", "packer"))
    values[own] = offsets[packer] + first + _hashes(block)[own] % span
    return _pass_on(task, block, values, further=False)


def _move(task: Task) -> Iterator[Message]:
    block, values = _marked(task)
    owners = np.where(values == _LEFT_OUT, NO_OWNER, values).astype(np.int32)
    yield from send_rows("items", block.items(), owners[: len(block)])
    yield from send_rankings(block.ids, block.labels, owners, block.entries(owners != NO_OWNER))


def _assemble(task: Task, model: Model) -> Iterator[Message]:
    yield task.keep(assemble(task, model))
