import math

import pytest

from offramp.engine import Segregation, plan
from offramp.engine.analysis.review import review
from tests.engine.oracle import true_max
from tests.toys import toy

REVOLVING = {"a": "bx", "b": "ax", "x": "ab", "y": "yz", "z": "yz"}


def exits(rankings, unlabelled="", **model):
    catalogue = toy("a b", rankings, clicks="uniform", **model)
    for name in unlabelled:
        catalogue.set_label(catalogue.item(name), None)
    return Segregation(catalogue).score().exits


def test_the_return_rate_is_that_of_the_exits_in_use():
    assert exits(REVOLVING).return_rate == 1
    assert exits(REVOLVING | {"x": "ay"}).return_rate == pytest.approx(0.5)
    assert exits(REVOLVING | {"a": "by"}).return_rate == pytest.approx(0.5)
    assert exits({"a": "bx", "b": "ax"}).return_rate is None
    assert exits({"a": "b", "b": "a"}) is None


def test_the_share_of_the_way_out_that_has_no_label_or_no_list():
    rankings = {"a": "bx", "b": "ay", "x": "w", "w": "v", "v": "w"}
    assert exits(rankings, "x").unlabelled_share == pytest.approx(0.5)
    assert exits(rankings, "w").unlabelled_share == 0
    further = exits(rankings, "w", escape=3)
    assert (further.unlabelled_share, further.listless_share) == pytest.approx((0.5, 0.5))


def test_a_budget_that_is_met_only_through_revolving_doors_gets_a_warning():
    (warning,) = plan(Segregation(toy("a b", REVOLVING)), budget=5).warnings
    assert "at escape 3, Z is infinite" in warning and "--escape 3" in warning
    assert not plan(Segregation(toy("a b", REVOLVING | {"x": "yz"})), budget=5).warnings


def test_a_stray_trap_does_not_hide_the_other_scores():
    rankings = {"p": "q", "q": "p", "a": "px", "b": "ax", "c": "x"}
    score = Segregation(toy("p q a b c", rankings, clicks="uniform")).score()
    assert score.max_segregation == math.inf
    assert (score.items_in_traps, score.items_reaching_traps) == (2, 2)
    assert score.max_outside_traps == pytest.approx(1.75)


def test_review_puts_a_missed_member_of_a_trap_first_and_changes_nothing():
    rankings = {"a": "bms", "b": "ams", "m": "ab", "c": "xy", "x": "cy", "y": "xs", "s": "y"}
    catalogue = toy("a b c", rankings, slots=2)
    catalogue.set_label(catalogue.item("m"), None)
    catalogue.rewire(catalogue.item("a"), catalogue.item("b"))
    segregation, swaps, labels = (
        Segregation(catalogue),
        catalogue.all_swaps(),
        str(catalogue.labels),
    )
    first, second = review(segregation, 5)
    assert (first.id, first.label, first.return_rate, second.id) == ("m", None, 1, "x")
    assert "no label" in first.reason and "labelled neutral" in second.reason
    assert (catalogue.all_swaps(), str(catalogue.labels)) == (swaps, labels)
    assert segregation.max == pytest.approx(true_max(catalogue))
    catalogue.set_label(catalogue.item("m"), 1)
    assert first.max_if_harmful == pytest.approx(true_max(catalogue))
