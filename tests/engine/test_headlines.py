"""Reference values on a graph of 32,000 real headlines, judged by a checker that shares no code."""

from functools import cache

import pytest

from offramp.connector.files import read_graph
from offramp.engine import Model, Segregation, plan
from tests import shared

pytestmark = shared.needs_headlines


@cache
def headlines():
    checker = shared.checker()
    graph = read_graph(shared.ITEMS, shared.EDGES, Model())
    return graph.catalogue, checker, checker.load(shared.ITEMS, shared.EDGES)


def checked(slots, **limits):
    catalogue, checker, graph = headlines()
    result = plan(Segregation(catalogue.upstream_copy(Model(slots=slots))), **limits)
    checker.verify(*graph, slots, 0.9, result.as_json())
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
