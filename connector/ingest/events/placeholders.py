"""What Debezium sends in place of a large column that an update left alone.

PostgreSQL keeps such a value outside its row, and leaves it out of the log. Debezium then fills the
column with one text, in whatever form fits the column's type.
"""

import base64
import hashlib
from collections.abc import Collection
from contextlib import suppress
from typing import Any
from uuid import UUID

from offramp.connector.ingest.events.types import BadEvent
from offramp.connector.ingest.fields import names

_TEXT = "__debezium_unavailable_value"
_BYTES = _TEXT.encode()
_UUID = UUID(bytes=hashlib.md5(_BYTES, usedforsecurity=False).digest(), version=3)
_TEXTS = _TEXT, base64.b64encode(_BYTES).decode(), _BYTES.hex(), f'{{"{_TEXT}":"{_TEXT}"}}'
_READ = frozenset(
    (*names.TARGET, *names.SCORE, *names.DISTANCE, *names.RANK, *names.CLICKS, *names.HARM)
) | {*names.CATEGORY}


def without_placeholders(row: dict[str, Any], named: Collection[str] = ()) -> dict[str, Any]:
    """Return a row without the columns that hold the placeholder.

    Raises BadEvent if one of them may be read: by its usual name, or as one of the `named` paths.

    >>> without_placeholders({"id": 7, "transcript": "__debezium_unavailable_value"})
    {'id': 7}
    """
    kept = {}
    for column, value in row.items():
        if not _is_placeholder(value):
            kept[column] = without_placeholders(value, named) if type(value) is dict else value
        elif _may_be_read(column, value, named):
            raise BadEvent(
                f"{column[:100]!r} holds Debezium's placeholder for a large value that an update "
                "left alone. Run ALTER TABLE … REPLICA IDENTITY FULL, and update the row again."
            )
    return kept


def _is_placeholder(value: Any) -> bool:
    if type(value) is str:
        return value in _TEXTS
    if type(value) is dict:
        return _TEXT in value
    if type(value) is not list:
        return False
    if len(value) == len(_BYTES):  # An array of numbers holds one for each byte.
        with suppress(TypeError, ValueError, OverflowError):
            return all(float(number) == byte for number, byte in zip(value, _BYTES, strict=True))
    return len(value) == 1 and value[0] in (*_TEXTS, str(_UUID))


def _may_be_read(column: str, value: Any, named: Collection[str]) -> bool:
    plain = names.plain_name(column)
    if plain in _READ or any(plain == names.plain_name(p) for n in named for p in n.split(".")):
        return True
    # An array of any other name may be taken for the ranking, or for its scores.
    return type(value) is list and not any(word in plain for word in ("embedding", "vector"))
