"""A full disk gives one line and a true status. A limit on file size stands in for it."""

import errno
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.figure import Figure

import launch
from launch.outputs import DiskFullError
from launch.results.figures import style

resource = pytest.importorskip("resource")

RING = ("ring", "--nodes", 3, "--clock", "inline")


@contextmanager
def room_for(size):
    """No file of this process can grow beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        # Python would leave a truncated .pyc file for a module that is first imported here.
        with mock.patch("sys.dont_write_bytecode", True):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_one_line(status, stderr):
    assert status == 1
    assert "Traceback" not in stderr
    assert "Exception" not in stderr
    assert stderr.count("could not be written") == 1
    assert "Make room" in stderr.splitlines()[-1]


def files_here():
    return sorted(path.name for path in Path().rglob("*") if path.is_file())


@pytest.mark.parametrize("commit_every", [0, 1000], ids=["during the run", "at its end"])
def test_a_record_that_runs_out_of_room_is_whole_and_failed(cli, monkeypatch, commit_every):
    monkeypatch.setattr("launch.runtime.runner._COMMIT_EVERY", commit_every)
    with room_for(150_000):
        outcome = cli(*RING, "--steps", 200, "--out", "r.db", "--json")
    assert_one_line(outcome.exit_code, outcome.stderr)
    assert json.loads(outcome.stdout)["status"] == "failed"
    assert files_here() == ["r.db"]
    record = launch.open_run("r.db")
    assert record.summary["status"] == "failed"
    assert len(record.truth) == record.summary["steps"] < 200
    assert cli("check", "r.db").exit_code == 0


@pytest.mark.parametrize(
    "command",
    [
        ("init",),
        (*RING, "--steps", 2),
        ("report", "r.db"),
        ("design", "ring", "--nodes", 3, "--base", "constant-gain", "-o", "gains.npz"),
        *(("export", "r.db", "estimates", "-o", f"e.{kind}") for kind in ("csv", "parquet", "mat")),
    ],
    ids=lambda command: f"{command[0]} {command[-1]}",
)
def test_a_file_that_finds_no_room_is_not_left_in_part(cli, run, cart, command):
    run(cart, out="r.db")
    with room_for(100):
        outcome = cli(*command)
    assert_one_line(outcome.exit_code, outcome.stderr)
    assert files_here() == ["r.db"]


def test_a_pdf_that_is_cut_short_is_a_full_disk():
    figure = Figure()
    figure.subplots().plot([k * k % 101 for k in range(3000)])
    with room_for(100), pytest.raises(DiskFullError):
        style.save(figure, Path("figure"), (".pdf",), False)
    assert files_here() == []


def test_a_sweep_that_runs_out_of_room_keeps_whole_rows_and_resumes(cli):
    sweep = ("sweep", *RING, "--steps", 3, "--runs", 8, "--workers", 1, "--out")
    with room_for(1500):
        outcome = cli(*sweep, "cut.csv")
    assert_one_line(outcome.exit_code, outcome.stderr)
    assert Path("cut.csv").read_text().endswith("\n")
    assert "runs already" in cli(*sweep, "cut.csv").stderr
    cli(*sweep, "whole.csv")
    assert Path("cut.csv").read_text() == Path("whole.csv").read_text()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_full_standard_output_fails_the_command_and_not_the_run():
    for command in ((*RING, "--steps", 60, "--out", "r.db"), ("export", "r.db", "estimates")):
        with Path("/dev/full").open("w") as full:
            words = [sys.executable, "-m", "launch", *map(str, command)]
            done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
        assert_one_line(done.returncode, done.stderr)
        assert os.strerror(errno.ENOSPC) in done.stderr
    assert launch.open_run("r.db").summary["status"] == "finished"
