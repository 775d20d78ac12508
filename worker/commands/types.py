"""The commands, each with who gave it and why, and their stored form.

>>> as_request(Rollback(plan="plan-3", by="ana"), "1").action
'rollback'
"""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from offramp.connector.ingest.edits import Edit
from offramp.connector.store.contract import Request
from offramp.engine.errors import OfframpError

Answer = dict[str, Any]
"""What came of a command, as its `--json` prints it. `detail` says it in words."""


class _Command(Struct, kw_only=True, frozen=True, tag_field="action", forbid_unknown_fields=True):
    by: str | None = None
    reason: str | None = None
    seen: str | None = None
    """How what it changes stood when the operator looked. See `preconditions`."""


class Approve(_Command, tag="approve", kw_only=True, frozen=True):
    """Apply the plan that waits, or `only` the rewirings with these numbers."""

    plan: str | None = None
    only: list[int] = []


class Reject(_Command, tag="reject", kw_only=True, frozen=True):
    """Turn down rewirings of the plan that waits, for good. `clear` allows all of those again."""

    plan: str | None = None
    only: list[int] = []
    clear: bool = False


class Bar(_Command, tag="bar", kw_only=True, frozen=True):
    """Keep an item from being added to any list, or with `lift` allow that again."""

    item: str
    lift: bool = False


class Review(_Command, tag="review", kw_only=True, frozen=True):
    """A reviewer's verdict, which outranks the labellers'. With no grade it is taken back."""

    item: str
    grade: Annotated[float, Meta(ge=0, le=1)] | None
    category: str = ""
    """With none, the verdict is on every category."""


class Spend(_Command, tag="spend", kw_only=True, frozen=True):
    """Change the policy's `max_relevance_loss`. None goes back to the worker's own setting."""

    share: float | None


class Rollback(_Command, tag="rollback", kw_only=True, frozen=True):
    """Undo one plan, or all if none is named, and pause."""

    plan: str | None = None


class Pause(_Command, tag="pause", kw_only=True, frozen=True):
    """Stop making and undoing plans."""


class Resume(_Command, tag="resume", kw_only=True, frozen=True):
    """End a pause."""


class Pin(_Command, tag="pin", kw_only=True, frozen=True):
    """Pin the whole policy. What `settings` leaves out stays as it is pinned, or as it is now."""

    settings: dict[str, Any] = {}


class Unpin(_Command, tag="unpin", kw_only=True, frozen=True):
    """Let writers have any policy again."""


class Acknowledge(_Command, tag="acknowledge", kw_only=True, frozen=True):
    """Resolve an alert about a change that was meant."""

    kind: str


class ResetVersion(_Command, tag="reset-version", kw_only=True, frozen=True):
    """Let the next events of these items, or of all, count whatever their version."""

    items: list[str] = []


class Reconcile(_Command, tag="reconcile", kw_only=True, frozen=True):
    """Take in now what other programs have written. Only `force` takes in a large loss."""

    force: bool = False


class Republish(_Command, tag="republish", kw_only=True, frozen=True):
    """Send everything to the compacted topics again."""


class Survey(_Command, tag="survey", kw_only=True, frozen=True):
    """Work out the curve of harm against relevance, beside the loop."""


class Observe(_Command, tag="observe", kw_only=True, frozen=True):
    """Store a result that was found in a log of views, in place of the last one of its kind."""

    kind: str
    result: dict[str, Any]
    summary: str
    """One sentence, for the audit."""


class SyncPart(_Command, tag="sync", kw_only=True, frozen=True):
    """A part of the difference between a snapshot and the graph."""

    edits: list[Edit]
    harmful_labels: list[str]
    """Those that the snapshot was read with."""
    summary: str
    """Of the whole difference."""
    first: bool
    last: bool


Command = (
    Approve | Reject | Bar | Spend | Rollback | Pause | Resume | Pin | Unpin | Acknowledge
) | (ResetVersion | Reconcile | Republish | Review | Survey | Observe | SyncPart)


def as_request(command: Command, request_id: str) -> Request:
    arguments = msgspec.to_builtins(command)
    if command.seen is None:
        del arguments["seen"]
    beside = {name: arguments.pop(name, None) for name in ("action", "plan", "by", "reason")}
    return Request(id=request_id, arguments=arguments, **beside)


def as_command(request: Request) -> Command:
    beside = {"action": request.action, "by": request.by, "reason": request.reason}
    plan = {"plan": request.plan} if request.plan else {}
    try:
        command: Command = msgspec.convert(request.arguments | beside | plan, Command)
    except msgspec.ValidationError as error:
        raise OfframpError(
            f"The worker does not know {request.action!r} in this form ({error}). Upgrade it, and "
            "the program that sent the command."
        ) from None
    return command
