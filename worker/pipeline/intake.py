"""Applying events and snapshots to a live graph, and counting them."""

import base64
from collections.abc import Sequence
from itertools import chain
from typing import Any

from offramp.connector.ingest.editor import Editor
from offramp.connector.ingest.edits import Edit, VerdictEdit
from offramp.connector.ingest.events.batch import Batch, Record
from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.store.contract import Message
from offramp.connector.store.state import State
from offramp.worker.commands.types import SyncPart
from offramp.worker.config.settings import GraphSettings
from offramp.worker.config.stored_policy import harm_rules, with_policy
from offramp.worker.graph.arrivals import Arrivals
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.writer import Writer

_RECENT_EVENTS = 50
"""How many earlier events weigh in the share of rejected ones, beside the batch."""
_QUOTED_BYTES = 100_000
"""Of a refused record. Even when escaped, that fits a topic's default limit."""


class Intake:
    def __init__(
        self, live: LiveGraph, writer: Writer, state: State, settings: GraphSettings, audit: Audit
    ) -> None:
        self._live, self._writer, self._state, self._audit = live, writer, state, audit
        self._label_topics = settings.label_topics
        self.decoder = Decoder(with_policy(settings, state.governance.policy, live.graph.rules))

    def events(self, batch: Batch, now: float) -> Arrivals:
        arrivals, inputs, accepted = Arrivals(idle=not batch.records), self._state.inputs, []
        decoded = batch.decoded or decode_all(self.decoder, batch.records)
        for record, edits in zip(batch.records, decoded, strict=True):
            if isinstance(edits, str):
                arrivals.dead.append(_dead_letter(self._live.name, batch, record, edits))
                continue
            accepted.append(edits)
            if not record.label_topic and edits and all(isinstance(e, VerdictEdit) for e in edits):
                inputs.labels_share_keys |= record.key == edits[0].item.encode()
        self._edit(list(chain.from_iterable(accepted)), arrivals, now)
        if batch.position:
            inputs.position, inputs.label_positions = batch.position, list(batch.label_positions)
        if batch.records:
            past = min(inputs.events, _RECENT_EVENTS)
            rejected = inputs.rejected_share * past + len(arrivals.dead)
            inputs.rejected_share = rejected / (past + len(batch.records))
        inputs.events += len(batch.records)
        inputs.ignored += len(arrivals.ignored)
        inputs.rejected += len(arrivals.dead)
        return arrivals

    def snapshot(self, part: SyncPart, arrivals: Arrivals, now: float) -> None:
        """A sync of several parts goes into the audit with its first, in case it never ends."""
        governance = self._state.governance
        if part.harmful_labels != governance.file_labels:
            governance.file_labels = part.harmful_labels
            rules = harm_rules(governance.policy, part.harmful_labels)
            arrivals.add(self._live.set_rules(rules))
        self._edit(part.edits, arrivals, now)
        arrivals.idle, arrivals.snapshot = False, True
        self._state.inputs.syncing = not part.last
        if part.first or part.last:
            detail = f"{'Synced' if part.last else 'Began to sync'} {part.summary}."
            self._audit.record(now, "sync", detail, by=part.by, reason=part.reason)

    def _edit(self, edits: Sequence[Edit], arrivals: Arrivals, now: float) -> None:
        editor = Editor(self._live.graph, self._label_topics, self._state.attached)
        arrivals.add(applied := self._live.edit(edits, now, editor))
        self._writer.pending.take_over(applied.lists)
        if repeats := applied.repeats:
            text = "%d rankings, such as that of %r, name a target twice. The better rank stays."
            self._live.log.warning(text, len(repeats), repeats[0])


def decode_all(decoder: Decoder, records: Sequence[Record]) -> list[list[Edit] | str]:
    """The edits of each record, or why it is refused."""

    def decode(record: Record) -> list[Edit] | str:
        try:
            return decoder.edits(record)
        except BadEvent as refusal:
            return str(refusal)

    return list(map(decode, records))


def _dead_letter(graph: str, batch: Batch, record: Record, reason: str) -> Message:
    topic = record.label_topic or (batch.position.topic if batch.position else None)
    body = {
        "id": f"{topic}:{record.partition}:{record.offset}",
        "graph": graph,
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
