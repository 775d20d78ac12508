"""Embeddings: a NumPy array, word2vec's text, or a table with an id and a list or many columns."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.files.formats.columns import ITEMS, VECTORS, numbered_columns
from offramp.connector.ingest.files.formats.compression import open_content
from offramp.connector.ingest.files.formats.detection import Source, batches_of
from offramp.connector.ingest.files.formats.matrices import load_numpy
from offramp.connector.ingest.files.formats.table import Table, lines, name_of
from offramp.connector.ingest.files.limits import MAX_COLUMNS
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.identifiers import checked_ids, clean_ids, match_ids
from offramp.connector.ingest.files.read.numbers import NumberParser
from offramp.engine.candidates.neighbours import Vectors
from offramp.engine.wording import counted, listed, shown

_LISTS = ("embedding", "embeddings", "vector", "vectors", "emb", "vec", "features", "values")
_NO_DIMENSION = {"", "unnamed0", "index", "text", *ITEMS.names["label"], *ITEMS.names["title"]}
_NUMBER = r"[-+−]?[.,]?\d"
_Read = tuple[pl.DataFrame | None, Vectors]
"""Each row's id and line, if the rows have ids, and the vectors."""


def read_vectors(
    source: Source, ids: pl.Series, listed: int, options: ReadOptions
) -> tuple[Vectors, list[str]]:
    """Return a row for each id, of zeros where there is none, and the notes.

    An array that has no ids follows the first `listed` ids, which are those of the items table.
    """
    table = Table(name_of(source, VECTORS), VECTORS, options, known_ids=ids)
    rows, vectors = _read(source, table)
    for at in np.flatnonzero(~np.isfinite(vectors).all(axis=1))[:1].tolist():
        line = at + 1 if rows is None else rows["line"][at]
        raise table.error("a number is missing or infinite. Mend or delete the row.", line)
    if rows is None:
        if len(vectors) != listed:
            raise table.error(
                f"{counted(len(vectors), 'row')} for {counted(listed, 'item')}. An array needs a "
                "row for each item, in their order; or save it with `ids` in an .npz file."
            )
        numbers = np.arange(listed, dtype=np.int32)
    else:
        cleaned = clean_ids(rows["id"], rows["line"], table)
        numbers, unlisted = match_ids(cleaned, rows["line"], ids, table)
        for at in (~pl.Series(numbers).is_first_distinct()).arg_true().head(1):
            raise table.error(f"{shown(rows['id'][at])} comes again. Keep one.", rows["line"][at])
        if len(unlisted):
            table.note(f"skipped {counted(len(unlisted), 'id')} not among the items.")
    if not np.array_equal(numbers, np.arange(len(ids))):
        placed = np.zeros((len(ids) + 1, vectors.shape[1]), np.float32)
        placed[np.minimum(numbers, len(ids))] = vectors
        vectors = placed[:-1]
    if lacking := int(np.count_nonzero(~vectors.any(axis=1))):
        table.note(f"{counted(lacking, 'item')} with no embedding, or one of zeros, left out.")
    return vectors, table.notes


def _read(source: Source, table: Table) -> _Read:
    if isinstance(source, np.ndarray):
        return None, _matrix(source, table)
    if isinstance(source, Path) and {".npy", ".npz"} & {s.lower() for s in source.suffixes}:
        with open_content(source) as content, content.as_file() as path:
            return _from_arrays(load_numpy(path, table), table)
    ids: list[pl.DataFrame] = []
    parts: list[Vectors] = []
    parsers: dict[str, NumberParser] = {}
    for batch in batches_of(source, table, lambda each: (checked_ids(b, table) for b in each)):
        ids.append(batch.select("id", "line"))
        if not parts:
            list_role = _list_role(batch, table)
            parsers = {} if list_role else _dimensions(batch, table)
        if list_role:
            parts.append(_from_lists(batch, list_role, table))
        else:
            columns = [parser.read(batch) for parser in parsers.values()]
            parts.append(_matrix(np.column_stack(columns) if columns else np.empty((0, 0)), table))
        if parts[-1].shape[1] != parts[0].shape[1]:
            raise _uneven(table, batch["line"][0])
    if not parts:
        raise table.error("there are no embeddings. Export them with an id each.")
    return pl.concat(ids), np.concatenate(parts)


def _candidates(table: Table) -> dict[str, str]:
    """Return the plain name of each column that may hold a part of the embedding."""
    plain = {role: names.plain_name(name) for role, name in table.columns.items() if role != "id"}
    return {role: name for role, name in plain.items() if name not in _NO_DIMENSION}


