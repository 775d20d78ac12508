"""Scores and swaps for viewers who favour harmful entries, against the plain model."""

import math

import numpy as np
import pytest

from offramp.engine import STRATEGIES, Segregation, floor, generate, give_back
from offramp.engine.planners.actions import Actions, best_choices
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.smooth import region
from offramp.engine.planners.smooth.pool import Pool
from offramp.engine.planners.undo_bounds import Undos
from tests.engine import graphs
from tests.engine.oracle import (
    after,
    allowed_rewirings,
    lowest_z,
    true_max,
    true_z,
    verified_plan,
)
from tests.toys import toy


def leaning(seed, **model):
    """Some have grades, a stop probability or measured clicks, and one in four leans away."""
    model = {"lean": (3, 1.5, 8, 0.5)[seed % 4], "escape": 1 + seed % 3} | model
    if seed % 5 == 4:
        return graphs.with_measurements(graphs.random_graph(seed, clicks="measured", **model), seed)
    return graphs.random_graph(seed, **model)


def test_a_spare_draws_fewer_clicks_than_the_entry_that_it_replaces():
    rankings = {"a": ["a", "b", "x"], "b": ["y"]}
    catalogue = toy("a b", rankings, slots=2, clicks="uniform", lean=3)
    catalogue.rewire(0, 1)
    assert catalogue.probabilities(0) == [0.75, 0.25]
    assert Segregation(catalogue).max == pytest.approx(4)


@pytest.mark.parametrize("seed", range(6))
def test_scores_follow_every_event(seed):
    catalogue, rng = leaning(seed), np.random.default_rng(seed)
    segregation = Segregation(catalogue)
    for _ in range(25):
        graphs.random_event(rng, catalogue)
        np.testing.assert_allclose(segregation.values(), true_z(catalogue), rtol=2e-6)


@pytest.mark.parametrize("seed", range(15))
def test_a_choice_gives_the_rows_that_its_swaps_do_and_an_undo_its_true_rise(seed):
    catalogue = leaning(seed, stop=0.02)
    segregation = Segregation(catalogue)
    transitions = segregation.transitions
    rows = transitions.all_rows()
    harmful = rows[transitions.runs == 0]
    actions = Actions(transitions, rows, {})
    choice = best_choices(actions.lists(), segregation.z)[0][transitions.rows[transitions.items]]
    choice[catalogue.harm[transitions.items] == 0] = -1
    catalogue.set_many_swaps(actions.swaps(choice[harmful], harmful))
    planned, read = actions.rewired(choice), segregation.walk
    np.testing.assert_allclose(planned.matrix().toarray(), read.matrix().toarray(), atol=1e-14)
    np.testing.assert_allclose(planned.leaks, read.leaks, atol=1e-14)

    z, rewirings = segregation.z, catalogue.rewirings()
    rises = Undos.of(transitions, rewirings).first_rises(z)
    for (source, removed, _), rise in zip(rewirings, rises, strict=True):
        fewer = {source: {v: w for v, w in catalogue.swaps(source).items() if v != removed}}
        row = transitions.read(transitions.rows[[source]], fewer)
        expected = 1 + (row.weights * z[row.columns]).sum() - z[transitions.rows[source]]
        assert rise == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("escape", [1, 3])
def test_a_pool_keeps_the_true_columns_as_choices_change(escape):
    catalogue = generate("news", 120).upstream_copy(graphs.Model(lean=3, escape=escape, stop=0.01))
    limits = {"k": 99, "budget": None, "target": None, "deadline": None, "progress": None}
    planning = PlanState(segregation=Segregation(catalogue), objective="max", rng=None, **limits)
    part = region.Region(planning, region.ROWS)
    pool = Pool(part)
    pool.add(np.flatnonzero((part.offers >= 0).any(axis=1))[:12].astype(np.int32))
    for most in 3, 1:
        pool.move_to(part.repack(pool.rows, np.full(12, most, np.int32), part.z)[1])
        f = np.linalg.inv(np.eye(len(part.z)) - part.walk.matrix().toarray())
        assert part.count
        np.testing.assert_allclose(part.z, f @ part.entries, rtol=1e-3)
        np.testing.assert_allclose(pool.columns, f[:, pool.rows].T, atol=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_makes_allowed_plans_and_states_their_true_z(strategy):
    for seed in range(5):
        catalogue = leaning(seed)
        for limits in ({"k": 2}, {"budget": 3}):
            verified_plan(catalogue, strategy=strategy, **limits)


@pytest.mark.parametrize("seed", range(18))
def test_the_floor_is_the_least_z_of_any_plan(seed):
    catalogue = graphs.searchable(seed, escape=1 + seed % 3, lean=(3, 6, 2, 0.5)[seed % 4])
    lowest = lowest_z(catalogue, most=math.inf).max()
    assert lowest * (1 - 1e-3) <= floor(Segregation(catalogue)) <= lowest * (1 + 1e-9)
    if lowest < math.inf:
        assert verified_plan(catalogue, budget=lowest * 1.01).budget_met


@pytest.mark.parametrize("seed", range(12))
def test_greedy_takes_the_best_of_all_rewirings(seed):
    catalogue = leaning(seed, escape=1, stop=0.02)
    results = [after(catalogue, rewiring).max() for rewiring in allowed_rewirings(catalogue)]
    best = min([true_max(catalogue), *results])
    result = verified_plan(catalogue, k=1, strategy="greedy")
    assert result.after.max_segregation == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_giving_back_keeps_the_limit(seed):
    catalogue = leaning(seed, stop=0.02)
    limit = math.sqrt(true_max(catalogue) * verified_plan(catalogue, k=20).after.max_segregation)
    give_back(Segregation(catalogue), limit)
    assert true_max(catalogue) <= limit * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_lowering_exposure_raises_no_z(seed):
    catalogue = leaning(seed, stop=0.02, rewire_from="any", tau=0.5)
    for item in np.flatnonzero(catalogue.rankings.length[:14] == 0).tolist():
        catalogue.set_ranking(item, [(item + 1) % 14], [1.0])
    before = true_z(catalogue)
    verified_plan(catalogue, max_relevance_loss=0.2)
    assert (true_z(catalogue) <= before * (1 + 1e-5)).all()


def test_a_swap_that_loses_is_not_kept_for_the_relevance_that_it_gains():
    # The spare is more relevant than the shallow entry, and too far below the deep one for τ.
    lists = {"a": {"deep": 1, "shallow": 0.5, "x": 0.65}, "deep": ["deep", "y"], "shallow": "y"}
    catalogue = toy("a deep shallow", lists, slots=2, lean=10)
    segregation = Segregation(catalogue)
    actions = Actions(segregation.transitions, segregation.transitions.rows[:1], {})
    choice, gaps = best_choices(actions.lists(), segregation.z, held=np.int16([[-1, 0]]))
    assert (choice.tolist(), gaps.tolist()) == ([[-1, -1]], [0])


def test_a_swap_for_exposure_may_not_send_its_clicks_deeper():
    # The shallow item leads by a door to endless harm, which counts for exposure but not for z.
    lists = {"a": {"deep": 1, "shallow": 0.5, "x": 0.5}, "deep": ["deep", "x"], "shallow": ["door"]}
    lists |= {"door": ["far"], "far": ["door"], "x": "y", "y": "x"}
    catalogue = toy("a deep shallow far", lists, slots=2, lean=3)
    before = true_z(catalogue)
    assert after(catalogue, (0, 2, catalogue.item("x")))[0] > before[0]
    verified_plan(catalogue, max_relevance_loss=0.2)
    assert (true_z(catalogue) <= before * (1 + 1e-6)).all()
