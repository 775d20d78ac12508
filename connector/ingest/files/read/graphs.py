"""From an items table and an edges table to a catalogue."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal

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
from offramp.engine.arrays import Mask
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from offramp.engine.wording import counted, listed, shown


@dataclass
class TableGraph(Graph):
    listed: int = 0
    """How many of the items are in the items table. They come first."""
    summary: Summary | None = None
    tables: tuple[Table, ...] = ()
    """How the items and the edges were read."""


def read_graph(
    items: Source | None,
    edges: Source | None,
    model: Model,
    options: ReadOptions = DEFAULTS,
    *,
    guard: Guard | None = None,
    events_follow: bool = False,
) -> TableGraph:
    """Read two tables, and refuse them if they do not fit together. Either may be None.

    Items are numbered in the order of their table, and the ids that only edges name follow, sorted.
    With `events_follow`, lists and labels may be missing, as events will bring them. The graph
    obeys the `guard`, and has the attributes that its rules name.
    """
    options = with_clicks(options, model)
    guard, rankings = guard or Guard(), Rankings()
    given: dict[str, Any] = {"model": model, "guard": guard, "events_follow": events_follow}
    of_items, table = (
        Table(name_of(source, layout), layout, options, **given)
        for source, layout in ((items, ITEMS), (edges, EDGES))
    )
    try:
        found = ItemTable() if items is None else read_items(items, options, of_items)
        if edges is not None:
            rows = read_edges(edges, found, table)
            found.extend(rows.new_ids)
            found.deleted = np.append(found.deleted, rows.deleted_items)
            rankings = rankings_of(rows, found.ids, table)
    except MemoryError:
        raise OfframpError(f"{table.name} does not fit in memory. Read a part of it.") from None
    both = items is not None and edges is not None
    for role in (role for role in IN_EITHER_TABLE if role not in found.columns | table.columns):
        # Settled columns are checked one by one, so there a lone table may lack the other's.
        if (name := options.column(role)) not in (None, "none") and (
            both or not options.item_columns
        ):
            raise InputError(f"--{role}-column is {name!r}, but neither table has that column.")
    catalogue = catalogue_of(found, rankings, model)
    if options.clicks_column and rankings.entries and rankings.clicks is None:
        raise table.error(
            "--clicks measured needs each edge's own probability or count, but no edge has one. "
            "Name its column with --clicks-column NAME."
        )
    graph = TableGraph(catalogue, found.titles, listed=found.listed, verdicts=found.verdicts)
    graph.rules, graph.labelled_at, graph.tables = of_items.rules, of_items.now, (of_items, table)
    graph.load_categories(graph.verdicts.grades(graph.rules, graph.labelled_at))
    catalogue.protect(guard)
    check_unused(found, catalogue.rankings.in_use(len(catalogue)) if found.unused else None)
    notes = _check_rules(catalogue, required=both and not events_follow)
    if both:
        _check_fit(catalogue, found, table, events_follow)
        notes += notes_on_labels(catalogue)
    graph.summary = Summary.of(catalogue, found, table)
    graph.notes = [*of_items.notes, *table.notes, *notes]
    graph.doubts = [*of_items.doubts.values(), *table.doubts.values()]
    return graph


def check_unused(items: ItemTable, in_lists: Mask | None) -> None:
    """Refuse items that a column marks as out of use, if lists name them or may.

    Such an item is either no way out, or is still shown, and the table does not say which.
    """
    for name, marked in items.unused.items():
        marked = marked if in_lists is None else marked[in_lists[marked]]
        if (table := items.table) and len(marked := np.setdiff1d(marked, items.deleted)):
            served = table.choice(name, "*")
            served = f"--expires-column {name}" if name == table.columns.get("expires") else served
            table.ask(
                f"{name!r} marks {counted(len(marked), 'item')} such as "
                f"{shown(items.ids[int(marked[0])])} as out of use, but lists may name them. Pass "
                f"--deleted-column {name} to skip them in every list, or {served} if viewers are "
                "still shown them."
            )


def _check_rules(catalogue: Catalogue, *, required: bool) -> list[str]:
    """Refuse a rule that names no column, or return a note if events may bring its values."""
    guard, found = catalogue.guard, set(catalogue.attributes.names())
    absent = (
        guard.spare_matches | guard.never_add | (guard.never_move - {*catalogue.rankings.marks})
    )
    if not (absent := absent - found):
        return []
    problem = f"A rule names {listed(map(repr, sorted(absent)))}, but no table has such a column"
    if required:
        raise InputError(f"{problem}. Check the name, or export it with the items.")
    return [f"{problem}. Where its value is unknown, the rule allows no change."]


def kind_of_table(source: Source, options: ReadOptions = DEFAULTS) -> Literal["items", "edges"]:
    """Return which table a lone file holds. One that could be either is taken for the edges."""
    errors = []
    for layout in EDGES, ITEMS:
        table = Table(name_of(source, layout), layout, replace(options, where=()))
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
    catalogue = Catalogue(model, Ids(items.ids), items.labels, rankings, deleted, items.traffic)
    for name, (values, codes) in items.attributes.items():
        catalogue.load_attribute(name, values, codes)
    return catalogue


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
