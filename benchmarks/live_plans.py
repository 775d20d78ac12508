"""Plans beside the loop, on real servers: how long events wait, and what live reordering costs."""

import random
import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import psutil

from benchmarks.measuring import print_header, print_row
from benchmarks.servers import Deployment, deployment
from offramp.connector.ingest.events.types import Event, ListEvent, Recommendation
from offramp.connector.store.state import State
from offramp.engine.datasets.generator import generate
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.scoring.exposure import Exposure
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.admin.live import read_live
from offramp.worker.runtime.connection import stored_state
from offramp.worker.simulation.churn import churn

CAP = 0.008
_REORDER = "--reorder", "--rewire-from", "any", "--max-relevance-loss", str(CAP)
_NOISE = 0.1
"""A retrain lowers each score by up to this share, and sorts each ranking anew."""


def main(items: int = 100_000) -> None:
    with deployment(page_cache="2g") as servers:
        measure(servers, items)


def measure(servers: Deployment, items: int) -> None:
    catalogue = generate("video", items)
    budget, events = 2 * servers.load(catalogue), churn(catalogue)
    exposure = Exposure(catalogue).total
    print(f"{items:,} items, exposure {exposure:.2f}, a cap of {CAP:.1%}\n")
    with servers.worker(budget) as worker:
        plain = _rate(servers, worker, events, items)

    print_header("First plan", "Events sent", "Median wait, s", "Longest wait, s", "Done after, s")
    with servers.worker(budget, "--exposure-budget", f"{0.7 * exposure:.3f}") as worker:
        _print_waits("Swaps", servers, worker, events, _is_rewired)
    with servers.worker(budget, *_REORDER, "--mode", "observe") as worker:
        servers.wait(worker, lambda: stored_state(servers.database).mode == "observe")
    with servers.worker(budget, *_REORDER) as worker:
        _print_waits("Reordering", servers, worker, events, _is_reordered)
        before, consumed = _rewritten(servers), servers.consumed()
        reordering = _rate(servers, worker, events, items)
        servers.wait(worker, lambda: stored_state(servers.database).at_rest)
        own = 10 * (_rewritten(servers) - before) / (servers.consumed() - consumed)
        print(f"\nevents a second: {reordering:,.0f} when reordering and {plain:,.0f} when not")
        print(f"ratio {reordering / plain:.2f}; lists that plans rewrote for ten events: {own:.2f}")

        goal = servers.consumed() + items // 2
        servers.publish(_retrained(catalogue))
        servers.wait(worker, lambda: servers.consumed() >= goal, 0.05)
        worker.kill()
    servers.offramp("run", "--until-idle", "--budget", budget, *_REORDER)
    _print_outcome(servers, budget)


def _print_waits(
    name: str,
    servers: Deployment,
    worker: psutil.Process,
    events: Iterator[Event],
    done: Callable[[State], bool],
) -> None:
    """From sending each event until it is committed, for as long as the first plan takes."""
    waits: list[float] = []

    def stream() -> Iterator[Event]:
        for event in events:
            goal, sent = servers.consumed() + 1, time.perf_counter()
            yield event
            servers.wait(worker, lambda: servers.consumed() >= goal, 0.05)  # noqa: B023
            waits.append(time.perf_counter() - sent)
            if len(waits) > 1 and done(stored_state(servers.database)):
                return

    began = time.perf_counter()
    servers.publish(stream())
    median, longest = np.percentile(waits[1:], [50, 100])  # The first waits for the producer.
    seconds = f"{time.perf_counter() - began:.0f}"
    print_row([name, f"{len(waits):,}", f"{median:.2f}", f"{longest:.2f}", seconds])


def _rate(
    servers: Deployment, worker: psutil.Process, events: Iterator[Event], count: int
) -> float:
    """Events a second over a backlog of so many, of which the first quarter only warms up."""

    def after(events: int) -> tuple[int, float]:
        servers.wait(worker, lambda: servers.consumed() >= start + events, 0.1)
        return servers.consumed(), time.perf_counter()

    start = servers.consumed()
    worker.suspend()
    servers.publish(islice(events, count))
    worker.resume()
    (first, began), (last, ended) = after(count // 4), after(count)
    return (last - first) / (ended - began)


def _is_rewired(state: State) -> bool:
    """Whether as much of the plan is served as `max_per_plan` allows at once."""
    return state.scores.active_rewirings > 0 and not state.control.planning


def _is_reordered(state: State) -> bool:
    return state.scores.reordered_lists > 0 and not state.control.backlog


def _rewritten(servers: Deployment) -> int:
    today = stored_state(servers.database).notices.today
    return today.rewired + today.undone if today else 0


def _retrained(catalogue: Catalogue) -> Iterator[Event]:
    rng, ids = random.Random(0), catalogue.ids
    for item, name in enumerate(ids):
        targets, scores = catalogue.rankings.get(item)
        moved = [score * (1 - _NOISE * rng.random()) for score in scores.tolist()]
        ranked = sorted(zip(moved, ids.names(targets), strict=True), reverse=True)
        yield ListEvent(item=name, recommendations=[Recommendation(v, s) for s, v in ranked])


def _print_outcome(servers: Deployment, budget: float) -> None:
    served = read_live(servers.database, servers.settings).live.catalogue
    visits, upstream = Exposure(served), served.upstream_copy()
    fresh = plan(Segregation(upstream), budget=budget, max_relevance_loss=CAP).after.exposure
    print(
        f"after a retrain with a kill: exposure {visits.total:.3f}, "
        f"{visits.total / (fresh or 1):.3f} of a fresh plan's, for {visits.relevance_lost():.3%}"
    )
    servers.offramp("rollback", "--all")
    left = read_live(servers.database, servers.settings).live.catalogue.reordered_count()
    print(f"reordered lists after `rollback --all`: {left:,}")
