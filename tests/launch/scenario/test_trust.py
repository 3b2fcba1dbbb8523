"""A record's code is run only after a question or a warning, unless this user has run it before."""

import io
import shutil
import warnings
from pathlib import Path

import pytest

import launch
from launch.scenario import trust

CODE = """
from pathlib import Path

Path("ran").touch()


def drift(x):
    return 0.9 * x
"""
COMMANDS = [
    ("check", "r.db"),
    ("run", "r.db"),
    ("run", "renamed.toml"),
    ("design", "r.db"),
    ("sweep", "r.db", "--runs", 1),
]


@pytest.fixture
def own_record(run, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "author"))
    Path("model.py").write_text(CODE)
    scenario = {
        "plant": {"f": "model.py:drift", "Q": 1, "x0": [0], "P0": 1},
        "sensors": [{"C": 1, "R": 1}],
        "estimators": {"base": ["ekf"]},
    }
    run(scenario, steps=3, out="r.db")
    shutil.copy("r.db", "renamed.toml")
    Path("model.py").unlink()
    Path("ran").unlink()
    trust._remembered.clear()  # as in a new process


@pytest.fixture
def foreign_record(own_record, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "reader"))


@pytest.mark.parametrize("command", COMMANDS, ids=str)
def test_no_trust_refuses_and_a_script_is_warned_once(cli, foreign_record, command):
    refused = cli(*command, "--no-trust")
    assert (refused.exit_code, "model.py" in refused.stderr) == (2, True)
    assert not Path("ran").exists()
    assert cli(*command).stderr.count("not run before: model.py") == 1
    assert Path("ran").exists()
    trust._remembered.clear()
    assert "not run before" not in cli(*command).stderr


def test_trust_skips_the_question(cli, foreign_record):
    outcome = cli("check", "r.db", "--trust")
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_ones_own_code_needs_no_question(cli, own_record):
    outcome = cli("check", "r.db", "--no-trust")
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_changed_code_and_imported_modules_are_new(own_record):
    files = {"model.py": CODE.encode(), "imported: more.py": b"1", "b.PY": b"2", "t.csv": b"3"}
    with pytest.raises(launch.InputError, match=r"before: b\.PY, more\.py\. "):
        trust.confirm(Path("r.db"), files, trust=False)
    with pytest.raises(launch.InputError, match=r"model\.py"):
        trust.confirm(Path("r.db"), {"model.py": CODE.encode() + b"#"}, trust=False)


@pytest.mark.parametrize(("answer", "runs"), [("y\n", True), ("\n", False), ("", False)])
def test_a_terminal_is_asked(foreign_record, monkeypatch, answer, runs):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    screen = Terminal()
    monkeypatch.setattr("sys.stdin", Terminal(answer))
    monkeypatch.setattr("sys.stderr", screen)
    if runs:
        launch.run("r.db")
    else:
        with pytest.raises(launch.InputError, match="was not run"):
            launch.run("r.db")
    assert "model.py" in screen.getvalue()
    assert Path("ran").exists() == runs


def test_python_refuses_or_warns(foreign_record):
    with pytest.raises(launch.InputError, match=r"model\.py"):
        launch.run("r.db", trust=False)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"model\.py"):
        launch.run("r.db")
    assert not Path("ran").exists()
    assert launch.run("r.db", trust=True).summary["status"] == "finished"


def test_a_state_folder_that_cannot_be_written_is_no_error(cli, own_record, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("r.db").absolute()))
    outcome = cli("check", "r.db")
    assert (outcome.exit_code, outcome.stderr.count("model.py")) == (0, 1)


def test_opening_a_record_runs_nothing(cli, foreign_record):
    assert cli("export", "r.db", "estimates").stderr == ""
    assert not Path("ran").exists()
