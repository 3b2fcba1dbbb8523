"""Users' modules with threads or with no main guard, and hosts that lack something."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from clusters import dask_cluster
from commands import assert_same_run

import launch

POOLED = """
from concurrent.futures import ThreadPoolExecutor
from nodes.algorithms.local import Local

POOL = ThreadPoolExecutor(1)
POOL.submit(int).result()

class Pooled(Local):
    def sense(self, step, reading):
        POOL.submit(super().sense, step, reading).result(timeout=20)
"""
UNGUARDED = """
import launch
from nodes.algorithms.local import Local

class Mine(Local):
    pass

print("loaded")
launch.run("line", nodes=2, steps=2, clock="inline", algorithm="study.py:Mine")
"""


def test_a_module_with_a_thread_pool_runs_in_processes_too(run):
    Path("pooled.py").write_text(POOLED)
    options = {"nodes": 1, "steps": 6, "algorithm": "pooled.py:Pooled", "fault": "3: restart 0"}
    assert_same_run(run("line", **options), run("line", clock="lockstep", **options))


def test_a_script_that_names_itself_is_told_to_add_a_main_guard():
    Path("study.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True, check=False)
    assert done.stdout.count("loaded") == 2
    assert 'under if __name__ == "__main__":' in done.stderr.splitlines()[-1]


def test_without_posix_signals_kill_works_and_pause_is_refused(run, monkeypatch):
    # On such a system, Popen ends a process without the signal module.
    monkeypatch.setattr(subprocess.Popen, "kill", lambda process: process.send_signal(9))
    for name in ("SIGKILL", "SIGSTOP", "SIGCONT"):
        monkeypatch.delattr(signal, name)
    options = {"nodes": 2, "steps": 8, "fault": ["2: kill 1", "5: restart 1"]}
    assert_same_run(run("line", **options), run("line", clock="lockstep", **options))
    with pytest.raises(launch.InputError, match='Cannot "pause 1"'):
        run("line", nodes=2, clock="lockstep", fault="2: pause 1", out="paused.db")
    assert not Path("paused.db").exists()


def test_a_scheduler_without_kalmesh_is_named_in_one_line(cli, tmp_path):
    pytest.importorskip("distributed")
    hidden = tmp_path / "hidden"
    hidden.mkdir()
    (hidden / "sitecustomize.py").write_text("import sys\nsys.modules['launch'] = None\n")
    folder = tmp_path / "cluster"
    folder.mkdir()
    with dask_cluster(folder, prefix=("env", f"PYTHONPATH={hidden}"), workers=()) as cluster:
        for command in (("sweep", "ring"), ("ring",)):
            done = cli(*command, "--nodes", 2, "--scheduler", cluster.address)
            (line,) = done.stderr.splitlines()
            assert done.exit_code == 2
            assert "cannot import Kalmesh" in line
