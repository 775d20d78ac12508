"""CSV, TSV and other delimited text.

Polars reads each block that is plain. A block with anything it might take the wrong way, such as a
comment, a stray quote or an empty row, is read again row by row.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.columns import EDGES, VECTORS
from offramp.connector.ingest.files.formats.csv_rows import COMMENT, UnclosedQuote, rows, split
from offramp.connector.ingest.files.formats.read_ahead import read_ahead
from offramp.connector.ingest.files.formats.table import Batches, Table, lines
from offramp.connector.ingest.files.formats.text import whole_lines
from offramp.connector.ingest.files.limits import HEADER_LINES, MAX_COLUMNS, MAX_LINE_BYTES
from offramp.engine.wording import shown

SEPARATORS = ",\t;| "
_WORD2VEC_HEADER = re.compile(r"\d+\s+\d+")
"""The number of vectors, and of dimensions."""


def read_delimited(blocks: Iterable[bytes], table: Table) -> Batches:
    with read_ahead(whole_lines(blocks, table)) as chunks:
        yield from _batches(chunks, table)


def _batches(chunks: Iterator[tuple[int, int, bytes]], table: Table) -> Batches:
    _, count, text = next(chunks, (1, 0, b""))
    top = text.split(b"\n", HEADER_LINES)
    header, skipped = _header([line.decode() for line in top[:-1]], table)
    roles = table.bind(header, skipped or None)
    first = (1 + skipped, count - skipped, b"\n".join(top[skipped:]))
    unclosed: UnclosedQuote | None = None
    for line, count, text in chain([first], chunks):
        types = {roles[r]: kind for r, kind in table.types.copy().items() if roles.get(r)}
        frame = None if unclosed else _read_with_polars(text, count, header, types, table)
        if frame is None and types and not unclosed:
            frame = _read_with_polars(text, count, header, {}, table)
        if frame is not None:
            cells = {role: frame.to_series(at) for role, at in roles.items()}
            yield pl.DataFrame(cells | {"line": lines(line, count)})
            continue
        start, whole = (
            (unclosed.line, unclosed.text + text.decode()) if unclosed else (line, text.decode())
        )
        frame, unclosed = _read_row_by_row(whole, start, header, roles, table)
        yield frame
        if unclosed and len(unclosed.text) > MAX_LINE_BYTES:
            break
    if unclosed:
        raise table.error('a quote is never closed. Close it, or write it as "".', unclosed.line)


def _header(top: Sequence[str], table: Table) -> tuple[list[str], int]:
    """Set the separator. Return the columns' names, and the lines down to and with the header."""
    filled = [(at, line) for at, line in enumerate(top) if line.strip(SPACES + SEPARATORS)]
    if not filled:
        raise table.error(f"there is no header and no row. Export the {table.layout.what} again.")
    if headless := _without_header(filled, table):
        return headless
    # A title may use the same words as a header, so the likelier kinds of line are tried first.
    for separators, commented in (",\t;|", False), (",\t;|", True), (" ", False), (" ", True):
        for at, line in filled:
            if bool(COMMENT.match(line)) != commented or len(line) > 30 * MAX_COLUMNS:
                continue
            bare = line.lstrip("#%/ ") if commented else line
            splits = {s: split(bare, s) for s in separators if s in bare}
            if fits := [s for s, cells in splits.items() if table.is_header(cells)]:
                below = [row for n, row in filled if n > at and not COMMENT.match(row)][:5]
                table.separator = max(fits, key=lambda s: table.roles_named(splits[s]))
                if below and not any(table.separator in row for row in below):
                    continue
                if any(n < at and not COMMENT.match(row) for n, row in filled):
                    table.note("the header; the lines above it were skipped.", at + 1)
                return splits[table.separator], at + 1
    body = [(at, line) for at, line in filled if not COMMENT.match(line)] or filled
    last = next((row for _, row in body[::-1] if set(row.strip()) & set(SEPARATORS)), body[-1][1])
    # A list in a cell has a separator of its own, which the header lacks.
    signs = sorted(
        (s for s in "\t;,| " if s in last), key=lambda s: s == " " or s not in body[0][1]
    )
    table.separator = separator = next(iter(signs), ",")
    width = len(split(last, separator))
    if table.numbered:
        table.note("found no header, so every line is a row.")
        widest = max(len(split(line, separator)) for _, line in body)
        return [f"column {n + 1}" for n in range(widest)], 0
    at, line = next(((n, row) for n, row in body if len(split(row, separator)) >= width), body[0])
    return split(line, separator), at + 1


