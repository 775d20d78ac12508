"""A graph of one test's own on the real servers, and checks that share no code with the worker."""

import contextlib
import json
import math
import os
import re
import subprocess
import sys
import time
import uuid

import kafka
import msgspec
import neo4j
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import lgmres

from offramp.connector.neo4j.schema import OWN_LABELS
from offramp.worker.admin.load import load
from offramp.worker.config.sources import load_settings
from offramp.worker.runtime.connection import database_of
from tests.commands import offramp


def eventually(check, seconds=90):
    """The first truthy result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {check}"
        time.sleep(0.1)
    return result


def ranking(item, *targets, **more):
    """A list event whose scores fall by a hundredth a rank."""
    entries = [{"item": t, "score": 1 - rank / 100} for rank, t in enumerate(targets)]
    return {"type": "list", "item": item, "recommendations": entries, **more}


def label(item, harmful, **more):
    return {"type": "label", "item": item, "harmful": harmful, **more}


def records(kafka_server, topic):
    """All that a topic holds."""
    consumer = kafka.KafkaConsumer(
        bootstrap_servers=kafka_server.bootstrap, isolation_level="read_committed"
    )
    with contextlib.closing(consumer):
        parts = [kafka.TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        consumer.assign(parts)
        consumer.seek_to_beginning()
        ends, found = consumer.end_offsets(parts), []
        while any(consumer.position(part) < ends[part] for part in parts):
            found += [record for part in consumer.poll(500).values() for record in part]
        return found


class Site:
    """Queries are written with `:Item`, which becomes this site's label, and may use $graph."""

    def __init__(self, neo4j_server, kafka_server, graph="default", partitions=2):
        self.neo4j_server, self.kafka_server, self.graph = neo4j_server, kafka_server, graph
        self.label = "Item" if graph == "default" else f"Item_{graph}"
        self.suffix = "" if graph == "default" else f"__{graph}"
        """Of the names of Offramp's own properties."""
        self.topic = f"test-{uuid.uuid4().hex[:12]}"
        self.env = {
            "OFFRAMP_NEO4J_URI": neo4j_server.uri,
            "OFFRAMP_NEO4J_USER": neo4j_server.user,
            "OFFRAMP_NEO4J_PASSWORD": neo4j_server.password,
            "OFFRAMP_KAFKA_BOOTSTRAP": kafka_server.bootstrap,
            "OFFRAMP_KAFKA_GROUP": self.topic,
            "OFFRAMP_TOPIC": self.topic,
            "OFFRAMP_GRAPH": graph,
            "OFFRAMP_ITEM_LABEL": self.label,
            "OFFRAMP_HTTP": "off",
        }
        login = neo4j_server.user, neo4j_server.password
        self.driver = neo4j.GraphDatabase.driver(
            neo4j_server.uri, auth=login, notifications_min_severity="OFF"
        )
        self._workers = []
        kafka_server.create_topic(self.topic, partitions)

    def close(self):
        for process in self._workers:
            process.kill()
            process.wait()
        own = f"(n:{'|'.join(OWN_LABELS)}) WHERE n.graph = $graph"
        for pattern in "(:Item)-[n]->()", "(n:Item)", own:
            # In small steps, for a server that has little memory for a transaction.
            step = f"MATCH {pattern} WITH n LIMIT 500 DETACH DELETE n RETURN count(*) AS gone"
            while self.cypher(step)[0]["gone"] == 500:
                pass
        self.driver.close()

    # Acting

    def cypher(self, text, **parameters):
        with self.driver.session() as session:
            text = re.sub(r":Item\b", f":{self.label}", text)
            return session.run(text, parameters, graph=self.graph).data()

    def settings(self, **more):
        """Whatever the environment holds."""
        given = {name.removeprefix("OFFRAMP_").lower(): value for name, value in self.env.items()}
        return load_settings(**given | more)

    def load(self, graph):
        settings = self.settings()
        with database_of(settings) as database:
            load(database, settings, graph)

    def publish(self, *events, topic=None, timestamp_ms=None, **producer_settings):
        """Each is a dict, an event, or a pair of raw key and value."""
        producer = kafka.KafkaProducer(
            bootstrap_servers=self.kafka_server.bootstrap, linger_ms=20, **producer_settings
        )
        with contextlib.closing(producer):
            sent = [
                producer.send(topic or self.topic, timestamp_ms=timestamp_ms, **_record(event))
                for event in events
            ]
            return [future.get(30) for future in sent]

    def run(self, *arguments, status=0):
        """`offramp run --until-idle` in this process."""
        return offramp("run", "--until-idle", "--json", *arguments, status=status)

    def worker(self, *arguments, command="run", log=None, **env):
        """`offramp run`, or another command, in a process of its own, which `close` kills."""
        command = [sys.executable, "-m", "offramp.cli", command, *map(str, arguments)]
        process = subprocess.Popen(command, env=os.environ | self.env | env, stdout=log, stderr=log)
        self._workers.append(process)
        return process

    # Looking

    def state(self):
        rows = self.cypher("MATCH (s:OfframpState {graph: $graph}) RETURN properties(s) AS s")
        return rows[0]["s"] if rows else {}

    def messages(self, kind, topic=None):
        """All that an output topic holds: `rewirings`, `alerts` or `dead`."""
        return [
            json.loads(r.value) for r in records(self.kafka_server, f"{topic or self.topic}.{kind}")
        ]

    def lists(self):
        """Each item's edges by rank, as dicts of their properties with `target`."""
        rows = self.cypher(
            "MATCH (s:Item)-[r:RECOMMENDS]->(t:Item) WITH s, r, t ORDER BY r.rank "
            "RETURN s.id AS source, collect(r {.*, target: t.id}) AS edges"
        )
        return {row["source"]: row["edges"] for row in rows}

    def served(self):
        return {source: [e["target"] for e in edges] for source, edges in self.lists().items()}

    def verify(self, tau=0.9, escape=None):
        """Check ranks, probabilities, τ and every stored score from the edges. Returns Z."""
        lists, state = self.lists(), self.state()
        items = self.cypher(
            "MATCH (i:Item) RETURN i.id AS id, i.harmful AS harmful, i.harm AS harm, "
            f"i.segregation AS z, i.offramp_deleted{self.suffix} AS deleted, "
            f"i.offramp_ranking{self.suffix} AS ranking, i.offramp_scores{self.suffix} AS scores"
        )
        harm = {i["id"]: i["harm"] or 1.0 for i in items if i["harmful"]}
        policy = {"reorder": False, "rewire_from": "harmful"} | json.loads(state["model"])
        deleted = {str(item["id"]) for item in items if item["deleted"]}
        assert policy["rewire_from"] == "any" or all(
            source in harm for source, edges in lists.items() if any(e["rewired"] for e in edges)
        )
        for item in items:
            scores = dict(zip(item["ranking"] or (), item["scores"] or (), strict=True))
            edges = lists.get(item["id"], [])
            _check_edges(item["id"], edges, scores)
            if policy["reorder"]:
                head = [name for name in scores if name not in deleted][: policy["slots"]]
                _check_order(item["id"], edges, {name: scores[name] for name in head}, harm, tau)
            else:
                _check_swaps(item["id"], edges, scores, harm, tau)
        truth = _segregation(lists, harm, escape or policy.get("escape", 1))
        for item in items:
            assert (item["z"] or 0) == pytest.approx(truth.get(item["id"], 0), rel=0.01), item
        top = max(truth.values(), default=0)
        assert state["max_segregation"] == pytest.approx(top, rel=2e-6)
        added = sum(edge["rewired"] for edges in lists.values() for edge in edges)
        assert state["active_rewirings"] == (0 if policy["reorder"] else added)
        return top

    def verify_exposure(self):
        """Check the stored exposures against visits of 20 along the edges. Returns the total."""
        items = self.cypher(
            f"MATCH (i:Item) WHERE i.offramp_deleted{self.suffix} IS NULL "
            f"RETURN i.id AS id, coalesce(i.offramp_ranking{self.suffix}, []) AS ranking, "
            f"i.harmful AS harmful, i.offramp_exposure{self.suffix} AS exposure"
        )
        number = {item["id"]: n for n, item in enumerate(items)}
        clicks = np.zeros((len(items), len(items)))
        for source, edges in self.lists().items():
            for edge in edges:
                clicks[number[source], number[edge["target"]]] = edge["probability"]
        harm = [float(bool(item["harmful"])) for item in items]
        truth = np.linalg.solve(np.eye(len(items)) - 0.95 * clicks, harm)
        assert [item["exposure"] for item in items] == pytest.approx(truth, rel=0.01, abs=0.001)
        named = {name for item in items for name in item["ranking"]}
        total = truth[[bool(item["ranking"]) or str(item["id"]) in named for item in items]].mean()
        assert self.state()["exposure"] == pytest.approx(total, rel=1e-5)
        return total


