"""Tables in JSON: a record a line, an array of records, or one object that holds such an array."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec
import polars as pl

from offramp.connector.files.formats.columns import EDGES, plain_name
from offramp.connector.files.formats.json_records import is_json, records
from offramp.connector.files.formats.mappings import Row, batches, flattened, keys, read_mappings
from offramp.connector.files.formats.table import Batches, Table, lines
from offramp.connector.files.formats.text import as_utf8, whole_lines
from offramp.connector.files.limits import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES
from offramp.engine.wording import shown

_NAN = re.compile(rb'(?<=":)\s*NaN(?=\s*[,}])')
"""Python writes it for a missing number, though JSON has no such word."""


def read_json(blocks: Iterator[bytes], table: Table) -> Batches:
    table.exact = True
    head = next(blocks)
    top = [line.strip() for line in head.lstrip().split(b"\n", 2)[:2]]
    blocks = chain([head], blocks)
    if len(top) == 2 and all(line.startswith(b"{") and is_json(line) for line in top):
        return _read_lines(blocks, table)
    rows = _decoded(records(blocks, table.name, MAX_DOCUMENT_BYTES), table)
    return read_mappings(_unwrapped(rows, table), table)


def _read_lines(blocks: Iterator[bytes], table: Table) -> Batches:
    for line, count, text in whole_lines(blocks, table):
        rows = flattened(_decoded(records([text], table.name, MAX_LINE_BYTES, line), table), table)
        if not table.columns:
            sample = list(islice(rows, 1000))
            if not table.fit(keys(sample)):  # Perhaps only a few items have a label.
                sample += rows
            if not sample:
                continue
            table.bind(keys(sample))
            rows = chain(sample, rows)
        if (frame := _plain(text, count, table)) is not None:
            yield frame.with_columns(lines(line, count))
        else:
            yield from batches(rows, table)


def _plain(text: bytes, count: int, table: Table) -> pl.DataFrame | None:
    """The block by Polars, if each line has every key, with neither a list nor an object in it."""
    try:
        frame = pl.read_ndjson(text, schema=dict.fromkeys(table.columns.values(), pl.String))
    except (pl.exceptions.PolarsError, OSError):
        return None
    if len(frame) != count or any(column.has_nulls() for column in frame):
        return None
    if any((c.str.starts_with("[") | c.str.starts_with("{")).any() for c in frame):
        return None
    return pl.DataFrame({role: frame[name] for role, name in table.columns.items()})


def _decoded(texts: Iterable[tuple[int, bytes]], table: Table) -> Iterator[Row]:
    for line, text in texts:
        if len(text) > MAX_DOCUMENT_BYTES:
            limit = f"{MAX_DOCUMENT_BYTES:,} bytes"
            raise table.error(f"one record passes the limit of {limit}. Use JSON Lines.", line)
        text = as_utf8(text, line, table)
        try:
            record = msgspec.json.decode(_NAN.sub(b"null", text) if b"NaN" in text else text)
        except (msgspec.DecodeError, RecursionError) as error:
            cause = "it is nested too deep" if isinstance(error, RecursionError) else error
            raise table.error(f"the record is not valid JSON ({cause}). Mend it.", line) from None
        yield line, _object(record, line, table)


def _object(record: object, line: int, table: Table) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise table.error(f"{shown(record)} is not a JSON object. Write one for each row.", line)
    return record


def _unwrapped(rows: Iterator[Row], table: Table) -> Iterator[Row]:
    """The rows inside a lone object, such as NetworkX's node-link data or pandas' default."""
    top = list(islice(rows, 2))
    inner = _inner(top[0][1], table) if len(top) == 1 else None
    if inner is None:
        return chain(top, rows)
    table.unit = "record"
    return ((number, _object(row, number, table)) for number, row in enumerate(inner, 1))


def _inner(document: dict[str, Any], table: Table) -> list[Any] | None:
    names, values = list(document), list(document.values())
    if table.fit(names):
        if all(isinstance(column, dict) for column in values):
            index = dict.fromkeys(key for column in values for key in column)
            return [{name: document[name].get(key) for name in names} for key in index]
        if all(isinstance(column, list) and len(column) == len(values[0]) for column in values):
            return [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]
        return None
    arrays = {plain_name(key): value for key, value in document.items() if isinstance(value, list)}
    if {"columns", "data"} <= arrays.keys() and all(isinstance(r, list) for r in arrays["data"]):
        return [dict(zip(map(str, arrays["columns"]), r, strict=False)) for r in arrays["data"]]
    if document.get("directed") is False and table.layout is EDGES:
        raise table.error("the graph is undirected. Write each recommendation with its direction.")
    places = (*table.layout.places, "data", "rows", "records", "results")
    return next((arrays[place] for place in places if place in arrays), None)
