import itertools
import math

import pytest

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore
from offramp.engine.datasets.generator import generate
from offramp.engine.scoring.segregation import Segregation
from offramp.worker.monitoring.status import status_json
from offramp.worker.simulation.churn import churn
from tests.live import label, ranking
from tests.worker.harness import Harness, clique, cliques


@pytest.fixture
def proposing():
    harness = Harness(MemoryStore(cliques("h", "g")), mode="propose")
    harness.send(*clique())
    return harness


def test_a_proposal_changes_nothing_until_it_is_approved(proposing):
    proposal = proposing.store.state().control.proposal
    assert (proposing.send().max_segregation, proposing.rewirings()) == (math.inf, {})

    answer = proposing.ask("approve", proposal.plan)
    assert (answer["z_before"], answer["z_after"]) == (None, pytest.approx(proposal.z_after))
    assert set(proposing.rewirings()) == {(s.source, s.removed) for s in proposal.rewirings}
    assert {change.reason for change in proposing.cycles[-1].reading.changes} == {
        "an operator approved the plan"
    }
    assert proposing.store.state().control.proposal is None


def test_a_proposal_keeps_its_name_through_changes_that_do_not_spoil_it(proposing):
    proposing.send(ranking("g0", "n1"), *clique(spares=["n1", "n2", "n9"]), after=60)
    restarted = Harness(proposing.store, mode="propose")
    restarted.send()
    assert (
        restarted.state.control.proposal.plan
        == restarted.store.state().control.proposal.plan
        == "plan-1"
    )


def triples(steps):
    return {(step["source"], step["removed"], step["added"]) for step in steps}


def active(harness):
    return {(a.source, a.removed, a.added) for a in harness.rewirings().values()}


def waiting(harness):
    return status_json(harness.settings, harness.store.state())["proposal"]


def test_a_proposal_with_nothing_left_is_refused_and_then_replaced(proposing):
    proposing.send(label("n1", True))
    assert "not an unused spare" in proposing.ask("approve", "plan-1")["refused"]
    assert proposing.send().changes == []

    assert "the plan that waits is plan-2" in proposing.ask("approve", "plan-1")["refused"]
    assert proposing.ask("approve")["z_after"] <= 8


def test_a_new_trap_elsewhere_does_not_spoil_a_proposal_and_gets_the_next(proposing):
    shown = triples(waiting(proposing)["rewirings"])
    proposing.send(*clique("g"))
    proposing.send(after=3600)
    answer = proposing.ask("approve", "plan-1")
    assert active(proposing) == triples(answer["applied"]) == shown
    assert (answer["budget_met"], answer["skipped"]) == (False, [])
    assert proposing.ask("approve", "plan-2")["budget_met"]


def test_rewirings_that_no_longer_help_are_reported_and_left_out():
    harness = Harness(MemoryStore(cliques("h", "g")), mode="propose")
    harness.send(*clique("h"), *clique("g"))
    harness.send(*clique("g", exits=4))
    answer = harness.ask("approve", "plan-1")
    assert {source[0] for source, *_ in active(harness)} == {"h"} and answer["budget_met"]
    assert {(s["source"][0], s["reason"]) for s in answer["skipped"]} == {
        ("g", "it no longer helps to meet the budget")
    }


def test_a_proposal_outlasts_a_spell_within_the_budget_but_not_a_day(proposing):
    proposing.send(*clique(exits=4))
    assert not waiting(proposing)["needed"]
    assert "is stale" in proposing.ask("approve", "plan-1")["refused"]
    proposing.send(*clique(), after=3600)
    assert (waiting(proposing)["plan"], waiting(proposing)["needed"]) == ("plan-1", True)
    proposing.send(*clique(exits=4))
    proposing.send(after=86_400)
    assert waiting(proposing) is None


def test_a_rejected_rewiring_is_not_proposed_again_even_after_a_restart(proposing):
    first, *rest = waiting(proposing)["rewirings"]
    assert proposing.ask("reject", "plan-1", only=[1])["waiting"] == len(rest) > 0
    assert waiting(proposing)["rewirings"] == rest
    assert "numbered 1" in proposing.ask("approve", "plan-1", only=[1])["refused"]

    rejected = {(first["source"], first["removed"])}
    while proposal := waiting(proposing):
        entries = {(step["source"], step["removed"]) for step in proposal["rewirings"]}
        assert not entries & rejected
        rejected |= entries
        proposing.ask("reject", proposal["plan"])
        proposing = Harness(proposing.store, mode="propose")
        proposing.send()
    assert len(rejected) == 12 and not proposing.rewirings()
    assert proposing.ask("reject", clear=True)["cleared"] == 12 and waiting(proposing)


def test_what_a_limit_holds_back_still_waits(proposing):
    limited = Harness(proposing.store, mode="propose", max_active=1)
    answer = limited.ask("approve", "plan-1")
    assert answer["rewired"] == 1 and "max_active" in answer["skipped"][0]["reason"]
    assert waiting(limited)["plan"] == "plan-1"
    assert "max_active" in limited.ask("approve", "plan-1")["refused"]


def test_a_proposal_is_approved_after_ten_minutes_at_fifty_events_a_second():
    graph = Graph(generate("news", 800, seed=2))
    budget, events = 0.5 * Segregation(graph.catalogue).max, churn(graph.catalogue)
    harness = Harness(MemoryStore(graph), slots=10, budget=budget, mode="propose")
    harness.send()
    shown = waiting(harness)
    for _ in range(20):
        harness.send(*itertools.islice(events, 1500), after=30)
    z = harness.live.segregation.max

    answer = harness.ask("approve", shown["plan"])
    applied, skipped = triples(answer["applied"]), triples(answer["skipped"])
    assert active(harness) == applied and applied | skipped == triples(shown["rewirings"])
    assert applied and answer["z_after"] < z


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