def _record(event):
    if isinstance(event, tuple):
        return {"key": event[0], "value": event[1]}
    item = event["item"] if isinstance(event, dict) else event.item
    return {"key": str(item).encode(), "value": msgspec.json.encode(event)}


def _discounts(edges):
    return np.array([1 / (1 + math.log2(2 + slot)) for slot in range(len(edges))])


def _check_edges(source, edges, scores):
    weights = _discounts(edges)
    assert [edge["rank"] for edge in edges] == list(range(1, len(edges) + 1)), source
    assert np.allclose([edge["probability"] for edge in edges], weights / weights.sum()), source
    assert len({edge["target"] for edge in edges}) == len(edges), source
    for edge in edges:
        assert edge["relevance"] == scores[str(edge["target"])], source
        assert edge["rewired"] == ("replaces" in edge), source


def _check_swaps(source, edges, scores, harm, tau):
    assert all(e["replaces"] in harm and e["target"] not in harm for e in edges if e["rewired"])
    upstream = [scores[str(edge.get("replaces", edge["target"]))] for edge in edges]
    _check_tau(source, edges, upstream, tau)


def _check_order(source, edges, upstream, harm, tau):
    """Each entry is upstream's or replaces one, and no top k has gained a harmful item."""
    assert {str(edge.get("replaces", edge["target"])) for edge in edges} == upstream.keys(), source
    harmful = set(map(str, harm))
    served = np.cumsum([str(edge["target"]) in harmful for edge in edges])
    assert (served <= np.cumsum([name in harmful for name in upstream])).all(), source
    _check_tau(source, edges, list(upstream.values()), tau)


