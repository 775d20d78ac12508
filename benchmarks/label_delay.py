"""How soon a label changes the answer of `offramp serve`, and whether it answers through kills."""

import itertools
import socket
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import kafka
import msgspec
import numpy as np

import stack
from benchmarks.measuring import print_header, print_row
from offramp.connector.graph import Graph
from offramp.engine import Model, generate
from stack.waiting import until

live = import_module("tests.live")  # By name, as the tests are not typed.
_FLAGS = "--reorder", "--rewire-from", "any", "--max-relevance-loss", "0.008"
_OUTAGE_SECONDS = 10


class Shelves:
    """A client of `offramp serve`."""

    def __init__(self, url: str, neutral: list[str]) -> None:
        self.url, self._neutral = url, iter(neutral)
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=60)

    def first_of(self, pair: list[str]) -> str:
        body = {"candidates": [{"item": item, "score": 1.0} for item in pair]}
        return str(self.http.post("/rerank", json=body).json()["items"][0])

    def delay(self, label: Callable[[str], object]) -> float:
        """Seconds from sending a label on the first of two tied items until it comes second."""
        pair = list(itertools.islice(self._neutral, 2))
        pair.sort(key=self.first_of(pair).__ne__)
        began = time.perf_counter()
        label(pair[0])
        while self.first_of(pair) == pair[0]:
            if time.perf_counter() > began + 600:
                raise SystemExit(f"The label of {pair[0]} did not change the answer.")
            time.sleep(0.005)
        return time.perf_counter() - began

    @contextmanager
    def under_load(self) -> Iterator[Counter[str]]:
        """Four clients ask as fast as they can, and count what they get."""
        counts, stop, lock = Counter[str](), threading.Event(), threading.Lock()
        body = {"candidates": [{"item": str(n), "score": 1 - n / 500} for n in range(100)]}

        def ask() -> None:
            while not stop.is_set():
                try:
                    answer = self.http.post("/rerank", json=body).raise_for_status().json()
                    outcome, stale = answer["outcome"], int(answer["stale_seconds"])
                except httpx.HTTPError:
                    outcome, stale = "failed", 0
                with lock:
                    counts[outcome] += 1
                    counts["stalest"] = max(counts["stalest"], stale)

        threads = [threading.Thread(target=ask) for _ in range(4)]
        for thread in threads:
            thread.start()
        try:
            yield counts
        finally:
            stop.set()
            for thread in threads:
                thread.join()


def measure(site: Any, items: int, labels: int) -> None:
    catalogue = generate("news", items, model=Model(reorder=True, rewire_from="any"))
    site.load(Graph(catalogue))
    site.env["OFFRAMP_PENALTIES_TOPIC"] = f"{site.topic}.penalties"
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = "{}:{}".format(*free.getsockname())
    worker = site.worker(*_FLAGS, log=subprocess.DEVNULL)
    site.worker("--http", address, command="serve", log=subprocess.DEVNULL)
    neutral = catalogue.ids.names(np.flatnonzero(catalogue.harm == 0).tolist())
    shelves = Shelves(f"http://{address}", neutral)

    def enforcing() -> bool:
        try:
            return bool(shelves.http.get("/status").json()["mode"] == "enforce")
        except httpx.HTTPError:
            return False

    def label(item: str) -> None:
        producer.send(site.topic, msgspec.json.encode(live.label(item, True)), item.encode()).get(
            60
        )

    until(900, "the first penalties", enforcing)
    with closing(kafka.KafkaProducer(bootstrap_servers=site.kafka_server.bootstrap)) as producer:
        delays = [shelves.delay(label) for _ in range(labels)]
    print_header("Labels", "Median delay", "Longest")
    print_row([labels, f"{median(delays):.2f} s", f"{max(delays):.2f} s"])
    print()
    print_header("Killed", "Requests", "Failed", "Not mitigated", "Stalest", "Next label's delay")
    for name, server in (
        ("Worker", None),
        ("Kafka", site.kafka_server),
        ("Neo4j", site.neo4j_server),
    ):
        with shelves.under_load() as counts:
            (server or worker).kill()
            time.sleep(_OUTAGE_SECONDS)
            if server:
                server.start()
            else:
                worker = site.worker(*_FLAGS, log=subprocess.DEVNULL)
            delay = shelves.delay(lambda item: site.publish(live.label(item, True)))
        stalest = counts.pop("stalest")
        figures = counts.total(), counts["failed"], counts["inactive"], f"{stalest} s"
        print_row([name, *figures, f"{delay:.1f} s"])


def main(items: int = 20_000, labels: int = 30) -> None:
    with ExitStack() as opened:
        folder = Path(opened.enter_context(tempfile.TemporaryDirectory()))
        neo4j = opened.enter_context(stack.neo4j_server(folder / "neo4j"))
        site = live.Site(neo4j, opened.enter_context(stack.kafka_server(folder / "kafka")))
        opened.callback(site.close)
        opened.callback(import_module("tests.faults.workers").revive, site)
        measure(site, items, labels)
