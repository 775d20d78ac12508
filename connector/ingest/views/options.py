"""What a user can say about a log of views. This imports neither NumPy nor Polars."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from offramp.engine.errors import InputError
from offramp.engine.policy import kinds
from offramp.engine.policy.declaration import normalise, setting

LOGS = "Reading a log of views"
TRIALS = "Reading a trial's log"
HARM_SETTINGS = ("harm_threshold", "unlabelled", "escape", "reviewers", "barred_labels")
"""The settings of the policy that bear on what a log shows, where there are no rankings."""


def _column(what: str, section: str = LOGS) -> Any:
    return setting(None, kinds.text("NAME"), f"The log's column of {what}.", section=section)


def _words(metavar: str, help: str, section: str) -> Any:
    return setting((), kinds.words(metavar), help, section=section)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """A column is given by its name, a dotted path, its number from 1, or `none` to skip it."""

    item_column: str | None = _column("items")
    viewer_column: str | None = _column("viewers, or `none`")
    session_column: str | None = _column("sessions, or `none`")
    time_column: str | None = _column("times, or `none`")
    event_column: str | None = _column("kinds of event, or `none`")
    referrer_column: str | None = _column("the item that a view came from, or `none`")
    arm_column: str | None = _column("arms, or `none`")
    view_events: tuple[str, ...] = _words("A,B", "The kinds of event that are views.", LOGS)
    time_format: str | None = setting(
        None, kinds.text("FORMAT"), "How times are written, such as `%d/%m/%Y %H:%M`.", section=LOGS
    )
    visit_gap: float = setting(
        30.0,
        kinds.number(above=0, most=1_000_000, metavar="MINUTES"),
        "Where there is no session, a gap of so many minutes ends a visit.",
        section=LOGS,
    )
    arms: tuple[str, ...] = _words(
        "HOLDOUT,TREATED", "What the log calls the holdout and the treated arm.", LOGS
    )
    metrics: tuple[str, ...] = _words(
        "A,B",
        "The log's columns of numbers to compare, or `none`. If not set, those that are named "
        "like watch time or revenue.",
        TRIALS,
    )

    def __post_init__(self) -> None:
        normalise(self, LogOptions, as_flags=True)
        if self.arms and len({name.casefold() for name in self.arms}) * len(self.arms) != 4:
            raise InputError("--arms needs two names: that of the holdout, then the treated arm's.")


class Period(NamedTuple):
    """From `start` up to but not including `end`, in seconds since 1970."""

    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def of(cls, since: object = None, until: object = None) -> "Period":
        """Each is a date or a time, in UTC unless it names a zone. `until` takes in its whole day.

        >>> period = Period.of("2025-03-01", "2025-03-01")
        >>> period.end - period.start
        86400.0
        """
        start = -math.inf if since is None else _moment("--since", since, 0)
        end = math.inf if until is None else _moment("--until", until, 1)
        if start >= end:
            raise InputError(f"--since is {since}, which is not before --until. Swap them.")
        return cls(start, end)

    @property
    def is_limited(self) -> bool:
        return self != Period()


def _moment(flag: str, value: object, days_on: int) -> float:
    text = str(value).strip()
    try:
        moment = datetime.fromisoformat(text)
        if len(text) <= len(date.min.isoformat()):
            moment += timedelta(days=days_on)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} is {text!r}. Write it as 2025-03-01, or as 2025-03-01T14:00Z."
        ) from None
