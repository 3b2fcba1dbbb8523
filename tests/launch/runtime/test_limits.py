"""A run that is too large is refused or warned of before its model is built."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import launch
from launch.scenario import workload
from launch.scenario.free_memory import free_on_machine
from launch.studies.sweep.plan import Plan

DENSE = {"nodes": 90, "plant": "tracking", "rounds": 900, "base": "none"}


class BuiltError(Exception):
    pass


@pytest.fixture
def never_built(monkeypatch):
    def build_model(*_):
        raise BuiltError

    monkeypatch.setattr(import_module("launch.scenario.resolve"), "build_model", build_model)
    monkeypatch.setattr(workload, "free_on_machine", lambda: 2e9)


@pytest.mark.parametrize("clock", ["inline", "lockstep", "realtime"])
def test_too_many_packets_in_a_step_are_refused(run, never_built, clock):
    with pytest.raises(launch.InputError, match=r"8,010 links with 900 rounds \(7,209,000 packets"):
        run("complete", clock=clock, **DENSE)


def test_filters_that_are_too_large_are_refused_even_if_the_plant_is_in_a_file(run, never_built):
    np.save("A.npy", np.eye(700))
    scenario = {"plant": {"A": "A.npy", "Q": 1}, "sensors": [{"C": "C.npy", "R": 1}] * 40}
    with pytest.raises(launch.InputError, match="40 sensors on a plant of 700 states"):
        run(scenario)


def test_a_long_run_is_warned_of_and_a_short_one_is_not(run, never_built, caplog):
    with pytest.raises(BuiltError):
        run("ring")
    assert not caplog.text
    with pytest.raises(BuiltError):
        run("ring", steps=10**8)
    assert "days of computing for 100,000,000 steps" in caplog.text


def test_a_sweep_is_judged_before_any_setting_is_built(never_built, caplog):
    values = ",".join(map(str, range(1, 31)))
    with pytest.raises(BuiltError):
        Plan("ring", {}, {}, [f"rounds={values}", f"plant.Q={values}"], runs=3)
    assert "900 settings of 3 runs" in caplog.text
    with pytest.raises(launch.InputError, match=r"With nodes.*200.*GB of memory"):
        Plan("ring", {}, {}, ["nodes=3,4,200"], runs=1)
    with pytest.raises(BuiltError):
        Plan("ring", {}, {}, ["nodes=3,4,200"], runs=1, here=False)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces ulimit -v.")
def test_a_cap_on_the_address_space_counts():
    words = "complete --nodes 70 --plant tracking --rounds 600 --steps 1 --clock inline"
    command = ["sh", "-c", f'ulimit -v 1400000; exec "$0" -m launch {words}', sys.executable]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert done.returncode == 2
    assert "are left by ulimit" in done.stderr


@pytest.mark.parametrize(
    ("line", "mount", "limit", "used"),
    [
        ("0::/jobs/7", "", "memory.max", "anon"),
        ("4:memory:/jobs/7", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_cap_of_a_control_group_above_ours_counts(line, mount, limit, used):
    Path("proc/self").mkdir(parents=True)
    Path("proc/self/cgroup").write_text(f"{line}\n")
    jobs = Path("sys/fs/cgroup", mount, "jobs")
    (jobs / "7").mkdir(parents=True)
    (jobs / "7" / limit).write_text("max\n")
    (jobs / limit).write_text("5000\n")
    (jobs / "memory.stat").write_text(f"file 3000\n{used} 1200\n")
    assert free_on_machine(Path()) == 3800
