"""What the tests of release 5bad2d4 share. The top of make_fixtures.py says what they promise."""

import csv
import gc
import gzip
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).resolve().parent
TOLERANCE = 1e-9  # relative to the largest entry of an array
# The columns that must be equal to the letter. Together they also identify a row.
EXACT = ("step", "slot", "from", "to", "fate", "delay_ms", "sensor", "where", "estimator", "do")


@cache
def stored_bytes(name):
    return gzip.decompress((HERE / "stored" / f"{name}.gz").read_bytes())


@cache
def stored_json(name):
    return json.loads(stored_bytes(f"{name}.json"))


def pytest_generate_tests(metafunc):
    """A test with one of these arguments runs once for each entry of a stored file."""
    for argument, file in [("record", "records"), ("case", "runs"), ("sweep", "sweeps")]:
        if argument in metafunc.fixturenames:
            entries = [entry | {"name": name} for name, entry in stored_json(file).items()]
            metafunc.parametrize(argument, entries, ids=list(stored_json(file)))


class Release:
    """A user's folder, the commands, and comparisons with what the release gave."""

    stored = staticmethod(stored_json)

    def __init__(self, capsys, monkeypatch):
        self._capsys = capsys
        self._monkeypatch = monkeypatch
        self.children = []

    def bring_inputs(self):
        shutil.copytree(HERE / "inputs", Path.cwd(), dirs_exist_ok=True)

    def bring_record(self, name):
        Path(f"{name}.db").write_bytes(stored_bytes(f"{name}.db"))
        return f"{name}.db"

    def launch(self, words, status=0):
        """Run a command in this process, which saves its start-up. Returns its standard output."""
        from launch.__main__ import main

        self._monkeypatch.setattr(sys, "argv", ["launch", *shlex.split(words)])
        self._capsys.readouterr()
        thresholds = gc.get_threshold()
        try:
            ended = main()
        except SystemExit as ending:
            ended = ending.code
        finally:
            gc.set_threshold(*thresholds)
        printed = self._capsys.readouterr()
        assert (ended or 0) == status, f"launch {words}\n{printed.err}"
        return printed.out

    def start(self, words, module="launch", **options):
        """Start a command in a process of its own, which ends with the test at the latest."""
        command = [sys.executable, "-m", module, *shlex.split(words)]
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | options
        self.children.append(subprocess.Popen(command, text=True, **options))
        return self.children[-1]

    def finish(self, child):
        printed = child.communicate(timeout=120)[0]
        assert child.returncode == 0
        return printed

    def assert_close(self, now, then, place=""):
        now, then = np.asarray(now, float), np.asarray(then, float)
        assert now.shape == then.shape, place
        scale = max(np.abs(then[np.isfinite(then)]).max(initial=0), 1e-3)
        np.testing.assert_allclose(now, then, rtol=0, atol=TOLERANCE * scale, err_msg=place)

    def assert_holds(self, now, then, place=""):
        """The same values but for round-off. A mapping may have gained keys."""
        if isinstance(then, dict):
            for key, value in then.items():
                assert key in now, f"{place}.{key} is missing"
                self.assert_holds(now[key], value, f"{place}.{key}")
        elif isinstance(then, list | tuple):
            assert len(now) == len(then), place
            for index, value in enumerate(then):
                self.assert_holds(now[index], value, f"{place}[{index}]")
        elif isinstance(then, float | np.ndarray):
            self.assert_close(now, then, place)
        else:
            assert now == then, place

    def assert_has_keys(self, now, then, place=""):
        """Every key is still there, at every depth, and holds the same kind of value."""
        if isinstance(then, dict):
            for key, value in then.items():
                assert key in now, f"{place}.{key} is missing"
                self.assert_has_keys(now[key], value, f"{place}.{key}")
        elif isinstance(then, list):
            assert isinstance(now, list), place
            for ours, theirs in zip(now, then, strict=False):
                self.assert_has_keys(ours, theirs, f"{place}[]")
        elif then is not None:
            assert isinstance(now, str if isinstance(then, str) else int | float), place

    def assert_same_table(self, now, then, exact=EXACT):
        """Two CSV texts have the same rows, in any order. `now` may have more columns."""
        ours, theirs = csv.DictReader(io.StringIO(now)), csv.DictReader(io.StringIO(then))
        columns = theirs.fieldnames
        assert set(ours.fieldnames) >= set(columns)
        keys = [column for column in columns if column in exact]
        numbers = [column for column in columns if column not in exact]

        def split(rows):
            rows = sorted(rows, key=lambda row: [row[key] for key in keys])
            labels = [[row[key] for key in keys] for row in rows]
            return labels, {name: [float(row[name] or "nan") for row in rows] for name in numbers}

        our_labels, our_numbers = split(ours)
        their_labels, their_numbers = split(theirs)
        assert our_labels == their_labels
        for column in numbers:
            self.assert_close(our_numbers[column], their_numbers[column], column)


@pytest.fixture
def release(tmp_path, tmp_path_factory, monkeypatch, capsys):
    """The test runs in an empty folder, as a script would: with no terminal to ask."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(name, os.fspath(tmp_path_factory.getbasetemp() / name))
    user = Release(capsys, monkeypatch)
    yield user
    for child in user.children:
        child.kill()
        child.wait()
        for stream in filter(None, (child.stdin, child.stdout, child.stderr)):
            stream.close()
