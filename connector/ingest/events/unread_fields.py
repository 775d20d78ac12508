"""The fields of events that are not read: how often each comes, and what they give reason to doubt.

One event cannot show that a topic carries an item's lists for two surfaces. Two events can.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

from offramp.connector.ingest.events.types import Event, ItemEvent, LabelEvent, ListEvent
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.selection import ANY, choice
from offramp.connector.ingest.fields.status import says_deleted, surely_ends
from offramp.connector.ingest.fields.times import as_time, version_keys
from offramp.connector.ingest.fields.values import is_number
from offramp.engine.wording import shown

_MOST_FIELDS = 100
_MOST_WATCHED = 10_000
"""Only so many lists and labels are compared with their earlier events."""
_MOST_NAMES, _MOST_NUMBERS = 16, 4
"""A field with more values belongs to the request, and chooses among no rivals."""
_ENOUGH_PASSED_OVER = 20
_OF_DELIVERY = re.compile(
    "host|pod|node|instance|server|thread|partition|attempt|retr[yi]|latency|duration|elapsed|took"
    "|count|total|size|length|cache|trace|request|correlation|session|title|ms$"
)
"""Such a field says how an event was made or sent, and not for whom."""


class _Earlier(NamedTuple):
    content: float
    """A label's grade, or the hash of a list's targets."""
    fields: Mapping[str, str]


class UnreadFields:
    def __init__(self, ignored: Collection[str] = (), chosen_by: Collection[str] = ()) -> None:
        """`chosen_by` has the fields that `where` names, about which nothing is asked."""
        self.counts: Counter[str] = Counter()
        """How many events had each field that is neither read nor in `ignored_columns`."""
        self.chosen: Counter[bool] = Counter()
        """How many events `where` has let through, and how many it has passed over."""
        self._ignored, self._chosen_by = frozenset(ignored), frozenset(chosen_by)
        self._doubts: dict[str, str] = {}
        self._earlier: dict[Hashable, _Earlier] = {}
        self._values: dict[str, Counter[str]] = defaultdict(Counter)

    def doubts(self) -> list[str]:
        """Return each reason to think that the events were misread, with its remedy."""
        doubts = list(self._doubts.values())
        if self.chosen[False] >= _ENOUGH_PASSED_OVER and not self.chosen[True]:
            doubts.append("`where` has passed over every event. Check its values.")
        return doubts

    def see(self, event: Event, fields: Mapping[str, str], topic: str | None) -> None:
        """Take note of an event, and of the text of each of its unread fields."""
        for name in fields.keys() - self._ignored:
            if name in self.counts or len(self.counts) < _MOST_FIELDS:
                self.counts[name] += 1
        fields = {name: value for name, value in fields.items() if name not in self._chosen_by}
        self._check_in_use(event, fields)
        key: Hashable = event.item
        if isinstance(event, LabelEvent):
            key = event.item, event.labeller or topic, event.category
        watched = key in self._earlier or len(self._earlier) < _MOST_WATCHED
        if watched and not isinstance(event, ItemEvent):
            self._compare(key, event, dict(list(fields.items())[:20]))

    def _check_in_use(self, event: Event, fields: Mapping[str, str]) -> None:
        """Beside a harmful label, `removed` is more likely what that verdict led to."""
        is_label = isinstance(event, LabelEvent)
        is_neutral = isinstance(event, LabelEvent) and event.grade == 0
        if is_neutral or isinstance(event, ListEvent | ItemEvent):
            for name in (n for n in filter(surely_ends, fields) if says_deleted(n, fields[n])):
                remedy = "Name that field as `deleted` in event_fields"
                self._doubts[name] = (
                    f"{name!r} marks {shown(event.item)} as out of use, but it counts as served. "
                    f"{'Send a delete event for such an item' if is_label else remedy}, or accept "
                    f"that with {choice(name, ANY, of_labels=is_label)}."
                )

    def _compare(self, key: Hashable, event: Event, fields: dict[str, str]) -> None:
        is_label, earlier = isinstance(event, LabelEvent), self._earlier.get(key)
        content = (event.grade or 0.0) if isinstance(event, LabelEvent) else 0.0
        if isinstance(event, ListEvent):
            content = hash(tuple(entry.item for entry in event.recommendations))
        self._earlier[key] = _Earlier(content, fields)
        for name, value in fields.items():
            has_room = name in self._values or len(self._values) < _MOST_FIELDS
            if has_room and len(self._values[name]) <= _MOST_NAMES:
                self._values[name][value] += 1
        if earlier is None or content == earlier.content:
            return
        replaces = isinstance(event, ListEvent) or (
            isinstance(event, LabelEvent) and event.grade is not None and content < earlier.content
        )
        for name in sorted({*fields, *earlier.fields} - self._doubts.keys()):
            if (old := earlier.fields.get(name, "")) == (new := fields.get(name, "")):
                continue
            if event.version is None and _is_earlier(name, new, old):
                self._doubts[name] = (
                    f"By {name!r}, an older event of {shown(event.item)} replaced a newer one. "
                    "Name that field as `version` in event_fields."
                )
            elif names.is_audience(name, widely=True):
                if replaces or (old and new and not is_label):
                    self._doubts[name] = _rivals(name, old, new, event)
            elif replaces and self._tells_apart(name, old, new):
                self._doubts[name] = _rivals(name, old, new, event)

    def _tells_apart(self, name: str, old: str, new: str) -> bool:
        """Return whether a field has a few values that events share, and is no clock or run."""
        plain, seen = names.plain_name(name), self._values.get(name, Counter())
        if not (old and new) or as_time(old) or _OF_DELIVERY.search(plain):
            return False
        if names.is_of_run(name, (old, new)) or (names.is_clock(name) and plain != "offset"):
            return False
        few = len(seen) <= (_MOST_NUMBERS if is_number(old) else _MOST_NAMES)
        return few and seen[old] > 1 and (seen[new] > 1 or not re.search(r"\d", new))


def _is_earlier(name: str, new: str, old: str) -> bool:
    """Return whether a field is a clock, by its name or its values, and has gone back."""
    plain = names.plain_name(name)
    if not (old and new) or plain in names.END or names.is_audience(name, widely=True):
        return False
    is_time = not is_number(old) and as_time(old) and not plain.endswith(("id", "name"))
    keys = version_keys([new, old]) if is_time or names.is_clock(name) else None
    return keys is not None and bool(keys[0] < keys[1])


def _rivals(name: str, old: str, new: str, event: Event) -> str:
    of_labels = isinstance(event, LabelEvent)
    one, every = (choice(name, value, of_labels=of_labels) for value in (old, ANY))
    remedy = f"Choose the one that viewers are shown, as in {one}"
    remedy = "Name that field as `labeller` in event_fields" if of_labels else remedy
    remedy = "Send all pages of a ranking as one event" if names.is_page(name) else remedy
    rivals = f"{'labels' if of_labels else 'lists'} of {shown(event.item)}"
    return (
        f"{name!r} tells apart several {rivals}: {shown(old)} and {shown(new)}. The last one "
        f"counted. {remedy}, or let the last count with {every}."
    )
