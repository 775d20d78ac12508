"""Tables from records: decoded JSON objects, nested rows of a frame, or a graph's attributes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import polars as pl

from offramp.connector.ingest.events.envelopes import debezium_change, embedded, is_connect_envelope
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.labels import verdicts_in
from offramp.connector.ingest.fields.paths import flatten, holds_scores, look_up
from offramp.connector.ingest.fields.rankings import Ranking, find_ranking
from offramp.connector.ingest.fields.values import as_text
from offramp.connector.ingest.files.formats.columns import AUTO, EDGES, ID_ROLES, ITEMS, Layout
from offramp.connector.ingest.files.formats.extras import is_telling
from offramp.connector.ingest.files.formats.lists import ENTRY_ROLES, chosen_fields, with_rankings
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.limits import MAX_COLUMNS, MAX_EXPANSION
from offramp.engine.errors import InputError
from offramp.engine.rules.attributes import text_of
from offramp.engine.wording import shown

Numbered = tuple[int, dict[str, Any]]
"""A record and its line."""
_BATCH = 20_000
_BATCH_CELLS = 2_000_000
_SAMPLE = 100_000
"""Within so many records, each role that is needed must have appeared."""


class _Row(NamedTuple):
    line: int
    fields: dict[str, Any]
    ranking: Ranking | None


def read_records(records: Iterable[Numbered], table: Table) -> Batches:
    reader = RecordReader(table)
    yield from reader.batches(records)
    yield from reader.finish()


def keyed_record(key: str, value: Any, layout: Layout) -> dict[str, Any]:
    """Return the record that one member of an object keyed by id stands for."""
    own = layout.required[0]
    if layout is not EDGES:
        field = "label" if layout is ITEMS else "embedding"
        is_record = isinstance(value, dict)
        if is_record and names.find(layout.names[own][:10], value):
            return dict(value)
        return {own: key, **(value if is_record else {field: value})}
    if isinstance(value, dict) and value:
        if all(isinstance(entry, dict) for entry in value.values()) and not _has_list(value):
            # NetworkX's dictionary of dictionaries. Their order is not a ranking's.
            scores = {v: entry.get(names.find(names.SCORE, entry)) for v, entry in value.items()}
            value = list(scores) if None in scores.values() else scores
        elif not holds_scores(value):
            return value if names.find(names.SOURCE, value) else {own: key, **value}
    return {own: key, "recommendations": value}


class RecordReader:
    """Turns records into batches. A field may first appear in any record, and is still read."""

    def __init__(self, table: Table) -> None:
        self._table, self._chosen = table, chosen_fields(table)
        table.exact = True
        self._keys: dict[str, str] = {}
        """The first spelling of each field, by its lower case."""
        self._numeric: set[str] = set()
        self._entry_paths: dict[str, str] = {}
        self._roles: dict[str, str] | None = None
        self._waiting: list[_Row] = []
        asked = [table.options.column(role) or "none" for role in table.layout.names]
        self._paths = [path for text in asked for path in text.split(",") if _is_path(path)]
        self._paths += table.named.values()
        self._usual = {name for usual in table.layout.names.values() for name in usual}
        self._own_id = table.layout.names[table.layout.required[0]]

    @property
    def plain_roles(self) -> dict[str, str] | None:
        """The field of each role, once they are bound, unless the records hold rankings."""
        return None if self._entry_paths else self._roles

    def has_new_role(self, keys: Iterable[str]) -> bool:
        """Return whether one of these fields is new, and may matter."""
        seen = {names.plain_name(part) for key in self._keys for part in key.split(".")}
        new = [key for key in keys if names.plain_name(key) not in seen]
        telling = map(is_telling, new)
        strict = self._table.options.item_columns or self._table.options.edge_columns or self._paths
        return any(names.plain_name(key) in self._usual or strict for key in new) or any(telling)

    def batches(self, records: Iterable[Numbered]) -> Batches:
        if self._table.layout is ITEMS:
            records = ((line, each) for line, record in records for each in verdicts_in(record))
        rows = (row for line, record in records if (row := self._row(line, record)))
        while batch := _take(rows):
            before = len(self._keys), len(self._entry_paths)
            self._learn(batch)
            self._waiting += batch
            if self._roles is None and len(self._waiting) < _SAMPLE and not self._is_complete():
                continue
            if self._roles is None or before != (len(self._keys), len(self._entry_paths)):
                self._bind()
            yield from self.finish()

    def finish(self) -> Batches:
        """Yield the records that were held back while a needed field had not appeared."""
        rows, self._waiting = iter(self._waiting), []
        while batch := _take(rows):
            if self._roles is None:
                self._bind()
            width, given = len(self._roles or ()), sum(1 + len(row.fields) for row in batch)
            if width * len(batch) > MAX_EXPANSION * given + _BATCH:
                raise self._table.error("nearly all of its cells are absent. Write a row an edge.")
            size = _BATCH_CELLS // (1 + width)
            for start in range(0, len(batch), size):
                yield self._frame(batch[start : start + size])

    def _row(self, line: int, record: dict[str, Any]) -> _Row | None:
        table = self._table
        if "op" in record or "payload" in record or "_source" in record:
            record = _unwrapped(record, line, table)
        for key, value in record.items() if len(record) == 1 else ():
            # In `{"data": {"id": …}}`, the one key wraps a record and is no id.
            wraps = isinstance(value, dict) and names.find(self._own_id, value)
            listing = table.layout is EDGES and isinstance(value, list | dict)
            if not wraps and names.plain_name(key) not in (
                names.RANKING if listing else self._usual
            ):
                record = keyed_record(key, value, table.layout)
        if not any(isinstance(value, list | dict) for value in record.values()):
            return _Row(line, record, None)
        if (exported := _from_apoc(record, table)) is not None:
            return _Row(line, exported, None) if exported else None
        fields, ranking = flatten(record), None
        if table.layout is ITEMS:
            fields |= _graded_labels(fields)
        if table.layout is EDGES:
            try:
                ranking = find_ranking(fields, self._chosen)
            except InputError as error:
                raise table.error(str(error), line) from None
        if ranking:
            fields = {
                key: cell
                for key, cell in fields.items()
                if not isinstance(cell, list | dict) or key == "errors"
            }
        for path in (path for path in self._paths if path not in fields):
            if (value := look_up(record, path)) is not None and not (ranking and _is_list(value)):
                fields[path] = value
        return _Row(line, fields, ranking)

    def _learn(self, rows: list[_Row]) -> None:
        for key in dict.fromkeys(key for row in rows for key in row.fields):
            self._keys.setdefault(key.strip().casefold(), key)
        if len(self._keys) > MAX_COLUMNS:
            raise self._table.error(f"its records have over {MAX_COLUMNS:,} fields. Keep fewer.")
        self._numeric |= {key for key, v in rows[0].fields.items() if type(v) in (int, float)}
        for ranking in (row.ranking for row in rows if row.ranking):
            self._entry_paths = {
                r: p for r, p in ranking.paths.items() if r in ENTRY_ROLES
            } | self._entry_paths
            self._table.shape = "lists"

    def _header(self) -> list[str]:
        """Fields more than one object deep are used only if they are needed or asked for."""
        every = list(self._keys.values())
        asked = {*self._paths, *filter(names.is_audience, every)}
        shallow = [key for key in every if key.count(".") < 2 or key in asked]
        return shallow if self._table.roles_named([*shallow, *self._stand_ins()]) else every

    def _stand_ins(self) -> list[str]:
        """Column names that would play the roles which the rankings' entries play."""
        return [self._table.options.column(role) or role for role in self._entry_paths]

    def _is_complete(self) -> bool:
        return bool(self._table.roles_named([*self._header(), *self._stand_ins()]))

    def _bind(self) -> None:
        table, header = self._table, self._header()
        # A grade that first appears late still wins over the verdict.
        open_roles: tuple[str, ...] = ("label", "verdict") if names.find(["harm"], header) else ()
        open_roles += tuple(table.extras)
        kept = {r: key for r, key in (self._roles or {}).items() if r not in open_roles}
        if table.shape in ("wide", "matrix"):
            kept = {}
        settled: dict[str, str | None] = {**kept}
        if self._entry_paths:
            settled |= dict.fromkeys(ENTRY_ROLES) | self._entry_paths
        found = table.bind(header, settled=settled, numbers=self._numeric)
        self._roles = kept | {role: header[at] for role, at in found.items()}

    def _frame(self, rows: list[_Row]) -> pl.DataFrame:
        columns = {"line": pl.Series([row.line for row in rows], dtype=pl.UInt32)}
        for role, name in (self._roles or {}).items():
            values = [_field(row.fields, name) for row in rows]
            for row, value in zip(rows, values, strict=True) if role in ID_ROLES else ():
                if isinstance(value, list | dict | bool):
                    message = f"{name!r} is {shown(value)}. Give one id, as text."
                    raise self._table.error(message, row.line)
            if role.startswith("other "):  # It may be as large as an embedding.
                values = [bool(v) or None if isinstance(v, list | dict) else v for v in values]
            elif role.startswith("attribute "):
                values = list(map(text_of, values))
            columns[role] = pl.Series([as_text(value) for value in values], dtype=pl.String)
        if not self._entry_paths:
            return pl.DataFrame(columns)
        rankings = [row.ranking or self._lone_entry(row) for row in rows]
        return with_rankings(pl.DataFrame(columns), rankings, self._table)

    def _lone_entry(self, row: _Row) -> Ranking:
        """Return the ranking of a record that has no list, among records that have one."""
        lists = {role: [_field(row.fields, path)] for role, path in self._entry_paths.items()}
        if lists["target"] == [None] and any(map(_is_list, row.fields.values())):
            message = "cannot tell which of its lists is the ranking. Name it with --target-column."
            raise self._table.error(message, row.line)
        if lists["target"] == [None] and not set(self._entry_paths.values()) & row.fields.keys():
            self._table.note("a record has no ranking, as when a query failed.", row.line)
        return Ranking(lists)


