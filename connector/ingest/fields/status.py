"""What a field says of its own row: that it is deleted, out of use, or a request that failed."""

import math
import re
import time
from collections.abc import Iterable
from functools import lru_cache

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.times import as_expiry
from offramp.connector.ingest.fields.values import FALSE, MISSING, SPACES, as_boolean, as_text

_BEFORE_UPDATE = ("update_preimage", "update_before", "-u", "ub")
_AFTER_UPDATE = ("update_postimage", "update_after", "+u", "u", "update", "upsert", "modify")
_DELETING = ("d", "-d", "-1", "del", "delete", "deleted", "remove", "removed", *_BEFORE_UPDATE)
_WRITING = ("i", "+i", "c", "insert", "create", "add", "added", "list", "label", *_AFTER_UPDATE)
_SQL_SERVER = {"1": "delete", "3": "update_before", "4": "update_after"}
_OF_TARGET = "(target|dst|related|rec|item|video)?"
_IN_USE = re.compile(
    _OF_TARGET + "(is|was)?(active|enabled|current|latest|live|visible|available|published|public"
    "|playable|served|valid|eligible|shown|listed|searchable|recommendable|servable|instock)"
    "(flag|ind)?"
)
_OUT_OF_USE = re.compile(
    _OF_TARGET + "(is|was|soft)?(del|deleted?|deletion|markedfordeletion|removed|removal|inactive"
    "|disabled|hidden|private|unavailable|unpublished|blocked|filter(ed|edout|(?=reason))"
    "|suppressed|excluded|archived|expired|retired|taken?down|discarded|deactivated|obsolete|draft"
    "|trashed|banned|suspended|(de|un)listed|superseded|outofstock)"
    "(flag|ind|at|on|date|time|ts|(?P<text>by|reason))?"
)
_STATE = re.compile(
    "(target|item|video|content|edge|row|record|privacy|publish|publication|upload|listing"
    "|lifecycle|playability)?(status|state|availability|visibility|privacy)|action|eventname"
)
_GONE = re.compile(
    "private|(un|de)listed|draft|hidden|inactive|disabled|unavailable|blocked|unpublished|archived"
    "|expired|retired|ended|suspended|banned|taken_down|trashed|deleted?|removed?|superseded|stale"
    r"|obsolete|deactivated|discontinued|rejected|unplayable|out_of_stock|needs_auth|\w+_only"
)
_HOLDERS = ("status", "after", "data", "source", "metadata", "payload", "fields", "document")
"""An object of such a name holds the row's or the entry's own fields."""
_OF_REQUEST = (
    "(is|has|last|http|grpc|api|request|response|job|fetch|call|model|inference|moderation"
    "|classifier|classification|label|scan|scoring)?"
)
_ERROR = re.compile(
    _OF_REQUEST + "((err|errors?|exception|failure)(message|msg|code|type|reason)?|failed|timedout)"
)
_SUCCESS = re.compile(_OF_REQUEST + "(success|successful|succeeded|ok|scored|classified|processed)")
_OUTCOME = re.compile(
    _OF_REQUEST + "(status|statuscode|result|outcome|message|detail)|(http|grpc|response)code"
)
_FAILURE = re.compile(
    r"\W*(\w+[ _-]){0,2}(error|err|failed|failure|exception|timeout|timed[ _]out|throttled"
    r"|deadline[ _]exceeded|rate[ _]limited|resource[ _]exhausted|service[ _]unavailable)"
    r"(\W.*|_\w+)?|#(value|ref|name)[!?]|\[object object\]|(i'm |i am )?sorry\b.*",
    re.DOTALL,
)
_NOT_YET = re.compile(
    r"unknown|undefined|pending(_review)?|queued|un(labell?ed|classified|reviewed|rated|scored)"
    r"|not_(checked|reviewed|processed|scored|classified)|in_review|skipped|unsupported(_\w+)?|tbd"
    r"|-1|\?"
)


def is_failure(text: str) -> bool:
    """Return whether a text stands in place of an answer.

    >>> is_failure("RateLimitError"), is_failure("Failed: quota"), is_failure("terror")
    (True, True, False)
    """
    return bool(_FAILURE.fullmatch(_word(re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:1000]))))


def is_no_answer(text: str) -> bool:
    """Return whether a label says that labelling has failed, or has not been done."""
    return is_failure(text) or bool(_NOT_YET.fullmatch(re.sub(r"\b[ -]", "_", _word(text))))


