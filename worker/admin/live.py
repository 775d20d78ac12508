"""The live graph, for commands that run beside the worker."""

import time

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.store import Neo4jStore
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
