import math

import numpy as np
import pytest

from benchmarks.drift import CLIMB, WARM_UP, delay, fired, series
from tests.worker.monitoring.alerts.driver import Driver

NOISES = ["independent, 2 %", "independent, 5 %", "heavy tails, 5 %", "memory 0.9, 5 %"]


@pytest.mark.parametrize("noise", NOISES)
def test_a_jump_and_a_climb_of_30_percent_are_caught(noise):
    for seed in range(100, 103):
        assert delay("jump", noise, seed) <= 20
        assert delay("climb", noise, seed) < CLIMB


@pytest.mark.parametrize("noise", NOISES)
def test_10_000_batches_of_steady_noise_raise_at_most_one_alert(noise):
    assert len(fired(series("steady", noise, 100))) <= 1


@pytest.mark.parametrize(("seconds", "idle"), [(0.01, 0), (1, 0), (60, 3)])
@pytest.mark.parametrize("shape", ["jump", "climb"])
def test_the_event_rate_does_not_matter(shape, seconds, idle):
    [(batch, kind)] = fired(series(shape, "independent, 2 %", 100), seconds, idle)
    assert kind == f"drift_{shape}"
    assert batch >= WARM_UP


def test_idle_cycles_do_not_make_noise_look_like_jumps():
    assert len(fired(series("steady", "independent, 5 %", 101), 60, 2)) <= 1


@pytest.mark.parametrize("batches", [25, 60, 300, 10_000])
def test_a_climb_from_the_very_first_batch(batches):
    values = [*np.linspace(100, 130, batches), *[130] * 15]
    assert [kind for _, kind in fired(values)] == ["drift_climb"]


@pytest.mark.parametrize("batches", [1, 3, 8, 12, 20, 50])
def test_no_speed_falls_between_a_jump_and_a_climb(batches):
    assert len(fired([*[100] * 20, *np.linspace(100, 130, batches + 1), *[130] * 30])) == 1


def test_one_event_on_a_quiet_topic_is_a_jump():
    driver = Driver()
    driver.run(100, 5, events=0)
    assert driver.run(130) + driver.run(130, 2, events=0) == ["+drift_jump"]
    assert "30%, from 100.0 to 130.0" in driver.alerts[0].message
    assert driver.run(130, 600, events=0) == []
    assert driver.run(100) + driver.run(100, 70, events=0) == ["-drift_jump"]


def test_a_spike_is_no_jump():
    driver = Driver()
    assert driver.run(100, 50) + driver.run(140, 2) + driver.run(100, 50) == []


@pytest.mark.parametrize("restarts", [False, True])
def test_a_level_that_holds_for_an_hour_is_the_new_baseline(restarts):
    driver = Driver(restarts=restarts)
    driver.run(50, 100)
    assert driver.run(65, 50, seconds=60) == ["+drift_jump"]
    assert driver.run(65, 200, seconds=60) == ["-drift_jump"]
    assert driver.run(85, 5) == ["+drift_jump"]


def test_rewirings_given_back_on_purpose_are_no_drift():
    driver = Driver()
    driver.run(80, 100)
    assert driver.run(130, peak=80, undone=9) + driver.run(130, 100) == []


def test_the_baseline_follows_a_plan_down():
    driver = Driver()
    driver.run(2_000, 100, mode="observe")
    driver.run(90, peak=2_000, rewired=40)
    assert driver.run(90, 5) + driver.run(120, 5) == ["+drift_jump"]
    assert driver.run(140, peak=155, rewired=1) == ["-drift_jump"]


def test_a_jump_past_the_budget_is_told_once():
    driver = Driver()
    assert driver.run(100, 50) + driver.run(200, 50) == ["+over_budget"]


def test_an_infinite_or_zero_z_leaves_the_baseline_alone():
    driver = Driver()
    for z in 100, math.inf, 100, 0, 100:
        assert driver.run(z, 40, budget=None, peak=min(z, 100)) == []
    assert driver.run(130, 5, budget=None) == ["+drift_jump"]


def test_exposure_drifts_apart_from_z():
    driver = Driver(restarts=True)
    for step in range(40):
        assert driver.run(exposure=5 + step % 2 / 100) == []
    turned = [kind for step in range(5) for kind in driver.run(exposure=7 + step / 100)]
    assert turned == ["+exposure_jump"] and "Exposure jumped by" in driver.alerts[0].message
    assert driver.run(exposure=5, exposure_peak=7, rewired=3) == ["-exposure_jump"]
