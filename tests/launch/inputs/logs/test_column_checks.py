"""Each guess about a column is checked against the data, and --where settles a mixture."""

import pytest

WOBBLE = [round(0.1 * (k * k % 7), 1) for k in range(24)]


def table(header, row):
    return header + "\n" + "".join(f"{1717236000 + 60 * k},{row(k)}\n" for k in range(24))


@pytest.mark.parametrize(
    "count", [lambda k: k + 1, lambda k: 900 - k, lambda k: 500 * k, lambda k: k % 16]
)
def test_a_column_that_counts_is_not_taken_for_a_sensor(read, refusal, count):
    def row(k):
        return f"{count(k)},{WOBBLE[k]}"

    assert read(table("time,packet_no,a", row)).sensors == ("a",)
    assert "--value" in refusal(table("time,lfd,a", row))
    assert read(table("time,lfd,a", row), value="lfd,a").sensors == ("a", "lfd")


def test_a_column_named_ts_is_set_aside_only_if_it_holds_times(read):
    def sensors(ts):
        return read(table("time,ts,a", lambda k: f"{ts(k)},1.5"), time="time").sensors

    assert sensors(lambda k: 18 + WOBBLE[k]) == ("a", "ts")
    assert sensors(lambda k: 1717236000.25 + k) == ("a",)


def test_row_numbers_given_as_ids_are_refused(refusal):
    assert "another sensor" in refusal(table("time,n,v", lambda k: f"{k},1.5"), sensor="n")


@pytest.mark.parametrize("labels", [["t", "rh"], ["t", "t", "t", "rh"], ["1", "2"]])
@pytest.mark.parametrize("options", [{}, {"interval": "4min"}])
def test_quantities_that_take_turns_are_refused_under_any_name(read, refusal, labels, options):
    def row(k):
        label = labels[k % len(labels)]
        return f"x,{label},{WOBBLE[k] + (20 if label == labels[0] else 60)}"

    text = table("time,node,was,v", row)
    options = {"sensor": "node", "value": "v", **options}
    assert f"--where was={labels[0]}" in refusal(text, **options)
    assert read(text, where=[f"WAS = {labels[-1]}"], **options).values.min() >= 60


def test_labelled_rows_at_one_time_are_averaged_only_on_request(read, refusal):
    text = "time,id,copy,v\n0,x,A,1\n0,x,B,2\n1,x,A,3\n1,x,B,4\n"
    options = {"sensor": "id", "interval": "1"}
    assert "--where copy=A" in refusal(text, **options)
    assert read(text, where=["copy=A", "copy=B"], **options).values.tolist() == [[1.5], [3.5]]


def test_a_state_that_follows_the_readings_is_no_mixture(read):
    text = table("time,pump,v", lambda k: "on,80.5" if k // 3 % 2 else "off,0.5")
    assert read(text).sensors == ("v",)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["kind"], "Write COLUMN=VALUE"),
        (["knd=temp"], 'Did you mean "kind"?'),
        (["kind=tmp"], 'Did you mean "temp"?'),
        (["kind=temp", "v=2"], "no row meets all"),
    ],
)
def test_a_condition_that_selects_nothing_is_refused(refusal, where, message):
    assert message in refusal("time,kind,v\n0,temp,1\n1,rh,2\n", where=where)


def test_a_column_is_found_without_its_unit_and_the_unit_is_reported(read):
    log = read("time,room,Temp (°C),RH [%]\n0,a,1,2\n1,a,3,4\n", sensor="room", value="rh")
    assert log.values.tolist() == [[2], [4]]
    said = 'Took the sensors from column "room" and the readings from column "RH [%]" in %.'
    assert said in log.notes


def test_western_ids_in_a_code_page_are_read_as_they_are(read, refusal):
    text = "time,id,v\n0,{0},1\n1,{0},2\n"
    for name in ("Büro", "Salle à manger", "Größe"):
        assert read(text.format(name).encode("cp1252"), sensor="id").sensors == (name,)
    for name, page in (("Łódź", "cp1250"), ("Büro", "cp850"), ("Т1", "cp1251"), ("居間", "cp932")):
        assert "--encoding" in refusal(text.format(name).encode(page), sensor="id")


def test_an_id_that_cannot_be_printed_is_shown_with_its_line(refusal):
    message = refusal("time,id,v\n0,a,1\n1,b\tc,2\n2,a,3\n", sensor="id")
    assert 'line 3: the id "b\\tc"' in message


@pytest.mark.parametrize("first", [998, 4000])
@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
def test_a_no_break_space_in_a_number_does_not_shift_the_columns(read, first, space):
    counts = [f"{first + k:,}".replace(",", space) for k in range(4)]
    text = "".join(f"{k} {count} 55,5 2{k},5\n" for k, count in enumerate(counts))
    assert read(text, time="1", value="4").values.ravel().tolist() == [20.5, 21.5, 22.5, 23.5]
