"""What every format's reader shares: the table's name, its columns' roles, errors and notes.

A reader yields batches: frames with one column for each role, and `line` for each row's position.
"""

import time
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.labels import Categories
from offramp.connector.ingest.fields.names import could_be_rank, could_be_score, plain_name
from offramp.connector.ingest.fields.scores import Kind
from offramp.connector.ingest.fields.selection import choice, wanted_values
from offramp.connector.ingest.fields.status import is_operation
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.columns import (
    AUTO,
    EDGES,
    ITEMS,
    VECTORS,
    Layout,
    column_range,
)
from offramp.connector.ingest.files.formats.extras import extra_columns
from offramp.connector.ingest.files.formats.wide import matrix_roles, wide_roles
from offramp.connector.ingest.files.limits import HEADER_LINES, MAX_COLUMNS
from offramp.connector.ingest.files.options import DEFAULTS, ReadOptions
from offramp.engine.errors import InputError
from offramp.engine.labels.harm import HarmRules
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from offramp.engine.wording import listed, shown

Batches = Iterator[pl.DataFrame]
Shape = Literal["rows", "lists", "wide", "matrix"]
"""Of an edges table: a row for each edge, a list in each row, or a column for each rank or item."""
_UNNAMED = 5
"""How many columns of unknown names are tried as the score or the rank, or as lists of targets."""


