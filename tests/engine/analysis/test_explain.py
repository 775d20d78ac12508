import math

import pytest

from offramp.engine import Guard, Model, Segregation
from offramp.engine.analysis.explain import explain
from offramp.engine.analysis.standings import standings
from offramp.engine.datasets.generator import generate
from offramp.engine.labels.harm import HarmRules, Verdict
from tests.toys import toy

# a leads to the loop of b and c, which leaks through c.
FUNNEL = {"a": "bxy", "b": "cby", "c": "bxy", "n": "ab"}


def of(catalogue, name, **more):
    return explain(Segregation(catalogue), catalogue.item(name), **more)


def funnel(**model):
    return toy("a b c", FUNNEL, slots=2, clicks=(3, 1), **model)


def test_visits_and_paths_of_a_graph_solved_by_hand():
    found = of(funnel(), "a")
    assert (found.state, found.segregation, found.worse_items) == ("harmful", pytest.approx(8), 1)
    assert [haunt.id for haunt in found.lingers] == ["b", "c", "a"]
    assert [haunt.visits for haunt in found.lingers] == pytest.approx([4, 3, 1])
    assert found.lingers[0].share == pytest.approx(0.5)
    assert [(c.id, c.probability) for c in found.pathway] == [("a", 1), ("b", pytest.approx(0.75))]
    assert [click.id for click in found.way_out] == ["a", "x"]
    way_out = of(funnel(), "b").way_out
    assert [click.id for click in way_out] == ["b", "c", "x"]
    assert way_out[-1].probability == pytest.approx(0.75 * 0.25)


def test_paths_count_the_viewers_who_leave_and_graded_harm():
    catalogue = funnel(stop=0.1)
    catalogue.set_label(catalogue.item("c"), 0.5)
    assert of(catalogue, "b").way_out[-1].probability == pytest.approx(0.75 * 0.5 * 0.25 * 0.9**2)


@pytest.mark.parametrize("seed", range(3))
def test_no_way_out_is_likelier_than_the_one_shown(seed):
    catalogue = generate("news", 60, seed=seed, model=Model(slots=3))
    best = [float(harm == 0) for harm in catalogue.harm]
    harmful = [item for item in range(60) if catalogue.harm[item]]
    for item in harmful * 30:
        steps = zip(catalogue.served(item), catalogue.model.probabilities(3), strict=True)
        best[item] = max(p * best[entry.target] for entry, p in steps)
    for item in harmful:
        assert of(catalogue, str(item)).way_out[-1].probability == pytest.approx(best[item])


def test_rewirings_that_name_the_item_come_before_those_on_its_walks():
    catalogue = toy("a b c far", FUNNEL | {"far": "cxy"}, slots=2, clicks=(3, 1))
    for source, removed in ("b", "b"), ("far", "c"), ("c", "b"):
        catalogue.rewire(catalogue.item(source), catalogue.item(removed))
    found = of(catalogue, "a")
    assert [step.source for step in found.rewirings] == ["b", "c"]
    assert (found.segregation, found.upstream_segregation) == pytest.approx((2.3125, 8))
    assert [step.source for step in of(catalogue, "y").rewirings] == ["b", "far", "c"]
    assert [(s.id, s.replaces) for s in of(catalogue, "b").served] == [("c", None), ("y", "b")]


@pytest.mark.parametrize(
    ("spares", "guard", "block"),
    [
        ({"x": 1, "y": 1}, Guard(), None),
        ({"x": 1, "y": 0.5}, Guard(), "tau"),
        ({"x": 1}, Guard(), "spares_used"),
        ({"x": 1, "y": 1}, Guard(spares=frozenset("y")), "barred_spares"),
        ({"x": 1, "y": 1}, Guard(items=frozenset("c")), "protected"),
        ({"x": 1, "y": 1}, Guard(edges=frozenset({("a", "c")})), "protected"),
    ],
)
def test_what_blocks_a_further_rewiring(spares, guard, block):
    catalogue = toy("a b c", {"a": {"b": 1, "c": 1} | spares}, slots=2)
    catalogue.protect(guard)
    catalogue.rewire(0, 1)
    found = of(catalogue, "a")
    assert [slot.blocked for slot in found.served] == [None, block]
    own = found.lingers[0]
    assert (own.rewirable, own.blocked) == ((0, {block: 1}) if block else (1, {}))
    assert (own.tau_needed is None) == (block != "tau")


def test_the_tau_that_is_named_just_allows_the_rewiring():
    def own(tau):
        catalogue = toy("a b c", {"a": {"b": 1, "c": 0.9, "x": 0.3}}, slots=2, tau=tau)
        return of(catalogue, "a").lingers[0]

    needed = own(0.9).tau_needed
    assert (own(needed).rewirable, own(needed + 0.001).rewirable) == (1, 0)


