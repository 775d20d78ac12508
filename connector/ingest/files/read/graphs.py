"""From an items table and an edges table to a catalogue."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.files.formats.columns import AUTO, EDGES, IN_EITHER_TABLE, ITEMS
from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.formats.table import Table, name_of
from offramp.connector.ingest.files.options import DEFAULTS, ReadOptions
from offramp.connector.ingest.files.read.edges import read_edges
from offramp.connector.ingest.files.read.fit import changed_ids, missing_data, unknown_targets
from offramp.connector.ingest.files.read.items import ItemTable, read_items
from offramp.connector.ingest.files.read.ordering import rankings_of
from offramp.connector.ingest.files.read.summary import Summary
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model
from offramp.engine.wording import counted


@dataclass
class TableGraph(Graph):
    listed: int = 0
    """How many of the items are in the items table. They come first."""
    summary: Summary | None = None


def read_graph(
    items: Source | None,
    edges: Source | None,
    model: Model,
    options: ReadOptions = DEFAULTS,
    *,
    events_follow: bool = False,
) -> TableGraph:
    """Read two tables, and refuse them if they do not fit together. Either may be None.

    Items are numbered in the order of their table, and the ids that only edges name follow, sorted.
    With `events_follow`, lists and labels may be missing, as events will bring them.
    """
    options = with_clicks(options, model)
    table, rankings = Table(name_of(edges, EDGES), EDGES, options), Rankings()
    try:
        listed = ItemTable() if items is None else read_items(items, options)
        if edges is not None:
            rows = read_edges(edges, listed, table)
            listed.extend(rows.new_ids)
            listed.deleted = np.append(listed.deleted, rows.deleted_items)
            rankings = rankings_of(rows, listed.ids, table)
    except MemoryError:
        raise OfframpError(f"{table.name} does not fit in memory. Read a part of it.") from None
    for role in (role for role in IN_EITHER_TABLE if role not in listed.columns | table.columns):
        if (name := options.column(role)) not in (None, "none"):
            raise InputError(f"--{role}-column is {name!r}, but neither table has that column.")
    catalogue = catalogue_of(listed, rankings, model)
    if options.clicks_column and rankings.entries and rankings.clicks is None:
        raise table.error(
            "--clicks measured needs each edge's own probability or count, but no edge has one. "
            "Name its column with --clicks-column NAME."
        )
    notes = []
    if items is not None and edges is not None:
        _check_fit(catalogue, listed, table, events_follow)
        notes = notes_on_labels(catalogue)
    summary = Summary.of(catalogue, listed, table)
    notes = [*listed.notes, *table.notes, *notes]
    return TableGraph(catalogue, listed.titles, notes, listed.listed, summary)


def kind_of_table(source: Source, options: ReadOptions = DEFAULTS) -> Literal["items", "edges"]:
    """Return which table a lone file holds. One that could be either is taken for the edges."""
    errors = []
    for layout in EDGES, ITEMS:
        table = Table(name_of(source, layout), layout, options)
        try:
            with closing(batches_of(source, table, lambda batches: batches)) as batches:
                next(batches, None)
        except InputError as error:
            errors.append(error)
        else:
            # Without the items' ids, any list beside an id passes for a ranking.
            if layout is ITEMS or "label" not in ITEMS.match(table.header, options):
                return "edges" if layout is EDGES else "items"
    if len(errors) == 2:
        raise InputError(f"It holds neither items nor edges. {errors[1]} {errors[0]}")
    return "edges"


def catalogue_of(items: ItemTable, rankings: Rankings, model: Model) -> Catalogue:
    deleted = np.zeros(len(items.ids), bool)
    deleted[items.deleted] = True
    rankings.grow(len(deleted))
    rankings.entries -= int(rankings.length[: len(deleted)][deleted].sum())
    rankings.length[items.deleted] = 0
    return Catalogue(model, Ids(items.ids), items.labels, rankings, deleted, items.traffic)


def notes_on_labels(catalogue: Catalogue) -> list[str]:
    notes, model = [], catalogue.model
    if deleted := int(catalogue.deleted.sum()):
        notes.append(f"{counted(deleted, 'item')} marked as deleted, and skipped in every list.")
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


def with_clicks(options: ReadOptions, model: Model) -> ReadOptions:
    """The clicks are read only under the model that uses them, so the default costs nothing."""
    if model.clicks == "measured":
        return replace(options, clicks_column=options.clicks_column or AUTO)
    if options.clicks_column:
        raise InputError("--clicks-column is read only with --clicks measured. Pass both.")
    return options


def _check_fit(catalogue: Catalogue, items: ItemTable, table: Table, events_follow: bool) -> None:
    problem = changed_ids(catalogue, items.ids, items.listed)
    if problem := problem or unknown_targets(catalogue, items.listed):
        table.doubt(problem)
    elif problem := missing_data(catalogue):
        (table.note if events_follow else table.doubt)(problem)
