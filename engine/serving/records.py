"""What a re-ranker needs to know: the rule's constants, and a few facts about each item.

A file and the penalties topic hold the same JSON objects. Readers skip fields that they do not
know, so a field can be added without raising `FORMAT`.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Any, Literal, NamedTuple, get_args

from offramp.engine.errors import InputError

FORMAT = 1
RULE_KEY = "rule"
ITEM_PREFIX = "item:"
"""The keys on the topic. With the prefix, no item's id can be taken for the key of the rule."""

BARRED, FIXED, MAYBE_FIXED, UNKNOWN = 1, 2, 4, 8
"""The flags of a packed record."""
Packed = dict[str, bytes]
"""Each item's harm, penalty, flags and group as four floats, with 0 for no group.

One small object an item takes little memory, is replaced in one step, and joins with others into
an array."""
_pack = struct.Struct("4d").pack

Mode = Literal["enforce", "observe", "paused", "waiting"]
"""Only `enforce` changes lists. `waiting` means that no penalties are in force yet."""


class ItemPenalty(NamedTuple):
    harm: float
    """As the model sees it: 0 for a neutral item."""
    penalty: float
    barred: bool = False
    """It is never added to the slots of a list."""
    fixed: Literal["", "yes", "unknown"] = ""
    """Whether `never_move` holds for it. With `unknown` it does, unless the request says which
    entries are fixed."""
    group: str | None = None
    """Stands for its values of the attributes in `spare_matches`. None if one is missing."""

    def packed(self, more_flags: int = 0) -> bytes:
        flags = BARRED * self.barred | {"": 0, "yes": FIXED, "unknown": MAYBE_FIXED}[self.fixed]
        return _pack(self.harm, self.penalty, flags | more_flags, _group_number(self.group))

    def as_json(self) -> dict[str, Any]:
        """Only the fields that differ from their defaults."""
        found: dict[str, Any] = {"harm": self.harm, "penalty": self.penalty}
        if self.barred:
            found["barred"] = True
        if self.fixed:
            found["fixed"] = self.fixed
        if self.group is not None:
            found["group"] = self.group
        return found

    @classmethod
    def from_json(cls, body: Mapping[str, Any]) -> "ItemPenalty":
        barred, fixed = body.get("barred", False), body.get("fixed", "")
        group = body.get("group")
        _require(barred in (True, False), "barred", barred, "true or false")
        _require(fixed in ("", "yes", "unknown"), "fixed", fixed, "yes, unknown or absent")
        _require(group is None or isinstance(group, str), "group", group, "text")
        return cls(_number(body, "harm", 0, 1), _number(body, "penalty"), barred, fixed, group)


@dataclass(frozen=True, kw_only=True)
class Constants:
    mode: Mode = "enforce"
    slots: int = 10
    tau: float = 0.9
    lean: float = 1.0
    rewire_from: str = "any"
    unknown: ItemPenalty = ItemPenalty(0.0, 0.0)  # noqa: RUF009
    """Stands in for an item that has no record."""
    match_groups: bool = False
    """Whether an added item must be in the group of the list's own item."""
    protected_items: frozenset[str] = frozenset()
    protected_edges: frozenset[tuple[str, str]] = frozenset()
    barred_items: frozenset[str] = frozenset()
    """These three are by id, so that they also hold for items that have no record."""
    holdout: float = 0.0
    holdout_salt: str = ""

    @cached_property
    def packed_unknown(self) -> bytes:
        return self.unknown.packed(UNKNOWN)

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            **{part.name: getattr(self, part.name) for part in fields(self)},
            "unknown": self.unknown.as_json(),
            "protected_items": sorted(self.protected_items),
            "protected_edges": [list(edge) for edge in sorted(self.protected_edges)],
            "barred_items": sorted(self.barred_items),
        }

    @classmethod
    def from_json(cls, body: Mapping[str, Any]) -> "Constants":
        if body.get("format") != FORMAT:
            raise InputError(
                f"its format is {body.get('format')!r}, and this release of Offramp reads {FORMAT}"
            )
        body = cls().as_json() | dict(body)
        for name, choices in ("mode", get_args(Mode)), ("rewire_from", ("harmful", "any")):
            _require(body[name] in choices, name, body[name], f"one of {', '.join(choices)}")
        _require(isinstance(body["unknown"], dict), "unknown", body["unknown"], "an object")
        edges = body["protected_edges"]
        paired = isinstance(edges, list) and all(_are_ids(e) and len(e) == 2 for e in edges)
        _require(paired, "protected_edges", edges, "a list of pairs of ids")
        for name in "protected_items", "barred_items":
            _require(_are_ids(body[name]), name, body[name], "a list of ids")
        return cls(
            mode=body["mode"],
            slots=int(_number(body, "slots", 1)),
            tau=_number(body, "tau", 0, 1),
            lean=_number(body, "lean", 0),
            rewire_from=body["rewire_from"],
            unknown=ItemPenalty.from_json(body["unknown"]),
            match_groups=bool(body["match_groups"]),
            protected_items=frozenset(body["protected_items"]),
            protected_edges=frozenset((source, target) for source, target in edges),
            barred_items=frozenset(body["barred_items"]),
            holdout=_number(body, "holdout", 0, 1),
            holdout_salt=str(body["holdout_salt"]),
        )


def rule_message(constants: Constants) -> tuple[str, dict[str, Any]]:
    """The key and the body of the constants on the penalties topic."""
    return RULE_KEY, constants.as_json()


def item_message(item: str, record: ItemPenalty | None) -> tuple[str, dict[str, Any]]:
    """The key and the body of an item. A deleted item's is empty, and is sent as a tombstone."""
    return ITEM_PREFIX + item, {} if record is None else {"item": item, **record.as_json()}


@lru_cache(maxsize=4096)
def _group_number(group: str | None) -> int:
    """48 bits of a hash, which a float holds exactly."""
    if group is None:
        return 0
    return 1 + int.from_bytes(sha256(group.encode(errors="surrogatepass")).digest()[:6])


def _number(
    body: Mapping[str, Any], name: str, least: float = -math.inf, most: float = math.inf
) -> float:
    value = body.get(name)
    if isinstance(value, int | float) and least <= value <= most and abs(value) < 1e300:
        return float(value)
    limits = f" from {least:g} to {most:g}" if least > -math.inf else ""
    raise InputError(f"{name} is {value!r}, but must be a finite number{limits}")


def _are_ids(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _require(holds: bool, name: str, value: object, wanted: str) -> None:
    if not holds:
        raise InputError(f"{name} is {value!r}, but must be {wanted}")