def test_a_trapped_item_is_shown_its_trap_and_what_is_missing():
    lists = {"a": "bx", "b": "c", "c": "b", "d": "e", "e": "f", "f": "d"}
    found = of(toy("a b c d e f", lists, slots=2), "a", top=2)
    assert (found.state, found.segregation) == ("trapped", math.inf)
    assert found.trap.items == ["b", "c"]
    assert "spare" in found.trap.missing
    assert [(h.id, h.blocked) for h in found.lingers] == [(v, {"no_spare": 1}) for v in "bc"]
    assert of(toy("b c", lists, slots=2), "b").way_out == []


def test_neutral_and_deleted_items_have_no_walks():
    catalogue = funnel()
    catalogue.delete(catalogue.item("c"))
    neutral, deleted = of(catalogue, "n"), of(catalogue, "c")
    assert (neutral.state, deleted.state) == ("neutral", "deleted")
    assert [(slot.id, slot.blocked) for slot in neutral.served] == [("a", None), ("b", None)]
    for found in neutral, deleted:
        assert (found.segregation, found.lingers, found.pathway, found.way_out) == (0, [], [], [])


def test_the_rule_that_blocks_is_named():
    catalogue = toy("a b c", {"a": "bcx"}, slots=2)
    catalogue.load_attribute("sponsored", [False, True, False, False])
    catalogue.load_attribute("adult", [False, False, False, True])
    catalogue.protect(Guard(never_move=frozenset({"sponsored"}), never_add=frozenset({"adult"})))
    found = of(catalogue, "a")
    assert [slot.blocked for slot in found.served] == ["rule", "rule"]
    assert found.lingers[0].rules == ["never_move=sponsored", "never_add=adult"]
    assert found.attributes == {"sponsored": "false", "adult": "false"}


def test_a_creator_is_told_where_the_item_was_taken_out_and_what_that_costs():
    lists = {"a": "bx", "b": "x", "x": "y", "y": "x"}
    catalogue = toy("a b", lists, slots=1, visit_length=2)
    catalogue.set_categories(1, {"hoax": 1})
    catalogue.rewire(0, 1)
    reach = of(catalogue, "b").reach
    # A quarter of all visits start at a, and half of those went on to b.
    assert (reach.views_before, reach.views_after) == pytest.approx((375_000, 250_000))
    [placement] = reach.placements
    assert (placement.source, placement.before, placement.after) == ("a", 1, None)
    assert placement.views == pytest.approx(-125_000)
    for words in (
        "taken out of 1 list",
        "labelled harmful (hoax)",
        "0,000 fewer views",
        "33 % fewer",
    ):
        assert words in reach.statement
    assert "added to 1 list" in of(catalogue, "x").reach.statement
    assert "has not been moved" in of(catalogue, "a").reach.statement


def test_a_reordered_list_is_shown_before_and_after_and_a_neutral_item_gets_its_reason():
    lists = {"a": ["door", "x"], "door": "a", "x": "y", "y": "x"}
    catalogue = toy("a", lists, slots=2, reorder=True)
    catalogue.set_order(0, [catalogue.item("x"), catalogue.item("door")])
    own, door = of(catalogue, "a"), of(catalogue, "door").reach
    assert own.upstream == ["door", "x"]
    assert [(slot.id, slot.upstream_rank) for slot in own.served] == [("x", 2), ("door", 1)]
    assert own.segregation == own.upstream_segregation == 1
    assert (door.moved_down, door.removed, door.reason) == (1, 0, "leads_to_harm")
    assert door.views_after < door.views_before and "not labelled harmful" in door.statement


def test_each_verdict_has_its_effect():
    verdicts = [
        Verdict("model", "hoax", 0.9),
        Verdict("appeals", "hoax", 0.0),
        Verdict("model", "scam", 0.6),
        Verdict("model", "nudity", 0.7),
        Verdict("model", "satire", 0.5),
        Verdict("other", "scam", 1.0, expires=5),
        Verdict("third", "scam", None, version=2),
    ]
    rules = HarmRules(
        reviewers=["appeals"], harmful_labels=["hoax", "scam"], barred_labels=["nudity"]
    )
    assert {(s.labeller, s.category): s.effect for s in standings(verdicts, rules, now=9)} == {
        ("model", "hoax"): "outranked",
        ("appeals", "hoax"): "counts",
        ("model", "scam"): "counts",
        ("model", "nudity"): "barred",
        ("model", "satire"): "not_harm",
        ("other", "scam"): "expired",
        ("third", "scam"): "withdrawn",
    }
