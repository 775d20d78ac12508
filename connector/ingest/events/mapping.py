"""From a decoded record with any of the usual field names, or with the user's own, to events."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import msgspec

from offramp.connector.ingest.events.candidates import add_up_clicks, id_text, normalise
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import (
    MAX_RANKING,
    MAX_SCORE,
    BadEvent,
    DeleteEvent,
    Event,
    LabelEvent,
    ListEvent,
)
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.deletions import says_deleted
from offramp.connector.ingest.fields.labels import Categories, categories_of, harm_of, plain_label
from offramp.connector.ingest.fields.paths import flatten, look_up
from offramp.connector.ingest.fields.rankings import PADDING_IDS, Chosen, Ranking, find_ranking
from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.values import as_text, is_bracketed, parse_list
from offramp.engine.errors import InputError
from offramp.engine.wording import shown

FROM_KEY = "@key"
"""As the path of `item`: the id is the record's key."""
_OWN_ID = ("item", *names.ITEM_ID[1:10], "movieid", "trackid", "newsid", "uri")
_USUAL = {
    "type": ("type", "eventtype"),
    "version": names.VERSION,
    "traffic": ("traffic",),
    "deleted": names.DELETED,
    "withdrawn": names.WITHDRAWN,
    "operation": names.OPERATION,
    "label": (*names.HARM, *names.CATEGORY),
}
MEANINGFUL = frozenset(
    (*(n for usual in _USUAL.values() for n in usual), *names.SCORE, *names.DISTANCE, *names.RANK)
) | {*names.CLICKS, "item", "recommendations"}
"""The names that can change what an event means, beside its own fields."""
_TYPES = 'Set "type" to "list", "label" or "delete".'


@dataclass
class Document:
    """A record's value, out of its envelopes."""

    fields: dict[str, Any]
    key: Callable[[bool], str | None]
    """Returns the id in the record's key. Called with True, only that in a struct."""
    typed: bool = True
    """Whether it must say its type. A table's row, or a record with a schema, need not."""
    deleted: bool = False
    label_topic: bool = False
    defaults: Collection[str] = ()
    """The paths that Protobuf filled with a default, which may mean that nothing was set."""


