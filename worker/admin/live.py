"""The live graph, for commands that run beside the worker."""

import time
from contextlib import closing

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.state import Inputs
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import for_sync
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.runtime.connection import stored_state


def read_live(database: Database, settings: Settings, *, measured: bool = False) -> Pipeline:
    """The graph as it is served, in memory. It claims nothing and writes nothing.

    With `measured`, exposure and the exits are found anew.
    """
    pipeline = Pipeline.open(Neo4jStore(database), settings, for_sync)
    pipeline.watcher.reconcile(time.time())
    if not len(pipeline.live.catalogue):
        stored_state(database)
    if measured:
        pipeline.assessor.finish(time.time())
    pipeline.observer.doubt()
    return pipeline


def lag_of(settings: Settings, inputs: Inputs) -> int | None:
    """Events not yet applied, by Kafka's own count. None if the topic is not there."""
    stored = [inputs.position or Position(topic=settings.topic), *inputs.label_positions]
    positions = {name: Position(topic=name) for name in settings.label_topics}
    lag = 0
    with closing(Cluster(settings)) as cluster:
        for name, position in (positions | {p.topic: p for p in stored}).items():
            if (topic := cluster.describe(name)) is None:
                return None
            start = cluster.offsets_at(name, topic, inputs.as_of) if inputs.as_of else {}
            lag += topic.lag(start | (position.offsets if position.topic_id == topic.id else {}))
    return lag
