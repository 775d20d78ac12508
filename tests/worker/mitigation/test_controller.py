import math

import pytest

from offramp.connector.store.memory import MemoryStore
from offramp.worker.mitigation import z_guard as mitigation
from tests.live import label, ranking
from tests.worker.harness import Harness, clique, cliques


@pytest.fixture
def plans(monkeypatch):
    """Each plan that the loop asks for."""
    made, plan = [], mitigation.plan
    monkeypatch.setattr(mitigation, "plan", lambda *a, **k: made.append(plan(*a, **k)) or made[-1])
    return made


def many(count, **settings):
    """A harness, and events that close this many traps in it."""
    prefixes = [f"t{n}-" for n in range(count)]
    events = [event for prefix in prefixes for event in clique(prefix)]
    return Harness(MemoryStore(cliques(*prefixes)), **settings), events


@pytest.mark.parametrize("strategy", ["smooth", "greedy"])
def test_a_breach_is_mended_in_its_own_commit_down_to_the_target(strategy):
    harness = Harness(strategy=strategy)
    reading = harness.send(*clique())
    assert reading.peak == math.inf
    assert harness.store.state().scores.max_segregation == reading.max_segregation <= 0.95 * 8


def test_nothing_is_planned_within_the_budget(plans):
    harness = Harness(budget=16)
    assert 0.9 * 16 < harness.send(*clique(exits=1)).max_segregation < 16
    assert plans == []


def test_a_refresh_keeps_the_rewirings_and_their_plan(plans):
    harness = Harness()
    harness.send(*clique())
    before = harness.rewirings()
    assert harness.send(*clique()).changes == []
    assert (harness.rewirings(), len(plans)) == (before, 1)


def test_a_spare_that_turns_harmful_is_replaced_in_the_same_cycle():
    harness = Harness()
    harness.send(*clique())
    reading = harness.send(label("n1", True))
    assert "the added item is harmful" in {c.reason for c in reading.changes if c.action == "undo"}
    assert {active.added for active in harness.rewirings().values()} <= {"n2", "n3"}
    assert reading.max_segregation <= 8


def test_a_bad_event_is_refused_and_its_batch_goes_on():
    harness = Harness()
    harness.send(ranking("h0", "n1"), b"\xff\0", ranking("h1", "n2"))
    (letter,) = harness.cycles[-1].dead
    assert (letter.body["id"], letter.body["value_base64"]) == ("events:0:1", "/wA=")
    assert (harness.served("h0"), harness.served("h1")) == (["n1"], ["n2"])


def test_a_repeated_target_keeps_its_better_rank_with_a_warning(caplog):
    harness = Harness()
    harness.send(ranking("h0", "h1", "n1", "h1", "n2"))
    assert harness.served("h0") == ["h1", "n1", "n2"]
    assert "name a target twice" in caplog.text


def test_a_ranking_without_scores_goes_by_rank():
    harness = Harness()
    harness.send({"type": "list", "item": "h0", "recommendations": [{"item": "a"}, {"item": "b"}]})
    assert [entry.score for entry in harness.catalogue.served(0)] == [1, 1 / math.log2(3)]


def test_a_budget_out_of_reach_is_reported_and_not_tried_again_until_it_may_be_in_reach(plans):
    harness = Harness(MemoryStore(cliques("h", "g")))
    assert harness.send(*clique(spares=())).shortfall.cause == "trap"

    for _ in range(3):
        harness.send(ranking("n0", "h0"), *clique("g", exits=3), *clique(spares=()), after=60)
        assert harness.send().shortfall.cause == "trap"
    assert len(plans) == 1
    assert "out_of_reach" in {alert.kind for alert in harness.pipeline.observer.alerts.open()}

    reading = harness.send(*clique(), after=60)
    assert (reading.shortfall, len(plans)) == (None, 2)
    assert reading.max_segregation <= 8


