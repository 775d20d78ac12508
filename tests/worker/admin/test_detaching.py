"""Looking changes nothing, and whatever Offramp does change can be put back."""

import contextlib
import io
import itertools
import os

import pytest

from offramp.connector.neo4j import detach as detaching
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.schema import OWN_LABELS
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.settings import Names
from offramp.worker.runtime.connection import database_of
from tests.live import label, ranking
from tests.own_site import own_site
from tests.worker.harness import Harness, clique, cliques

NAMES = {
    "relationship": "NEXT",
    "id_property": "key",
    "harmful_property": "flagged",
    "rank_property": "position",
    "relevance_property": "sim",
}
NO_NEIGHBOUR = "MATCH (s:OfframpState {graph: $graph + '-neighbour'}) DELETE s"


@pytest.fixture
def site(neo4j_server, kafka_server):
    """Another graph seems to use the same nodes. So their indexes stay, which saves time."""
    with own_site(neo4j_server, kafka_server, f"detach{os.getpid()}", **NAMES) as site:
        names = site.settings().model_dump_json(include=set(Names.model_fields))
        site.cypher("CREATE (:OfframpState {graph: $graph + '-neighbour', names: $n})", n=names)
        yield site
        site.cypher(NO_NEIGHBOUR)


@pytest.fixture
def theirs(site):
    """Videos 1 to 4 are flagged and recommend each other, from position 0, and then 5 and 6.

    Their labels and edges have most of the oddities that Offramp would otherwise smooth away.
    """
    site.cypher(
        "UNWIND range(1, 7) AS n CREATE (:Item:Clip {key: n, title: 'Clip ' + n, "
        "flagged: [1, 1, 'true', 0.9, 0, false, null][n - 1], made: date('2024-02-0' + n)})"
    )
    site.cypher(
        "MATCH (a:Item), (b:Item) WHERE a.key < 5 AND b.key < 7 AND a <> b "
        "WITH a, b ORDER BY b.key WITH a, collect(b) AS bs "
        "UNWIND range(0, 4) AS k WITH a, bs[k] AS b, k "
        "CREATE (a)-[:NEXT {position: 2 * k, sim: 1 - k / 100.0, probability: 0.3 - k / 20.0, "
        "seen: datetime('2024-03-01T10:00:00.000000001[Europe/Paris]'), tags: ['m' + k]}]->(b)"
    )
    site.cypher(
        "MATCH (a:Item {key: 1}), (b:Item {key: 2}), (e:Item {key: 5}), (f:Item {key: 6}) "
        "CREATE (a)-[:NEXT {position: 20, sim: 0.1, again: true}]->(b), (a)-[:SIMILAR]->(b), "
        "(e)-[:NEXT]->(f), (e)-[:NEXT {rewired: 'by hand'}]->(a), (f)-[:NEXT {sim: -1}]->(f)"
    )
    return site


def contents(site, own=True):
    """Every node and relationship with its properties. Without `own`, less Offramp's on nodes."""
    nodes = site.cypher("MATCH (n:Item) RETURN labels(n) AS labels, properties(n) AS properties")
    for properties in [] if own else [node["properties"] for node in nodes]:
        for key in [key for key in properties if key.startswith(("offramp_", "segregation"))]:
            del properties[key]
    edges = site.cypher(
        "MATCH (a:Item)-[r]->(b) RETURN a.key, type(r), b.key, properties(r) AS properties"
    )
    # By their text, in which 1, 1.0 and true differ.
    return sorted(
        repr({**row, "properties": sorted(row["properties"].items())}) for row in nodes + edges
    )


def edges_of(site, key, *properties):
    rows = site.cypher(
        "MATCH (:Item {key: $key})-[r:NEXT]->(b) RETURN b.key AS target, properties(r) AS edge "
        "ORDER BY r.position",
        key=key,
    )
    return [(row["target"], *(row["edge"].get(name) for name in properties)) for row in rows]


