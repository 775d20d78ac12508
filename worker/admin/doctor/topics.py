"""Checks of Kafka: the topics, the stored offsets and the events that come next."""

from contextlib import closing

from offramp.connector.ingest.events.decoder import Decoder
from offramp.connector.kafka.routes import compaction_warning
from offramp.connector.kafka.source import Source
from offramp.connector.kafka.topics import Cluster
from offramp.connector.store.state import State
from offramp.worker.admin.doctor.finding import Outcomes, failed, ok, skipped, warning
from offramp.worker.config.settings import Settings
from offramp.worker.monitoring.lag import lag_of
from offramp.worker.pipeline.intake import decode_all

_FETCH_SECONDS = 3.0


def check_topics(cluster: Cluster, settings: Settings, state: State) -> Outcomes:
    position = state.inputs.position
    if topic := cluster.describe(settings.topic):
        yield ok(f"The input topic {settings.topic} exists. Partitions: {len(topic.spans):,}.")
    elif position:
        yield failed(
            f"The input topic {settings.topic} does not exist, and the graph was fed from "
            f"{position.topic}. Check OFFRAMP_TOPIC and OFFRAMP_KAFKA_BOOTSTRAP."
        )
    else:
        yield warning(
            f"The input topic {settings.topic} does not exist. Check OFFRAMP_TOPIC, or let "
            "`offramp publish` or `offramp run` create it."
        )
    if danger := compaction_warning(settings, topic):
        yield warning(danger)
    for name in (name for name in settings.label_topics if not cluster.describe(name)):
        yield warning(f"The label topic {name} does not exist. Check OFFRAMP_LABEL_TOPICS.")
    served = cluster.describe(settings.served_topic) if settings.served_topic else None
    if served and not served.compacted:
        yield warning(
            f"The served topic {settings.served_topic} does not seem to be compacted, so lists "
            "that seldom change will expire from it. Set its cleanup.policy to compact."
        )
    outputs = settings.outputs().values()
    missing = ", ".join(name for name in outputs if not cluster.describe(name))
    remedy = "The worker creates them when it starts, if its user may."
    if settings.topic in outputs:
        yield failed(f"{settings.topic} is the input and also an output. Give each its own topic.")
    elif not missing:
        yield ok("The output topics exist.")
    elif position:
        yield warning(f"Output topics are gone: {missing}. {remedy}")
    else:
        yield ok(f"Output topics yet to be made: {missing}. {remedy}")


def check_offsets(cluster: Cluster, settings: Settings, state: State) -> Outcomes:
    """Read one batch as the worker would, outside its group, to find the errors it would get."""
    topic = cluster.describe(settings.topic)
    if topic is None or not all(map(cluster.describe, settings.label_topics)):
        yield skipped("An input topic is missing.")
        return
    offsets, lag = (
        state.inputs.position.offsets if state.inputs.position else {},
        lag_of(settings, state.inputs) or 0,
    )
    with closing(Source(settings, settings, state.inputs)) as source:
        batch = source.take(_FETCH_SECONDS if lag else 0.01)
    beyond = [n for n, offset in offsets.items() if offset > topic.spans.get(n, (0, 0))[1]]
    if beyond:
        yield failed(
            f"The stored offset of partition {beyond[0]} is past the end of {settings.topic}, so "
            "Kafka has lost events that were applied. Load a fresh export with "
            "`offramp load --replace`, or go on with `offramp run --skip-gap`."
        )
    elif batch.away_seconds:
        yield failed(f"The topic {settings.topic} cannot be read. Check the brokers.")
    else:
        stored = "The stored offsets are in range" if offsets else "No offsets are stored yet"
        yield ok(f"{stored}. {lag:,} events wait.")
    (decoder := Decoder(settings)).fetch_schemas(batch.records)
    refusals = [
        f"partition {record.partition}, offset {record.offset}: {outcome}"
        for record, outcome in zip(batch.records, decode_all(decoder, batch.records), strict=True)
        if isinstance(outcome, str)
    ]
    if refusals:
        yield warning(
            f"{len(refusals):,} of the next {len(batch.records):,} events will be refused. "
            f"The first is at {refusals[0]}"
        )
