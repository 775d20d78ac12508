"""CSV one row at a time, for the stretches of a file that are not plain enough for Polars."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.limits import MAX_LINE_BYTES

if TYPE_CHECKING:
    from _csv import Reader

COMMENT = re.compile(r"[\s\ufeff]*(#|//|%|--\s)")
_SURE_COMMENT = re.compile(r"[\s\ufeff]*(#+|//|%|--)(\s|$)|\(\d+ rows?\)\s*$|[-+=| \r]+$")
"""Also the footer and the rules of a database shell's output."""
_SPACE_AFTER_QUOTE = r'(?<=")[ \xa0]+(?={0}|\r*$)'

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


class UnclosedQuote(Exception):
    """A quoted cell goes on past the end of the text."""

    def __init__(self, line: int, text: str) -> None:
        self.line, self.text = line, text


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line. If its quotes do not pair up, they count as text."""
    return _quoted_cells(line, separator) or _unquoted_cells(line, separator)


def rows(text: str, first: int, width: int, table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells. Empty rows and comments are left out."""
    separator = table.separator or ","
    lines = text.split("\n")[:-1]
    at = 0
    while at < len(lines):
        line, number = lines[at], first + at
        at += 1
        if not line.strip(SPACES + separator + "\x1a"):
            continue
        if _SURE_COMMENT.match(line):
            if len(_unquoted_cells(line, separator)) == width:
                table.note("skipped what looks like a comment.", number)
            continue
        if (
            COMMENT.match(line)
            and f'{separator}"' not in line
            and len(_unquoted_cells(line, separator)) != width
        ):
            table.note("skipped what looks like a comment.", number)
            continue
        if '"' not in line:
            yield number, _unquoted_cells(line, separator)
        elif cells := _quoted_cells(line, separator):
            yield number, cells
        else:
            cells, used = _multiline_row(lines, at - 1, number, width, table)
            at += used - 1
            yield number, cells


def _unquoted_cells(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else line.rstrip("\r").split(separator)


def _quoted_cells(line: str, separator: str) -> list[str] | None:
    """Return the cells if all quotes close, allowing a space after one or a backslash before."""
    line = line.strip() if separator == " " else line.rstrip("\r")
    escape = None
    for attempt in range(3):
        if attempt == 1 and separator != " ":
            line = re.sub(_SPACE_AFTER_QUOTE.format(re.escape(separator)), "", line)
        if attempt == 2:
            escape = "\\"
        try:
            return next(_reader([line], separator, escape))
        except csv.Error:
            continue
    return None


def _multiline_row(
    lines: Sequence[str], start: int, number: int, width: int, table: Table
) -> tuple[list[str], int]:
    """Return the cells of a row whose first line leaves a quote open, and its line count."""
    separator = table.separator or ","
    pair = [_unquoted_cells(line, separator) for line in lines[start : start + 2]]
    alike = all(len(cells) == width for cells in pair)
    if alike and separator == "\t":  # Most writers of TSV never quote, so this quote is text.
        return pair[0], 1
    reader = _reader((lines[at].rstrip("\r") + "\n" for at in range(start, len(lines))), separator)
    try:
        cells: list[str] = next(reader)
    except csv.Error as error:
        if "end of data" in str(error):
            raise UnclosedQuote(number, "\n".join(lines[start:]) + "\n") from None
        if reader.line_num == 1 and len(pair[0]) == width and "expected after" in str(error):
            return pair[0], 1
        raise table.error(
            'the quotes do not pair up. Put the cell in quotes, and write a quote in it as "".',
            number,
        ) from None
    if alike:
        table.note("a quoted cell takes in lines that look like rows. Check its quotes.", number)
    return cells, reader.line_num


def _reader(lines: Iterable[str], separator: str, escape: str | None = None) -> "Reader":
    return csv.reader(
        lines, delimiter=separator, strict=True, skipinitialspace=True, escapechar=escape
    )
