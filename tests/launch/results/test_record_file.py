"""A record beside readers, other programs' locks, other runs and read-only folders."""

import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

import launch
from launch.results.record import read_connection, writer
from launch.results.record.reader import Record
from launch.runtime import runner as runner_module
from launch.runtime.runner import Runner
from launch.scenario import load
from launch.studies.sweep.table import SweepTable

STEPS = 80


@pytest.fixture
def going(cart, monkeypatch):
    """Run into r.db, and call `act` once when some steps are stored."""
    monkeypatch.setattr(runner_module, "_COMMIT_EVERY", 0)

    def run(act, **options):
        scenario = load(cart, {"clock": "inline", "steps": STEPS})
        runner = Runner(scenario, Path("r.db"), False, 0, **options)
        acted_at = []

        def show(state):
            if state.steps and not acted_at:
                acted_at.append(state.steps)
                try:
                    act()
                except OSError as error:  # The runner ignores these in a view.
                    pytest.fail(repr(error))

        runner.run(show)
        assert acted_at[0] < STEPS

    return run


@pytest.fixture
def other_program():
    with closing(sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)) as db:

        def execute(*statements):
            if len(db.execute("PRAGMA database_list").fetchall()) == 1:
                db.execute("ATTACH 'r.db' AS record")
            for statement in statements:
                db.execute(statement).fetchall()

        yield execute


def assert_whole():
    assert list(Path().iterdir()) == [Path("r.db")]
    alone = launch.open_run(shutil.copy("r.db", "alone.db"))
    assert (alone.summary["status"], alone.summary["steps"]) == ("finished", STEPS)
    assert (len(alone.truth), len(alone.estimates)) == (STEPS, 4 * STEPS)


def test_a_stalled_export_does_not_hold_the_record(going):
    seen = {}

    def start_reading():
        record = Record(Path("r.db"))
        seen.update(steps=record.steps, inode=Path("r.db").stat().st_ino)
        seen["rows"] = record.table("estimates").rows
        next(seen["rows"])

    going(start_reading)
    assert_whole()
    assert Path("r.db").stat().st_ino == seen["inode"]
    assert 1 + len(list(seen["rows"])) == 4 * seen["steps"]


@pytest.mark.parametrize("begin", [(), ("BEGIN",)], ids=["idle", "reading"])
def test_a_record_ends_whole_while_another_program_has_it_open(going, other_program, begin):
    going(lambda: other_program(*begin, "SELECT * FROM truth"))
    assert_whole()


def test_a_record_that_cannot_be_made_whole_is_warned_of(going, other_program, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(shutil, "copymode", refuse)
    warnings = []
    going(lambda: other_program("BEGIN", "SELECT * FROM truth"), warn=warnings.append)
    assert "r.db-wal" in warnings[0]
    assert launch.open_run("r.db").summary["steps"] == STEPS


def test_a_write_lock_is_waited_for(going, other_program):
    release = threading.Timer(1, other_program, ["COMMIT", "DETACH record"])

    def lock():
        other_program("BEGIN IMMEDIATE", "INSERT INTO meta VALUES ('mine', '1')")
        release.start()

    going(lock)
    release.join()
    assert_whole()
    assert Record(Path("r.db")).value("SELECT value FROM meta WHERE key = 'mine'") == "1"


def test_a_lock_that_stays_costs_no_rows(going, other_program, monkeypatch):
    monkeypatch.setattr(writer, "LOCK_PATIENCE", 0.05)
    going(lambda: other_program("BEGIN IMMEDIATE"))
    assert_whole()


def test_a_reader_waits_for_a_lock_and_names_one_that_stays(run, cart, other_program, monkeypatch):
    run(cart, out="r.db")
    other_program("BEGIN EXCLUSIVE")
    with monkeypatch.context() as patch:
        patch.setattr(read_connection, "LOCK_PATIENCE", 0)
        with pytest.raises(launch.InputError, match="locked by another program"):
            launch.open_run("r.db")
    release = threading.Timer(0.4, other_program, ["COMMIT"])
    release.start()
    assert len(launch.open_run("r.db").truth) == 20
    release.join()


def test_a_run_whose_record_is_deleted_fails(going):
    with pytest.raises(launch.RunError, match="deleted"):
        going(Path("r.db").unlink)


@pytest.mark.parametrize("name", ["r.db", "link.db", "r.db-wal"])
def test_no_command_takes_the_record_of_a_run_that_is_going(going, cli, name):
    def try_to_take():
        Path("link.db").symlink_to("r.db")
        for command in (("ring", "--clock", "inline", "--steps", 1, "--out"), ("init",)):
            refused = cli(*command, name, "--overwrite")
            assert (refused.exit_code, "still going" in refused.stderr) == (2, True)
        Path("link.db").unlink()

    going(try_to_take)
    assert_whole()
    assert cli("init", "r.db", "--overwrite").exit_code == 0


def test_no_command_takes_the_table_of_a_sweep_until_it_is_killed(cli, run, cart):
    record = run(cart).path
    hold = (
        f"from pathlib import Path; from {SweepTable.__module__} import SweepTable;"
        "table = SweepTable(Path('t.csv'), []); table.rewrite([]); print(flush=True); input()"
    )
    sweep = ("sweep", "ring", "--nodes", 2, "--steps", 2, "--runs", 1, "--out", "t.csv")
    export = ("export", record, "truth", "-o", "t.csv", "--overwrite")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as holder:
        holder.stdout.readline()
        for command in (sweep, (*sweep, "--overwrite"), export):
            refused = cli(*command)
            assert (refused.exit_code, "still going" in refused.stderr) == (2, True)
        holder.kill()
    assert cli(*sweep).exit_code == 0
    assert cli(*export).exit_code == 0


def test_a_killed_runs_record_opens_from_a_read_only_folder(going, other_program):
    kept = {"alone": [""], "with-log": ["", "-wal"], "all": ["", "-wal", "-shm"]}
    stored = {}

    def copy_as_if_killed():
        for folder, suffixes in kept.items():
            if folder == "with-log":  # From here on, the newest change is only in the log.
                other_program(
                    "UPDATE meta SET value = json_set(value, '$.seed', 77) WHERE key = 'summary'"
                )
            Path(folder).mkdir()
            subprocess.run(["cp", *(f"r.db{suffix}" for suffix in suffixes), folder], check=True)
            for path in (*Path(folder).iterdir(), Path(folder)):
                path.chmod(0o555)
        other_program("DETACH record")
        stored["steps"] = Record(Path("r.db")).steps

    going(copy_as_if_killed)
    # Root ignores permissions, unless it gives up that capability.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if unprivileged and not shutil.which("setpriv"):
        pytest.skip("root cannot be kept from writing without setpriv")
    script = f"""
import launch, os
for folder in {list(kept)}:
    assert not os.access(folder, os.W_OK)
    run = launch.open_run(folder + "/r.db")
    print(len(run.truth), run.summary["seed"] == 77)
"""
    done = subprocess.run(
        [*unprivileged, sys.executable, "-c", script], capture_output=True, text=True
    )
    expected = [f"{stored['steps']} {has_log}" for has_log in (False, True, True)]
    assert done.stdout.splitlines() == expected, done.stderr
