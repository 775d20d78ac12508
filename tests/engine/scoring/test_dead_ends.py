import pytest

from offramp.engine import Segregation
from offramp.engine.scoring.dead_ends import dead_end_warning, find_dead_ends
from tests.toys import toy

AWAY = {"x": "y", "y": "x"}


def scored(harmful, rankings, **model):
    return Segregation(toy(harmful, rankings | AWAY, clicks="uniform", **model))


@pytest.mark.parametrize("escape", [1, 3])
def test_walks_that_end_at_a_harmful_item_count_as_ending_with_no_list(escape):
    segregation = scored("a b cut", {"a": ["b", "cut"], "b": "ax"}, escape=escape)
    # Of the walks from a, 2/3 end at the item with no list, and of those from b 1/3.
    assert segregation.score().exits.listless_share == pytest.approx(0.5, rel=1e-4)
    found = find_dead_ends(segregation)
    assert (found.item, found.end, found.count) == ("a", "cut", 1)
    assert found.share == pytest.approx(2 / 3)
    assert "67 % of the walks from 'a'" in dead_end_warning(segregation, 1000)
    assert dead_end_warning(segregation, 1.5) is None  # That budget is missed anyway.


def test_a_cut_trap_is_doubted_though_other_items_are_worse():
    deep = {f"d{n}": [f"d{n + 1}"] for n in range(9)} | {"d9": "x"}
    segregation = scored(" ".join([*deep, "a", "b"]), deep | {"a": "b"})
    assert segregation.score().exits.listless_share == 0
    assert "such as 'b'" in dead_end_warning(segregation, 20)


def test_a_few_such_walks_are_doubted_only_where_they_could_hide_a_missed_budget():
    segregation = scored("a cut", {"a": ["cut", "x", "y", "z"]})
    assert (segregation.max, find_dead_ends(segregation).segregation) == pytest.approx(
        (1.25, 5 / 3)
    )
    assert [bool(dead_end_warning(segregation, most)) for most in (1.5, 2, None)] == [1, 0, 0]


def test_a_list_of_deleted_items_is_no_list():
    segregation = scored("a b gone", {"a": "b", "b": ["gone"], "gone": "x"})
    assert find_dead_ends(segregation) is None
    segregation.catalogue.delete(segregation.catalogue.item("gone"))
    assert segregation.score().exits.listless_share == 1
    assert "such as 'b'" in dead_end_warning(segregation, 5)


def test_harmful_items_that_all_lack_lists_are_doubted():
    assert "no harmful item has a list" in dead_end_warning(scored("a b", {}), 5)
