"""Declaring a setting once, as a field of a frozen dataclass.

Its flag, its variable, its key in `offramp.toml`, its keyword in the API and its row in the manual
are all made from that field.
"""

import difflib
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Any, TypeVar

from offramp.engine.errors import InputError
from offramp.engine.policy.kinds import Kind, is_none

_Value = TypeVar("_Value")


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One thing that a user can set."""

    name: str
    default: Any
    kind: Kind
    help: str
    section: str
    """Its heading in `--help` and in the manual."""
    attribute: str = ""
    """The field that holds it, which is mostly `name`."""
    liftable: bool = False
    """Whether it is a budget or a limit, which the word `none` removes."""
    opposite: str = ""
    """The flag that turns a switch off, if that is not `--no-NAME`."""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: object, place: str | None = None) -> Any:
        """The value in its usual form. None gives the default. An error names the `place`."""
        if value is None or (self.liftable and is_none(value)):
            return self.default
        try:
            return self.kind.parse(value)
        except (ValueError, TypeError):
            wanted = self.kind.wanted + ", or none" * self.liftable
            raise InputError(f"{place or self.name} is {value!r}, but must be {wanted}.") from None


def setting(
    default: _Value, kind: Kind, help: str, *, section: str, name: str = "", **more: Any
) -> _Value:
    """A dataclass field that is a setting. `name` is needed where it differs from the field's."""
    declaration = Setting(name=name, default=default, kind=kind, help=help, section=section, **more)
    return field(default=default, metadata={"setting": declaration})


@cache
def declared(owner: type) -> dict[str, Setting]:
    """The settings of a dataclass, and of the dataclasses that it holds, by name."""
    found: dict[str, Setting] = {}
    for member in fields(owner):
        if own := member.metadata.get("setting"):
            name = own.name or member.name
            found[name] = replace(own, name=name, attribute=member.name)
        elif member.default_factory is not MISSING and is_dataclass(member.default_factory):
            found |= declared(member.default_factory)
    return found


def normalise(record: Any, owner: type, *, as_flags: bool = False) -> None:
    """Check the settings that `owner` declares, and put them in their usual form in `record`."""
    for each in declared(owner).values():
        if (value := getattr(record, each.attribute)) is not each.default:
            parsed = each.parse(value, each.flag if as_flags else None)
            object.__setattr__(record, each.attribute, parsed)


def suggestion(name: str, known: Iterable[str]) -> str:
    """What to tell a user who gave a setting that does not exist."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"Did you mean {close[0]}?" if close else "See docs/reference/settings.md."
