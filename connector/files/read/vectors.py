"""Embeddings: a NumPy array, or a table with an id and either a list or a column a dimension."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.connector.files.formats.columns import ITEMS, VECTORS, plain_name
from offramp.connector.files.formats.detection import Source, batches_of
from offramp.connector.files.formats.numbers import Numbers
from offramp.connector.files.formats.table import Table, lines, name_of
from offramp.connector.files.formats.unpacking import ZIP_ERRORS, check_parts, unpacked
from offramp.connector.files.limits import MAX_COLUMNS
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.read.identifiers import checked_ids, cleaned, matched
from offramp.engine.candidates.neighbours import Vectors
from offramp.engine.errors import InputError
from offramp.engine.wording import counted, shown

_LISTS = ("embedding", "embeddings", "vector", "vectors", "emb", "vec", "features", "values")
_NO_DIMENSION = {"", "unnamed0", "index", "text", *ITEMS.names["label"], *ITEMS.names["title"]}
_Read = tuple[pl.DataFrame | None, Vectors]
"""Each row's id and line, if the rows have ids, and the vectors."""


def read_vectors(
    source: Source, ids: pl.Series, listed: int, options: ReadOptions
) -> tuple[Vectors, list[str]]:
    """A row for each id, of zeros where there is none, and the notes.

    An array that has no ids follows the first `listed` ids, which are those of the items table.
    """
    table = Table(name_of(source, VECTORS), VECTORS, options)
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
        numbers, strangers = matched(
            cleaned(rows["id"], rows["line"], table), rows["line"], ids, table
        )
        for at in (~pl.Series(numbers).is_first_distinct()).arg_true().head(1):
            raise table.error(f"{shown(rows['id'][at])} comes again. Keep one.", rows["line"][at])
        if len(strangers):
            table.note(f"skipped {counted(len(strangers), 'id')} not among the items.")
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
        with unpacked(source) as content, content.as_file() as path:
            return _read_numpy(path, table)
    names, parts = [], []
    readers: dict[str, Numbers] = {}
    for batch in batches_of(source, table, lambda batch: checked_ids(batch, table)):
        names.append(batch.select("id", "line"))
        parts.append(_vectors(batch, table, readers))
        if parts[-1].shape[1] != parts[0].shape[1]:
            raise _uneven(table, batch["line"][0])
    if not parts:
        raise table.error("there are no embeddings. Export them with an id each.")
    return pl.concat(names), np.concatenate(parts)


def _vectors(batch: pl.DataFrame, table: Table, readers: dict[str, Numbers]) -> Vectors:
    names = {role: plain_name(name) for role, name in table.columns.items() if role != "id"}
    roles = [role for role, name in names.items() if name not in _NO_DIMENSION]
    listing = [r for r in roles if names[r] in _LISTS or batch[r].dtype.is_nested()]
    if not listing and len(roles) != 1:
        for role in () if readers else roles:
            name = repr(table.columns[role])
            if batch[role].cast(pl.String).str.contains(r"^\s*[-+−]?[.,]?\d").any():
                readers[role] = Numbers(table, role, f"{name} value")
            else:
                table.note(f"did not read {name}, which holds no numbers.")
        columns = [reader.read(batch) for reader in readers.values()]
        return _matrix(np.column_stack(columns) if columns else np.empty((0, 0)), table)
    column = batch[(listing or roles)[0]]
    if column.dtype == pl.String:
        column = column.str.extract_all(r"[^\s,;|\[\](){}]+")
    try:
        column = column.cast(pl.List(pl.Float32), strict=False)
    except pl.exceptions.PolarsError:
        raise table.error(f"the embedding is {column.dtype}. Store a list of numbers.") from None
    sizes = column.list.len().fill_null(0)
    for line in batch["line"].filter((sizes != sizes[0]) | (sizes == 0)).head(1):
        raise _uneven(table, line)
    return _matrix(column.explode().to_numpy().reshape(len(batch), -1), table)


def _uneven(table: Table, line: int) -> Exception:
    return table.error("the embedding is empty, or not as long as the first. Mend it.", line)


def _read_numpy(path: Path, table: Table) -> _Read:
    table.unit, table.exact = "row", True
    try:
        if not zipfile.is_zipfile(path):
            return None, _matrix(np.load(path, mmap_mode="r"), table)
        check_parts(path, table.name)
        with np.load(path) as archive:
            arrays = [archive[name] for name in archive.files]
    except InputError:
        raise
    except (ValueError, OSError, MemoryError, *ZIP_ERRORS):
        raise table.error(
            "cannot be read as NumPy's plain arrays, and pickled objects are never loaded. "
            "Save numbers with numpy.save, and ids with dtype=str."
        ) from None
    matrices, lists = ([a for a in arrays if a.ndim == rank] for rank in (2, 1))
    if len(matrices) != 1 or [len(ids) for ids in lists] not in ([], [len(matrices[0])]):
        raise table.error("it must hold one matrix, and at most one array with an id a row.")
    rows = [pl.DataFrame({"id": a.astype(str), "line": lines(1, len(a))}) for a in lists]
    return rows[0] if rows else None, _matrix(matrices[0], table)


def _matrix(array: NDArray[Any], table: Table) -> Vectors:
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not 2 <= array.shape[1] <= MAX_COLUMNS:
        raise table.error(f"each item needs a row of 2 to {MAX_COLUMNS:,} numbers.")
    with np.errstate(over="ignore"):
        return np.array(array, np.float32, order="C")
