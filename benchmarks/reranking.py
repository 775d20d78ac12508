"""The re-ranker's speed and memory: in Python beside `sorted`, and over HTTP beside an echo."""

import json
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from benchmarks.measuring import print_header, print_row
from offramp.api import Reranker
from offramp.connector.penalties import file
from offramp.engine.serving.records import Constants, ItemPenalty
from offramp.worker.web import listener
from stack.tools import conda_program
from stack.waiting import until

Candidates = list[tuple[str, float]]
_SCRIPT = """
local bodies, turn = {}, 0
function init(args)
  for line in io.lines(args[1]) do bodies[#bodies + 1] = wrk.format("POST", nil, nil, line) end
end
function request() turn = turn % #bodies + 1; return bodies[turn] end
function done(summary, latency)
  local e = summary.errors
  print("result", summary.requests, latency:percentile(99), e.status + e.read + e.write + e.timeout)
end
"""


def lists(items: int, count: int) -> list[Candidates]:
    rng = random.Random(count)
    scores = (
        sorted((rng.uniform(0.5, 0.8) for _ in range(100)), reverse=True) for _ in range(count)
    )
    return [[(f"v{rng.randrange(items)}", round(score, 4)) for score in row] for row in scores]


def microseconds(work: Callable[[Candidates], object], requests: list[Candidates]) -> float:
    """CPU time for each request, the best of five passes."""
    passes = []
    for _ in range(5):
        began = time.process_time()
        for candidates in requests:
            work(candidates)
        passes.append(time.process_time() - began)
    return 1e6 * min(passes) / len(requests)


def in_python(path: Path, items: int) -> None:
    reranker = Reranker.load(path)
    by_score = partial(sorted, key=lambda candidate: -candidate[1])
    print_header("100 candidates", "`rerank`", "`sorted` by score", "Ratio")
    for name, requests in (
        ("From 2,000 popular items", lists(items, 20) * 100),
        ("From all items alike", lists(items, 2000)),
    ):
        ours, theirs = microseconds(reranker.rerank, requests), microseconds(by_score, requests)
        print_row([name, f"{ours:.0f} µs", f"{theirs:.1f} µs", f"{ours / theirs:.1f}"])


def echo(address: str, parse: bool) -> None:
    """A route that returns its body, on the same server as `offramp serve`."""

    async def answer(request: Request) -> Response:
        body = await request.body()
        return Response(json.dumps(json.loads(body)) if parse else body)

    app = Starlette(routes=[Route("/rerank", answer, methods=["POST"])])
    with listener.running(app, listener.bind(address, "http")) as server:
        server.join()


@contextmanager
def started(command: Callable[[str], list[str]]) -> Iterator[tuple[psutil.Process, str]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        place = free.getsockname()
    address = "{}:{}".format(*place)

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(place) == 0

    with subprocess.Popen(
        [sys.executable, *command(address)], stderr=subprocess.DEVNULL
    ) as process:
        try:
            until(300, "the server to listen", listens)
            yield psutil.Process(process.pid), f"http://{address}/rerank"
        finally:
            process.kill()


def over_http(path: Path, items: int, seconds: int) -> None:
    script, bodies = path.with_name("post.lua"), path.with_name("bodies")
    script.write_text(_SCRIPT)
    rows = ([{"item": i, "score": s} for i, s in row] for row in lists(items, 2000))
    bodies.write_text("".join(json.dumps({"source": "v1", "candidates": r}) + "\n" for r in rows))
    code = "from benchmarks.reranking import echo; echo({!r}, {})".format
    serve = ["-m", "offramp.cli", "serve", "--penalties", str(path), "--http"]
    servers: dict[str, Callable[[str], list[str]]] = {
        "`offramp serve`": lambda address: [*serve, address],
        "Echo of the bytes": lambda address: ["-c", code(address, False)],
        "Echo of the JSON, parsed": lambda address: ["-c", code(address, True)],
    }
    titles = "Requests a second", "For each CPU second", "99th percentile", "Failed", "Memory"
    print_header("Route, at 8 connections", *titles)
    for name, command in servers.items():
        with started(command) as (process, url):
            load = [
                str(conda_program("wrk", "wrk")),
                "-t1",
                "-c8",
                f"-d{seconds}s",
                "-s",
                str(script),
                url,
            ]
            before = sum(process.cpu_times()[:2])
            out = subprocess.check_output([*load, "--", str(bodies)], text=True)
            cpu, memory = sum(process.cpu_times()[:2]) - before, process.memory_info().rss
        count, slowest, failed = map(int, re.findall(r"result\s+(\d+)\s+(\d+)\s+(\d+)", out)[0])
        rates = f"{count / seconds:,.0f}", f"{count / cpu:,.0f}"
        print_row([name, *rates, f"{slowest / 1000:.1f} ms", failed, f"{memory / 1e6:.0f} MB"])


def main(items: int = 1_000_000, seconds: int = 10) -> None:
    rng = random.Random(0)
    records = (
        (f"v{n}", ItemPenalty(float(n % 2), 0.1 + 0.1 * (n % 2) + rng.random() / 20))
        for n in range(items)
    )
    with tempfile.TemporaryDirectory() as folder:
        file.write(path := Path(folder) / "penalties.json", Constants(), records)
        in_python(path, items)
        print()
        over_http(path, items, seconds)
