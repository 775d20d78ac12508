"""How far one topic has been read, and whether those offsets still mean what they meant."""

import logging
from dataclasses import replace

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka.topics import Cluster, Topic
from offramp.connector.retry import Unavailable
from offramp.connector.store.records import json_time
from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)

REMEDY = (
    "Load a fresh export with `offramp load --replace`, or accept the loss and go on from the "
    "oldest event with `offramp run --skip-gap`."
)


class MissingTopic(OfframpError):
    """The brokers deny a topic. One that is restarting does so for a topic that exists."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"The topic {topic} was deleted. Create it again. {REMEDY}")
        self.topic = topic


class Cursor:
    """The next offset to read in each partition of a topic.

    A partition with no stored offset is read from its start, or from the time `as_of`.
    """

    def __init__(
        self, name: str, stored: Position | None, *, skip_gap: bool, as_of: float | None
    ) -> None:
        self.name, self._skip_gap, self._as_of = name, skip_gap, as_of
        self.position = stored or Position(topic=name)
        self.topic = Topic(id=None, spans={})
        self._may_rewind = dict(self.position.offsets) if skip_gap else {}
        self._filtered_until: dict[int, int] = {}

    @property
    def lag(self) -> int:
        return self.topic.lag(self.position.offsets)

    def refresh(self, cluster: Cluster) -> bool:
        """Check the offsets against the topic, and add new partitions. Returns if any moved."""
        topic = cluster.describe(self.name)
        if topic is None:
            raise MissingTopic(self.name)
        same = self.position.topic == self.name and self.position.topic_id == topic.id
        if same and topic.id and (unlisted := self.position.offsets.keys() - topic.spans.keys()):
            # A topic never loses a partition. To forget its offset would be to read it all again.
            raise Unavailable(f"Kafka does not list partition {min(unlisted)} of {self.name} now.")
        before, known = self.position.offsets, self._valid_offsets(topic)
        offsets = self._starts(cluster, topic, topic.spans.keys() - known.keys()) | known
        epochs = {number: e for number, e in self.position.epochs.items() if number in known}
        self.position = replace(
            self.position, topic=self.name, topic_id=topic.id, offsets=offsets, epochs=epochs
        )
        self.topic, self._skip_gap = topic, False
        return offsets != before or known.keys() != before.keys()

    def rewind(self, partition: int, offset: int | None) -> None:
        """The brokers say that the log now ends, or differs from what was read, at this offset."""
        read = self.position.offsets[partition]
        offset = self.topic.spans[partition][0] if offset is None else offset
        lost = (
            f"The topic {self.name} has lost events that were already applied: partition "
            f"{partition} was read up to offset {read}, and has been truncated at {offset}"
        )
        if self._may_rewind.pop(partition, None) != read:
            raise OfframpError(f"{lost}. {REMEDY}")
        log.warning("%s. Going on from there.", lost)
        epochs = {number: e for number, e in self.position.epochs.items() if number != partition}
        offsets = self.position.offsets | {partition: offset}
        self.position = replace(self.position, offsets=offsets, epochs=epochs)

    def predates(self, partition: int, offset: int, milliseconds: int) -> bool:
        """Whether a record is older than `as_of`, though it lies behind a newer one."""
        early = self._as_of is not None and milliseconds < int(1000 * self._as_of)
        return early and offset < self._filtered_until.get(partition, 0)

    def _starts(self, cluster: Cluster, topic: Topic, partitions: set[int]) -> dict[int, int]:
        oldest = {number: topic.spans[number][0] for number in partitions}
        if self._as_of is None or not partitions:
            return oldest
        starts = {
            n: at
            for n, at in cluster.offsets_at(self.name, topic, self._as_of).items()
            if n in oldest
        }
        self._filtered_until |= {number: topic.spans[number][1] for number in partitions}
        when = json_time(self._as_of)
        if passed := sum(starts[number] - oldest[number] for number in partitions):
            log.info("Passing over %d events in %s from before %s.", passed, self.name, when)
        if not topic.compacted and any(
            0 < oldest[n] == starts[n] < topic.spans[n][1] for n in starts
        ):
            log.warning("The topic %s may not reach back to %s. Load newer files.", self.name, when)
        return starts

    def _valid_offsets(self, topic: Topic) -> dict[int, int]:
        """The stored offsets that can be resumed from. Raises if events were lost."""
        known, gaps = dict(self.position.offsets), []
        if known and (stored := self.position.topic) != self.name:
            if not self._skip_gap:
                raise OfframpError(
                    f"The graph was fed from the topic {stored}, not {self.name}. Set "
                    "OFFRAMP_TOPIC back, or go on from the new topic's oldest event with "
                    "`offramp run --skip-gap`."
                )
            gaps.append(f"The stored offsets are of the topic {stored}")
            known = {}
        elif known and self.position.topic_id not in (None, topic.id):
            gaps.append(f"The topic {self.name} was deleted and created again")
            known = {}
        for number, (first, end) in topic.spans.items():
            offset = known.get(number, first)
            if offset < first:
                lost = f"offsets {offset} to {first - 1} of partition {number}"
                gaps.append(f"In the topic {self.name}, {lost} expired before they were read")
            # With a leader epoch, the brokers can say where a shortened log was cut.
            unplaced = offset > end and number not in self.position.epochs
            if offset < first or (self._skip_gap and unplaced):
                del known[number]
        if gaps and not self._skip_gap:
            raise OfframpError(f"{gaps[0]}. {REMEDY}")
        for gap in gaps:
            log.warning("%s. Going on from the oldest event.", gap)
        return {number: known[number] for number in topic.spans if number in known}
