"""The inline clock works in blocks of steps, and nothing that a user sees depends on them."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest

import launch
from estimation import ModelError
from launch.errors import RunError
from launch.runtime import inline
from launch.runtime.runner import Runner
from launch.scenario import load
from launch.system.data_source import Simulation

LINK = "delay 30ms 30ms loss 20%"
LABELS = ("nodes/consensus-hybrid", "base/kalman")


@pytest.fixture(autouse=True)
def fast_host(monkeypatch):
    """No time passes, so blocks grow to their full length however busy the machine is."""
    monkeypatch.setattr(inline, "monotonic", lambda: 0.0)


def runner_of(scenario, **flags):
    return Runner(load(scenario, {"clock": "inline", **flags}), Path("r.db"), False, 0)


def assert_same(one, other):
    for label in LABELS:
        assert one.summary["estimators"][label] == other.summary["estimators"][label]
    np.testing.assert_array_equal(one.states("base/kalman"), other.states("base/kalman"))
    assert sorted(map(repr, one.packets.tolist())) == sorted(map(repr, other.packets.tolist()))


@pytest.mark.parametrize(
    "faults", [[], ["9: restart base", "10: restart a", "11: pause c", "13: restart netem"]]
)
def test_blocks_give_what_single_steps_give(run, cart, monkeypatch, faults):
    cart["sensors"][1]["clock"] = {"offset": 0.03, "drift": 0.05}
    in_blocks = run(cart, link=LINK, fault=faults, out="blocks.db")
    monkeypatch.setattr(inline, "_LONGEST_BLOCK", 1)
    assert_same(in_blocks, run(cart, link=LINK, fault=faults, out="single.db"))


def test_a_live_fault_does_what_the_same_fault_does_in_a_scenario(run, cart):
    runner = runner_of(cart, link=LINK)
    answers = []

    def show(state):
        if state.steps >= 5 and not answers:
            answers.append(runner._add_live_fault("restart a", None, Path()))

    runner.run(show)
    step = int(answers[0].split()[-1])
    assert 5 <= step < cart["steps"]
    planned = run(cart, link=LINK, fault=[f"{step}: restart a"], out="planned.db")
    assert_same(launch.open_run("r.db"), planned)


def test_steps_that_become_slow_are_shown_one_by_one(cart, monkeypatch):
    shown = []

    def show(state):
        shown.append(state.steps)
        if state.steps == 15:
            monkeypatch.setattr(inline, "monotonic", count(1).__next__)

    runner_of(cart, steps=40).run(show)
    assert shown[:25] == [0, 1, 3, 7, *range(15, 36)]


def test_the_steps_before_an_error_of_the_simulation_are_recorded(cart, monkeypatch):
    samples = Simulation.__iter__

    def failing(simulation):
        for sample in samples(simulation):
            if sample.step == 11:
                raise ModelError("f failed")
            yield sample

    monkeypatch.setattr(Simulation, "__iter__", failing)
    with pytest.raises(RunError, match="f failed"):
        runner_of(cart).run()
    assert len(launch.open_run("r.db").truth) == 11
