"""Plans whose exits have to lead away."""

import math

import numpy as np
import pytest

from offramp.engine import STRATEGIES, Segregation, floor, give_back
from tests.engine import graphs
from tests.engine.oracle import after, allowed_rewirings, lowest_z, true_max, verified_plan
from tests.toys import toy

AWAY = {"far": ["calm"], "calm": ["far"]}


def pair(*spares, lists=None, **model):
    """A closed trap whose spares fall in relevance. `door` leads straight back into it."""
    offered = {name: 0.99 - rank / 100 for rank, name in enumerate(spares)}
    rankings = {"a": {"b": 1} | offered, "b": {"a": 1}, "door": ["a"]} | AWAY | (lists or {})
    return toy("a b", rankings, slots=1, **model)


def added(catalogue, **limits):
    return [step.added for step in verified_plan(catalogue, **{"budget": 9} | limits).rewirings]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(6))
def test_every_strategy_makes_allowed_plans_and_states_their_true_z(strategy, seed):
    catalogue = graphs.random_graph(seed, escape=2 + seed % 2)
    before = true_max(catalogue)
    for limits in ({"k": 2}, {"budget": 3}):
        verified_plan(catalogue, strategy=strategy, **limits)
    assert true_max(catalogue) <= before * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_floor_is_the_least_z_of_any_plan(seed):
    catalogue = graphs.searchable(seed, escape=2 + seed % 2)
    lowest = lowest_z(catalogue, most=math.inf).max()
    assert floor(Segregation(catalogue)) == pytest.approx(lowest, rel=1e-3)
    if lowest < math.inf:
        assert verified_plan(catalogue, budget=lowest * 1.01).budget_met


@pytest.mark.parametrize("seed", range(25))
def test_greedy_takes_the_best_entry_with_the_spare_that_leads_back_least(seed):
    catalogue = graphs.searchable(seed, escape=2 + seed % 2, stop=0.02)
    segregation = Segregation(catalogue)
    leads_back = segregation.z[segregation.transitions.state_rows[:, 1]]
    spares = {}
    for source, removed, spare in allowed_rewirings(catalogue):
        spares.setdefault((source, removed), []).append(spare)
    outcomes = [true_max(catalogue)]
    for entry, allowed in spares.items():
        tied = [w for w in allowed if leads_back[w] <= leads_back[allowed].min() + 1e-6]
        outcomes.append(max(after(catalogue, (*entry, w)).max() for w in tied))
    result = verified_plan(catalogue, k=1, strategy="greedy")
    assert result.after.max_segregation <= min(outcomes) * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_giving_back_keeps_the_limit_and_leaves_only_what_is_needed(seed):
    catalogue = graphs.random_graph(seed, escape=3, stop=0.02)
    limit = math.sqrt(true_max(catalogue) * verified_plan(catalogue, k=20).after.max_segregation)
    give_back(Segregation(catalogue), limit)
    assert true_max(catalogue) <= limit * (1 + 1e-5)
    for source, removed, _ in catalogue.rewirings():
        fewer = catalogue.copy()
        fewer.undo(source, removed)
        assert true_max(fewer) > limit or fewer.ndcg(source) < catalogue.model.tau


def test_a_trap_can_hold_neutral_items_and_is_opened_by_a_spare_that_leads_away():
    catalogue = toy(
        "a b", {"a": ["b", "door", "far"], "b": ["door"], "door": ["a"]} | AWAY, slots=1, escape=2
    )
    assert Segregation(catalogue).score().traps[0].size == 3
    assert added(catalogue) == ["far"]


def test_a_trap_whose_spares_all_lead_back_stays_closed_and_says_so():
    result = verified_plan(pair("door", escape=2), budget=9)
    assert (result.shortfall.cause, result.floor) == ("trap", math.inf)


def test_at_escape_1_smooth_takes_the_spare_that_leads_away_and_greedy_the_most_relevant():
    assert added(pair("door", "far")) == ["far"]
    assert added(pair("door", "far"), strategy="greedy") == ["door"]
    assert added(pair("door", "far", tau=0.985)) == ["door"]


@pytest.mark.parametrize("escape", [1, 3])
def test_a_spare_is_not_preferred_because_its_list_is_unknown(escape):
    assert added(pair("far", "listless", escape=escape)) == ["far"]
    assert added(pair("listless", "far", escape=escape)) == ["far"]
    assert added(pair("listless", escape=escape)) == ["listless"]


@pytest.mark.parametrize("escape", [1, 3])
@pytest.mark.parametrize("label", [None, 0.45])
def test_a_spare_that_is_clearly_neutral_is_preferred(escape, label):
    catalogue = pair("unclear", "far", lists={"unclear": ["calm"]}, escape=escape)
    catalogue.set_label(catalogue.item("unclear"), label)
    assert added(catalogue) == ["far"]


def test_an_unlabelled_spare_is_marked_and_can_be_forbidden():
    for forbidden, marks in (False, [True]), (True, []):
        catalogue = pair("far", labelled_spares=forbidden)
        catalogue.set_label(catalogue.item("far"), None)
        assert [step.unlabelled for step in verified_plan(catalogue, budget=9).rewirings] == marks


def test_a_change_to_a_neutral_list_can_close_a_trap():
    catalogue = pair("far", escape=3)
    segregation = Segregation(catalogue)
    verified_plan(catalogue, segregation, budget=9)
    catalogue.set_ranking(catalogue.item("calm"), [catalogue.item("a")], [1.0])
    assert np.isinf(segregation.max)


@pytest.mark.parametrize(("seed", "rewire_from"), [(25, "harmful"), (64, "any")])
def test_a_plan_ends_where_the_states_of_a_graded_item_want_different_lists(seed, rewire_from):
    catalogue = graphs.random_graph(seed, escape=2, rewire_from=rewire_from)
    result = verified_plan(catalogue, budget=1)
    assert result.after.max_segregation < result.before.max_segregation
