import math

import numpy as np
import pytest

from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.guard import Guard
from offramp.engine.policy.model import Model
from tests.toys import toy

LISTS = {"a": {"b": 1.0, "c": 0.9, "x": 0.85, "y": 0.8}, "b": ["a", "c"]}


def small(**model):
    return toy("a b c", LISTS, **{"slots": 2, "tau": 0.8} | model)


def served(catalogue, name):
    return [catalogue.ids[entry.target] for entry in catalogue.served(catalogue.item(name))]


def rewire(catalogue, *names):
    return catalogue.rewire(*map(catalogue.item, names))


def send(catalogue, name, **scores):
    targets = [catalogue.item(target) for target in scores]
    return catalogue.set_ranking(catalogue.item(name), targets, list(scores.values()))


def rewired():
    """`x` is served in place of `b` in the list of `a`."""
    catalogue = small()
    rewire(catalogue, "a", "b")
    return catalogue, catalogue.watch()


@pytest.mark.parametrize(("side", "harm"), [("neutral", 0), ("harmful", 1)])
def test_an_item_with_no_label_is_counted_and_takes_the_side_of_the_setting(side, harm):
    catalogue = small(unlabelled=side)
    item = catalogue.item("new")
    assert (catalogue.harm[item], catalogue.unlabelled()) == (harm, 1)
    catalogue.set_label(item, 1 - harm)
    assert (catalogue.harm[item], catalogue.unlabelled()) == (1 - harm, 0)
    catalogue.set_label(item, None)
    assert (catalogue.harm[item], catalogue.unlabelled()) == (harm, 1)


@pytest.mark.parametrize("harm", [-0.1, 1.5, math.nan, math.inf])
def test_harm_outside_0_to_1_is_refused_and_changes_nothing(harm):
    catalogue = small()
    with pytest.raises(InputError, match=r"harm of 'a'.*from 0 to 1"):
        catalogue.set_label(catalogue.item("a"), harm)
    assert catalogue.harm[catalogue.item("a")] == 1


def test_a_harmful_item_with_no_list_serves_nothing():
    catalogue = small()
    assert served(catalogue, "c") == []
    assert catalogue.ndcg(catalogue.item("c")) == 1


def test_a_list_shorter_than_the_slots_is_served_whole_and_padded_in_blocks():
    catalogue = small(slots=3)
    targets, scores = catalogue.served_block(np.array([catalogue.item("b")], np.int32))
    assert targets.tolist() == [[catalogue.item("a"), catalogue.item("c"), -1]]
    assert scores[0, 2] == 0


def test_a_target_named_twice_keeps_its_better_rank():
    catalogue = small()
    a, b, c = map(catalogue.item, "abc")
    assert catalogue.set_ranking(a, [c, c, b, c], [0.9, 0.8, 0.7, 0.6]) == 2
    assert catalogue.choices(a).upstream == {c: 0.9, b: 0.7}


def test_only_neutral_entries_after_the_slots_are_spares_best_first():
    catalogue = small()
    send(catalogue, "a", x=1, b=0.9, c=0.8, y=0.5, z=0.7)
    assert catalogue.ids.names(catalogue.choices(catalogue.item("a")).spares) == ["z", "y"]


def test_a_rewiring_keeps_the_rank_and_can_be_undone():
    catalogue, _ = rewired()
    a, b = map(catalogue.item, "ab")
    assert served(catalogue, "a") == ["x", "c"]
    assert catalogue.served(a)[0].replaces == b
    second = 1 / (1 + math.log2(3))
    assert catalogue.ndcg(a) == pytest.approx((0.85 / 2 + 0.9 * second) / (1 / 2 + 0.9 * second))
    catalogue.undo(a, b)
    assert (served(catalogue, "a"), catalogue.rewirings()) == (["b", "c"], [])


def test_two_rewirings_of_one_list_share_its_allowance():
    for first, second in ("bc", "cb"):
        catalogue = small(tau=0.9)
        rewire(catalogue, "a", first)
        with pytest.raises(InputError, match="below τ"):
            rewire(catalogue, "a", second)


def test_an_ndcg_of_exactly_tau_is_allowed():
    catalogue = toy("a b", {"a": {"b": 0.3, "x": 0.27}}, slots=1, tau=0.9)
    rewire(catalogue, "a", "b")
    assert served(catalogue, "a") == ["x"]


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        ("ab", "already rewired"),
        ("acx", "not an unused spare"),
        ("acb", "not an unused spare"),
        ("ay", "not in the upstream list"),
        ("ba", "no unused spare"),
        ("xa", "source is neutral"),
    ],
)
def test_a_refusal_gives_its_reason(names, reason):
    catalogue, journal = rewired()
    with pytest.raises(InputError, match=reason):
        rewire(catalogue, *names)
    assert not journal.lists


