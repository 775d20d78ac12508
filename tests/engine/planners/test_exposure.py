import math

import numpy as np
import pytest

from offramp.engine import Guard, InputError, Model, Segregation, generate, plan
from offramp.engine.planners.exposure.pricing import iterate
from offramp.engine.planners.exposure.swap_draft import SwapDraft
from offramp.engine.scoring.exposure import Exposure
from tests.engine import graphs
from tests.engine.oracle import all_plans, true_visit, verified_plan
from tests.toys import toy


@pytest.mark.parametrize("seed", range(18))
def test_pricing_equals_exhaustive_search(seed):
    model = {
        "rewire_from": ["harmful", "any"][seed % 2],
        "clicks": ["log", "measured"][seed % 3 > 1],
    }
    catalogue = graphs.with_measurements(graphs.searchable(seed, **model), seed)
    plans = all_plans(catalogue, spares_matter=True)
    outcomes = np.array([true_visit(catalogue, swaps)[1:] for swaps in plans])
    views = catalogue.model.visit_length
    for price in 0.5, 8, 60:
        iterate(policy := SwapDraft(Segregation(catalogue)), price)
        exposure, lost = true_visit(catalogue, policy.swaps())[1:]
        assert exposure + price * views * lost == pytest.approx(
            (outcomes @ [1, price * views]).min()
        )


@pytest.mark.parametrize("strategy", ["smooth", "greedy"])
@pytest.mark.parametrize("seed", range(9))
def test_plans_keep_their_limits_and_state_true_figures(strategy, seed):
    model = {"escape": 1 + seed % 3, "rewire_from": ["harmful", "any"][seed % 2], "stop": 0.01}
    catalogue = graphs.with_measurements(graphs.searchable(seed, clicks="measured", **model), seed)
    start = true_visit(catalogue)[1]
    for limits in {"k": 2}, {"max_relevance_loss": 0.01}, {"exposure_budget": 0.8 * start}:
        result = verified_plan(catalogue.copy(), objective="exposure", strategy=strategy, **limits)
        assert result.after.exposure <= start * (1 + 1e-6)
        assert result.after.max_segregation <= result.before.max_segregation * (1 + 1e-5)
        assert result.after.relevance_lost <= limits.get("max_relevance_loss", 1)


@pytest.mark.parametrize("seed", range(12))
def test_an_exposure_budget_is_met_if_any_plan_meets_it(seed):
    catalogue = graphs.searchable(seed, stop=0.01)
    least = min(
        true_visit(catalogue, swaps)[1] for swaps in all_plans(catalogue, spares_matter=True)
    )
    assert verified_plan(catalogue.copy(), exposure_budget=1.01 * least).budget_met
    missed = verified_plan(catalogue, exposure_budget=0.9 * least)
    assert missed.shortfall.cause == "floor" and missed.after.exposure <= 1.02 * least


def test_pricing_beats_greedy_at_the_same_loss():
    found = {
        strategy: plan(
            Segregation(generate("news", 1500)), max_relevance_loss=0.004, strategy=strategy
        )
        for strategy in ("smooth", "greedy")
    }
    assert found["smooth"].after.exposure < 0.97 * found["greedy"].after.exposure


def test_a_budget_for_z_stands_beside_any_limit():
    for limits in {"k": 60}, {"exposure_budget": 10}, {"max_relevance_loss": 0.003}:
        result = verified_plan(generate("news", 300), budget=40, objective="exposure", **limits)
        assert result.before.max_segregation > 40 and result.budget_met
        assert result.after.exposure < result.before.exposure


def test_only_rewire_from_any_closes_the_ways_in():
    rankings = {"a": "a", "x": "ay", "y": "z", "z": "y"}
    assert not verified_plan(toy("a", rankings, slots=1), objective="exposure").rewirings
    result = verified_plan(toy("a", rankings, slots=1, rewire_from="any"), objective="exposure")
    assert [(step.source, step.added) for step in result.rewirings] == [("x", "y")]


def test_viewers_are_not_herded_into_a_small_neutral_loop():
    """Every list could send its viewers to two items that lead only to each other."""
    catalogue = generate("news", 600, model=Model(rewire_from="any"))
    loop = [catalogue.item("loop 1"), catalogue.item("loop 2")]
    for item in range(600):
        targets, scores = (part.tolist() for part in catalogue.rankings.get(item))
        catalogue.set_ranking(item, targets + loop, scores + scores[-1:] * 2)
    for one, other in loop, loop[::-1]:
        catalogue.set_label(one, 0)
        catalogue.set_ranking(one, [other], [1.0])
    result = plan(Segregation(catalogue), max_relevance_loss=0.02)
    assert result.after.exposure < 0.8 * result.before.exposure
    assert result.after.largest_view_share < 0.03 and not result.warnings


def test_the_cause_of_a_missed_exposure_budget():
    def cause(**limits):
        return verified_plan(generate("news", 150), exposure_budget=2, **limits).shortfall.cause

    assert (cause(k=5), cause(max_relevance_loss=0.002), cause()) == ("limit", "relevance", "floor")
    lumpy = (cause(max_relevance_loss=1e-5, strategy=name) for name in ("smooth", "greedy"))
    assert set(lumpy) == {"relevance"}


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"exposure_budget": math.nan}, "above 0"),
        ({"max_relevance_loss": 6}, "below 1"),
        ({"exposure_budget": 3, "objective": "total"}, "--objective exposure"),
        ({"objective": "exposure", "strategy": "random"}, "Use smooth"),
        ({"objective": "exposure"}, "Give the rankings of neutral items"),
    ],
)
def test_what_cannot_be_planned_is_refused(limits, words):
    with pytest.raises(InputError, match=words):
        plan(Segregation(toy("a", {"a": "x"})), **limits)


def test_the_first_swaps_of_a_plan_gain_most():
    catalogue = generate("news", 600)
    found = plan(Segregation(catalogue.copy()), max_relevance_loss=0.003)
    steps = [map(catalogue.item, (s.source, s.removed, s.added)) for s in found.rewirings]
    steps, tenth, left = [list(step) for step in steps], len(steps) // 10, []
    for part in steps[:tenth], steps[-tenth:]:
        twin = catalogue.copy()
        for step in part:
            if not twin.refusal(*step):
                twin.rewire(*step)
        left.append(found.before.exposure - Exposure(twin).total)
    assert left[0] > 3 * left[1] > 0


def test_a_plan_states_each_category_and_warns_of_one_that_rises():
    def planned(**guard):
        rankings = {"a": {"b": 1, "x": 0.99, "y": 0.95}, "b": "a", "x": "y", "y": "y"}
        catalogue = toy("a b", rankings, slots=1)
        for name, category in ("a", "hoax"), ("b", "hoax"), ("x", "hate"):
            catalogue.set_categories(catalogue.item(name), {category: 1.0})
        catalogue.protect(Guard(**guard))
        return plan(Segregation(catalogue), max_relevance_loss=0.01)

    found = planned()
    assert found.before.exposure_by_category == pytest.approx({"hate": 0.25, "hoax": 10})
    assert found.after.exposure_by_category["hoax"] == pytest.approx(found.after.exposure)
    assert "'hate' from 0.25 to 0.713" in found.warnings[-1]
    assert not planned(barred_labels="hate").warnings
