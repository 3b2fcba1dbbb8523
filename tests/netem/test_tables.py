import subprocess
import sys

import pytest

from netem import InputError
from netem.tables import Row, find_table, numbers, read_rows, split_title
from netem.tables.reader import stream_rows


@pytest.mark.parametrize("separator", ["\t", ";", "|", " "])
def test_every_way_of_reading_finds_the_same_cells(separator):
    cells = [["time", "a"], ["1", "20,5"], ["2", "21,25"], ["3", "22,5"]]
    text = "\n".join(separator.join(row) for row in cells)
    expected = list(enumerate(cells, start=1))

    named = find_table(text, lambda names: "time" in names)
    unnamed = read_rows(text)
    dialect, streamed = stream_rows(text)

    assert [named.header, *named.rows] == unnamed.rows == list(streamed) == expected
    assert named.dialect.separator == unnamed.dialect.separator == dialect.separator == separator


def test_a_table_keeps_its_header_as_written_and_its_line_numbers():
    text = "Office link\n\nSeq;Delay (ms)\n# restart\n1;2,5\n"
    table = find_table(text, lambda names: "delayms" in names)
    assert table.header == Row(3, ["Seq", "Delay (ms)"])
    assert table.rows == [Row(5, ["1", "2,5"])]


def test_a_no_break_space_before_a_unit_is_not_a_separator():
    dialect, _ = stream_rows("time,a\n1,20.5\xa0°C\n2,21.5\xa0°C\n")
    assert dialect.separator == ","


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567,5", "1.234"], [1234567.5, 1234]),
        (["1\u2009234,5", "−2"], [1234.5, -2]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
    ],
)
def test_the_cells_of_a_column_settle_its_decimal_mark_together(texts, values):
    assert numbers(list(enumerate(texts, start=1)), "a number") == values


def test_grouped_numbers_that_disagree_on_the_mark_are_refused():
    with pytest.raises(InputError, match="line 1"):
        numbers([(1, "1,234,567"), (2, "0,5")], "a number")


def test_reading_tables_does_not_load_pandas():
    program = "import sys, netem.tables; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("1 2 3;", ["1", "2", "3"]),
        ("1,2,3;", ["1", "2", "3"]),
        ("1 100,5", ["1", "100,5"]),
        ("n1;n2;0,5", ["n1", "n2", "0,5"]),
        ("a b 0,5", ["a", "b", "0,5"]),
        ("Room 1,2", ["Room 1", "2"]),
        ("a,b\tc,d", ["a,b", "c,d"]),
        ("2024-06-01,20.5,a;b", ["2024-06-01", "20.5", "a;b"]),
    ],
)
def test_the_separator_is_the_one_that_leaves_numbers_whole(line, cells):
    assert read_rows(f"{line}\n" * 3).rows[0].cells == cells


@pytest.mark.parametrize(
    ("text", "title"),
    [
        ("Temp (°C)", ("temp", "°C")),
        ("loss [%]", ("loss", "%")),
        ("Delay_ms", ("delay", "ms")),
        ("x in m", ("x", "m")),
        ("Temp(2)", ("temp2", "")),
        ("Node ID", ("nodeid", "")),
    ],
)
def test_a_title_is_parted_from_its_unit(text, title):
    assert split_title(text) == title


def test_a_table_says_what_was_taken_and_what_was_skipped():
    text = "Office link\nSeq;Delay (ms)\n# restart\n1;2,5\n"
    table = find_table(text, lambda names: "delay" in names, without_units=True)
    assert table.understood({"the delay": 1}) == [
        'Read 1 row, and took the delay from column "Delay (ms)".',
        'Set aside 1 column: "Seq".',
        "Set aside 2 lines with no data, starting at line 1.",
    ]
