"""Faults that nobody timetabled: ordered from another shell, or not ordered at all."""

import json
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from commands import ENDLESS, all_gone, assert_accounts_balance, eventually, started, summary_so_far

import launch


def test_orders_from_another_shell_reach_the_real_processes(cli):
    def order(*words):
        done = cli("fault", "r.db", *words)
        assert done.exit_code == 0, done.stderr

    def pid(name):
        return summary_so_far()["pids"]["nodes"][name]

    with started(*ENDLESS) as process:
        first, paused = pid("0"), psutil.Process(pid("1"))
        assert Path("r.db.live").stat().st_mode & 0o077 == 0
        order("kill", 0)
        order("pause 1")
        eventually(lambda: all_gone([first]) and paused.status() == psutil.STATUS_STOPPED)
        assert "would do nothing" in cli("fault", "r.db", "kill 0").stderr
        assert "too soon" in cli("fault", "r.db", "kill 2", "--step", 0).stderr
        order("restart", 0)
        order("resume", 1)
        order("spike", 2, -5)
        Path("late.csv").write_text("delay_ms\n7\n")
        order("link", 1, 2, "trace", "late.csv")
        eventually(lambda: pid("0") != first and len(summary_so_far()["faults"]) == 6)
        summary_so_far(steps=summary_so_far()["faults"][-1]["step"] + 3)
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
    run = launch.open_run("r.db")
    assert set(run.estimates["where"][run.estimates["step"] == summary["steps"] - 1]) == {
        *"012",
        "base",
    }
    assert 7 in run.packets["delay_ms"]
    assert_accounts_balance(summary)
    Path("late.csv").unlink()
    assert cli("check", "r.db").exit_code == 0
    assert "not running" in cli("fault", "r.db", "kill 0").stderr


def test_in_real_time_the_others_outlive_a_crash_which_still_fails_the_run():
    with started(*ENDLESS) as process:
        os.kill(summary_so_far()["pids"]["nodes"]["1"], signal.SIGKILL)
        (crash,) = eventually(lambda: summary_so_far()["faults"])
        summary_so_far(steps=crash["step"] + 15)
        process.send_signal(signal.SIGINT)
        err = process.communicate()[1]
    assert process.returncode == 1
    assert 'sensor "1" was killed by signal 9' in err


def test_a_full_disk_is_said_and_what_was_committed_still_checks(cli):
    words = "ring --steps 0 --period 0.02 --speed 1 --out r.db"
    command = f'ulimit -f 3000; exec "{sys.executable}" -m launch {words}'
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert done.returncode == 1
    assert "r.db: the record could not be written" in done.stderr
    assert "Traceback" not in done.stderr
    run = launch.open_run("r.db")
    assert len(run.truth) == run.summary["steps"] > 0
    assert cli("check", "r.db").exit_code == 0


def test_a_place_that_cannot_be_written_is_refused_at_once(cli):
    Path("file").touch()
    done = cli("ring", "--out", "file/r.db")
    assert done.exit_code == 2
    assert "file/r.db" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 17])
def test_random_timetables(seed):
    chaos = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "chaos.py"))
    assert chaos["trial"](seed) is None