def are_operations(values: Iterable[object]) -> bool:
    """Return whether a column of any name holds a log's words for writing and for deleting."""
    words = set(map(_word, values)) - {""}
    return not words.isdisjoint(_WRITING) and set() < words - {*_WRITING} <= {*_DELETING}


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
    return plain in names.END or plain.endswith(("edat", "edon", "edts", "date", "time"))


@lru_cache(maxsize=1024)
def may_end(field: str) -> bool:
    """Return whether a field of this name can say that its row is out of use.

    Under a dotted path such a name mostly describes something else, as in `channel.active`.
    """
    plain, owner = names.plain_name(field), names.plain_name(field.rpartition(".")[0])
    if owner not in _HOLDERS and len(owner) > 3:
        return False
    if plain in names.DELETED:  # At the top it is read, unless the user has said otherwise.
        return "." in field
    patterns = _IN_USE, _OUT_OF_USE, _STATE
    return plain in (*names.END, *names.START) or any(p.fullmatch(plain) for p in patterns)


def surely_ends(field: str) -> bool:
    """As `may_end`, for an entry or an event. There `live` may be a stream, and `ttl` a cache's."""
    plain = names.plain_name(field).removeprefix("is")
    return may_end(field) and not re.match("live|current|latest|exp(?!ired)|ttl", plain)


def may_withdraw(field: str) -> bool:
    """Return whether a field can say by a word that its row's label is taken back."""
    return bool(re.fullmatch("(label|verdict|appeal|review)?stat(us|e)", names.plain_name(field)))


def says_withdrawn(field: str, value: object) -> bool:
    return may_withdraw(field) and _word(value) in names.TAKEN_BACK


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
        return bool(_GONE.fullmatch(re.sub("[ -]", "_", text)))
    if plain in names.START:
        return time.time() < (as_expiry(text.upper()) or 0) < math.inf
    if _IN_USE.fullmatch(plain):
        return None if as_boolean(text) is None else text in FALSE
    if (flag := as_boolean(text)) is not None:
        return flag
    if (moment := as_expiry(text.upper())) is not None:
        return moment <= time.time()
    if (marker := _OUT_OF_USE.fullmatch(plain)) and marker["text"]:
        return True
    if not is_time(field):
        return True if text in _DELETING else False if text in _WRITING else None
    return not (plain in (*names.END, *names.END_OF_EDGE) or text.startswith(("0000-", "-inf")))


@lru_cache(maxsize=1024)
def may_fail(field: str) -> bool:
    """Return whether a field of this name can say that the request behind its row failed."""
    plain = names.plain_name(field)
    return bool(_is_error(field) or _OUTCOME.fullmatch(plain) or _SUCCESS.fullmatch(plain))


def says_failed(field: str, value: object) -> bool:
    """Return whether a field says that the request behind its row failed.

    >>> says_failed("error.message", "busy"), says_failed("status", 503), says_failed("error", 0.02)
    (True, True, False)
    """
    if not may_fail(field):
        return False
    plain, text = names.plain_name(field), _word(value)
    if text in (*MISSING, "[]", "{}", "ok", "success") or re.fullmatch(r"-?\d*\.\d+", text):
        return False
    if _is_error(field):
        return text not in (*FALSE, "200")
    if _SUCCESS.fullmatch(plain):
        return text in FALSE
    if plain.startswith("grpc") and text.isdecimal():
        return text != "0"
    waits = plain.endswith("status") and text not in ("unknown", "-1") and is_no_answer(text)
    return waits or is_failure(as_text(value) or "") or bool(re.fullmatch(r"[45]\d\d", text))


def explains_no_list(field: str, value: object) -> bool:
    """Return whether a field beside an empty list says that the request failed. Any field may."""
    if says_failed(field, value):
        return True
    is_code = names.plain_name(field) in ("code", "status")
    found = is_code and re.fullmatch(r"[45]\d\d|unavailable", _word(value))
    return bool(found) or (type(value) is str and is_failure(value) and not _is_prose(field))


def spoils_list(field: str, value: object) -> bool:
    """Return whether a field says that a list with entries is partial, or a fallback."""
    return _is_error(field) and not _word(value).isdecimal() and says_failed(field, value)


def _is_prose(field: str) -> bool:
    return names.plain_name(field) in (*names.TITLE, *names.ITEM_ID, "item", "description")


@lru_cache(maxsize=1024)
def _is_error(field: str) -> bool:
    return any(_ERROR.fullmatch(names.plain_name(step)) for step in field.split(".")[:2])


def _operation(field: str, value: object) -> str:
    return _SQL_SERVER.get(_word(value), "") if field.endswith("$operation") else _word(value)


def _word(value: object) -> str:
    return (as_text(value) or "").strip(SPACES + "'\"").lower()
