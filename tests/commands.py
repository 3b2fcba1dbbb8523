"""The installed command as a real process, and ways to wait on it that do not depend on speed."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

import launch

ENDLESS = ("ring", "--nodes", 3, "--steps", 0, "--out", "r.db", "--json")


def assert_same_run(one, other):
    for table in ("packets", "estimates", "readings", "truth"):
        assert getattr(one, table).tobytes() == getattr(other, table).tobytes()
    for key in ("estimators", "reference", "packets", "steps"):
        assert one.summary[key] == other.summary[key]


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return outcome


def summary_so_far(path="r.db", steps=3):
    """The summary of a running record, once it has that many steps."""

    def enough():
        with suppress(launch.InputError):
            summary = launch.open_run(path).summary
            return summary["steps"] >= steps and summary

    return eventually(enough)


@contextmanager
def started(*words):
    command = [sys.executable, "-m", "launch", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def pids_of(summary):
    pids = summary["pids"]
    return [pids["netem"], pids["base"], *pids["nodes"].values()]


def all_gone(pids):
    def alive(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    return not any(map(alive, pids))


def assert_accounts_balance(summary):
    c = summary["packets"]
    assert c["sent"] + c["duplicated"] == c["delivered"] + c["lost"] + c["dropped"] + c["in_flight"]
