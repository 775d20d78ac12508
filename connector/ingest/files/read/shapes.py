"""Bringing an edges table of any shape to one row for each edge.

Lists in JSON and Parquet are taken apart by those formats' readers. The shapes here occur in any
format: a list written into a cell, a column for each rank, and a column for each item.
"""

from collections.abc import Callable
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.rankings import PADDING_IDS, Chosen, Ranking, find_ranking
from offramp.connector.ingest.fields.values import (
    LIST_SEPARATORS,
    MISSING,
    SPACES,
    is_bracketed,
    parse_list,
    split_pair,
)
from offramp.connector.ingest.files.formats.columns import numbered_columns
from offramp.connector.ingest.files.formats.lists import (
    ENTRY_ROLES,
    chosen_fields,
    explode_lists,
    with_rankings,
)
from offramp.connector.ingest.files.formats.matrices import ZERO_DIAGONAL
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.read.numbers import NumberParser
from offramp.engine.errors import InputError

_SAMPLE = 50
"""The first rows, which show the shape."""
_CELLS = 1_000_000
_TOTALS = [
    spelling
    for name in ("Total", "Grand Total", "Sum", "All")
    for spelling in (name, name.lower(), name.upper())
]
"""What a pivot table calls its margins."""
_NO_ENTRY = [*MISSING, *(word.upper() for word in MISSING), "NaN", "None", "-"]


def one_row_an_edge(batches: Batches, table: Table) -> Batches:
    first = next(batches, None)
    if first is None:
        if table.shape == "rows" and table.header and "target" not in table.columns:
            raise table.error(table.lack(["target"]))
        return
    batches = chain([first], batches)
    if table.shape == "rows" and "target" not in first.columns:
        role = _column_of_lists(first, table)
        first, batches = (
            first.rename({role: "target"}),
            (b.rename({role: "target"}) for b in batches),
        )
    if table.shape == "matrix" and _cells_are_ids(first, table):
        yield from (_from_wide(batch, table, "item") for batch in batches)
    elif table.shape == "matrix":
        yield from _from_matrix(map(_matrix_trimmer(first, table), batches), table)
    elif table.shape == "wide":
        yield from (_from_wide(batch, table, "target") for batch in batches)
    elif table.shape == "rows" and (separator := _list_separator(first, table)):
        table.shape = "lists"
        for batch in batches:
            yield from (_from_cells(part, separator, table) for part in batch.iter_slices(5000))
    else:
        yield from batches


def _roles(batch: pl.DataFrame, family: str) -> list[str]:
    return [role for role in batch.columns if role.startswith(f"{family} ")]


def _as_ids(cells: pl.Expr, table: Table) -> pl.Expr:
    """Null for an empty cell. pandas writes 42.0 for 42 in a column that has an empty cell."""
    text = cells.cast(pl.String).str.strip_chars(SPACES)
    empty = list(set(_NO_ENTRY) - _listed(_NO_ENTRY, table))
    return pl.when(~text.is_in(empty)).then(text.str.replace(r"^(\d+)\.0$", "$1"))


def _listed(ids: list[str], table: Table) -> set[str]:
    known = table.known_ids
    return set(known.filter(known.is_in(pl.Series(ids, dtype=pl.String).implode())))


def _from_wide(batch: pl.DataFrame, table: Table, targets: str) -> pl.DataFrame:
    table.shape = "wide"
    families = {"target": targets, "score": "score", "clicks": "clicks", "column 0": "column"}
    groups = {role: found for role, name in families.items() if (found := _roles(batch, name))}
    for role, group in groups.items():
        table.columns[role] = table.columns[group[0]]
    lists = (pl.concat_list(pl.col(group).cast(pl.String)).alias(r) for r, group in groups.items())
    rows = batch.select(pl.exclude(list(chain(*groups.values()))), *lists)
    return explode_lists(rows, table).with_columns(_as_ids(pl.col("target"), table))


