"""Ordinary mistakes get a message that says what to write."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import launch
from launch.results.record.reader import Record
from launch.runtime.run_options import outside_ids

QUICK = ("--nodes", 3, "--steps", 2, "--clock", "inline")


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("ring --loss 20", '--link "loss 20%"'),
        ("ring --loss=0.05", '--uplink "loss 5%"'),
        ("sweep ring --delay 30", '--link "delay 30ms"'),
        ("ring --jitter 2ms", '--link "delay 20ms 2ms"'),
        ("ring --uplink-loss 7%", '--uplink "loss 7%"'),
        ("ring --dt 0.1", "--period"),
        ("ring --kill 2", '--fault "50: kill 2"'),
        ("ring --R 2", "--set sensors.R=2"),
        ("ring --link loss 20% --steps 3", '--link "loss 20%"'),
        ("run --uplink loss 5% delay 3ms s.toml", '--uplink "loss 5% delay 3ms"'),
        ("run s.toml --fault 5: kill 1", '--fault "5: kill 1"'),
        ("ring --base kalman ekf", "--base kalman --base ekf"),
        ("ring --link --steps 3", "--link needs a value"),
        ("ring --weights ~no-such-user/w.csv --clock inline", "no such file"),
        ("ring --set plant.args=1 --clock inline", "should be a table, as in { key = value }"),
        ("ring --set plant.args.k=[[1],[1,2]] --clock inline", "args.k has rows of different"),
        ("ring --set plant.args.k=2024-05-01 --clock inline", "args may hold only"),
        ("help", "launch --help"),
        ("s.toml --steps 3", "launch run s.toml"),
        ("rooms.CSV", "launch data rooms.CSV"),
        ("r.db", "launch report r.db"),
        ("ring --stepz 3", "--steps"),
    ],
)
def test_a_command_line_that_cannot_be_parsed_gets_a_hint(cli, typed, hint):
    outcome = cli(*typed.split())
    assert outcome.exit_code == 2
    assert hint in outcome.output


def test_flags_take_units_and_lists(cli):
    outcome = cli("ring", *QUICK, "--period", "50ms", "--algorithm", "local,flooding", "--json")
    summary = json.loads(outcome.stdout)
    assert {"nodes/local", "nodes/flooding"} <= summary["estimators"].keys()
    assert Record(Path(summary["run"])).config.period == 0.05


def test_a_file_in_place_of_the_folder_for_figures_is_refused_before_the_runs(cli):
    Path("figures").touch()
    outcome = cli("paper", "observers", "-o", "figures")
    assert outcome.exit_code == 2
    assert "cannot be a folder" in outcome.stderr


def test_a_saved_scenario_keeps_the_conditions_on_a_logs_rows(cli, run):
    walks = np.random.default_rng(1).normal(size=(20, 2)).cumsum(axis=0)
    rows = [
        f"2024-05-01 10:{k:02},{room},{kind},{level + walks[k, i]:.3f}\n"
        for k in range(20)
        for i, room in enumerate(["east", "west"])
        for kind, level in [("temp", 20), ("humidity", 60)]
    ]
    Path("log.csv").write_text("time,room,kind,value\n" + "".join(rows))
    columns = ("--sensor", "room", "--value", "value", "--where", "kind=temp")
    first = cli("data", "log.csv", *columns, *QUICK[2:], "--save-scenario", "s.toml", "--json")
    assert first.exit_code == 0, first.output
    again = run("s.toml")
    assert again.summary["estimators"] == json.loads(first.stdout)["estimators"]
    assert 'where = ["kind=temp"]' in Path("s.toml").read_text()


def test_commas_separate_devices_unless_an_id_has_one():
    assert outside_ids(["1, 2", "hall, east", 3], ["hall, east"]) == ["1", "2", "hall, east", "3"]


@pytest.mark.parametrize("name", ["results.csv", "results.XLSX", "results.mat", "results.csv.gz"])
def test_a_record_that_is_named_like_a_table_gets_a_note_whose_command_works(cli, name):
    note = cli("ring", *QUICK, "--out", name).stderr
    words = note.partition("run: launch ")[2].splitlines()[0].split()
    assert words[:2] == ["export", name]
    assert cli(*words).exit_code == 0
    assert Path(words[-1]).stat().st_size


def test_python_gets_the_note_about_the_name_too():
    with pytest.warns(UserWarning, match="launch export"):
        launch.run("ring", nodes=3, steps=2, clock="inline", out="r.parquet")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scenario", None),
        ("scenario", "[plant]\nA = 1"),
        ("out", True),
        ("plant", {"A": 1}),
        ("outside", 1.5),
        ("set", 5),
        ("set", {1: 2}),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(name, value):
    with pytest.raises(launch.InputError, match=f"^{name} "):
        launch.run(**{"scenario": "ring", "clock": "inline", name: value})


def test_a_matrix_may_be_a_data_frame(cart, run):
    expected = run(cart, steps=3).summary["estimators"]
    cart["plant"] |= {"A": pd.DataFrame(cart["plant"]["A"]), "x0": range(2)}
    assert run(cart, set="steps=3").summary["estimators"] == expected


def test_there_is_no_warning_of_few_unseen_readings_when_all_arrived(cli):
    readings = np.random.default_rng(0).normal(size=(12, 2)).cumsum(axis=0)
    rows = [f"2024-05-01 10:{k:02},{a:.3f},{b:.3f}\n" for k, (a, b) in enumerate(readings)]
    Path("log.csv").write_text("time,east,west\n" + "".join(rows))
    words = ("data", "log.csv", "--clock", "inline", "--uplink", "none")
    output = cli(*words).output
    assert "nothing to score" in output
    assert "unseen readings" not in output
    # The sensors' own estimators do have unseen readings.
    output = cli(*words, "--algorithm", "local", "--link", "loss 100%").output
    assert "nothing to score" not in output
    assert "only 12 unseen readings" in output


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("sweep", "ring", "--vary", "plant=[1]"), "is not a plant"),
        (("ring", "--set", "log.file=~no-such-user/a.csv"), "no such file"),
    ],
)
def test_an_odd_name_is_refused_in_one_line(cli, words, message):
    done = cli(*words)
    assert done.exit_code == 2
    assert message in done.stderr