@dataclass
class Table:
    """One table while it is read. Its reader fills in what it learns, for the later stages."""

    name: str
    layout: Layout
    options: ReadOptions
    known_ids: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    """The ids of the items table, by which a list in a cell or a matrix's header is recognised."""
    model: Model = field(default_factory=Model, kw_only=True)
    guard: Guard = field(default_factory=Guard, kw_only=True)
    now: float = field(default_factory=time.time, kw_only=True)
    """The time by which labels expire."""
    events_follow: bool = field(default=False, kw_only=True)
    """Whether a setting may be about a field or a label that only the events have."""
    unit: str = "line"
    """What `line` counts."""
    separator: str | None = None
    """Of a CSV file."""
    exact: bool = False
    """Whether the format marks where text begins and ends, so that a space in an id is meant."""
    guessed_line: int | None = None
    """The first line that was not UTF-8, if the encoding had to be guessed."""
    header: Sequence[str] = ()
    columns: dict[str, str] = field(default_factory=dict)
    """The name of each role's column."""
    extras: dict[str, str] = field(default_factory=dict)
    """The name of each column that is fetched beside those, by the keys of `extra_columns`."""
    labels: set[str] = field(default_factory=set)
    """The categories that its labels name."""
    shape: Shape = "rows"
    rows_have_order: bool = True
    """False if the order of an item's rows cannot be that of its ranking, as in a matrix."""
    in_folder: bool = False
    """Whether this is one part of a folder, which may be empty."""
    partition: Mapping[str, str] = field(default_factory=dict)
    """Columns that a part's folder gives for all of its rows, as in `label=harmful/`."""
    parts: list[tuple[int, str]] = field(default_factory=list)
    """Of a folder: how many lines come before each part, and its name."""
    types: dict[str, type[pl.DataType]] = field(default_factory=dict)
    """The roles whose numbers were plain so far, and may be parsed as they are read."""
    size: int = 0
    """The bytes of a text file that is not compressed."""
    expected_rows: int = 0
    """An estimate, where there is one."""
    placed_notes: dict[str, str] = field(default_factory=dict)
    """Each note, and the same with its place in front."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Those of the notes that would have been refusals."""
    kind: Kind = "similarity"
    """What the scores were read as."""
    shortest_rising: int = 0
    """From this length on, a ranking whose scores rise is read as distances. With 0, none is."""
    dropped_self_links: bool = False
    is_part: bool = False
    """Whether other rows of the table are read elsewhere, as by Spark. `shortest_rising` is then
    given, and the checks that need all rows are left to the caller."""

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(self._placed(message, line))

    def note(self, message: str, line: int | None = None) -> None:
        """Record an assumption. One that comes again is kept once, with its first place."""
        self.placed_notes.setdefault(message, self._placed(message, line))

    def doubt(self, message: str, line: int | None = None) -> None:
        """Refuse a table that could give too good a result, unless the user has allowed that."""
        if not self.options.allow_mismatch:
            raise self.error(f"{message} If the tables are right, pass --allow-mismatch.", line)
        self.note(message, line)
        self.doubts[message] = self.placed_notes[message]

    def ask(self, message: str, line: int | None = None) -> None:
        """The same, for a message that names the flags which settle the doubt."""
        if not self.options.allow_mismatch:
            raise self.error(message, line)
        self.doubt(message, line)

    def doubt_failed_label(self, sign: str, line: int) -> None:
        """An item whose labelling failed has no label, and must not pass for neutral unasked."""
        if self.model.unlabelled == "harmful":
            self.note(f"{sign}, so the item has no label.", line)
        else:
            remedy = "Label it again, or pass --unlabelled harmful."
            self.ask(f"{sign}, and the item would count as neutral. {remedy}", line)

    def choice(self, column: str, value: str) -> str:
        """Return the flag that reads only the rows with this value, as a shell takes it."""
        return choice(column, value, of_labels=self.layout is ITEMS)

    def doubt_ids(self, message: str, line: int | None = None) -> None:
        """The same, where the doubt comes from comparing its ids with `known_ids`."""
        self.doubt(message, line)

    @cached_property
    def rules(self) -> HarmRules:
        return HarmRules(
            reviewers=self.model.reviewers,
            harmful_labels=self.options.harmful_labels,
            barred_labels=self.guard.barred_labels,
        )

    @cached_property
    def categories(self) -> Categories:
        options = self.options
        return Categories(options.harmful_labels, options.neutral_labels, self.guard.barred_labels)

    @cached_property
    def where(self) -> dict[str, set[str]]:
        """The values that `where` allows in this table's columns."""
        if self.layout is not ITEMS and self.layout is not EDGES:
            return {}
        return wanted_values(self.options.where, of_labels=self.layout is ITEMS)

    @cached_property
    def named(self) -> dict[str, str]:
        """The columns that `where` and the rules name, by the keys of `extra_columns`."""
        guard = self.guard
        ruled = guard.never_move | (
            guard.spare_matches | guard.never_add if self.layout is ITEMS else set()
        )
        attributes = {f"attribute {name}": name for name in sorted(ruled)}
        return attributes | {f"where {name}": name for name in self.where}

    @property
    def seen(self) -> str:
        return listed((shown(cell) for cell in self.header), 12) or "nothing"

    @property
    def fields(self) -> list[str]:
        """The names of all columns, and of the fields that are read inside a list's entries."""
        header = [cell.strip(SPACES) for cell in self.header if plain_name(cell)]
        inner = [name for role, name in self.columns.items() if role in ("target", "rank", "score")]
        return list(dict.fromkeys([*header, *(inner if self.shape == "lists" else ())]))

    @property
    def unread(self) -> list[str]:
        """The names of the columns that have no role."""
        read = {name for role, name in self.columns.items() if not role.startswith("column ")}
        read |= {self.extras[key] for key in self.named if key in self.extras}
        return [c for c in self.header if plain_name(c) and c.strip(SPACES) not in read]

    @property
    def notes(self) -> list[str]:
        """Which columns were read under another name or not at all, and then the other notes."""
        roles = {
            r: name for r, name in self.columns.items() if hasattr(self.options, f"{r}_column")
        }
        renamed = [
            f"{name!r} as the {role}"
            for role, name in roles.items()
            if self.options.column(role) in (None, AUTO) and plain_name(name) != role
        ]
        first = [f"read {listed(renamed)}."] if renamed and self.header else []
        unread = [name for name in self.unread if name.strip() not in self.options.ignored_columns]
        if unread and self.layout is not VECTORS:
            first.append(f"did not read {listed(map(repr, unread))}.")
        return [*(f"{self.name}: {note}" for note in first), *self.placed_notes.values()]

    def place(self, line: int) -> str:
        """Return "line 7", or in a folder "edges/part-2, line 7"."""
        if not self.parts:
            return f"{self.unit} {line}"
        before, name = self.parts[bisect_left(self.parts, (line, "")) - 1]
        return f"{name}, {self.unit} {line - before}"

    def roles_named(self, header: Sequence[str]) -> int:
        """Return how many roles a header names, or 0 if it lacks one that is needed."""
        found, _ = self._match([*header, *self.partition])
        return 0 if self._missing(found) else len(found)

    def find_header(self, rows: Sequence[Sequence[str]]) -> int | None:
        """Return the index of the first row that names the needed columns."""
        top = enumerate(rows[:HEADER_LINES])
        return next((at for at, row in top if self.is_header(row)), None)

    def is_header(self, row: Sequence[str]) -> bool:
        if not 1 < len(row) <= MAX_COLUMNS:
            return False
        # As in a line of data, or in "From,2024-01-01,To,2024-02-01" above the header.
        if self.layout is not VECTORS and any(cell.lstrip()[:1].isdigit() for cell in row):
            return False
        found, shape = self._match([*row, *self.partition], matrix=False)
        if self._missing(found):
            return False
        if shape == "rows" and not self.numbered:
            return True
        # A column that is chosen by number fits any row, so a usual name must stand in it too.
        usual = {name for names in self.layout.names.values() for name in names if len(name) > 1}
        if shape == "wide":
            return plain_name(row[found["source"]]) in usual
        return any(plain_name(cell) in usual for cell in row)

    @property
    def numbered(self) -> bool:
        """Whether the user gave the needed columns by number, so no header is needed."""
        chosen = (self.options.column(role) or "" for role in self.layout.required)
        return all(name.isdecimal() or column_range(name, MAX_COLUMNS) for name in chosen)

    def bind(
        self,
        header: Sequence[str],
        line: int | None = None,
        *,
        settled: Mapping[str, str | None] | None = None,
        numbers: Collection[str] | None = None,
    ) -> dict[str, int]:
        """Give each role its column, and return the columns' indexes.

        `settled` has the roles that the reader has given a field, or none, by itself. A format
        with types names in `numbers` the columns that are numeric.
        """
        if len(header) > MAX_COLUMNS:
            raise self.error(f"{len(header):,} columns are too many. Keep {MAX_COLUMNS:,}.", line)
        width, header, settled = len(header), [*header, *self.partition], settled or {}
        own = {role: name for role, name in settled.items() if name is not None}
        found, shape = self._match(["" if c in own.values() else c for c in header], settled)
        self.header, self.shape = header, self.shape if settled else shape
        missing = self._missing([*found, *own])
        if missing == ["target"] and numbers is None and not self.options.target_column:
            # The cells may show which column holds lists of ids.
            free = [at for at in range(width) if at not in found.values()][:_UNNAMED]
            found |= {f"column {at}": at for at in free}
            missing = [] if free else missing
        if missing:
            raise self.error(self.lack(missing), line)
        if "target" in found and found["source"] == found["target"]:
            raise self.error("--source-column and --target-column name one column.", line)
        guessed = {
            role: at
            for role, at in found.items()
            if hasattr(self.options, f"{role}_column") and not self.options.column(role)
            if role not in ("labeller", "category", "expires", "reason")
        }
        for role, at in guessed.items():
            self._check_only_candidate(role, at, line)
        used = {*found.values(), *(header.index(name) for name in own.values() if name in header)}
        rest = [at for at in range(width) if at not in used]
        rest = [at for at in rest if header[at].strip(SPACES) not in self.options.ignored_columns]
        if self.layout is VECTORS:
            found |= {f"column {at}": at for at in rest}
        elif self.layout is EDGES and self.shape == "rows" and not self.options.score_column:
            numeric = [at for at in rest if numbers is None or header[at] in numbers]
            tried = [at for at in numeric if could_be_score(header[at])][:_UNNAMED]
            if "rank" not in {*found, *own}:
                tried += [at for at in numeric if could_be_rank(header[at])][:_UNNAMED]
            found |= {f"column {at}": at for at in tried if "score" not in {*found, *own}}
        self.columns = own | {role: header[at].strip(SPACES) for role, at in found.items()}
        if (self.layout is ITEMS or self.layout is EDGES) and self.shape != "matrix":
            # A column `type` may say which way an edge goes, or else which shelf it is on.
            used -= {found.get("direction")}
            is_log = is_operation(self.columns.get("deleted", ""))
            extras = extra_columns(header, used, self.named, is_log=is_log)
            self.extras = {key: header[at].strip(SPACES) for key, at in extras.items()}
            found |= extras
        return {role: at for role, at in found.items() if at < width}

    def lack(self, missing: Sequence[str]) -> str:
        """Word the error for roles that have no column."""
        seen = self.seen
        if chosen := self.options.column(missing[0]):
            return f"--{missing[0]}-column is {chosen!r}, but the columns are {seen}."
        if self.layout is ITEMS and not EDGES.missing(EDGES.match(self.header, DEFAULTS), DEFAULTS):
            return f"its columns {seen} look like edges. Name the items first, then the edges."
        flags = " ".join(f"--{role}-column NAME" for role in missing)
        return (
            f"found no column for the {' or the '.join(missing)} among {seen}. "
            f"If this is the {self.layout.what} table, pass {flags}, "
            "or numbers from 1 if it has no header."
        )

    def _match(
        self, header: Sequence[str], skip: Collection[str] = (), matrix: bool = True
    ) -> tuple[dict[str, int], Shape]:
        found = self.layout.match(header, self.options, skip)
        if self.layout is not EDGES or skip:
            return found, "rows"
        wide = wide_roles(header, found, self.options)
        may_be_matrix = matrix and (wide or "target" not in found)
        if may_be_matrix and (roles := matrix_roles(header, self.known_ids, self.options)):
            return roles, "matrix"
        return (wide, "wide") if wide else (found, "rows")

    def _missing(self, found: Collection[str]) -> list[str]:
        if "item 1" in found:
            return []
        return self.layout.missing({role.partition(" ")[0] for role in found}, self.options)

    def _check_only_candidate(self, role: str, at: int, line: int | None) -> None:
        keys = [(plain_name(cell), cell.count(".")) for cell in self.header]
        alike = [n for n, key in enumerate(keys) if key == keys[at] and key[0] not in ("", ":id")]
        if len(alike) > 1:
            raise self.error(
                f"columns {listed(n + 1 for n in alike)} could each be the {role}. "
                f"Pick one, as in --{role}-column {at + 1}.",
                line,
            )

    def _placed(self, message: str, line: int | None) -> str:
        if line is None:
            return f"{self.name}: {message}"
        return ("" if self.parts else f"{self.name}, ") + f"{self.place(line)}: {message}"


def lines(first: int, count: int) -> pl.Series:
    return pl.Series("line", np.arange(first, first + count, dtype=np.uint32))


def name_of(source: object, layout: Layout) -> str:
    return str(source) if isinstance(source, Path) else f"The {layout.what}"