def _cells_are_ids(batch: pl.DataFrame, table: Table) -> bool:
    """Return whether columns that are named like items, such as 1, 2 and 3, are ranks instead."""
    roles = _roles(batch, "item")
    cells = batch.head(_SAMPLE).select(pl.col(roles).cast(pl.String)).rows()
    rows = [[cell.strip(SPACES).removesuffix(".0") for cell in row if cell] for row in cells]
    rows = [[cell for cell in row if cell not in (*PADDING_IDS, *_NO_ENTRY)] for row in rows]
    every = list(chain(*rows))
    listed = _listed(every, table)
    distinct = all(len(set(row)) == len(row) for row in rows)
    if not distinct or 2 * sum(cell in listed for cell in every) <= len(every):
        return False
    ranks = list(numbered_columns([table.columns[role] for role in roles]).values())
    if "source" not in batch.columns or ranks != [list(range(len(roles)))]:
        raise table.error(table.lack(["source", "target"]))
    return True


def _matrix_trimmer(first: pl.DataFrame, table: Table) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """Return a function that leaves out totals and remarks, and finds row names at any place."""
    top = first.head(_SAMPLE).cast(pl.String)
    names = {role: table.columns[role] for role in _roles(first, "item")}
    listed = _listed([*names.values(), *_TOTALS], table)
    totals = [name for name in _TOTALS if name not in listed]
    extra = [
        role
        for role, name in names.items()
        if name in totals
        or (name not in listed and top[role].str.contains(r"^\D{4,}$").mean() == 1)
    ]
    with_ids = (r for r in _roles(first, "column") if _listed(top[r].drop_nulls().to_list(), table))
    renamed = dict.fromkeys(islice(with_ids, 1), "source")
    for role in extra:
        del table.columns[role]

    def trim(batch: pl.DataFrame) -> pl.DataFrame:
        batch = batch.drop(extra).rename(renamed)
        if "source" not in batch.columns:
            return batch
        return batch.filter(~pl.col("source").is_in(totals).fill_null(False))

    return trim


