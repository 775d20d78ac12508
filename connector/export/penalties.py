"""The file of `--penalties-out`: one JSON object, with the constants and an item on each line.

    {"rule": {"format": 1, "mode": "enforce", ...}, "items": [
    {"item": "a", "harm": 1.0, "penalty": 0.31}
    ]}

A name that ends in `.gz` gets gzip. A file that was cut short is not JSON, so it is never used.
"""

import gzip
import json
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from offramp.connector.export.atomic import atomic
from offramp.engine.errors import InputError
from offramp.engine.serving.records import Constants, ItemPenalty, Packed

_REMEDY = "Write it with `offramp plan --reorder --penalties-out FILE`."


def write(
    path: Path, constants: Constants, items: Iterable[tuple[str, ItemPenalty | None]]
) -> None:
    """Replace the file in one step, so that a reader gets the old penalties or the new."""
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with atomic(path) as draft, opener(draft, "wt", encoding="utf-8") as file:
        file.write(f'{{"rule": {json.dumps(constants.as_json())}, "items": [')
        separator = "\n"
        for item, record in items:
            if record is not None:
                file.write(separator + json.dumps({"item": item, **record.as_json()}))
                separator = ",\n"
        file.write("\n]}\n")


def read(path: Path) -> tuple[Constants, Packed]:
    records: Packed = {}

    def take(body: dict[str, Any]) -> object:
        """Convert each item as soon as it is parsed, which halves the peak of memory."""
        if not isinstance(item := body.get("item"), str):
            return body
        if item in records:
            raise InputError(f"the item {item!r} is in it twice")
        try:
            records[item] = ItemPenalty.from_json(body).packed()
        except InputError as error:
            raise InputError(f"for the item {item!r}, {error}") from None
        return item

    try:
        whole = json.loads(_text(path), object_hook=take)
        if not isinstance(whole, dict) or not isinstance(whole.get("rule"), dict):
            raise InputError('it has no object "rule"')
        constants = Constants.from_json(whole["rule"])
        if not isinstance(items := whole.get("items"), list) or len(items) != len(records):
            raise InputError(
                '"items" must be a list of objects, each with its id as text in "item"'
            )
    except OSError as error:
        raise unreadable(path, error) from None
    except InputError as error:
        raise InputError(f"Cannot use the penalties in {path}: {error}. {_REMEDY}") from None
    except (ValueError, EOFError, RecursionError, zlib.error) as error:
        raise InputError(f"{path} is not a whole file of penalties ({error}). {_REMEDY}") from None
    return constants, records


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}. {_REMEDY}")


def _text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    return data.decode(json.detect_encoding(data))
