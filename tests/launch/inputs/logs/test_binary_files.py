import io
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

LONG = pd.DataFrame(
    {
        "when": pd.to_datetime(["2025-01-01 00:00", "2025-01-01 01:00"] * 2),
        "node": [7.0, 7.0, 10.0, 10.0],
        "temp": [1.234, np.nan, 3.125, 4.0],
    }
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("save", [LONG.to_excel, LONG.to_parquet], ids=["xlsx", "parquet"])
def test_stored_numbers_keep_their_values_and_whole_ids_lose_their_point(read, save, decimal):
    save(file := io.BytesIO())
    log = read(file.getvalue(), sensor="node", value="temp", decimal=decimal)
    assert log.sensors == ("7", "10")
    assert_array_equal(log.values, [[1.234, 3.125], [np.nan, 4]])


def test_a_parquet_index_with_a_zone_is_the_time(read):
    index = pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Paris")
    data = pd.DataFrame({"a": np.float32([0.1, 2, 3, 4]), "tags": [[1]] * 4}, index).to_parquet()
    assert read(data).values.tolist() == [[0.1], [2], [3], [4]]


def test_a_sheet_may_have_a_title_a_margin_and_the_clock_apart(read):
    rows = [[None, datetime(2025, 1, 1), time(hour), hour + 0.5] for hour in range(3)]
    log = read(workbook(log=[["Lab"], [], [None, "Date", "Time", "a"], *rows]))
    assert log.sensors == ("a",)
    assert log.values.tolist() == [[0.5], [1.5], [2.5]]


def test_several_sheets_of_data_need_a_choice(read, refusal):
    data = workbook(May=[["time", "a"], [1, 5], [2, 6]], June=[["time", "a"], [1, 7], [2, 8]])
    assert "May, June. Pick one with --sheet" in refusal(data)
    assert read(data, sheet="june").values.tolist() == [[7], [8]]
    assert 'Did you mean "June"?' in refusal(data, sheet="Juen")


def test_damaged_files_are_refused(refusal):
    assert "damaged" in refusal(workbook(log=[[1]])[:300])
    assert "damaged" in refusal(LONG.to_parquet()[:300])


def test_a_workbook_that_expands_too_far_is_refused(refusal, monkeypatch):
    monkeypatch.setattr("launch.inputs.logs.limits.MOST_BYTES", 1000)
    assert "expands beyond the limit" in refusal(workbook(log=[[1]]))


def test_a_sheets_units_are_not_its_header_though_its_last_column_is_mostly_empty(read):
    rows = [[step, 20 + step, 30 + step, *["moved"] * (step == 2)] for step in range(6)]
    log = read(workbook(a=[["t [s]", "T1", "T2", "Notes"], [None, "°C", "°C"], *rows]))
    assert log.sensors == ("T1", "T2")
    assert_array_equal(log.values, [row[1:3] for row in rows])
