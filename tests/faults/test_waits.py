"""A wait on a server says what it is for, and ends."""

import pytest

from offramp.connector import waiting
from offramp.connector.neo4j import schema
from offramp.engine.errors import OfframpError
from offramp.worker.runtime import runner
from offramp.worker.runtime.service import Service
from tests.live import ranking
from tests.own_site import own_site
from tests.worker.harness import cliques


def test_a_schema_statement_that_another_program_blocks_is_named_and_given_up(
    site, monkeypatch, caplog
):
    site.load(cliques("h"))  # So that only the second graph's own indexes are missing.
    monkeypatch.setattr(waiting, "FIRST_NOTICE_SECONDS", 0)
    with own_site(site.neo4j_server, site.kafka_server, f"{site.graph}_blocked") as blocked:
        blocked.drop_indexes()
        with site.driver.session() as session, session.begin_transaction() as other:
            other.run(f"CREATE (:{blocked.label} {{id: 'open'}})").consume()
            with monkeypatch.context() as patch, pytest.raises(OfframpError) as failure:
                patch.setattr(schema, "SCHEMA_SECONDS", 2)
                blocked.load(cliques("h"))
            other.rollback()
        assert "did not create the constraint on" in str(failure.value)
        assert "SHOW TRANSACTIONS" in str(failure.value)
        assert "Waiting for Neo4j to create the constraint on" in caplog.text
        blocked.load(cliques("h"))
        assert blocked.verify() < 8


def test_a_run_that_is_meant_to_end_gives_up_on_a_server_that_stays_away(
    site, proxy, monkeypatch, pool
):
    monkeypatch.setattr(runner, "OUTAGE_SECONDS", 0.2)
    settings = site.settings(neo4j_uri=proxy.uri, mode="observe")
    site.publish(ranking("a", "b"))
    hold = proxy.hold("unsent")
    run = pool.submit(Service([settings], runner.RunOptions(until_idle=True)).run)
    hold.wait()
    proxy.close()
    with pytest.raises(OfframpError, match="Neo4j has been out of reach"):
        run.result(120)
