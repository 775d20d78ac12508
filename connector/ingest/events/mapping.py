"""From a decoded record with any of the usual field names, or with the user's own, to events."""

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from typing import Any

from offramp.connector.ingest.events.candidates import add_up_clicks, normalise
from offramp.connector.ingest.events.document import USUAL, Document, find, validated
from offramp.connector.ingest.events.label_fields import LabelFields
from offramp.connector.ingest.events.placeholders import without_placeholders
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import (
    MAX_RANKING,
    MAX_SCORE,
    BadEvent,
    DeleteEvent,
    Event,
    ItemEvent,
    ListEvent,
)
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.labels import Categories
from offramp.connector.ingest.fields.paths import flatten, look_up
from offramp.connector.ingest.fields.rankings import PADDING_IDS, Chosen, Ranking, find_ranking
from offramp.connector.ingest.fields.scores import kind_by_name
from offramp.connector.ingest.fields.selection import ANY, wanted_values
from offramp.connector.ingest.fields.status import (
    explains_no_list,
    is_before_update,
    says_deleted,
    says_withdrawn,
    spoils_list,
)
from offramp.connector.ingest.fields.times import as_time
from offramp.connector.ingest.fields.values import as_text, is_bracketed, parse_list
from offramp.engine.errors import InputError
from offramp.engine.wording import shown

FROM_KEY = "@key"
"""As the path of `item`: the id is the record's key."""
_OWN_ID = ("item", *names.ITEM_ID[1:10], "movieid", "trackid", "newsid", "uri")
_OF_AN_EDGE = {*names.TARGET, *names.RANK[:3], "similarity", "distance", "weight"} - {
    *names.ITEM_ID,
    *names.RANKING,
    "v",
}
MEANINGFUL = frozenset(
    (*(n for usual in USUAL.values() for n in usual), *names.SCORE, *names.DISTANCE, *names.RANK)
) | {*names.CLICKS, "item", "recommendations"}
"""The names that can change what an event means, beside its own fields."""
_KINDS = ("list", "label", "item", "delete")
_TYPES = 'Set "type" to "list", "label" or "delete".'


