import numpy as np
import pytest
from numpy.testing import assert_array_equal

START = 1_738_360_800


def long_table(rows):
    return "time,id,v\n" + "".join(f"{time},{sensor},{value}\n" for time, sensor, value in rows)


@pytest.mark.parametrize(("period", "jitter", "loss"), [(30, 3, 0.2), (30, 0, 0.7), (30.4, 1, 0)])
def test_staggered_uneven_and_lossy_clocks_keep_their_steps(read, period, jitter, loss):
    rng = np.random.default_rng(1)
    rows = [
        (round(START + period * step + 5 * sensor + rng.uniform(-jitter, jitter), 2), sensor, step)
        for step in range(300)
        for sensor in range(3)
        if step in (0, 299) or rng.random() >= loss
    ]
    expected = np.full((300, 3), np.nan)
    for _, sensor, step in rows:
        expected[step, sensor] = step
    assert_array_equal(read(long_table(rows), sensor="id").values, expected)
    assert_array_equal(read(long_table(rows[::-1]), sensor="id").values, expected)


def test_a_longer_interval_averages_from_the_first_time(read):
    log = read(long_table((START + 600 * i, "a", i) for i in range(12)), sensor="id", interval="1h")
    assert log.values.tolist() == [[2.5], [8.5]]
    assert any(note.startswith("Averaged") for note in log.notes)


def test_two_values_for_one_instant_are_refused_unless_averaged(read, refusal):
    text = long_table([(1, "a", 5), (2, "a", 6), (1, "a", 7)])
    assert 'lines 2 and 4 give sensor "a" different values' in refusal(text, sensor="id")
    assert read(text, sensor="id", interval="1").values.tolist() == [[6], [6]]


def test_a_mostly_empty_grid_is_refused_until_the_interval_is_given(read, refusal):
    text = long_table((time, "a", 1) for time in (1, 2, 3, 501, 502))
    assert 'line 5: "501" comes after a gap of 497 steps' in refusal(text, sensor="id")
    assert "--interval" in refusal(text, sensor="id")
    log = read(text, sensor="id", interval="1")
    assert log.values.shape == (502, 1)
    assert any("497 steps" in note for note in log.notes)


def test_a_stray_time_is_refused_with_its_line(refusal):
    rows = [(time, "a", 1) for time in (START, START + 1, 0, START + 2, START + 3)]
    assert 'line 4: "0" is 1,738,360,799 steps from' in refusal(long_table(rows), sensor="id")


def test_too_large_a_grid_is_refused(refusal):
    rows = [(time, "a", 1) for time in (1, 2, 3, 10**8, 10**8 + 1, 10**8 + 2)]
    assert "limit of 50,000,000 cells" in refusal(long_table(rows), sensor="id")


def test_too_many_sensors_are_refused(refusal):
    rows = [(sensor % 2, sensor, 1) for sensor in range(1001)]
    assert "1,001 sensors, over the limit" in refusal(long_table(rows), sensor="id")
