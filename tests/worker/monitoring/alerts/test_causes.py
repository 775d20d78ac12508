"""An alert names the change that raised Z, and not the bystanders of its batch."""

import math

import pytest

from offramp.connector.graph import Graph
from offramp.connector.store.records import Change
from tests.toys import toy
from tests.worker.monitoring.alerts.driver import Driver

STEP = {"id": "1", "at": 0, "plan": "p", "removed": "a", "added": "m", "rank": 1, "ndcg": 1}
STEP |= {"z_before": 3, "z_after": 6}


@pytest.fixture
def driver():
    """Two separate pairs, a-b and x-y. Only b's last entry, n, leads out of the first."""
    rankings = {"a": "bab", "b": "ancm", "c": "ab", "n": "ab", "x": "ym", "y": "xm"}
    driver = Driver(Graph(toy("a b c x y", rankings, slots=2, clicks="uniform"), ["A", "Bee"]))
    assert driver.run(None, budget=10) == []
    return driver


def causes(driver, **changed):
    number = driver.graph.catalogue.item
    changed = {field: {number(name) for name in names} for field, names in changed.items()}
    assert "+over_budget" in driver.run(None, budget=10, **changed)
    return [(cause.change, cause.item) for cause in driver.alerts[-1].causes]


def test_a_new_ranking(driver):
    catalogue = driver.graph.catalogue
    a, b = catalogue.item("a"), catalogue.item("b")
    catalogue.set_ranking(b, [a, b], [1.0, 1.0])
    assert causes(driver, lists="bxy") == [("list", "b")]
    alert = driver.alerts[-1]
    assert {item.id for item in alert.items} == {"a", "b"}
    assert alert.causes[0].text == (
        "b (Bee) got a new ranking. In that batch Z went from 6.0 to infinite."
    )


def test_a_label(driver):
    driver.graph.catalogue.set_label(driver.graph.catalogue.item("n"), 1)
    assert causes(driver, labels="nx") == [("label", "n")]


def test_a_deleted_way_out(driver):
    driver.graph.catalogue.delete(driver.graph.catalogue.item("n"))
    assert causes(driver, labels="n", lists="x") == [("delete", "n")]


def test_the_batch_that_raised_z_goes_before_an_earlier_harmless_one(driver):
    catalogue = driver.graph.catalogue
    driver.run(None, budget=10, lists={catalogue.item("a")})
    catalogue.set_label(catalogue.item("n"), 1)
    assert causes(driver, labels="n")[0] == ("label", "n")


def test_a_trap_opened_at_once_is_named_before_the_plans_other_rewirings(driver):
    catalogue = driver.graph.catalogue
    catalogue.set_label(catalogue.item("n"), 1)
    catalogue.rewire(catalogue.item("b"), catalogue.item("a"))
    made = [Change(action="rewire", reason="", source=name, **STEP) for name in "xb"]
    changed = {"labels": {catalogue.item("n")}, "lists": {catalogue.item("y")}}
    driver.run(None, peak=math.inf, rewired=2, changes=made, **changed)
    assert [item.id for item in driver.alerts[0].items] == ["b", "x"]
    assert [cause.item for cause in driver.alerts[0].causes] == ["n"]


def test_an_undone_rewiring(driver):
    undo = Change(action="undo", reason="rolled back", source="b", **STEP)
    assert driver.run(None, budget=5, changes=[undo]) == ["+over_budget"]
    assert "A rewiring of b (Bee) was undone: rolled back" in driver.alerts[0].causes[0].text
