"""From an event to the edit that it asks for."""

from collections.abc import Collection, Mapping
from typing import Any, assert_never

from msgspec import UNSET

from offramp.connector.ingest.edits import Deletion, Edit, ItemEdit, RankingEdit, VerdictEdit
from offramp.connector.ingest.events.types import (
    DeleteEvent,
    Event,
    ItemEvent,
    LabelEvent,
    ListEvent,
)
from offramp.engine.rules.attributes import UNKNOWN, flag_of, text_of


def edit_of(event: Event, topic: str, attributes: Collection[str], marks: Collection[str]) -> Edit:
    """`topic` is the label topic, if the event came on one. Only what a rule names is kept:
    the item's `attributes`, and the entries' `marks`.
    """
    if isinstance(event, DeleteEvent):
        return Deletion(item=str(event.item), version=event.version)
    given = event.attributes or {}
    common: dict[str, Any] = {
        "item": str(event.item),
        "traffic": UNSET if event.traffic is None else event.traffic,
        "attributes": {name: text_of(given[name]) for name in attributes if name in given} or None,
    }
    if isinstance(event, ListEvent):
        entries = event.recommendations
        return RankingEdit(
            targets=[str(entry.item) for entry in entries],
            scores=[entry.score for entry in entries],
            clicks=[entry.probability for entry in entries],
            marks={name: [_mark(e.attributes, name) for e in entries] for name in marks} or None,
            version=event.version,
            **common,
        )
    if isinstance(event, LabelEvent):
        return VerdictEdit(
            grade=event.grade,
            labeller=event.labeller or topic,
            category=event.category or "",
            version=event.version,
            expires=event.expires,
            reason=event.reason,
            **common,
        )
    if isinstance(event, ItemEvent):
        return ItemEdit(**common)
    assert_never(event)


def _mark(attributes: Mapping[str, Any] | None, name: str) -> bool | None:
    flag = flag_of((attributes or {}).get(name))
    return None if flag == UNKNOWN else bool(flag)
