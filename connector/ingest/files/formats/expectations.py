"""Holding a table to what the user has said of it: which rows count, and which columns it has."""

import polars as pl

from offramp.connector.ingest.fields.selection import ANY, OF_LABELS
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.columns import EDGES, ITEMS
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.engine.wording import listed, shown


def chosen_rows(batches: Batches, table: Table) -> Batches:
    """Keep the rows that `where` asks for. It is an error if there are none."""
    wanted = {name: values for name, values in table.where.items() if ANY not in values}
    seen: dict[str, set[str]] = {name: set() for name in wanted}
    kept = 0
    for batch in batches:
        for name, values in wanted.items():
            if (key := f"where {name}") in batch.columns:
                cells = batch[key].cast(pl.String).fill_null("").str.strip_chars(SPACES + "'\"")
                seen[name].update(cells.unique().head(20 - min(len(seen[name]), 20)))
                batch = batch.filter(cells.str.to_lowercase().is_in(list(values)))
            elif "" not in values and (key in table.extras or not table.events_follow):
                batch = batch.clear()  # The field may yet appear in later records.
        kept += len(batch)
        yield batch.drop(f"where {name}" for name in table.where if f"where {name}" in batch)
    for name in (name for name in table.where if f"where {name}" not in table.extras):
        if table.events_follow:
            table.note(f"it has no column {name!r}, so --where chooses only among the events.")
            continue
        hint = f" To choose among the labels, write {OF_LABELS}{name}." * (table.layout is EDGES)
        raise table.error(f"--where names {name!r}, but the columns are {table.seen}.{hint}")
    if any(seen.values()) and not (kept or table.is_part):
        found = (f"{name!r} has {listed(map(shown, sorted(v)))}" for name, v in seen.items() if v)
        raise table.error(f"no row is left by --where. {'; '.join(found)}.")


def check_settled_columns(table: Table) -> None:
    """Refuse a table whose columns are not those that `offramp init` wrote down."""
    setting = {id(ITEMS): "item_columns", id(EDGES): "edge_columns"}.get(id(table.layout))
    if not setting or not (settled := getattr(table.options, setting)):
        return
    if new := [name for name in table.fields if name not in settled]:
        raise table.error(
            f"{listed(map(repr, new))} is new: {setting} does not list it. If it has no bearing, "
            "add it there. Otherwise run `offramp init` again."
        )
    if missing := sorted(set(settled) - set(table.fields)):
        raise table.error(
            f"{listed(map(repr, missing))} is missing, though {setting} lists it. Export it, or "
            "run `offramp init` again."
        )
