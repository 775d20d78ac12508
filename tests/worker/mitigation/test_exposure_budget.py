"""The controller under an exposure budget, and under an escape above 1."""

import random

import msgspec
import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.store.memory import MemoryStore
from offramp.engine import Model, Segregation, generate, plan
from offramp.worker.monitoring.status import status_json
from offramp.worker.simulation.churn import churn
from tests.engine.oracle import true_max, true_visit
from tests.live import ranking
from tests.toys import toy
from tests.worker.harness import Harness

SIZE = 300


def graph():
    return generate("news", SIZE, seed=2)


def ways_in(catalogue, share, seed=0):
    """Events that put harmful items first in some neutral lists. At escape 1, Z stays as it is."""
    rng, ids = random.Random(seed), catalogue.ids
    harmful, neutral = (np.flatnonzero(catalogue.harm == h).tolist() for h in (1, 0))
    for item in rng.sample(neutral, int(share * len(neutral))):
        old = catalogue.rankings.get(item)[0].tolist()
        yield ranking(ids[item], *ids.names(dict.fromkeys(rng.sample(harmful, 4) + old)))


def harness(**settings):
    """With a budget a little above the exposure at the start, and room for Z."""
    budget = round(1.02 * true_visit(graph())[1], 2)
    given = {"slots": 10, "budget": 500, "exposure_budget": budget} | settings
    rig = Harness(MemoryStore(Graph(graph())), **given)
    rig.send()
    return rig


def exposure(rig):
    return true_visit(rig.catalogue)[1]


def raised(rig):
    return rig.send(*ways_in(graph(), 0.4))


def restored(rig):
    upstream, ids = graph(), graph().ids
    neutral = np.flatnonzero(upstream.harm == 0).tolist()
    rig.send(*(ranking(ids[u], *ids.names(upstream.rankings.get(u)[0].tolist())) for u in neutral))
    for _ in range(12):
        rig.send(after=700)


@pytest.mark.parametrize("budget", [500, None])
def test_exposure_is_held_while_z_stays_low_and_the_rewirings_go_when_it_falls(budget):
    rig = harness(budget=budget)
    assert not rig.rewirings()
    reading = raised(rig)
    assert reading.peak < 500 and reading.exposure_peak > rig.state.exposure_budget
    assert exposure(rig) == pytest.approx(rig.state.measures.exposure) and rig.state.budget_met()
    assert {change.reason.split()[0] for change in reading.changes} == {"exposure"}
    made = len(rig.rewirings())
    restored(rig)
    assert len(rig.rewirings()) < made / 10 and exposure(rig) <= rig.state.exposure_budget
    assert rig.pipeline.settled


def test_giving_back_for_z_does_not_undo_what_exposure_needs():
    rig = harness()
    raised(rig)
    assert [rig.send(after=60).changes for _ in range(4)] == [[]] * 4


def test_both_budgets_hold_through_churn_without_flapping():
    rig = harness(budget=round(0.7 * true_max(graph())), exposure_budget=9)
    events, readings, first = churn(graph(), seed=1), [], len(rig.rewirings())
    for _ in range(40):
        readings.append(rig.send(*(msgspec.to_builtins(next(events)) for _ in range(5)), after=6))
        assert exposure(rig) <= 9 and true_max(rig.catalogue) <= rig.state.budget
    given_back = [c for r in readings for c in r.changes if "no longer needs" in c.reason]
    assert first > 20 and len(given_back) < first / 5


def test_observe_alerts_and_is_never_all_clear():
    rig = harness(mode="observe")
    raised(rig)
    status = status_json(rig.settings, rig.state)
    assert (status["budget_met"], status["all_clear"], rig.rewirings()) == (False, False, {})
    assert [alert["kind"] for alert in status["alerts"]] == ["over_exposure_budget"]


