"""Escape and exposure on the real servers, checked from the edges in Neo4j."""

import itertools

import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.engine import Model, generate
from offramp.worker.simulation.churn import churn
from tests.commands import offramp
from tests.live import ranking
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
