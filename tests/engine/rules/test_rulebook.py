import numpy as np
import pytest

from offramp.engine import Guard, Model
from offramp.engine.rules.attributes import Attributes
from offramp.engine.rules.categories import CategoryGrades
from offramp.engine.rules.rulebook import Rule, check_list
from tests.toys import toy

RULES = Guard(
    spare_matches=frozenset({"language"}),
    never_add=frozenset({"adult"}),
    never_move=frozenset({"sponsored"}),
    barred_labels=frozenset({"hoax"}),
)
PLAIN = {"language": "en", "adult": False, "sponsored": "no"}


def site():
    """The list of a serves the harmful b and c, and has the spares x and y."""
    catalogue = toy("a b c", {"a": ["b", "c", "x", "y"]}, slots=2, tau=0)
    for item in range(len(catalogue)):
        catalogue.set_attributes(item, PLAIN)
    catalogue.protect(RULES)
    return catalogue, *map(catalogue.item, "abcxy")


def spares(catalogue, item):
    block = catalogue.spare_block(np.array([item], np.int32), 3)[0][0]
    assert block[block >= 0].tolist() == list(catalogue.choices(item).spares)
    return catalogue.ids.names(catalogue.choices(item).spares)


@pytest.mark.parametrize(
    ("values", "rule"),
    [
        ({"language": "fr"}, "spare_matches=language"),
        ({"language": None}, "spare_matches=language"),
        ({"adult": "yes"}, "never_add=adult"),
        ({"adult": "NULL"}, "never_add=adult"),
        ({"sponsored": 1}, "never_move=sponsored"),
    ],
)
def test_a_spare_that_comes_to_break_a_rule_is_replaced_at_once(values, rule):
    catalogue, a, b, _, x, y = site()
    assert catalogue.rewire(a, b).added == x
    journal = catalogue.watch()
    catalogue.set_attributes(x, values)
    assert (catalogue.swaps(a), spares(catalogue, a)) == ({b: y}, ["y"])
    assert (journal.labels, journal.lists) == ({x}, {a})
    assert str(catalogue.rule_against_adding(a, x)) == rule
    refused, _ = check_list(RULES, PLAIN, [PLAIN | values, PLAIN])
    assert refused.tolist() == [True, False]


def test_two_missing_values_do_not_match():
    catalogue, a, b, _, x, _ = site()
    catalogue.rewire(a, b)
    catalogue.set_attributes(x, {"language": "unknown"})
    catalogue.set_attributes(a, {"language": "unknown"})
    assert (catalogue.swaps(a), spares(catalogue, a)) == ({}, [])


def test_a_barred_category_bars_from_the_threshold_on():
    catalogue, a, _, _, x, y = site()
    catalogue.set_categories(x, {"Hoax": 0.5})
    catalogue.set_categories(y, {"hoax": 0.4, "hate": 0.9})
    assert spares(catalogue, a) == ["y"]
    assert np.flatnonzero(catalogue.barred).tolist() == [x]
    assert np.flatnonzero(catalogue.category_harm("hoax")).tolist() == [x]
    catalogue.set_categories(x, {})
    assert spares(catalogue, a) == ["x", "y"]


@pytest.mark.parametrize(
    ("of_item", "of_entry", "fixed"),
    [
        (None, None, True),
        (None, False, False),
        (False, None, False),
        (False, True, True),
        (True, False, True),
    ],
)
def test_never_move_reads_the_item_and_the_entry(of_item, of_entry, fixed):
    catalogue, a, b, c, x, _ = site()
    catalogue.set_attributes(b, {"sponsored": of_item})
    catalogue.set_ranking(a, [b, c, x], [1, 1, 1], marks={"sponsored": [of_entry, None, None]})
    block = catalogue.fixed_block(np.array([a], np.int32), np.array([[c, b, -1]], np.int32))
    assert block.tolist() == [[False, fixed, False]]
    assert catalogue.rule_against_moving(a, b) == (
        Rule("never_move", "sponsored") if fixed else None
    )


def test_attributes_categories_and_marks_survive_growth_copies_and_subsets():
    catalogue, a, b, c, x, y = site()
    marks = {"sponsored": [False, None, True, True]}
    catalogue.set_ranking(a, [b, c, x, b], [1, 1, 1, 1], marks=marks)
    catalogue.set_categories(y, {"hoax": 0.7})
    for count in range(40):
        catalogue.set_ranking(c, [catalogue.item(f"new {n}") for n in range(count)], [1] * count)
    keep = np.arange(len(catalogue)) != c
    for twin, expected in (
        (catalogue.copy(), [True, None, True]),
        (catalogue.upstream_copy(Model(slots=1)), [True, None, True]),
        (catalogue.subset(keep), [True, True]),
    ):
        assert twin.rankings.marks_of(twin.item("a")) == {"sponsored": expected}
        assert twin.categories.get(twin.item("y")) == {"hoax": 0.7}
        assert twin.attributes.get(twin.item("y"))["language"] == "en"
        assert twin.attributes.get(twin.item("new 30")) == {}
        twin.set_attributes(twin.item("y"), {"language": "fr"})
    assert catalogue.attributes.get(y)["language"] == "en"
    catalogue.drop_from_ranking(a, np.arange(len(catalogue)) == b)
    assert catalogue.rankings.marks_of(a) == {"sponsored": [None, True]}
    catalogue.set_ranking(a, [b], [1])
    assert catalogue.rankings.marks_of(a) == {}


def test_a_column_of_codes_reads_like_its_values():
    attributes = Attributes(4)
    attributes.load("age", [18.0, "", "18"], [0, -1, 1, 2])
    assert [attributes.get(item) for item in range(4)] == [{"age": "18"}, {}, {}, {"age": "18"}]


def test_grades_load_by_category_and_are_replaced_by_item():
    categories, everyone = CategoryGrades(3), np.arange(3, dtype=np.int32)
    assert not categories.grades("hoax", everyone).any()
    categories.load("hoax", [0.9, np.nan, 0.2])
    categories.load("hate", [0.6, 0.7])
    categories.load("hoax", [0, 0.8, 0.3])
    assert [categories.get(item) for item in range(3)] == [
        {"hate": 0.6},
        {"hate": 0.7, "hoax": 0.8},
        {"hoax": 0.3},
    ]
    assert categories.set(1, {"spam": 1, "hate": 0}) and not categories.set(1, {"spam": 1})
    assert categories.grades("hoax", everyone).tolist() == [0, 0, 0.3]