class FieldMapper:
    def __init__(self, settings: EventSettings) -> None:
        self._settings, self._paths = settings, settings.event_fields
        self._categories = Categories(settings.harmful_labels, settings.neutral_labels)

    def events(self, document: Document) -> list[Event]:
        """Return a list event, a label event, both, a delete, or none for a label of no concern."""
        deleted = document.deleted or self._flag(document, "deleted")
        deleted |= bool(says_deleted("op", self._get(document, "operation")))
        withdrawn = self._flag(document, "withdrawn")
        kinds = self._kinds(document, deleted, withdrawn)
        common = {"item": self._item(document, kinds, deleted)}
        if (version := self._get(document, "version", defaults=False)) is not None:
            common["version"] = version
        if "label" in kinds and (deleted or withdrawn) and "list" not in kinds:
            return self._withdrawal(document, common)
        if deleted or "delete" in kinds:
            return [_validated(common, LabelEvent if document.label_topic else DeleteEvent)]
        if (traffic := _amount(self._get(document, "traffic", defaults=False))) is not None:
            common["traffic"] = traffic
        events: list[Event] = [self._list(document, common)] if "list" in kinds else []
        return [*events, *(self._label(document, common) if "label" in kinds else ())]

    def _path(self, document: Document, role: str) -> str | None:
        """Return the path of the user's own field if the record has it, or else of a usual one."""
        if (path := self._paths.get(role)) == "none":
            return None
        if path and look_up(document.fields, path) is not None:
            return path
        given = tuple(key for key, value in document.fields.items() if value is not None)
        if role == "label":
            if path:  # Another of the user's fields must not stand in for the one they named.
                return _find(("harm", "harmful"), given)
            usual = _USUAL[role]
            usual = (*usual[:3], "label", "labels", *names.CATEGORY) if self._categories else usual
            set_fields = tuple(key for key in given if key not in document.defaults)
            verdict = _find(usual[1:3], given)
            return _find(usual[:3], set_fields) or verdict or _find(usual, given)
        return _find(_USUAL[role], given)

    def _get(self, document: Document, role: str, defaults: bool = True) -> Any:
        path = self._path(document, role)
        if path is None or (not defaults and path in document.defaults):
            return None
        return document.fields[path] if path in document.fields else look_up(document.fields, path)

    def _flag(self, document: Document, role: str) -> bool:
        if type(value := self._get(document, role)) is float:  # Such as a sentiment's `neg`.
            return False
        path = "" if value is None else self._path(document, role) or ""
        if (flag := says_deleted(path, value)) is None:
            raise BadEvent(f"{path!r} is {shown(value)}. Send true or false.")
        return flag

    def _kinds(self, document: Document, deleted: bool, withdrawn: bool) -> tuple[str, ...]:
        own = document.fields.get("type") if "item" in document.fields else None
        given = own if own in ("list", "label", "delete") else self._get(document, "type")
        if given is not None:
            # Protobuf's enums repeat their name, as in EVENT_TYPE_LIST.
            kind = str(given).strip().lower().rpartition("type_")[2]
            if kind not in ("list", "label", "delete"):
                raise BadEvent(f"Its type is {shown(given)}. {_TYPES}")
            return (kind,)
        marked = any(key.startswith("__") for key in document.fields)
        if document.typed and not (self._paths or self._categories or marked):
            raise BadEvent(f"It has no type. {_TYPES}")
        if document.label_topic:
            return ("label",)
        ranking, label = self._ranking(document, named=True), self._path(document, "label")
        if label and names.plain_name(label) in names.CATEGORY and not self._categories:
            label = self._paths.get("label")
        # A schema for both kinds has an empty list in a label, and Protobuf's false in a list.
        kinds = {
            "list": ranking is not None and (ranking.lists["target"] or not (label or withdrawn)),
            "label": withdrawn or (label and not (ranking and label in document.defaults)),
        }
        if not (any(kinds.values()) or deleted):
            raise BadEvent(f"Its fields do not show its type. {_TYPES[:-1]}, or set event_fields.")
        return tuple(kind for kind, found in kinds.items() if found)

    def _item(self, document: Document, kinds: tuple[str, ...], deleted: bool) -> Any:
        fields, path = document.fields, self._paths.get("item")
        if path == FROM_KEY and (name := document.key(False)):
            return name
        if path and (name := look_up(fields, path)) is not None:
            return name
        if "item" in fields and not isinstance(fields["item"], dict):
            return fields["item"]
        flat = {key: v for key, v in flatten(fields).items() if type(v) in (str, int, float)}
        top = tuple(key for key in flat if "." not in key)
        source = _find(names.SOURCE[:-4], top) if "list" in kinds else None
        own, plain = _find(_OWN_ID, top), _find(names.ITEM_ID, top)
        if source and plain and source != plain and not own:
            raise BadEvent(f"{source!r} and {plain!r} could each be the item. Set event_fields.")
        if not path and (found := own or source or plain or _find(_OWN_ID, tuple(flat))):
            return flat[found]
        if "delete" not in kinds and (name := document.key(not deleted)):
            return name
        raise BadEvent(f"It has no `{path or 'item'}`. Send the id there, or set event_fields.")

    def _ranking(self, document: Document, named: bool = False) -> Ranking | None:
        """With `named`, a list whose name is not a ranking's does not count."""
        fields, paths = document.fields, self._paths
        path = paths.get("recommendations", "")
        if look_up(fields, path) is None:
            path = _find(("recommendations",), tuple(fields)) or ""
            paths = {} if "recommendations" in paths else paths
        flat = flatten(fields)
        if path:
            flat[path] = look_up(fields, path)
        else:
            lists = tuple(key for key, value in flat.items() if _may_be_list(value))
            path = _find(names.TARGET, lists) or ""
        if path or named:
            entries = flat[path] = _parsed(flat.get(path))
            if not isinstance(entries, list | dict):
                return None
            own = isinstance(entries, list) and entries[:1] and "item" in _keys(entries[0])
            inner = paths.get("target") or ("item" if own else None)
            path = f"{path}.{inner}" if inner else path
        if scores := _find(("scores", "distances"), tuple(flat)):
            flat[scores] = _parsed(flat[scores])
        rank, score, clicks = map(paths.get, ("rank", "score", "probability"))
        chosen = Chosen("none", path or None, rank, score, clicks, clicks_as_score=False)
        try:
            ranking = find_ranking(flat, chosen)
            if ranking and "score" not in ranking.lists and chosen.score not in (None, "none"):
                return find_ranking(flat, chosen._replace(score=None))
        except InputError as error:
            raise BadEvent(f"In its ranking, {error}") from None
        return ranking

    def _list(self, document: Document, common: dict[str, Any]) -> ListEvent:
        if (ranking := self._ranking(document)) is None:
            raise BadEvent("It has no `recommendations`. Send the item's whole ranking as a list.")
        if len(targets := ranking.lists["target"]) > MAX_RANKING:
            raise BadEvent(f"Its ranking has over {MAX_RANKING} entries. Send the best ones.")
        nothing = [None] * len(targets)
        scores, clicks = ranking.lists.get("score", nothing), ranking.lists.get("clicks", nothing)
        if document.defaults and not any(scores):
            scores = nothing
        entries = [
            {"item": targets[at], "score": scores[at], "probability": _amount(clicks[at])}
            for at in _order(ranking, scores)
            if targets[at] is not None and as_text(targets[at]) not in PADDING_IDS
        ]
        event = _validated(common | {"recommendations": entries}, ListEvent)
        assert isinstance(event, ListEvent)
        if kind_by_name(ranking.paths.get("clicks", "")) == "count":
            add_up_clicks(event)
        kind = kind_by_name(ranking.paths.get("score", ""))
        normalise(event, self._settings, kind, ranking.ordered)
        return event

    def _label(self, document: Document, common: dict[str, Any]) -> list[Event]:
        path, value = self._path(document, "label"), self._get(document, "label")
        text = as_text(value) or ""
        harm = self._categories.harm_of(text) if self._is_category(path) else harm_of(text)
        if path is None or (harm is not None and math.isnan(harm)):
            raise BadEvent(
                'The label is missing. Set "harmful" to true or false, or "harm" to 0–1.'
            )
        if harm is None:
            raise BadEvent(
                f"The label {shown(text)} in {path!r} is not known. Send true, false or a grade "
                "from 0 to 1, or name the categories in harmful_labels and neutral_labels."
            )
        if self._is_category(path) and not harm and not self._clears(value):
            return []
        graded = 0 < harm < 1 or names.plain_name(path) == "harm"
        label = {"harm": harm} if graded else {"harmful": harm == 1}
        return [_validated(common | label, LabelEvent)]

    def _is_category(self, path: str | None) -> bool:
        own = names.plain_name(path or "") in names.HARM[:3]
        return bool(self._categories) and not own

    def _clears(self, value: Any) -> bool:
        """Return whether a label that is not harmful makes its item neutral.

        Labellers send one event for each category, so `spam` must not undo an earlier `hoax`.
        """
        text = as_text(value) or ""
        named = categories_of(text).keys() & self._categories.neutral
        return isinstance(value, list | dict) or bool(named) or harm_of(text) == 0

    def _withdrawal(self, document: Document, common: dict[str, Any]) -> list[Event]:
        """Withdrawing a category that is not harmful leaves a harmful one in place."""
        text = as_text(self._get(document, "label")) or ""
        category = self._is_category(self._path(document, "label")) and plain_label(text)
        if category and not self._categories.harm_of(text):
            return []
        return [_validated(common, LabelEvent)]


