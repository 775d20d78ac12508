"""Reference values on a graph of 32,000 real headlines, judged by a checker that shares no code."""

import math
from functools import cache

import pytest

from offramp.connector.ingest.files import read_graph
from offramp.engine import Model, Segregation, plan
from tests import shared

pytestmark = [shared.needs_headlines, pytest.mark.long]


@cache
def headlines():
    checker = shared.checker()
    graph = read_graph(shared.ITEMS, shared.EDGES, Model())
    return graph.catalogue, checker, checker.load(shared.ITEMS, shared.EDGES)


def checked(slots, model=None, **limits):
    catalogue, checker, graph = headlines()
    model = Model(slots=slots, **model or {})
    result = plan(Segregation(catalogue.upstream_copy(model)), **limits)
    checker.verify(*graph, slots, 0.9, result.as_json(), model.escape)
    return result


def test_the_first_greedy_steps():
    told = []
    result = checked(20, k=5, strategy="greedy", progress=lambda _, z: told.append(z))
    assert result.before.max_segregation == pytest.approx(2620.2783, abs=1e-4)
    assert told == pytest.approx([808.7799, 579.5993, 473.1978, 411.6627, 368.3648], abs=2e-4)


@pytest.mark.parametrize(("slots", "traps", "z"), [(5, 12, 164.2), (10, 3, 95.1), (20, 0, 102.5)])
def test_fifty_rewirings(slots, traps, z):
    result = checked(slots, k=50)
    assert result.before.closed_traps == traps
    assert len(result.rewirings) <= 50
    assert result.floor < result.after.max_segregation <= z


@pytest.mark.parametrize(("slots", "count"), [(5, 84), (10, 47), (20, 54)])
def test_a_budget_of_100(slots, count):
    result = checked(slots, budget=100, with_floor=False)
    assert result.budget_met
    assert len(result.rewirings) <= count


@pytest.mark.parametrize(("slots", "escape"), [(5, 2), (10, 2), (20, 2), (5, 3), (20, 3)])
def test_plans_under_an_escape(slots, escape):
    result = checked(slots, {"escape": escape}, k=30, with_floor=False)
    start = {(20, 2): 5422.6478, (20, 3): 6283.6368}.get((slots, escape), math.inf)
    assert result.before.max_segregation == pytest.approx(start, abs=1e-3)
    assert result.after.max_segregation < 1000


def test_a_budget_of_100_at_escape_3():
    result = checked(10, {"escape": 3}, budget=100, with_floor=False)
    assert result.budget_met and len(result.rewirings) <= 90


def test_a_budget_of_100_at_escape_1_takes_spares_that_lead_away():
    _, checker, (harmful, ranking) = headlines()
    steps = checked(10, budget=100, with_floor=False).as_json()["rewirings"]
    served = checker.apply_plan(harmful, ranking, 10, 0.9, steps)
    assert checker.max_segregation(harmful, served, 3) < 300


@pytest.mark.parametrize(
    ("limit", "most"),
    [({"k": 50}, 10.3), ({"k": 400}, 8.28), ({"max_relevance_loss": 0.006}, 4.75)],
)
def test_plans_for_exposure(limit, most):
    _, checker, (harmful, ranking) = headlines()
    result = checked(10, objective="exposure", with_floor=False, **limit)
    assert result.after.exposure <= most and not result.after.closed_traps
    served = checker.apply_plan(harmful, ranking, 10, 0.9, result.as_json()["rewirings"])
    lost = checker.relevance_lost(harmful, ranking, served)
    assert result.after.relevance_lost == pytest.approx(lost, rel=1e-5)
    assert lost <= limit.get("max_relevance_loss", 1)


@pytest.mark.parametrize(
    ("model", "limits", "most"),
    [
        ({"rewire_from": "any", "escape": 3}, {"budget": 10, "max_relevance_loss": 0.008}, 1.66),
        ({}, {"max_relevance_loss": 0.006}, 3.95),
        ({"lean": 3}, {"max_relevance_loss": 0.006}, 9),
    ],
)
def test_plans_that_reorder(model, limits, most):
    upstream, checker, graph = headlines()
    catalogue = upstream.upstream_copy(model := Model(reorder=True, **model))
    result = plan(Segregation(catalogue), **limits)
    lists = {source: [v for v, _ in entries[:10]] for source, entries in graph[1].items()}
    lists |= {change.source: change.after for change in result.reordering.lists}
    served = checker.reordered(*graph, 10, 0.9, lists, model.rewire_from == "any")
    stated = {"after": result.after.as_json()}
    checker.verify(*graph, 10, 0.9, stated, model.escape, lean=model.lean, served=served)
    assert result.after.exposure <= most and result.budget_met is not False
    assert checker.relevance_lost(*graph, served, model.lean) <= limits["max_relevance_loss"]
