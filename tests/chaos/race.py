"""Readers against a writer that does nothing but replace the same few lists."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from neo4j.exceptions import Neo4jError

from offramp.connector.neo4j.schema import create_schema
from offramp.engine.policy.model import Model
from offramp.worker.runtime.connection import database_of
from tests.chaos.traffic import READS
from tests.faults.truth import SLOTS

SOURCES = [f"source-{number}" for number in range(40)]
TARGETS = [f"target-{number}" for number in range(40)]
_LOCKED = "MATCH (s:Item {id: id}) SET s.reading = true REMOVE s.reading WITH s MATCH (s)"
WAYS = {
    "edges": (READS["edges"], SOURCES * 25),
    "property": (READS["property"], SOURCES * 250),
    # One lock a query, which cannot deadlock.
    "locked edges": (READS["edges"].replace("MATCH (s:Item {id: id})", _LOCKED), SOURCES[-1:]),
}


def race(site, seconds):
    """The commits, and for each way of reading how many lists were `whole` and `torn`.

    It goes on past `seconds` until the plain read of the edges has been torn, which shows that
    reads do overlap commits, and every reader has seen every version of a list.
    """
    rng, over = random.Random(0), threading.Event()
    versions = [rng.sample(TARGETS, SLOTS) for _ in range(6)]
    chances = [Model().probabilities(length) for length in range(SLOTS + 1)]
    served = "offramp_served" + site.suffix

    def row(source):
        # Neighbouring properties change their size too, which moves them about in the store.
        head = rng.choice(versions)
        ranking = head + [t for t in TARGETS if t not in head][: rng.choice([0, 5, 30])]
        scores, version = [rng.random() for _ in ranking], rng.choice([None, 1, 2**60])
        upstream = {"id": source, "ranking": ranking, "scores": scores, "version": version}
        return upstream | {"served": head, "relevance": scores[:SLOTS], "replaces": []}

    seen = {way: set() for way in WAYS}

    def raced():
        return "torn" in seen["edges"] and all(
            len(s - {"torn"}) == len(versions) for s in seen.values()
        )

    def read(way, query, ids):
        text = f"UNWIND $ids AS id CALL (id) {{ {query} }} RETURN served, count(*) AS reads"
        counts = Counter()
        while not (over.is_set() and counts):
            try:
                for found in site.cypher(text.replace("offramp_served", served), ids=ids):
                    whole = found["served"] in versions
                    counts["whole" if whole else "torn"] += found["reads"]
                    seen[way].add(tuple(found["served"]) if whole else "torn")
            except Neo4jError as error:
                counts[error.code] += 1
        return dict(counts)

    with database_of(site.settings()) as database, ThreadPoolExecutor() as pool:

        def write():
            database.rows("store/write_lists", rows=list(map(row, SOURCES)), chances=chances)

        create_schema(database)
        site.cypher("UNWIND $ids AS id CREATE (:Item {id: id})", ids=SOURCES + TARGETS)
        write()
        readers = {way: pool.submit(read, way, *arguments) for way, arguments in WAYS.items()}
        deadline, commits = time.monotonic() + seconds, 0
        try:
            while time.monotonic() < deadline or not raced():
                assert time.monotonic() < deadline + 200, f"reads do not overlap commits: {seen}"
                write()
                commits += 1
        finally:
            over.set()
    return {"commits": commits} | {way: reader.result() for way, reader in readers.items()}
