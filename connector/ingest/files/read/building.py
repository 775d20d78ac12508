"""Rankings for items that have none: from their embeddings, or from transition counts."""

from collections.abc import Callable

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.files.formats.columns import EDGES, ITEMS
from offramp.connector.ingest.files.formats.detection import Source
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.edges import read_edges
from offramp.connector.ingest.files.read.graphs import catalogue_of, notes_on_labels
from offramp.connector.ingest.files.read.items import ItemTable, read_items
from offramp.connector.ingest.files.read.vectors import read_vectors
from offramp.engine.candidates.als import factorise
from offramp.engine.candidates.neighbours import Space
from offramp.engine.policy.model import Model
from offramp.engine.wording import counted

Progress = Callable[[float, str], None]
"""Called with the share of a step that is done, and the step."""
Embedder = Callable[[Source, ItemTable, ReadOptions, Progress], tuple[Space, list[str]]]
"""Turns a source into the vectors to rank by, and returns them with its notes."""


def from_embeddings(
    embeddings: Source, listed: ItemTable, options: ReadOptions, progress: Progress
) -> tuple[Space, list[str]]:
    vectors, notes = read_vectors(embeddings, listed.ids, len(listed.ids), options)
    return Space.of_embeddings(vectors), notes


def from_counts(
    counts: Source, listed: ItemTable, options: ReadOptions, progress: Progress
) -> tuple[Space, list[str]]:
    table = Table(name_of(counts, EDGES), EDGES, options.for_other_table())
    rows = read_edges(counts, listed, table)
    listed.extend(rows.new_ids)
    if rows.scores is None and rows.ranks is not None:
        raise table.error("it has ranks but no counts. Give it to `score` or `plan` as it is.")
    if rows.scores is None:
        table.note("no counts, so each row is one transition.")
    seen = np.ones(len(rows.lines)) if rows.scores is None else rows.scores
    for line in rows.lines[~(seen >= 0)][:1].tolist():
        raise table.error("the count is empty or negative. Mend it or delete the row.", line)
    if not ((seen > 0) & (rows.sources != rows.targets)).any():
        raise table.error("no transition leads from one item to another. Check the export.")
    space = factorise(
        rows.sources, rows.targets, seen, len(listed.ids), lambda share: progress(share, "factors")
    )
    return space, table.notes


def build(
    items: Source,
    source: Source,
    embed: Embedder,
    model: Model,
    spares: int,
    options: ReadOptions,
    progress: Progress,
) -> Graph:
    """Give each item its best candidates for the slots, and then its best neutral spares."""
    listed = read_items(items, options, Table(name_of(items, ITEMS), ITEMS, options, model=model))
    space, notes = embed(source, listed, options, progress)
    harmful = model.harm(listed.labels) > 0
    rankings = space.rankings(~harmful, model.slots, spares, lambda s: progress(s, "rankings"))
    catalogue = catalogue_of(listed, rankings, model)
    graph = Graph(catalogue, listed.titles, [*listed.notes, *notes, *notes_on_labels(catalogue)])
    lengths = rankings.length[: len(harmful)][harmful]
    if short := int(np.count_nonzero((lengths > 0) & (lengths < model.slots + spares))):
        graph.notes.append(
            f"{counted(short, 'harmful item')} got fewer than {counted(spares, 'spare')}, "
            "as there are too few neutral items to choose from."
        )
    return graph
