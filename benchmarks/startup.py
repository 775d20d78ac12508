"""How long a worker takes to start on a large graph, and how much it holds."""

import time
from pathlib import Path

from benchmarks.servers import deployment
from offramp.engine.generator import generate


def main(items: int = 1_000_000) -> None:
    with deployment(page_cache="4g") as servers:
        began = time.perf_counter()
        z = servers.load(generate("video", items))
        loaded = time.perf_counter()
        with servers.worker(budget=2 * z) as worker:
            started, resident = time.perf_counter(), worker.memory_info().rss
        stored = sum(map(_size, servers.folder.glob("neo4j/**/databases/neo4j/**/*")))
    load, start = loaded - began, started - loaded
    print(
        f"{items:,} items: load {load:.0f} s, start {start:.0f} s ({start / load:.2f} of the load)"
    )
    print(f"worker {resident / 1e6:,.0f} MB resident, Neo4j's store {stored / 1e6:,.0f} MB")


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
