"""A log's times as microseconds since 1970. A time with no zone is in UTC."""

from collections.abc import Callable
from functools import partial

import polars as pl

from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.table import Table

SECOND = 1_000_000
DAY = 86_400 * SECOND
FIRST_DATE = 100_000_000 * SECOND
"""A smaller time counts from some other start, such as that of the session."""

_SPREADSHEET_EPOCH = 25_569
_DAY_AND_MONTH = r"^(\d{1,2})([./-])(\d{1,2})[./-](?:20)?(\d\d)\b,?"
_CLOCKS = (
    " %H:%M:%S%.f",
    " %H:%M:%S%.f%#z",
    " %H:%M",
    " %H:%M%#z",
    "",
    " %I:%M:%S %p",
    " %I:%M %p",
)
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d %B %Y", "%d-%B-%Y", "%B %d %Y", "%d/%B/%Y")
_Parse = Callable[[pl.Series], pl.Series]


class TimeParser:
    """Parses the column batch by batch. The first batch settles what could be read two ways."""

    def __init__(self, table: Table, form: str | None) -> None:
        self._table, self._form = table, form
        self._parsers: list[_Parse] = []
        self._day_first: bool | None = None

    def read(self, batch: pl.DataFrame) -> pl.Series:
        text = batch["time"].cast(pl.String)
        self._parsers = self._parsers or self._choose(text.drop_nulls().str.strip_chars(SPACES))
        times = self._parsers[0](text)
        for parse in self._parsers:
            if not times.has_nulls():
                break
            rows = times.is_null().arg_true()
            times = times.scatter(rows, parse(text.gather(rows).str.strip_chars(SPACES + "'")))
        for row in times.is_null().arg_true().head(1):
            # The cell is not shown: in a row that has slipped, it may be a viewer's id.
            cause = "is empty" if text[row] is None else "is not understood"
            raise self._table.error(
                f"the time in {self._table.columns['time']!r} {cause}. Write it as "
                "2025-03-01T14:00:05Z or as a Unix time, or pass --time-format FORMAT or "
                "--time-column none.",
                batch["line"][row],
            )
        return times

    def _choose(self, text: pl.Series) -> list[_Parse]:
        """The parsers to try, the likeliest first."""
        if self._form:
            try:
                _formatted(self._form, text.head(1))
            except pl.exceptions.PolarsError as error:
                cause = str(error).partition("\n")[0]
                raise self._table.error(f"--time-format cannot be used: {cause}") from None
            return [partial(_formatted, self._form)]
        if text.head(1000).str.contains(r"^\d[.,]\d{1,5}E\+\d\d$").any():
            raise self._table.error(
                "a spreadsheet has rounded the times, as in 1.74E+12. Export the log again."
            )
        numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        if len(text) and not numbers.has_nulls():
            for form, pattern in ("%Y%m%d%H%M%S", r"^20\d{12}$"), ("%Y%m%d", r"^20\d{6}$"):
                if text.str.contains(pattern).all() and not _formatted(form, text).has_nulls():
                    return [partial(_formatted, form)]
            if numbers.is_between(36_526, 73_051).all():
                self._table.note("read the times as a spreadsheet's days since 1900.")
                return [_spreadsheet_days]
        if text.head(1).str.contains(r"^[\d.,]+$").all():
            return [_unix, self._written]
        return [self._written, _unix]

    def _written(self, text: pl.Series) -> pl.Series:
        if text.head(1).str.contains(r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[\d.]*Z?$").all():
            first = text[0] or ""  # The usual case needs no rewriting.
            form = f"%Y-%m-%d{first[10:11]}%H:%M:%S%.f{'Z' * first.endswith('Z')}"
            if not (times := _formatted(form, text)).has_nulls():
                return times
        text = text.str.normalize("NFKC").str.replace(r"(\d)T(\d)|(/\d{4}):", "${1}${3} ${2}")
        text = text.str.replace(r" ?(Z|UTC|GMT)$", "").str.replace(r" ([+-]\d\d:?\d*)$", "$1")
        text = self._year_first(text).str.replace(r"(:\d\d),(\d)", "${1}.${2}")
        text = text.str.replace_all(",", "", literal=True)
        times = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
        for form in (day + clock for day in _DATES for clock in _CLOCKS):
            if not len(rows := times.is_null().arg_true()):
                break
            times = times.scatter(rows, _formatted(form, text.gather(rows)))
        return times

    def _year_first(self, text: pl.Series) -> pl.Series:
        """Rewrite 31/01/2025 and 01/31/2025, once some date has shown which is the day."""
        parts = text.str.extract_groups(_DAY_AND_MONTH).struct.unnest().drop_nulls()
        if parts.is_empty():
            return text
        if self._day_first is None:
            first, second = ((parts[n].cast(pl.Int8) > 12).any() for n in ("1", "3"))
            if first == second and not (parts["2"] == ".").all():
                raise self._table.error(
                    "its dates, such as 01/02/2025, can be read two ways. Say which is meant, as "
                    "in --time-format '%d/%m/%Y %H:%M:%S'."
                )
            self._day_first = not second
        order = "20${4}-${3}-${1}" if self._day_first else "20${4}-${1}-${3}"
        return text.str.replace(_DAY_AND_MONTH, order)


def _formatted(form: str, text: pl.Series) -> pl.Series:
    times = text.str.to_datetime(form, time_unit="us", strict=False, cache=False).dt.epoch("us")
    return times.set((times < 0).fill_null(False), None)  # As when 25 was taken for a whole year.


def _unix(text: pl.Series) -> pl.Series:
    """Seconds, milliseconds, microseconds or nanoseconds. Their size tells which."""
    numbers = text.cast(pl.Int64, strict=False)
    if numbers.has_nulls():
        numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    n = pl.first()
    coarse = pl.when(n < 1e11).then(n * SECOND).when(n < 1e14).then(n * 1000)
    scaled = coarse.when(n < 1e17).then(n).when(n < 1e20).then(n // 1000)
    return numbers.to_frame().select(scaled.cast(pl.Int64, strict=False)).to_series()


def _spreadsheet_days(text: pl.Series) -> pl.Series:
    days = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return ((days - _SPREADSHEET_EPOCH) * 86_400_000).round().cast(pl.Int64, strict=False) * 1000
