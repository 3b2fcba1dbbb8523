from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close

import launch

EXAMPLE = Path(__file__).parents[3] / "examples" / "my_filter.py"

BASE = """
from basestation import Estimator

class Last(Estimator):
    def __init__(self, setting, sensor="c"):
        super().__init__(setting)
        self.sensor, self.x = sensor, self.model.plant.x0

    def estimate(self, step, inbox):
        for message in inbox:
            if message.sender == self.sensor:
                self.x = message.content
        return self.x
"""
BROKEN = """
from nodes import Algorithm

class Broken(Algorithm):
    def sense(self, step, reading):
        self.share = 1 / (self.name != "b" or step - 3)

    def estimate(self):
        return self.plant.x0

class Short(Broken):
    def estimate(self):
        return [1, 2, 3]

class Half(Algorithm):
    def sense(self, step, reading): ...

class Quits(Broken):
    def send(self, slot):
        raise SystemExit("enough")

class Orphan(Broken):
    def __init__(self, setting, name): ...

class Slotless(Broken):
    def send(self): ...

class Sets(Broken):
    def send(self, slot):
        return {1}

class Slips(Half):
    def recieve(self, inbox): ...

    def estimate(self):
        return self.plant.x0, -self.plant.P0
"""


def test_the_example_gets_processes_loss_and_scores(run, cart, cli):
    names = [f"{EXAMPLE}:Diffusion", f"{EXAMPLE}:Diffusion:trust=0", "local"]
    record = run(cart, algorithm=names, link="loss 20%", clock="lockstep", steps=60)
    errors = [record.summary["estimators"][f"nodes/{name}"]["mse"] for name in names]
    assert errors[0] < errors[1] == pytest.approx(errors[2])
    assert cli("check", record.path).exit_code == 0


def test_a_base_estimator_can_be_ones_own_too_and_the_record_keeps_it(run, cart, cli):
    Path("mine.py").write_text(BASE, encoding="utf-16")
    record = run(cart, base="mine.py:Last", clock="lockstep")
    last = record.readings[-1]
    assert_close(record.states("base/mine.py:Last")[-1], np.array([last["y0"], last["y1"]]))
    Path("mine.py").unlink()
    assert cli("check", record.path).exit_code == 0


def test_an_installed_package_can_offer_one(run, cart, cli, monkeypatch):
    Path("kalmesh_test_plugin.py").write_text(BASE)
    Path("plugin-1.dist-info").mkdir()
    Path("plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    Path("plugin-1.dist-info/entry_points.txt").write_text(
        "[kalmesh.estimators]\nlast = kalmesh_test_plugin:Last\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    assert run(cart, base="last", clock="lockstep").summary["estimators"]["base/last"]["bytes"] > 0
    assert "kalmesh_test_plugin:Last" in cli("list").stdout


@pytest.mark.parametrize("clock", ["inline", "lockstep"])
def test_an_exception_is_reported_with_the_node_the_step_and_the_line(run, cart, clock):
    Path("mine.py").write_text(BROKEN)
    with pytest.raises(
        launch.RunError,
        match=r'sensor "b" failed in step 3.*ZeroDivision.*\n  mine.py, line 6: self.share',
    ):
        run(cart, algorithm="mine.py:Broken", clock=clock, out="r.db")
    assert len(launch.open_run("r.db").truth) == 3


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Quits", r"step 0: your code raised SystemExit: enough\n"),
        ("Short", r"estimated a list of 3. Return a flat vector of 2"),
        ("Sets", r"step 0: in the message of mine.py:Sets, a set"),
    ],
)
def test_a_mistake_that_shows_in_the_run_is_explained(run, cart, name, message):
    Path("mine.py").write_text(BROKEN)
    with pytest.raises(launch.RunError, match=message):
        run(cart, algorithm=f"mine.py:{name}")


def test_slips_that_raise_nothing_are_warned_of(run, cart):
    Path("mine.py").write_text(BROKEN)
    misspelt, negative = run(cart, algorithm="mine.py:Slips").summary["warnings"]
    assert '"recieve" but no "receive"' in misspelt
    assert "negative variance in step 0" in negative


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:Half", "lacks estimate"),
        ("mine.py:Orphan", r"must start with super\(\)"),
        ("mine.py:Slotless", r"Write def send\(self, slot\)"),
        ("mine.py:Brokn", 'Did you mean "Broken"'),
        ("mine.py", "Write FILE.py:NAME"),
        ("other.py:X", "no such file"),
        ("base.py:Last", "runs at the base station"),
    ],
)
def test_a_class_that_cannot_run_is_refused_first(run, cart, name, message):
    Path("mine.py").write_text(BROKEN)
    Path("base.py").write_text(BASE)
    with pytest.raises(launch.InputError, match=message):
        run(cart, algorithm=name)
