"""Closed traps come first, then Z, then the cap on relevance, then exposure."""

import math
import random
import threading

import pytest

from offramp.connector.ingest.edits import RankingEdit
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.memory import MemoryStore
from offramp.engine import Model, Segregation, generate, plan
from offramp.worker.commands.types import SyncPart
from offramp.worker.mitigation import reviser
from offramp.worker.monitoring.status import status_json
from tests.live import eventually, label, ranking
from tests.worker.harness import Harness, clique, cliques
from tests.worker.mitigation.site_model import RelayedStore, SiteModel


def graph(**model):
    return generate("news", 300, seed=2, model=Model(**model))


UPSTREAM = SiteModel(graph()).solve({})[1]


class Rig(Harness):
    """A worker with a served topic, and the site that it serves."""

    def __init__(self, earlier=None, **settings):
        self.site = earlier.site if earlier else SiteModel(graph())
        store = earlier.store if earlier else RelayedStore(graph())
        given = {"slots": 10, "budget": 500, "served_topic": "served"} | settings
        super().__init__(store, **given)
        self.now, self.rng = earlier.now if earlier else self.now, random.Random(0)
        self.state.notices.acknowledged["thin_all_clear"] = self.now
        self.send()

    def send(self, *events, after=1):
        reading = super().send(*self.site.take(*events), after=after)
        self.store.relay()
        return reading

    def truth(self):
        return self.site.solve(self.store.topic)

    def status(self):
        return status_json(self.settings, self.store.state())

    def alerts(self):
        return {alert["kind"]: alert["message"] for alert in self.status()["alerts"]}

    def doubts(self):
        return [doubt["code"] for doubt in self.status()["doubts"]]


@pytest.mark.parametrize("reorder", [False, True])
@pytest.mark.parametrize("limit", [{"max_per_plan": 12}, {"max_per_hour": 12}, {"max_active": 12}])
def test_what_exposure_has_used_of_a_limit_keeps_no_trap_waiting(limit, reorder):
    rig = Rig(exposure_budget=0.6 * UPSTREAM, reorder=reorder, **limit)
    assert rig.state.control.shortfall.cause == "limit" and rig.truth()[1] < UPSTREAM
    rig.send(*rig.site.trap(rig.rng))
    assert rig.truth()[0] <= 500
    if "max_active" in limit:
        assert len(rig.rewirings()) + rig.catalogue.reordered_count() <= 12


def test_a_closed_trap_is_opened_though_z_has_no_budget():
    rig = Rig(budget=None, exposure_budget=19)
    assert rig.send(*rig.site.trap(rig.rng)).peak == math.inf
    assert rig.truth()[0] < math.inf and rig.status()["all_clear"]


def test_a_limit_on_the_rate_spreads_the_good_plan_over_time():
    goals = {"exposure_budget": 0.6 * UPSTREAM, "max_relevance_loss": 0.02}
    at_once, rig = Rig(**goals), Rig(**goals, max_per_plan=40)
    assert "spreads the plan over time" in rig.state.control.shortfall.message
    while rig.state.control.backlog:
        assert rig.send(after=30).rewired + rig.send(after=30).rewired <= 40
    assert rig.store.topic == at_once.store.topic and rig.status()["all_clear"]
    assert len({active.plan for active in rig.rewirings().values()}) > 3


def test_a_list_that_needs_more_swaps_than_a_plan_may_make_gets_them_in_parts():
    rig = Rig(exposure_budget=0.6 * UPSTREAM, max_per_plan=1)
    assert [rig.send(after=60).rewired for _ in range(5)] == [1] * 5


@pytest.mark.parametrize("reorder", [False, True])
def test_a_cap_alone_means_what_it_means_in_a_plan(reorder):
    planned = plan(Segregation(graph(reorder=reorder)), max_relevance_loss=0.004).after.exposure
    _, exposure, lost = Rig(budget=None, max_relevance_loss=0.004, reorder=reorder).truth()
    assert exposure <= 1.03 * planned < 0.9 * UPSTREAM and lost <= 0.004


@pytest.mark.parametrize("reorder", [False, True])
@pytest.mark.parametrize("limit", [{}, {"max_per_hour": 1}])
def test_the_cap_holds_after_the_spares_have_lost_relevance(limit, reorder):
    goals = {"exposure_budget": 0.5 * UPSTREAM, "max_relevance_loss": 0.002, "reorder": reorder}
    rig = Rig(Rig(**goals), **goals, **limit)
    rig.send(*rig.site.with_worse_spares(0.95))
    rig.send()
    assert 0.0005 < rig.truth()[2] <= 0.002
    assert "over_relevance_cap" not in rig.doubts()


def test_a_cap_that_cannot_be_kept_raises_an_alert_and_is_no_all_clear():
    rig = Rig(max_relevance_loss=0.002)
    rig.ask("pause")
    rig.send(*rig.site.with_worse_spares(0.9))
    assert f"{rig.truth()[2]:.3%}" in rig.alerts()["over_relevance_cap"]
    assert (rig.status()["budget_met"], rig.status()["all_clear"]) == (True, False)
    assert rig.ask("resume")["all_clear"] and "over_relevance_cap" not in rig.alerts()


def test_z_outranks_the_cap():
    z = SiteModel(graph()).solve({})[0]
    rig = Rig(budget=round(0.4 * z), max_relevance_loss=1e-6)
    assert rig.truth()[0] <= round(0.4 * z) and rig.doubts() == ["over_relevance_cap"]
    assert [rig.send(after=100).changes for _ in range(3)] == [[]] * 3