def _list_role(batch: pl.DataFrame, table: Table) -> str | None:
    """Return the column that holds each whole embedding, if there is one."""
    roles, top = _candidates(table), batch.head(20)
    named = [role for role, name in roles.items() if name in _LISTS]
    nested = [r for r in roles if top[r].dtype.is_nested() and top[r].dtype != pl.List(pl.String)]
    texts = (role for role in roles if top[role].dtype == pl.String)
    written = [r for r in texts if top[r].str.contains(rf"^\s*[\[({{]\s*{_NUMBER}").all()]
    return next(iter([*named, *nested, *written, *(roles if len(roles) == 1 else ())]), None)


def _dimensions(batch: pl.DataFrame, table: Table) -> dict[str, NumberParser]:
    """Return a parser for each column that is a dimension, and not a count, a year or a price.

    Numbered names, as in `dim_0`, settle it. Without them, a column is left out if it has whole
    numbers among columns of fractions, or numbers far larger than theirs.
    """
    every = list(_candidates(table))
    roles = [r for r in every if batch[r].cast(pl.String).str.contains(rf"^\s*{_NUMBER}").any()]
    parsers = {r: NumberParser(table, r, f"{table.columns[r]!r} value") for r in roles}
    groups = numbered_columns([table.columns[role] for role in roles]).values()
    numbered = {roles[at] for group in groups if len(group) > 1 for at in group}
    if numbered and (len(numbered) > 2 or 2 * len(numbered) >= len(roles)):
        roles = [role for role in roles if role in numbered]
    if len(roles) > 2:
        values = np.nan_to_num([parsers[role].read(batch) for role in roles])
        whole, sizes = ~(values % 1).any(axis=1), np.abs(values).mean(axis=1)
        typical = np.median(sizes[~whole] if (~whole).sum() > 1 else sizes)
        named = np.array([role not in numbered for role in roles])
        odd = named & (whole & ((~whole).sum() > 1) | (sizes > 20 * typical) & (typical > 0))
        # In a table of 0, 1, 2, …, a count may have been given the next number.
        odd |= whole & (sizes > 100 * typical) & (typical > 0)
        roles = [role for role, skip in zip(roles, odd, strict=True) if not skip]
    if others := [repr(table.columns[role]) for role in every if role not in roles]:
        table.note(f"did not take {listed(others)} for a dimension.")
    return {role: parsers[role] for role in roles}


def _from_lists(batch: pl.DataFrame, role: str, table: Table) -> Vectors:
    column = batch[role]
    if column.dtype == pl.String:
        column = column.str.extract_all(r"[^\s,;|\[\](){}]+")
    try:
        column = column.cast(pl.List(pl.Float32), strict=False)
    except pl.exceptions.PolarsError:
        raise table.error(f"the embedding is {column.dtype}. Store a list of numbers.") from None
    sizes = column.list.len().fill_null(0)
    for line in batch["line"].filter((sizes != sizes[0]) | (sizes == 0)).head(1):
        raise _uneven(table, line)
    return _matrix(column.explode(empty_as_null=False).to_numpy().reshape(len(batch), -1), table)


def _uneven(table: Table, line: int) -> Exception:
    return table.error("the embedding is empty, or not as long as the first. Mend it.", line)


def _from_arrays(arrays: dict[str, NDArray[Any]], table: Table) -> _Read:
    matrices = [array for array in arrays.values() if array.ndim == 2]
    lists = {name: array for name, array in arrays.items() if array.ndim == 1}
    if len(lists) > 1 and (name := names.find((*names.ITEM_ID, "ids", "itemids"), lists)):
        lists = {name: lists[name]}
    if len(arrays) == 1 and not matrices:
        return None, _matrix(next(iter(arrays.values())), table)
    if len(matrices) != 1 or [len(ids) for ids in lists.values()] not in ([], [len(matrices[0])]):
        raise table.error("it must hold one matrix, and at most one array with an id a row.")
    rows = [pl.DataFrame({"id": a.astype(str), "line": lines(1, len(a))}) for a in lists.values()]
    return rows[0] if rows else None, _matrix(matrices[0], table)


def _matrix(array: NDArray[Any], table: Table) -> Vectors:
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not 2 <= array.shape[1] <= MAX_COLUMNS:
        raise table.error(f"each item needs a row of 2 to {MAX_COLUMNS:,} numbers.")
    with np.errstate(over="ignore"):
        return np.array(array, np.float32, order="C")
