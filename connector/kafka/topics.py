"""What topics there are, and how far they reach."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from offramp.connector.kafka import clients
from offramp.connector.settings import KafkaSettings


@dataclass(frozen=True, kw_only=True)
class Topic:
    id: str | None
    spans: dict[int, tuple[int, int]]
    """Each partition's oldest offset, and the end of what is committed."""
    compacted: bool = False
    """False too if the user may not read the topic's configuration."""

    def lag(self, offsets: dict[int, int]) -> int:
        return sum(max(end - offsets.get(p, first), 0) for p, (first, end) in self.spans.items())


class Cluster:
    """Kafka's admin client. Close it after use, and after it has raised Unavailable."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin = clients.admin(settings)
        self._timeout_ms = self._admin.config["request_timeout_ms"]
        self._compacted: dict[tuple[str, str | None], bool] = {}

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
            numbers = [partition["partition_index"] for partition in found["partitions"]]
            first = self._offsets(name, numbers, OffsetSpec.EARLIEST)
            end = self._offsets(name, numbers, OffsetSpec.LATEST)
            if min([*first.values(), *end.values()], default=-1) < 0:
                raise errors.LeaderNotAvailableError(name)
            if (key := (name, found.get("topic_id"))) not in self._compacted:
                self._compacted[key] = self._is_compacted(name)
        spans = {number: (first[number], end[number]) for number in numbers}
        return Topic(id=key[1], spans=spans, compacted=self._compacted[key])

    def offsets_at(self, name: str, topic: Topic, at: float) -> dict[int, int]:
        """In each partition, the offset of the first record from this time on, or else its end."""
        with clients.explained(self._settings):
            found = self._offsets(name, topic.spans, max(int(1000 * at), 0))
        return {n: offset if offset >= 0 else topic.spans[n][1] for n, offset in found.items()}

    def create_missing(self, names: Iterable[str], compacted: Collection[str] = ()) -> list[str]:
        """Create those that do not exist, with the brokers' defaults, and return their names."""
        with clients.explained(self._settings):
            missing = [
                topic["name"]
                for topic in self._admin.describe_topics(list(names))
                if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno
            ]
            created = []
            for name in missing:
                configs = {"cleanup.policy": "compact"} if name in compacted else {}
                with suppress(errors.TopicAlreadyExistsError):
                    self._admin.create_topics({name: {"configs": configs}})
                    created.append(name)
            if missing:
                self._admin.wait_for_topics(missing, self._timeout_ms)
        return created

    def _offsets(self, name: str, partitions: Iterable[int], spec: object) -> dict[int, int]:
        wanted = {TopicPartition(name, number): spec for number in partitions}
        level = IsolationLevel.READ_COMMITTED
        found = self._admin.list_partition_offsets(wanted, level, self._timeout_ms)
        return {p.partition: found[p].offset if found.get(p) else -1 for p in wanted}

    def _is_compacted(self, name: str) -> bool:
        resource = ConfigResource("topic", name, ["cleanup.policy"])
        try:
            found = self._admin.describe_configs([resource], config_filter="all")
        except errors.AuthorizationError:
            return False
        policy = found.get("topic", {}).get(name, {}).get("cleanup.policy", {})
        return "compact" in policy.get("value", "")