def _take(rows: Iterator[_Row]) -> list[_Row]:
    """Return the next batch, which is shorter if its records are large."""
    batch, cells = [], 0
    for row in islice(rows, _BATCH):
        batch.append(row)
        cells += len(row.fields) + (len(row.ranking.lists["target"]) if row.ranking else 0)
        if cells > _BATCH_CELLS // 4:
            break
    return batch


def _is_path(column: str) -> bool:
    return column not in ("none", AUTO) and not column.isdecimal()


def _is_list(value: object) -> bool:
    return isinstance(value, list) and bool(value)


def _has_list(record: dict[str, Any]) -> bool:
    return any(map(_is_list, flatten(record).values()))


def _unwrapped(record: dict[str, Any], line: int, table: Table) -> dict[str, Any]:
    """Return the row in Connect's or Debezium's envelope, or in a search engine's dump."""
    if isinstance(stored := record.get("_source"), dict) and names.find(names.SCORE, stored):
        return {key: value for key, value in record.items() if key != "_score"}  # The dump's own.
    if is_connect_envelope(record) and isinstance(payload := embedded(record["payload"]), dict):
        record = payload
    try:
        change = debezium_change(record)
    except InputError as error:
        raise table.error(str(error), line) from None
    if not change:
        return record
    time = look_up(record, "source.ts_ms") or look_up(record, "ts_ms")
    own = {"__op": "d" if change.deleted else look_up(record, "op")}
    clocks = {"__ts_ms": time, "__lsn": look_up(record, "source.lsn")}
    return change.row | own | {name: value for name, value in clocks.items() if value is not None}


