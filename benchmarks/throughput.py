"""The worker from Kafka to committed Neo4j, against a bare UNWIND on the same server."""

import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import mean
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.ingest.events.types import Event, LabelEvent, ListEvent, Recommendation
from offramp.connector.kafka.source import BATCH_EVENTS
from offramp.engine.datasets.generator import generate
from offramp.engine.graph.catalogue import Catalogue
from offramp.worker.simulation.churn import churn, refresh

_BARE_BATCHES = (1000, 5000)
_BARE_EVENTS = 20_000
_WARM_UP, _TIMED = 20_000, 50_000
_DEFAULT, _BARE_NAME = "Default", "Bare `UNWIND`"
_WORKERS = {
    _DEFAULT: (1, "offramp.cli"),
    "Not reporting exposure": (1, "benchmarks.without_exposure"),
    "`--escape 3`": (3, "offramp.cli"),
}
"""The escape of each, and the module that starts it."""
_BREACHES = 200
_BACKGROUND = 50
"""Ordinary events sent with each breach."""
_BARE = """
UNWIND $rows AS row
MATCH (source:Bare {id: row.id})
CALL (source) { MATCH (source)-[old:BARE]->() DELETE old }
UNWIND range(0, size(row.targets) - 1) AS slot
MATCH (target:Bare {id: row.targets[slot]})
CREATE (source)-[:BARE {
  rank: slot + 1, probability: $chances[slot], relevance: row.scores[slot], rewired: false
}]->(target)
"""


def main(items: int = 100_000) -> None:
    catalogue = generate("video", items)
    with deployment(page_cache="2g") as servers:
        budget = prepare(servers, catalogue)
        print(f"{items:,} items, budget {budget}\n")
        print_header("Events", "Worker", "Each run, a second", "Mean", "The default against it")
        everyday(servers, catalogue, budget)
        whole_lists(servers, catalogue, budget)
        breaches(servers, catalogue, budget)
        memory(servers, catalogue, budget)


def prepare(servers: Deployment, catalogue: Catalogue) -> int:
    """Load the graph and its bare copy, and publish the everyday events. Returns the budget."""
    budget = round(servers.load(catalogue) / 2)
    _copy_bare(servers, catalogue)
    runs = 2 * len(_WORKERS)
    servers.publish(islice(churn(catalogue), runs * (_WARM_UP + _TIMED + 4 * BATCH_EVENTS)))
    return budget


def everyday(servers: Deployment, catalogue: Catalogue, budget: float) -> None:
    """Each kind of worker runs twice, in mirrored order, so that a drift in speed cancels out."""
    rates = defaultdict(list)
    for name in *_WORKERS, *reversed(_WORKERS):
        escape, module = _WORKERS[name]
        with servers.worker(budget, "--escape", str(escape), module=module) as worker:
            rates[name].append(_rate(servers, worker))
    rates[_BARE_NAME].append(_bare_rate(servers, catalogue, churn(catalogue, seed=1)))
    _print_rates("Everyday", rates)


def whole_lists(servers: Deployment, catalogue: Catalogue, budget: float) -> None:
    with servers.worker(budget) as worker:
        servers.wait(worker, lambda: not servers.lag())
    events = _replaced(catalogue)
    servers.publish(islice(events, _WARM_UP + _TIMED + 4 * BATCH_EVENTS))
    rates = {_DEFAULT: [], _BARE_NAME: [_bare_rate(servers, catalogue, events)]}
    with servers.worker(budget) as worker:
        rates[_DEFAULT].append(_rate(servers, worker))
    rates[_BARE_NAME].append(_bare_rate(servers, catalogue, events))
    _print_rates("Whole lists", rates)


def breaches(servers: Deployment, catalogue: Catalogue, budget: float) -> None:
    with servers.worker(budget) as worker:
        servers.wait(worker, lambda: not servers.lag())
        median, tail = np.percentile(_breach_delays(servers, worker, catalogue), [50, 99])
    print(f"\nbreach to committed mitigation: median {median:.2f} s, 99th percentile {tail:.2f} s")


