"""Alerts about labels, spares and versions, and the doubts that go with them."""

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore
from offramp.connector.store.records import Share
from tests.live import label, ranking
from tests.toys import toy
from tests.worker.harness import Harness, clique, cliques
from tests.worker.monitoring.alerts.driver import Driver

HOUR, DAY = 3600, 86_400
HARMFUL = [f"{prefix}{n}" for prefix in "abc" for n in range(4)]


def open_alerts(harness):
    return {alert.kind for alert in harness.cycles[-1].open_alerts}


def doubts(harness):
    return {doubt.code for doubt in harness.store.state().notices.doubts}


def test_a_slow_collapse_of_labels_fires_once_and_does_not_become_normal():
    driver, turned = Driver(restarts=True), []
    for harmful in range(1000, 0, -10):
        turned += driver.run(harmful=Share(harmful, 10_000), seconds=300)
    assert turned == ["+labels_collapsed"]
    assert driver.run(harmful=Share(10, 10_000), times=3, seconds=DAY) == []
    assert driver.run(harmful=Share(900, 10_000), times=3) == ["-labels_collapsed"]


def test_the_end_of_a_surge_is_no_collapse_and_one_that_lasts_becomes_normal():
    driver = Driver(restarts=True)
    turned = [t for n in (100, 150, 190, 400, 100, 100) for t in driver.run(harmful=Share(n, 999))]
    assert turned == ["+labels_surged", "-labels_surged"]
    assert driver.run(harmful=Share(300, 999), times=30, seconds=HOUR) == turned


def test_a_surge_that_turns_into_a_collapse_is_both():
    driver = Driver()
    turned = [t for n in (100, 400, 0, 0) for t in driver.run(harmful=Share(n, 999))]
    assert turned == ["+labels_surged", "-labels_surged", "+labels_collapsed"]


def test_a_catalogue_that_fills_grows_or_shrinks_raises_nothing():
    for sizes in [(0, 0), (0, 900), (50, 900), (99, 900)], [(50, 500), (500, 5000), (100, 1000)]:
        driver = Driver()
        assert [t for size in sizes for t in driver.run(harmful=Share(*size))] == []


def test_a_partial_outage_of_the_classifier_is_a_doubt_until_it_is_acknowledged():
    harness = Harness(MemoryStore(cliques(*"abc")))
    harness.send()
    assert doubts(harness) == set()
    harness.send(*(label(name, False) for name in HARMFUL[4:]))
    assert open_alerts(harness) == doubts(harness) == {"labels_collapsed"}
    harness.ask("acknowledge", kind="labels_collapsed")
    harness.send()
    assert open_alerts(harness) == doubts(harness) == set()


def test_rankings_that_lose_their_spares_and_get_them_back():
    harness = Harness(MemoryStore(cliques(*"abc")))
    harness.send()
    harness.send(*(event for p in "abc" for event in clique(p, exits=4, spares=())))
    assert open_alerts(harness) == {"spares_collapsed"}
    harness.send(*(event for p in "abc" for event in clique(p, exits=4)))
    assert open_alerts(harness) == set()


def test_a_burst_of_outdated_events_fires_and_a_few_do_not():
    harness = Harness(alert_ignored_events=10)
    names = [f"item{n}" for n in range(20)]
    harness.send(*(ranking(name, "n0", version=2) for name in names))
    harness.send(*(ranking(name, "n1", version=1) for name in names[:5]))
    assert (harness.state.inputs.ignored, open_alerts(harness)) == (5, set())
    harness.send(*(ranking(name, "n1", version=1) for name in names[5:]))
    assert open_alerts(harness) == {"ignored_events"}
    harness.send()
    harness.send(after=HOUR)
    assert open_alerts(harness) == doubts(harness) == set()


def test_labels_whose_ids_are_not_those_of_the_lists_are_a_doubt():
    harness = Harness(MemoryStore(Graph(toy("", {"a": "b", "b": "a"}, slots=3))))
    harness.send()
    assert doubts(harness) == {"no_harmful_items"}
    harness.send(label("video/a", True))
    assert doubts(harness) == {"no_harmful_lists"}
    harness.send(label("a", True))
    assert doubts(harness) == set()


def test_lists_that_name_row_numbers_in_place_of_ids_are_a_doubt():
    harness = Harness(MemoryStore(cliques(*"abc")))
    harness.send(*(ranking(name, str(n), str(n + 1), str(n + 2)) for n, name in enumerate(HARMFUL)))
    assert harness.state.budget_met() and doubts(harness) == {"unknown_targets"}
    harness.send(label("12", False))
    assert doubts(harness) == set()
