"""The worker where the model reorders."""

import math
from itertools import islice

import msgspec
import pytest

from offramp.cli.commands.status import print_status
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.contract import Request
from offramp.engine import Segregation, plan
from offramp.engine.errors import InputError
from offramp.worker.config.stored_policy import for_command
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.simulation.churn import churn
from tests.live import eventually
from tests.worker.mitigation.test_order_of_goals import UPSTREAM, Rig, graph

CAP = 0.006
GOALS = {"reorder": True, "rewire_from": "any", "max_relevance_loss": CAP}


def fresh_exposure(rig):
    return plan(Segregation(rig.catalogue.upstream_copy()), max_relevance_loss=CAP).after.exposure


def upstream(rig):
    return {name: list(ranking)[:10] for name, ranking in rig.site.rankings.items()}


def test_a_retrain_is_ordered_at_once_and_ends_near_a_fresh_plan_within_the_cap():
    rig = Rig(**GOALS)
    rig.ask("pause")
    penalties = rig.catalogue.penalties.copy()
    rig.ask("resume")
    assert (rig.catalogue.penalties == penalties).all(), "nothing moved, so nothing is written"
    events = list(rig.site.retrained(rig.rng, noise=0.1))
    for start in range(0, len(events), 50):
        rig.send(*events[start : start + 50])
        _, exposure, lost = rig.truth()
        assert exposure < 0.7 * UPSTREAM and lost <= CAP
    assert exposure <= 1.1 * fresh_exposure(rig) and rig.status()["all_clear"]


def test_steady_traffic_causes_few_writes_and_the_audit_has_one_entry():
    rig = Rig(**GOALS)
    first, events = rig.state.notices.today.rewired, churn(graph(), seed=1)
    for _ in range(10):
        rig.send(*map(msgspec.to_builtins, islice(events, 60)), after=10)
    today = rig.state.notices.today
    assert first > 100 and today.rewired + today.undone - first <= 60
    assert today.reordered_lists == rig.catalogue.reordered_count() and rig.truth()[2] <= CAP
    [entry] = [action for action in rig.store.actions if action.action == "reorder"]
    assert entry.plan == rig.status()["ordering"]["plan"] and rig.store.history()[1] == []


def test_a_budget_for_z_alone_is_met_and_kept():
    rig = Rig(reorder=True, budget=15)
    assert rig.truth()[0] <= 15
    rig.send(*rig.site.trap(rig.rng))
    assert rig.truth()[0] <= 15 and rig.status()["all_clear"]


def test_a_worker_serves_a_first_plan_in_parts_and_no_default_limit_holds_it_back(monkeypatch):
    monkeypatch.setattr("offramp.worker.mitigation.reviser.LISTS_A_CYCLE", 50)
    monkeypatch.setattr("offramp.engine.policy.controls.SWAPS_PER_PLAN", 10)
    rig = Rig(**GOALS, in_background=True)
    eventually(lambda: rig.send(after=2) and rig.state.scores.reordered_lists)
    assert rig.state.control.backlog and rig.pipeline.busy
    first, second = (rig.send(*rig.site.retrained(rig.rng, 0.001)).rewired for _ in range(2))
    assert first == 0 < second, "an event waits for one part at most"
    while rig.pipeline.busy:
        assert rig.send().rewired <= 50
    assert rig.truth()[1] <= 1.05 * fresh_exposure(rig)


def test_new_rankings_do_not_pass_max_active():
    rig = Rig(**GOALS, max_active=40)
    rig.ask("pause"), rig.ask("resume")
    rig.send(*rig.site.retrained(rig.rng, 0.08))
    changed = [name for name, served in rig.store.topic.items() if served != upstream(rig)[name]]
    assert 20 < len(changed) <= 30


def test_a_policy_is_proposed_whole_and_once_approved_is_kept_up(capsys):
    rig = Rig(**GOALS, mode="propose")
    proposal = rig.status()["proposal"]
    rig.send(*rig.site.retrained(rig.rng, 0.2), after=100)
    assert rig.store.topic == upstream(rig) and rig.catalogue.penalties is None
    orders = proposal["reordering"]
    assert orders["price"] and orders["views"]["losers"] and len(orders["sample"]) == 20
    print_status(rig.status())
    assert "Items that lose most" in capsys.readouterr().out

    assert "--only" in rig.ask("approve", proposal["plan"], only=[1])["refused"]
    answer = rig.ask("approve", proposal["plan"], by="ana")
    assert answer["reordered"] > 100 and answer["all_clear"]
    assert rig.truth()[1] == pytest.approx(proposal["exposure_after"], rel=0.1)
    rig = Rig(rig, **GOALS, mode="propose")
    rig.send(*rig.site.with_worse_spares(0.97), *rig.site.trap(rig.rng))
    assert rig.truth()[2] <= CAP and rig.truth()[0] < math.inf and not rig.status()["proposal"]

    served = dict(rig.store.topic)
    rig.ask("spend", share=2 * CAP)
    assert rig.store.topic == served and rig.status()["proposal"]["plan"] != proposal["plan"]


def test_a_policy_can_be_approved_with_no_worker():
    rig = Rig(**GOALS, mode="propose")
    rig.store.post(Request(id="1", action="approve", arguments={}))
    Pipeline.open(rig.store, rig.settings, for_command).cycle(Batch(), rig.now + 1)
    rig.store.relay()
    assert rig.store.answers["1"]["reordered"] and rig.truth()[1] <= 1.05 * fresh_exposure(rig)


def test_a_rejected_policy_is_not_proposed_again_until_its_settings_change():
    rig = Rig(**GOALS, mode="propose")
    rig.ask("reject", "plan-1")
    rig = Rig(rig, **GOALS, mode="propose")
    assert not rig.status()["proposal"] and rig.pipeline.settled
    rig.ask("spend", share=CAP / 2)
    assert rig.status()["proposal"]


@pytest.mark.parametrize("plan_name", [None, "plan-1"])
def test_a_rollback_restores_every_list_and_new_rankings_stay_as_they_are(plan_name):
    rig = Rig(**GOALS)
    assert "--all" in rig.ask("rollback", "plan-9")["refused"]
    assert rig.ask("rollback", plan_name)["restored_lists"] > 100
    rig.send(*rig.site.retrained(rig.rng, 0.2))
    assert rig.store.topic == upstream(rig) and rig.status()["ordering"] is None
    rig.ask("resume")
    assert rig.truth()[1] <= 1.05 * fresh_exposure(rig)


def test_observe_orders_nothing():
    rig = Rig(**GOALS, mode="observe")
    assert rig.store.topic == upstream(rig) and not rig.status()["proposal"]


def test_a_strategy_for_swaps_is_refused():
    with pytest.raises(InputError, match="greedy"):
        Rig(**GOALS, strategy="greedy")
