"""NumPy's and SciPy's matrices, in memory or in their own files."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from offramp.connector.ingest.files.formats.columns import EDGES
from offramp.connector.ingest.files.formats.compression import ZIP_ERRORS, check_parts
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.engine.arrays import blocks
from offramp.engine.errors import InputError

ZERO_DIAGONAL = (
    "the matrix is zero on its diagonal and nowhere else, as one of distances is. "
    "Pass --scores distance, or --scores similarity if a higher number is better."
)
_BATCH = 1_000_000
_SAMPLE = 50


def load_numpy(path: Path, table: Table) -> dict[str, NDArray[Any]]:
    """Return the arrays of an .npy or .npz file by name. Pickled objects are never loaded."""
    table.unit, table.exact = "row", True
    try:
        if not zipfile.is_zipfile(path):
            return {"array": np.load(path, mmap_mode="r")}
        check_parts(path, table.name)
        with np.load(path) as archive:
            return {name: archive[name] for name in archive.files}
    except InputError:
        raise
    except (ValueError, OSError, MemoryError, *ZIP_ERRORS):
        raise table.error(
            "cannot be read as NumPy's plain arrays, and pickled objects are never loaded. "
            "Save numbers with numpy.save, and ids with dtype=str."
        ) from None


def read_matrix_file(path: Path, table: Table) -> Batches:
    arrays = load_numpy(path, table)
    if len(arrays) == 1:
        return read_matrix(next(iter(arrays.values())), table)
    try:
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except (ValueError, KeyError, TypeError, NotImplementedError):
        raise table.error("it must hold one square matrix, saved by NumPy or SciPy.") from None
    return read_matrix(matrix, table)


def read_matrix(matrix: Any, table: Table) -> Batches:
    """Row u holds the scores of u's candidates, in the order of the items. A zero is no edge."""
    ids = table.known_ids
    if table.layout is not EDGES:
        raise table.error("a matrix holds no labels. Name the items first, then the edges.")
    if matrix.shape != (len(ids), len(ids)) or matrix.dtype.kind not in "biuf":
        raise table.error(
            f"the matrix is {matrix.shape} of {matrix.dtype}, for {len(ids):,} items. "
            "It needs a row and a column of numbers for each item, in their order."
        )
    table.unit, table.exact, table.rows_have_order = "row", True, False
    table.columns = {"source": "the row", "target": "the column", "score": "the cell"}
    table.columns |= {"clicks": "the cell"} if table.options.clicks_column else {}
    dense = isinstance(matrix, np.ndarray)
    if dense and not table.options.scores and _holds_distances(np.asarray(matrix)):
        raise table.error(ZERO_DIAGONAL)
    rows, columns, scores = sparse.find(sparse.csr_array(matrix, dtype=np.float64, copy=True))
    # Similarity puts each item on the diagonal. A sparse matrix may mean a few self-links.
    everywhere = dense or np.count_nonzero(rows == columns) >= max(0.8 * len(ids), 3)
    if table.options.self_links == "drop" or (everywhere and not table.options.self_links):
        rows, columns, scores = (values[rows != columns] for values in (rows, columns, scores))
    for part in blocks(len(rows), _BATCH):
        ends = {"source": ids.gather(rows[part]), "target": ids.gather(columns[part])}
        numbers = {"score": scores[part], "line": (rows[part] + 1).astype(np.uint32)}
        clicks = {"clicks": scores[part].copy()} if table.options.clicks_column else {}
        yield pl.DataFrame(ends | numbers | clicks)


def _holds_distances(matrix: NDArray[Any]) -> bool:
    """Return whether a matrix with a zero diagonal has distances, and not similarities.

    Items that are near each other have nearly the same row. So with distances, a row is more like
    that of its smallest entry than like that of its largest.
    """
    size = len(matrix)
    if size < 6 or matrix.diagonal().any():
        return False
    votes = []
    for item in range(0, size, size // _SAMPLE + 1):
        row = matrix[item].astype(np.float64)
        if np.count_nonzero(row > 0) < 0.9 * (size - 1):
            return False
        row[item] = np.nan
        gaps = []
        for other in np.nanargmin(row), np.nanargmax(row):
            gaps.append(np.nansum(np.delete(np.abs(row - matrix[other]), other)))
        votes.append(gaps[0] < gaps[1])
    symmetric = np.allclose(matrix[:_SAMPLE], matrix[:, :_SAMPLE].T)
    return bool(np.mean(votes) >= 0.75 if symmetric else all(votes) and size >= 8)