def test_events_and_traps_do_not_wait_for_a_plan_for_exposure(monkeypatch):
    go, revise = threading.Event(), reviser.revise
    monkeypatch.setattr(reviser, "revise", lambda *a, **k: go.wait(90) and revise(*a, **k))
    rig = Rig(exposure_budget=0.7 * UPSTREAM, in_background=True)
    rig.send(*rig.site.trap(rig.rng))
    assert rig.truth()[0] <= 500 and rig.status()["planning"] and not rig.state.at_rest
    go.set()
    eventually(lambda: rig.send(after=100) and rig.pipeline.settled)
    assert rig.truth()[1] <= 0.7 * UPSTREAM and rig.state.at_rest


def test_labels_of_ids_in_no_list_give_nothing_back():
    rig = Rig(exposure_budget=0.8 * UPSTREAM)
    rig.send(*(label(f"elsewhere-{n}", False) for n in range(120)))
    assert rig.send(after=4000).changes == [] == rig.cycles[-2].reading.changes
    assert rig.state.measures.exposure == pytest.approx(rig.truth()[1])


@pytest.mark.parametrize("goal", [{"budget": 20}, {"exposure_budget": 0.8 * UPSTREAM}])
def test_nothing_is_given_back_while_a_doubt_stands(goal):
    rig = Rig(**goal)
    rig.ask("observe", kind="check", result={"doubt": "The model sees too little."}, summary="")
    rig = Rig(rig, **{name: 2 * value for name, value in goal.items()})
    assert rig.doubts() == ["model_understates"] and rig.pipeline.settled
    assert rig.rewirings() and not any(cycle.reading.undone for cycle in rig.cycles)
    rig.ask("observe", kind="check", result={"doubt": None}, summary="")
    assert rig.cycles[-1].reading.undone + rig.send().undone > 0


def test_a_collapse_of_the_labels_gives_nothing_back_in_its_own_cycle():
    rig = Rig(budget=20)
    rewired = {name for pair in rig.rewirings() for name in pair}
    cleared = sorted(rig.site.harmful - rewired)
    assert rig.send(*(label(name, False) for name in cleared), after=60).undone == 0
    assert "labels_collapsed" in rig.doubts() and rig.send(after=60).undone == 0


def test_harmful_items_that_lose_their_lists_are_a_doubt_at_once():
    rig = Harness(MemoryStore(cliques("h")))
    rig.send(*clique())
    assert (
        rig.send(ranking("h0", "h1", "h2", "h3"), ranking("h2"), ranking("h3")).max_segregation < 8
    )
    assert [doubt.code for doubt in rig.state.notices.doubts] == ["dead_ends"]


def test_rewirings_for_exposure_are_not_said_to_hold_z_down():
    rig = Rig(budget=20, exposure_budget=1.01 * UPSTREAM)
    rig.send()
    rig = Rig(rig, budget=20, exposure_budget=0.6 * UPSTREAM)
    assert rig.send().exposure_rewirings > 100 and "rewirings_growing" not in rig.alerts()
    notice = Rig(budget=20, exposure_budget=0.6 * UPSTREAM).cycles[0].alerts[0]
    assert "Rewiring brought it to" in notice.message


def test_an_open_alert_keeps_its_text_current_and_is_not_sent_again():
    rig = Rig(mode="observe", exposure_budget=0.9 * UPSTREAM)
    rig.send(*rig.site.ways_in(rig.rng, 0.1))
    assert f"{rig.truth()[1]:.3g}" in rig.alerts()["over_exposure_budget"]
    assert [a.kind for c in rig.cycles for a in c.alerts].count("over_exposure_budget") == 1


def test_after_a_sync_the_useful_plan_is_proposed_and_the_old_one_can_still_be_approved():
    rig = Harness(MemoryStore(cliques("h", "g")), mode="propose")
    rig.send(*clique("h"))
    lists = ((e["item"], [entry["item"] for entry in e["recommendations"]]) for e in clique("g"))
    edits = [RankingEdit(item=u, targets=ranked, scores=[1.0] * len(ranked)) for u, ranked in lists]
    part = SyncPart(edits=edits, harmful_labels=[], summary="", first=True, last=True)
    rig.pipeline.cycle(Batch(), rig.now, part)
    assert (rig.state.control.proposal.plan, rig.state.control.proposal.z_after <= 8) == (
        "plan-2",
        True,
    )
    assert rig.ask("approve", "plan-1")["rewired"] and rig.ask("approve")["budget_met"]


def test_a_proposal_for_exposure_gives_way_to_one_for_z_and_keeps_the_cap():
    rig = Rig(mode="propose", max_relevance_loss=0.002)
    assert rig.state.control.proposal.for_z == 0 and not rig.rewirings()
    rig.send(*rig.site.trap(rig.rng), after=10)
    assert rig.state.control.proposal.for_z and rig.state.control.proposal.z_after <= 500
    rig.ask("pause")
    rig.send(*rig.site.with_worse_spares(0.97))
    assert any("cap" in step["reason"] for step in rig.ask("approve")["skipped"])
    assert rig.truth()[0] <= 500 and rig.truth()[2] <= 0.002


def test_the_audit_keeps_a_short_entry_of_a_large_approval():
    rig = Rig(mode="propose", exposure_budget=0.6 * UPSTREAM)
    assert rig.ask("approve")["rewired"] > 200 and len(rig.store.actions[-1].detail) < 2000
