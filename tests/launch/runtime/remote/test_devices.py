"""Sensors that join by hand, and the keys that let them."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq
from commands import assert_same_run, eventually, started, summary_so_far

import launch
from launch.runtime.remote.clock_sync import ClockOffset
from launch.runtime.remote.keys import JoinCredentials
from launch.runtime.remote.line_input import parse_line
from launch.runtime.remote.validate import are_valid_reports
from launch.scenario import load
from launch.system.stepper import Stepper
from netem.codec import decode, encode
from netem.keys import new_pair
from netem.sockets import DealerClient

THERMOMETER = f"{Path(__file__).parents[4]}/examples/thermometer.py:read"
SHORT = ("--steps", 12, "--clock", "lockstep")


@contextmanager
def waiting_for(*outside, flags=SHORT):
    words = [word for name in outside for word in ("--outside", name)]
    with started("ring", "--nodes", 3, "--out", "r.db", "--json", *words, *flags) as process:
        for name in outside:
            line = f"Waiting for: launch node --join r.db.keys/{name}.json --id {name}\n"
            assert process.stderr.readline() == line
        yield process


def node(file, *words, text=b""):
    command = [sys.executable, "-m", "launch", "node", "--join", file, *words]
    return subprocess.run(command, input=text, capture_output=True)


def readings_of(name):
    readings = launch.open_run("r.db").readings
    return dict(readings[readings["sensor"] == name][["step", "y0"]].tolist())


def test_a_device_on_simulated_readings_gives_the_local_run_faults_and_all(run):
    faults = ["3: pause 1", "5: resume 1", "7: kill 1", "9: restart 1"]
    with waiting_for("1", flags=[*SHORT, *(f"--fault={fault}" for fault in faults)]) as process:
        assert Path("r.db.keys/1.json").stat().st_mode & 0o777 == 0o600
        assert node("r.db.keys/1.json", "--id", "1").returncode == 0
        assert process.wait() == 0
    assert_same_run(launch.open_run("r.db"), run("ring", nodes=3, steps=12, fault=faults))
    assert not Path("r.db.keys").exists()


def test_devices_own_readings_are_used_and_recorded(cli):
    with (
        waiting_for("0", "2") as process,
        started("node", "--join", "r.db.keys/2.json", "--readings", THERMOMETER),
    ):
        text = "°C\r\n20,5\r\n\r\nbroken\r\n21".encode("utf-16")
        done = node("r.db.keys/0.json", "--readings", "-", text=text)
        assert "took their own readings: 0, 2" in process.communicate()[1].replace('"', "")
    assert done.returncode == 0
    assert b'line 4 of the readings, "broken"' in done.stderr
    assert readings_of("0") == {0: 20.5, 3: 21}
    assert readings_of("2") == pytest.approx({k: 20 + np.sin(k / 20) for k in range(12) if k != 9})
    assert cli("check", "r.db").exit_code == 0


def test_a_key_is_good_for_its_own_sensor_only_and_a_wrong_one_disturbs_nothing(run):
    with waiting_for("0", "1") as process:
        credentials = JoinCredentials.read(Path("r.db.keys/0.json"))
        credentials._replace(name="1").write(Path("other.json"))
        public, secret = new_pair()
        credentials._replace(key=credentials.key._replace(public=public, secret=secret)).write(
            Path("own.json")
        )
        for file, words in (("other.json", b"not that of 1"), ("own.json", b"key is wrong")):
            done = node(file)
            assert (done.returncode, words in done.stderr) == (2, True)
        with zmq.Context() as context, pytest.raises(ConnectionError, match="did not answer"):
            DealerClient(context, credentials.address, credentials.token, "0", timeout=0.5)
        with started("node", "--join", "r.db.keys/1.json"):
            node("r.db.keys/0.json")
            summary = json.loads(process.communicate()[0])
    assert summary["rejected"].keys() >= {"wrong key", "another's key"}
    assert_same_run(launch.open_run("r.db"), run("ring", nodes=3, steps=12))


def test_a_device_that_drops_out_is_down_until_it_joins_again():
    with waiting_for("1", flags=("--steps", 0)) as process:
        with started("node", "--join", "r.db.keys/1.json"):
            summary_so_far()
        eventually(lambda: summary_so_far()["faults"])
        with started("node", "--join", "r.db.keys/1.json") as device:
            (back,) = eventually(lambda: summary_so_far()["faults"][1:])
            summary_so_far(steps=back["step"] + 3)
            process.send_signal(signal.SIGINT)
            assert (process.wait(), device.wait()) == (130, 0)
    assert back["do"] == "restart 1"
    assert back["step"] in readings_of("1")


def test_a_devices_hardware_may_falter_but_its_exit_fails_the_run():
    Path("mine.py").write_text(
        "def read(step):\n"
        "    if step == 1: raise TimeoutError('the bus is busy')\n"
        "    if step == 4: raise SystemExit\n"
        "    return step\n"
    )
    with waiting_for("0") as process:
        done = node("r.db.keys/0.json", "--readings", "mine.py:read")
        assert "mine.py, line 3" in process.communicate()[1]
    assert (done.returncode, process.returncode) == (1, 1)
    assert b"step 1 has no reading" in done.stderr
    assert readings_of("0") == {0: 0, 2: 2, 3: 3}


def test_a_closed_terminal_leaves_no_key_and_a_damaged_one_is_refused(cli):
    with waiting_for("0") as process:
        credentials = JoinCredentials.read(Path("r.db.keys/0.json"))
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 130
    assert not Path("r.db.keys").exists()
    credentials._replace(address="tcp://127.0.0.1:port").write(Path("bad.json"))
    assert "not a whole key file" in cli("node", "--join", "bad.json").stderr


def test_a_device_with_another_version_is_refused(monkeypatch, cli):
    monkeypatch.setattr("launch.runtime.remote.agent.__version__", "9.9")
    with waiting_for("1"):
        done = cli("node", "--join", "r.db.keys/1.json")
    assert done.exit_code == 2
    assert f"needs Kalmesh {launch.__version__}" in done.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bind": "0.0.0.0"}, "not one address"),
        ({"bind": "my-host"}, "not one address"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "is no address"),
        ({"outside": "77"}, "not a sensor"),
        ({"outside": "1", "clock": "inline"}, "Use lockstep"),
    ],
)
def test_a_bad_placement_is_refused(run, options, words):
    with pytest.raises(launch.InputError, match=words):
        run("ring", **{"clock": "lockstep", **options})


def test_a_devices_report_must_have_the_right_form():
    builder = load("ring", {"rounds": 1}, nodes=2).builder
    stepper = Stepper(builder, builder.fault_schedule(), "0")
    stepper.send(np.ones(1))
    stepper.receive([])
    (good,) = stepper.reports

    def passes(*reports):
        return are_valid_reports(builder, "0", decode(encode([reports])), range(5))

    assert passes(good)
    assert not passes(good, good)
    assert not passes(good._replace(step=5))
    assert not passes(good._replace(estimates=[(np.ones(3), None)]))
    for field in good._fields:
        for junk in (None, "x", -1, [[1]], {"a": "b"}):
            assert not passes(good._replace(**{field: junk})), (field, junk)


def test_a_clocks_offset_comes_from_the_quickest_round_trip():
    offset = ClockOffset()
    for sent, out, back in ((0, 900, 100), (5000, 40, 40), (9000, 50, 700)):
        there, here = sent + out, sent + out + back
        offset.add(sent, (there + 10**12, there - 3_000_000), (here, here))
    assert offset.best == (80, 10**12, -3_000_000)


@pytest.mark.parametrize("line", ["1.5,2", "1.5 2", "1.5,2,", "1,5;2", "1,5\t2,0", '"1.5", "2"'])
def test_a_line_of_readings_may_be_written_in_any_usual_way(line):
    assert parse_line(line, 2) == [1.5, 2]
    assert parse_line(line, 5) is None
