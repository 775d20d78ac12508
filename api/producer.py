"""Sending valid events to the worker's topic."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from offramp.connector.ingest.events.decoder import BadEvent, decode
from offramp.connector.ingest.events.types import MAX_SCORE
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.wording import counted

Id = str | int


class Producer:
    """Checks each event as the worker will, and keys it by its item, which keeps their order.

    The topic, the brokers and the login come from the arguments, then the OFFRAMP_* variables,
    then offramp.toml. Labels go to the first of `label_topics`, if there is one.

    Sending seldom waits: `flush`, `close` and the end of a `with` block do, and
    raise if an event was not delivered.
    """

    def __init__(
        self,
        bootstrap: str | None = None,
        topic: str | None = None,
        *,
        config: str | Path | None = None,
        graph: str | None = None,
        label_topics: Sequence[str] | None = None,
    ) -> None:
        # Imported here, so that scoring a data frame does not load a Kafka client.
        from offramp.connector.kafka.routes import route
        from offramp.connector.kafka.sink import Sink
        from offramp.connector.kafka.topics import Cluster
        from offramp.worker.config.sources import load_settings

        path = Path(config) if config else None
        settings = load_settings(
            path, kafka_bootstrap=bootstrap, topic=topic, graph=graph, label_topics=label_topics
        )
        self.topic = settings.topic
        with closing(Cluster(settings)) as cluster:
            described = {name: cluster.describe(name) for name in settings.inputs()[:2]}
        for name in (name for name, found in described.items() if found is None):
            raise OfframpError(f"Kafka has no topic {name!r}. Check the name, or create the topic.")
        self._route = partial(
            route,
            topics=settings,
            described=described[self.topic],
            label_topic=described.get(next(iter(settings.label_topics), "")),
        )
        self._sink = Sink(settings)

    def send_list(
        self,
        item: Id,
        recommendations: Iterable[Id | tuple[Id, float]] | Mapping[Id, float],
        *,
        version: int | None = None,
        clicks: Iterable[float | None] | None = None,
        traffic: float | None = None,
    ) -> None:
        """An item's whole ranking, best first and spares included: ids, or ids with scores.

        An entry may also be a dictionary such as `{"item": "b", "score": 0.9, "sponsored": True}`.

        `clicks` has each entry's measured probability or count, with None or NaN for one that has
        none. `traffic` is how many visits start at the item.
        """
        if isinstance(recommendations, str):
            raise InputError(f"The ranking of {item!r} is one text. Give a list of ids.")
        entries = recommendations.items() if hasattr(recommendations, "items") else recommendations
        ranking = [_entry(entry) for entry in entries]
        if clicks is not None:
            clicks = [None if c is None or c != c else _amount(item, "clicks", c) for c in clicks]
            if len(clicks) != len(ranking):
                raise InputError(f"Give as many clicks as the ranking of {item!r} has entries.")
            ranking = [{**e, "probability": c} for e, c in zip(ranking, clicks, strict=True)]
        self._send("list", item, version, traffic, recommendations=ranking)

    def send_label(
        self,
        item: Id,
        harmful: bool | float,
        *,
        version: int | None = None,
        traffic: float | None = None,
        labeller: str | None = None,
        category: str | None = None,
        expires: datetime | float | None = None,
        reason: str | None = None,
    ) -> None:
        """True or False, or a grade of harm from 0 to 1.

        It replaces only this labeller's verdict in this category. `expires` is a time, which is in
        UTC if it has no zone, or seconds since 1970.
        """
        if not isinstance(harmful, numbers.Real | np.bool_):
            raise InputError(f"The label of {item!r} is {harmful!r}. Give a boolean or a grade.")
        grade = {"harmful" if isinstance(harmful, bool | np.bool_) else "harm": harmful}
        about = {"labeller": labeller, "category": category, "expires": expires, "reason": reason}
        self._send("label", item, version, traffic, **grade, **about)

    def send_withdrawal(
        self,
        item: Id,
        *,
        labeller: str | None = None,
        category: str | None = None,
        version: int | None = None,
    ) -> None:
        """Take back a labeller's verdict in a category, or with no category all of its verdicts."""
        self._send("label", item, version, withdrawn=True, labeller=labeller, category=category)

    def send_attributes(self, item: Id, attributes: Mapping[str, object]) -> None:
        """The values that rules go by, such as a language. None takes one away."""
        self._send("item", item, None, attributes=dict(attributes))

    def send_delete(self, item: Id, *, version: int | None = None) -> None:
        self._send("delete", item, version)

    def flush(self) -> None:
        """Wait until Kafka has every event sent so far."""
        if failures := self._sink.flush():
            topic, error = failures[0]
            raise OfframpError(
                f"{counted(len(failures), 'event')} did not reach {topic!r} ({error}). "
                "Send those since the last flush again."
            )

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._sink.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(
        self, kind: str, item: Id, version: int | None, traffic: float | None = None, **fields: Any
    ) -> None:
        if traffic is not None:
            fields["traffic"] = _amount(item, "traffic", traffic)
        try:
            event = {"type": kind, "item": item, "version": version}
            event |= {name: value for name, value in fields.items() if value is not None}
            checked = decode(None, msgspec.json.encode(event, enc_hook=_plain))
        except (BadEvent, TypeError, UnicodeError) as error:
            raise InputError(f"The {kind} event of {item!r} was not sent. {error}") from None
        sent = msgspec.to_builtins(checked) | ({"withdrawn": True} if "withdrawn" in fields else {})
        # The check knows no rules, so it drops the fields of an entry that `never_move` may name.
        marks = {str(e.get("item")): _marks(e) for e in fields.get("recommendations", ())}
        for entry in (e for e in sent.get("recommendations", ()) if marks.get(e["item"])):
            entry["attributes"] = marks[entry["item"]]
        self._sink.put(self._route(checked), msgspec.json.encode(sent, enc_hook=_plain))


def _entry(entry: Any) -> Mapping[str, object]:
    if isinstance(entry, tuple | list):
        if len(entry) != 2 or not isinstance(entry[1], numbers.Real) or not math.isfinite(entry[1]):
            # JSON would turn NaN into null, which means that there is no score.
            raise InputError(f"{entry!r} is not a pair of an id and a finite score.")
        return {"item": entry[0], "score": entry[1]}
    return entry if isinstance(entry, Mapping) else {"item": entry}


def _marks(entry: Mapping[str, Any]) -> dict[str, object]:
    flags = {name: value for name, value in entry.items() if isinstance(value, bool | np.bool_)}
    return {**flags, **(entry.get("attributes") or {})}


def _amount(item: Id, name: str, value: object) -> float:
    """The worker would pass over a bad one, since a field of that name may mean something else."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= MAX_SCORE:
        raise InputError(f"The {name} of {item!r} must be a number of 0 or more, not {value!r}.")
    return float(value)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A {type(value).__name__} has no place in an event.")
