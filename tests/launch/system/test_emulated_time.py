from launch.system.emulated_time import EmulatedTime


def slowed_twice():
    time = EmulatedTime()
    time.change_speed(0, 0.5)
    time.change_speed(1000, 0.1)
    return time


def test_time_is_continuous_across_a_change_of_speed():
    time = slowed_twice()
    pairs = {-100: -200, 0: 0, 999: 1998, 1000: 2000, 1001: 2010, 1500: 7000}
    assert {emulated: time.wall(emulated) for emulated in pairs} == pairs
    assert {time.emulated(wall): wall for wall in pairs.values()} == pairs


def test_a_change_that_is_heard_twice_does_not_undo_later_ones():
    time = slowed_twice()
    time.change_speed(0, 0.5)
    assert time.stretches == slowed_twice().stretches
