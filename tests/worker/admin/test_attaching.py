"""Graphs that another program wrote, and goes on writing."""

import math

import pytest

from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.worker.runtime.connection import database_of
from offramp.worker.storage import external_writes
from tests.commands import offramp
from tests.live import eventually, label, ranking
from tests.worker.harness import Harness, clique, cliques

NAMES = {
    "relationship": "UP `NEXT`",
    "id_property": "video id",
    "harmful_property": "flagged",
    "segregation_property": "z",
    "rank_property": "position",
    "relevance_property": "sim",
}


@pytest.fixture
def theirs(site, monkeypatch):
    """Videos 1 to 4 are flagged and recommend each other, from position 0, and then 5 and 6."""
    for name, value in NAMES.items():
        monkeypatch.setenv(f"OFFRAMP_{name.upper()}", value)
    site.cypher(
        "UNWIND range(1, 6) AS n CREATE (:Item:Clip {`video id`: n, flagged: toInteger(n < 5), "
        "harm: 'none given', views: 10 * n})"
    )
    site.cypher(
        "MATCH (a:Item {flagged: 1}), (b:Item) WHERE a <> b WITH a, b ORDER BY b.`video id` "
        "WITH a, collect(b) AS bs UNWIND range(0, 4) AS k WITH a, bs[k] AS b, k "
        "CREATE (a)-[:`UP ``NEXT``` {position: 2 * k, sim: 1 - k / 100.0, model: 'm' + k}]->(b), "
        "(a)-[:SIMILAR]->(b)"
    )
    return site


def edges(site):
    rows = site.cypher(
        "MATCH (a:Item)-[r:`UP ``NEXT```]->(b) "
        "RETURN a.`video id` AS source, b.`video id` AS target, properties(r) AS edge"
    )
    return {(row["source"], row["target"]): row["edge"] for row in rows}


def test_attaching_keeps_integer_ids_and_all_that_is_not_offramps(theirs):
    before = edges(theirs)
    theirs.publish(ranking("7", 1, "x"), label(7, True))
    theirs.run("--budget", 8, "--slots", 3)

    served = edges(theirs)
    rewired = {pair: edge for pair, edge in served.items() if edge["rewired"]}
    assert rewired and all(edge["replaces"] in (1, 2, 3, 4) for edge in rewired.values())
    assert {(7, 1), (7, "x")} < served.keys() and len(served) == 4 * 3 + 2
    for pair in served.keys() & before.keys():
        assert served[pair]["model"] == before[pair]["model"]
    clips = theirs.cypher(
        "MATCH (c:Item:Clip) RETURN c.flagged AS flagged, c.harm AS harm, c.views AS views, "
        "c.z <= 8 AS low, COUNT { (c)-[:SIMILAR]->() } AS similar ORDER BY views"
    )
    assert [tuple(clip.values()) for clip in clips] == [
        (int(n < 5), "none given", 10 * n, True, 5 * (n < 5)) for n in range(1, 7)
    ]

    offramp("rollback", "--all")
    theirs.run("--mode", "observe", "--slots", 5)
    restored = {pair: (e["sim"], e["model"]) for pair, e in edges(theirs).items() if pair[0] < 7}
    assert restored == {pair: (edge["sim"], edge["model"]) for pair, edge in before.items()}


def test_names_need_be_given_only_once_and_cannot_change(theirs, monkeypatch):
    theirs.run("--budget", 8, "--slots", 3)
    for name in NAMES:
        monkeypatch.delenv(f"OFFRAMP_{name.upper()}")
    assert offramp("rollback", "--all", "--json").json["undone"]
    assert not any(edge["rewired"] for edge in edges(theirs).values())
    monkeypatch.setenv("OFFRAMP_RELATIONSHIP", "OTHER")
    assert "OFFRAMP_RELATIONSHIP" in theirs.run("--budget", 8, status=2).err


def test_a_graph_with_no_spares_is_scored_and_says_what_is_missing(site):
    site.cypher(
        "CREATE (a:Item {id: 'a', harmful: true})-[:RECOMMENDS]->(b:Item {id: 'b', harmful: true}),"
        "(b)-[:RECOMMENDS]->(a), (b)-[:RECOMMENDS]->(a)"
    )
    (end,) = site.run("--budget", 8, status=3).json["graphs"]
    assert site.verify() == math.inf and "spare" in end["shortfall"]["message"]


@pytest.mark.parametrize(
    ("graph", "remedy"),
    [
        ("(:Item {id: 'a', harmful: 'very'})", "true or false"),
        ("(:Item {name: 'a'})", "OFFRAMP_ID_PROPERTY"),
        ("(:Item {id: 42}), (:Item {id: '42'})", "Merge them"),
        ("(a:Item {id: 0}) FOREACH (n IN range(1, 11) | CREATE (a)-[:RECOMMENDS]->(:Item {id: n}))",
         "--slots"),
    ],
)  # fmt: skip
def test_a_graph_that_would_need_a_guess_is_left_untouched(site, graph, remedy):
    site.cypher(f"CREATE {graph}")
    everything = "MATCH (i:Item) RETURN properties(i), [(i)-[r]->() | properties(r)]"
    before = site.cypher(everything)
    assert remedy in site.run("--budget", 8, status=2).err
    assert site.cypher(everything) == before