def test_a_proposal_for_exposure_is_approved_and_rolled_back():
    rig = harness(mode="propose")
    raised(rig)
    proposal = rig.state.control.proposal
    assert proposal.exposure_before > rig.state.exposure_budget > proposal.exposure_after
    assert not rig.rewirings()
    answer = rig.ask("approve")
    assert answer["budget_met"] and answer["exposure"] == pytest.approx(exposure(rig))
    assert rig.state.budget_met()
    assert rig.ask("rollback")["budget_met"] is False
    assert not rig.rewirings() and rig.state.budget_met() is False


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"max_active": 3}, "limit"),
        ({"max_per_hour": 4}, "limit"),
        ({"max_relevance_loss": 1e-4}, "relevance"),
    ],
)
def test_limits_hold_and_the_miss_is_reported(limit, cause):
    rig = harness(**limit)
    before = raised(rig).exposure_peak
    for _ in range(8):
        rig.send(after=6)
    assert rig.state.control.shortfall.cause == cause and rig.state.budget_met() is False
    assert exposure(rig) < before and true_visit(rig.catalogue)[2] <= limit.get(
        "max_relevance_loss", 1
    )
    assert cause == "relevance" or len(rig.rewirings()) == 3


def test_a_lower_cap_keeps_what_lowers_exposure_most():
    rig = harness()
    raised(rig)
    rewirings, rises = rig.catalogue.rewirings(), {}
    for source, removed, _ in rewirings:
        fewer = rig.catalogue.copy()
        fewer.undo(source, removed)
        rises[rig.catalogue.ids[source], rig.catalogue.ids[removed]] = true_visit(fewer)[1]
    again = Harness(
        rig.store,
        **rig.settings.model_dump(exclude_unset=True) | {"max_active": 5, "max_per_hour": 1},
    )
    again.send()
    assert len(again.rewirings()) == 5 and max(rises, key=rises.get) in again.rewirings()


def test_an_exposure_that_cannot_be_known_misses_its_budget():
    rig = Harness(exposure_budget=5)
    rig.send()
    assert (rig.state.control.shortfall.cause, rig.state.budget_met()) == ("unknown", False)
    rig.send(*(ranking(f"n{n}", f"n{(n + 1) % 4}") for n in range(4)))
    rig.send()
    assert (rig.state.control.shortfall, rig.state.budget_met()) == (None, True)


def test_a_spare_that_stops_leading_away_is_exchanged():
    rankings = {"a": "bxy", "b": "a", "x": "z", "y": "z", "z": "z"}
    rig = Harness(MemoryStore(Graph(toy("a b", rankings, slots=1))), slots=1, escape=3)
    rig.send()
    assert rig.served("a") == ["x"]
    rig.send(ranking("x", "a"))
    assert (
        rig.served("a") == ["y"]
        and true_max(rig.catalogue) == rig.state.scores.max_segregation == 2
    )


def test_a_thin_all_clear_is_in_doubt_until_it_is_acknowledged():
    rankings = {"a": "x", "x": "a"}
    rig = Harness(MemoryStore(Graph(toy("a", rankings).upstream_copy(Model(slots=3)))))
    rig.pipeline.assessor.finish(rig.now)
    rig.send()
    status = status_json(rig.settings, rig.state)
    assert (status["budget_met"], status["all_clear"]) == (True, False)
    assert "--escape 3" in status["doubts"][0]["message"] and status["exits"]["return_rate"] == 1
    rig.ask("acknowledge", kind="thin_all_clear")
    assert status_json(rig.settings, rig.state)["all_clear"]


def test_an_exposure_that_missing_lists_keep_low_is_in_doubt():
    rig, upstream = harness(), graph()
    assert status_json(rig.settings, rig.state)["all_clear"]
    rig.send(*(ranking(upstream.ids[u]) for u in np.flatnonzero(upstream.harm == 0)[::3]))
    status = status_json(rig.settings, rig.state)
    assert status["budget_met"] and [d["code"] for d in status["doubts"]] == ["short_visits"]
    (warning,) = plan(Segregation(rig.catalogue.copy()), exposure_budget=19).warnings
    assert warning == status["doubts"][0]["message"]


@pytest.mark.parametrize(("escape", "thin"), [(1, False), (3, True)])
def test_an_escape_through_items_with_no_list_is_a_thin_all_clear(escape, thin):
    catalogue = toy("a", {"a": "x"}).upstream_copy(Model(slots=3, escape=escape))
    assert bool(plan(Segregation(catalogue.copy()), budget=5).warnings) == thin
    rig = Harness(MemoryStore(Graph(catalogue)), escape=escape)
    rig.pipeline.assessor.finish(rig.now)
    rig.send()
    doubts = status_json(rig.settings, rig.state)["doubts"]
    assert ["no list" in doubt["message"] for doubt in doubts] == [True] * thin
