"""Faults under load, and the checks afterwards."""

import contextlib
import time
from collections import Counter

from offramp.connector.graph import Graph
from offramp.engine.datasets.generator import generate
from offramp.engine.policy.model import Model
from offramp.engine.scoring.exposure import total_exposure
from tests.chaos.faults import BUDGET, MIX, WorkerPair, schedule
from tests.chaos.traffic import READS, Publisher, Reader, Shelf
from tests.faults.proxy import Proxy
from tests.faults.truth import (
    LABELS,
    REVIEWER,
    Replay,
    check_penalties_topic,
    check_served_topic,
    group_offsets,
    published,
)
from tests.faults.workers import Worker
from tests.live import records


def trial(site, folder, *, faults, items, seed, escape=1, reorder=False, mix=None, say=print):
    """Raises AssertionError unless nothing was lost. Returns figures."""
    model = Model(escape=escape, reorder=reorder, rewire_from="any" if reorder else "harmful")
    catalogue = generate("video", items, seed=seed, model=model)
    exposure_budget = round(0.9 * total_exposure(catalogue), 2)
    policy = "--budget", BUDGET, "--exposure-budget", exposure_budget, "--reviewers", REVIEWER
    replay, publisher = Replay(catalogue), Publisher(site, catalogue, seed)
    readers = {way: Reader(site, publisher, way, seed, reorder) for way in READS}
    site.kafka_server.create_topic(labels := site.topic + LABELS, 2)
    served = f"{site.topic}-served"
    site.env |= {"OFFRAMP_LABEL_TOPICS": labels, "OFFRAMP_SERVED_TOPIC": served}
    site.env["OFFRAMP_ALERT_IGNORED_EVENTS"] = "10000"
    if reorder:
        site.env["OFFRAMP_PENALTIES_TOPIC"] = penalties = f"{site.topic}-penalties"
    site.load(Graph(catalogue))
    done, peak, began = Counter(), 0, time.monotonic()
    with contextlib.closing(Proxy(site.neo4j_server.uri)) as proxy:
        pair = WorkerPair(site, proxy, folder, seed, policy, list(catalogue.ids))
        with publisher, readers["edges"], readers["property"], contextlib.ExitStack() as more:
            pair.recover()
            if reorder:
                reranker = Worker(site, folder, "--http", "127.0.0.1:0", command="serve")
                reranker.until(lambda: reranker.get("/readyz")[0] == 200)
                shelf = more.enter_context(Shelf(reranker.address, publisher, seed))
            for number, fault in enumerate(schedule(faults, seed, mix or MIX.values()), 1):
                struck = time.monotonic()
                how = fault(pair)
                pair.recover()
                peak = max(peak, site.state()["max_segregation"])
                done[fault.__name__] += 1
                name = f"{fault.__name__} ({how})" if how else fault.__name__
                say(f"{number}/{faults} {name}: {time.monotonic() - struck:.1f} s")
        replay.take(published(site)).take(records(site.kafka_server, labels))
        assert replay.events >= publisher.acknowledged > 0
        pair.until(lambda: site.state()["events"] >= replay.events)
        pair.until(lambda: group_offsets(site) + group_offsets(site, labels) == replay.events)
        for worker in pair.workers:
            worker.terminate()
        # Planning may have been cut short, and its messages left waiting.
        last = pair.spawn("--until-idle")
        last.ends(0)
    z, messages = replay.check(site, escape), replay.check_messages(site)
    exposure = site.verify_exposure()
    assert z <= BUDGET and exposure <= exposure_budget
    doubts = {doubt.partition(":")[0] for doubt in site.state()["doubts"]}
    assert doubts <= ({"thin_all_clear"} if escape == 1 else set()), doubts
    messages["served"] = len(check_served_topic(site, served))
    assert (reorder or messages["rewirings"]) and messages["alerts"] and messages["dead"]
    if reorder:
        assert check_penalties_topic(site, penalties)["mode"] == "enforce"
        assert shelf.counts["reordered"] and site.state()["reordered_lists"]
    warm = sum(log.read_text().count("from the copy in memory") for log in folder.glob("worker-*"))
    assert warm
    safe = readers["property"].counts
    assert safe["whole"] and not safe["torn"], safe
    return {
        "faults": dict(done),
        "seconds": round(time.monotonic() - began),
        "events": replay.events,
        "acknowledged": publisher.acknowledged,
        "epochs": site.state()["epoch"],
        "warm_takeovers": warm,
        "max_segregation": z,
        "max_segregation_after_a_fault": peak,
        "exposure": exposure,
        "exposure_budget": exposure_budget,
        "messages": messages,
        "reranked": dict(shelf.counts) if reorder else None,
        "reads": {way: dict(reader.counts) for way, reader in readers.items()},
    }
