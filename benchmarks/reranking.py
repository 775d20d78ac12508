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
from offramp.connector.export import penalties as penalties_file
from offramp.engine.serving.records import Constants, ItemPenalty
from offramp.worker.web import listener
from stack.tools import conda_program
from stack.waiting import until

Candidates = list[tuple[str, float]]
SPREADS = {"From 2,000 popular items": 20, "From all items alike": 2000}
"""How many different requests take turns. With many, each look-up misses the processor's cache."""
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


def microseconds(*jobs: tuple[Callable[[Candidates], object], list[Candidates]]) -> list[float]:
    """Each job's CPU time a request. They take turns, and each has its best of nine passes."""

    def once(work: Callable[[Candidates], object], requests: list[Candidates]) -> float:
        began = time.process_time()
        for candidates in requests:
            work(candidates)
        return 1e6 * (time.process_time() - began) / len(requests)

    return list(map(min, *([once(*job) for job in jobs] for _ in range(9))))


def in_python(path: Path, items: int) -> None:
    """Candidates come best first, which is the easiest case for `sorted`. So it has both."""
    reranker, rng = Reranker.load(path), random.Random(0)
    by_score = partial(sorted, key=lambda candidate: -candidate[1])
    titles = "`sorted` by score", "Ratio", "`sorted`, if shuffled", "Ratio"
    print_header("100 candidates", "`rerank`", *titles)
    for name, count in SPREADS.items():
        requests = lists(items, count) * (2000 // count)
        shuffled = [rng.sample(row, len(row)) for row in requests[:count]] * (2000 // count)
        ours, *theirs = microseconds(
            (reranker.rerank, requests), (by_score, requests), (by_score, shuffled)
        )
        cells = (cell for each in theirs for cell in (f"{each:.1f} µs", f"{ours / each:.1f}"))
        print_row([name, f"{ours:.0f} µs", *cells])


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
    script, wrk = path.with_name("post.lua"), conda_program("wrk", "wrk")
    script.write_text(_SCRIPT)
    for count in SPREADS.values():
        rows = ([{"item": i, "score": s} for i, s in row] for row in lists(items, count))
        bodies = (json.dumps({"source": "v1", "candidates": row}) + "\n" for row in rows)
        path.with_name(str(count)).write_text("".join(bodies))
    code = "from benchmarks.reranking import echo; echo({!r}, {})".format
    serve = ["-m", "offramp.cli", "serve", "--penalties", str(path), "--http"]
    servers: list[tuple[Callable[[str], list[str]], dict[str, int]]] = [
        (
            lambda address: [*serve, address],
            {f"`serve`, {k.lower()}": n for k, n in SPREADS.items()},
        ),
        (lambda address: ["-c", code(address, False)], {"Echo of the bytes": 20}),
        (lambda address: ["-c", code(address, True)], {"Echo of the JSON, parsed": 20}),
    ]
    titles = "Requests a second", "For each CPU second", "99th percentile", "Failed", "Memory"
    print_header("Route, at 8 connections", *titles)
    for command, loads in servers:
        with started(command) as (process, url):
            for name, count in loads.items():
                load = [wrk, "-t1", "-c8", f"-d{seconds}s", "-s", str(script), url]
                before = sum(process.cpu_times()[:2])
                out = subprocess.check_output([*load, "--", path.with_name(str(count))], text=True)
                cpu, memory = sum(process.cpu_times()[:2]) - before, process.memory_info().rss
                done, slow, failed = map(int, re.findall(r"result\s+(\d+)\s+(\d+)\s+(\d+)", out)[0])
                rates = f"{done / seconds:,.0f}", f"{done / cpu:,.0f}"
                print_row([name, *rates, f"{slow / 1000:.1f} ms", failed, f"{memory / 1e6:.0f} MB"])


def main(items: int = 1_000_000, seconds: int = 10) -> None:
    rng = random.Random(0)
    records = (
        (f"v{n}", ItemPenalty(float(n % 2), 0.1 + 0.1 * (n % 2) + rng.random() / 20))
        for n in range(items)
    )
    with tempfile.TemporaryDirectory() as folder:
        penalties_file.write(path := Path(folder) / "penalties.json", Constants(), records)
        in_python(path, items)
        print()
        over_http(path, items, seconds)
