"""From two Spark tables to a graph in blocks, with each item in the block of its id's hash."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from offramp.connector.ingest.files.formats.columns import EDGES, IN_EITHER_TABLE
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.graphs import with_clicks
from offramp.connector.spark.blocks import Block, BlockGraph, assemble, send_rankings, send_rows
from offramp.connector.spark.census import Census
from offramp.connector.spark.frames import SparkTable, reading_files
from offramp.connector.spark.read.fit import check_fit, check_spelling, id_hashes, sample_of
from offramp.connector.spark.read.parsing import count_ids, parse_edges, parse_items
from offramp.connector.spark.rounds import BlockMessage, Task, report
from offramp.engine.arrays import Items
from offramp.engine.errors import InputError
from offramp.engine.policy.model import Model

_FILL = 0.9
"""Blocks are planned to be this full, as a hash fills them unevenly."""


def read_graph(
    items: SparkTable, edges: SparkTable, model: Model, options: ReadOptions, part_items: int
) -> tuple[BlockGraph, Census, list[str]]:
    """Read two tables, and refuse them if they do not fit together. Also returns the notes."""
    options = with_clicks(options, model)
    with reading_files(items):
        listed, reserved = parse_items(items, options, model, part_items)
    with reading_files(edges):
        ranked = parse_edges(edges, options, part_items, reserved)
    for role in (role for role in IN_EITHER_TABLE if role not in listed.columns | ranked.columns):
        if (name := options.column(role)) not in (None, "none"):
            raise InputError(f"--{role}-column is {name!r}, but neither table has that column.")
    ids = count_ids(listed, ranked)
    count = 1 if ids <= part_items else int(np.ceil(ids / (_FILL * part_items)))
    sent_items = listed.parts.then(partial(_send_items, count=count), blocks=count)
    sent_edges = ranked.parts.then(partial(_send_edges, count=count), blocks=count)
    assembled = sent_items.then(partial(_assemble, model=model), sent_edges)
    census = assembled.reports(Census.total)
    blocks = assembled.then(partial(_complete, census=census)).cached()
    table = Table(name_of(None, EDGES), EDGES, options)
    check_fit(blocks, census, model, table)
    notes = [*listed.notes, *ranked.notes, *table.notes, *census.notes(model)]
    return BlockGraph(blocks, model, part_items), census, notes


def _homes(ids: pl.Series, count: int) -> Items:
    return (id_hashes(ids) % np.uint64(count)).astype(np.int32)


def _send_items(task: Task, count: int) -> Iterator[BlockMessage]:
    for items in task.received("rows"):
        yield from send_rows("items", items, _homes(items["id"], count))


def _send_edges(task: Task, count: int) -> Iterator[BlockMessage]:
    for entries in task.received("rows"):
        ids = pl.concat([entries["source"], entries["target"]]).unique(maintain_order=True)
        yield from send_rankings(ids, np.full(len(ids), np.nan), _homes(ids, count), entries)


def _assemble(task: Task, model: Model) -> Iterator[BlockMessage]:
    """Build the block, and tell the other blocks what their ghosts are."""
    for topic, key in ("items", "id"), ("entries", "source"):
        ids = pl.concat(
            [pl.Series(key, [], pl.String), *(p[key].unique() for p in task.received(topic))]
        )
        for name in ids.filter(ids.is_duplicated()).sort().head(1):
            raise InputError(f"The {key} {name!r} is written in several ways. Write it in one.")
    block = assemble(task, model)
    check_spelling(block)
    deleted = block.own["deleted"].to_numpy()
    block.keep_entries(~deleted[block.sources])
    yield task.keep(block)
    yield from block.halo.to_ghosts(_facts(block))
    yield report(Census.of(block))


def _facts(block: Block) -> "np.ndarray":
    """A row for each item: its label, and whether it is listed, is deleted and has a list."""
    facts = np.zeros((len(block.ids), 4))
    flags = block.own["listed"], block.own["deleted"], block.lengths > 0
    facts[: len(block)] = np.column_stack([block.labels[: len(block)], *flags])
    return facts


def _complete(task: Task, census: Census) -> Iterator[BlockMessage]:
    """Give the ghosts their labels, and drop the entries that are neither served nor spares."""
    block = task.get(Block)
    block.halo.fill_ghosts(facts := _facts(block), task)
    block.labels, (listed, deleted, has_list) = facts[:, 0].copy(), facts[:, 1:].T > 0
    yield report(sample_of(block, census, listed=listed | deleted, has_list=has_list))
    block.labels[deleted] = 0.0
    block.keep_entries(~deleted[block.targets])
    harmful, barred = block.harm > 0, np.isnan(block.labels) & block.model.labelled_spares
    if not block.model.reorder:
        block.keep_entries(
            block.served | (harmful[block.sources] & ~(harmful | barred)[block.targets])
        )
    yield task.keep(block)