class FieldMapper:
    def __init__(self, settings: EventSettings) -> None:
        """A graph's settings have its rules and `where` too. Others have none."""

        def named(setting: str) -> Collection[str]:
            return getattr(settings, setting, None) or ()

        self._settings, self._paths = settings, settings.event_fields
        labels = settings.harmful_labels, settings.neutral_labels, named("barred_labels")
        self._labels = LabelFields(Categories(*labels))
        self.marks = tuple(sorted(named("never_move")))
        self.attributes = sorted({*self.marks, *named("spare_matches"), *named("never_add")})
        """The fields that a rule names, of an entry and of an item."""
        self.where = {
            "list": wanted_values(named("where"), of_labels=False),
            "label": wanted_values(named("where"), of_labels=True),
        }

    def events(self, document: Document) -> list[Event] | None:
        """Return a record's events, or None if `where` passes it over."""
        operation = document.path("operation") or "", document.get("operation")
        if is_before_update(*operation):
            return []
        deleted = document.deleted or document.flag("deleted") or bool(says_deleted(*operation))
        if not deleted:
            named = [*self._paths.values(), *self.attributes]
            document.fields = without_placeholders(document.fields, named)
        withdrawn = document.flag("withdrawn") or self._is_taken_back(document)
        kinds = self._kinds(document, deleted, withdrawn)
        common = {"item": self._item(document, kinds, deleted)} | _version(document)
        ends = deleted or "delete" in kinds
        if ends and "list" not in kinds and find(names.LABELLER, document.given()):
            kinds = ("label",)  # A labeller can delete only its own verdict.
        if document.label_topic and ends:
            kinds = ("label",)
        chosen = [kind for kind in kinds or ("delete",) if self._is_chosen(document, kind, ends)]
        if not chosen:
            return None
        if "label" in kinds and (ends or withdrawn) and "list" not in kinds:
            return self._labels.withdrawals(document, common)
        if ends:
            _check_deletes_item(document, kinds)
            return [validated(common, DeleteEvent)]
        common |= self._description(document)
        events: list[Event] = [self._list(document, common)] if "list" in chosen else []
        events += [validated(common, ItemEvent)] if "item" in chosen else []
        return events + (self._labels.verdicts(document, common) if "label" in chosen else [])

    def _is_taken_back(self, document: Document) -> bool:
        said = any(says_withdrawn(name, value) for name, value in document.fields.items())
        return said and "withdrawn" not in self._paths and bool(self._labels.path(document))

    def _kinds(self, document: Document, deleted: bool, withdrawn: bool) -> tuple[str, ...]:
        own = document.fields.get("type") if "item" in document.fields else None
        given = document.at("type") if own in _KINDS else document.get("type")
        if given is not None:
            # Protobuf's enums repeat their name, as in EVENT_TYPE_LIST.
            kind = str(given).strip().lower().rpartition("type_")[2]
            if kind not in _KINDS:
                raise BadEvent(f"Its type is {shown(given)}. {_TYPES}")
            return (kind,)
        marked, categories = (
            any(k.startswith("__") for k in document.fields),
            self._labels.categories,
        )
        if document.typed and not (self._paths or categories or marked):
            raise BadEvent(f"It has no type. {_TYPES}")
        if document.label_topic:
            return ("label",)
        ranking, label = self._ranking(document, named=True), self._labels.path(document)
        if label and names.plain_name(label) in names.CATEGORY and not categories:
            label = self._paths.get("label")
        # A schema for both kinds has an empty list in a label, and Protobuf's false in a list.
        kinds = {
            "list": ranking is not None and (ranking.lists["target"] or not (label or withdrawn)),
            "label": withdrawn or (label and not (ranking and label in document.defaults)),
        }
        if not (any(kinds.values()) or deleted):
            if "attributes" in self._description(document) and not _one_target(document):
                return ("item",)
            raise BadEvent(f"Its fields do not show its type. {_TYPES[:-1]}, or set event_fields.")
        return tuple(kind for kind, found in kinds.items() if found)

    def _is_chosen(self, document: Document, kind: str, ends: bool) -> bool:
        """A deletion that lacks the field of a condition applies to all of its values."""
        for name, wanted in self.where.get("list" if kind == "delete" else kind, {}).items():
            if (value := document.at(name)) is None and not (ends or wanted & {"", ANY}):
                raise BadEvent(f"It has no {name!r}, which `where` asks for. Send that field.")
            matches = ANY in wanted or (as_text(value) or "").strip().lower() in wanted
            if not (matches or (ends and value is None)):
                return False
        return True

    def _description(self, document: Document) -> dict[str, Any]:
        """Return the item's traffic and attributes. An attribute that is null is taken away."""
        traffic = _amount(document.get("traffic", defaults=False))
        own = document.at("attributes")
        attributes = dict(own) if isinstance(own, dict) else {}
        for name in self.attributes:
            path = name if "." in name else find((names.plain_name(name),), tuple(document.fields))
            if path and (document.at(path) is not None or path in document.fields):
                attributes[name] = document.at(path)
        given = {"traffic": traffic, "attributes": attributes or None}
        return {name: value for name, value in given.items() if value is not None}

    def _item(self, document: Document, kinds: tuple[str, ...], deleted: bool) -> Any:
        fields, path = document.fields, self._paths.get("item")
        if path == FROM_KEY and (name := document.key(False)):
            return name
        if path and (name := document.at(path)) is not None:
            return name
        if "item" in fields and not isinstance(fields["item"], dict):
            return document.at("item")
        flat = {key: v for key, v in flatten(fields).items() if type(v) in (str, int, float)}
        top = tuple(key for key in flat if "." not in key)
        source = find(names.SOURCE[:-4], top) if "list" in kinds else None
        own, plain = find(_OWN_ID, top), find(names.ITEM_ID, top)
        if source and plain and source != plain and not own:
            raise BadEvent(f"{source!r} and {plain!r} could each be the item. Set event_fields.")
        if not path and (found := own or source or plain or find(_OWN_ID, tuple(flat))):
            document.read.add(found)
            return flat[found]
        if "delete" not in kinds and (name := document.key(not deleted)):
            return name
        raise BadEvent(f"It has no `{path or 'item'}`. Send the id there, or set event_fields.")

    def _ranking(self, document: Document, named: bool = False) -> Ranking | None:
        """With `named`, a list whose name is not a ranking's does not count."""
        fields, paths = document.fields, self._paths
        path = paths.get("recommendations", "")
        if look_up(fields, path) is None:
            path = find(("recommendations",), tuple(fields)) or ""
            paths = {} if "recommendations" in paths else paths
        flat = {
            key: value
            for key, value in flatten(fields).items()
            if key not in document.read or _may_be_list(value)
        }
        if path:
            flat[path] = look_up(fields, path)
        else:
            lists = tuple(key for key, value in flat.items() if _may_be_list(value))
            path = find(names.TARGET, lists) or ""
        if path or named:
            entries = flat[path] = _parsed(flat.get(path))
            if not isinstance(entries, list | dict):
                return None
            own = isinstance(entries, list) and entries[:1] and "item" in _keys(entries[0])
            inner = paths.get("target") or ("item" if own else None)
            path = f"{path}.{inner}" if inner else path
        if scores := find(("scores", "distances"), tuple(flat)):
            flat[scores] = _parsed(flat[scores])
        rank, score, clicks = map(paths.get, ("rank", "score", "probability"))
        chosen = Chosen(
            "none", path or None, rank, score, clicks, clicks_as_score=False, marks=self.marks
        )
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
        filled = any(target is not None for target in targets)
        if failure := document.failure(spoils_list if filled else explains_no_list):
            raise BadEvent(f"{failure}, so the request failed. The old list stays. Send it again.")
        document.read.update(ranking.paths.values())
        marks = {n: v for n in self.marks if (v := ranking.lists.get(f"attribute {n}"))}
        nothing = [None] * len(targets)
        scores, clicks = ranking.lists.get("score", nothing), ranking.lists.get("clicks", nothing)
        if document.defaults and not any(scores):
            scores = nothing
        entries = [
            {"item": targets[at], "score": scores[at], "probability": _amount(clicks[at])}
            | (
                {"attributes": {name: values[at] for name, values in marks.items()}}
                if marks
                else {}
            )
            for at in _order(ranking, scores)
            if targets[at] not in (None, "") and as_text(targets[at]) not in PADDING_IDS
        ]
        event = validated(common | {"recommendations": entries}, ListEvent)
        assert isinstance(event, ListEvent)
        if kind_by_name(ranking.paths.get("clicks", "")) == "count":
            add_up_clicks(event)
        kind = kind_by_name(ranking.paths.get("score", ""))
        normalise(event, self._settings, kind, ranking.ordered)
        return event


