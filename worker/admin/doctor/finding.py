"""What a check reports."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Status = Literal["ok", "warning", "failed", "skipped"]


class CheckResult(NamedTuple):
    status: Status
    message: str
    """Of a warning or a failure: the cause, then the remedy."""


Outcomes = Generator[CheckResult, None, None]


@dataclass(frozen=True)
class Diagnosis:
    graph: str | None
    """None for what all graphs share."""
    check: str
    status: Status
    message: str


def ok(message: str) -> CheckResult:
    return CheckResult("ok", message)


def warning(message: str) -> CheckResult:
    return CheckResult("warning", message)


def failed(message: str) -> CheckResult:
    return CheckResult("failed", message)


def skipped(message: str) -> CheckResult:
    return CheckResult("skipped", message)
