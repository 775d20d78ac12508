"""Recognising the header of an edges table that has a column for each rank or for each item."""

from collections.abc import Mapping, Sequence

import polars as pl

from offramp.connector.fields import names
from offramp.connector.fields.values import SPACES
from offramp.connector.files.formats.columns import EDGES, column_range, numbered_columns
from offramp.connector.files.options import ReadOptions

_NUMBERS = {"score": (*names.SCORE, *names.DISTANCE), "clicks": names.CLICKS}
_WHOLE_ROW = ("source", "version", "deleted")


def wide_roles(
    header: Sequence[str], found: Mapping[str, int], options: ReadOptions
) -> dict[str, int] | None:
    """Return the roles `target 1`, `score 1`, `target 2`, … for a column a rank, or else None.

    `found` is what the header gives as a table with a row for each edge.
    """
    groups = numbered_columns(header)
    numbers = {
        role: name
        for role, wanted in _NUMBERS.items()
        if (role == "score" or options.clicks_column) and options.column(role) != "none"
        if (name := names.find(_asked(options.column(role)) or wanted, groups))
    }
    others = [name for name in groups if name not in numbers.values()]
    chosen = names.find(_asked(options.target_column) or names.ENTRY_ID, others)
    if chosen is None and not options.target_column:
        chosen = max(others, key=lambda name: len(groups[name]), default=None)
    targets = column_range(options.target_column, len(header))
    if not targets and chosen is not None:
        targets = groups[chosen]
        # `item1, item2` are the two ends of an edge, but `item1, item2, item3` are a ranking.
        is_edge = len(targets) < 3 and not numbers
        if "target" in found and (found["target"] not in targets or is_edge):
            return None
    if len(targets) < 2:
        return None
    roles = {f"target {n}": at for n, at in enumerate(targets, 1)}
    for role, name in numbers.items():
        if len(groups[name]) == len(targets):
            roles |= {f"{role} {n}": at for n, at in enumerate(groups[name], 1)}
    return _row_roles(header, list(roles.values()), options) | roles


def matrix_roles(
    header: Sequence[str], known_ids: pl.Series, options: ReadOptions
) -> dict[str, int] | None:
    """Return the roles `item 1`, `item 2`, … if the header names items, or else None."""
    cells = pl.Series([cell.strip(SPACES) for cell in header], dtype=pl.String)
    if len(header) < 3 or options.target_column:
        return None
    listed = cells.is_in(known_ids.implode())
    if 2 * listed.sum() <= len(header) and not (known_ids.is_empty() and cells[0] == ""):
        return None
    roles = _row_roles(header, listed.arg_true().to_list(), options)
    items = [at for at in range(len(header)) if at not in roles.values() and cells[at]]
    if cells.gather(items).n_unique() < len(items):
        return None
    return roles | {f"item {n}": at for n, at in enumerate(items, 1)}


def _asked(column: str | None) -> list[str]:
    return [] if column in (None, "auto") else [names.plain_name(column or "")]


def _row_roles(header: Sequence[str], used: Sequence[int], options: ReadOptions) -> dict[str, int]:
    """Find the columns that speak of the whole row. An unnamed source is the first column."""
    taken = set(used)
    rest = ["" if at in taken else cell for at, cell in enumerate(header)]
    found = EDGES.match(rest, options, skip=EDGES.names.keys() - _WHOLE_ROW)
    if "source" not in found and not options.source_column:
        if name := names.find(names.ITEM_ID, rest):
            found["source"] = rest.index(name)
        elif 0 not in taken:
            found["source"] = 0
    return found