def test_a_deleted_item_leaves_every_list_until_its_ranking_is_sent_again():
    catalogue = small()
    journal = catalogue.watch()
    catalogue.delete(catalogue.item("b"))
    assert (served(catalogue, "a"), served(catalogue, "b")) == (["c", "x"], [])
    assert set(catalogue.ids.names(journal.lists)) == {"a", "b"}
    assert catalogue.harm[catalogue.item("b")] == 0
    send(catalogue, "b", c=1)
    assert served(catalogue, "a") == ["b", "c"]
    assert catalogue.harm[catalogue.item("b")] == 1


def test_a_deleted_spare_is_replaced_by_the_next():
    catalogue, _ = rewired()
    catalogue.delete(catalogue.item("x"))
    assert served(catalogue, "a") == ["y", "c"]


@pytest.mark.parametrize(
    ("name", "harm", "reason"),
    [("x", 1, "added item is harmful"), ("b", 0, "removed item is neutral"), ("a", 0, "source")],
)
def test_a_label_change_undoes_a_rewiring_at_once(name, harm, reason):
    catalogue, journal = rewired()
    catalogue.set_label(catalogue.item(name), harm)
    assert served(catalogue, "a") == ["b", "c"]
    assert reason in journal.dropped[catalogue.item("a"), catalogue.item("b")]
    assert journal.lists == {catalogue.item("a")}


@pytest.mark.parametrize(
    ("ranking", "expected"),
    [
        ({"b": 1, "c": 0.9, "x": 0.85}, ["x", "c"]),
        ({"c": 1, "b": 0.9, "y": 0.88, "x": 0.85}, ["c", "x"]),
        ({"b": 1, "c": 0.9, "y": 0.85}, ["y", "c"]),
        ({"b": 1, "x": 0.9, "y": 0.85}, ["y", "x"]),
        ({"b": 1, "c": 0.9}, ["b", "c"]),
        ({"b": 1, "c": 0.9, "x": 0.1}, ["b", "c"]),
        ({"c": 1, "y": 0.9, "x": 0.85, "b": 0.8}, ["c", "y"]),
    ],
    ids=["same", "moved", "spare gone", "spare served", "no spare", "below tau", "entry gone"],
)
def test_a_refresh_carries_over_the_rewirings_that_are_still_allowed(ranking, expected):
    catalogue, _ = rewired()
    send(catalogue, "a", **ranking)
    assert served(catalogue, "a") == expected


def test_a_refresh_that_breaks_tau_drops_the_newest_rewiring_first():
    catalogue, _ = rewired()
    rewire(catalogue, "a", "c")
    send(catalogue, "a", b=1, c=1, x=0.7, y=0.7)
    assert served(catalogue, "a") == ["x", "c"]


def test_a_batch_checks_rewirings_only_at_its_end():
    catalogue, journal = rewired()
    with catalogue.batch():
        catalogue.set_label(catalogue.item("x"), 1)
        catalogue.set_label(catalogue.item("x"), 0)
    assert (served(catalogue, "a"), journal.dropped) == (["x", "c"], {})


@pytest.mark.parametrize(
    "guard",
    [
        Guard(items=frozenset("a")),
        Guard(items=frozenset("b")),
        Guard(edges=frozenset({("a", "b")})),
    ],
)
def test_a_guard_undoes_and_refuses_rewirings_until_it_is_lifted(guard):
    catalogue, _ = rewired()
    catalogue.protect(guard)
    assert served(catalogue, "a") == ["b", "c"]
    with pytest.raises(InputError, match="protected"):
        rewire(catalogue, "a", "b")
    catalogue.protect(Guard())
    rewire(catalogue, "a", "b")


def test_a_barred_spare_is_never_served_even_if_it_appears_later():
    catalogue, _ = rewired()
    catalogue.protect(Guard(spares=frozenset({"x", "later"})))
    assert served(catalogue, "a") == ["y", "c"]
    send(catalogue, "a", b=1, c=0.9, later=0.9)
    assert served(catalogue, "a") == ["b", "c"]


def test_an_upstream_copy_has_no_rewirings_and_shares_nothing():
    catalogue, _ = rewired()
    catalogue.protect(Guard(items=frozenset("c")))
    twin = catalogue.upstream_copy()
    assert (served(twin, "a"), twin.guard) == (["b", "c"], catalogue.guard)
    send(twin, "a", new=1)
    twin.set_label(twin.item("b"), 0)
    assert served(catalogue, "a") == ["x", "c"]
    assert catalogue.ids.find("new") is None


def test_ids_are_text():
    catalogue = Catalogue(Model())
    assert [catalogue.item(name) for name in ("007", "7", "007", "-7")] == [0, 1, 0, 2]
    assert list(catalogue.ids) == ["007", "7", "-7"]