def test_a_trap_that_cannot_be_opened_does_not_hide_the_next_one():
    harness = Harness(MemoryStore(cliques("h", "g")))
    harness.send(*clique(spares=()))
    harness.send(*clique("g"), after=60)
    assert harness.live.segregation.values()[harness.catalogue.ids.find("g0")] <= 8


def test_a_label_that_frees_a_spare_ends_a_stall():
    harness = Harness()
    assert harness.send(*clique(spares=["n1"]), label("n1", True)).shortfall
    assert harness.send(label("n1", False), after=60).max_segregation <= 8


def test_a_long_plan_goes_on_between_batches_under_one_name():
    harness, events = many(6, slice_seconds=0)
    harness.send(*events)
    cycles = 1
    while not harness.pipeline.controller.settled:
        harness.send(ranking("n0", f"x{cycles}"))
        cycles += 1
    assert cycles > 1 and harness.state.scores.max_segregation <= 8
    assert {active.plan for active in harness.rewirings().values()} == {"plan-1"}


def test_rewirings_come_back_when_the_recommender_relents():
    harness = Harness(MemoryStore(cliques("h", "g")))
    harness.send(*clique("h"), *clique("g"))
    relenting = [ranking(f"h{n}", *(f"h{(n + s) % 4}" for s in (1, 2, 3)), "n1") for n in range(4)]
    rewired = {source for source, _ in harness.rewirings()}
    exits = [ranking(e["item"], "n0") for e in relenting if e["item"] not in rewired]
    changes = [*harness.send(*exits).changes, *harness.send().changes]

    assert {(c.action, c.reason) for c in changes} == {("undo", "the budget no longer needs it")}
    assert {source[0] for source, _ in harness.rewirings()} == {"g"}
    assert harness.state.scores.max_segregation <= 8


def test_a_recommender_that_wavers_does_not_make_the_rewirings_flap():
    harness = Harness(MemoryStore(cliques("h", size=6)))
    harness.send(*clique(size=6))
    free = next(e for e in clique(size=6) if e["item"] not in dict(harness.rewirings().keys()))
    changed = []
    for _ in range(12):
        swing = [harness.send(ranking(free["item"], "n0"), after=10), harness.send(free, after=10)]
        changed.append(sum(len(reading.changes) for reading in swing))
        assert harness.state.scores.max_segregation <= 8
    assert changed[0] > 0 and sum(changed[4:]) == 0


def test_observe_scores_and_alerts_but_never_rewires():
    harness = Harness(mode="observe")
    assert harness.send(*clique()).max_segregation == math.inf
    assert harness.rewirings() == {}
    assert "closed_trap" in {alert.kind for alert in harness.pipeline.observer.alerts.open()}


def test_the_limit_on_a_plan_spaces_plans_a_minute_apart():
    harness, events = many(3, max_per_plan=2)
    reading = harness.send(*events)
    assert reading.rewired == 2 and "max_per_plan" in reading.shortfall.message
    assert harness.send(after=30).rewired == 0
    assert [change.plan for change in harness.send(after=30).changes] == ["plan-2"] * 2


def test_the_hourly_limit_holds_across_a_restart():
    harness, events = many(3, max_per_hour=2)
    assert harness.send(*events).rewired == 2
    again = Harness(harness.store, now=harness.now, max_per_hour=2)
    assert "max_per_hour" in again.send(after=3000).shortfall.message
    assert again.send(after=700).rewired == 2


def test_the_limit_on_active_rewirings_is_never_passed():
    harness, events = many(3, max_active=2)
    harness.send(*events)
    reading = harness.send(after=7200)
    assert reading.active_rewirings == 2 and "max_active" in reading.shortfall.message


def test_guards_hold_for_new_plans_and_undo_old_ones():
    harness = Harness()
    harness.send(*clique())
    source, _ = next(iter(harness.rewirings()))
    again = Harness(harness.store, protected_items=[source], barred_spares=["n1"], budget=12)
    assert "the edge is protected" in {change.reason for change in again.send().changes}
    assert again.rewirings()
    for pair, active in again.rewirings().items():
        assert source not in pair and active.added != "n1"
