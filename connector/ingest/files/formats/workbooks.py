"""Excel and OpenDocument workbooks."""

import re
import zipfile
from pathlib import Path

import fastexcel
import polars as pl

from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.compression import BLOCK, ZIP_ERRORS, check_parts
from offramp.connector.ingest.files.formats.table import Batches, Table, lines
from offramp.connector.ingest.files.limits import (
    HEADER_LINES,
    MAX_CELLS,
    MAX_WORKBOOK_BYTES,
)
from offramp.engine.wording import listed

_CELL = re.compile(rb'[<:]c\s[^>]*?\br="([A-Z]{1,3})(\d{1,8})"')
_FRACTIONS = ("score", "clicks", "column", "item")
_COMMENT = r"^\s*(#+|//)(\s|$)"


def read_workbook(path: Path, table: Table) -> Batches:
    table.unit = "row"
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise _too_large(table)
    try:
        if zipfile.is_zipfile(path):
            _check_size(path, table)
        book = fastexcel.read_excel(path.read_bytes())
        name, cells, at = _sheet(book, table)
        if len(book.sheet_names) > 1:
            table.name = f"{table.name}, sheet {name!r}"
        header = [cell or "" for cell in cells.row(at or 0)]
        if at is None and table.numbered:
            table.note("found no header, so every row is read.")
            header, at = [f"column {n + 1}" for n in range(cells.width)], -1
        elif at is None:
            at = int(cells.select(pl.sum_horizontal(pl.all().is_not_null()).arg_max()).item())
            header = [cell or "" for cell in cells.row(at)]
        roles = table.bind(header, at + 1 or None)
        columns = {role: cells.to_series(n) for role, n in roles.items()}
        # As text, a number keeps only nine decimals.
        if exact := [role for role in roles if role.startswith(_FRACTIONS)]:
            numbers = _load(book, name, "float")
            for role in exact:
                digits = numbers.to_series(roles[role]).cast(pl.String)
                rounded = columns[role].str.contains(r"^-?(0|\d+\.\d{4,}|0\.\d+)$")
                columns[role] = digits.zip_with(rounded & digits.is_not_null(), columns[role])
    except (fastexcel.FastExcelError, pl.exceptions.PanicException, OSError, *ZIP_ERRORS) as error:
        cause = str(error).partition("\n")[0]
        raise table.error(f"cannot be read as a workbook ({cause}). Save it again.") from None
    frame = pl.DataFrame(columns).with_columns(lines(1, len(cells)))
    comment = cells.to_series(min(roles.values())).str.contains(_COMMENT).fill_null(False)
    again = pl.all_horizontal(pl.col(role).eq_missing(header[n]) for role, n in roles.items())
    filled = pl.any_horizontal(pl.exclude("line").str.strip_chars(SPACES) != "")
    yield frame.filter(pl.col("line") > at + 1, ~comment, ~again, filled)


def _sheet(book: fastexcel.ExcelReader, table: Table) -> tuple[str, pl.DataFrame, int | None]:
    """Return the name of the sheet that holds the table, its cells, and its header's row."""
    asked = {name.casefold() for name in table.options.sheets}
    names = [n for n in book.sheet_names if n.casefold() in asked] if asked else book.sheet_names
    if not names:
        raise table.error(f"--sheets names none of its sheets: {listed(book.sheet_names, 12)}.")
    sheets = [(name, cells) for name in names if len(cells := _load(book, name, "string"))]
    if not sheets:
        raise table.error(f"the workbook is empty. Export the {table.layout.what} again.")
    found = []
    for name, cells in sheets:
        top = [[cell or "" for cell in row] for row in cells.head(HEADER_LINES).rows()]
        found.append((name, cells, table.find_header(top)))
    fitting = [sheet for sheet in found if sheet[2] is not None]
    if len(fitting) > 1:
        fitting = [s for s in fitting if plain_name(s[0]) in table.layout.containers] or fitting
    if len(fitting) > 1:
        raise table.error(
            f"the sheets {listed(repr(sheet[0]) for sheet in fitting)} could each hold the "
            f"{table.layout.what}. Pick one with --sheets."
        )
    return fitting[0] if fitting else max(found, key=lambda sheet: len(sheet[1]))


def _load(book: fastexcel.ExcelReader, name: str, kind: fastexcel.DType) -> pl.DataFrame:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()


def _check_size(path: Path, table: Table) -> None:
    """Refuse a workbook past the limits. Reading each member also checks the size it claims."""
    if check_parts(path, table.name) > MAX_WORKBOOK_BYTES:
        raise _too_large(table)
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            width = height = 0
            with archive.open(part) as file:
                tail = b""
                while block := file.read(BLOCK):
                    cells = _CELL.findall(tail + block) if "sheet" in part.filename else []
                    height = max([height, *(int(row) for _, row in cells)])
                    width = max([width, *map(_column_number, {letters for letters, _ in cells})])
                    tail = block[-200:]
            if width * height > MAX_CELLS:
                raise table.error(
                    f"a sheet spans {height:,} rows by {width:,} columns, past the limit of "
                    f"{MAX_CELLS:,} cells. Delete what lies outside the table, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))


def _too_large(table: Table) -> Exception:
    return table.error(f"it passes the limit of {MAX_WORKBOOK_BYTES:,} bytes. Save it as CSV.")
