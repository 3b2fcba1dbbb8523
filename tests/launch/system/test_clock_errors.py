"""Step k starts at k × period × (1 + drift) + offset, give or take the jitter."""

import math

import pytest
from recorded import arrival_steps, random_walk
from scipy import stats

from launch.system.local_clock import LocalClock

PERIOD = 0.1


def arrivals_with(run, clock, steps, delay=0.0):
    """By step of sending, the step in which the base station, whose clock is right, reads it."""
    scenario = random_walk(1)
    scenario["sensors"][0]["clock"] = clock
    result = run(scenario, steps=steps, period=PERIOD, uplink=f"delay {1000 * delay}ms")
    return {sent: at for (_, sent), at in arrival_steps(result).items()}


@pytest.mark.parametrize(
    ("offset", "drift", "delay"),
    [
        (0.03, 0, 0.08),
        (0.03, 0, 0.06),
        (0.0001, 0.047, 0),
        (0.0501, -0.009, 0.07),
        (-0.03, 0, 0.12),
    ],
)
def test_offset_and_drift_move_the_time_at_which_a_sensor_sends(run, offset, drift, delay):
    expected = {}
    for step in range(60):
        sent = max(0, step * PERIOD * (1 + drift) + offset)
        # A packet from a clock that is ahead waits for its step.
        expected[step] = max(step, math.floor((sent + delay) / PERIOD))
    arrivals = arrivals_with(run, {"offset": offset, "drift": drift}, 60, delay)
    assert arrivals == {sent: at for sent, at in expected.items() if at < 60}


@pytest.mark.parametrize(("delay", "share"), [(0.079, 0), (0.09, 0.25), (0.11, 0.75), (0.121, 1)])
def test_jitter_is_uniform_on_both_sides(run, delay, share):
    arrivals = arrivals_with(run, {"jitter": 0.02}, 200, delay)
    late = sum(arrivals[step] > step for step in range(1, 199))
    assert stats.binomtest(late, 198, share).pvalue > 1e-4


@pytest.mark.parametrize("jitter", [0, 100])
@pytest.mark.parametrize(("offset", "drift"), [(0, 0), (300, 0.05), (300, -0.05), (-300, 0)])
def test_a_time_is_given_the_latest_step_that_can_have_begun(offset, drift, jitter):
    clock = LocalClock(period=1000, slots=1, offset=offset, drift=drift, jitter=jitter)
    for step in range(1, 50):
        earliest = round(step * 1000 * (1 + drift)) + offset - jitter
        assert clock.start(step) >= earliest
        assert (clock.step_by(earliest - 1), clock.step_by(earliest + 1)) == (step - 1, step)
