"""What a check reports."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "failed", "skipped"]


class Outcome(NamedTuple):
    status: Status
    message: str
    """Of a warning or a failure: the cause, then the remedy."""


Outcomes = Generator[Outcome, None, None]


@dataclass(frozen=True)
class Finding:
    graph: str | None
    """None for what all graphs share."""
    check: str
    status: Status
    message: str


def ok(message: str) -> Outcome:
    return Outcome("ok", message)


def warning(message: str) -> Outcome:
    return Outcome("warning", message)


def failed(message: str) -> Outcome:
    return Outcome("failed", message)


def skipped(message: str) -> Outcome:
    return Outcome("skipped", message)
