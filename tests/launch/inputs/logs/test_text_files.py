import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

CLEAN = "time,a,b\n1,20.5,1.25\n2,,1.5\n3,21.5,1.75\n"
VALUES = [[20.5, 1.25], [np.nan, 1.5], [21.5, 1.75]]
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "aligned": "time    a     b\n   1 20.5  1.25\n   2   NA  1.5\n   3 21.5  1.75\n",
    "savetxt": "# time a b\n1 20.5 1.25\n2 nan 1.5\n3 21.5 1.75\n",
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": "time a b\n1 20,5 1,25\n2 NA 1,5\n3 21,5 1,75\n",
    "quoted decimal commas": 'time,a,b\n1,"20,5","1,25"\n2,,"1,5"\n3,"21,5","1,75"\n',
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page in a title": ("Température\n" + CLEAN).encode("cp1252"),
    "title": "Lab log, March\nSerial:,1234\n\n" + CLEAN,
    "padded title": "Lab log,,\n,,\n" + CLEAN,
    "units": CLEAN.replace("b\n", "b\ns,°C,V\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# made by, a logger\n" + CLEAN.replace("\n3", "\n# restart\n3"),
    "totals": CLEAN + "Mean,21,1.5\n",
    "joined files": CLEAN + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "padding": CLEAN.replace(",", " , "),
    "index column": ",time,a,b\n0,1,20.5,1.25\n1,2,,1.5\n2,3,21.5,1.75\n",
    "shuffled": "b,TIME,a\n1.75,3,21.5\n1.25,1,20.5\n1.5,2,\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_log(read, form):
    log = read(SAVED[form])
    assert log.sensors == ("a", "b")
    assert_array_equal(log.values, VALUES)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", 'Set aside 2 lines above the data, starting with "Lab log March".'),
        ("totals", "Set aside 1 row with no time, starting at line 5."),
        ("joined files", "Set aside 1 row repeating the header, starting at line 5."),
        ("joined files", "Set aside 5 doubled readings."),
        ("comments", "Set aside 1 row of comment, starting at line 5."),
    ],
)
def test_what_is_set_aside_is_noted(read, form, note):
    assert note in read(SAVED[form]).notes


def test_without_a_header_columns_go_by_number_and_an_empty_field_keeps_its_place(read):
    log = read("1 7 20.5 3\n2 7  4\n3 7 21.5 \n", time="1", sensor="2", value="4")
    assert_array_equal(log.values, [[3], [4], [np.nan]])


def test_a_column_that_is_always_empty_keeps_its_number(read):
    log = read("1 7 0 0  2.5\n2 7 0 0  2.25\n3 7 0 0  2\n", time="1", value="6")
    assert log.values.tolist() == [[2.5], [2.25], [2]]


def test_a_header_may_name_sensors_by_number(read):
    log = read("10,007,step\n1,2,0\n3,4,1\n")
    assert log.sensors == ("007", "10")
    assert log.values.tolist() == [[2, 1], [4, 3]]


def test_a_code_page_is_asked_for_when_an_id_depends_on_it(read, refusal):
    data = "time,Кухня\n1,5\n2,6\n".encode("cp1251")
    assert "--encoding" in refusal(data)
    assert read(data, encoding="cp1251").sensors == ("Кухня",)


@pytest.mark.parametrize("word", ["", "NA", "n/a", "NaN", "null", "mq", "-", "#N/A", "inf"])
def test_the_usual_words_mean_missing(read, word):
    assert_array_equal(read(f"time,a\n1,5\n2,{word}\n3,7\n").values, [[5], [np.nan], [7]])


def test_a_code_for_missing_is_pointed_out_and_can_be_declared(read):
    text = "time,a\n1,5\n2,-999.0\n3,7\n"
    assert any("--missing -999" in note for note in read(text).notes)
    assert_array_equal(read(text, missing=["-999"]).values, [[5], [np.nan], [7]])


def test_a_mark_that_may_group_thousands_is_asked_about(read, refusal):
    text = "time;a\n1;999\n2;1,234\n"
    assert 'line 3: "1,234"' in refusal(text)
    assert "--decimal" in refusal(text)
    assert read(text, decimal=",").values[1, 0] == 1.234
    assert read(text, decimal=".").values[1, 0] == 1234


def test_other_numbers_settle_the_decimal_mark(read):
    assert read("time;a;b\n1;1.234;0,5\n2;999;1 000,5\n").values.tolist() == [
        [1234, 0.5],
        [999, 1000.5],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,a\n", "no rows"),
        (b"\x00\x01\x02\x03\xff" * 9, "binary"),
        ('{"time": 1}', "JSON"),
        ("time,a\n\n1,5\n2,ERR\n3,6\n", 'line 4: "ERR" in column "a" is not a number'),
        ("time,a\n1,5\n2,1e999\n", "too large"),
        ("time;a\n1;5.5\n2;6,5\n3;7.5\n", 'line 3: "6,5"'),
        ("time,a,b\n1,5,6\n2,5,5,6\n3,5,6\n", "line 3 has 4 cells"),
        ("time,a\n1,20,5\n2,21,5\n", "line 2 has 3 cells"),
        ("time  a  b\n1  5  6\n2     6\n3  5  6\n4  5  6\n", "line 3 has 2 cells"),
        ('time,a,note\n1,5,"x\n2,6,y\n3,7,z\n', "line 2: a quotation mark"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(refusal, content, message):
    assert "log.csv: " in refusal(content)
    assert message in refusal(content)


def test_a_title_with_a_date_and_a_clock_is_not_data(read):
    log = read("Exported 2024-04-02, 09:15\ntime,a\n2024-03-01,5\n2024-03-02,7\n")
    assert log.values.tolist() == [[5], [7]]


def test_points_that_appear_only_above_999_are_asked_about(refusal):
    assert "--decimal" in refusal("time\ta\n1\t998\n2\t1.004\n3\t997\n")