def _version(document: Document) -> dict[str, Any]:
    """A time counts in microseconds."""
    if (version := document.get("version", defaults=False)) is None:
        return {}
    is_whole = type(version) is int or (isinstance(version, str) and version.isdecimal())
    time = None if is_whole or re.match(r"\d\d?/", str(version)) else as_time(str(version))
    if time is None and not re.fullmatch(r"-?\d+(\.0)?", str(version)):
        raise BadEvent(
            f"Its version {shown(version)} has no order among events. Send a whole number, or a "
            "time such as 2025-03-01T10:00Z."
        )
    return {
        "version": version if time is None or str(version).endswith(".0") else round(time * 1e6)
    }


def _one_target(document: Document) -> str | None:
    """Return the field that shows a record to be one edge, and not an item or its ranking."""
    for path, value in flatten(document.fields).items():
        steps = path.removeprefix("data.").split(".")
        is_id = len(steps) == 1 or names.plain_name(steps[-1]) in ("id", "item")
        is_id &= type(value) in (str, int, float) and not _may_be_list(value)
        if is_id and path not in document.read and names.plain_name(steps[0]) in _OF_AN_EDGE:
            return path
    return None


def _check_deletes_item(document: Document, kinds: tuple[str, ...]) -> None:
    if "list" not in kinds and (field := _one_target(document)):
        raise BadEvent(
            f"It deletes one edge, as {field!r} shows, which must not delete its source. Send the "
            "source's whole ranking instead."
        )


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
    if not ranks or not all(re.fullmatch(r"-?\d{1,20}", str(rank)) for rank in ranks):
        return places
    numeric = all(type(score) in (int, float) for score in scores)
    if numeric and scores[0] > scores[-1] and all(a >= b for a, b in pairwise(scores)):
        return places
    return sorted(places, key=lambda at: int(ranks[at]))
