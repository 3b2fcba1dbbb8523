import csv
import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import columns
from scipy.io import loadmat

import launch


@pytest.fixture
def result(run, cart):
    return run(cart, link="loss 20%", uplink="loss 20% delay 150ms 150ms", out="r.db")


def alter(statement):
    with closing(sqlite3.connect("r.db")) as db, db:
        db.execute(statement)


def test_the_summary_follows_from_the_tables(result):
    summary, rows = result.summary, result.estimates
    errors = columns(rows, "x") - result.states()[rows["step"]]
    for key, chosen in (("base/kalman", True), ("nodes/consensus-hybrid", False)):
        mse = (errors[(rows["where"] == "base") == chosen] ** 2).sum(axis=1).mean()
        assert summary["estimators"][key]["mse"] == pytest.approx(mse, rel=1e-12)
    counts = summary["packets"]
    assert counts["sent"] == len(result.packets) == 20 * (6 + 3)
    for fate in ("delivered", "lost", "dropped", "in_flight"):
        assert counts[fate] == (result.packets["fate"] == fate).sum()
    assert counts["in_flight"] > 0


def test_an_optimal_filter_has_a_nees_of_one(run):
    scenario = {"plant": {"A": np.zeros((3, 3)), "Q": 2}, "sensors": [{"C": [1, 1, 0], "R": 1}]}
    summary = run(scenario, steps=1000, algorithm="none").summary
    # With A = 0 the steps are independent, so this is a chi-square on 3000 degrees of freedom.
    assert summary["estimators"]["base/kalman"]["nees"] == pytest.approx(
        1, abs=4 * (2 / 3000) ** 0.5
    )


@pytest.mark.parametrize(
    ("table", "header"),
    [
        ("estimates", "step,where,estimator,x0,x1,var0,var1"),
        ("packets", "step,slot,from,to,fate,delay_ms"),
        ("readings", "step,sensor,y0,y1"),
        ("truth", "step,x0,x1"),
    ],
)
def test_export_prints_each_table_at_full_precision(cli, result, table, header):
    text = cli("export", "r.db", table).stdout
    assert text.partition("\n")[0] == header
    last = header.rpartition(",")[2]
    printed = [float(row[last] or "nan") for row in csv.DictReader(io.StringIO(text))]
    np.testing.assert_array_equal(printed, getattr(result, table)[last])


@pytest.mark.parametrize(
    ("name", "load"),
    [("e.parquet", pd.read_parquet), ("e.npz", np.load), ("e.mat", loadmat)],
)
def test_export_writes_by_extension(cli, result, name, load):
    assert cli("export", "r.db", "estimates", "-o", name).exit_code == 0
    np.testing.assert_array_equal(np.ravel(load(name)["x1"]), result.estimates["x1"])


def test_an_id_stays_text_in_a_spreadsheet(cli, run, cart):
    cart["sensors"][0]["id"] = '=HYPERLINK("x"),[red]'
    rows = csv.DictReader(io.StringIO(cli("export", run(cart).path, "readings").stdout))
    assert next(rows)["sensor"] == "'" + cart["sensors"][0]["id"]


@pytest.mark.parametrize(
    "command",
    [
        ("ring", "--clock", "inline", "--steps", 1, "--out"),
        ("init",),
        ("export", "r.db", "truth", "-o"),
    ],
)
def test_a_file_is_replaced_only_when_asked(cli, result, command):
    Path("mine.csv").write_text("precious")
    refused = cli(*command, "mine.csv")
    assert (refused.exit_code, Path("mine.csv").read_text()) == (2, "precious")
    assert "--overwrite" in refused.stderr
    assert cli(*command, "mine.csv", "--overwrite").exit_code == 0
    assert Path("mine.csv").read_bytes() != b"precious"


def test_runs_in_one_second_get_records_of_their_own(run, cart):
    assert len({run(cart, steps=1).path for _ in range(3)}) == 3


def test_json_is_the_records_summary_and_all_of_standard_output(cli):
    printed = json.loads(cli("ring", "--clock", "inline", "--steps", 3, "--json").stdout)
    assert printed == launch.open_run(printed["run"]).summary


def test_check_agrees_without_the_files_that_the_scenario_named(cli, run, cart):
    Path("t.csv").write_text("delay_steps\n3\nlost\n0\n")
    path = run(cart, uplink="trace t.csv").path
    Path("t.csv").unlink()
    assert "All 80 estimates agree" in cli("check", path).stdout


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE estimates SET x = variance WHERE step = 7 AND place = 'b'",
        "DELETE FROM estimates WHERE step = 7",
        "DELETE FROM inbox WHERE step = 7",
        "UPDATE readings SET y = zeroblob(8) WHERE step = 7 AND sensor = 'a'",
    ],
)
def test_check_finds_where_a_record_was_altered(cli, result, damage):
    alter(damage)
    outcome = cli("check", "r.db")
    assert outcome.exit_code == 1
    assert "in step 7" in outcome.stderr


def test_what_is_not_a_record_of_ours_is_refused(cli, result):
    Path("notes.db").write_text("hello" * 100)
    alter("PRAGMA user_version = 99")
    for name, message in (
        ("notes.db", "not a Kalmesh"),
        ("no.db", "no such"),
        ("r.db", "format 99"),
    ):
        outcome = cli("check", name)
        assert outcome.exit_code == 2
        assert message in outcome.stderr
    assert not Path("no.db").exists()
