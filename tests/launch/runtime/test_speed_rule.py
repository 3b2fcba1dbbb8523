"""The rule of `--speed auto`, for steps of 0.1 s with five slots. Half a slot is 10 ms."""

import pytest

from launch.runtime.speed_rule import Progress, SpeedRule, burst_length

GOOD = {"bad_steps": 0, "missed": 0}
STALL = {"bad_steps": 3, "missed": 150}
OVERLOAD = {"bad_steps": 10, "missed": 100}


@pytest.fixture
def rule():
    return SpeedRule(period=0.1, rounds=5)


def speeds_after(rule, windows, next_step=0):
    """The rule's speed after each window. By default a window has ten steps and lasts a second."""
    total = Progress(wall=0, steps=1, bad_steps=0, deadlines=0, missed=0, packets=0, late=0)
    rule.review(total, next_step)
    speeds = []
    for window in windows:
        usual = {"wall": 1, "steps": 10, "deadlines": 500, "packets": 1000, "late": 0}
        total = Progress._make(map(sum, zip(total, Progress(**usual | window), strict=True)))
        rule.review(total, next_step)
        speeds.append(rule.speed)
    return speeds


def test_one_quick_burst_shows_that_the_host_can_keep_up(rule):
    assert not rule.has_seen_enough([0.05])
    assert rule.has_seen_enough([0.05, 0.009])
    assert rule.start([0.05, 0.009]) == 1


@pytest.mark.parametrize("burst", [0.014, 0.04, 2.0])
def test_a_long_burst_is_given_half_a_slot_and_a_margin(rule, burst):
    half_slot = 0.01 / rule.start([burst, burst, 9 * burst])
    assert 1.3 * burst < half_slot < 2 * burst


def test_a_rehearsal_is_short(rule):
    assert rule.has_seen_enough([0.02] * 7)
    assert rule.has_seen_enough([0.2] * 3)
    assert rule.has_seen_enough([4.0])


def test_other_programs_lengthen_a_burst_only_so_far():
    assert burst_length(wall=0.003, processor=0.004) == 0.003
    assert burst_length(wall=0.5, processor=0.004) == 0.008


def test_a_stall_does_not_slow_the_run(rule):
    assert speeds_after(rule, [STALL, STALL, GOOD, STALL]) == [1, 1, 1, 1]


def test_stalls_that_keep_coming_do(rule):
    assert speeds_after(rule, [STALL] * 3) == [1, 1, 0.6]


def test_late_packets_slow_the_run(rule):
    assert speeds_after(rule, [{"bad_steps": 10, "missed": 0, "late": 100}]) == [0.6]


def test_a_run_that_falls_behind_gets_over_twice_the_time_that_its_steps_took(rule):
    (speed,) = speeds_after(rule, [OVERLOAD | {"wall": 5}])
    assert 2 * 0.5 < 0.1 / speed < 4 * 0.5


def test_steps_before_a_change_do_not_count_against_the_new_speed(rule):
    assert speeds_after(rule, [OVERLOAD] * 4, next_step=50) == [0.6] * 4


def test_the_speed_is_settled_after_the_first_seconds(rule):
    assert speeds_after(rule, [GOOD] * 8 + [OVERLOAD] * 3)[-1] == 1
    assert rule.is_settled


def test_the_speed_changes_at_most_four_times(rule):
    assert len(set(speeds_after(rule, [OVERLOAD] * 30))) == 4
