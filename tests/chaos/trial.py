"""Faults under load, and the checks afterwards."""

import contextlib
import time
from collections import Counter

from offramp.connector.graph import Graph
from offramp.engine.datasets.generator import generate
from offramp.engine.policy.model import Model
from tests.chaos.faults import BUDGET, MIX, WorkerPair, schedule
from tests.chaos.traffic import READS, Publisher, Reader
from tests.faults.proxy import Proxy
from tests.faults.truth import LABELS, Replay, check_served_topic, group_offsets, published
from tests.live import records


def trial(site, folder, *, faults, items, seed, escape=1, mix=None, say=print):
    """Raises AssertionError unless nothing was lost. Returns figures."""
    catalogue = generate("video", items, seed=seed, model=Model(escape=escape))
    replay, publisher = Replay(catalogue), Publisher(site, catalogue, seed)
    readers = {way: Reader(site, publisher, way, seed) for way in READS}
    site.kafka_server.create_topic(labels := site.topic + LABELS, 2)
    served = f"{site.topic}-served"
    site.env |= {"OFFRAMP_LABEL_TOPICS": labels, "OFFRAMP_SERVED_TOPIC": served}
    site.load(Graph(catalogue))
    done, peak, began = Counter(), 0, time.monotonic()
    with contextlib.closing(Proxy(site.neo4j_server.uri)) as proxy:
        pair = WorkerPair(site, proxy, folder, seed)
        with publisher, readers["edges"], readers["property"]:
            pair.recover()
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
    assert z <= BUDGET
    messages["served"] = len(check_served_topic(site, served))
    assert messages["rewirings"] and messages["alerts"] and messages["dead"]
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
        "messages": messages,
        "reads": {way: dict(reader.counts) for way, reader in readers.items()},
    }
