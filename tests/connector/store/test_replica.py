"""A replica that follows the journal holds what a fresh read would."""

import itertools

import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.replica import Replica
from offramp.connector.neo4j.store import Neo4jStore
from offramp.engine.datasets.generator import generate
from offramp.worker.config.stored_policy import for_worker
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.runtime.connection import database_of
from offramp.worker.runtime.standby import Standby
from offramp.worker.simulation.churn import churn
from offramp.worker.storage import transactions
from tests.live import eventually, label, ranking
from tests.worker.harness import Harness, clique, cliques


def contents(stored):
    catalogue = stored.graph.catalogue
    stored.grow()
    arrays = catalogue.labels, catalogue.deleted, stored.deleted_at, stored.segregation
    arrays += stored.penalties, stored.foreign
    return {
        name: repr(
            (
                [array[item].item() for array in arrays],
                (stored.graph.list_version(item), stored.graph.verdicts_of(item)),
                catalogue.ids.names(catalogue.rankings.get(item)[0]),
                catalogue.rankings.get(item)[1].tolist(),
                stored.graph.title(item),
                np.asarray(catalogue.rankings.clicks_of(item)).tolist(),
                np.nan if catalogue.traffic is None else catalogue.traffic[item].item(),
            )
        )
        for item, name in enumerate(catalogue.ids)
    }


def test_it_follows_lists_labels_deletes_scores_adoption_and_forgetting(site, monkeypatch):
    catalogue = generate("news", 200, seed=1)
    site.env["OFFRAMP_TRAFFIC_PROPERTY"] = "traffic"
    site.load(Graph(catalogue))
    events, replica = churn(catalogue), Replica(site.settings().model)
    monkeypatch.setattr(transactions, "MOST_WEIGHT", 400)
    with database_of(site.settings()) as database, Lease(database) as lease:
        store = Neo4jStore(database, lease, journal=True)
        harness = Harness(store, slots=10, mode="observe", forget_deleted_days=1)
        replica.catch_up(database)
        first = replica.stored
        for day in range(4):
            deletes = [{"type": "delete", "item": str(n)} for n in range(10 * day, 10 * day + 10)]
            new = (
                ranking(f"new-{day}", "190", "191", version=day),
                label(f"new-{day}", True, version=1),
                ranking("195", traffic=day)
                | {"recommendations": [{"item": "196", "probability": day}, {"item": "197"}]},
            )
            harness.send(*itertools.islice(events, 40), *deletes, *new, after=80_000)
            site.cypher(
                "MATCH (t:Item {id: '199'}) "
                "CREATE (:Item {id: $id, title: 'T', traffic: 3})-[:RECOMMENDS]->(t)",
                id=f"theirs-{day}",
            )
            site.cypher("MATCH (i:Item {id: '198'}) SET i.traffic = $day", day=day)
            harness.ask("reconcile")
            assert replica.follow(database)
            assert contents(replica.stored) == contents(store.read(catalogue.model))
        assert replica.stored is not first and np.any(replica.stored.foreign), "it forgot some"

        Harness(Neo4jStore(database, lease), slots=10, mode="observe").send(label("190", True))
        assert not replica.follow(database) and replica.stored is None


def test_a_standby_hands_over_scores_that_follow_the_last_commits(site):
    site.load(cliques("h", "g"))
    with database_of(site.settings()) as database, Lease(database) as lease:
        store = Neo4jStore(database, lease, journal=True)
        harness, standby = Harness(store), Standby(site.settings(warm_standby=True), database)
        harness.send(*clique("h"))
        standby.start()
        eventually(lambda: standby.warm)
        replica = standby.hand_over()
        assert replica.stored.scores.max == pytest.approx(site.verify())
        harness.send(*clique("g"), *clique("h", exits=4))
        harness.ask("rollback", plan="plan-1")
        stored = store.resume(replica)
        successor = Pipeline.open(store, harness.settings, for_worker, stored).live
        assert successor.segregation is stored.scores
        assert successor.segregation.max == pytest.approx(site.verify())
        assert {active for *_, active in successor.rewirings} == {*harness.rewirings().values()}
        assert successor.catalogue.rewiring_count() == len(harness.rewirings()) > 0
        assert not successor.record(harness.now, "nothing has changed")
