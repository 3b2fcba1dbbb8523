"""`--speed` in whole runs. test_real_time.py compares the results at other speeds with `inline`."""

from pathlib import Path

import pytest
from recorded import random_walk

import launch
from launch.runtime.pace import speed_setting
from launch.scenario import load

SLOW_ESTIMATOR = """
import time
from basestation import Estimator

class Slow(Estimator):
    def estimate(self, step, inbox):
        time.sleep(0.05)
        with open("calls", "a") as calls:
            print(step, file=calls)
        return [0.0]
"""


@pytest.mark.parametrize(
    ("flags", "devices", "expected"),
    [
        ({}, False, "auto"),
        ({}, True, 1),
        ({"strict": True}, False, 1),
        ({"strict": True, "speed": "auto"}, True, "auto"),
        ({"speed": "0.5"}, True, 0.5),
        ({"speed": 0.5, "clock": "lockstep"}, False, 1),
    ],
)
def test_the_default_is_auto_unless_real_time_matters(flags, devices, expected):
    assert speed_setting(load("ring", flags).builder.config, tied_to_world=devices) == expected


@pytest.mark.parametrize("speed", [0, -1, "fast", "nan", float("inf"), True, [1], 10**400])
def test_a_bad_speed_is_refused(run, speed):
    with pytest.raises(launch.InputError, match='--speed should be "auto" or a number'):
        run("ring", speed=speed)


def test_virtual_time_ignores_the_speed(run):
    slow, plain = run("ring", steps=2, speed=0.001), run("ring", steps=2)
    assert slow.scenario == plain.scenario
    assert slow.summary["timing"]["speed"] is None


def test_auto_slows_a_hopeless_run_from_its_first_step_and_says_so(run, cli, capsys):
    options = {"nodes": 3, "steps": 10, "period": 1e-5, "rounds": 1}
    real = run("ring", clock="realtime", **options)
    speed = real.summary["timing"]["speed"]
    assert speed < 0.1
    assert "so the run goes at speed" in capsys.readouterr().err
    assert any(f"speed {speed:g}" in note for note in real.summary["notes"])
    assert (
        real.packets["delay_ms"].tobytes() == run("ring", **options).packets["delay_ms"].tobytes()
    )
    assert "difference is 0." in cli("check", real.path).stdout


def test_auto_slows_further_for_code_that_it_did_not_rehearse(run):
    Path("slow.py").write_text(SLOW_ESTIMATOR)
    options = {"period": 0.04, "steps": 70, "base": "slow.py:Slow"}
    summary = run(random_walk(2), clock="realtime", **options).summary
    change, *_ = summary["timing"]["speed_changes"]
    assert change["speed"] < 0.8
    assert any(f"from step {change['step']}" in note for note in summary["notes"])
    assert Path("calls").read_text().split() == [str(step) for step in range(70)]
