"""How long each screen of the console takes on a small graph and on a large one.

The large graph is the small one with its rewirings and their history, copied within Neo4j. That
takes a fraction of the time of a load.
"""

import random
import time
from statistics import median

import httpx

from benchmarks.measuring import print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.graph import Graph
from offramp.connector.neo4j.console import Neo4jReader
from offramp.connector.store.reader import Window
from offramp.engine import generate
from offramp.worker.admin.load import load
from offramp.worker.commands.types import Approve, Survey
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.runtime.connection import stored_state
from offramp.worker.runtime.requests import ask
from offramp.worker.web.server import serve

WARM_UP, REPEATS = 25, 15
_COPY_ITEMS = """
UNWIND range(0, $items - 1) AS number
MATCH (item:Item {id: toString(number)})
CREATE (copy:Item)
SET copy = item {
  .*, id: toString(number + $shift), title: item.title + ' ' + toString($shift),
  offramp_ranking: [id IN item.offramp_ranking | toString(toInteger(id) + $shift)],
  offramp_served: [id IN item.offramp_served | toString(toInteger(id) + $shift)]}
WITH collect(item) AS items, collect(copy) AS copies
UNWIND range(0, $items - 1) AS number
WITH items[number] AS item, copies[number] AS source, copies
MATCH (item)-[edge:RECOMMENDS]->(next)
WITH source, edge, copies[toInteger(next.id)] AS target
CREATE (source)-[copy:RECOMMENDS]->(target)
SET copy = edge {.*, replaces: toString(toInteger(edge.replaces) + $shift)}
"""
_COPY_RECORDS = """
MATCH (record:{0}) WHERE toInteger(record.source) < $items
UNWIND range($items, $total - 1, $items) AS shift
CREATE (copy:{0})
SET copy = record {{.*, source: toString(toInteger(record.source) + shift)}}
"""


def prepare(site: Deployment, items: int) -> dict[str, str]:
    """Store a curve, and a plan of which one half is served. Returns each screen's path."""
    rng, catalogue = random.Random(0), generate("news", items)
    titles = [f"w{rng.randrange(1000):03} report, no. {name}" for name in catalogue.ids]
    z = load(site.database, site.settings, Graph(catalogue, titles)).state.scores.max_segregation
    with site.worker(min(z / 2, 20), "--mode", "propose", "--max-per-plan", "100") as worker:

        def ready() -> bool:
            state = stored_state(site.database)
            return bool(state.control.proposal and state.measures.assessed_at)

        site.wait(worker, ready)
        ask(site.settings, Survey())
        site.wait(worker, lambda: "points" in (stored_state(site.database).notices.curve or {}))
        proposal = stored_state(site.database).control.proposal
        assert proposal
        ask(site.settings, Approve(only=list(proposal.waiting())[::2]))
    return {
        "Overview": "/",
        "Items, worst first": "/items",
        "Search by id": f"/items?q={items - 1}",
        "Search for a word of 1 title in 1,000": "/items?q=w123",
        "Search for a word of every title": "/items?q=report",
        "An item that was taken out of lists": f"/item?id={proposal.rewirings[0].removed}",
        "The worst item": f"/item?id={Neo4jReader(site.database).worst(Window(0, 1))[0]}",
        **{name.capitalize(): f"/{name}" for name in ("decide", "review", "controls", "history")},
        "Relevance": "/spend",
        "Audit": "/audit",
        "Audit of rewirings": "/audit?kind=changes",
    }


def grow(site: Deployment, items: int, total: int) -> None:
    with site.database.driver.session() as session:
        for shift in range(items, total, items):
            session.run(_COPY_ITEMS, items=items, shift=shift).consume()
        for label in "OfframpRewiring", "OfframpChange":
            session.run(_COPY_RECORDS.format(label), items=items, total=total).consume()
        session.run("CALL db.index.fulltext.awaitEventuallyConsistentIndexRefresh()").consume()
        session.run("CALL db.prepareForReplanning(600)").consume()


def timings(site: Deployment, screens: dict[str, str]) -> dict[str, float]:
    """The median milliseconds of each screen."""
    settings = site.settings.model_copy(update={"http": "127.0.0.1:0"})
    with (
        serve([settings], metrics=Metrics(), healthy=bool, ready=bool, ask=ask) as url,
        httpx.Client(base_url=url or "", trust_env=False, timeout=120) as http,
    ):

        def once(path: str) -> float:
            began = time.perf_counter()
            http.get(path).raise_for_status()
            return 1000 * (time.perf_counter() - began)

        rounds = [{n: once(path) for n, path in screens.items()} for _ in range(WARM_UP + REPEATS)]
    return {name: median(times[name] for times in rounds[WARM_UP:]) for name in screens}


def main(small: int = 10_000, large: int = 1_000_000) -> None:
    with deployment("4g") as site:
        screens = prepare(site, small)
        before = timings(site, screens)
        grow(site, small, large)
        after = timings(site, screens)
    print_header("Screen", f"{small:,} items", f"{large:,} items", "Ratio")
    for name, few in before.items():
        print_row([name, f"{few:.0f} ms", f"{after[name]:.0f} ms", f"{after[name] / few:.1f}"])