def _graded_labels(fields: dict[str, Any]) -> dict[str, Any]:
    """Pair a classifier's list of all categories with its parallel list of their scores."""
    key = next((key for key in ("labels", "categories", "classes") if key in fields), "")
    grades = (key for key in ("scores", "probabilities", "probs", "confidences") if key in fields)
    labels, scores = fields.get(key), fields.get(next(grades, ""))
    if not (isinstance(labels, list) and isinstance(scores, list) and len(labels) == len(scores)):
        return {}
    return {key: dict(zip(map(str, labels), scores, strict=True))}


def _from_apoc(record: dict[str, Any], table: Table) -> dict[str, Any] | None:
    """Return a line of APOC's JSON export under the names of its CSV export, or else None."""
    properties = record.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    if record.get("type") == "node" and "labels" in record:
        own = {"_id": record.get("id"), "_labels": record["labels"]}
        if table.layout is not EDGES:
            return own | properties
        name = names.find(names.ITEM_ID, properties)
        return (
            own
            | dict.fromkeys(("_start", "_end", "_type"))
            | ({name: properties[name]} if name else {})
        )
    if record.get("type") != "relationship" or not {"start", "end"} <= record.keys():
        return None
    ends = {f"_{end}": look_up(record, f"{end}.id") for end in ("start", "end")}
    ends = {end: record[end[1:]] if key is None else key for end, key in ends.items()}
    return ends | {"_type": record.get("label")} | properties if table.layout is EDGES else {}


def _field(fields: dict[str, Any], name: str) -> Any:
    """Return a field's value, in whatever letter case the record spells its name."""
    if name in fields:
        return fields[name]
    return fields.get(_spellings(tuple(fields)).get(name.strip().casefold(), name))


@lru_cache(maxsize=64)
def _spellings(keys: tuple[str, ...]) -> dict[str, str]:
    return {key.strip().casefold(): key for key in keys}
