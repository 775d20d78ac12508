"""Escape, exposure and reordering on the real servers, checked from the edges in Neo4j."""

import itertools
import random

import msgspec
import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.engine import Model, Segregation, generate, plan
from offramp.worker.admin import sync
from offramp.worker.admin.live import read_live
from offramp.worker.runtime import requests
from offramp.worker.runtime.connection import database_of
from offramp.worker.simulation.churn import churn
from tests.commands import offramp
from tests.faults.workers import Worker
from tests.live import ranking
from tests.toys import write_graph
from tests.worker.mitigation.site_model import SiteModel
from tests.worker.mitigation.test_exposure_budget import ways_in


def catalogue(escape=1):
    return generate("news", 600, seed=2).upstream_copy(Model(escape=escape))


def doors_back(site, upstream):
    """Events by which each added spare recommends the lists that it was added to, and theirs."""
    lists, ids = site.lists(), upstream.ids
    added = {e["target"]: source for source, edges in lists.items() for e in edges if e["rewired"]}
    for spare, source in added.items():
        near = ids.names(upstream.rankings.get(ids.find(source))[0].tolist())
        yield ranking(spare, source, *[v for v in near if upstream.harm[ids.find(v)]][:9])


def test_escape_3_is_held_through_changes_to_harmful_and_neutral_lists(site, monkeypatch):
    monkeypatch.setitem(site.env, "OFFRAMP_ESCAPE", "3")
    monkeypatch.setenv("OFFRAMP_ESCAPE", "3")
    site.load(Graph(catalogue(3)))
    start = site.verify(escape=3)
    with pytest.raises(AssertionError):
        site.verify(escape=1)
    budget = round(0.6 * start)
    site.run("--budget", budget)
    assert site.verify(escape=3) <= budget

    site.publish(*doors_back(site, catalogue()))
    site.run("--budget", budget, "--mode", "observe", status=3)
    assert site.verify(escape=3) > budget, "neutral lists alone raised Z"

    events = churn(catalogue(), seed=1)
    for _ in range(2):
        site.publish(*itertools.islice(events, 200))
        site.run("--budget", budget)
        assert site.verify(escape=3) <= budget


def test_both_budgets_are_held_and_a_rollback_restores_every_list(site):
    upstream = catalogue()
    site.load(Graph(upstream))
    z, exposure = site.verify(), site.verify_exposure()
    budgets = "--budget", round(1.2 * z), "--exposure-budget", (limit := round(1.02 * exposure, 2))

    site.publish(*ways_in(upstream, 0.4))
    site.run(*budgets, "--mode", "observe", status=3)
    assert site.verify() == pytest.approx(z) and site.verify_exposure() > limit
    before = site.lists()

    site.run(*budgets)
    held = site.verify_exposure()
    assert held <= limit and site.verify() <= z and site.lists() != before
    [row] = offramp("query", "exposure", "--json").json["rows"]
    assert (row["exposure"], row["exposure_budget"]) == (pytest.approx(held, rel=1e-5), limit)
    assert row["age_seconds"] >= 0 and row["relevance_lost"] > 0

    offramp("rollback", "--all")
    assert site.lists() == before
    status = offramp("status", "--json").json
    assert status["exposure"] > limit and status["budget_met"] is False


def test_a_hidden_label_heads_the_live_review_queue(site):
    upstream = catalogue()
    entries = upstream.served_targets(np.flatnonzero(upstream.harm).astype(np.int32))
    hidden = int((np.bincount(entries.ravel(), minlength=len(upstream)) * upstream.harm).argmax())
    upstream.set_label(hidden, 0)
    site.load(Graph(upstream))
    stored = offramp("query", "review", "--json").json["rows"]
    fresh = offramp("review", "--json").json["items"]
    assert stored[0]["id"] == upstream.ids[hidden]
    assert [row["id"] for row in stored] == [item["id"] for item in fresh]
    assert stored[0]["max_if_harmful"] == pytest.approx(fresh[0]["max_if_harmful"])
    assert stored[0]["max_if_harmful"] > site.verify()


def test_reordering_outlasts_a_retrain_with_a_kill_and_a_rollback_restores_every_list(
    site, tmp_path
):
    upstream, rng, cap = catalogue(), random.Random(0), 0.006
    flags = "--reorder", "--rewire-from", "any", "--max-relevance-loss", cap, "--budget", 1000
    site.load(Graph(upstream))
    model, worker = SiteModel(upstream), Worker(site, tmp_path, *flags)
    worker.until(lambda: site.state().get("reordered_lists"))
    everyday = map(msgspec.to_builtins, itertools.islice(churn(upstream, seed=1), 200))
    site.publish(*model.take(*everyday))
    retrain = model.take(*model.retrained(rng, noise=0.1))
    site.publish(*retrain[:300])
    worker.until(lambda: site.state()["events"] > 200)
    worker.kill()
    site.publish(*retrain[300:])
    site.run(*flags, "--take-over")

    z, exposure, lost = model.solve(site.served())
    with database_of(site.settings()) as database:
        fresh = read_live(database, site.settings()).live.catalogue.upstream_copy()
    assert exposure <= 1.1 * plan(Segregation(fresh), max_relevance_loss=cap).after.exposure
    assert lost <= cap and site.verify() == pytest.approx(z, rel=1e-4)
    offramp("rollback", "--all")
    assert site.served() == {name: list(ranking)[:10] for name, ranking in model.rankings.items()}


def test_lists_that_a_sync_left_in_the_outbox_are_no_all_clear(site, monkeypatch, tmp_path):
    def doubts():
        status, [row] = (
            offramp("status", "--json").json,
            offramp("query", "current", "--json").json["rows"],
        )
        codes = [[doubt["code"] for doubt in answer["doubts"]] for answer in (status, row)]
        assert codes[0] == codes[1] and status["all_clear"] == row["all_clear"] == (not codes[0])
        return codes[0]

    files, upstream = (tmp_path / "items.csv", tmp_path / "edges.csv"), generate("news", 100)
    monkeypatch.setenv("OFFRAMP_SERVED_TOPIC", f"{site.topic}.served")
    write_graph(Graph(upstream), *files)
    offramp("sync", *files, "--budget", 1000)
    assert doubts() == []

    upstream.set_ranking(0, *(part[1:].copy() for part in upstream.rankings.get(0)))
    write_graph(Graph(upstream), *files)
    with monkeypatch.context() as killed_before_sending:
        killed_before_sending.setattr(sync, "relay_once", lambda *_: None)
        offramp("sync", *files)
        killed_before_sending.setattr(requests, "relay_once", lambda *_: None)
        answer = offramp("resume", "--json").json
    assert doubts() == ["not_served"] == [doubt["code"] for doubt in answer["doubts"]]
    assert (answer["budget_met"], answer["all_clear"]) == (True, False)
    report = offramp("report", "--out", tmp_path / "report.html", "--json").json
    assert report["doubts"] == answer["doubts"]
    offramp("sync", *files)
    assert doubts() == []

    site.cypher("MATCH (s:OfframpState {graph: $graph}) SET s.next_expiry = 1.7e9")
    assert doubts() == ["expired_verdicts"]
    offramp("sync", *files)
    assert doubts() == []
