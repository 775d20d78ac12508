"""Tables that have typed columns: Parquet files and data frames."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import polars as pl

from offramp.connector.files.formats.columns import EDGES, ID_ROLES, plain_name
from offramp.connector.files.formats.table import Batches, Table, lines
from offramp.connector.files.formats.unpacking import bomb
from offramp.connector.files.limits import MAX_ROWS

_BATCH = 250_000
_ROWS_PER_BYTE = 50
"""Real Parquet files take a byte or more for a row."""


def read_parquet(path: Path, table: Table) -> Batches:
    """One file, or a folder of parts as Spark writes it."""
    parts = sorted(p for p in path.rglob("*.parquet") if p.is_file()) if path.is_dir() else [path]
    parts = [part for part in parts if part == path or not part.name.startswith((".", "_"))]
    if not parts:
        raise table.error("this is a folder with no Parquet files. Name the file to read.")
    try:
        scan = pl.scan_parquet(
            [part.resolve() for part in parts], glob=False, hive_partitioning=path.is_dir()
        )
        rows = scan.select(pl.len().cast(pl.Int64)).collect().item()
        if rows > MAX_ROWS:
            raise table.error(f"{rows:,} rows pass the limit of {MAX_ROWS:,}. Read a part of them.")
        if rows > 5_000_000 + _ROWS_PER_BYTE * sum(part.stat().st_size for part in parts):
            raise bomb(table.name)
        table.expected_rows = rows
        yield from read_frame(scan, table)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise table.error(f"cannot be read as Parquet ({cause}). Export it again.") from None


def read_frame(frame: pl.LazyFrame, table: Table) -> Batches:
    table.unit, table.exact = "row", True
    header = frame.collect_schema().names()
    roles = table.bind(header)
    chosen = frame.select(pl.nth(at).alias(role) for role, at in roles.items())
    size = _BATCH // (50 if table.layout.keeps_rest else 1)
    for batch in _numbered(chosen.collect_batches(chunk_size=size)):
        if table.layout is EDGES and isinstance(batch.schema["target"], pl.List | pl.Array):
            batch = _spread(batch, table)
        cells = (role for role in batch.columns if role != "line")
        yield batch.with_columns(_plain(batch, role, table) for role in cells)


def _numbered(batches: Iterable[pl.DataFrame]) -> Batches:
    first = 1
    for batch in batches:
        yield batch.with_columns(lines(first, len(batch)))
        first += len(batch)


def _spread(batch: pl.DataFrame, table: Table) -> pl.DataFrame:
    """One row an edge, from rows that each hold a ranking as lists or as a list of structs."""
    lists = [role for role in ("target", "rank", "score") if role in batch.columns]
    try:
        batch = batch.explode(lists, empty_as_null=False, keep_nulls=False)
    except pl.exceptions.PolarsError:
        raise table.error("ranks and scores must be lists as long as the targets'.") from None
    if isinstance(kind := batch.schema["target"], pl.Struct):
        fields = ["source", *(field.name for field in kind.fields)]
        inner = EDGES.match(fields, table.options)
        inner.setdefault(
            "target", next((n for n, f in enumerate(fields) if plain_name(f) == "id"), 1)
        )
        roles = inner.keys() & {"target", "rank", "score"}
        batch = batch.with_columns(
            pl.col("target").struct.field(fields[inner[role]]).alias(role) for role in roles
        )
    return batch if "rank" in batch.columns else batch.with_row_index("rank")


def _plain(batch: pl.DataFrame, role: str, table: Table) -> pl.Series:
    """A column as text, unless it holds the numbers or the embeddings that its role asks for."""
    column = batch[role]
    kind, vector = column.dtype, role not in table.layout.names and table.layout.keeps_rest
    if kind == pl.String or (vector and kind.is_nested()):
        return column
    if kind.is_numeric() and (vector or role in ("rank", "score")):
        return column
    if kind.is_float() and role in ID_ROLES:
        column = _whole(column.fill_nan(None), batch["line"], table)
    with suppress(pl.exceptions.PolarsError):
        if role == "label" and kind == pl.List:
            return column.cast(pl.List(pl.String)).list.join(";")
        if not (kind.is_nested() or (kind == pl.Boolean and role in ID_ROLES)):
            return column.cast(pl.String)
    if role == "title":
        return pl.Series(role, dtype=pl.String).extend_constant(None, len(column))
    raise table.error(f"the {role} is stored as {kind}. Store it as UTF-8 text or as a number.")


def _whole(ids: pl.Series, places: pl.Series, table: Table) -> pl.Series:
    """pandas turns whole numbers into floats as soon as one is missing."""
    exact = 2.0 ** (53 if ids.dtype == pl.Float64 else 24)
    for at in ((ids != ids.floor()) | (ids.abs() >= exact)).arg_true().head(1):
        raise table.error(
            f"the id is the float {ids[at]}, which may have lost digits. "
            "Store ids as text or as integers.",
            places[at],
        )
    return ids.cast(pl.Int64)