@pytest.fixture
def harness(site):
    """A loop that holds the graph, with a trap that it has opened."""
    site.load(cliques("h", "g"))
    with database_of(site.settings()) as database, Lease(database) as lease:
        harness = Harness(Neo4jStore(database, lease), reconcile_seconds=10**6)
        harness.send(*clique("h"))
        yield harness


def overwrite(site, source, *targets):
    site.cypher(
        "MATCH (s:Item {id: $source}) CALL (s) { MATCH (s)-[r:RECOMMENDS]->() DELETE r } "
        "UNWIND range(1, size($targets)) AS k MERGE (t:Item {id: $targets[k - 1]}) "
        "CREATE (s)-[:RECOMMENDS {rank: k, relevance: 1.01 - k / 100.0}]->(t)",
        source=source,
        targets=targets,
    )


def stale(harness):
    doubts = {doubt.code for doubt in harness.store.state().notices.doubts}
    alerts = {alert.kind for alert in harness.cycles[-1].open_alerts}
    assert ("stale_scores" in doubts) == ("external_writes" in alerts)
    return "stale_scores" in doubts


def rewrite(site, *events):
    for event in events:
        overwrite(site, event["item"], *(entry["item"] for entry in event["recommendations"][:3]))


@pytest.mark.parametrize("background_items", [0, 1000])
def test_a_trap_that_another_program_closes_is_noticed_in_seconds_and_opened(
    site, harness, monkeypatch, background_items
):
    monkeypatch.setattr(external_writes, "BACKGROUND_ITEMS", background_items)
    rewrite(site, *clique("g"), *clique("h"))
    kept = harness.rewirings().keys()
    assert harness.send(after=10).changes == [] and stale(harness)

    eventually(lambda: harness.send(after=5).peak == math.inf)
    assert site.verify() <= 8 and harness.rewirings().keys() > kept and not stale(harness)
    assert harness.ask("reconcile")["lists"] == 0


def test_a_job_that_is_met_half_way_costs_no_spares(site, harness):
    kept, z = harness.rewirings().keys(), harness.state.scores.max_segregation
    site.cypher("MATCH (:Item)-[edge:RECOMMENDS]->() DELETE edge")
    for seconds in 10, 10, 3600, 3600:
        harness.send(after=seconds)
    assert "--force" in harness.ask("reconcile")["problems"][0]
    assert stale(harness) and harness.state.scores.max_segregation == z and not site.served()

    for event in [*clique("h"), *clique("g", exits=4)]:
        rewrite(site, event)
        harness.send(after=5)
        assert stale(harness)
    harness.send(after=5)
    assert (
        not stale(harness)
        and harness.rewirings().keys() == kept
        and site.verify() == pytest.approx(z)
    )

    site.cypher("MATCH (:Item)-[edge:RECOMMENDS]->() DELETE edge")
    assert harness.ask("reconcile", force=True)["lists"] == 8
    assert not stale(harness) and site.verify() == 1


def test_a_program_that_never_rests_does_not_hold_up_the_lists_that_it_has_finished(site, harness):
    overwrite(site, "g0", "n1", "n2", "n3")
    for turn in range(8):
        overwrite(site, "g1", "g0", "g2", f"n{turn % 4}")
        harness.send(after=10)
    assert harness.served("g0") == ["n1", "n2", "n3"] and stale(harness)


def test_a_node_that_an_event_names_before_any_scan_keeps_its_label(site, harness):
    site.cypher("CREATE (:Item {id: 'new', harmful: true})")
    harness.send(ranking("g0", "new", "n0"))
    harness.send()
    harness.send(after=5)
    assert harness.state.scores.harmful_items == 9 and site.verify() <= 8


def test_reconcile_takes_in_scores_labels_new_nodes_and_removed_ones(site, harness):
    source, _ = next(iter(harness.rewirings()))
    before = harness.rewirings().keys()
    site.cypher("MATCH (:Item {id: $s})-[r {rewired: false}]->() SET r.relevance = 2", s=source)
    site.cypher("MATCH (i:Item {id: 'g0'}) SET i.harmful = false")
    site.cypher("MATCH (i:Item {id: 'n3'}) DETACH DELETE i")
    overwrite(site, "g1", "new")

    answer = harness.ask("reconcile")
    harness.send()
    assert (answer["lists"], answer["labels"], answer["deleted"]) == (2, 2, 1)
    assert site.verify() <= 8 and site.served()["g1"] == ["new"]
    assert harness.rewirings().keys() == before and harness.state.scores.harmful_items == 7
    assert site.cypher("MATCH (i:Item {id: 'n3'}) RETURN i") == []


def test_a_write_that_misses_a_removed_node_is_mended(site, harness):
    site.cypher("MATCH (i:Item {id: 'n3'}) DETACH DELETE i")
    harness.send(ranking("g0", "g1", "n3", "n0", "n1", "n2"))
    harness.send()
    harness.send(after=5)
    assert site.served()["g0"] == ["g1", "n0", "n1"] and site.verify() <= 8