def _without_header(top: Sequence[tuple[int, str]], table: Table) -> tuple[list[str], int] | None:
    """Make up a header for word2vec's text, and for a square matrix of bare numbers."""
    rows = [(at, line.strip(SPACES)) for at, line in top[:12] if not COMMENT.match(line)]
    if table.layout is VECTORS and len(rows) > 1 and not table.numbered:
        counts = _WORD2VEC_HEADER.fullmatch(rows[0][1])
        at, line = rows[1 if counts else 0]
        _, *cells = line.split()
        if len(cells) > 1 and _are_numbers(cells) and (counts or not all(map(str.isdigit, cells))):
            table.separator = "\t" if line.count("\t") == len(cells) else " "
            return [table.options.id_column or "id", *map(str, range(len(cells)))], at
    if table.layout is EDGES and rows and not table.options.target_column:
        at, line = rows[0]
        separator = next((s for s in "\t;, " if s in line), ",")
        cells, ids = split(line, separator), table.known_ids
        if 2 < len(cells) == len(ids) and _are_numbers(cells) and set(cells) != set(ids):
            table.separator = separator
            table.note("found no header, so rows and columns are in the order of the items.")
            return ids.to_list(), at
    return None


def _are_numbers(cells: Sequence[str]) -> bool:
    return not pl.Series(cells, dtype=pl.String).cast(pl.Float64, strict=False).has_nulls()


def _read_with_polars(
    text: bytes,
    count: int,
    header: Sequence[str],
    types: dict[int, type[pl.DataType]],
    table: Table,
) -> pl.DataFrame | None:
    """Return the block's cells, if every line is one row and nothing is out of the ordinary."""
    quoted, separator = b'"' in text, table.separator or ","
    if len(header) < 2 or (quoted and not _quotes_are_standard(text, separator)):
        return None
    try:
        frame = pl.read_csv(
            text,
            has_header=False,
            separator=separator,
            quote_char='"' if quoted else None,
            schema={str(at): types.get(at, pl.String) for at in range(len(header))},
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    if len(frame) != count:
        return None
    first, second = frame.to_series(0), frame.to_series(1)
    if separator == " " and any(column.has_nulls() for column in frame):
        return None
    # Polars gives nulls for an empty row and for a line of prose alike.
    if (
        second.has_nulls()
        and frame.select(pl.all_horizontal(pl.exclude("0").is_null()).any()).item()
    ):
        return None
    marked = ((first < "0") | (first > "~")).any()  # Quicker than the pattern, which is seldom met.
    if marked and first.str.contains(r"^[\s\x{feff}]*(#|//|%|--\s|$)").any():
        return None
    return None if 1 not in types and (second == header[1]).any() else frame


def _quotes_are_standard(text: bytes, separator: str) -> bool:
    """Return whether each quote opens a cell, closes one, or is doubled."""
    data = np.frombuffer(text, np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    borders = np.zeros(256, bool)
    borders[list(f'{separator}"\r\n'.encode())] = True
    opening, closing = borders[data[quotes[::2] - 1]], borders[data[quotes[1::2] + 1]]
    return len(opening) == len(closing) and bool(opening.all() and closing.all())


def _read_row_by_row(
    text: str, first: int, header: Sequence[str], roles: dict[str, int], table: Table
) -> tuple[pl.DataFrame, UnclosedQuote | None]:
    width, names = len(header), [plain_name(cell) for cell in header]
    starts = {header[0], header[0].strip(SPACES), "\ufeff" + header[0]}
    kept: list[list[str]] = []
    numbers: list[int] = []
    unclosed = None
    try:
        for line, cells in rows(text, first, width, table):
            if len(cells) != width:
                cells = _to_width(cells, width, line, table)
            again = cells[0] in starts or cells[1:2] == header[1:2]
            if again and [plain_name(cell) for cell in cells] == names:
                continue
            kept.append(cells)
            numbers.append(line)
    except UnclosedQuote as rest:
        unclosed = rest
    columns = {role: [cells[at] or None for cells in kept] for role, at in roles.items()}
    frame = pl.DataFrame(columns, schema=dict.fromkeys(roles, pl.String))
    return frame.with_columns(line=pl.Series(numbers, dtype=pl.UInt32)), unclosed


def _to_width(cells: list[str], width: int, line: int, table: Table) -> list[str]:
    """Pad or trim a row, since spreadsheets add and drop empty cells at its end."""
    if len(cells) == 1 and table.shape != "wide":
        raise table.error(
            f"{shown(cells[0])} has no {table.separator!r}, but the header has {width} columns. "
            "Complete the row, or start it with '# ' if it is a comment.",
            line,
        )
    if any(cell.strip(SPACES) for cell in cells[width:]):
        raise table.error(
            f"{len(cells)} cells, but the header has {width}. "
            f"Put quotes around any text or number that holds {table.separator!r}.",
            line,
        )
    return cells[:width] + [""] * (width - len(cells))
