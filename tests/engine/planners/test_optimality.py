"""The planners and the floor against brute force, and against each other."""

import math

import numpy as np
import pytest

from offramp.engine import STRATEGIES, Catalogue, Model, Segregation, floor, plan
from offramp.engine.datasets.generator import generate
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.smooth import descent, region
from offramp.engine.planners.smooth import stages as smooth
from tests.engine import graphs
from tests.engine.oracle import after, allowed_rewirings, optimum, true_max, true_z, verified_plan


@pytest.mark.parametrize("seed", range(40))
def test_each_greedy_step_is_the_best_of_all_rewirings(seed):
    catalogue = graphs.random_graph(seed)
    segregation = Segregation(catalogue)
    verified_plan(catalogue, segregation, k=len(segregation.traps()), strategy="greedy")
    for _ in range(4):
        results = [after(catalogue, rewiring).max() for rewiring in allowed_rewirings(catalogue)]
        best = min([true_max(catalogue), *results])
        result = verified_plan(catalogue, segregation, k=1, strategy="greedy")
        assert result.after.max_segregation == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("strategy", ["greedy", "smooth"])
def test_a_budget_of_2_75_asks_for_a_vertex_cover(strategy):
    catalogue = graphs.vertex_cover(["ab", "ac", "ad", "de", "df"])
    result = verified_plan(catalogue, budget=2.75, strategy=strategy)
    assert (result.after.max_segregation, result.floor) == pytest.approx((2.75, 2.5))
    assert strategy == "greedy" or sorted(step.source for step in result.rewirings) == ["a", "d"]


@pytest.mark.parametrize("seed", range(40))
def test_the_floor_is_the_optimum_from_below_and_smooth_reaches_it(seed):
    catalogue = graphs.random_graph(seed, items=8)
    best, least = optimum(catalogue), floor(Segregation(catalogue))
    assert best * (1 - 1e-3) <= least <= best * (1 + 1e-9)
    if 0 < best < math.inf:
        assert verified_plan(catalogue, budget=best * 1.0001).budget_met
        assert floor(Segregation(catalogue)) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("seed", [30, 67])
def test_smooth_finds_choices_that_pay_off_only_together(seed):
    catalogue = graphs.random_graph(seed)
    assert verified_plan(catalogue, budget=floor(Segregation(catalogue)) * 1.001).budget_met


@pytest.mark.parametrize("objective", ["max", "total"])
def test_smooth_nearly_always_finds_the_optimum_of_tiny_graphs(objective):
    found = 0
    for seed in range(30):
        catalogue, k = graphs.random_graph(seed, items=11), 1 + seed % 3
        best = optimum(catalogue, k, objective)
        verified_plan(catalogue, k=k, objective=objective)
        z = true_z(catalogue)
        found += (z.max() if objective == "max" else z.sum()) <= best * (1 + 1e-6)
    assert found >= 29


@pytest.mark.parametrize("kind", ["video", "news"])
@pytest.mark.parametrize(("seed", "k"), [(0, 1), (1, 4), (2, 12), (3, 30)])
def test_smooth_never_ends_above_another_strategy(kind, seed, k):
    catalogue, ends = generate(kind, 900, seed=seed), {}
    for strategy in STRATEGIES:
        result = verified_plan(catalogue.upstream_copy(), k=k, strategy=strategy, with_floor=False)
        ends[strategy] = result.after.max_segregation
    assert ends["smooth"] <= min(ends.values()) * (1 + 1e-6)


def test_a_plan_for_a_budget_has_no_rewiring_to_spare():
    catalogue = generate("video", 600)
    assert verified_plan(catalogue, budget=15).budget_met
    for source, removed, added in catalogue.rewirings():
        catalogue.undo(source, removed)
        assert true_max(catalogue) > 15
        catalogue.rewire(source, removed, added)


@pytest.mark.parametrize("limits", [{"k": 20}, {"budget": 25}, {"k": 20, "objective": "total"}])
@pytest.mark.parametrize("kind", ["video", "news"])
def test_planning_in_regions_is_nearly_as_good_as_on_the_whole(kind, limits, monkeypatch):
    def outcome():
        catalogue = generate(kind, 6000)
        result = verified_plan(catalogue, with_floor=False, **limits)
        assert result.budget_met is not False
        z = result.after.mean_segregation if "objective" in limits else result.after.max_segregation
        return np.array([z, len(result.rewirings)])

    whole = outcome()
    monkeypatch.setattr(region, "SMALL_WALK", 100)
    for module in (region, smooth):
        monkeypatch.setattr(module, "ROWS", 700)
    assert (outcome() <= 1.08 * whole).all()


def test_grades_take_no_more_rewirings_in_a_region_than_on_the_whole(monkeypatch):
    plain, rng = generate("news", 2000), np.random.default_rng(0)
    grades = np.where(plain.harm > 0, rng.normal(0.8, 0.1, len(plain)), 0).clip(0, 1)
    catalogue = Catalogue(Model(escape=3), plain.ids, grades, plain.rankings)
    monkeypatch.setattr(smooth, "MOST_EXCHANGED", 0)
    monkeypatch.setattr(smooth, "MOST_DROPPED", 0)

    def rewirings():
        found = plan(Segregation(catalogue.copy()), budget=7, with_floor=False, assess=False)
        assert found.budget_met
        return len(found.rewirings)

    whole = rewirings()
    monkeypatch.setattr(region, "SMALL_WALK", 100)
    for module in (region, smooth):
        monkeypatch.setattr(module, "ROWS", plain.harmful() * 5 // 4)
    assert rewirings() <= 1.1 * whole


@pytest.mark.parametrize(("rows", "too_small"), [(200, True), (2800, False)])
def test_a_descent_leaves_a_region_whose_z_comes_from_outside(rows, too_small, monkeypatch):
    monkeypatch.setattr(descent, "FIRST_CHECK", 5)
    limits = {"k": 50, "budget": None, "target": 5, "deadline": None, "progress": None}
    segregation, rng = Segregation(graphs.pits(3000, 0, 0)), np.random.default_rng(0)
    part = region.Region(
        PlanState(segregation=segregation, objective="max", rng=rng, **limits), rows
    )
    assert not part.whole and part.too_small() == too_small
    assert descent.descend(part) != too_small
