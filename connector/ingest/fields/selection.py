"""The setting `where`, which chooses among the rows of a table or the events of a topic."""

import shlex
from collections.abc import Iterable

ANY = "*"
OF_LABELS = "labels."


def choice(field: str, value: str, *, of_labels: bool) -> str:
    """Return the flag that reads only the rows with this value, as a shell takes it."""
    return "--where " + shlex.quote(f"{OF_LABELS * of_labels}{field}={value[:80]}")


def wanted_values(where: Iterable[str], *, of_labels: bool) -> dict[str, set[str]]:
    """Return the values, in lower case, that each named field may have.

    A condition is on rankings, unless it starts with `labels.`.

    >>> wanted_values(["locale=DE", "labels.region=eu"], of_labels=False)
    {'locale': {'de'}}
    """
    wanted: dict[str, set[str]] = {}
    for condition in where:
        name, _, value = (part.strip() for part in condition.partition("="))
        if name.startswith(OF_LABELS) == of_labels:
            wanted.setdefault(name.removeprefix(OF_LABELS), set()).add(value.lower())
    return wanted
