"""What a check reports."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "failed", "skipped"]


class Verdict(NamedTuple):
    status: Status
    message: str
    """Of a warning or a failure: the cause, then the remedy."""


Verdicts = Generator[Verdict, None, None]


@dataclass(frozen=True)
class Finding:
    graph: str | None
    """None for what all graphs share."""
    check: str
    status: Status
    message: str


def ok(message: str) -> Verdict:
    return Verdict("ok", message)


def warning(message: str) -> Verdict:
    return Verdict("warning", message)


def failed(message: str) -> Verdict:
    return Verdict("failed", message)


def skipped(message: str) -> Verdict:
    return Verdict("skipped", message)
