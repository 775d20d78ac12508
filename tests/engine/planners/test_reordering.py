"""Plans that reorder, judged by dense solves of the lists that they serve."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from offramp.engine import Catalogue, Guard, InputError, Model, Segregation, generate, plan
from offramp.engine.graph.ids import Ids
from offramp.engine.planners.exposure.order_draft import OrderDraft
from offramp.engine.planners.exposure.pricing import iterate
from offramp.engine.policy.policy import Policy
from offramp.engine.scoring.exposure import Exposure
from tests.engine import graphs
from tests.engine.graph.test_orders import check_allowed
from tests.engine.oracle import true_max, true_visit
from tests.toys import toy


def news(items=300, **model):
    return generate("news", items, model=Model(**{"reorder": True, "slots": 5} | model))


def as_upstream(catalogue, **model):
    """A catalogue whose rankings are the served lists of this one."""
    model = replace(catalogue.model, reorder=False, **model)
    plain = Catalogue(model, catalogue.ids, catalogue.labels, traffic=catalogue.traffic)
    for item in range(len(catalogue)):
        served = catalogue.served(item)
        plain.set_ranking(item, [e.target for e in served], [e.score for e in served])
    return plain


def verified(catalogue, **limits):
    result = plan(Segregation(catalogue), **limits)
    check_allowed(catalogue)
    plain = as_upstream(catalogue)
    assert result.after.max_segregation == pytest.approx(true_max(plain), rel=1e-5)
    if result.after.exposure is not None:
        assert result.after.exposure == pytest.approx(true_visit(plain)[1], rel=1e-5)
    assert (result.shortfall is not None) == (result.budget_met is False)
    assert len(result.reordering.lists) == catalogue.reordered_count()
    return result


def promotes_harm(harm, order, upstream):
    return (np.cumsum(harm[list(order)]) > np.cumsum(harm[upstream])).any()


@pytest.mark.parametrize("seed", range(12))
def test_reordering_at_a_price_equals_exhaustive_search(seed):
    """Every list has three candidates for two slots, and so six orders: 7,776 plans in all."""
    rng, size = np.random.default_rng(seed), 5
    model = Model(reorder=True, slots=2, tau=0, rewire_from="any")
    catalogue = Catalogue(model, Ids(range(size)), [1, 1, 1, 0, 0])
    orders, clicks, losses, harm = [], [], [], catalogue.harm
    for u in range(size):
        # Harmful candidates come first, so that the best plan has no cause to promote one.
        targets, scores = np.sort(rng.permutation(size)[:3]), -np.sort(-rng.uniform(0.5, 1, 3))
        catalogue.set_ranking(u, targets.tolist(), scores.tolist())
        places = np.array(list(itertools.permutations(range(3), 2)))
        orders.append(targets[places])
        clicks.append(np.einsum("i,oij->oj", model.chances[2], np.eye(size)[targets[places]]))
        losses.append(1 - scores[places] @ model.discounts / (scores[:2] @ model.discounts))
    plans, lists = np.array(list(itertools.product(range(6), repeat=size))), np.arange(size)
    views = np.linalg.inv(np.eye(size) - 0.95 * np.array(clicks)[lists, plans]).mean(axis=1)
    for price in 2, 15, 80:
        costs = (views * (harm + price * np.array(losses)[lists, plans])).sum(axis=1)
        best = plans[costs.argmin()]
        assert not any(promotes_harm(harm, orders[u][best[u]], orders[u][0]) for u in lists)
        iterate(draft := OrderDraft(twin := catalogue.copy()), price)
        draft.commit()
        found = Exposure(twin)
        assert found.total + price * 20 * found.relevance_lost() == pytest.approx(costs.min())


@pytest.mark.parametrize("seed", range(16))
def test_plans_keep_every_rule_and_state_true_figures(seed):
    model = {"escape": 1 + seed % 3, "rewire_from": ["harmful", "any"][seed % 2]}
    catalogue = graphs.random_graph(seed, reorder=True, lean=[1, 1, 3][seed % 5 % 3], **model)
    catalogue.protect(Guard(items=frozenset("1"), spares=frozenset(["12"])))
    for limits in {"budget": 6}, {"max_relevance_loss": 0.01}, {"exposure_budget": 5, "budget": 9}:
        result = verified(catalogue.copy(), **limits)
        if result.after.relevance_lost > limits.get("max_relevance_loss", 1):
            assert any("Guarding Z" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(20))
def test_a_budget_that_swaps_meet_is_met(seed):
    swapped = graphs.random_graph(seed, plain=True, escape=1 + seed % 2)
    catalogue = swapped.upstream_copy(replace(swapped.model, reorder=True))
    reached = plan(Segregation(swapped), budget=1, assess=False).after.max_segregation
    if math.isfinite(reached):
        assert verified(catalogue, budget=1.02 * reached).budget_met


def test_reordering_beats_swaps_and_demotion_for_the_same_loss():
    def left(reorder, **more):
        segregation = Segregation(news(1200, rewire_from="any", reorder=reorder))
        after = plan(segregation, max_relevance_loss=0.005, **more).after
        assert 0.0048 < after.relevance_lost <= 0.005
        return after.exposure

    assert left(True) < 0.95 * min(left(False), left(True, strategy="demote"))


def test_demotion_is_one_delta_for_all_lists():
    catalogue = news(tau=0)
    verified(catalogue, strategy="demote", max_relevance_loss=0.005)
    least, most = 0, math.inf
    for u in np.flatnonzero(catalogue.harm).tolist():
        scores, served = dict(zip(*catalogue.rankings.get(u), strict=True)), catalogue.served(u)
        ranks = {entry.target: rank for rank, entry in enumerate(served)}
        for v, w in itertools.product(scores, scores):
            if catalogue.harm[v] > catalogue.harm[w] and (v in ranks or w in ranks):
                gap = scores[v] - scores[w]
                ahead = ranks.get(v, 99) < ranks.get(w, 99)
                least, most = (least, min(most, gap)) if ahead else (max(least, gap), most)
    assert 0 < least <= most


def test_z_comes_before_the_cap_and_the_cap_before_exposure():
    free = verified(news(), max_relevance_loss=0.002)
    budget = 0.7 * free.after.max_segregation
    both = verified(news(), budget=budget, max_relevance_loss=0.002, exposure_budget=0.5)
    assert both.after.max_segregation <= budget and both.after.relevance_lost <= 0.002
    assert both.shortfall.cause == "relevance"
    tight = verified(news(), budget=budget, max_relevance_loss=1e-7)
    assert tight.budget_met and "Guarding Z already loses" in tight.warnings[0]


def test_an_exposure_budget_costs_no_more_than_it_must():
    capped = verified(news(), max_relevance_loss=0.004).after
    result = verified(news(), exposure_budget=capped.exposure * 1.001)
    assert result.budget_met and result.after.relevance_lost <= 0.0041
    assert verified(news(), exposure_budget=0.01).shortfall.cause == "floor"
    assert not verified(news(), exposure_budget=19).reordering.lists


def test_a_trap_that_cannot_be_opened_costs_no_other_its_opening():
    lists = {"a": {"b": 1, "x": 0.95}, "b": "a", "c": {"c": 1, "x": 0.6}, "d": "c", "x": "x"}
    catalogue = toy("a b c d", lists, slots=1, reorder=True)
    result = verified(catalogue, budget=5)
    assert [(c.source, c.before, c.after) for c in result.reordering.lists] == [("a", ["b"], ["x"])]
    assert (result.shortfall.cause, result.shortfall.blocking) == ("trap", ["c"])


def test_items_that_can_reach_such_a_trap_still_get_their_budget():
    catalogue = news()
    trap, worst = catalogue.item("trap"), int(Segregation(catalogue).values().argmax())
    targets, scores = (part.tolist() for part in catalogue.rankings.get(worst))
    catalogue.set_label(trap, 1)
    catalogue.set_ranking(trap, [trap], [1.0])
    catalogue.set_ranking(worst, [*targets[:4], trap], scores[:5])
    catalogue.protect(Guard(items={catalogue.ids[worst]}))
    result = verified(catalogue, budget=12)
    assert result.shortfall.cause == "trap" and result.after.items_reaching_traps > 5
    assert result.after.max_outside_traps <= 12 < result.before.max_outside_traps


def test_the_penalties_alone_give_the_lists_also_where_they_guard_z():
    catalogue = news(escape=2, rewire_from="any")
    budget = 0.3 * Segregation(catalogue).max
    result = verified(catalogue, budget=budget, max_relevance_loss=0.004)
    before = catalogue.orders()
    catalogue.reorder()
    assert result.budget_met and (catalogue.orders().targets == before.targets).all()


def test_measured_clicks_and_traffic_count():
    catalogue = graphs.with_measurements(news(clicks="measured", lean=2, rewire_from="any"), 1)
    iterate(draft := OrderDraft(catalogue), 20)
    start = Exposure(catalogue).total
    draft.commit()
    found = Exposure(catalogue)
    assert (draft.exposure, draft.relevance_lost) == pytest.approx(
        (found.total, found.relevance_lost()), rel=1e-5
    )
    assert found.total < 0.8 * start


def test_viewers_are_not_herded_into_a_small_neutral_loop():
    catalogue = news(600, rewire_from="any")
    loop = [catalogue.item("loop 1"), catalogue.item("loop 2")]
    for item in range(600):
        targets, scores = (part.tolist() for part in catalogue.rankings.get(item))
        catalogue.set_ranking(item, targets + loop, scores + scores[-1:] * 2)
    for one, other in loop, loop[::-1]:
        catalogue.set_label(one, 0)
        catalogue.set_ranking(one, [other], [1.0])
    result = plan(Segregation(catalogue), max_relevance_loss=0.02)
    assert result.after.exposure < 0.8 * result.before.exposure
    assert result.after.largest_view_share < 2.01 * result.before.largest_view_share + 10 / 600
    assert not result.warnings


def test_a_plan_shows_who_gains_and_loses_and_what_a_lean_would_do():
    catalogue = news(rewire_from="any")
    before = Exposure(catalogue).views
    result = verified(catalogue)
    assert "spends up to 0.50 %" in result.warnings[0]
    rises, views = Exposure(catalogue).views - before, result.views
    assert views.gainers[0].id == catalogue.ids[rises.argmax()]
    assert views.losers[0].id == catalogue.ids[(rises * catalogue.harm).argmin()]
    assert views.neutral_losers[0].id == catalogue.ids[(rises * (1 - catalogue.harm)).argmin()]
    leaning = as_upstream(catalogue, lean=3)
    stated = result.at_lean.max_segregation, result.at_lean.exposure
    assert stated == pytest.approx((true_max(leaning), true_visit(leaning)[1]), rel=1e-5)
    document = json.loads(json.dumps(result.as_json(), allow_nan=False))["reordering"]
    assert document["lists"][-1] == vars(result.reordering.lists[-1])
    assert plan(Segregation(news(60, lean=2))).at_lean is None


@pytest.mark.parametrize(
    ("model", "limits", "words"),
    [
        ({}, {"k": 5}, "k counts swaps"),
        ({}, {"strategy": "greedy"}, "smooth or demote"),
        ({}, {"objective": "total"}, "for swaps"),
        ({}, {"budget": 0.5}, "at least 1"),
        ({}, {"budget": True}, "budget is True"),
        ({"reorder": False}, {"k": 1.5}, "whole number"),
        ({"reorder": False}, {"strategy": "demote"}, "with --reorder"),
        ({}, {"policy": Policy(budget=5)}, "another model"),
    ],
)
def test_what_does_not_apply_is_refused(model, limits, words):
    with pytest.raises(InputError, match=words):
        plan(Segregation(toy("a", {"a": "x", "x": "a"}, **{"reorder": True} | model)), **limits)


def test_a_policy_gives_the_budgets_and_the_guard():
    catalogue = news(60)
    name = catalogue.ids[catalogue.harm.argmax()]
    policy = Policy(model=catalogue.model, max_relevance_loss=0.03, guard=Guard(items={name}))
    result = plan(Segregation(catalogue), policy)
    assert 0.005 < result.after.relevance_lost <= 0.03
    assert name not in [change.source for change in result.reordering.lists]


def test_a_second_plan_starts_from_the_first_and_changes_little():
    catalogue, everyone = news(700, rewire_from="any"), np.arange(700, dtype=np.int32)
    first = plan(Segregation(catalogue), max_relevance_loss=0.006)
    served = catalogue.served_targets(everyone)
    second = plan(Segregation(catalogue), max_relevance_loss=0.006)
    assert second.before.exposure == pytest.approx(first.after.exposure)
    assert second.after.exposure == pytest.approx(first.after.exposure, rel=0.01)
    assert (catalogue.served_targets(everyone) != served).any(axis=1).mean() < 0.1


def test_a_deadline_never_leaves_z_unguarded():
    result = verified(news(), budget=20, max_relevance_loss=0.01, deadline=0)
    assert result.budget_met and result.after.relevance_lost <= 0.01


def test_flat_clicks_get_a_warning():
    assert "Swaps may leave less" in verified(news(60, clicks="uniform")).warnings[1]