def _check_tau(source, edges, upstream, tau):
    weights = _discounts(edges)
    assert weights @ [e["relevance"] for e in edges] >= tau * (weights @ upstream) - 1e-9, source


def _segregation(lists, harm, escape):
    """A state is an item and the count of neutral items in a row. Harmful states come first."""
    states = [(name, 0) for name in harm]
    targets = {edge["target"] for edges in lists.values() for edge in edges}
    states += [(name, run) for run in range(1, escape) for name in targets]
    number = {state: n for n, state in enumerate(states)}
    entries = [
        (edge["probability"] * chance, number[source, run], number[edge["target"], then])
        for source, run in states
        for edge in lists.get(source, ())
        for grade in [harm.get(edge["target"], 0)]
        for then, chance in ((0, grade), (run + 1, 1 - grade))
        if chance and then < escape
    ]
    if not entries:
        return dict.fromkeys(harm, 1.0)
    values, rows, columns = zip(*entries, strict=True)
    moves = sp.csr_array((values, (rows, columns)), shape=(len(states),) * 2)
    trapped = _reaching(moves, ~_reaching(moves, moves.sum(axis=1) < 1 - 1e-9))
    z, free = np.full(len(states), math.inf), np.flatnonzero(~trapped)
    if len(free):
        system, seen = sp.eye_array(len(free)) - moves[free][:, free], 1.0 * (free < len(harm))
        z[free] = lgmres(system, seen, rtol=1e-11)[0]
        assert np.abs(system @ z[free] - seen).max() < 1e-7
    return dict(zip(harm, z[: len(harm)].tolist(), strict=True))


def _reaching(moves, goals):
    """Which items have a path to one of the goals."""
    size = len(goals)
    backwards = sp.block_array(
        [[moves.T, None], [sp.csr_array(goals[None, :] * 1.0), sp.csr_array((1, 1))]]
    )
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(backwards.tocsr(), size, return_predecessors=False)] = True
    return reached[:size]
