"""From the objects that Python users hold to the tables that the readers take.

pandas and NetworkX are never imported here: whoever holds their objects has done that.
"""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from offramp.connector.files.formats.detection import Source
from offramp.connector.files.formats.mappings import as_text
from offramp.connector.files.options import ReadOptions
from offramp.connector.files.read.items import read_items
from offramp.engine.errors import InputError


def as_sources(items: Any, edges: Any, options: ReadOptions) -> tuple[Source, Source]:
    if edges is None and not (
        _is(items, "networkx", "Graph") or isinstance(items, str | os.PathLike)
    ):
        raise InputError("The edges are missing. Only a graph or its file can be given alone.")
    table = as_source(_labelled(items))
    if sparse.issparse(edges) or isinstance(edges, np.ndarray):
        return table, _from_matrix(edges, read_items(table, options).ids)
    return table, table if edges is None else as_source(edges)


def as_source(data: Any) -> Source:
    if isinstance(data, str | os.PathLike):
        return Path(data)
    if isinstance(data, pl.DataFrame | pl.LazyFrame | np.ndarray) or _is(data, "networkx", "Graph"):
        return data
    if _is(data, "pandas", "DataFrame"):
        return _from_pandas(data)
    try:
        if isinstance(data, Mapping):
            return pl.DataFrame({str(name): _column(cells) for name, cells in data.items()})
        if hasattr(data, "__arrow_c_stream__"):
            return pl.DataFrame(data)
    except (TypeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"The columns do not make a table: {error}") from None
    raise InputError(
        f"Cannot read a {type(data).__name__}. Give a path, a data frame, a dictionary of columns, "
        "a matrix or a NetworkX graph."
    )


def _labelled(items: Any) -> Any:
    """Labels by id or by place as the columns of a table; anything else as it is."""
    if isinstance(items, Mapping) and not all(map(_is_list, items.values())):
        return {"id": list(items), "label": list(items.values())}
    if _is(items, "pandas", "Series"):
        return {"id": items.index.to_series(), "label": items}
    if isinstance(items, list | tuple | np.ndarray | pl.Series):
        return {"id": range(len(items)), "label": items}
    return items


def _from_matrix(matrix: Any, ids: pl.Series) -> pl.DataFrame:
    """Row u holds the scores of u's candidates. A zero is no edge."""
    if matrix.shape != (len(ids), len(ids)) or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The matrix is {matrix.shape} of {matrix.dtype}, for {len(ids):,} items. "
            "It needs a row and a column of numbers for each item, in their order."
        )
    rows, columns, scores = sparse.find(sparse.csr_array(matrix, dtype=np.float64, copy=True))
    # A matrix of similarities has each item as its own best match, which no recommender serves.
    kept = rows != columns if isinstance(matrix, np.ndarray) else np.ones(len(rows), bool)
    ends = {"source": ids.gather(rows[kept]), "target": ids.gather(columns[kept])}
    return pl.DataFrame(ends | {"score": scores[kept]})


def _from_pandas(frame: Any) -> pl.DataFrame:
    """The index counts as columns if it has a name, or is anything but the rows' numbers."""
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif frame.index.dtype.kind not in "iu" and frame.index.nlevels == 1 and "id" not in frame:
        frame = frame.assign(_id=frame.index)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"The data frame has two columns of one name, among {names}. Drop one.")
    return pl.DataFrame([_column(frame.iloc[:, at]).alias(name) for at, name in enumerate(names)])


def _column(cells: Any) -> pl.Series:
    """Polars converts pandas' columns only through PyArrow, and refuses those of mixed types."""
    if isinstance(cells, pl.Series):
        return cells
    dtype = getattr(cells, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return pl.Series(np.asarray(cells))
    if _is(cells, "pandas", "Series"):
        cells = cells.astype(object).where(cells.notna(), None)
    values = list(cells)
    if any(_is_list(value) for value in values[:100]):
        return pl.Series([list(v) if _is_list(v) else None for v in values], strict=False)
    if not all(type(value) is str for value in values):
        values = [as_text(value) for value in values]
    return pl.Series(values, dtype=pl.String)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _is(value: object, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))
