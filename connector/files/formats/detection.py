"""Telling a file's format from its content, and handing it to that format's reader."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import polars as pl

from offramp.connector.files.formats.delimited import read_delimited
from offramp.connector.files.formats.frames import read_frame, read_parquet
from offramp.connector.files.formats.json_tables import read_json
from offramp.connector.files.formats.lookahead import ahead
from offramp.connector.files.formats.table import Batches, Table
from offramp.connector.files.formats.text import narrowed
from offramp.connector.files.formats.unpacking import ZIP, unpacked
from offramp.connector.files.limits import MAX_ROWS

Source = object
"""A path, a Polars frame or a NetworkX graph."""

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMMENTS = rb"(?:\s++|(?:#|//).*+)*+"
_JSON = re.compile(_COMMENTS + rb'(?:\{\s*["}\']|\[\s*[\[{\]])')
_GML = re.compile(_COMMENTS + rb"(?:(?:Creator|Version)\s.*+\s*+)*+graph\s*\[")
_XML = re.compile(rb"\s*<(?:\?xml|graphml|!--|!DOCTYPE|html)", re.IGNORECASE)


def batches_of(
    source: Source, table: Table, prepare: Callable[[pl.DataFrame], pl.DataFrame]
) -> Batches:
    """The table's rows, read and prepared beside the caller's own work."""
    rows = 0
    with ahead(map(prepare, _read(source, table))) as batches:
        for batch in batches:
            if (rows := rows + len(batch)) > MAX_ROWS:
                raise table.error(f"it passes the limit of {MAX_ROWS:,} rows. Read a part of them.")
            if len(batch):
                yield batch


def _read(source: Source, table: Table) -> Batches:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield from read_frame(source.lazy(), table)
    elif not isinstance(source, Path):
        from offramp.connector.files.formats.networks import read_network

        yield from read_network(source, table)
    elif source.is_dir():
        yield from read_parquet(source, table)
    else:
        with unpacked(source) as content:
            if content.head.startswith(b"PAR1") and b"\0" in content.head:
                with content.as_file() as path:
                    yield from read_parquet(path, table)
            elif content.head.startswith((ZIP, _OLD_EXCEL)):
                from offramp.connector.files.formats.workbooks import read_workbook

                with content.as_file() as path:
                    yield from read_workbook(path, table)
            else:
                table.size = content.path.stat().st_size if content.path else 0
                yield from _read_text(narrowed(content.blocks), table)


def _read_text(blocks: Iterator[bytes], table: Table) -> Batches:
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if head.startswith(b"version https://git-lfs"):
        raise table.error("this is a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if _JSON.match(head):
        return read_json(blocks, table)
    if not (_GML.match(head) or _XML.match(head)):
        return read_delimited(blocks, table)
    # Imported here, as NetworkX takes long to load.
    from offramp.connector.files.formats.networks import read_gml, read_graphml

    if _GML.match(head):
        return read_gml(blocks, table)
    if b"<graphml" not in head:
        raise table.error("this is XML or a web page, but not GraphML. Export it as CSV.")
    return read_graphml(blocks, table)
