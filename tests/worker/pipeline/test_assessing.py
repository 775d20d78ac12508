import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.memory import MemoryStore
from offramp.engine import Model, generate
from offramp.worker.mitigation import assessor as assessing
from offramp.worker.monitoring.clearance import Surroundings, clearance
from tests.engine.oracle import true_visit
from tests.live import eventually, ranking
from tests.worker.harness import Harness


def in_background(store=None, **settings):
    store = store or MemoryStore(Graph(generate("news", 200)))
    return Harness(store, 5, in_background=True, **{"slots": 10, "budget": 1000} | settings)


def settle(rig):
    eventually(lambda: rig.send(after=1000) and rig.pipeline.settled)


def stored_exposures(rig):
    return rig.store.read(Model()).exposure[: len(rig.catalogue)]


def test_figures_follow_the_graph_and_then_nothing_is_written():
    rig = in_background()
    for event in (), (ranking("7", "1", "2"), {"type": "delete", "item": "9"}):
        rig.send(*event)
        assert not rig.pipeline.settled
        settle(rig)
        values, total, _ = true_visit(rig.catalogue)
        assert (
            rig.store.state().measures.exposure == pytest.approx(total) and rig.state.measures.exits
        )
        expected = np.where(rig.catalogue.deleted, np.nan, values)
        np.testing.assert_allclose(stored_exposures(rig), expected, rtol=0.01, atol=0.001)
    sequence = rig.state.sequence
    rig.send(after=5)
    assert rig.state.sequence == sequence


def test_a_restart_does_not_write_the_items_again(monkeypatch):
    settle(rig := in_background())
    written, commit = [], rig.store.commit
    monkeypatch.setattr(rig.store, "commit", lambda u: written.extend(u.exposure) or commit(u))
    settle(again := in_background(rig.store))
    assert again.pipeline.assessor.suspects and written == []


def test_a_slow_solve_does_not_replace_a_newer_measurement():
    rig = in_background(exposure_budget=20)
    rig.send()
    rig.pipeline.assessor._values.job.result()
    rig.catalogue.set_label(int(rig.catalogue.harm.argmin()), 1)
    rig.pipeline.assessor.measure(rig.now + 0.1)
    rig.pipeline.assessor.before_planning(rig.now + 0.2, Batch())
    assert rig.state.measures.exposure == pytest.approx(true_visit(rig.catalogue)[1])


def test_a_failure_in_the_other_thread_is_not_lost(monkeypatch):
    monkeypatch.setattr(assessing, "assess", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        settle(in_background())


def test_an_exposure_that_a_stopped_worker_left_unmeasured_is_in_doubt(monkeypatch):
    def all_clear():
        return clearance(rig.store.state(), Surroundings(worker=False)).all_clear

    monkeypatch.setattr(assessing, "QUICK_SECONDS", 100)
    settle(rig := in_background(budget=None, exposure_budget=19))
    rig.send(ranking("7", "1", "2"), after=1000)
    assert all_clear()
    monkeypatch.setattr(assessing, "QUICK_SECONDS", 0)
    rig.send(ranking("7", "2", "3"), after=0.01)
    assert all_clear() is False and rig.store.state().budget_met()
    settle(rig)
    assert all_clear()
