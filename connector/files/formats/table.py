"""What every format's reader shares: the table's name, its columns' roles, errors and notes.

A reader yields batches: frames with one column a role, and `line` for each row's place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from offramp.connector.files.formats.columns import EDGES, ITEMS, Layout, plain_name
from offramp.connector.files.limits import HEADER_LINES, MAX_COLUMNS
from offramp.connector.files.options import DEFAULTS, ReadOptions
from offramp.engine.errors import InputError
from offramp.engine.wording import listed, shown

Batches = Iterator[pl.DataFrame]
SPACES = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"
NOTHING = ("", "na", "n/a", "#n/a", "null", "nan", "none", "\\n", "<na>")
"""How tools write a missing value, in lower case."""


@dataclass
class Table:
    name: str
    layout: Layout
    options: ReadOptions
    unit: str = "line"
    """What `line` counts."""
    separator: str | None = None
    """Of a CSV file."""
    exact: bool = False
    """Whether the format marks where text begins and ends, so that a space in an id is meant."""
    guessed_line: int | None = None
    """The first line that was not UTF-8, if the encoding had to be guessed."""
    columns: dict[str, str] = field(default_factory=dict)
    """The header of each role's column."""
    types: dict[str, type[pl.DataType]] = field(default_factory=dict)
    """The roles whose numbers were plain so far, and may be parsed as they are read."""
    size: int = 0
    """The bytes of a text file that is not compressed."""
    expected_rows: int = 0
    """An estimate, where there is one."""
    _notes: dict[str, str] = field(default_factory=dict)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(self._placed(message, line))

    def note(self, message: str, line: int | None = None) -> None:
        """A message that comes again is kept once, with its first place."""
        self._notes.setdefault(message, self._placed(message, line))

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    def fit(self, header: Sequence[str]) -> int:
        """How many roles a row would name as the header; 0 if it lacks one that is needed."""
        found = self.layout.match(header, self.options)
        return 0 if self.layout.missing(found, self.options) else len(found)

    def find_header(self, rows: Sequence[Sequence[str]]) -> int | None:
        """The first row that names the needed columns."""
        return next((at for at, row in enumerate(rows[:HEADER_LINES]) if self.names(row)), None)

    def names(self, row: Sequence[str]) -> bool:
        """Whether a row is a header. A column chosen by number fits any row, so a name must too."""
        if not 1 < len(row) <= MAX_COLUMNS or not self.fit(row):
            return False
        # As in a line of data, or in "From,2024-01-01,To,2024-02-01" above the header.
        if not self.layout.keeps_rest and any(cell.lstrip()[:1].isdigit() for cell in row):
            return False
        usual = {name for names in self.layout.names.values() for name in names if len(name) > 1}
        return not self.numbered or any(plain_name(cell) in usual for cell in row)

    @property
    def numbered(self) -> bool:
        """Whether the user gave the needed columns by number, so no header is needed."""
        return all((self.options.column(role) or "").isdecimal() for role in self.layout.required)

    def bind(self, header: Sequence[str], line: int | None = None) -> dict[str, int]:
        """Give each role its column, and say what was assumed."""
        if len(header) > MAX_COLUMNS:
            raise self.error(f"{len(header):,} columns are too many. Keep {MAX_COLUMNS:,}.", line)
        found = self.layout.match(header, self.options)
        if missing := self.layout.missing(found, self.options):
            raise self.error(self._lack(missing, header), line)
        if "source" in found and found["source"] == found["target"]:
            raise self.error("--source-column and --target-column name one column.", line)
        names = [plain_name(cell) for cell in header]
        guessed = {role: at for role, at in found.items() if not self.options.column(role)}
        for role, at in guessed.items():
            twins = [n for n, name in enumerate(names) if name == names[at] != ":id"]
            if len(twins) > 1 and hasattr(self.options, f"{role}_column"):
                raise self.error(
                    f"columns {listed(n + 1 for n in twins)} could each be the {role}. "
                    f"Pick one, as in --{role}-column {at + 1}.",
                    line,
                )
        rest = {f"column {at}": at for at in range(len(header)) if at not in found.values()}
        if self.layout.keeps_rest:
            found |= rest
        self.columns = {role: header[at].strip(SPACES) for role, at in found.items()}
        renamed = [
            f"{self.columns[role]!r} as the {role}"
            for role, at in guessed.items()
            if names[at] != role and hasattr(self.options, f"{role}_column")
        ]
        if renamed:
            self.note(f"read {listed(renamed)}.")
        unread = [repr(header[at]) for at in rest.values() if names[at]]
        if unread and not self.layout.keeps_rest:
            self.note(f"did not read {listed(unread)}.")
        return found

    def _lack(self, missing: Sequence[str], header: Sequence[str]) -> str:
        seen = listed((shown(cell) for cell in header), 12) or "nothing"
        if chosen := self.options.column(missing[0]):
            return f"--{missing[0]}-column is {chosen!r}, but the columns are {seen}."
        if self.layout is ITEMS and not EDGES.missing(EDGES.match(header, DEFAULTS), DEFAULTS):
            return f"its columns {seen} look like edges. Name the items first, then the edges."
        flags = " ".join(f"--{role}-column NAME" for role in missing)
        return (
            f"found no column for the {' or the '.join(missing)} among {seen}. "
            f"If this is the {self.layout.what} table, pass {flags}, "
            "or numbers from 1 if it has no header."
        )

    def _placed(self, message: str, line: int | None) -> str:
        place = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return f"{place}: {message}"


def lines(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.UInt32, eager=True).alias("line")


def name_of(source: object, layout: Layout) -> str:
    return str(source) if isinstance(source, Path) else f"The {layout.what}"
