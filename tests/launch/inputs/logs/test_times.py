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
        (["19:58", "19:59", "20:00", "06:00"], {}, "pass midnight"),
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


def in_order(log):
    return log.values.ravel().tolist() == [*range(len(log.values))]


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("%H:%M:%S %d/%m/%Y", "dates with the day first, and a 24-hour clock"),
        ("%I:%M %p %m/%d/%Y", "dates with the month first, and a 12-hour clock"),
        ("%H:%M %Y-%m-%d", "dates with the year first"),
        ("%Y-%j %H:%M", "a year and a day of the year"),
        ("%H:%M:%S.%f", "a clock with no date"),
    ],
)
def test_the_form_of_the_times_is_stated(read, form, words):
    log = read(table(HOURS.strftime(form)))
    assert_array_equal(log.values, WITH_A_GAP)
    assert any(note.startswith(f"Read the times as {words}") for note in log.notes)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Year;Month;Day;Hour", "%Y;%m;%d;%H"),
        ("day;month;year;time", "%d;%b;%y;%H:%M"),
        ("YY;MM;DD;hh;mm", "%y;%m;%d;%H;%M"),
        ("Jahr;Monat;Tag;Stunde;Minute;Sekunde", "%Y;%m;%d;%H;%M;%S"),
        ("Year_RTM;Day_RTM;Hour_Minute_RTM", "%Y;%j;%H%M"),
        ("date;hour;minute", "%Y-%m-%d;%H;%M"),
        ("hhmm", "%H%M"),
    ],
)
def test_the_parts_of_a_time_are_found_from_the_header(read, header, form):
    log = read(table(HOURS.strftime(form), header))
    assert_array_equal(log.values, WITH_A_GAP)
    assert "1 h apart" in log.notes[1]


def test_a_minimum_is_not_taken_for_the_minute(read):
    assert read("year,month,day,min,max\n2025,1,1,3,9\n2025,1,2,4,8\n").sensors == ("max", "min")


def test_campbell_arrays_pass_2400_and_the_end_of_a_leap_year(read, refusal):
    rows = ["2024;366;2330", "2024;366;2345", "2024;366;2400", "2025;1;15", "2025;1;30"]
    log = read(table(rows).split("\n", 1)[1], time="1,2,3")
    assert in_order(log)
    assert "15 min apart" in log.notes[1]
    wrong = table(["2025;365;100", "2025;366;100"], "year;doy;hhmm")
    assert "line 3" in refusal(wrong, time="year,doy,hhmm")


@pytest.mark.parametrize("start", ["1968-12-20", "1999-12-20", "2004-02-20"])
@pytest.mark.parametrize(("header", "form"), [("year;month;day", "%y;%m;%d"), ("date", "%d %b %y")])
def test_two_digit_years_stay_together(read, start, header, form):
    days = pd.date_range(start, periods=30).strftime(form)
    assert in_order(read(table(days, header), time=header.replace(";", ",")))


@pytest.mark.parametrize(
    ("frequency", "header", "form", "apart"),
    [
        ("MS", "date", "%Y-%m-%d", "1 month"),
        ("ME", "date", "%d/%m/%Y", "1 month"),
        ("MS", "date", "%b %Y", "1 month"),
        ("MS", "date", "%m/%Y", "1 month"),
        ("MS", "date", "%Y%m", "1 month"),
        ("MS", "year;month", "%Y;%m", "1 month"),
        ("QS", "date", "%Y-%m", "3 months"),
        ("YE", "date", "%Y-%m-%d", "1 year"),
        ("YS", "year", "%Y", "1"),
        ("28D", "date", "%Y-%m-%d", "28 d"),
    ],
)
def test_months_and_years_follow_the_calendar(read, frequency, header, form, apart):
    log = read(table(pd.date_range("1901", periods=110, freq=frequency).strftime(form), header))
    assert in_order(log)
    assert f"110 steps, {apart} apart" in log.notes[1]


def test_an_interval_of_a_month_averages_calendar_months(read):
    days = pd.date_range("2024-01-01", "2024-03-31").strftime("%Y-%m-%d")
    assert read(table(days), interval="1mo").values.ravel().tolist() == [15, 45, 75]


