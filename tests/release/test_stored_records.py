"""The release's records open, export, check, replay, report and run again, with no other file."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import launch

# All but "flooding-restart", which need only open and export: its estimates may be corrected.
COMPUTED = ["inline", "lockstep", "realtime", "own-class", "log", "every-estimator"]


def test_a_record_opens_whole(release, record):
    path = release.bring_record(record["name"])
    run = launch.open_run(path)
    release.assert_holds(run.summary, record["summary"])
    with closing(sqlite3.connect(path)) as db:
        (scenario,) = db.execute("SELECT value FROM meta WHERE key = 'scenario'").fetchone()
    release.assert_holds(run.scenario, json.loads(scenario))
    for table in ("estimates", "packets", "readings", "truth"):
        rows = list(csv.DictReader(io.StringIO(record["exports"][table])))
        assert getattr(run, table)["step"].tolist() == [int(row["step"]) for row in rows]
        assert len(run.to_pandas(table)) == len(rows)
    rows = csv.DictReader(io.StringIO(record["exports"]["estimates"]))
    last = [row for row in rows if row["where"] == "base"]
    label = last[-1]["estimator"].removeprefix("base/")
    release.assert_close(run.states(f"base/{label}")[-1, 0], float(last[-1]["x0"]))


def test_a_record_exports_the_same_tables_and_is_left_as_it_was(release, record):
    path = release.bring_record(record["name"])
    before = Path(path).read_bytes()
    for table, expected in record["exports"].items():
        release.assert_same_table(release.launch(f"export {path} {table}"), expected)
    assert Path(path).read_bytes() == before


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", pd.read_csv),
        ("tsv", lambda path: pd.read_csv(path, sep="\t")),
        ("parquet", pd.read_parquet),
        ("npz", lambda path: dict(np.load(path))),
        ("mat", scipy.io.loadmat),
    ],
)
def test_a_record_exports_to_each_kind_of_file(release, suffix, read):
    release.launch(f"export {release.bring_record('inline')} truth -o out.{suffix} --overwrite")
    expected = pd.read_csv(io.StringIO(release.stored("records")["inline"]["exports"]["truth"]))
    release.assert_close(np.ravel(read(f"out.{suffix}")["x1"]), expected["x1"])


@pytest.mark.parametrize("name", COMPUTED)
def test_a_record_passes_its_check(release, name):
    assert release.launch(f"check {release.bring_record(name)}")


def test_a_record_that_was_altered_fails_its_check(release):
    path = release.bring_record("inline")
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE estimates SET x = ? WHERE step = 9", [np.ones(2, "<f8").tobytes()])
    release.launch(f"check {path}", status=1)


@pytest.mark.parametrize("name", COMPUTED)
def test_a_record_plays_back(release, name):
    printed = release.launch(f"watch {release.bring_record(name)} --speed 1000")
    for key in release.stored("records")[name]["summary"]["estimators"]:
        assert key.partition("/")[2][:8] in printed


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("lockstep", "log") else pytest.param(name, marks=pytest.mark.slow)
        for name in COMPUTED
    ],
)
def test_a_record_gives_a_report(release, name):
    release.launch(f"report {release.bring_record(name)} --out page.html --overwrite")
    page = Path("page.html").read_text(encoding="utf-8")
    for key in release.stored("records")[name]["summary"]["estimators"]:
        assert key.partition("/")[2] in page
    assert {path.suffix for path in Path("page-figures").iterdir()} >= {".pdf", ".png"}


@pytest.mark.parametrize("name", ["inline", "lockstep", "own-class", "every-estimator"])
def test_a_records_scenario_runs_again_to_the_same_tables(release, name):
    words = f"run {release.bring_record(name)} --out again.db --json"
    printed = release.finish(release.start(words)) if name == "lockstep" else release.launch(words)
    then = release.stored("records")[name]
    release.assert_has_keys(json.loads(printed), then["summary"])
    for table, expected in then["exports"].items():
        release.assert_same_table(release.launch(f"export again.db {table}"), expected)


def test_a_log_is_fitted_and_played_as_it_was(release):
    release.bring_inputs()
    then = release.stored("records")["log"]
    summary = json.loads(release.launch(f"{then['command']} --out again.db --json"))
    release.assert_has_keys(summary, then["summary"])
    for table in ("readings", "packets"):
        release.assert_same_table(
            release.launch(f"export again.db {table}"), then["exports"][table]
        )


def test_a_new_record_has_the_released_tables_and_columns(release):
    def columns(path):
        query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        with closing(sqlite3.connect(path)) as db:
            return set(db.execute(query))

    old = release.bring_record("inline")
    release.launch(f"run {old} --steps 2 --out new.db")
    assert columns("new.db") >= columns(old) != set()
