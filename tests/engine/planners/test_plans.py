"""What every strategy promises."""

import itertools
import math
import subprocess
import sys
import time

import numpy as np
import pytest

from offramp.engine import STRATEGIES, Catalogue, Guard, InputError, Model, Segregation, floor, plan
from offramp.engine.datasets.generator import generate
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.smooth import descent
from offramp.engine.planners.smooth.region import Region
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
def test_a_budget_below_the_floor_gets_a_plan_and_a_remedy(strategy):
    catalogue = generate("news", 200, model=Model(slots=5, tau=0.97))
    budget = 0.8 * floor(Segregation(catalogue))
    result = verified_plan(catalogue, budget=budget, strategy=strategy, with_floor=False)
    assert result.shortfall.cause == "floor"
    assert result.after.max_segregation < result.before.max_segregation
    assert repr(result.shortfall.blocking[0]) in result.shortfall.message
    needed = result.shortfall.tau_needed
    floors = [
        floor(Segregation(catalogue.upstream_copy(Model(slots=5, tau=t))))
        for t in (needed, needed + 0.01)
    ]
    assert floors[0] <= budget < floors[1] * 1.001


def test_a_cluster_that_nothing_helps_does_not_keep_the_others_above_the_budget():
    stubborn = {"p": "qr", "q": "rp", "r": "ps", "s": "pt", "t": "px"}
    catalogue = toy("c d e p q r s t", LOOP | stubborn, slots=2)
    result = verified_plan(catalogue, budget=3)
    assert (result.shortfall.cause, result.shortfall.tau_needed) == ("floor", None)
    assert result.shortfall.blocking[0] == "p"
    assert true_z(catalogue)[:3].max() <= 3


@pytest.mark.parametrize("strategy", ["smooth", "greedy"])
def test_one_chain_with_no_spares_does_not_cap_the_plan(strategy):
    links = {f"{c}.{n}": f"{c}.{n + 1}" for c in range(121) for n in range(6)}
    rankings = {u: [v] if u.startswith("0.") else [v, "spare"] for u, v in links.items()}
    catalogue = toy(" ".join(links), rankings, slots=1)
    result = verified_plan(catalogue, budget=4.5, strategy=strategy)
    assert (result.shortfall.cause, result.shortfall.cut_short) == ("floor", None)
    assert catalogue.ids.names(np.flatnonzero(true_z(catalogue) > 4.5)) == ["0.0", "0.1"]
    assert strategy == "greedy" or len(result.rewirings) == 120


@every_strategy
def test_items_that_lead_to_a_trap_that_stays_closed_are_steered_clear_of_it(strategy):
    rankings = SHUT | {"c": "dyx", "d": "ayx", "e": "ay", "f": "eyx"}
    catalogue = toy("a b c d e f", rankings, slots=2)
    result = verified_plan(catalogue, budget=3, strategy=strategy)
    assert {(step.source, step.removed) for step in result.rewirings} == {("d", "a"), ("f", "e")}
    assert (result.after.items_in_traps, result.after.items_reaching_traps) == (2, 1)


@pytest.mark.parametrize("escape", [1, 2])
def test_a_tighter_budget_never_gives_a_higher_z(escape):
    catalogue = generate("news", 400, model=Model(slots=5, escape=escape))
    least = floor(Segregation(catalogue))
    budgets = [least * share for share in (4, 1.5, 1.01, 0.9, 0.5)]
    ends = [
        verified_plan(catalogue.upstream_copy(), budget=b).after.max_segregation for b in budgets
    ]
    assert all(tighter <= looser * 1.002 for looser, tighter in itertools.pairwise(ends))
    assert ends[-1] <= least * 1.005


@pytest.mark.parametrize("share", [0.4, 0.95])
def test_planning_again_for_a_budget_out_of_reach_adds_nothing(share):
    segregation = Segregation(generate("news", 600))
    limits = {"budget": share * floor(segregation), "with_floor": False, "revise": True}
    first, second = (plan(segregation, **limits) for _ in range(2))
    assert first.shortfall.cause == second.shortfall.cause == "floor"
    assert first.rewirings and not second.rewirings


def test_an_earlier_rewiring_gives_way_only_if_it_may_be_revised():
    catalogue = toy("a b c d e", {"a": "bcx", "b": "y", "c": "d", "d": "e", "e": "y"}, slots=2)
    catalogue.rewire(0, 1)
    catalogue.set_label(catalogue.item("a0"), 1)
    catalogue.set_ranking(catalogue.item("a0"), [0], [1.0])
    assert verified_plan(catalogue, budget=3).shortfall.cause == "exhausted"
    (step,) = plan(Segregation(catalogue), budget=3, revise=True).rewirings
    assert (step.source, step.removed, catalogue.rewiring_count()) == ("a", "c", 1)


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


def test_the_slope_is_flat_where_no_item_is_near_the_target():
    planning = PlanState(
        segregation=Segregation(graphs.chain(5)),
        **dict.fromkeys(["deadline", "progress", "rng"]),
        k=1,
        budget=50,
        target=50,
        objective="max",
    )
    assert descent._slope(Region(planning, 10), 0.0).tolist() == [0] * 5
