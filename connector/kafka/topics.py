"""What topics there are, and how far they reach."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors

from offramp.connector.kafka import clients
from offramp.connector.settings import KafkaSettings


@dataclass(frozen=True, kw_only=True)
class Topic:
    id: str | None
    spans: dict[int, tuple[int, int]]
    """Each partition's oldest offset, and the end of what is committed."""

    def lag(self, offsets: dict[int, int]) -> int:
        return sum(max(end - offsets.get(p, first), 0) for p, (first, end) in self.spans.items())


class Cluster:
    """Close it after use, and after it has raised Unavailable."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin = clients.admin(settings)

    def close(self) -> None:
        self._admin.close()

    def cluster_id(self) -> str:
        with clients.explained(self._settings):
            return str(self._admin.describe_cluster()["cluster_id"])

    def describe(self, name: str) -> Topic | None:
        with clients.explained(self._settings):
            (found,) = self._admin.describe_topics([name])
            if (error := errors.for_code(found["error_code"])) is not errors.NoError:
                if error is errors.UnknownTopicOrPartitionError:
                    return None
                raise error(name)
            partitions = [TopicPartition(name, p["partition_index"]) for p in found["partitions"]]
            first, end = (
                self._admin.list_partition_offsets(
                    dict.fromkeys(partitions, side),
                    IsolationLevel.READ_COMMITTED,
                    clients.TIMEOUT_MS,
                )
                for side in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
        spans = {p.partition: (first[p].offset, end[p].offset) for p in partitions}
        return Topic(id=found.get("topic_id"), spans=spans)

    def create_missing(self, names: Iterable[str]) -> list[str]:
        """Create with the brokers' defaults those that do not exist, and return their names."""
        with clients.explained(self._settings):
            missing = [
                topic["name"]
                for topic in self._admin.describe_topics(list(names))
                if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno
            ]
            for name in missing:
                with suppress(errors.TopicAlreadyExistsError):
                    self._admin.create_topics([name])
            if missing:
                self._admin.wait_for_topics(missing, clients.TIMEOUT_MS)
        return missing
