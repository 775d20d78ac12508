"""Each alert fires once and resolves once, with or without a restart after every cycle."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.engine.results import Shortfall
from offramp.worker.monitoring.alerts.monitor import AlertMonitor
from tests.worker.monitoring.alerts.driver import Driver


@pytest.fixture(params=[False, True], ids=["unbroken", "restarting"])
def driver(request):
    return Driver(restarts=request.param)


def test_z_hovering_at_the_budget_is_one_incident(driver):
    assert driver.run(149, 5) == []
    assert driver.run(151, mode="observe") == ["+over_budget"]
    for _ in range(50):
        assert driver.run(149, 3) + driver.run(151) == []
    assert driver.run(149, 100) == ["-over_budget"]
    fired, resolved = driver.alerts
    assert fired.incident == resolved.incident
    assert fired.id != resolved.id
    assert "151.0" in fired.message
    assert "observe" in fired.message
    assert fired.as_json()["items"][0]["title"] == "Title of a"


def test_a_plan_resolves_over_budget_at_once(driver):
    assert driver.run(160, 3) == ["+over_budget"]
    assert driver.run(149, peak=160, rewired=2) == ["-over_budget"]


def test_the_sawtooth_of_enforce_gives_one_notice(driver):
    turned = []
    for _ in range(100):
        for z in range(143, 151):
            turned += driver.run(z)
        turned += driver.run(142, peak=151, rewired=1)
    assert turned == ["+over_budget", "-over_budget"]
    assert driver.alerts[0].severity == "info"
    assert driver.run(142, peak=400, rewired=5) == ["+over_budget", "-over_budget"]


def test_a_closed_trap(driver):
    assert driver.run(math.inf, 5, closed_traps=2) == ["+closed_trap", "+over_budget"]
    assert json.dumps(driver.alerts[0].as_json(), allow_nan=False)
    assert driver.run(100, 5) == ["-closed_trap", "-over_budget"]


def test_a_trap_opened_within_its_cycle_is_a_notice(driver):
    assert driver.run(140, peak=math.inf, rewired=1) == ["+closed_trap", "-closed_trap"]
    assert driver.alerts[0].severity == "info"


def test_out_of_reach_outlasts_a_worker_that_has_not_planned_yet(driver):
    short = Shortfall(cause="floor", message="The floor is 180.", blocking=["b", "gone"])
    assert driver.run(200, 3, shortfall=short) == ["+over_budget", "+out_of_reach"]
    assert [item.id for item in driver.alerts[1].items] == ["b"]
    assert driver.run(200) + driver.run(200, shortfall=short) == []
    assert driver.run(100) == ["-over_budget", "-out_of_reach"]


def test_taking_the_budget_away_resolves_its_alerts(driver):
    driver.run(200, shortfall=Shortfall(cause="floor", message="No."))
    assert driver.run(200, budget=None) == ["-over_budget", "-out_of_reach"]


def test_growing_rewirings(driver):
    assert driver.run(140, 5) + driver.run(140, 5, active_rewirings=50) == []
    turned = [driver.run(140, active_rewirings=count) for count in range(50, 100)]
    assert turned.index(["+rewirings_growing"]) == 25
    assert sum(map(len, turned)) == 1
    assert driver.run(140, 70, seconds=60, active_rewirings=99) == ["-rewirings_growing"]
    assert driver.run(140, active_rewirings=150) == ["+rewirings_growing"]
    assert driver.run(140, 3, active_rewirings=100) == ["-rewirings_growing"]


def test_growth_from_a_handful_resolves_near_that_handful(driver):
    assert driver.run(active_rewirings=1) + driver.run(active_rewirings=12) == [
        "+rewirings_growing"
    ]
    assert driver.run(active_rewirings=3) == ["-rewirings_growing"]


def test_a_few_more_rewirings_or_a_growth_over_months_are_no_alert(driver):
    assert driver.run(active_rewirings=2) + driver.run(active_rewirings=8) == []
    for count in range(5, 100):
        assert driver.run(seconds=2 * 86_400, active_rewirings=count) == []


def test_lag_must_last(driver):
    assert driver.run(times=50, lag=50_000) + driver.run(lag=0) == []
    assert driver.run(times=70, lag=50_000) == ["+lag"]
    assert driver.run(times=5, lag=9_000) == []
    assert driver.run(times=5, lag=100) == ["-lag"]


def test_stale_scores(driver):
    assert driver.run(stale_seconds=59) == []
    assert driver.run(times=3, stale_seconds=61) == ["+stale"]
    assert driver.run(times=3) == ["-stale"]


def test_a_burst_of_dead_letters_but_not_a_trickle(driver):
    assert driver.run(times=50, seconds=20, rejected=1) == []
    assert driver.run(times=30, rejected=1, rejection="not JSON") == ["+dead_letters"]
    assert "not JSON" in driver.alerts[0].message
    assert driver.run(times=200) == ["-dead_letters"]


cycles = st.fixed_dictionaries(
    {
        "z": st.sampled_from([0.0, 1.0, 100.0, 130.0, 151.0, 1e15, math.inf]),
        "peak": st.sampled_from([0.0, 100.0, 400.0, math.inf]),
        "times": st.sampled_from([1, 4, 20]),
        "seconds": st.sampled_from([-5, 0, 1, 4_000]),
        "budget": st.sampled_from([None, 150.0]),
        "rewired": st.integers(0, 1),
        "active_rewirings": st.sampled_from([0, 10, 100]),
        "closed_traps": st.integers(0, 1),
        "rejected": st.sampled_from([0, 20]),
        "lag": st.sampled_from([0, 10**6]),
        "stale_seconds": st.sampled_from([0.0, 100.0]),
    }
)


@settings(max_examples=40)
@given(st.lists(cycles, max_size=15))
def test_any_readings_alternate_alerts_and_a_restart_changes_nothing(history):
    unbroken, restarting = Driver(), Driver(restarts=True)
    still_open = set()
    for cycle in history:
        restarting.run(**cycle)
        for turn in unbroken.run(**cycle):
            assert (turn[1:] in still_open) == (turn[0] == "-")
            still_open ^= {turn[1:]}
    assert {alert.kind for alert in unbroken.monitor.open()} == still_open
    assert len({alert.id for alert in unbroken.alerts}) == len(unbroken.alerts)
    assert [a.as_json() for a in restarting.alerts] == [a.as_json() for a in unbroken.alerts]


FIRST_RELEASE = """{
  "incidents": 7, "z": 130.0, "breached_at": null, "since": {}, "rejected": {"1699999999": 2},
  "lows": [{"at": 1699990000.0, "count": 40}],
  "rises": {"drift_jump": {"start": 100.0, "high": 130.0, "high_at": 1699999990.0}},
  "drift": {"recent": [4.87], "raised": [], "raised_readings": 0, "unblocked": 1,
    "blocks": [{"at": 1699999000.0, "level": 4.6, "weight": 3}],
    "batch_noise": {"variance": 0.0001, "steps": 50}, "block_noise": {"variance": 0.0, "steps": 2}},
  "open": {"drift_jump": {"incident": "news-drift_jump-1699999990-7", "graph": "news",
    "kind": "drift_jump", "severity": "warning", "status": "firing", "message": "Z jumped.",
    "started_at": 1699999990.0, "at": 1699999990.0, "max_segregation": 130.0, "budget": 150.0,
    "items": [{"id": "a", "title": null, "segregation": 130.0}],
    "causes": [{"at": 1699999988.0, "change": "list", "item": "a", "text": "A new ranking."}]}}
}"""


def opened(state):
    driver = Driver()
    driver.monitor = AlertMonitor(driver.settings, "news", state)
    return driver


def test_the_state_of_the_first_release_opens(caplog):
    driver = opened(FIRST_RELEASE)
    assert not caplog.records
    assert driver.run(130, 5) == []
    assert driver.run(100, 20) == ["-drift_jump"]
    assert driver.alerts[0].id == "news-drift_jump-1699999990-7-resolved"


def test_an_unknown_or_unreadable_part_does_not_lose_the_open_alerts(caplog):
    state = json.loads(FIRST_RELEASE) | {"drift": "other", "rises": 3, "novel": 1}
    state["open"]["novel"] = state["open"]["drift_jump"] | {"kind": "novel", "more": 1}
    driver = opened(json.dumps(state))
    assert "'drift' is unreadable" in caplog.text
    assert driver.run(130) == ["-novel"]
    assert [alert.kind for alert in driver.monitor.open()] == ["drift_jump"]


@pytest.mark.parametrize("state", ["", "{", "[]", "null"])
def test_a_state_that_is_no_object_starts_afresh(state):
    assert opened(state).run(200) == ["+over_budget"]


def test_the_state_stays_small():
    driver = Driver()
    for step in range(3_000):
        driver.run(200 + step % 7, rejected=step, lag=10**6, active_rewirings=step)
    assert len(driver.monitor.state()) < 6_000
