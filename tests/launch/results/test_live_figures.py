"""What the live views are told about each link and each sensor."""

import time
from pathlib import Path

import pytest
from recorded import random_walk

from launch.runtime.runner import Runner
from launch.scenario import load


def runner_of(scenario, **flags):
    return Runner(load(scenario, {"clock": "inline", **flags}), None, False, 0)


def state_after(scenario, **flags):
    runner = runner_of(scenario, **flags)
    runner.run()
    return runner.run_state


def test_a_links_loss_bursts_and_delay_are_those_of_the_packets_that_met_its_model():
    Path("trace.csv").write_text("delay_ms\nlost\n10\nlost\nlost\n20\n60\nlost\n30\n")
    state = state_after(random_walk(1), steps=11, uplink="trace trace.csv", fault=["8: cut a"])
    link = state.traffic.links["a", "base"]
    assert (link.sent, link.lost, link.bursts, link.loss) == (8, 4, 3, 0.5)
    assert link.delay.value == pytest.approx(30)


def test_a_duplicate_does_not_count_in_a_links_loss():
    state = state_after(random_walk(1), steps=10, uplink="duplicate 100%")
    link = state.traffic.links["a", "base"]
    assert (link.sent, link.loss) == (10, 0)


def test_health_and_cuts_are_those_of_the_last_step_that_was_scored():
    scenario = random_walk(5)
    scenario["sensors"][3]["duty"] = {"awake": 4, "asleep": 1}
    faults = ["4: kill b", "4: pause c", "4: cut a base", "5: kill a", "5: heal"]
    state = state_after(scenario, steps=5, fault=faults)
    state.missed["e"].add(1)

    health = [state.health(name) for name in "abcde"]
    assert health == ["on time", "down", "paused", "asleep", "late"]
    assert state.is_cut("a", "base")
    assert not state.is_cut("e", "base")


@pytest.mark.parametrize("steps", [0, 10])
@pytest.mark.parametrize(("elapsed", "silent"), [(11.9, False), (12.1, True)])
def test_a_sensor_is_silent_two_seconds_after_its_report_was_due(elapsed, silent, steps):
    state = runner_of(random_walk(2), steps=steps, period=10, fault=["0: kill b"]).run_state
    assert state.elapsed == 0
    state.ended = time.monotonic()
    state.began = state.ended - elapsed
    assert state.health("a") == ("silent" if silent else "on time")
    assert not state.is_silent("b")


def test_nobody_is_silent_once_the_last_step_is_in():
    state = state_after(random_walk(1), steps=3)
    state.began -= 100
    assert state.health("a") == "on time"


def test_the_slowdown_of_a_long_run_is_the_time_taken_over_the_time_planned():
    state = state_after(random_walk(1), steps=100, period=10)
    state.began = state.ended - 2 * 100 * 10
    assert state.slowdown == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("steps", [1, 2])
def test_a_run_whose_present_step_is_not_over_yet_has_not_slowed_down(steps):
    state = state_after(random_walk(1), steps=steps, period=10)
    state.began = state.ended - 10 * (steps + 1)
    assert 0.9 < state.slowdown <= 1


def test_the_history_holds_each_steps_squared_error(run):
    result = run(random_walk(1), steps=6)
    errors = (result.states("base/kalman") - result.states())[:, 0] ** 2
    history = state_after(random_walk(1), steps=6).scores["base/kalman"].history
    assert list(history) == pytest.approx(errors)


def test_a_link_that_was_cut_from_the_start_shows_no_loss():
    assert (
        state_after(random_walk(1), steps=2, fault=["0: cut a"]).traffic.links["a", "base"].loss
        == 0
    )
