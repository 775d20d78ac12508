"""The fields that say that a row is deleted: a flag, a time of deletion, or an operation."""

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.values import SPACES, as_boolean, as_text

_DELETING = ("d", "delete", "deleted", "remove", "update_preimage")


def is_operation(field: str) -> bool:
    return names.plain_name(field) in names.OPERATION


def is_time(field: str) -> bool:
    """Return whether a field holds the time of a deletion, as `deleted_at` does."""
    return names.plain_name(field).endswith("edat")


def says_deleted(field: str, value: object) -> bool | None:
    """Return whether a field with this value deletes its row, or None if it is not understood.

    >>> says_deleted("deleted_at", "2024-05-01"), says_deleted("Op", "U"), says_deleted("gone", 3)
    (True, False, None)
    """
    text = (as_text(value) or "").strip(SPACES + "'\"").lower()
    if is_operation(field):
        return text in _DELETING
    flag = as_boolean(text)
    if flag is None and is_time(field):
        # Some databases write the start or the end of their calendar for "never".
        return not text.startswith(("0000-", "0001-", "1970-01-01", "9999-", "nat"))
    return flag
