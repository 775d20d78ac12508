"""What counts against an all-clear though each figure is within its budget."""

import math
from datetime import UTC, datetime

import pytest

from offramp.connector.ingest.edits import RankingEdit
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.contract import Request
from offramp.worker.commands.types import SyncPart
from offramp.worker.config.stored_policy import for_command
from offramp.worker.monitoring.clearance import Surroundings, clearance
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.storage import transactions
from tests.worker.harness import Harness, clique
from tests.worker.mitigation.test_order_of_goals import UPSTREAM, Rig


def doubts(rig, **around):
    found = clearance(rig.store.state(), Surroundings(**around), rig.settings.alert_lag_events)
    assert found.budget_met and found.all_clear == (not found.doubts)
    return [doubt.code for doubt in found.doubts]


def test_a_verdict_that_expires_while_nothing_writes_is_a_doubt():
    rig = Harness()
    ends = datetime.fromtimestamp(rig.now + 100, UTC).isoformat()
    rig.send({"type": "label", "item": "n3", "labeller": "model", "harm": 1, "expires": ends})
    assert doubts(rig, worker=False, now=rig.now + 98) == []
    assert doubts(rig, worker=False, now=rig.now + 100) == ["expired_verdicts"]
    (rig := Harness(rig.store, now=rig.now + 100)).send()
    assert doubts(rig, worker=False, now=rig.now + 1000) == []


def test_a_few_events_that_a_stuck_worker_leaves_waiting_are_a_doubt():
    (rig := Harness()).send()
    assert doubts(rig, lag=3, now=rig.now + 5) == [] == doubts(rig, lag=0, now=rig.now + 600)
    assert doubts(rig, lag=3, now=rig.now + 600) == ["lag"]


def test_a_closed_trap_is_a_doubt_where_only_exposure_has_a_budget():
    rig = Rig(budget=None, exposure_budget=19, mode="observe")
    assert doubts(rig) == []
    assert rig.send(*rig.site.trap(rig.rng)).max_segregation == math.inf
    assert doubts(rig) == ["closed_trap"]


@pytest.mark.parametrize(("views", "doubted"), [(20, False), (30, False), (60, True)])
def test_real_visits_of_several_walks_may_pass_the_exposure_budget(views, doubted):
    rig = Rig(exposure_budget=2 * UPSTREAM)
    check = {"doubt": None, "visits": 1000, "views": 1000 * views}
    rig.ask("observe", kind="check", result=check, summary="")
    assert doubts(rig) == ["longer_visits"] * doubted
    rig.ask("acknowledge", kind="longer_visits")
    assert doubts(rig) == []


def test_a_sync_that_dies_inside_its_only_part_stays_a_doubt(monkeypatch):
    def commit_and_die(update):
        commit(update)
        raise InterruptedError

    monkeypatch.setattr(transactions, "MOST_WEIGHT", 6)
    (rig := Harness()).send()
    lists = {e["item"]: [entry["item"] for entry in e["recommendations"]] for e in clique("h")}
    edits = [RankingEdit(item=u, targets=vs, scores=[1.0] * len(vs)) for u, vs in lists.items()]
    part = SyncPart(edits=edits, harmful_labels=[], summary="", first=True, last=True)
    commit = rig.store.commit
    with monkeypatch.context() as dying, pytest.raises(InterruptedError):
        dying.setattr(rig.store, "commit", commit_and_die)
        rig.pipeline.cycle(Batch(), rig.now + 1, part)
    (rig := Harness(rig.store, now=rig.now + 2)).send()
    assert doubts(rig) == ["unfinished_sync"]
    rig.pipeline.cycle(Batch(), rig.now + 1, part)
    assert doubts(rig) == []


def test_an_approval_with_no_worker_also_renews_the_check_of_the_exits():
    rig = Rig(mode="propose", budget=20, exposure_budget=19)
    rig.store.post(Request(id="1", action="approve", arguments={}))
    Pipeline.open(rig.store, rig.settings, for_command).cycle(Batch(), rig.now + 1)
    state = rig.store.state()
    assert state.measures.assessed_segregation == pytest.approx(state.scores.max_segregation)
    assert state.measures.assessed_at == rig.now + 1 and state.budget_met()