_find = lru_cache(maxsize=1024)(names.find)


def _validated(fields: dict[str, Any], kind: type[Event]) -> Event:
    try:
        event = msgspec.convert(fields, kind, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error)[:300]
        raise BadEvent(
            f"{cause}. Mend that field; docs/reference/events.md gives the format."
        ) from None
    event.item = id_text(event.item)
    return event


def _keys(value: Any) -> Collection[str]:
    return [key for key in value if type(value[key]) is not dict] if type(value) is dict else ()


def _may_be_list(value: Any) -> bool:
    """Debezium sends a column of JSON, or of an SQL array, as text."""
    return isinstance(value, list | dict) or (
        isinstance(value, str) and is_bracketed(value.strip())
    )


def _parsed(value: Any) -> Any:
    return parse_list(value) if isinstance(value, str) and _may_be_list(value) else value


def _amount(value: Any) -> float | None:
    """Return a number of at least 0, or None. A field of this name may mean something else."""
    if type(value) in (int, float, str):
        with suppress(ValueError, OverflowError):
            return number if 0 <= (number := float(value)) <= MAX_SCORE else None
    return None


def _order(ranking: Ranking, scores: list[Any]) -> list[int]:
    """A list is best first, unless its entries have ranks and its scores do not fall."""
    places, ranks = list(range(len(scores))), ranking.lists.get("rank")
    if not ranks or not all(type(rank) is int for rank in ranks):
        return places
    numeric = all(type(score) in (int, float) for score in scores)
    if numeric and scores[0] > scores[-1] and all(a >= b for a, b in pairwise(scores)):
        return places
    return sorted(places, key=ranks.__getitem__)
