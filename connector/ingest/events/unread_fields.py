"""The fields of events that are not read: how often each comes, and what they give reason to doubt.

One event cannot show that a topic carries an item's lists for two surfaces. Two events can.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

from offramp.connector.ingest.events.types import Event, LabelEvent, ListEvent
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.selection import ANY, choice
from offramp.connector.ingest.fields.status import may_end, says_deleted
from offramp.connector.ingest.fields.times import as_time
from offramp.engine.wording import shown

_MOST_FIELDS = 100
_MOST_WATCHED = 10_000
"""Only so many lists and labels are compared with their earlier events."""
_MOST_VALUES = 100
_ENOUGH_PASSED_OVER = 20


class _Earlier(NamedTuple):
    content: float
    """A label's grade, or the hash of a list's targets."""
    fields: Mapping[str, str]
    recurring: Collection[str]
    """The fields whose value had already been replaced by another in some item's events."""


class UnreadFields:
    def __init__(self, ignored: Collection[str] = ()) -> None:
        self.counts: Counter[str] = Counter()
        """How many events had each field that is neither read nor in `ignored_columns`."""
        self.chosen: Counter[bool] = Counter()
        """How many events `where` has let through, and how many it has passed over."""
        self._ignored, self._doubts = frozenset(ignored), dict[str, str]()
        self._earlier: dict[Hashable, _Earlier] = {}
        self._replaced: dict[str, set[str]] = {}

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
        if isinstance(event, ListEvent):
            self._check_in_use(event, fields)
            key: Hashable = event.item
        elif isinstance(event, LabelEvent) and event.grade is not None:
            key = event.item, event.labeller or topic, event.category
        else:
            return
        if key in self._earlier or len(self._earlier) < _MOST_WATCHED:
            self._compare(key, event, dict(list(fields.items())[:20]))

    def _check_in_use(self, event: ListEvent, fields: Mapping[str, str]) -> None:
        for name in filter(may_end, fields):
            if names.plain_name(name) not in (*names.END, "live", "islive") and says_deleted(
                name, fields[name]
            ):
                self._doubts[name] = (
                    f"{name!r} marks the list of {shown(event.item)} as out of use, but it counts "
                    f"as served. Name that field as `deleted` in event_fields, or set where to "
                    f"{name}=* if such lists are served."
                )

    def _compare(
        self, key: Hashable, event: ListEvent | LabelEvent, fields: dict[str, str]
    ) -> None:
        is_list, earlier = isinstance(event, ListEvent), self._earlier.get(key)
        if isinstance(event, ListEvent):
            content: float = hash(tuple(entry.item for entry in event.recommendations))
        else:
            content = event.grade or 0.0
        recurring = [
            name for name, value in fields.items() if value in self._replaced.get(name, ())
        ]
        self._earlier[key] = _Earlier(content, fields, recurring)
        if earlier is None or content == earlier.content:
            return
        for name in {*fields, *earlier.fields}:
            old, new = earlier.fields.get(name, ""), fields.get(name, "")
            if old == new or name in self._doubts:
                continue
            if name == names.find_time(fields) and _is_earlier(new, old) and event.version is None:
                self._doubts[name] = (
                    f"By {name!r}, an older event of {shown(event.item)} replaced a newer one. "
                    "Name that field as `version` in event_fields."
                )
            elif (is_list or content < earlier.content) and self._tells_apart(name, old, earlier):
                self._doubts[name] = _rivals(name, old, new, event)

    def _tells_apart(self, name: str, old: str, earlier: _Earlier) -> bool:
        """Return whether a field that has changed chooses among rivals, and is no clock or run."""
        if names.is_audience(name, widely=True) or name in earlier.recurring:
            return True
        is_clock = names.is_of_run(name) or old.replace(".", "").isdecimal() or as_time(old)
        if not is_clock and (name in self._replaced or len(self._replaced) < _MOST_FIELDS):
            values = self._replaced.setdefault(name, set())
            values.update([old] if len(values) < _MOST_VALUES else ())
        return False


def _is_earlier(new: str, old: str) -> bool:
    first, second = (int(t) if t.isdecimal() else as_time(t) for t in (new, old))
    return first is not None and second is not None and first < second


def _rivals(name: str, old: str, new: str, event: ListEvent | LabelEvent) -> str:
    of_labels = isinstance(event, LabelEvent)
    one, every = (choice(name, value, of_labels=of_labels) for value in (old, ANY))
    remedy = f"Choose the one that viewers are shown, as in {one}"
    remedy = "Name that field as `labeller` in event_fields" if of_labels else remedy
    rivals = f"{'labels' if of_labels else 'lists'} of {shown(event.item)}"
    return (
        f"{name!r} tells apart several {rivals}: {shown(old)} and {shown(new)}. The last one "
        f"counted. {remedy}, or accept any with {every}."
    )
