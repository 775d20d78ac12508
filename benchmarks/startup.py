"""A large graph's life: loading it, syncing it, starting a worker on it, and taking it over."""

import random
import time
from itertools import islice
from pathlib import Path

import polars as pl

from benchmarks.measuring import print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.export.exports import write_rankings
from offramp.connector.neo4j.lease import read_status
from offramp.engine.datasets.generator import generate
from offramp.engine.graph.catalogue import Catalogue
from offramp.worker.runtime.connection import stored_state
from offramp.worker.simulation.churn import churn

_CHANGED = 0.01
_EVENTS = 20_000
"""What the standby has to follow before it takes over."""


def main(items: int = 1_000_000) -> None:
    catalogue = generate("video", items)
    print_header("Measure", "Result")
    with deployment(page_cache="4g") as servers:
        load(servers, catalogue)
        sync(servers, catalogue)
        start_and_take_over(servers, catalogue)
        stored = sum(map(_size, servers.folder.glob("neo4j/**/databases/neo4j/**/*")))
    print_row(["Neo4j's store, without its transaction logs", f"{stored / 1e6:,.0f} MB"])


def load(servers: Deployment, catalogue: Catalogue) -> None:
    """Load the graph, and then bring Z to half of its first value."""
    items, edges = _files(servers)
    pl.DataFrame({"id": list(catalogue.ids), "harmful": catalogue.harm > 0}).write_parquet(items)
    write_rankings(catalogue, edges)
    _print_time(f"`load` of {len(catalogue):,} items", *servers.offramp("load", items, edges))
    budget = stored_state(servers.database).scores.max_segregation / 2
    servers.offramp("sync", items, edges, "--budget", budget)


def sync(servers: Deployment, catalogue: Catalogue, seed: int = 0) -> None:
    """The snapshot gives some items the ranking of another with their label."""
    rng, (items, edges) = random.Random(seed), _files(servers)
    for item in rng.sample(range(len(catalogue)), round(_CHANGED * len(catalogue))):
        while catalogue.harm[other := rng.randrange(len(catalogue))] != catalogue.harm[item]:
            pass
        targets, scores = catalogue.rankings.get(other)
        catalogue.set_ranking(item, targets.tolist(), scores.tolist())
    write_rankings(catalogue, edges)
    _print_time(f"`sync` with {_CHANGED:.0%} changed", *servers.offramp("sync", items, edges))


def start_and_take_over(servers: Deployment, catalogue: Catalogue) -> None:
    """Each start has another budget, so that its first cycle has something to commit."""
    budget, began = stored_state(servers.database).budget or 0.0, time.perf_counter()
    with servers.worker(budget + 1, "--warm-standby") as first:
        cold = time.perf_counter() - began
        print_row(["A cold start, to its first commit", f"{cold:.1f} s"])
        print_row(["The worker's resident memory", f"{first.memory_info().rss / 1e6:,.0f} MB"])
        with servers.worker(budget + 2, "--warm-standby", serving=False) as second:
            servers.wait(second, lambda: "Standing by with" in servers.log())
            goal = servers.consumed() + _EVENTS
            servers.publish(islice(churn(catalogue), _EVENTS))
            servers.wait(second, lambda: servers.consumed() == goal)
            first.kill()
            began = time.perf_counter()
            servers.wait(second, lambda: stored_state(servers.database).budget == budget + 2, 0.02)
            warm = time.perf_counter() - began
            assert read_status(servers.database).writer and "from the copy" in servers.log()
    beyond = warm - servers.settings.kafka_session_seconds
    print_row(["From SIGKILL to a warm standby's first commit", f"{warm:.1f} s"])
    print_row(
        [
            "Of that, beyond the group's timeout",
            f"{beyond:.1f} s, {beyond / cold:.2f} of a cold start",
        ]
    )


def _files(servers: Deployment) -> tuple[Path, Path]:
    return servers.folder / "items.parquet", servers.folder / "edges.parquet"


def _print_time(name: str, seconds: float, cpu: float) -> None:
    print_row([name, f"{seconds:.0f} s, and {cpu:.0f} s of CPU time"])


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
