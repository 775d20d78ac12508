import math

import pytest

from offramp.connector.store.memory import MemoryStore
from tests.live import label, ranking
from tests.worker.harness import Harness, clique, cliques


@pytest.fixture
def proposing():
    harness = Harness(MemoryStore(cliques("h", "g")), mode="propose")
    harness.send(*clique())
    return harness


def test_a_proposal_changes_nothing_until_it_is_approved(proposing):
    proposal = proposing.store.state().proposal
    assert (proposing.send().max_segregation, proposing.rewirings()) == (math.inf, {})

    answer = proposing.ask("approve", proposal.plan)
    assert (answer["z_before"], answer["z_after"]) == (None, pytest.approx(proposal.z_after))
    assert set(proposing.rewirings()) == {(s.source, s.removed) for s in proposal.rewirings}
    assert {change.reason for change in proposing.cycles[-1].reading.changes} == {
        "an operator approved the plan"
    }
    assert proposing.store.state().proposal is None


def test_a_proposal_keeps_its_name_through_changes_that_do_not_spoil_it(proposing):
    proposing.send(ranking("g0", "n1"), *clique(spares=["n1", "n2", "n9"]), after=60)
    restarted = Harness(proposing.store, mode="propose")
    restarted.send()
    assert restarted.state.proposal.plan == restarted.store.state().proposal.plan == "plan-1"


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([label("n1", True)], "not an unused spare"),
        (list(clique("g")), "would leave Z at inf"),
    ],
)
def test_a_stale_proposal_is_refused_and_then_replaced(proposing, events, cause):
    proposing.send(*events)
    assert cause in proposing.ask("approve", "plan-1")["refused"]
    assert proposing.send().changes == []

    assert "the plan that waits is plan-2" in proposing.ask("approve", "plan-1")["refused"]
    assert proposing.ask("approve")["z_after"] <= 8


def test_a_proposal_is_withdrawn_when_z_falls_by_itself(proposing):
    proposing.send(*clique(exits=4))
    assert "no plan waits" in proposing.ask("approve", "plan-1")["refused"]


def test_rolling_back_one_plan_leaves_the_others_and_is_not_redone():
    harness = Harness(MemoryStore(cliques("h", "g")))
    harness.send(*clique("h"))
    harness.send(*clique("g"))

    assert harness.ask("rollback", "plan-1")["paused"]
    harness.send(*clique("h"), after=3600)
    assert {active.plan for active in harness.rewirings().values()} == {"plan-2"}
    restarted = Harness(harness.store)
    assert restarted.send().max_segregation == math.inf
    assert "no active rewiring" in restarted.ask("rollback", "plan-1")["refused"]


def test_events_are_applied_during_a_pause_and_mended_after_it():
    harness = Harness()
    harness.ask("pause")
    assert harness.send(*clique()).max_segregation == math.inf
    harness.ask("resume")
    assert harness.send().max_segregation <= 8


def test_a_request_from_a_later_release_is_refused():
    assert "Upgrade" in Harness().ask("teleport")["refused"]
