"""Applying a batch of records to a graph."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from offramp.connector.ingest.events.batch import Batch, Edits, Record
from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.events.types import DeleteEvent, Event, LabelEvent, ListEvent
from offramp.connector.store.contract import Message
from offramp.connector.store.records import Ignored
from offramp.engine.policy.model import relevance_of_rank
from offramp.worker.cycle.clicks import clicks_by_target, in_order
from offramp.worker.cycle.versions import Kind
from offramp.worker.cycle.workspace import Workspace

_RECENT_EVENTS = 50
"""How many earlier events weigh in the share of rejected ones, beside the batch."""
_QUOTED_BYTES = 100_000
"""Of a refused record. Even when escaped, that fits a topic's default limit."""


@dataclass
class Intake:
    """What a batch did. An event that repeats what was known changes nothing."""

    lists: set[int] = field(default_factory=set)
    labels: set[int] = field(default_factory=set)
    dead: list[Message] = field(default_factory=list)
    ignored: list[Ignored] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)
    """Items whose ranking named a target twice."""


def take_in(workspace: Workspace, batch: Batch) -> Intake:
    intake, state = Intake(), workspace.state
    with workspace.catalogue.batch():
        decoded = batch.decoded or decode_all(workspace.decoder, batch.records)
        for record, events in zip(batch.records, decoded, strict=True):
            if isinstance(events, str):
                intake.dead.append(_dead_letter(workspace, batch, record, events))
                continue
            for event in events:
                _apply(workspace, event, intake)
                if isinstance(event, LabelEvent) and len(events) == 1 and not record.label_topic:
                    state.labels_share_keys |= record.key == str(event.item).encode()
    workspace.pending.take_over(intake.lists)
    if batch.position:
        state.position, state.label_positions = batch.position, list(batch.label_positions)
    if batch.records:
        past = min(state.events, _RECENT_EVENTS)
        rejected = state.rejected_share * past + len(intake.dead)
        state.rejected_share = rejected / (past + len(batch.records))
    state.events += len(batch.records)
    state.ignored += len(intake.ignored)
    state.rejected += len(intake.dead)
    if intake.repeats:
        workspace.log.warning(
            "%d rankings, such as that of %r, name a target twice. The better rank stays.",
            len(intake.repeats),
            intake.repeats[0],
        )
    return intake


def apply_edits(workspace: Workspace, edits: Edits, intake: Intake, now: float) -> None:
    """Apply a part of a snapshot. It has no versions, so the stored ones stay."""
    catalogue, pending = workspace.catalogue, workspace.pending
    lists = [catalogue.item(name) for name in edits.lists]
    with catalogue.batch():
        for name, harm in edits.labels.items():
            catalogue.set_label(catalogue.item(name), harm)
        for name, title in edits.titles.items():
            workspace.graph.set_title(item := catalogue.item(name), title)
            pending.retitled.add(item)
        for item, (source, (names, scores)) in zip(lists, edits.lists.items(), strict=True):
            targets = [catalogue.item(name) for name in names]
            clicks = _clicks(workspace, item, targets, edits.clicks.get(source, ()))
            catalogue.set_ranking(item, targets, scores, clicks)
        for name, traffic in edits.traffic.items():
            catalogue.set_traffic(catalogue.item(name), traffic)
        for name in edits.deleted:
            catalogue.delete(catalogue.item(name))
    pending.take_over(lists)
    intake.lists.update(lists)
    intake.labels.update(map(catalogue.item, (*edits.labels, *edits.deleted)))
    if edits.audit:
        workspace.audit.record(now, "sync", **edits.audit)


def decode_all(decoder: Decoder, records: Sequence[Record]) -> list[list[Event] | str]:
    """The events of each record, or why it is refused."""

    def decode(record: Record) -> list[Event] | str:
        on_label_topic = record.label_topic is not None
        try:
            events = decoder.events(record.key, record.value, label_topic=on_label_topic)
        except BadEvent as refusal:
            return str(refusal)
        if on_label_topic and not all(isinstance(event, LabelEvent) for event in events):
            return "It is a list, on a label topic. Send lists to the input topic."
        return events

    return list(map(decode, records))


