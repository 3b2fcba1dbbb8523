import pytest

LONG = "Time,Probe No,Temp,RH\n1,s10,5,50\n1,s2,6,60\n2,s10,7,70\n2,s2,8,80\n"
WIDE = "time,a,b,remark,dead\n1,5,6,ok,NA\n2,7,8,ok,NA\n"


def test_names_match_in_any_case_or_spacing_and_ids_sort_naturally(read):
    log = read(LONG, time="TIME", sensor="probe_no", value=" temp")
    assert log.sensors == ("s2", "s10")
    assert log.values.tolist() == [[6, 5], [8, 7]]
    assert log.notes[:2] == (
        "Read 4 rows of 2 sensors, from 1 to 2.",
        "The grid has 2 steps, 1 apart, with 0.0% of the readings missing.",
    )


def test_ids_keep_their_spelling(read):
    text = "time,id,v\n1,007,1\n1,7,2\n1,NA,3\n2,007,4\n"
    assert read(text, sensor="id").sensors == ("007", "7", "NA")


def test_ids_that_differ_in_case_are_one_sensor_unless_they_report_together(read):
    log = read("time,id,v\n1,north,1\n2,NORTH,2\n3,north,3\n", sensor="id")
    assert (log.sensors, log.values.tolist()) == (("north",), [[1], [2], [3]])
    assert read("time,id,v\n1,a,1\n1,A,2\n2,a,3\n", sensor="id").sensors == ("A", "a")


def test_text_columns_and_silent_sensors_are_set_aside_with_a_note(read):
    log = read(WIDE)
    assert log.sensors == ("a", "b")
    assert 'Set aside column "remark": it holds text such as "ok".' in log.notes
    assert "Set aside 1 sensor with no reading: dead." in log.notes


def test_value_chooses_the_columns_of_a_wide_table(read):
    assert read(WIDE, value="B").values.tolist() == [[6], [8]]
    assert read(WIDE, value="b,2").values.tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, 'looks like a long table, with a sensor\'s id in column "Probe No"'),
        (LONG, {"value": "temp"}, "looks like a long table"),
        ("time,node,v\n1,1,5\n2,2,6\n3,1,7\n4,2,8\n", {}, "looks like a long table"),
        (LONG, {"sensor": "probe no"}, "--value, from: Temp, RH."),
        (LONG, {"sensor": "probe no", "value": "tempr"}, 'Did you mean "Temp"?'),
        (LONG, {"sensor": "temp", "value": "temp"}, "two roles"),
        ("x,y\n1,2\n3,4\n", {}, "--time, from: x, y."),
        ("1,2\n3,4\n", {"time": "x"}, "a number from 1 to 2"),
        ("time,a,a\n1,2,3\n2,3,4\n", {}, 'several columns are named "a"'),
        (WIDE, {"value": "dead"}, "every reading is missing"),
    ],
)
def test_an_unclear_choice_of_columns_is_refused(refusal, text, options, message):
    assert message in refusal(text, **options)


def test_a_unit_after_every_number_is_no_obstacle_but_two_units_are(read, refusal):
    text = "time,a\n0,20.5 °C\n1,\n2,-3°C\n"
    assert read(text, value="a").values[[0, 2], 0].tolist() == [20.5, -3]
    assert "not a number" in refusal(text + "3,70 °F\n", value="a")