@contextlib.contextmanager
def loop(site, **settings):
    with database_of(site.settings()) as database, Lease(database) as lease:
        harness = Harness(Neo4jStore(database, lease), **settings)
        harness.send()
        yield harness


def test_observing_and_proposing_change_nothing_and_enforcing_is_undone_whole(theirs, monkeypatch):
    theirs.cypher(NO_NEIGHBOUR)
    theirs.drop_indexes()
    before = contents(theirs)
    for mode in "observe", "propose":
        theirs.offramp("run", "--until-idle", "--slots", 3, "--budget", 8, "--mode", mode, status=3)
        theirs.offramp("resume")
        assert contents(theirs, own=False) == before
    assert theirs.offramp("reconcile", "--json").json["lists"] == 0

    (step,) = theirs.offramp("approve", "--json").json["applied"]
    changed = set(contents(theirs, own=False)) ^ set(before)
    assert changed and all(row.startswith(f"{{'a.key': {step['source']},") for row in changed)

    theirs.offramp("run", "--until-idle", "--budget", 8)
    assert [rank for _, rank in edges_of(theirs, 4, "position")] == [1, 2, 3]
    enforced = contents(theirs)
    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    assert "undo 1 rewiring" in theirs.offramp("detach", status=1).err
    assert "--yes" in theirs.offramp("detach", status=2).err and contents(theirs) == enforced

    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    theirs.offramp("detach")
    assert contents(theirs) == before
    assert not theirs.cypher(f"MATCH (n:{'|'.join(OWN_LABELS)}) WHERE n.graph = $graph RETURN n")
    indexed = {
        tuple(row["l"] or ()) for row in theirs.cypher("SHOW INDEXES YIELD labelsOrTypes AS l")
    }
    assert (theirs.env["OFFRAMP_ITEM_LABEL"],) not in indexed
    assert "holds nothing" in theirs.offramp("detach").out


def test_a_detach_that_is_interrupted_after_each_transaction_ends_the_same(theirs, monkeypatch):
    theirs.cypher("MATCH (n:Item {key: 2}) SET n.segregation = 'low'")
    theirs.cypher(NO_NEIGHBOUR)
    theirs.drop_indexes()
    theirs.cypher("CREATE CONSTRAINT FOR (n:Item) REQUIRE n.key IS UNIQUE")
    before = contents(theirs)
    with loop(theirs) as harness:
        assert harness.rewirings()
    monkeypatch.setattr(detaching, "ITEMS_A_TRANSACTION", 3)
    monkeypatch.setattr("offramp.worker.admin.detach.relay_once", lambda *_: None)
    restore = detaching.restore_items

    def interrupt(share):
        raise KeyboardInterrupt

    monkeypatch.setattr(
        "offramp.worker.admin.detach.restore_items",
        lambda *given, **more: restore(*given[:3], interrupt, **more),
    )
    for runs in itertools.count(1):
        if theirs.offramp("detach", "--yes", status=None).status == 0:
            break
        assert runs < 20
        if runs == 1:
            assert "offramp detach" in theirs.offramp("pause", status=1).err
    assert runs > 4 and contents(theirs) == before
    owned = theirs.cypher("SHOW CONSTRAINTS YIELD labelsOrTypes AS l")
    assert {"l": [theirs.env["OFFRAMP_ITEM_LABEL"]]} in owned, "the user's own constraint stays"


EVENTS = (
    ranking(1, 4, 3, 8, 6, 5, 7),
    ranking(8, 5, 6),
    label(2, False),
    {"type": "delete", "item": 6},
    {"type": "delete", "item": "never seen"},
)


