"""What a field says of its own row: that it is deleted, out of use, or a request that failed."""

import re
import time
from functools import lru_cache

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.times import as_expiry
from offramp.connector.ingest.fields.values import FALSE, MISSING, SPACES, as_boolean, as_text

_BEFORE_UPDATE = ("update_preimage", "update_before", "-u", "ub")
_AFTER_UPDATE = ("update_postimage", "update_after", "+u", "u", "update", "upsert", "modify")
_DELETING = ("d", "-d", "-1", "del", "delete", "deleted", "remove", "removed", *_BEFORE_UPDATE)
_SQL_SERVER = {"1": "delete", "3": "update_before", "4": "update_after"}
_OF_TARGET = "(target|dst|related|rec|item|video)?"
_IN_USE = re.compile(
    _OF_TARGET
    + "(is)?(active|enabled|current|latest|live|visible|available|published|public|playable|served)"
    "(flag|ind)?"
)
_OUT_OF_USE = re.compile(
    _OF_TARGET + "(is|was)?(deleted?|markedfordeletion|removed|inactive|disabled|hidden|private"
    "|unavailable|unpublished|blocked|filtered|filteredout|suppressed|excluded|archived|expired"
    "|retired|takendown)(flag|ind|at|on|date)?"
)
_STATE = re.compile(
    "(target|item|video|content|edge|row|record|privacy|publish|publication|upload|listing|lifecycle)?"
    "(status|state|availability|visibility|privacy)|action|eventname"
)
_GONE = (
    *("private", "unlisted", "draft", "hidden", "inactive", "disabled", "unavailable", "blocked"),
    *("unpublished", "archived", "expired", "retired", "ended", "suspended", "banned"),
    *("taken_down", "trashed", "delete", "deleted", "remove", "removed", "superseded"),
)
_ERROR = re.compile(
    "(err|errors?|exception|failure)(message|msg|code|type|reason)?|failed|timedout"
)
_OUTCOME = re.compile("(http|request|response|job)?(status|statuscode)|result|outcome|success|ok")
FAILURE = re.compile(
    r"\W*(\w+[ _-])?(error|err|failed|failure|exception|timeout|timed[ _]out|deadline[ _]exceeded"
    r"|rate[ _]limited)(\W.*|_\w+)?",
    re.DOTALL,
)
"""What stands in place of an answer, in lower case."""


def is_operation(field: str) -> bool:
    return names.plain_name(field) in names.OPERATION


def is_before_update(field: str, value: object) -> bool:
    """Return whether a log's row shows what an update replaced."""
    return is_operation(field) and _operation(field, value) in _BEFORE_UPDATE


def is_update(field: str, value: object) -> bool:
    return is_operation(field) and _operation(field, value) in _AFTER_UPDATE


def is_state(field: str) -> bool:
    """Return whether a field holds a word for the state of its row, as `visibility` does."""
    return bool(_STATE.fullmatch(names.plain_name(field)))


def is_action(field: str) -> bool:
    """Return whether such a field says what was done, as in a log, rather than what is."""
    return names.plain_name(field) in ("action", "eventname")


def is_time(field: str) -> bool:
    """Return whether a field holds the time at which its row ended, as `deleted_at` does."""
    plain = names.plain_name(field)
    return plain in names.END or plain.endswith(("edat", "edon", "date", "time"))


@lru_cache(maxsize=1024)
def may_end(field: str) -> bool:
    """Return whether a field of this name can say that its row is out of use.

    Under a dotted path such a name mostly describes something else, as in `channel.active`.
    """
    plain, owner = names.plain_name(field), names.plain_name(field.rpartition(".")[0])
    if owner not in ("", "status", "after", "data") and len(owner) > 3:
        return False
    if plain in names.DELETED:  # It is read, unless the user has said otherwise.
        return False
    return plain in names.END or any(p.fullmatch(plain) for p in (_IN_USE, _OUT_OF_USE, _STATE))


def says_deleted(field: str, value: object) -> bool | None:
    """Return whether a field with this value ends its row, or None if it is not understood.

    >>> says_deleted("deleted_at", "2024-05-01"), says_deleted("deleted_at", "1900-01-01")
    (True, False)
    >>> says_deleted("is_active", 0), says_deleted("status", "Private"), says_deleted("gone", 3)
    (True, True, None)
    """
    plain, text = names.plain_name(field), _word(value)
    if plain in names.OPERATION:
        return _operation(field, value) in _DELETING
    if is_state(field):
        return re.sub("[ -]", "_", text) in _GONE
    if _IN_USE.fullmatch(plain):
        return None if as_boolean(text) is None else text in FALSE
    if (flag := as_boolean(text)) is not None:
        return flag
    if (moment := as_expiry(text.upper())) is not None:
        return moment <= time.time()
    if not is_time(field):
        return None
    return not (plain in names.END or text.startswith(("0000-", "-inf")))


@lru_cache(maxsize=1024)
def may_fail(field: str) -> bool:
    """Return whether a field of this name can say that the request behind its row failed."""
    return bool(_is_error(field) or _OUTCOME.fullmatch(names.plain_name(field)))


def says_failed(field: str, value: object) -> bool:
    """Return whether a field that `may_fail` says so.

    >>> says_failed("error.message", "busy"), says_failed("status", 503), says_failed("error", 0.02)
    (True, True, False)
    """
    plain, text = names.plain_name(field), _word(value)
    if text in (*MISSING, "[]", "{}", "ok", "success") or re.fullmatch(r"-?\d*\.\d+", text):
        return False
    if _is_error(field):
        return text not in (*FALSE, "200")
    if plain in ("success", "ok"):
        return text in FALSE
    return bool(FAILURE.fullmatch(text) or re.fullmatch(r"[45]\d\d", text))


def _is_error(field: str) -> bool:
    return any(_ERROR.fullmatch(names.plain_name(step)) for step in field.split(".")[:2])


def _operation(field: str, value: object) -> str:
    return _SQL_SERVER.get(_word(value), "") if field.endswith("$operation") else _word(value)


def _word(value: object) -> str:
    return (as_text(value) or "").strip(SPACES + "'\"").lower()
