"""How long a worker takes to start on a large graph, and how much it holds."""

import time
from pathlib import Path

from benchmarks.servers import deployment
from offramp.engine.datasets.generator import generate


def main(items: int = 1_000_000) -> None:
    with deployment(page_cache="4g") as servers:
        z = servers.load(generate("video", items))
        began = time.perf_counter()
        with servers.database.driver.session() as session:
            read = sum(1 for _ in session.run("MATCH (item:Item) RETURN properties(item)"))
        bare, began = time.perf_counter() - began, time.perf_counter()
        with servers.worker(budget=2 * z) as worker:
            start, resident = time.perf_counter() - began, worker.memory_info().rss
        stored = sum(map(_size, servers.folder.glob("neo4j/**/databases/neo4j/**/*")))
    print(f"{read:,} items: start {start:.0f} s, {start / bare:.1f} times a bare read of the nodes")
    print(f"worker {resident / 1e6:,.0f} MB resident, Neo4j's store {stored / 1e6:,.0f} MB")


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