def test_what_events_changed_stays_in_the_users_own_form(theirs):
    with loop(theirs, mode="observe") as harness:
        untouched = edges_of(theirs, 2, "position", "probability")
        harness.send(*EVENTS)
        assert edges_of(theirs, 2, "position", "probability") == untouched
    theirs.offramp("detach", "--yes")
    assert edges_of(theirs, 1, "position", "sim", "probability", "tags") == [
        (4, 0, 1.0, 0.3 - 2 / 20, ["m2"]),
        (3, 2, 0.99, 0.3 - 1 / 20, ["m1"]),
        (8, 4, 0.98, None, None),
        (5, 6, 0.96, 0.3 - 3 / 20, ["m3"]),
        (7, 8, 0.95, None, None),
    ]
    assert edges_of(theirs, 8, "position", "sim", "rewired") == [(5, 0, 1.0, None)]
    flags = {
        r["k"]: r["f"] for r in theirs.cypher("MATCH (n:Item) RETURN n.key AS k, n.flagged AS f")
    }
    assert repr([flags[key] for key in (1, 2, 6)]) == "[1, 0, False]" and "never seen" not in flags
    assert "offramp" not in "".join(contents(theirs)).lower()


def test_as_found_also_undoes_the_events(theirs):
    before = contents(theirs)
    with loop(theirs) as harness:
        harness.send(*EVENTS)
        harness.send(ranking(1, 2, 6, 3), label(4, True), {"type": "delete", "item": 3})
    theirs.offramp("detach", "--yes", "--as-found")
    assert contents(theirs) == before


JOBS = {
    "measures clicks again": "MATCH (:Item {key: 4})-[r:NEXT]->() WHERE r.replaces IS NULL "
    "SET r.probability = 0.01",
    "replaces a list": "MATCH (a:Item {key: 4}) CALL (a) { MATCH (a)-[r:NEXT]->() DELETE r } "
    "UNWIND [[3, 0], [2, 1], [1, 2]] AS e MATCH (b:Item {key: e[0]}) "
    "CREATE (a)-[:NEXT {position: e[1], sim: 0.5, probability: 0.01}]->(b)",
    "merges a list": "MATCH (a:Item {key: 4}) UNWIND [[3, 0], [2, 1], [1, 2], [6, 3]] AS e "
    "MATCH (b:Item {key: e[0]}) MERGE (a)-[r:NEXT]->(b) "
    "SET r.position = e[1], r.sim = 0.5, r.probability = 0.01",
}


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (
            "measures clicks again",
            [(1, 0, 0.01), (2, 2, 0.01), (3, 4, 0.01), (5, 6, 0.3 - 3 / 20), (6, 8, 0.3 - 4 / 20)],
        ),
        ("replaces a list", [(3, 0, 0.01), (2, 1, 0.01), (1, 2, 0.01)]),
        ("merges a list", [(3, 0, 0.01), (2, 1, 0.01), (1, 2, 0.01), (6, 3, 0.01)]),
    ],
)
def test_what_another_program_wrote_meanwhile_is_what_comes_back(theirs, job, expected):
    with loop(theirs, protected_items={"4"}) as harness:
        theirs.cypher(JOBS[job])
        assert harness.ask("reconcile")["lists"] == 1
        assert [rank for _, rank in edges_of(theirs, 4, "position")] == [1, 2, 3]
    theirs.offramp("detach", "--yes")
    assert edges_of(theirs, 4, "position", "probability") == expected


def test_a_loaded_graph_keeps_its_upstream_lists(site):
    site.load(cliques("h"))
    with loop(site) as harness:
        harness.send(*clique())
        assert "is writing the graph" in site.offramp("detach", "--yes", status=1).err
    assert "drop the spares of 4 lists" in site.offramp("detach", "--yes").err
    assert edges_of(site, "h0", "position", "rewired") == [(f"h{n}", n, None) for n in (1, 2, 3)]
    assert [message["action"] for message in site.messages("rewirings")] == ["rewire"] * 2 + [
        "undo"
    ] * 2


def test_distances_on_the_edges_do_not_pass_a_far_spare_and_come_back(theirs):
    theirs.cypher("MATCH (:Item)-[r:NEXT]->(b) SET r.sim = r.position / 100.0 + r.position / 6")
    before = contents(theirs)
    with loop(theirs) as harness:
        # Taken as scores, they would make every spare look better than what it replaces.
        assert [active.ndcg < 1 for active in harness.rewirings().values()] == [True]
    theirs.offramp("detach", "--yes")
    assert contents(theirs) == before
