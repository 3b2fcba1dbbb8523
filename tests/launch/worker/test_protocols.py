"""Typed messages have the spelling of wire format 1, and malformed ones are not read."""

import pytest

from launch.runtime.remote.host_protocol import DaskWorker, host_to_wire, read_from_host
from launch.system.faults.parse import Fault, parse_fault
from launch.system.names import NETEM, NetemShard
from launch.worker import control_protocol as control
from launch.worker.fork_protocol import StartChild, read_command
from netem.codec import decode, encode
from netem.keys import ClientKeys, ServerKeys

KILL_NETEM = Fault(3, "kill", (NETEM,))


@pytest.mark.parametrize(
    ("message", "wire"),
    [
        (control.NetemAddress(shard=NETEM, first_step=0, address="a"), ("netem", "", 0, "a")),
        (
            control.NetemAddress(shard=NetemShard(12), first_step=4, address="a"),
            ("netem", "\t12", 4, "a"),
        ),
        (
            control.Steps(generated=5, ended=True, readings=(None,), faults=[KILL_NETEM], files={}),
            ("steps", 5, True, (None,), ((3, "kill", ("",), None),), {}),
        ),
        (control.Start(7), ("start", 7)),
        (control.Wake(), ("wake",)),
        (control.Stop(("a",)), ("stop", ("a",))),
    ],
)
def test_the_launchers_messages_keep_their_spelling(message, wire):
    assert decode(encode(message.to_wire())) == wire
    assert control.read_launcher_message(wire[0], wire[1:]) == message


def test_a_spec_reaches_the_fork_server_whole():
    spec = control.ProcessSpec(
        name=NetemShard(2),
        first_step=3,
        token="token",
        launcher="address",
        batch=4,
        key=ClientKeys("a", "b", "c"),
        lock=ServerKeys("d", {"0": "e"}),
    )
    assert read_command(decode(encode(StartChild(spec).to_wire()))).spec == spec


@pytest.mark.parametrize(
    "wire", [("fates", (), {}, ()), ("ready", "address"), ("parked", "x"), ("done", 1), ("x",)]
)
def test_a_sensor_cannot_send_netems_messages_or_malformed_ones(wire):
    assert control.read_child_message("0", wire[0], wire[1:]) is None


@pytest.mark.parametrize(
    "wire", [("versions", 1), ("pong", 1, 2), ("event",), ("event", "exited", "0", 9), ("end",)]
)
def test_a_hosts_malformed_message_is_not_read(wire):
    assert read_from_host(wire[0], wire[1:]) is None


def test_a_host_cannot_speak_for_netem():
    assert read_from_host("event", ("exited", "\t2", "how")).event.name != NetemShard(2)


def test_netem_and_workers_differ_from_sensors_with_the_same_words():
    assert parse_fault(3, "kill netem", ["0"]) == KILL_NETEM
    assert parse_fault(3, "kill netem", ["netem"]).to_stored() == (3, "kill", ["netem"], None)
    assert host_to_wire(DaskWorker("a")) != host_to_wire("a")
