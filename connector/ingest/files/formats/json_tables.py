"""Tables in JSON: a record a line, an array of records, or one object that holds the table."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec
import numpy as np
import polars as pl

from offramp.connector.ingest.files.formats.documents import read_document
from offramp.connector.ingest.files.formats.json_records import is_json, split_records
from offramp.connector.ingest.files.formats.records import Numbered, RecordReader, read_records
from offramp.connector.ingest.files.formats.table import Batches, Table, lines
from offramp.connector.ingest.files.formats.text import as_utf8, whole_lines
from offramp.connector.ingest.files.limits import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES
from offramp.engine.wording import shown

_KEY = re.compile(rb'"([^"\\]{1,200})"\s*:')
_FIRST_LINES = 1000
"""These are decoded one by one to find the fields, before Polars takes over."""


def read_json(blocks: Iterator[bytes], table: Table) -> Batches:
    head = next(blocks)
    top = [line.strip() for line in head.lstrip().split(b"\n", 2)[:2]]
    blocks = chain([head], blocks)
    if len(top) == 2 and all(line.startswith(b"{") and is_json(line) for line in top):
        return _read_lines(blocks, table)
    rows = _decoded(split_records(blocks, table.name, MAX_DOCUMENT_BYTES), table)
    first = list(islice(rows, 2))
    if len(first) == 1:
        return read_document(first[0][1], table, first[0][0])
    return read_records(chain(first, rows), table)


def _read_lines(blocks: Iterator[bytes], table: Table) -> Batches:
    reader = RecordReader(table)
    for line, count, text in _first_lines_apart(whole_lines(blocks, table)):
        if (frame := _read_with_polars(text, count, reader)) is not None:
            yield frame.with_columns(lines(line, count))
        else:
            records = split_records([text], table.name, MAX_LINE_BYTES, line)
            yield from reader.batches(_decoded(records, table))
    yield from reader.finish()


def _first_lines_apart(
    chunks: Iterator[tuple[int, int, bytes]],
) -> Iterator[tuple[int, int, bytes]]:
    for line, count, text in islice(chunks, 1):
        if count > _FIRST_LINES:
            rest = text.split(b"\n", _FIRST_LINES)[-1]
            yield line, _FIRST_LINES, text[: -len(rest)]
            line, count, text = line + _FIRST_LINES, count - _FIRST_LINES, rest
        yield line, count, text
    yield from chunks


def _read_with_polars(text: bytes, count: int, reader: RecordReader) -> pl.DataFrame | None:
    """Return the block's cells, if each line has every role, as a plain value, and no new field."""
    if not (roles := reader.plain_roles):
        return None
    try:
        frame = pl.read_ndjson(text, schema=dict.fromkeys(roles.values(), pl.String))
    except (pl.exceptions.PolarsError, OSError):
        return None
    read = [frame[name] for role, name in roles.items() if not role.startswith("other ")]
    if len(frame) != count or any(column.has_nulls() for column in read):
        return None
    if any((c.str.starts_with("[") | c.str.starts_with("{")).any() for c in read):
        return None
    cells = sum(column.count() for column in frame)
    more_fields = np.count_nonzero(np.frombuffer(text, np.uint8) == ord(":")) > cells
    if more_fields and reader.has_new_role(key.decode() for key in set(_KEY.findall(text))):
        return None
    return pl.DataFrame({role: frame[name] for role, name in roles.items()})


def _decoded(texts: Iterable[tuple[int, bytes]], table: Table) -> Iterator[Numbered]:
    for line, text in texts:
        if len(text) > MAX_DOCUMENT_BYTES:
            limit = f"{MAX_DOCUMENT_BYTES:,} bytes"
            raise table.error(f"one record passes the limit of {limit}. Use JSON Lines.", line)
        text = as_utf8(text, line, table)
        try:
            record = _decode(text)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            cause = "it is nested too deep" if isinstance(error, RecursionError) else error
            raise table.error(f"the record is not valid JSON ({cause}). Mend it.", line) from None
        if record is None:  # A tombstone, which follows each deletion in a dump of a topic.
            continue
        if not isinstance(record, dict):
            message = f"{shown(record)} is not a JSON object. Write one for each row."
            raise table.error(message, line)
        yield line, record


def _decode(text: bytes) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        if b"NaN" not in text and b"Infinity" not in text:
            raise
    # Python writes these words, though JSON has neither. Encoding checks the text once more.
    value = json.loads(text)
    msgspec.json.encode(value)
    return value
