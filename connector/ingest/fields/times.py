"""Times as tools write them, and the order of versions."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from offramp.connector.ingest.fields.values import MISSING

NEVER = 86_400.0
"""A time up to 1 January 1970 stands for none."""
_EARLIEST = 1e8
"""Seconds since 1970. A smaller number is more likely a count than a time in 1973."""
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(.*)")
_YEAR_LAST = re.compile(
    r"\D*\d{1,2}(\D+\d{1,2})?\D+(19|20)\d\d(?!\d)|\d\d?/\d\d?/\d\d|[0-3]\d[.-][01]\d[.-]\d\d\b"
)
"""A date such as `Q4 2024` or `31.12.24`, whose first number is not the one that counts most."""
_FORMATS = [
    day + clock
    for day in ("%Y-%m-%d", "%b %d %Y", "%B %d %Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y")
    for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
]
_NUMBERS = re.compile(r"\d+(?:\.\d+)*")


def as_time(text: str, *, day_first: bool = True) -> float | None:
    """Return a time in seconds since 1970, or None. One with no zone is in UTC.

    >>> as_time("2025-03-01T09:30-08:00") == as_time("1 Mar 2025 17:30") == as_time("1740850200000")
    True
    """
    if not 6 < len(text := text.strip()) < 50 or not re.search(r"\d\d", text):
        return None
    with suppress(ValueError):
        number = float(text)
        if _EARLIEST <= number < math.inf:
            while number > 1e12 / 3:  # Milli-, micro- or nanoseconds.
                number /= 1000
            return number
        if not re.fullmatch(r"(19|20)\d{6}", text):
            return None
    if (moment := _parsed(text, day_first)) is None:
        return None
    epoch = datetime(1970, 1, 1, tzinfo=UTC if moment.tzinfo else None)
    return (moment - epoch).total_seconds()


def as_expiry(text: str) -> float | None:
    """Return when something expires, which is infinite for never, or None if it is no time."""
    if text.strip().lower() in (*MISSING, "0", "-1", "never", "nat", "infinity"):
        return math.inf
    times = [t for first in (True, False) if (t := as_time(text, day_first=first)) is not None]
    # Of 3 February and 2 March the later counts. Databases write 1970 or before for never.
    return None if not times else max(times) if max(times) > NEVER else math.inf


def version_keys(versions: Sequence[str]) -> Sequence[Any] | None:
    """Return keys that sort as these versions do, or None if they have no order.

    Versions are times, numbers, or texts that differ only in their numbers.

    >>> version_keys(["v1.10", "v1.9.2"]), version_keys(["de", "en"])
    ([[[1, 10]], [[1, 9, 2]]], None)
    """
    if all(re.fullmatch(r"[-+]?\d{1,40}", version) for version in versions) and not are_mixed_units(
        map(len, versions)
    ):
        return list(map(int, versions))
    if (times := _times(versions)) is not None:
        return times
    if all(re.fullmatch(r"0x[0-9a-f]{1,40}", version, re.IGNORECASE) for version in versions):
        return [int(version, 16) for version in versions]
    if any(_YEAR_LAST.match(version) or len(version) > 200 for version in versions):
        return None
    if any(re.search(r"^-|\.0\d|e[-+]|^\d{5,}\.\d+$", version) for version in versions):
        with suppress(ValueError):  # As in 1.05 or 45682.5, which is no dotted version.
            return list(map(float, versions))
    if len({_NUMBERS.sub("0", version.casefold()).removeprefix("v") for version in versions}) > 1:
        return None
    if all(re.fullmatch(r"[0-9a-f]{6,}", version, re.IGNORECASE) for version in versions):
        return None
    return [[list(map(int, n.split("."))) for n in _NUMBERS.findall(v)] for v in versions]


def are_mixed_units(lengths: Iterable[int]) -> bool:
    """Return whether numbers of so many digits are times, some in seconds and some finer."""
    distinct = set(lengths)
    return len(distinct) > 1 and distinct <= {10, 13, 16, 19}


def _times(texts: Sequence[str]) -> list[float] | None:
    """Return the times, unless their order depends on whether 03/02 is in March or in February."""
    readings = []
    for day_first in (True, False) if any(map(_NUMERIC_DATE.match, texts)) else (True,):
        times = []
        for text in texts:
            if (time := as_time(text, day_first=day_first)) is None:
                break
            times.append(time)
        else:
            readings.append(times)
    orders = {tuple(sorted(range(len(texts)), key=times.__getitem__)) for times in readings}
    return readings[0] if len(orders) == 1 else None


def _parsed(text: str, day_first: bool) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text.removesuffix(" UTC"))
    if date := _NUMERIC_DATE.fullmatch(text):
        if date[2] == "." and not day_first:
            return None
        day, month = date.group(1, 3) if day_first else date.group(3, 1)
        text = f"{date[4]}-{month:0>2}-{day:0>2}{date[5]}"
    plain = re.sub(r" (?=[-+]\d\d(:?\d\d)?$)|,| UTC$", "", text.replace("/", "-"))
    with suppress(ValueError):
        return datetime.fromisoformat(plain)
    for form in _FORMATS if re.search(r"\d{4}|-\d\d$", plain) else ():
        with suppress(ValueError):
            return datetime.strptime(plain, form)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text)
    return None
