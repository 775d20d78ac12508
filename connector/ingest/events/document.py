"""A decoded record, and the way to each of its fields by role."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import msgspec

from offramp.connector.ingest.events.candidates import id_text
from offramp.connector.ingest.events.types import BadEvent, Event
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.paths import flatten, look_up
from offramp.connector.ingest.fields.status import may_withdraw, says_deleted, says_withdrawn
from offramp.connector.ingest.fields.values import as_text
from offramp.engine.wording import shown

USUAL = {
    "type": ("type", "eventtype"),
    "version": names.VERSION,
    "traffic": ("traffic",),
    "deleted": names.DELETED,
    "withdrawn": names.WITHDRAWN,
    "operation": names.OPERATION,
    "label": (*names.HARM, *names.CATEGORY),
}
USUAL_OF_LABELS = {
    "labeller": (*names.LABELLER, *names.MAYBE_LABELLER),
    "category": names.CATEGORY_OF_GRADE,
    "expires": names.EXPIRES,
    "reason": names.REASON,
}
find = lru_cache(maxsize=1024)(names.find)


@dataclass
class Document:
    """A record's value, out of its envelopes."""

    fields: dict[str, Any]
    key: Callable[[bool], str | None]
    """Returns the id in the record's key. Called with True, only that in a struct."""
    paths: Mapping[str, str]
    """The user's own field for each role."""
    typed: bool = True
    """Whether it must say its type. A table's row, or a record with a schema, need not."""
    deleted: bool = False
    label_topic: bool = False
    defaults: Collection[str] = ()
    """The paths that Protobuf filled with a default, which may mean that nothing was set."""
    read: set[str] = field(default_factory=set)
    """The paths that have been read."""

    def given(self) -> tuple[str, ...]:
        return tuple(key for key, value in self.fields.items() if value is not None)

    def path(self, role: str) -> str | None:
        """Return the path of the user's own field if the record has it, or else of a usual one."""
        if (path := self.paths.get(role)) == "none":
            return None
        if path and look_up(self.fields, path) is not None:
            return path
        return find(USUAL.get(role) or USUAL_OF_LABELS[role], self.given())

    def at(self, path: str | None) -> Any:
        if path is None:
            return None
        self.read.add(path)
        return self.fields[path] if path in self.fields else look_up(self.fields, path)

    def get(self, role: str, defaults: bool = True) -> Any:
        path = self.path(role)
        return None if not defaults and path in self.defaults else self.at(path)

    def flag(self, role: str) -> bool:
        if type(value := self.get(role)) is float:  # Such as a sentiment's `neg`.
            return False
        path = "" if value is None else self.path(role) or ""
        says = says_withdrawn if role == "withdrawn" and may_withdraw(path) else says_deleted
        if (flag := says(path, value)) is None:
            raise BadEvent(f"{path!r} is {shown(value)}. Send true or false.")
        return flag

    def failure(self, says_so: Callable[[str, object], bool]) -> str | None:
        """Return the field and value that say that the request behind this record failed."""
        for path, value in flatten(self.fields).items():
            if says_so(path, value):
                return f"{path!r} is {shown(value)}"
        return None

    def unread(self) -> dict[str, str]:
        """Return the text of each field that has not been read."""
        read = {path.casefold() for path in self.read}
        given = ((path, v) for path, v in flatten(self.fields).items() if path not in self.defaults)
        return texts_of({path: v for path, v in given if not _overlaps(path.casefold(), read)})


def texts_of(fields: Mapping[str, Any]) -> dict[str, str]:
    """Return the start of each field's text. That of a list, or of a null page, is left empty."""
    return {
        path[:100]: "" if isinstance(value, list | dict) else (as_text(value) or "")[:100]
        for path, value in fields.items()
        if value is not None or names.is_page(path)
    }


def validated(fields: dict[str, Any], kind: type[Event]) -> Event:
    try:
        event = msgspec.convert(fields, kind, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error)[:300]
        raise BadEvent(
            f"{cause}. Mend that field; docs/reference/events.md gives the format."
        ) from None
    event.item = id_text(event.item)
    return event


def _overlaps(path: str, read: set[str]) -> bool:
    inside = (
        path.startswith(f"{other}.") or other.startswith((f"{path}.", f"{path}[")) for other in read
    )
    return path in read or any(inside)