def test_a_hobo_header_gives_the_offset_and_midnight_gives_the_order(read):
    times = pd.date_range("2025-03-04 11:00", periods=30, freq="h").strftime("%m/%d/%y %I:%M:%S %p")
    log = read(table(times, '"Date Time, GMT+01:00"'))
    assert in_order(log)
    assert any("month first" in note and "GMT+01:00" in note for note in log.notes)


def test_a_clock_alone_passes_several_midnights_in_either_direction(read):
    clocks = pd.date_range("2025-01-01 22:00", periods=200, freq="20min").strftime("%H:%M:%S")
    assert in_order(read(table(clocks)))
    assert read(table(clocks[::-1])).values.ravel().tolist() == [*range(200)][::-1]
    rows = [f"{clocks[step]};{first};{step}\n" for first in (0, 7) for step in range(first, 20)]
    log = read("time;id;v\n" + "".join(rows), sensor="id")
    assert log.values[7:, 1].tolist() == [*range(7, 20)]


def stamps(start, count):
    return [*pd.date_range(start, periods=count, freq="5min").strftime("%Y-%m-%d %H:%M:%S")]


@pytest.mark.parametrize(
    ("before", "after", "remedy"),
    [
        (range(700, 20_000, 1001), range(730, 9000, 1001), "restart or wrap"),
        (range(700, 20_000, 1001), [730], "restart or wrap"),
        (range(900_000, 910_000, 500), range(300, 3000, 500), "restart or wrap"),
        (range(2**32 - 100, 2**32, 10), range(0, 50, 10), "restart or wrap"),
        (range(256), range(256), "restart or wrap"),
        (stamps("2025-10-26 01:00", 24), stamps("2025-10-26 02:00:09", 24), "--timezone"),
        (stamps("2025-05-01 11:00", 24), stamps("2025-05-01 01:00", 24), "12-hour clock"),
    ],
)
def test_time_that_runs_backwards_is_refused(refusal, before, after, remedy):
    message = refusal(table([*before, *after]))
    assert f"line {len(before) + 2}: the time" in message
    assert remedy in message


@pytest.mark.parametrize(
    "steps",
    [
        [*range(60)][::-1],
        [*range(30, 60), *range(30)],
        [*range(40), *range(20, 60)],
        [*range(10), *range(15, 30), *range(10, 15), *range(30, 60)],
        [0, 2, 1, *range(4, 60), 3],
        sorted(range(60), key=str),
        np.random.default_rng(0).permutation(60),
    ],
)
@pytest.mark.parametrize("start", [0, 1_738_360_800])
def test_rows_that_are_only_out_of_order_are_read(read, steps, start):
    assert in_order(read("time,a\n" + "".join(f"{start + step},{step}\n" for step in steps)))


@pytest.mark.parametrize(
    ("form", "frequency", "name"),
    [("%H%M", "min", "hhmm"), ("%H%M", "30min", "hhmm"), ("%H%M%S", "5min", "hhmmss")],
)
def test_a_counter_that_is_a_clock_is_refused_until_it_is_named(
    read, refusal, form, frequency, name
):
    times = pd.date_range("2025-01-01 00:45", periods=30, freq=frequency).strftime(form).astype(int)
    assert f'name the column "{name}"' in refusal(table(times))
    assert in_order(read(table(times, name)))


def test_a_counter_that_is_a_date_is_refused_until_its_order_is_given(read, refusal):
    text = table(pd.date_range("2025-01-20", periods=20).strftime("%y%m%d"))
    assert 'line 14: "250201" follows 250131' in refusal(text)
    assert in_order(read(text, date_order="ymd"))


@pytest.mark.parametrize("step", [1, 20, 50, 100, 1000])
def test_a_round_counter_is_not_taken_for_a_clock(read, step):
    assert in_order(read(table(range(0, 20 * step, step))))


def test_a_date_in_2000_keeps_its_year_beside_a_clock(read):
    assert in_order(read(table(["28.02.00;23:00", "29.02.00;00:00"], "date;time")))


def test_a_unix_time_is_preferred_to_a_column_of_years(read):
    times = [f"2025;{1_738_360_800 + step}" for step in range(3)]
    assert read(table(times, "year;when"), value="a").values.ravel().tolist() == [0, 1, 2]
