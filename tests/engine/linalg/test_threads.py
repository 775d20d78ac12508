import threading

import pytest

from offramp.engine import Segregation, generate
from offramp.engine.linalg import threads
from offramp.engine.planners.floors import Floors


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(threads, "ENTRIES_PER_THREAD", 1)


def test_background_work_runs_beside_its_caller_and_hands_over_its_error():
    go = threading.Event()
    result = threads.in_background(lambda: go.wait(60), 100)
    go.set()
    assert result()
    with pytest.raises(ZeroDivisionError):
        threads.in_background(lambda: 1 / 0, 100)()


def test_a_floor_in_the_background_is_not_disturbed_by_rewirings(monkeypatch):
    segregation, go = Segregation(generate("news", 300)), threading.Event()
    expected, rounds = Floors(segregation).at(0.9, thorough=False), Floors._rounds
    monkeypatch.setattr(Floors, "_rounds", lambda *given: go.wait(60) and rounds(*given))
    found, catalogue = Floors(segregation).start(0.9), segregation.catalogue
    before = segregation.max_outside_traps
    for item in range(300):
        for removed in catalogue.choices(item).upstream:
            if not catalogue.refusal(item, removed):
                catalogue.rewire(item, removed)
    assert segregation.max_outside_traps < before
    go.set()
    assert (found().z == expected.z).all()
