"""From the objects that Python users hold to the sources that the readers take.

pandas and NetworkX are never imported here: whoever holds their objects has done that.
"""

import os
import sys
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl
from scipy import sparse

from offramp.connector.ingest.fields.values import as_text
from offramp.connector.ingest.files.formats.columns import EDGES, ITEMS
from offramp.connector.ingest.files.formats.detection import Source
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.options import ReadOptions
from offramp.engine.errors import InputError

_SAMPLE = 100


def as_sources(items: Any, edges: Any, options: ReadOptions) -> tuple[Source, Source]:
    """Return the items and the edges in a form that `read_graph` takes."""
    if edges is None and not (
        _is(items, "networkx", "Graph") or isinstance(items, str | os.PathLike)
    ):
        raise InputError("The edges are missing. Only a graph or its file can be given alone.")
    table = as_source(_as_items(items, options))
    if isinstance(edges, Mapping) and not _has_columns(edges, Table("", EDGES, options)):
        return table, _as_document(edges)
    return table, table if edges is None else as_source(edges)


def as_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        return Path(data)
    if isinstance(data, pl.DataFrame | pl.LazyFrame | np.ndarray) or sparse.issparse(data):
        return data
    if _is(data, "networkx", "Graph"):
        return data
    if _is_records(data):
        return _as_document(data)
    try:
        if _is(data, "pandas", "DataFrame"):
            return _from_columns(_columns_of(data))
        if isinstance(data, Mapping):
            return _from_columns({str(name): cells for name, cells in data.items()})
        if hasattr(data, "__arrow_c_stream__"):
            return pl.DataFrame(data)
    except InputError:
        raise
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"The columns do not make a table: {error}") from None
    raise InputError(
        f"Cannot read a {type(data).__name__}. Give a path, a data frame, a dictionary, "
        "a list of dictionaries, a matrix or a NetworkX graph."
    )


def _as_items(items: Any, options: ReadOptions) -> Any:
    """Turn labels by id, or by position, into the columns of a table. Leave all else as it is."""
    if isinstance(items, Mapping) and not _has_columns(items, Table("", ITEMS, options)):
        if all(isinstance(value, Mapping) for value in items.values()):
            return [{"id": name, **fields} for name, fields in items.items()]
        if options.harmful_labels or not all(map(_is_list, items.values())):
            return {"id": list(items), "label": list(items.values())}
    if _is(items, "pandas", "Series"):
        return {"id": items.index.to_series(), "label": items}
    if isinstance(items, list | tuple | np.ndarray | pl.Series) and not _is_records(items):
        return {"id": range(len(items)), "label": items}
    return items


def _has_columns(data: Mapping[Any, Any], table: Table) -> bool:
    """Return whether a dictionary holds a table's columns, rather than something for each id."""
    names = [str(name) for name in islice(data, 10_000)]
    return all(map(_is_list, data.values())) and bool(table.roles_named(names))


def _columns_of(frame: Any) -> dict[str, Any]:
    """The index counts as a column if it has a name, or is anything but the rows' numbers."""
    numbered = frame.index.dtype.kind in "iu" and set(frame.index[:10_001]) != set(frame.columns)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif not numbered and frame.index.nlevels == 1 and "id" not in frame:
        frame = frame.assign(_id=frame.index)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"The data frame has two columns of one name, among {names}. Drop one.")
    return {name: frame.iloc[:, at] for at, name in enumerate(names)}


def _from_columns(columns: dict[str, Any]) -> Source:
    """Return a frame, or records if a cell holds a dictionary or a list of pairs."""
    cells = {name: c if hasattr(c, "__len__") else list(c) for name, c in columns.items()}
    if any(_is_nested(cell) for column in cells.values() for cell in islice(column, _SAMPLE)):
        rows = zip(*map(_values, cells.values()), strict=True)
        return _as_document([dict(zip(cells, row, strict=True)) for row in rows])
    return pl.DataFrame({name: _series(column) for name, column in cells.items()})


def _series(cells: Any) -> pl.Series:
    """Polars converts pandas' columns only through PyArrow, and refuses those of mixed types."""
    if isinstance(cells, pl.Series):
        return cells
    dtype = getattr(cells, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return pl.Series(np.asarray(cells))
    values = _values(cells)
    if any(_is_list(value) for value in values[:_SAMPLE]):
        return pl.Series([list(v) if _is_list(v) else None for v in values], strict=False)
    if not all(type(value) is str for value in values):
        values = [as_text(value) for value in values]
    return pl.Series(values, dtype=pl.String)


def _values(cells: Any) -> list[Any]:
    is_pandas = _is(cells, "pandas", "Series")
    return list(cells.astype(object).where(cells.notna(), None) if is_pandas else cells)


def _as_document(data: Any) -> Source:
    """Return a copy that holds only what JSON can: a NumPy array becomes a list, and a key text."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    try:
        return msgspec.json.decode(msgspec.json.encode(data, enc_hook=plain))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"The data holds something that is no id or number: {error}") from None


def _is_records(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], Mapping)


def _is_nested(cell: Any) -> bool:
    first = next(iter(cell), None) if isinstance(cell, list | tuple | np.ndarray) else None
    return isinstance(cell, Mapping) or isinstance(first, Mapping) or _is_list(first)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _is(value: object, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))
