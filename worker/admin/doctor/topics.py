"""Checks of Kafka: the topics, the stored offsets and the events that come next."""

from contextlib import closing

from offramp.connector.events.decoder import BadEvent, Decoder
from offramp.connector.kafka.source import Source
from offramp.connector.kafka.topics import Cluster
from offramp.connector.store.state import Position
from offramp.worker.admin.doctor.finding import Outcomes, failed, ok, skipped, warning
from offramp.worker.config.settings import Settings

_FETCH_SECONDS = 3.0


def check_topics(cluster: Cluster, settings: Settings, position: Position | None) -> Outcomes:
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


def check_offsets(cluster: Cluster, settings: Settings, position: Position | None) -> Outcomes:
    """Read one batch as the worker would, outside its group, to find the errors it would get."""
    if (topic := cluster.describe(settings.topic)) is None:
        yield skipped("There is no input topic.")
        return
    offsets = position.offsets if position else {}
    lag = topic.lag(offsets)
    with closing(Source(settings, settings.topic, position, skip_gap=False)) as source:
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
    refusals, decoder = [], Decoder(settings)
    decoder.fetch_schemas(batch.records)
    for record in batch.records:
        try:
            decoder.events(record.key, record.value)
        except BadEvent as refusal:
            refusals.append(f"partition {record.partition}, offset {record.offset}: {refusal}")
    if refusals:
        yield warning(
            f"{len(refusals):,} of the next {len(batch.records):,} events will be refused. "
            f"The first is at {refusals[0]}"
        )
