"""Playing a scenario to the loop, in memory or through real servers."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

import msgspec

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka.publisher import publish
from offramp.connector.kafka.topics import Cluster
from offramp.connector.settings import KafkaSettings, Neo4jSettings
from offramp.connector.store.records import Point
from offramp.engine.errors import OfframpError
from offramp.engine.policy.declaration import declared
from offramp.engine.policy.model import Model
from offramp.worker.admin.live import read_live
from offramp.worker.admin.load import check_loadable, load
from offramp.worker.config.settings import Settings
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.runtime.connection import database_of, stored_state
from offramp.worker.runtime.runner import RunOptions
from offramp.worker.runtime.service import Service
from offramp.worker.simulation.backtest import backtest
from offramp.worker.simulation.scenario import Scenario
from offramp.worker.web.page import View
from offramp.worker.web.page.live_view import view_of

_BATCH_SECONDS = 300.0


class DemoResult(NamedTuple):
    pipeline: Pipeline
    points: list[Point]
    view: View


def demo_settings(given: Settings, scenario: Scenario) -> Settings:
    """The user's servers and model, but none of their names, topics or webhooks."""
    kept = {*declared(Model), *Neo4jSettings.model_fields, *KafkaSettings.model_fields}
    own = {"graph": "demo", "item_label": "DemoItem", "budget": scenario.budget, "http": "off"}
    own |= dict.fromkeys(("topic", "kafka_group"), "offramp-demo")
    return Settings.model_construct(None, **{name: getattr(given, name) for name in kept} | own)


def play_in_memory(
    scenario: Scenario, settings: Settings, batch: int, progress: Callable[[int], None]
) -> DemoResult:
    result = backtest(scenario.graph, _log(scenario, progress), settings, batch=batch)
    return DemoResult(result.pipeline, result.pipeline.writer.store.history()[0], result.view())


def play_live(
    scenario: Scenario, settings: Settings, batch: int, progress: Callable[[int], None]
) -> DemoResult:
    """Load the graph, start a worker, and feed it one batch after another through Kafka."""
    service = Service([settings], RunOptions())
    with database_of(settings) as database, ThreadPoolExecutor(1) as pool:
        check_loadable(database, replace=True)
        start = _end_of_topic(settings)
        load(database, settings, scenario.graph, position=start).writer.store.prune(time.time(), 0)
        worker = pool.submit(service.run)

        def await_events(count: int) -> None:
            deadline = time.monotonic() + _BATCH_SECONDS
            while (state := stored_state(database)).inputs.events < count or not state.mode:
                if time.monotonic() > deadline:
                    raise OfframpError(
                        f"The demo's worker did not apply a batch in {_BATCH_SECONDS:g} s. "
                        "Check the servers with `offramp doctor`."
                    )
                if worker.done():
                    raise worker.exception() or OfframpError("The demo's worker stopped.")
                time.sleep(0.05)

        def paced(sent: int) -> None:
            if sent % batch == 0:
                await_events(sent)
                progress(sent)

        try:
            publish(settings, settings, _log(scenario, paced))
            await_events(len(scenario.events))
            service.stop_when_idle()
            worker.result(_BATCH_SECONDS)
        finally:
            service.stop.set()
        pipeline = read_live(database, settings, measured=True)
        history = pipeline.writer.store.history()
    return DemoResult(pipeline, history[0], view_of(pipeline, history))


def _log(scenario: Scenario, before_each: Callable[[int], None]) -> Iterator[tuple[int, bytes]]:
    for sent, event in enumerate(scenario.events):
        before_each(sent)
        yield sent + 1, msgspec.json.encode(event)


def _end_of_topic(settings: Settings) -> Position:
    """So that the events of an earlier demo are passed over."""
    with closing(Cluster(settings)) as cluster:
        cluster.create_missing([settings.topic])
        topic = cluster.describe(settings.topic)
    ends = {number: end for number, (_, end) in topic.spans.items()} if topic else {}
    return Position(topic=settings.topic, topic_id=topic.id if topic else None, offsets=ends)
