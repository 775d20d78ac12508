"""Faults under load, and the verdict."""

import contextlib
import time
from collections import Counter

from offramp.connector.graph import Graph
from offramp.engine.datasets.generator import generate
from tests.chaos.faults import BUDGET, Crew, schedule
from tests.chaos.traffic import READS, Publisher, Reader
from tests.faults.proxy import Proxy
from tests.faults.truth import Replay, mirrored, published


def trial(site, folder, *, faults, items, seed, say=print):
    """Raises AssertionError unless nothing was lost. Returns figures."""
    catalogue = generate("video", items, seed=seed)
    replay, publisher = Replay(catalogue), Publisher(site, catalogue, seed)
    readers = {way: Reader(site, publisher, way, seed) for way in READS}
    site.load(Graph(catalogue))
    done, began = Counter(), time.monotonic()
    with contextlib.closing(Proxy(site.neo4j_server.uri)) as proxy:
        crew = Crew(site, proxy, folder, seed)
        with publisher, readers["edges"], readers["property"]:
            crew.recover()
            for number, fault in enumerate(schedule(faults, seed), 1):
                struck = time.monotonic()
                how = fault(crew)
                crew.recover()
                done[fault.__name__] += 1
                name = f"{fault.__name__} ({how})" if how else fault.__name__
                say(f"{number}/{faults} {name}: {time.monotonic() - struck:.1f} s")
        replay.take(published(site))
        assert replay.events >= publisher.acknowledged > 0
        crew.until(lambda: site.state()["events"] >= replay.events)
        crew.until(lambda: mirrored(site) == replay.events)
        for worker in crew.workers:
            worker.terminate()
        # Planning may have been cut short, and its messages left waiting.
        last = crew.hire("--until-idle")
        last.ends(0)
    z, messages = replay.check(site), replay.check_messages(site)
    assert z <= BUDGET
    assert messages["rewirings"] and messages["alerts"] and messages["dead"]
    safe = readers["property"].counts
    assert safe["whole"] and not safe["torn"], safe
    return {
        "faults": dict(done),
        "seconds": round(time.monotonic() - began),
        "events": replay.events,
        "acknowledged": publisher.acknowledged,
        "epochs": site.state()["epoch"],
        "max_segregation": z,
        "messages": messages,
        "reads": {way: dict(reader.counts) for way, reader in readers.items()},
    }
