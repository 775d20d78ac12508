"""Telling a file's format from its content, and handing it to that format's reader."""

import re
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from offramp.connector.ingest.files.formats.compression import ZIP, open_content
from offramp.connector.ingest.files.formats.delimited import read_delimited
from offramp.connector.ingest.files.formats.documents import read_document
from offramp.connector.ingest.files.formats.expectations import check_settled_columns, chosen_rows
from offramp.connector.ingest.files.formats.folders import read_folder
from offramp.connector.ingest.files.formats.frames import read_frame, read_parquet
from offramp.connector.ingest.files.formats.json_tables import read_json
from offramp.connector.ingest.files.formats.matrices import read_matrix, read_matrix_file
from offramp.connector.ingest.files.formats.read_ahead import read_ahead
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.formats.text import normalise_text
from offramp.connector.ingest.files.limits import MAX_ROWS

Source = object
"""A path, a Polars frame, a matrix, a NetworkX graph, or dictionaries and lists as in JSON."""

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NUMPY = b"\x93NUMPY"
_COMMENTS = rb"(?:\s++|(?:#|//).*+)*+"
_JSON = re.compile(_COMMENTS + rb'(?:\{\s*["}\']|\[\s*[\[{\]])')
_GML = re.compile(_COMMENTS + rb"(?:(?:Creator|Version)\s.*+\s*+)*+graph\s*\[")
_GDF = re.compile(_COMMENTS + rb"(?:node|edge)def\s*>", re.IGNORECASE)
_XML = re.compile(rb"\s*<(?:\?xml|graphml|gexf|!--|!DOCTYPE|html)", re.IGNORECASE)


def batches_of(
    source: Source, table: Table, prepare: Callable[[Batches], Batches]
) -> Generator[pl.DataFrame, None, None]:
    """Yield the table's rows. They are read and prepared in a thread, while the caller works."""
    rows = 0
    # Left to the garbage collector, a reader could wait for its own thread inside another's lock.
    with (
        closing(_read(source, table)) as raw,
        read_ahead(prepare(_not_empty(_expected(raw, table)))) as batches,
    ):
        for batch in _not_empty(batches):
            if (rows := rows + len(batch)) > MAX_ROWS:
                raise table.error(f"it passes the limit of {MAX_ROWS:,} rows. Read a part of them.")
            yield batch


def _expected(batches: Batches, table: Table) -> Batches:
    yield from chosen_rows(batches, table) if table.where else batches
    check_settled_columns(table)


def _not_empty(batches: Iterable[pl.DataFrame]) -> Batches:
    return (batch for batch in batches if len(batch))


def _read(source: Source, table: Table) -> Generator[pl.DataFrame, None, None]:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield from read_frame(source.lazy(), table)
    elif isinstance(source, dict | list):
        yield from read_document(source, table)
    elif isinstance(source, np.ndarray) or sparse.issparse(source):
        yield from read_matrix(source, table)
    elif not isinstance(source, Path):
        from offramp.connector.ingest.files.formats.networks import read_network

        yield from read_network(source, table)
    elif source.is_dir():
        yield from read_folder(source, table, _read_file)
    else:
        yield from _read_file(source, table)


def _read_file(source: Path, table: Table) -> Batches:
    with open_content(source) as content:
        if content.head.startswith(b"PAR1") and b"\0" in content.head:
            with content.as_file() as path:
                yield from read_parquet([path], table)
        elif content.head.startswith((ZIP, _OLD_EXCEL, _NUMPY)):
            from offramp.connector.ingest.files.formats.workbooks import read_workbook

            with content.as_file() as path:
                is_numpy = content.head.startswith(_NUMPY) or _is_npz(path)
                yield from (read_matrix_file if is_numpy else read_workbook)(path, table)
        else:
            table.size = content.path.stat().st_size if content.path else 0
            yield from _read_text(normalise_text(content.blocks), table)


def _is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _read_text(blocks: Iterator[bytes], table: Table) -> Batches:
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if not head and table.in_folder:
        return iter(())
    if head.startswith(b"version https://git-lfs"):
        raise table.error("this is a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if _JSON.match(head):
        return read_json(blocks, table)
    if not (_GML.match(head) or _XML.match(head) or _GDF.match(head)):
        return read_delimited(blocks, table)
    # Imported here, as NetworkX takes long to load.
    from offramp.connector.ingest.files.formats import graph_files

    if _GML.match(head):
        return graph_files.read_gml(blocks, table)
    if _GDF.match(head):
        return graph_files.read_gdf(blocks, table)
    if b"<graphml" in head:
        return graph_files.read_graphml(blocks, table)
    if b"<gexf" in head:
        return graph_files.read_gexf(blocks, table)
    raise table.error("this is XML or a web page, but not GraphML or GEXF. Export it as CSV.")
