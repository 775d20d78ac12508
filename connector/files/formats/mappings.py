"""Tables from dictionaries: decoded JSON records, or the attributes of a graph."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from offramp.connector.files.formats.columns import EDGES, ID_ROLES
from offramp.connector.files.formats.table import Batches, Table
from offramp.connector.files.options import ReadOptions
from offramp.engine.wording import shown

Row = tuple[int, dict[str, Any]]
"""A record and its place."""
_BATCH = 20_000


def read_mappings(rows: Iterable[Row], table: Table) -> Batches:
    """The first records show which keys there are."""
    table.exact = True
    flat = flattened(rows, table)
    if sample := list(islice(flat, 5 * _BATCH)):
        table.bind(keys(sample))
        yield from batches(chain(sample, flat), table)


def keys(sample: Iterable[Row]) -> list[str]:
    """Each key once, in its first spelling."""
    spellings: dict[str, str] = {}
    for key in dict.fromkeys(key for _, record in sample for key in record):
        spellings.setdefault(key.strip().casefold(), key)
    return list(spellings.values())


def batches(rows: Iterator[Row], table: Table) -> Batches:
    while batch := list(islice(rows, _BATCH)):
        columns = {"line": pl.Series([line for line, _ in batch], dtype=pl.UInt32)}
        for role, name in table.columns.items():
            values = [row[name] if name in row else _respelled(row, name) for _, row in batch]
            for (line, _), value in zip(batch, values, strict=True) if role in ID_ROLES else ():
                if isinstance(value, list | dict | bool):
                    raise table.error(f"{name!r} is {shown(value)}. Give one id, as text.", line)
            columns[role] = pl.Series([as_text(value) for value in values], dtype=pl.String)
        yield pl.DataFrame(columns)


def as_text(value: object) -> str | None:
    """A cell as CSV would hold it.

    >>> [as_text(value) for value in (42, 42.0, 0.5, float("nan"))]
    ['42', '42', '0.5', None]
    """
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        return str(int(value) if value.is_integer() else value)
    return None if value is None else str(value)


def flattened(rows: Iterable[Row], table: Table) -> Iterator[Row]:
    """One flat row an edge or item, from records that nest objects or hold a whole ranking."""
    for line, record in rows:
        if not any(isinstance(value, list | dict) for value in record.values()):
            yield line, record
        elif record.get("type") == "node" and "labels" in record:
            if table.layout is not EDGES:
                yield line, _with_properties(record, _id=record.get("id"), _labels=record["labels"])
        elif record.get("type") == "relationship" and {"start", "end"} <= record.keys():
            if table.layout is EDGES:
                ends = {f"_{end}": _id_of(record[end]) for end in ("start", "end")}
                yield line, _with_properties(record, **ends, _type=record.get("label"))
        else:
            flat: dict[str, Any] = {}
            for key, value in record.items():
                inner = value.items() if isinstance(value, dict) else ()
                flat |= {f"{key}.{name}": cell for name, cell in inner} or {key: value}
            for row in _spread(flat, line, table) if table.layout is EDGES else [flat]:
                yield line, row


def _with_properties(record: dict[str, Any], **own: object) -> dict[str, Any]:
    """A node or a relationship of APOC's JSON export, with the names its CSV export uses."""
    properties = record.get("properties")
    return own | (properties if isinstance(properties, dict) else {})


def _id_of(node: object) -> object:
    return node.get("id", node) if isinstance(node, dict) else node


def _spread(record: dict[str, Any], line: int, table: Table) -> list[dict[str, Any]]:
    """A ranking held in one record, as lists of ids and scores or as a list of objects."""
    found = _roles(tuple(record), table.options)
    targets = record[found["target"]] if "target" in found else None
    if not isinstance(targets, list):
        return [record]
    places = range(1, len(targets) + 1)
    rows = [record | {found.get("rank", "rank"): place} for place in places]
    for key in (found[role] for role in ("rank", "score") if role in found):
        if not isinstance(record[key], list) or len(record[key]) != len(targets):
            raise table.error(f"{key!r} must list one number for each target.", line)
        for row, value in zip(rows, record[key], strict=True):
            row[key] = value
    for row, target in zip(rows, targets, strict=True):
        if isinstance(target, dict):
            inner = _roles(("source", *target), table.options)
            row |= {inner[role]: target[inner[role]] for role in ("score",) if role in inner}
            row["rank"] = target[inner["rank"]] if "rank" in inner else row.get("rank")
            target = target[inner["target"]] if "target" in inner else _id_of(target)
        row[found["target"]] = target
    return rows


@lru_cache(maxsize=64)
def _roles(names: tuple[str, ...], options: ReadOptions) -> dict[str, str]:
    return {role: names[at] for role, at in EDGES.match(names, options).items()}


def _respelled(record: dict[str, Any], name: str) -> object:
    wanted = name.strip().casefold()
    return next((cell for key, cell in record.items() if key.strip().casefold() == wanted), None)
