"""How long each screen of the console takes on a small graph and on a large one."""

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
from offramp.worker.commands.types import Approve
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.runtime.connection import stored_state
from offramp.worker.runtime.requests import ask
from offramp.worker.web.server import serve

REPEATS = 15


def timings(site: Deployment, items: int) -> dict[str, float]:
    """Milliseconds by screen, with a plan of which one half is served and the other waits."""
    rng, catalogue = random.Random(0), generate("news", items)
    titles = [f"w{rng.randrange(1000):03} report, no. {name}" for name in catalogue.ids]
    z = load(site.database, site.settings, Graph(catalogue, titles)).state.scores.max_segregation
    with site.worker(min(z / 2, 20), "--mode", "propose", "--max-per-plan", "100") as worker:

        def ready() -> bool:
            state = stored_state(site.database)
            return bool(state.control.proposal and state.measures.assessed_at)

        site.wait(worker, ready)
        proposal = stored_state(site.database).control.proposal
        assert proposal
        ask(site.settings, Approve(only=list(proposal.waiting())[::2]))
    removed = proposal.rewirings[0].removed
    screens = {
        **{name: f"/{name}" for name in ("items", "decide", "review", "spend", "controls")},
        **{name: f"/{name}" for name in ("history", "audit")},
        "overview": "/",
        "item, taken out of lists": f"/item?id={removed}",
        "item, the worst": f"/item?id={Neo4jReader(site.database).worst(Window(0, 1))[0]}",
        "search by id": f"/items?q={items - 1}",
        "search, a rare word": "/items?q=w123",
        "search, a word in every title": "/items?q=report",
        "audit of rewirings": "/audit?kind=changes",
    }
    settings = site.settings.model_copy(update={"http": "127.0.0.1:0"})
    with (
        serve([settings], metrics=Metrics(), healthy=bool, ready=bool, ask=ask) as url,
        httpx.Client(base_url=url or "", trust_env=False, timeout=120) as http,
    ):

        def once(path: str) -> float:
            began = time.perf_counter()
            http.get(path).raise_for_status()
            return 1000 * (time.perf_counter() - began)

        rounds = [{name: once(path) for name, path in screens.items()} for _ in range(2 * REPEATS)]
    return {name: median(times[name] for times in rounds[REPEATS:]) for name in screens}


def main(small: int = 10_000, large: int = 1_000_000) -> None:
    found = []
    for items in small, large:  # Each on new servers, so that both have run the same queries.
        with deployment("3g") as site:
            found.append(timings(site, items))
    print_header("Screen", f"{small:,} items", f"{large:,} items", "Ratio")
    for name, few in found[0].items():
        many = found[1][name]
        print_row([name, f"{few:.0f} ms", f"{many:.0f} ms", f"{many / few:.1f}"])
