"""SIGTERM ends a run or a sweep whose estimator never returns."""

from pathlib import Path

import psutil
import pytest
from commands import all_gone, eventually, started

import launch

SOURCE = """
import hashlib, pathlib
from nodes.algorithms.local import Local

class Hung(Local):
    def sense(self, step, reading):
        if step == 4:
            pathlib.Path("hung").touch()
            {}
        super().sense(step, reading)
"""
IN_PYTHON = "while True: pass"
IN_COMPILED_CODE = "hashlib.pbkdf2_hmac('sha512', b'a', b'b', 2**31 - 1)"
OPTIONS = ("ring", "--nodes", 2, "--algorithm", "hung.py:Hung", "--base", "none")


def terminate_once_hung(hang, *words):
    Path("hung.py").write_text(SOURCE.format(hang))
    with started(*words) as process:
        eventually(Path("hung").exists)
        children = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        process.terminate()
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in errors
    eventually(lambda: all_gone(children))


@pytest.mark.parametrize(
    ("hang", "clock"),
    [(IN_PYTHON, "inline"), (IN_COMPILED_CODE, "inline"), (IN_PYTHON, "lockstep")],
)
def test_a_hung_run_leaves_one_whole_record(cli, hang, clock):
    terminate_once_hung(hang, *OPTIONS, "--clock", clock, "--out", "r.db")
    assert [path.name for path in Path().glob("r.db-*")] == []
    record = launch.open_run("r.db")
    assert record.summary["status"] == "interrupted"
    assert record.summary["steps"] == len(record.truth) <= 4


@pytest.mark.parametrize("workers", [1, 2])
def test_a_hung_sweep_keeps_no_row_of_the_abandoned_run(workers):
    terminate_once_hung(IN_PYTHON, "sweep", *OPTIONS, "--runs", 2, "--workers", workers)
    assert len(Path("sweep.csv").read_text().splitlines()) == 1
