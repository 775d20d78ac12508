"""Tables as CSV, TSV, JSON, Parquet or Excel, by the file's suffix."""

import gzip
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, cast

import polars as pl

from offramp.connector.export.atomic import atomic, check_writable
from offramp.connector.ingest.files.escaping import escape_cells
from offramp.engine.errors import InputError

FORMATS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx")
_EXCEL_ROWS = 1_048_575


def format_of(path: Path) -> str:
    """The suffix that decides the format. A name that has none, such as a pipe's, gets CSV."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix or ".csv"
    if suffix not in (*FORMATS, ".txt"):
        raise InputError(f"Cannot write {path}: end its name in one of {', '.join(FORMATS)}.")
    return suffix


def check_table(path: Path | None, *inputs: Path | None) -> None:
    """As `check_writable`, and refuse a suffix that names no format."""
    if path is not None:
        check_writable(path, *inputs)
        format_of(path)


def write_table(frames: Iterable[pl.DataFrame], path: Path) -> None:
    """Write one or more frames with the same columns, all or nothing."""
    kind = format_of(path)
    with writing(path) as file:
        if kind == ".parquet":
            pl.concat(frames).write_parquet(file)
        elif kind == ".xlsx":
            _write_workbook(frames, file, path)
        elif kind == ".json":
            rows = (frame.write_ndjson().rstrip().replace("\n", ",\n") for frame in frames)
            file.write(b"[")
            for number, text in enumerate(filter(None, rows)):
                file.write((",\n" if number else "\n").encode() + text.encode())
            file.write(b"\n]\n")
        elif kind in (".jsonl", ".ndjson"):
            file.writelines(frame.write_ndjson().encode() for frame in frames)
        else:
            separator = "\t" if kind == ".tsv" else ","
            for number, frame in enumerate(frames):
                safe = frame.with_columns(escape_cells(c) for c in frame if c.dtype == pl.String)
                file.write(safe.write_csv(include_header=not number, separator=separator).encode())


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """An atomic file, gzipped if its name says so."""
    with atomic(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=5, fileobj=file, mtime=0) as packed:
                yield cast(IO[bytes], packed)
        else:
            yield file


def _write_workbook(frames: Iterable[pl.DataFrame], file: IO[bytes], path: Path) -> None:
    from xlsxwriter import Workbook  # type: ignore[import-untyped]

    frame = pl.concat(frames)
    if len(frame) > _EXCEL_ROWS:
        raise InputError(f"Cannot write {path}: a sheet holds {_EXCEL_ROWS:,} rows. Use Parquet.")
    with Workbook(file, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(chain([frame.columns], frame.iter_rows())):
            for place, cell in enumerate(row):
                # `write` would take some texts for formulas and links. A cell cannot be infinite.
                if isinstance(cell, str) or (isinstance(cell, float) and math.isinf(cell)):
                    sheet.write_string(number, place, str(cell))
                elif not (isinstance(cell, float) and math.isnan(cell)):
                    sheet.write(number, place, cell)
