"""Numbers as people write them: with a decimal comma, grouped digits or a percent sign."""

import numpy as np
import polars as pl

from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.values import MISSING, SPACES
from offramp.connector.ingest.files.formats.table import Table
from offramp.engine.arrays import Floats
from offramp.engine.wording import shown

_SAMPLE = 1000
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
"""1,234 and 1.234 are each a thousand in one country and a little over one in another."""
_WITH = r"^[+-]?(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)({point}\d*)?([eE][+-]?\d+)?$"


class NumberParser:
    """Parses one column, batch by batch.

    A value that can be read only one way, such as 0,5, settles the decimal mark for those that can
    be read two ways, such as 1,200.
    """

    def __init__(self, table: Table, role: str, what: str | None = None) -> None:
        self._table, self._role, self._what = table, role, what or role
        self._point = table.options.decimal

    def read(self, batch: pl.DataFrame, *, finite: bool = True) -> Floats:
        """Return the column's numbers, with NaN where a cell is empty."""
        column = batch[self._role]
        values = (
            self._parse(column, batch) if column.dtype == pl.String else column.cast(pl.Float64)
        )
        numbers: Floats = values.to_numpy()
        if finite and not column.dtype.is_integer() and np.isinf(numbers).any():
            raise self._error(batch, values.is_infinite(), "is infinite. Give a finite number")
        return numbers

    def _parse(self, text: pl.Series, batch: pl.DataFrame) -> pl.Series:
        dots = self._point == "." or (self._point is None and self._expects_point())
        if dots or not text.str.contains(".", literal=True).any():
            plain = text.str.replace(",", ".", literal=True) if self._point == "," else text
            values = plain.cast(pl.Float64, strict=False)
            if not _more_nulls(values, text):
                if dots or self._point is None:
                    self._table.types[self._role] = pl.Float64 if dots else pl.Int64
                return values
        self._table.types.pop(self._role, None)
        text = text.str.normalize("NFKC")
        text = text.str.strip_chars(SPACES + "\"'").str.replace("−", "-", literal=True)
        text = text.set(text.str.to_lowercase().is_in([*MISSING, "-"]).fill_null(False), None)
        percent = text.str.ends_with("%")
        text = text.str.strip_chars_end("%" + SPACES).str.replace_all(r"[\s'’](\d{3})", "$1")
        doubtful = text.str.contains(_EITHER).fill_null(False)
        dotted, commaed = _as_float(text, ".", ","), _as_float(text, ",", ".")
        wrong = text.is_not_null() & dotted.is_null() & commaed.is_null()
        if wrong.any():
            raise self._error(batch, wrong, "is not a number. Mend it or leave the cell empty")
        if self._point is None:
            signs = [p for p, other in ((".", commaed), (",", dotted)) if _more_nulls(other, text)]
            self._point = signs[0] if len(signs) == 1 else None
            if self._point == ",":
                self._table.note(f"read the {self._what} with a decimal comma.")
        if self._point is None and doubtful.any():
            # 1.234 looks like a thousand only as a count, or beside whole numbers.
            whole = not dots and (self._counts() or text.str.contains(r"^\d+$").any())
            if (asked := doubtful if whole else doubtful & text.str.contains(",")).any():
                remedy = "can be read two ways. Name the decimal mark: --decimal . or --decimal ,"
                raise self._error(batch, asked, remedy, "")
        first, second = (commaed, dotted) if self._point == "," else (dotted, commaed)
        values = first.fill_null(second)
        return (values / 100).zip_with(percent.fill_null(False), values)

    def _expects_point(self) -> bool:
        """Countries that write a decimal comma do not also separate cells with commas."""
        separator = self._table.separator
        return separator is None or (separator == "," and not self._counts())

    def _counts(self) -> bool:
        name = self._table.columns.get(self._role, "")
        declared = self._role == "traffic" or self._table.options.scores == "count"
        return declared or kind_by_name(name) == "count"

    def _error(self, batch: pl.DataFrame, rows: pl.Series, cause: str, end: str = ".") -> Exception:
        row = batch.filter(rows).row(0, named=True)
        message = f"the {self._what} {shown(row[self._role])} {cause}{end}"
        return self._table.error(message, row["line"])


def as_numbers(column: pl.Series) -> Floats | None:
    """Return a column of unknown meaning as numbers, or None if its first cells are not all so."""

    def parsed(cells: pl.Series) -> Floats:
        if cells.dtype == pl.String:
            cells = cells.str.strip_chars(SPACES).str.replace(",", ".", literal=True)
        return cells.cast(pl.Float64, strict=False).to_numpy()

    return parsed(column) if np.isfinite(parsed(column.head(_SAMPLE))).all() else None


def has_fractions(column: Floats) -> bool:
    return bool((np.nan_to_num(column[:_SAMPLE]) % 1).any())


def _as_float(text: pl.Series, point: str, group: str) -> pl.Series:
    """Parse with this decimal mark and this mark between thousands, or give null."""
    fits = text.str.contains(_WITH.format(point=f"[{point}]", group=f"[{group}]"))
    plain = text.str.replace_all(group, "", literal=True).str.replace(point, ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(~fits.fill_null(True), None)


def _more_nulls(values: pl.Series, text: pl.Series) -> bool:
    return values.null_count() > text.null_count()
