"""What every strategy promises."""

import math
import subprocess
import sys
import time

import pytest

from offramp.engine import STRATEGIES, Catalogue, Guard, InputError, Model, Segregation, floor, plan
from offramp.engine.datasets.generator import generate
from tests.engine import graphs
from tests.engine.oracle import true_z, verified_plan
from tests.toys import toy

every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)
LOOP = {"c": "dex", "d": "cex", "e": "cyx"}
SHUT = {"a": "b", "b": "a"}


@every_strategy
@pytest.mark.parametrize("seed", range(6))
def test_plans_are_allowed_and_keep_earlier_rewirings(strategy, seed):
    catalogue = graphs.random_graph(seed)
    segregation = Segregation(catalogue)
    for limits in ({"k": 2}, {"k": 3, "budget": 2.5}, {"budget": 2}):
        verified_plan(catalogue, segregation, strategy=strategy, **limits)


@every_strategy
@pytest.mark.parametrize(
    "make",
    [
        lambda: Catalogue(Model()),
        lambda: toy("", {"a": "b"}),
        lambda: toy("a", {}),
        lambda: toy("a b", {"a": "bx", "b": "ax"}, slots=2),
        lambda: toy("a", {"a": "a"}),
    ],
    ids=["empty", "harmless", "no list", "no spares", "self-link"],
)
def test_a_graph_with_nothing_to_rewire_gets_an_empty_plan(strategy, make):
    for limits in ({}, {"budget": 1}, {"k": 0}):
        assert verified_plan(make(), strategy=strategy, **limits).rewirings == []


@every_strategy
def test_traps_are_opened_first_and_count_towards_k(strategy):
    result = verified_plan(graphs.pits(400, 5, 0), k=3, budget=500, strategy=strategy)
    assert (result.before.closed_traps, result.after.closed_traps) == (5, 2)
    assert result.shortfall.cause == "limit"
    assert verified_plan(graphs.pits(400, 5, 0), k=5, strategy=strategy).after.closed_traps == 0


def test_a_trap_is_opened_where_most_flows():
    rankings = {"a": "hbx", "b": "hcx", "c": "hax", "h": "abx"}
    (step,) = verified_plan(toy("a b c h", rankings, slots=2), k=1, strategy="greedy").rewirings
    assert (step.source, step.removed) == ("h", "a")


@pytest.mark.parametrize("strategy", ["smooth", "greedy"])
def test_a_trap_that_cannot_be_opened_is_named_and_the_rest_is_lowered(strategy):
    catalogue = toy("a b c d e", SHUT | LOOP, slots=2)
    result = verified_plan(catalogue, budget=3, strategy=strategy)
    assert (result.shortfall.cause, result.shortfall.blocking) == ("trap", ["a", "b"])
    assert "no member has a spare" in result.shortfall.message
    assert (result.floor, result.shortfall.tau_needed) == (math.inf, None)
    assert true_z(catalogue)[2:].max() <= 3


def test_the_tau_that_a_trap_needs_does_open_it():
    rankings = {"a": {"b": 1, "x": 0.735}, "b": "a"}
    needed = verified_plan(toy("a b", rankings, slots=1), budget=5).shortfall.tau_needed
    assert needed == 0.73
    assert verified_plan(toy("a b", rankings, slots=1, tau=needed), budget=5).budget_met


@every_strategy
def test_a_budget_below_the_floor_gets_a_modest_plan_and_a_remedy(strategy):
    catalogue = generate("news", 1500, model=Model(tau=0.97))
    budget = 0.8 * floor(Segregation(catalogue))
    result = verified_plan(catalogue, budget=budget, strategy=strategy, with_floor=False)
    assert result.shortfall.cause == "floor"
    assert 0 < len(result.rewirings) <= 100
    assert result.after.max_segregation < result.before.max_segregation
    assert repr(result.shortfall.blocking[0]) in result.shortfall.message
    needed = result.shortfall.tau_needed
    floors = [
        floor(Segregation(catalogue.upstream_copy(Model(tau=t)))) for t in (needed, needed + 0.01)
    ]
    assert floors[0] <= budget < floors[1] * 1.001


