"""What writing costs in Neo4j: a bare UNWIND, the least write that keeps the promises, and ours.

Each is timed by the CPU time of the server and the writer together, and by the clock.
"""

import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import psutil

from benchmarks.measuring import print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.graph import Graph
from offramp.connector.ingest.edits import Edit, RankingEdit
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.engine.datasets.generator import generate
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.admin.load import load
from offramp.worker.commands.types import SyncPart
from offramp.worker.config.stored_policy import for_command
from offramp.worker.pipeline.cycle import Pipeline

Rows = list[dict[str, Any]]
_BATCH = 5000
_NODES = "UNWIND $rows AS row CREATE (:LABEL {id: row.id%s})"
_EDGES = """
UNWIND $rows AS row
MATCH (source:LABEL {id: row.id}) %s
WITH source, row
CALL (source) { MATCH (source)-[old:LABEL]->() DELETE old }
UNWIND range(0, size(row.served) - 1) AS slot
MATCH (target:LABEL {id: row.served[slot]})
CREATE (source)-[:LABEL {
  rank: slot + 1, probability: $chances[slot], relevance: row.scores[slot], rewired: false
}]->(target)
"""
_SCORES = "UNWIND $rows AS row MATCH (item:LABEL {id: row.id}) SET item.segregation = row.z"
_PROMISED_OF_NODES = ", harmful: row.z > 0, segregation: row.z, exposure: row.z"
_PROMISED_OF_LISTS = """
SET source.served = row.served, source.spares = row.spares, source.spare_scores = row.spare_scores
"""
"""The safe read needs the served list in one value, and a restart needs the spares."""


def main(items: int = 100_000, rounds: int = 2) -> None:
    """The first round warms the server up, and only the last is shown."""
    with deployment(page_cache="3g") as servers:
        for number in range(rounds):
            catalogue = generate("video", items if number == rounds - 1 else min(items, 20_000))
            results = dict(_round(servers, catalogue, number))
    print(f"{items:,} items\n")
    print_header("Write", "Writer", "CPU time", "Against bare", "By the clock", "Against bare")
    for (write, writer), (cpu, clock) in results.items():
        bare_cpu, bare_clock = results[write, "Bare"]
        times = (
            f"{cpu:.1f} s",
            f"{cpu / bare_cpu:.2f}",
            f"{clock:.1f} s",
            f"{clock / bare_clock:.2f}",
        )
        print_row([write, writer, *times])


def _round(
    servers: Deployment, catalogue: Catalogue, number: int
) -> Iterator[tuple[tuple[str, str], tuple[float, float]]]:
    changed, rng = catalogue.upstream_copy(), random.Random(0)
    z = Segregation(catalogue).values()
    sides = [np.flatnonzero((catalogue.harm > 0) == side).tolist() for side in (False, True)]
    sources = rng.sample(range(len(catalogue)), len(catalogue) // 2)
    scores: list[Rows] = []
    segregation, written = Segregation(changed), z.copy()
    for start in range(0, len(sources), _BATCH):
        for item in sources[start : start + _BATCH]:
            ranking = catalogue.rankings.get(rng.choice(sides[bool(catalogue.harm[item])]))
            changed.set_ranking(item, *(part.tolist() for part in ranking))
        now = segregation.values()
        off = np.flatnonzero(~np.isclose(written, now, rtol=0.01))
        written[off] = now[off]
        scores.append([{"id": catalogue.ids[item], "z": now[item]} for item in off.tolist()])
    first, second = _rows(catalogue, range(len(catalogue)), z), _rows(changed, sources, z)

    for writer, label in ("Bare", f"Bare{number}"), ("Least", f"Least{number}"):
        least = writer == "Least"

        def write(query: str, rows: Rows, label: str = label) -> None:
            chances = catalogue.model.probabilities(catalogue.model.slots)
            for at in range(0, max(len(rows), 1), _BATCH):
                parameters = {"rows": rows[at : at + _BATCH], "chances": chances}
                servers.database.driver.execute_query(query.replace("LABEL", label), parameters)

        write("CREATE CONSTRAINT FOR (item:LABEL) REQUIRE item.id IS UNIQUE", [])
        if least:
            write("CREATE INDEX FOR (item:LABEL) ON item.segregation", [])
        fields = ("id", "served", "scores", *(("spares", "spare_scores") if least else ()))
        lists = [[{name: row[name] for name in fields} for row in rows] for rows in (first, second)]
        nodes = [{"id": row["id"]} | ({"z": row["z"]} if least else {}) for row in first]
        edges = _EDGES % (_PROMISED_OF_LISTS * least)
        loading = [(_NODES % (_PROMISED_OF_NODES * least), nodes), (edges, lists[0])]
        replacing = [(edges, lists[1]), *((_SCORES, rows) for rows in scores if least)]
        for name, steps in ("Load", loading), ("Lists replaced whole", replacing):
            times = [_timed(partial(write, *step)) for step in steps]
            yield (name, writer), (sum(cpu for cpu, _ in times), sum(clock for _, clock in times))

    names = {"graph": f"round{number}", "item_label": f"Item{number}"}
    settings = servers.settings.model_copy(update=names)
    database = replace(servers.database, names=settings)
    yield ("Load", "Offramp"), _timed(lambda: load(database, settings, Graph(catalogue)))
    with Lease(database) as lease:
        pipeline = Pipeline.open(Neo4jStore(database, lease), settings, for_command)
        pipeline.cycle(Batch(), time.time())
        parts = [_part(second[at : at + _BATCH]) for at in range(0, len(second), _BATCH)]

        def replace_lists() -> None:
            for part in parts:
                pipeline.cycle(Batch(), time.time(), part)

        pipeline.assessor.catch_up = lambda now: None  # type: ignore[method-assign]
        yield ("Lists replaced whole", "Offramp"), _timed(replace_lists)


def _rows(catalogue: Catalogue, items: Any, z: Any) -> Rows:
    rows, slots = [], catalogue.model.slots
    for item in items:
        targets, scores = (part.tolist() for part in catalogue.rankings.get(item))
        names = catalogue.ids.names(targets)
        head = {"served": names[:slots], "scores": scores[:slots]}
        tail = {"spares": names[slots:], "spare_scores": scores[slots:]}
        rows.append({"id": catalogue.ids[item], "z": float(z[item]), **head, **tail})
    return rows


def _part(rows: Rows) -> SyncPart:
    edits: list[Edit] = [
        RankingEdit(
            item=row["id"],
            targets=row["served"] + row["spares"],
            scores=row["scores"] + row["spare_scores"],
        )
        for row in rows
    ]
    return SyncPart(edits=edits, harmful_labels=[], summary="", first=False, last=False)


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """The CPU time of this process and its servers, and the time by the clock."""

    def cpu() -> float:
        own = psutil.Process()
        return float(sum(sum(each.cpu_times()[:2]) for each in (own, *own.children())))

    before, began = cpu(), time.perf_counter()
    work()
    return cpu() - before, time.perf_counter() - began