def memory(servers: Deployment, catalogue: Catalogue, budget: float) -> None:
    events, resident = churn(catalogue, seed=4), []
    with servers.worker(budget) as worker:
        for _ in range(10):
            servers.publish(islice(events, 100_000))
            servers.wait(worker, lambda: not servers.lag(), 1)
            resident.append(worker.memory_info().rss // 10**6)
    print("resident MB after each 100,000 everyday events:", *resident)


def _print_rates(events: str, rates: dict[str, list[float]]) -> None:
    for name, runs in rates.items():
        each, ratio = ", ".join(f"{rate:,.0f}" for rate in runs), mean(rates[_DEFAULT]) / mean(runs)
        print_row([events, name, each, f"{mean(runs):,.0f}", f"{ratio:.2f}"])


def _replaced(catalogue: Catalogue) -> Iterator[Event]:
    """Each event gives an item the ranking of another with its label, so hardly an edge stays."""
    rng, ids, harmful = random.Random(0), catalogue.ids, catalogue.harm > 0
    sides = [np.flatnonzero(harmful == side).tolist() for side in (False, True)]
    while True:
        item = rng.randrange(len(catalogue))
        targets, scores = catalogue.rankings.get(rng.choice(sides[int(harmful[item])]))
        yield refresh(rng, ids[item], ids.names(targets), scores.tolist())


def _rate(servers: Deployment, worker: psutil.Process) -> float:
    """Events a second, from one commit to a later one, once the worker has warmed up."""

    def after(events: int) -> tuple[int, float]:
        goal = servers.consumed() + events
        servers.wait(worker, lambda: servers.consumed() >= goal, 0.1)
        return servers.consumed(), time.perf_counter()

    (first, began), (last, ended) = after(_WARM_UP), after(_TIMED)
    return (last - first) / (ended - began)


def _breach_delays(servers: Deployment, worker: psutil.Process, start: Catalogue) -> list[float]:
    """From sending the event that closes a new trap until its opening can be read in Neo4j."""
    ordinary, delays = churn(start, seed=3), []
    spares = start.ids.names(np.flatnonzero(start.harm == 0)[:3])
    opened = "MATCH (i:Item)-[:RECOMMENDS {rewired: true}]->() WHERE i.id IN $ids RETURN 1 LIMIT 1"

    def stream() -> Iterator[Event]:
        for breach in range(_BREACHES):
            trap = [f"trap-{breach}-{n}" for n in range(start.model.slots + 1)]
            for member in trap:
                targets = [*(other for other in trap if other != member), *spares]
                entries = [Recommendation(t, 1 - rank / 100) for rank, t in enumerate(targets)]
                yield ListEvent(item=member, recommendations=entries)
            yield from (LabelEvent(item=member, harmful=True) for member in trap[1:])
            yield from islice(ordinary, _BACKGROUND)
            # So that the breach meets the worker at any point of a cycle.
            time.sleep(random.Random(breach).uniform(0, 0.2))
            began = time.perf_counter()
            yield LabelEvent(item=trap[0], harmful=True)
            servers.wait(worker, lambda: bool(_run(servers, opened, ids=trap)), 0.01)  # noqa: B023
            delays.append(time.perf_counter() - began)

    servers.publish(stream())
    return delays


def _copy_bare(servers: Deployment, catalogue: Catalogue) -> None:
    _run(servers, "CREATE CONSTRAINT FOR (item:Bare) REQUIRE item.id IS UNIQUE")
    _run(servers, "UNWIND $ids AS id CREATE (:Bare {id: id})", ids=list(catalogue.ids))
    targets, scores = catalogue.upstream_block(np.arange(len(catalogue), dtype=np.int32))
    rows = [
        {"id": name, "targets": catalogue.ids.names(row[row >= 0]), "scores": relevance.tolist()}
        for name, row, relevance in zip(catalogue.ids, targets, scores, strict=True)
    ]
    _write_bare(servers, catalogue, rows, max(_BARE_BATCHES))


def _bare_rate(servers: Deployment, catalogue: Catalogue, events: Iterator[Event]) -> float:
    """Lists a second at the better batch size. Only the writing is timed."""
    lists = (event for event in events if isinstance(event, ListEvent))
    rates = []
    for batch in _BARE_BATCHES:
        heads = [
            (e.item, e.recommendations[: catalogue.model.slots])
            for e in islice(lists, _BARE_EVENTS)
        ]
        rows = [
            {"id": item, "targets": [r.item for r in head], "scores": [r.score for r in head]}
            for item, head in heads
        ]
        began = time.perf_counter()
        _write_bare(servers, catalogue, rows, batch)
        rates.append(len(rows) / (time.perf_counter() - began))
    return max(rates)


def _write_bare(
    servers: Deployment, catalogue: Catalogue, rows: Sequence[dict[str, Any]], batch: int
) -> None:
    chances = catalogue.model.probabilities(catalogue.model.slots)
    for at in range(0, len(rows), batch):
        latest = {row["id"]: row for row in rows[at : at + batch]}
        _run(servers, _BARE, rows=list(latest.values()), chances=chances)


def _run(servers: Deployment, query: str, **parameters: Any) -> list[Any]:
    return servers.database.driver.execute_query(query, parameters).records
