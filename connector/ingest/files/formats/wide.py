"""Recognising the header of an edges table that has a column for each rank or for each item."""

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.columns import EDGES, column_range, numbered_columns
from offramp.connector.ingest.files.options import ReadOptions

_NUMBERS = {"score": (*names.SCORE, *names.DISTANCE), "clicks": names.CLICKS}
_WHOLE_ROW = ("source", "version", "deleted")


def wide_roles(
    header: Sequence[str], found: Mapping[str, int], options: ReadOptions
) -> dict[str, int] | None:
    """Return the roles `target 1`, `score 1`, `target 2`, … for a column a rank, or else None.

    `found` is what the header gives as a table with a row for each edge.
    """
    groups = numbered_columns(header)
    if "target" in found:  # As in `rec, rec, rec`, which pandas makes `rec, rec.1, rec.2`.
        plain = [names.plain_name(cell) for cell in header]
        if plain.count(plain[found["target"]]) > 2 or plain[found["target"]] in groups:
            for name in (plain[found[role]] for role in ("target", "score") if role in found):
                same = [at for at, cell in enumerate(plain) if cell == name]
                groups[name] = same + groups.get(name, [])
    numbers = {
        role: group
        for role, usual in _NUMBERS.items()
        if (role == "score" or options.clicks_column) and options.column(role) != "none"
        if (group := _group(_asked(options.column(role)) or usual, groups))
    }
    others = {name: group for name, group in groups.items() if name not in numbers.values()}
    chosen = _group(_asked(options.target_column) or names.ENTRY_ID, others)
    by_name = chosen is not None
    if chosen is None and not options.target_column:
        chosen = max(others, key=lambda name: len(groups[name]), default=None)
    targets = column_range(options.target_column, len(header))
    if not targets and chosen is not None:
        targets = others.pop(chosen)
        if "target" in found and found["target"] not in targets:
            return None
    if len(targets) < (1 if by_name and "target" not in found else 2):
        return None
    roles = {f"target {n}": at for n, at in enumerate(targets, 1)}
    if "score" not in numbers and not options.score_column:
        numbers |= dict(zip(["column"], filter(names.could_be_score, others), strict=False))
    for role, name in numbers.items():
        if len(groups[name]) == len(targets) and groups[name] != targets:
            roles |= {f"{role} {n}": at for n, at in enumerate(groups[name], 1)}
    roles |= _row_roles(header, list(roles.values()), options)
    # `item1, item2` are the two ends of an edge, but `item1, item2, item3` are a ranking.
    is_ranking = len(targets) > 2 or ("score 1" in roles and "score" not in found)
    is_ranking &= len(targets) > 2 or "source" in roles
    return roles if is_ranking or "target" not in found else None


def _group(wanted: Sequence[str], groups: Collection[str]) -> str | None:
    """Find a group of columns by its name, or by the end of it, as in `top1_score`."""
    endings = tuple(name for name in wanted if len(name) > 3 or name == "id")
    ending_so = (name for name in groups if name.endswith(endings))
    return names.find(wanted, groups) or next(ending_so, None)


def matrix_roles(
    header: Sequence[str], known_ids: pl.Series, options: ReadOptions
) -> dict[str, int] | None:
    """Return the roles `item 1`, `item 2`, … if the header names items, or else None."""
    cells = pl.Series([cell.strip(SPACES) for cell in header], dtype=pl.String)
    if len(header) < 3 or options.target_column:
        return None
    listed = cells.is_in(known_ids.implode())
    if cells[0] == "":  # So that ids in another letter case are refused for that reason.
        listed = cells.str.to_lowercase().is_in(known_ids.str.to_lowercase().implode())
    if 2 * listed.sum() <= len(header) and not (known_ids.is_empty() and cells[0] == ""):
        return None
    roles = _row_roles(header, listed.arg_true().to_list(), options)
    items = [at for at in range(len(header)) if at not in roles.values() and cells[at]]
    if cells.gather(items).n_unique() < len(items):
        return None
    roles |= {f"column {at}": at for at in (cells == "").arg_true() if "source" not in roles}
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
