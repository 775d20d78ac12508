"""With forget_deleted_days, memory and Neo4j follow the live catalogue."""

import contextlib

import pytest

from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.worker.runtime.connection import database_of
from tests.commands import offramp
from tests.live import label, ranking
from tests.worker.harness import Harness, clique, cliques

DAY = 86_400


def delete(name, **more):
    return {"type": "delete", "item": name, **more}


def ids(harness):
    return set(harness.live.catalogue.ids)


def nodes(site):
    return {row["i.id"] for row in site.cypher("MATCH (i:Item) RETURN i.id")}


@pytest.fixture
def start(site):
    """Starts a loop on the site's graph, as after a restart."""
    site.load(cliques("h", "g"))
    with contextlib.ExitStack() as stack:
        database = stack.enter_context(database_of(site.settings()))
        store = Neo4jStore(database, stack.enter_context(Lease(database)))
        yield lambda **settings: Harness(store, **settings)


def test_a_catalogue_that_turns_over_stays_the_same_size_and_keeps_its_rewirings(site, start):
    harness, sizes = start(forget_deleted_days=1.5), []
    harness.send(*clique("h"))
    rewirings = harness.rewirings()
    for day in range(8):
        new, old = ([f"{d}-{n}" for n in range(5)] for d in (day, day - 1))
        lists = [ranking(name, *old, f"only named on day {day}", "n0") for name in new]
        harness.send(*lists, *map(delete, old), delete(f"never seen {day}"), after=DAY)
        assert ids(harness) == nodes(site)
        sizes.append(len(ids(harness)))
    assert sizes[-1] == sizes[-2] == sizes[3] and harness.rewirings() == rewirings
    harness.send(*clique("g"))
    assert site.verify() <= 8 and harness.ask("reconcile")["lists"] == 0
    assert ids(start()) == ids(harness)


def test_it_is_off_unless_set_and_the_doctor_advises_it(site, start):
    harness = start()
    harness.send(*(delete(f"gone-{n}") for n in range(1000)))
    harness.send(after=400 * DAY)
    assert len(nodes(site)) == len(ids(harness)) == 1012
    assert "forget_deleted_days" in offramp("doctor", status=None).out


def test_a_node_with_the_users_own_data_stays_and_is_passed_over(site, start):
    site.cypher("MATCH (i:Item {id: 'g0'}) SET i.likes = 7")
    site.cypher("MATCH (i:Item {id: 'g1'}), (n:Item {id: 'n0'}) CREATE (n)-[:SIMILAR]->(i)")
    site.cypher("CREATE (:Item {id: 'theirs', title: 'Made by its owner'})")
    # As schema 1 stored it: with no origin, and no time of the delete.
    site.cypher(
        f"MATCH (i:Item {{id: 'g2'}}) SET i.title = 'Old' REMOVE i.offramp_origin{site.suffix}"
    )
    harness = start()
    harness.ask("reconcile")
    gone = {"g0", "g1", "g2", "g3", "theirs"}
    harness.send(*(delete(name, version=9) for name in gone), ranking("n1", "g0", "n2"))
    site.cypher(f"MATCH (i:Item {{id: 'g3'}}) REMOVE i.offramp_deleted_at{site.suffix}")

    harness = start(forget_deleted_days=1, now=harness.now + 2 * DAY)
    harness.send()
    assert ids(harness) & gone == {"g3"}, "its day counts from now"
    harness = start(forget_deleted_days=1, now=harness.now + 2 * DAY)
    harness.send()
    assert not ids(harness) & gone and nodes(site) & gone == gone - {"g3"}
    again = start()
    assert not ids(again) & gone and again.ask("reconcile")["labels"] == 0

    again.send(ranking("g0", "n1", version=1), label("g0", False))
    assert site.served()["g0"] == ["n1"] and site.served()["n1"] == ["n2"] and "g0" in ids(start())
