"""Files as common tools write them, read with no flag."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

NAN = np.nan


def influx(series, tags="site"):
    """Write annotated CSV, with a table for each (field, tag, level)."""
    text = ""
    for table, (field, tag, level) in enumerate(series):
        text += (
            "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
            "#default,_result,,,,,,,\n"
            f",result,table,_start,_time,_value,_field,_measurement,{tags}\n"
        )
        for k in range(3):
            stamps = f"2024-06-01T00:00:00Z,2024-06-01T10:0{k}:00Z"
            text += f",,{table},{stamps},{level + k / 2},{field},soil,{tag}\n"
        text += "\n"
    return text


def monitor(*lines):
    return "".join(f"14:02:{second:06.3f} -> {text}\n" for second, text in lines)


def test_home_assistant_history_has_a_sensor_for_each_numeric_entity(read):
    states = {
        "sensor.hall": ["19.5", "unavailable", "19.75"],
        "switch.fan": ["on", "off", "unknown"],
        "sensor.shed": ["7", "8", "unknown"],
    }
    text = "entity_id,state,last_changed\n" + "".join(
        f"{entity},{state},2024-06-01T10:0{k}:00.500Z\n"
        for entity, column in states.items()
        for k, state in enumerate(column)
    )
    log = read(text)
    assert log.sensors == ("sensor.hall", "sensor.shed")
    assert_array_equal(log.values, [[19.5, 7], [NAN, 8], [19.75, NAN]])
    assert any('3 rows of "switch.fan"' in note for note in log.notes)


def test_thingspeak_gives_only_its_fields(read):
    text = "created_at,entry_id,field1,field2,latitude,longitude,elevation,status\n" + "".join(
        f"2024-06-01 10:0{k}:00 UTC,{70 + k},{k}.5,4,48.1,11.5,520,\n" for k in range(3)
    )
    assert read(text).sensors == ("field1", "field2")


@pytest.mark.parametrize(
    ("series", "sensors"),
    [
        ([("t", "east", 10), ("t", "west", 30)], ("east", "west")),
        ([("t", "east", 10), ("vwc", "east", 30)], ("t", "vwc")),
    ],
)
def test_influx_sensors_are_the_tag_or_the_field_that_varies(read, series, sensors):
    log = read(influx(series))
    assert log.sensors == sensors
    assert log.values.tolist() == [[10, 30], [10.5, 30.5], [11, 31]]


@pytest.mark.parametrize("options", [{}, {"interval": "1min", "sensor": "site"}])
def test_influx_fields_are_never_averaged(read, refusal, options):
    text = influx([("t", "east", 10), ("t", "west", 12), ("vwc", "east", 30), ("vwc", "west", 32)])
    assert "--where _field=t" in refusal(text, **options)
    assert read(text, where=["_field=vwc"], **options).values[0].tolist() == [30, 32]


def test_influx_tables_with_different_columns_are_refused(refusal):
    text = influx([("t", "east", 10)]) + influx([("t", "x1", 30)], tags="host")
    assert "line 10 starts another table" in refusal(text, where=["_field=t"])


def test_influx_1_groups_by_its_tags(read):
    text = "name,tags,time,mean\n" + "".join(
        f"air,site={site},{1717236000 + 60 * k}000000000,{level}.{k}\n"
        for site, level in (("a", 5), ("b", 6))
        for k in range(2)
    )
    log = read(text)
    assert (log.sensors, log.values.tolist()) == (("site=a", "site=b"), [[5, 6], [5.1, 6.1]])


def test_toa5_gives_its_units_and_keeps_a_temperature_named_ts(read):
    log = read(
        '"TOA5","Mast","CR300","77","CR300.Std.10","CPU:mast.CR300","1234","Minute"\n'
        '"TIMESTAMP","RECORD","Ts","Wind(1)"\n"TS","RN","Deg C","m/s"\n"","","Avg","Smp"\n'
        '"2024-06-01 10:00:00",0,14.5,2\n"2024-06-01 10:01:00",1,14.75,"NAN"\n'
    )
    assert_array_equal(log.values, [[14.5, 2], [14.75, NAN]])
    assert 'Took the readings from columns "Ts" in Deg C, "Wind(1)" in m/s.' in log.notes


def test_hobo_events_do_not_disturb_the_grid(read):
    data = (
        '"Plot Title: Pond"\n"#","Date Time, GMT+02:00","Temp, °C (LGR S/N: 42, SEN S/N: 42)",'
        '"Coupler Detached (LGR S/N: 42)","End Of File (LGR S/N: 42)"\n'
        "1,06/21/24 09:41:07 AM,,Logged,\n2,06/21/24 10:00:00 AM,14.517,,\n"
        "3,06/21/24 10:10:00 AM,14.613,,\n4,06/21/24 10:20:00 AM,14.709,,\n"
        "5,06/21/24 10:23:51 AM,,,Logged\n"
    ).encode("cp1252")
    for options in ({}, {"value": "temp"}):
        log = read(data, date_order="mdy", **options)
        assert log.values.tolist() == [[14.517], [14.613], [14.709]]


@pytest.mark.parametrize(
    "form", ["{},{}", "{}, {}", "{} {}", "{}\t{}", "a:{},b:{}", "a = {} V b = {} %"]
)
def test_the_serial_monitor_is_read_in_its_usual_forms(read, form):
    rows = [("3.25", "40"), ("nan", "41"), ("3.5", "43")]
    lines = [(2 + 2 * k, form.format(*row)) for k, row in enumerate(rows)]
    log = read(monitor((0.3, "Starting the 2 probes now"), *lines))
    assert_array_equal(log.values, [[3.25, 40], [NAN, 41], [3.5, 43]])
    assert "Set aside 1 line unlike the others, starting at line 1." in log.notes


def test_the_serial_monitor_may_print_a_header(read):
    assert read(monitor((0, "up,down"), (1, "1,2"), (2, "3,4"))).sensors == ("down", "up")


def test_labels_on_lines_of_their_own_are_separate_sensors(read):
    lines = [
        line
        for k in range(3)
        for line in ((k, f"Temp = 2{k}.5 *C"), (k + 0.03, f"Pressure = 99{k} hPa"))
    ]
    log = read(monitor(*lines))
    assert log.sensors == ("Pressure (hPa)", "Temp (*C)")
    assert log.values.tolist() == [[990, 20.5], [991, 21.5], [992, 22.5]]


def test_several_numbers_under_one_label_are_refused(refusal):
    assert "several numbers" in refusal(monitor((0, "acc: 1,2,3"), (1, "acc: 4,5,6")))