def _apply(workspace: Workspace, event: Event, intake: Intake) -> None:
    catalogue = workspace.catalogue
    item = catalogue.item(str(event.item))
    if event.version is not None:
        kind: Kind = "label" if isinstance(event, LabelEvent) else "list"
        stored = workspace.pending.versions.get(item, kind)
        if stored is not None and event.version < stored:
            intake.ignored.append(Ignored(str(event.item), kind, event.version, stored))
            return
        workspace.pending.versions.set(item, kind, event.version)
    if not isinstance(event, DeleteEvent) and event.traffic is not None:
        known = catalogue.traffic
        if known is None or known[item] != event.traffic:
            catalogue.set_traffic(item, event.traffic)
    if isinstance(event, ListEvent):
        _rank(workspace, item, event, intake)
    elif isinstance(event, LabelEvent):
        harm, old = event.grade, catalogue.labels[item]
        if not (math.isnan(old) if harm is None else harm == old):
            intake.labels.add(item)
        catalogue.set_label(item, harm)
    else:
        if not catalogue.deleted[item]:
            intake.labels.add(item)
        catalogue.delete(item)


def _rank(workspace: Workspace, item: int, event: ListEvent, intake: Intake) -> None:
    catalogue, candidates = workspace.catalogue, event.recommendations
    targets = [catalogue.item(str(candidate.item)) for candidate in candidates]
    scores = [candidate.score for candidate in candidates if candidate.score is not None]
    scores = scores or relevance_of_rank(range(1, len(targets) + 1)).tolist()
    old_targets, old_scores = catalogue.rankings.get(item)
    workspace.pending.old_rankings.setdefault(item, before := old_targets.tolist())
    if before != targets or old_scores.tolist() != scores:
        intake.lists.add(item)
    if catalogue.deleted[item]:
        intake.labels.add(item)
    measured = catalogue.model.clicks == "measured"
    old_clicks = clicks_by_target(catalogue, item) if measured else {}
    clicks = _clicks(workspace, item, targets, [candidate.probability for candidate in candidates])
    if catalogue.set_ranking(item, targets, scores, clicks):
        intake.repeats.append(str(event.item))
    if measured and old_clicks != clicks_by_target(catalogue, item):
        intake.lists.add(item)


def _clicks(
    workspace: Workspace, item: int, targets: Sequence[int], given: Sequence[float | None]
) -> list[float] | None:
    """The measured clicks of a new ranking.

    On an attached graph they are the edges' own, so a ranking that brings none leaves them be.
    """
    if given.count(None) < len(given):
        return [math.nan if value is None else value for value in given]
    if workspace.state.attached:
        return in_order(clicks_by_target(workspace.catalogue, item), targets)
    return None


def _dead_letter(workspace: Workspace, batch: Batch, record: Record, reason: str) -> Message:
    topic = record.label_topic or (batch.position.topic if batch.position else None)
    body = {
        "id": f"{topic}:{record.partition}:{record.offset}",
        "graph": workspace.settings.graph,
        "reason": reason,
        "topic": topic,
        "partition": record.partition,
        "offset": record.offset,
        "truncated": len(record.value or b"") > _QUOTED_BYTES,
    }
    key = record.key and record.key[:4000]
    value = record.value and record.value[:_QUOTED_BYTES]
    return Message("dead", str(body["id"]), body | _quoted("key", key) | _quoted("value", value))


def _quoted(name: str, data: bytes | None) -> dict[str, Any]:
    try:
        return {name: None if data is None else data.decode()}
    except UnicodeError:
        return {name: None, f"{name}_base64": base64.b64encode(data or b"").decode()}