def test_a_cluster_that_nothing_helps_does_not_keep_the_others_above_the_budget():
    stubborn = {"p": "qr", "q": "rp", "r": "ps", "s": "pt", "t": "px"}
    catalogue = toy("c d e p q r s t", LOOP | stubborn, slots=2)
    result = verified_plan(catalogue, budget=3)
    assert (result.shortfall.cause, result.shortfall.tau_needed) == ("floor", None)
    assert result.shortfall.blocking[0] == "p"
    assert true_z(catalogue)[:3].max() <= 3


@pytest.mark.parametrize("strategy", ["smooth", "random"])
@pytest.mark.parametrize("share", [0.4, 0.95])
def test_planning_again_for_a_budget_out_of_reach_soon_adds_nothing(strategy, share):
    segregation = Segregation(generate("news", 5000))
    budget = share * floor(segregation)
    limits = {"k": 1000, "budget": budget, "strategy": strategy, "with_floor": False}
    results = [plan(segregation, **limits) for _ in range(4)]
    assert {result.shortfall.cause for result in results} == {"floor"}
    assert results[0].rewirings
    assert results[-1].rewirings == []
    assert len(segregation.catalogue.rewirings()) <= 120


def test_the_target_is_aimed_at_and_the_budget_is_judged():
    result = verified_plan(generate("video", 1400), budget=60, target=40, with_floor=False)
    assert result.after.max_segregation <= 40
    assert result.floor is None
    catalogue = generate("news", 600)
    least = floor(Segregation(catalogue))
    result = verified_plan(catalogue, budget=1.3 * least, target=0.9 * least, with_floor=False)
    assert result.budget_met
    assert result.after.max_segregation > 1.05 * least


@every_strategy
def test_each_call_past_its_deadline_still_gets_further(strategy):
    catalogue = generate("news", 800)
    segregation, causes = Segregation(catalogue), set()
    for _ in range(3):
        limits = {"budget": 12, "deadline": time.monotonic(), "strategy": strategy}
        result = verified_plan(catalogue, segregation, **limits)
        assert result.rewirings
        causes.add(result.shortfall.cause)
    assert causes == {"deadline"}


def test_later_slices_of_a_long_plan_do_not_find_the_floor_again():
    segregation = Segregation(generate("news", 800))
    slices = [plan(segregation, budget=12, deadline=0, with_floor=False) for _ in range(2)]
    assert [result.floor is None for result in slices] == [False, True]


@every_strategy
def test_progress_is_told_and_the_seed_fixes_the_plan(strategy):
    told, limits = [], {"k": 6, "strategy": strategy, "seed": 3}
    result = verified_plan(generate("news", 500), progress=lambda *now: told.append(now), **limits)
    assert told[-1] == pytest.approx((len(result.rewirings), result.after.max_segregation), 0.01)
    assert verified_plan(generate("news", 500), **limits).rewirings == result.rewirings


def test_with_no_limit_a_plan_opens_the_traps_and_makes_50_more():
    assert len(verified_plan(graphs.pits(600, 4, 0)).rewirings) == 54


@every_strategy
def test_the_guard_is_kept(strategy):
    catalogue = toy("c d e", {"c": "dexw", "d": "cexw", "e": "cyxw"}, slots=2)
    catalogue.protect(
        Guard(items=frozenset("e"), edges=frozenset({("c", "d")}), spares=frozenset("x"))
    )
    steps = verified_plan(catalogue, k=5, strategy=strategy).rewirings
    assert [(step.source, step.removed, step.added) for step in steps] == [("d", "c", "w")]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"k": -1}, "k is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"budget": 0}, "budget is 0"),
        ({"budget": math.nan}, "budget is nan"),
        ({"budget": 5, "target": 6}, "at most the budget"),
        ({"strategy": "best"}, "one of smooth, greedy"),
        ({"objective": "mean"}, "one of max, total"),
        ({"objective": "total", "strategy": "greedy"}, "Use smooth"),
    ],
)
def test_a_bad_request_is_named(limits, message):
    with pytest.raises(InputError, match=message):
        plan(Segregation(toy("c d e", LOOP)), **limits)


def test_the_package_and_its_errors_import_no_numerics():
    code = "import sys, offramp.engine.errors; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
