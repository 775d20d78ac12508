"""What a cycle costs as the catalogue grows, and what a catalogue that turns over leaves behind."""

import gc
import random
import time
from collections.abc import Iterable, Iterator
from statistics import median

import msgspec
import numpy as np
import psutil

from benchmarks.measuring import in_own_process, print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch, Record
from offramp.connector.ingest.events.types import DeleteEvent, Event, LabelEvent
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.memory import MemoryStore
from offramp.engine.datasets.generator import generate
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.config.settings import GraphSettings
from offramp.worker.config.stored_policy import for_worker
from offramp.worker.pipeline.cycle import Duty, Pipeline
from offramp.worker.simulation.churn import refresh

_CYCLES = 2000
_DAY = 86_400
_HOURS = 24


def main(sizes: Iterable[int] = (100_000, 1_000_000), live_items: int = 2400) -> None:
    print_header("Items", "Median cycle, ms", "Mean cycle, ms")
    for items in sizes:
        # Memory that a large graph freed in this process would hide any growth in the turnovers.
        seconds = in_own_process(neutral_cycles, items)
        print_row([f"{items:,}", f"{1000 * median(seconds):.2f}", f"{1000 * np.mean(seconds):.2f}"])
    print()
    print_header("Turnovers", "Items in memory", "Item nodes", "All nodes", "Resident MB")
    with deployment(page_cache="1g") as servers:
        turn_over(servers, live_items)


def neutral_cycles(items: int) -> list[float]:
    """The time of cycles that each change one neutral list, 20 a second, with the budget held.

    The store is in memory, which leaves out Neo4j's part: that is the same at any size.
    """
    catalogue = generate("video", items)
    rng, neutral = random.Random(0), np.flatnonzero(catalogue.harm == 0).tolist()
    settings = GraphSettings.model_validate({"budget": Segregation(catalogue).max / 2})
    pipeline = Pipeline.open(MemoryStore(Graph(catalogue)), settings, for_worker).take_up(Duty())
    now, seconds = time.time(), []
    while not pipeline.cycle(Batch(), now).max_segregation or not pipeline.settled:
        now += 1
    for number in range(_CYCLES):
        targets, scores = catalogue.rankings.get(item := rng.choice(neutral))
        event = refresh(rng, catalogue.ids[item], catalogue.ids.names(targets), scores.tolist())
        batch, began = _batch([event]), time.perf_counter()
        pipeline.cycle(batch, now + number / 20)
        seconds.append(time.perf_counter() - began)
    return seconds


def turn_over(servers: Deployment, size: int) -> None:
    """Each simulated day replaces every item, and deleted ones are remembered for a day."""
    changes = {"mode": "observe", "forget_deleted_days": 1, "history_days": 1}
    settings, events = servers.settings.model_copy(update=changes), _turnover(size)
    count = "MATCH (n) RETURN count(CASE WHEN n:Item THEN 1 END), count(*)"
    with Lease(servers.database) as lease:
        store = Neo4jStore(servers.database, lease)
        pipeline, start = Pipeline.open(store, settings, for_worker).take_up(Duty()), time.time()
        for hour in range(21 * _HOURS):
            hourly = [event for _ in range(size // _HOURS) for event in next(events)]
            pipeline.cycle(_batch(hourly), start + hour * _DAY / _HOURS)
            servers.database.rows("store/clear_outbox", sequences=[pipeline.state.sequence])
            if (hour + 1) % _HOURS == 0 and (turnovers := (hour + 1) // _HOURS - 1) in (2, 10, 20):
                gc.collect()
                nodes = servers.database.driver.execute_query(count).records[0].values()
                figures = (
                    len(pipeline.live.catalogue),
                    *nodes,
                    psutil.Process().memory_info().rss // 10**6,
                )
                print_row([turnovers, *(f"{figure:,}" for figure in figures)])


def _turnover(size: int) -> Iterator[list[Event]]:
    """Each step adds an item that recommends recent ones, and deletes the oldest."""
    rng, newest = random.Random(0), 0
    while True:
        name, recent = f"item-{newest}", range(max(newest - size // 2, 0), newest)
        targets = [f"item-{n}" for n in rng.sample(recent, min(len(recent), 15))]
        events: list[Event] = [LabelEvent(item=name, harmful=rng.random() < 0.2)]
        events.append(refresh(rng, name, targets, [1.0] * len(targets)))
        yield events + ([DeleteEvent(item=f"item-{newest - size}")] if newest >= size else [])
        newest += 1


def _batch(events: Iterable[Event]) -> Batch:
    return Batch(records=[Record(0, 0, None, msgspec.json.encode(event)) for event in events])
