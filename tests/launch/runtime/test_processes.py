"""Real processes and sockets. Nothing here asks the host to keep time."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from commands import (
    ENDLESS,
    all_gone,
    assert_accounts_balance,
    assert_same_run,
    eventually,
    pids_of,
    started,
    summary_so_far,
)

import launch
from launch.runtime import supervisor


def test_lockstep_and_inline_agree_to_the_last_bit(run):
    options = {"steps": 70, "rounds": 3, "link": "loss gemodel 10% 40% delay 30ms 30ms"}
    lockstep = run("ring", clock="lockstep", **options)
    assert_same_run(lockstep, run("ring", **options))
    assert len(set(pids_of(lockstep.summary)) - {os.getpid()}) == 12
    assert all_gone(pids_of(lockstep.summary))


def test_spawned_children_give_the_same_run_as_forked_ones(run, cart, monkeypatch):
    monkeypatch.setenv("KALMESH_SPAWN", "1")
    cart["sensors"][0]["id"] = "netem"
    assert_same_run(run(cart, clock="lockstep"), run(cart))


def test_an_unstable_plant_ends_every_process_at_the_same_step(run):
    scenario = {"steps": 0, "plant": {"A": 2, "Q": 1}, "sensors": [{"C": 1, "R": 1}] * 2}
    assert_same_run(run(scenario, clock="lockstep"), run(scenario))


def test_a_real_time_run_takes_its_time_meets_the_same_fates_and_checks(run, cli):
    real, virtual = run("ring", nodes=4, steps=15, clock="realtime"), run("ring", nodes=4, steps=15)
    assert real.summary["timing"]["elapsed_s"] >= 1.5
    assert real.packets["delay_ms"].tobytes() == virtual.packets["delay_ms"].tobytes()
    assert_accounts_balance(real.summary)
    assert "difference is 0." in cli("check", real.path).stdout


def test_a_stalled_sensor_holds_nobody_up_and_its_misses_are_not_loss(cli):
    with started(*ENDLESS, "--speed", 1, "--link", "none", "--uplink", "none") as process:
        summary = summary_so_far()
        os.kill(summary["pids"]["nodes"]["1"], signal.SIGSTOP)
        time.sleep(1.5)
        os.kill(summary["pids"]["nodes"]["1"], signal.SIGCONT)
        summary_so_far(steps=summary["steps"] + 30)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    summary = json.loads(out)
    assert summary["timing"]["missed_deadlines"] > 0
    assert summary["packets"]["lost"] == 0
    assert "did not keep time" in err
    assert cli("check", "r.db").exit_code == 0


@pytest.mark.parametrize("clock", ["realtime", "lockstep", "inline"])
def test_ctrl_c_ends_cleanly_and_keeps_the_record(cli, clock):
    with started(*ENDLESS, "--clock", clock) as process:
        summary_so_far()
        children = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    summary = json.loads(out)
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert "Traceback" not in err
    assert summary["packets"]["sent"] == summary["steps"] * (6 * 5 + 3)
    assert all_gone(children)
    assert cli("check", "r.db").exit_code == 0


def test_after_kill_9_no_child_is_left_and_the_record_opens(cli):
    with started(*ENDLESS) as process:
        summary = summary_so_far()
        children = psutil.Process(process.pid).children(recursive=True)
        assert set(pids_of(summary)) < {child.pid for child in children}
        for member in [psutil.Process(process.pid), *children]:
            assert {c.laddr.ip for c in member.net_connections()} <= {"127.0.0.1"}
        libraries = Path(f"/proc/{summary['pids']['nodes']['0']}/maps")
        if libraries.exists():
            assert not any(name in libraries.read_text() for name in ("pandas", "pydantic"))
        os.kill(summary["pids"]["nodes"]["0"], signal.SIGSTOP)
        process.kill()
        eventually(lambda: all_gone(child.pid for child in children))
    assert len(launch.open_run("r.db").truth) >= summary["steps"]
    assert cli("check", "r.db").exit_code == 0


@pytest.mark.parametrize(("victim", "title"), [(-1, 'sensor "2"'), (0, "netem")])
def test_a_child_that_dies_is_named_and_fails_the_run(victim, title):
    with started(*ENDLESS, "--clock", "lockstep") as process:
        pids = pids_of(summary_so_far())
        os.kill(pids[victim], signal.SIGKILL)
        out, err = process.communicate()
    assert (process.returncode, json.loads(out)["status"]) == (1, "failed")
    assert f"{title} was killed by signal 9" in err
    assert all_gone(pids)


def test_a_stuck_process_ends_a_lockstep_run_with_its_name(run, monkeypatch):
    def freeze():
        os.kill(summary_so_far()["pids"]["nodes"]["1"], signal.SIGSTOP)

    listen = supervisor._Supervisor.run

    def impatiently(self):
        monkeypatch.setattr(supervisor, "PATIENCE", 4.0)
        listen(self)

    monkeypatch.setattr(supervisor._Supervisor, "run", impatiently)
    threading.Thread(target=freeze).start()
    with pytest.raises(launch.RunError, match=r'^sensor "1" made no progress'):
        run("ring", nodes=3, steps=0, clock="lockstep", out="r.db")


def test_a_script_with_no_main_guard_runs_once_beside_files_that_shadow_ours():
    Path("nodes.py").write_text("raise SystemExit('the wrong module')")
    Path("study.py").write_text(
        "import launch\nprint(len(launch.run('ring', nodes=2, steps=3, clock='lockstep').truth))"
    )
    assert subprocess.check_output([sys.executable, "-I", "study.py"], text=True) == "3\n"


def test_too_low_a_limit_on_open_files_is_refused_with_the_remedy():
    command = f'ulimit -n 64; exec "{sys.executable}" -m launch ring --nodes 60 --plant tracking'
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert done.returncode == 2
    assert "ulimit -n" in done.stderr
