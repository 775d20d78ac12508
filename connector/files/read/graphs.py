"""From an items table and an edges table to a catalogue."""

from dataclasses import dataclass

import numpy as np

from offramp.connector.files.formats.columns import EDGES
from offramp.connector.files.formats.detection import Source
from offramp.connector.files.formats.table import Table, name_of
from offramp.connector.files.options import DEFAULTS, ReadOptions
from offramp.connector.files.read.edges import read_edges
from offramp.connector.files.read.items import ItemTable, read_items
from offramp.connector.files.read.ordering import rankings_of
from offramp.connector.graph import Graph
from offramp.engine.errors import OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.model import Model
from offramp.engine.graph.rankings import Rankings
from offramp.engine.wording import counted


@dataclass
class TableGraph(Graph):
    listed: int = 0
    """How many of the items are in the items table."""


def read_graph(
    items: Source, edges: Source, model: Model, options: ReadOptions = DEFAULTS
) -> TableGraph:
    """Items are numbered in the order of their table; ids that only edges name follow, sorted."""
    table = Table(name_of(edges, EDGES), EDGES, options)
    try:
        listed = read_items(items, options)
        rows = read_edges(edges, listed, table)
        listed.extend(rows.new_ids)
        rankings = rankings_of(rows, len(listed.ids), table)
    except MemoryError:
        raise OfframpError(f"{table.name} does not fit in memory. Read a part of it.") from None
    return graph_of(listed, rankings, model, table.notes)


def graph_of(items: ItemTable, rankings: Rankings, model: Model, notes: list[str]) -> TableGraph:
    catalogue = Catalogue(model, Ids(items.ids), items.labels, rankings)
    return TableGraph(
        catalogue, items.titles, [*items.notes, *notes, *_about_labels(catalogue)], items.listed
    )


def _about_labels(catalogue: Catalogue) -> list[str]:
    notes, model = [], catalogue.model
    if unlabelled := catalogue.unlabelled():
        other = "harmful" if model.unlabelled == "neutral" else "neutral"
        notes.append(
            f"{counted(unlabelled, 'item')} of {len(catalogue):,} with no label, taken as "
            f"{model.unlabelled}. --unlabelled {other} takes the other view."
        )
    harmful = catalogue.harm > 0
    if not harmful.any():
        notes.append("No item is harmful. Check the labels, or pass --harmful-labels.")
    elif ends := np.count_nonzero(harmful & (catalogue.rankings.length[: len(catalogue)] == 0)):
        notes.append(f"{counted(int(ends), 'harmful item')} with no list; a walk ends there.")
    return notes
