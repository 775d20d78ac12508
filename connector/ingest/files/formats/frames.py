"""Tables that have typed columns: Parquet files and data frames."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import polars as pl

from offramp.connector.ingest.fields.rankings import ending_fields, entry_fields
from offramp.connector.ingest.fields.values import as_json
from offramp.connector.ingest.files.formats.columns import EDGES, ID_ROLES, VECTORS
from offramp.connector.ingest.files.formats.compression import bomb_error
from offramp.connector.ingest.files.formats.lists import ENTRY_ROLES, chosen_fields, explode_lists
from offramp.connector.ingest.files.formats.records import read_records
from offramp.connector.ingest.files.formats.table import Batches, Table, lines
from offramp.connector.ingest.files.limits import MAX_ROWS

_BATCH = 250_000
_BATCH_CELLS = 2_000_000
_ROWS_PER_BYTE = 50
"""Real Parquet files take a byte or more for a row."""
_NUMBER_ROLES = ("rank", "score", "clicks", "traffic", "version", "column", "item")


def read_parquet(parts: Sequence[Path], table: Table, *, partitioned: bool = False) -> Batches:
    """Read one file, or the parts of a folder with the columns that their subfolders give."""
    try:
        paths = [part.resolve() for part in parts]
        scan = pl.scan_parquet(paths, glob=False, hive_partitioning=partitioned)
        rows = scan.select(pl.len().cast(pl.Int64)).collect().item()
        if rows > MAX_ROWS:
            raise table.error(f"{rows:,} rows pass the limit of {MAX_ROWS:,}. Read a part of them.")
        if rows > 5_000_000 + _ROWS_PER_BYTE * sum(part.stat().st_size for part in parts):
            raise bomb_error(table.name)
        table.expected_rows = rows
        yield from read_frame(scan, table)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise table.error(f"cannot be read as Parquet ({cause}). Export it again.") from None


def read_frame(frame: pl.LazyFrame, table: Table) -> Batches:
    table.unit, table.exact = "row", True
    schema = frame.collect_schema()
    header = schema.names()
    if _needs_records(schema, table):
        chunks = frame.collect_batches(chunk_size=_BATCH // 50)
        rows = (row for chunk in chunks for row in msgspec.json.decode(as_json(chunk.to_dicts())))
        yield from read_records(enumerate(rows, 1), table)
        return
    roles = table.bind(header, numbers=[name for name in header if schema[name].is_numeric()])
    kinds = {role: schema[header[at]] for role, at in roles.items() if role.startswith("other ")}
    roles = {role: at for role, at in roles.items() if not _tells_nothing(kinds.get(role))}
    chosen = frame.select(pl.nth(at).alias(role) for role, at in roles.items())
    size = min(_BATCH // (50 if table.layout is VECTORS else 1), _BATCH_CELLS // len(roles))
    for batch in _numbered(chosen.collect_batches(chunk_size=size)):
        if "target" in roles and batch.schema["target"].is_nested():
            batch = _one_row_an_entry(batch, header[roles["target"]], table)
        yield pl.DataFrame(
            [
                column
                if column.name in ("line", "first") or column.name in kinds
                else _typed_for_role(batch, column.name, table)
                for column in batch
            ]
        )


def _tells_nothing(kind: pl.DataType | None) -> bool:
    """Return whether an unread column is of a type that no check looks at, such as an embedding."""
    return kind is not None and (
        kind.is_nested() or kind.is_float() or kind in (pl.Binary, pl.Object)
    )


def _needs_records(schema: pl.Schema, table: Table) -> bool:
    """Return whether the table is nested in a way that only the reader of records follows.

    That reader is many times slower, so lists of ids and of flat structs are read here.
    """
    header = schema.names()
    if not any(kind.is_nested() for kind in schema.values()):
        return False
    if not table.roles_named(header) or any(
        "." in name and name not in header for name in table.named.values()
    ):
        return True
    found = {
        role: schema[header[at]] for role, at in table.layout.match(header, table.options).items()
    }
    target = found.get("target")
    if table.layout is not EDGES or not isinstance(target, pl.List | pl.Array):
        labels = (kind for role, kind in found.items() if role.startswith("label"))
        odd_label = any(kind.is_nested() and kind != pl.List(pl.String) for kind in labels)
        return odd_label or any(found[role].is_nested() for role in ID_ROLES if role in found)
    if any(not found[role].is_nested() for role in ENTRY_ROLES if role in found):
        return True
    if not isinstance(target.inner, pl.Struct):
        fractions = any(
            isinstance(k, pl.List | pl.Array) and k.inner.is_float() for k in schema.values()
        )
        return target.inner.is_nested() or (fractions and "score" not in found)
    fields = target.inner.to_schema()
    inner = entry_fields(tuple(fields), "", chosen_fields(table)._replace(target=None))
    unread = fields.keys() - inner.values()
    if ending_fields(tuple(fields)) or table.guard.never_move:
        return True
    return any(kind.is_nested() for kind in fields.values()) or (
        "target" in inner and "score" not in inner and any(fields[f].is_float() for f in unread)
    )


def _numbered(batches: Iterable[pl.DataFrame]) -> Batches:
    first = 1
    for batch in batches:
        yield batch.hstack([lines(first, len(batch))])
        first += len(batch)


def _one_row_an_entry(batch: pl.DataFrame, name: str, table: Table) -> pl.DataFrame:
    table.shape = "lists"
    batch = explode_lists(batch.drop(pl.selectors.starts_with("column ")), table)
    if not isinstance(kind := batch.schema["target"], pl.Struct):
        return batch
    fields = tuple(kind.to_schema())
    inner = {"target": fields[0]} | entry_fields(
        fields, "", chosen_fields(table)._replace(target=None)
    )
    if "score" not in inner and len(fields) == 2 and kind.fields[1].dtype.is_float():
        inner["score"] = fields[1]  # A pair with names of its own, such as Spark's `_1` and `_2`.
    if fields == ("key", "value"):  # A map, whose order is not a ranking's.
        batch = batch.drop("rank")
    table.columns |= {role: f"{name}.{field}" for role, field in inner.items()}
    return batch.with_columns(pl.col("target").struct.field(f).alias(r) for r, f in inner.items())


def _typed_for_role(batch: pl.DataFrame, role: str, table: Table) -> pl.Series:
    """Return a column as text, unless it holds the numbers or embeddings that its role asks for."""
    column, kind, family = batch[role], batch.schema[role], role.partition(" ")[0]
    if kind == pl.String or (table.layout is VECTORS and family == "column" and kind.is_nested()):
        return column
    if kind.is_numeric() and family in _NUMBER_ROLES:
        return column
    if kind.is_float() and family in ID_ROLES:
        column = _whole_numbers(column.fill_nan(None), batch["line"], table)
    with suppress(pl.exceptions.PolarsError):
        if family == "label" and kind == pl.List:
            return column.cast(pl.List(pl.String)).list.join(";")
        if family == "attribute" and kind == pl.List:
            return column.cast(pl.List(pl.String)).list.sort().list.join(",")
        if not (kind.is_nested() or (kind == pl.Boolean and role in ID_ROLES)):
            return column.cast(pl.String)
    if family not in (*table.layout.required, *_NUMBER_ROLES):
        return pl.Series(role, dtype=pl.String).extend_constant(None, len(column))
    raise table.error(f"the {role} is stored as {kind}. Store it as UTF-8 text or as a number.")


def _whole_numbers(ids: pl.Series, places: pl.Series, table: Table) -> pl.Series:
    """Undo pandas' habit of turning a column of integers into floats as soon as one is missing."""
    exact = 2.0 ** (53 if ids.dtype == pl.Float64 else 24)
    for at in ((ids != ids.floor()) | (ids.abs() >= exact)).arg_true().head(1):
        raise table.error(
            f"the id is the float {ids[at]}, which may have lost digits. "
            "Store ids as text or as integers.",
            places[at],
        )
    return ids.cast(pl.Int64)
