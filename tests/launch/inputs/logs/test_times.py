import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

HOURS = pd.to_datetime(
    ["2025-01-31 22:00", "2025-01-31 23:00", "2025-02-01 00:00", "2025-02-01 02:00"]
)
WITH_A_GAP = [[0], [1], [2], [np.nan], [3]]


def table(times, header="time"):
    return f"{header};a\n" + "".join(f"{time};{value}\n" for value, time in enumerate(times))


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M+05:30", "%Y/%m/%d %H:%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M", "%d.%m.%Y %H.%M.%S"),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y", "%Y-%m-%d %H:%M CET"),
        *("%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H", "%Y%m%dT%H%M%SZ", "%Y-%m-%d_%H-%M-%S"),
    ],
)
def test_dates_are_read_in_any_usual_form(read, form):
    log = read(table(HOURS.strftime(form)))
    assert_array_equal(log.values, WITH_A_GAP)
    assert "5 steps, 1 h apart" in log.notes[1]


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_unix_times_are_read_in_any_unit(read, per_second):
    log = read(table(int(time.timestamp()) * per_second for time in HOURS))
    assert_array_equal(log.values, WITH_A_GAP)
    assert "1 h apart" in log.notes[1]


@pytest.mark.parametrize(
    "times",
    [
        [7, 8, 9, 11],
        [0.1, 0.2, 0.3, 0.5],
        [45688.916667, 45688.958333, 45689, 45689.083333],
        [1738360800.01, 1738360800.02, 1738360800.03, 1738360800.05],
        ["9:59:58", "9:59:59", "10:00:00", "10:00:02"],
        ["2025-01", "2025-02", "2025-03", "2025-05"],
    ],
)
def test_counters_clocks_and_months_make_a_grid(read, times):
    assert_array_equal(read(table(times)).values, WITH_A_GAP)


@pytest.mark.parametrize(
    ("header", "form", "time"),
    [
        ("date;time", "%d/%m/%Y;%H:%M", None),
        ("date;time", "%d/%m/%Y;%H:%M", "Time, Date"),
        ("date;hour", "%Y-%m-%d;%H", None),
        ("date;time", "%Y%m%d;%H%M%S", None),
        ("y;m;d;h", "%Y;%m;%d;%H", "y,m,d,h"),
    ],
)
def test_the_time_may_be_spread_over_columns(read, header, form, time):
    assert_array_equal(read(table(HOURS.strftime(form), header), time=time).values, WITH_A_GAP)


def test_dates_that_read_both_ways_need_an_order(read, refusal):
    text = table(["03/04/2025", "04/04/2025", "05/04/2025"])
    assert 'line 2: "03/04/2025"' in refusal(text)
    assert "--date-order dmy or --date-order mdy" in refusal(text)
    assert "1 d apart" in read(text, date_order="dmy").notes[1]
    assert len(read(text, date_order="mdy", interval="1d").values) == 62


AUTUMN = [f"2025-10-26 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
SPRING = [f"2025-03-30 0{hour}:00" for hour in (0, 1, 3, 4)]


def test_offsets_carry_a_log_through_a_clock_change(read):
    times = [time + ("+02:00" if row < 3 else "+01:00") for row, time in enumerate(AUTUMN)]
    assert read(table(times)).values.ravel().tolist() == [0, 1, 2, 3, 4, 5]


def test_a_repeated_hour_needs_the_zone_and_is_read_in_either_direction(read, refusal):
    assert "--timezone" in refusal(table(AUTUMN))
    assert read(table(AUTUMN), timezone="europe/paris").values.ravel().tolist() == [*range(6)]
    newest_first = read(table(AUTUMN[::-1]), timezone="Europe/Paris")
    assert newest_first.values.ravel().tolist() == [5, 4, 3, 2, 1, 0]


def test_a_skipped_hour_is_pointed_out_and_closed_by_the_zone(read):
    assert any("--timezone" in note for note in read(table(SPRING)).notes)
    assert read(table(SPRING), timezone="Europe/Paris").values.ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2025-02-27", "2025-02-28", "2025-02-30"], {}, 'line 4: "2025-02-30" is not a date'),
        (["2025-02-27", "soon", "2025-02-28"], {}, 'line 3: "soon" is not a date'),
        (["13/01/2025", "14/01/2025", "01/15/2025"], {}, "line 4"),
        (["23:58", "23:59", "00:00"], {}, "pass midnight"),
        (["2025-01-01 10:00Z", "2025-01-01 11:00"], {}, "--timezone"),
        (["2025-03-30 01:30", "2025-03-30 02:30"], {"timezone": "Europe/Paris"}, "never happened"),
        (SPRING, {"timezone": "Europe/Pariss"}, 'Did you mean "Europe/Paris"?'),
        (SPRING, {"date_order": "ydm"}, "--date-order"),
        (SPRING, {"interval": "30"}, "no unit"),
        (SPRING, {"interval": "0s"}, "not a positive time"),
        ([1, 2], {"interval": "30s"}, "plain number"),
        ([1], {}, "only one time"),
    ],
)
def test_bad_times_are_refused(refusal, times, options, message):
    assert message in refusal(table(times), **options)
