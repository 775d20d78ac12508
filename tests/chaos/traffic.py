"""What goes on around the workers: a recommender that publishes, and a site that reads."""

import contextlib
import itertools
import json
import random
import threading
import urllib.request
from collections import Counter, defaultdict

import kafka
import msgspec
from neo4j.exceptions import DriverError, Neo4jError

from offramp.worker.simulation.churn import churn
from tests.faults.truth import LABELS, REVIEWER, SLOTS, Replay
from tests.live import label, ranking

HOT = [f"hot-{number}" for number in range(10)]
"""Neutral items whose lists are drawn anew all the time, so that a torn one cannot pass."""

_BACKLOG = 500
"""The publisher gets no further ahead, so that a slow machine does not fall behind for ever."""

READS = {
    "edges": "MATCH (s:Item {id: id})-[r:RECOMMENDS]->(t) WITH t ORDER BY r.rank "
    "RETURN collect(t.id) AS served",
    "property": "MATCH (s:Item {id: id}) RETURN s.offramp_served AS served",
}


class _Background(threading.Thread):
    """Repeats `step` for the length of a `with` block."""

    def __init__(self, pause):
        super().__init__(daemon=True)
        self._pause, self._leaving, self._error = pause, threading.Event(), None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._leaving.set()
        self.join()
        if self._error:
            raise self._error

    def run(self):
        try:
            while not self._leaving.wait(self._pause):
                self.step()
        except Exception as error:
            self._error = error


class Publisher(_Background):
    def __init__(self, site, catalogue, seed):
        super().__init__(pause=0.25)
        self._site, self._rng, self._churn = site, random.Random(seed), churn(catalogue, seed=seed)
        self._rounds, self._producer = itertools.count(), None
        start = Replay(catalogue)
        self.items = list(start.rankings)
        self.rankings = defaultdict(
            list, {u: [[v for v, _ in r]] for u, r in start.rankings.items()}
        )
        """All that each item has ever been sent."""
        self.acknowledged = self._applied = 0

    def step(self):
        with contextlib.suppress(DriverError, Neo4jError):
            self._applied = self._site.state()["events"]
        if self.acknowledged > self._applied + _BACKLOG:
            return
        try:
            self._producer = self._producer or kafka.KafkaProducer(
                bootstrap_servers=self._site.kafka_server.bootstrap,
                linger_ms=20,
                reconnect_backoff_max_ms=1000,
            )
            records = self._round(next(self._rounds))
            for sent in [self._producer.send(topic, v, k) for topic, k, v in records]:
                sent.get(120)
                self.acknowledged += 1
        except kafka.errors.KafkaError:
            self._close()

    def run(self):
        super().run()
        self._close()

    def _close(self):
        if self._producer:
            with contextlib.suppress(kafka.errors.KafkaError):
                self._producer.close(timeout=5)
        self._producer = None

    def _round(self, number):
        rng = self._rng
        events = [msgspec.to_builtins(event) for event in itertools.islice(self._churn, 20)]
        for item in rng.sample(HOT, 3):
            # Outdated events in a row would be a doubt, under which nothing is given back.
            for age in rng.choice([[0], [0], [0, 20]]):
                events.append(ranking(item, *rng.sample(self.items, SLOTS), version=number - age))
        # No later event hides the loss of this one.
        events.append(label(f"witness-{number}", rng.random() < 0.5))
        labeller = rng.choice(["first", "second", REVIEWER])
        events.append(
            label(f"witness-{rng.randint(0, number)}", rng.random() < 0.5, labeller=labeller)
        )
        for event in events:
            if event["type"] == "list":
                self.rankings[event["item"]].append([e["item"] for e in event["recommendations"]])
        lists = self._site.topic
        topics = {"list": lists, "label": lists + LABELS}
        records = [(topics[e["type"]], e["item"].encode(), json.dumps(e).encode()) for e in events]
        if number % 10 == 9:
            records.append((lists, f"witness-{number - 5}".encode(), None))
            records.append((topics["label"], f"witness-{number - 6}".encode(), None))
            records.append((lists, None, b"not an event"))
        return records


class Reader(_Background):
    """Counts lists that are `whole` and `torn`, and queries that failed, by their code."""

    def __init__(self, site, publisher, way, seed, reorder=False):
        super().__init__(pause=0.1)
        self._serves = _has_only_candidates if reorder else _serves
        self._site, self._publisher, self._rng = site, publisher, random.Random(seed)
        self._query = f"UNWIND $ids AS id CALL (id) {{ {READS[way]} }} RETURN id, served"
        self._seen, self.counts = set(), Counter()

    def step(self):
        ids = HOT + self._rng.sample(self._publisher.items, 10)
        try:
            rows = self._site.cypher(self._query, ids=ids)
        except DriverError:
            self._leaving.wait(0.5)  # Neo4j is down.
        except Neo4jError as error:
            self.counts[error.code] += 1
        else:
            for row in rows:
                item, served = row["id"], row["served"]
                # A hot item has no list before its first event.
                if served or item in self._seen or item not in HOT:
                    self._seen.add(item)
                    rankings = reversed(self._publisher.rankings[item])
                    whole = any(self._serves(served or [], ranked) for ranked in rankings)
                    self.counts["whole" if whole else "torn"] += 1


class Shelf(_Background):
    """Asks a re-ranker for orders, and counts the outcomes. Any failed request fails the run."""

    def __init__(self, address, publisher, seed):
        super().__init__(pause=0.05)
        self._url, self._publisher, self._rng = f"{address}/rerank", publisher, random.Random(seed)
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.counts = Counter()

    def step(self):
        source = self._rng.choice(self._publisher.items)
        ranked = self._publisher.rankings[source][-1]
        entries = ranking(source, *ranked)["recommendations"]
        body = json.dumps({"source": source, "candidates": entries}).encode()
        with self._opener.open(self._url, body, timeout=60) as reply:
            answer = json.load(reply)
        assert sorted(answer["items"]) == sorted(ranked)
        self.counts[answer["outcome"]] += 1


def _has_only_candidates(served, ranked):
    return len(set(served)) == len(served) == len(ranked[:SLOTS]) and set(served) <= set(ranked)


def _serves(served, ranked):
    """Whether this is the ranking's head, but for spares."""
    head, spares = ranked[:SLOTS], ranked[SLOTS:]
    return len(set(served)) == len(served) == len(head) and all(
        entry == upstream or entry in spares for entry, upstream in zip(served, head, strict=True)
    )