def _from_matrix(batches: Batches, table: Table) -> Batches:
    """A row holds its item's score for each column's item. The diagonal and zeros are no edges."""
    table.rows_have_order, table.columns["score"] = False, "the cell"
    table.columns |= {"clicks": "the cell"} if table.options.clicks_column else {}
    parser, done, unnamed, like_distances = NumberParser(table, "score"), 0, False, True
    targets = pl.Series(dtype=pl.String)
    for whole in batches:
        roles, unnamed = _roles(whole, "item"), "source" not in whole.columns
        targets = pl.Series([table.columns[role] for role in roles])
        for batch in whole.iter_slices(_CELLS // len(roles) + 1):
            if unnamed and done + len(batch) > len(targets):
                raise table.error(table.lack(["source", "target"]))
            batch = batch.with_columns(source=targets.slice(done, len(batch))) if unnamed else batch
            done += len(batch)
            edges = batch.unpivot(roles, index=["source", "line"], value_name="score")
            edges = edges.with_columns(target=targets.gather(np.arange(len(edges)) // len(batch)))
            scores = parser.read(edges)
            diagonal = (edges["source"].str.strip_chars(SPACES) == edges["target"]).fill_null(False)
            filled = pl.Series(np.nan_to_num(scores) != 0)
            like_distances &= not (filled & diagonal).any() and bool((filled | diagonal).all())
            clicks = {"clicks": scores} if table.options.clicks_column else {}
            edges = edges.drop("variable").with_columns(score=scores, **clicks)
            yield edges.filter(filled if table.options.self_links == "keep" else filled & ~diagonal)
    if unnamed and done != len(targets):
        raise table.error(table.lack(["source", "target"]))
    if like_distances and not table.options.scores:
        raise table.error(ZERO_DIAGONAL)


def _column_of_lists(batch: pl.DataFrame, table: Table) -> str:
    """Return the one column of an unknown name whose cells hold lists of the items' ids."""
    found = []
    for role in _roles(batch, "column"):
        cells = batch[role].cast(pl.String).drop_nulls().head(_SAMPLE)
        words = (
            cells.str.extract_all(r"""[^\s,;|\[\](){}'"]+""")
            .list.head(100)
            .explode(empty_as_null=False)
        )
        if len(_listed(_without_scores(words.drop_nulls().to_list()), table)) > 1:
            table.columns["target"] = table.columns[role]
            if _list_separator(batch.with_columns(target=pl.col(role).cast(pl.String)), table):
                found.append(role)
    if len(found) != 1:
        raise table.error(table.lack(["target"]))
    table.columns["target"] = table.columns[found[0]]
    return found[0]


def _list_separator(batch: pl.DataFrame, table: Table) -> str | None:
    """Return what separates the ids, if the target's cells hold lists. An id may hold a space."""
    top = batch.filter(pl.col("target").str.len_bytes() > 0).head(_SAMPLE)
    cells = [cell.strip(SPACES) for cell in top["target"]]
    signs = [sign for sign in LIST_SEPARATORS if any(sign in cell for cell in cells)]
    if not (signs or any(map(is_bracketed, cells))):
        return None
    listed = _listed(cells, table)
    cells = [cell for cell in cells if cell not in listed]
    sources_repeat = 2 * top["source"].n_unique() <= len(top)
    if cells and 2 * sum(map(is_bracketed, cells)) > len(top):
        return ","
    for sign in signs:
        rows = [_without_scores(cell.split(sign)[:100]) for cell in cells if sign in cell]
        known = _listed(list(chain(*rows)), table)
        several = sum(len(known.intersection(row)) > 1 for row in rows)
        is_plural = names.plain_name(table.columns["target"]) in names.RANKING
        if is_plural and rows and not sources_repeat and (known or not listed):
            return sign
        if several and (several == len(top) or (4 * several >= len(top) and not sources_repeat)):
            return sign
    return None


def _without_scores(entries: list[str]) -> list[str]:
    entries = [entry.strip(SPACES + "'\"") for entry in entries]
    return entries + [pair[0] for entry in entries if (pair := split_pair(entry))]


def _from_cells(batch: pl.DataFrame, separator: str, table: Table) -> pl.DataFrame:
    roles = [role for role in ENTRY_ROLES if role in batch.columns]
    parsed: dict[str, list[Any]] = {
        role: [
            parse_list(cell or "", separator if role == "target" else None)
            for cell in batch[role].cast(pl.String)
        ]
        for role in roles
    }
    unnamed = {table.columns[role]: batch[role].cast(pl.String) for role in _roles(batch, "column")}
    parsed |= {name: [_fractions(cell) for cell in cells] for name, cells in unnamed.items()}
    parsed["target"] = _cleaned_entries(parsed["target"], table)
    rankings = []
    # The columns have their roles already, so the record names them after those.
    rank, score, clicks = (r if r in roles else table.options.column(r) for r in ENTRY_ROLES[1:])
    chosen = Chosen(None, "target", rank, score, clicks or "none", marks=chosen_fields(table).marks)
    for at, line in enumerate(batch["line"]):
        try:
            ranking = find_ranking({name: cells[at] for name, cells in parsed.items()}, chosen)
        except InputError as error:
            raise table.error(str(error), line) from None
        rankings.append(ranking or Ranking({"target": []}))
        if "..." in rankings[-1].lists["target"] or "Ellipsis" in rankings[-1].lists["target"]:
            raise table.error("the list was cut short with '...'. Export it in full.", line)
    paths = (r.paths["score"] for r in rankings if "score" in r.paths and "score" not in roles)
    if path := next(paths, None):
        table.columns["score"] = (
            path if path in unnamed else table.columns["target"] + path.removeprefix("target")
        )
    return with_rankings(batch.drop(*roles, *_roles(batch, "column")), rankings, table)


def _fractions(cell: str | None) -> list[float] | None:
    try:
        return [float(value) for value in parse_list(cell or "")]
    except (TypeError, ValueError, OverflowError):
        return None


def _cleaned_entries(cells: list[Any], table: Table) -> list[Any]:
    """Take `b:0.9` apart, unless it is an id, and turn words such as `None` into no entry."""
    texts = [[e for e in cell if type(e) is str] for cell in cells if isinstance(cell, list)]
    first = next((row for row in texts if row), [])
    paired = bool(first) and all(map(split_pair, first)) and not _listed(first, table)
    empty = set(_NO_ENTRY) - _listed(_NO_ENTRY, table)

    def cleaned(entry: Any) -> Any:
        if type(entry) is not str:
            return entry
        return None if entry in empty else (paired and split_pair(entry)) or entry

    return [[cleaned(e) for e in cell] if isinstance(cell, list) else cell for cell in cells]
