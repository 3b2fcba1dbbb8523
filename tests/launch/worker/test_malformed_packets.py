"""Whatever bytes arrive, they are counted and dropped, and the estimates are as without them."""

import contextlib
import json
import signal

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from commands import ENDLESS, eventually, started, summary_so_far
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from launch.scenario import load
from launch.system.faults.parse import parse_fault
from launch.system.registry import LOCATIONS
from netem import InputError
from netem.codec import decode, encode
from netem.packet import Packet
from netem.wire import read_dispatch

# A neighbour that has the token and sends huge but valid numbers is a liar, which no check catches.
FLOATS = st.floats(-1e9, 1e9) | st.sampled_from([np.nan, np.inf])
NUMBERS = FLOATS | st.integers(-(2**63), 2**64 - 1) | st.integers(0, 3)
LEAVES = st.none() | NUMBERS | st.sampled_from("012x") | st.binary(max_size=9)
ARRAYS = arrays(
    float, st.sampled_from([(6,), (6, 6), (1,)]) | array_shapes(min_side=0), elements=FLOATS
)
ANYTHING = st.recursive(LEAVES | ARRAYS, lambda items: st.lists(items, max_size=4), max_leaves=8)
NESTED = b"\x91" * 100_000 + b"\x00"
HYBRID = "consensus-hybrid"


def builder(**flags):
    return load("ring", {"link": "none", "uplink": "none", **flags}, nodes=3).builder


def step(participant, packets):
    participant.begin(0, np.ones(1))
    for slot in range(participant.slots):
        participant.send(slot)
        participant.receive(slot, packets if slot == 0 else [])
    return participant.finish()


def packet(channel, part):
    return Packet.sealed("1", None, 0, 0, encode({channel: part}))


@pytest.mark.parametrize(
    "part",
    [
        encode((np.ones(6), np.eye(6)))[:-3],
        encode((np.ones(5), np.eye(5))),
        encode((np.ones((6, 1)), np.eye(6))),
        encode((np.full(6, np.nan), np.eye(6))),
        encode((np.ones(6), np.diag([np.inf] * 6))),
        encode((np.ones(6), np.diag([1, 1, 1, 1, 1, -1e-3]))),
        encode((np.ones(6), np.triu(np.ones((6, 6))))),
        b"\xdd\xff\xff\xff\xff",
        NESTED,
        7,
    ],
    ids=range(10),
)
def test_a_bad_payload_is_counted_and_changes_nothing(part):
    plan = builder(algorithm=[HYBRID])
    node = plan.participant("0")
    (heard,), (alone,) = step(node, [packet(HYBRID, part)]), step(plan.participant("0"), [])
    assert node.mailbox.rejected == {"malformed": 1}
    assert np.array_equal(heard.x, alone.x)
    assert np.array_equal(heard.P, alone.P)


@pytest.fixture(scope="module")
def everything():
    base = ["kalman", "kalman-resend", "fusion-estimates", "fusion-estimates-fixed"]
    base += ["fusion-information", "fusion-partial-sums", "constant-gain"]
    return builder(algorithm=list(LOCATIONS["nodes"]), base=base, rounds=3)


@given(content=ANYTHING, as_report=st.booleans())
def test_no_content_kills_a_party_or_makes_an_estimate_infinite(everything, content, as_report):
    part = encode([(0, "1", content)] if as_report else content)
    channels = {
        choice.channel: part for location in everything.specs.values() for choice in location
    }
    for name in ("0", "base"):
        with np.errstate(all="ignore"):
            results = step(
                everything.participant(name), [Packet.sealed("1", None, 0, 0, encode(channels))]
            )
        assert all(np.isfinite(r[0] if isinstance(r, tuple) else r).all() for r in results)


@given(st.binary(max_size=60) | ANYTHING.map(encode), st.integers(0, 59), st.integers(0, 255))
def test_the_wire_decoder_raises_value_errors_only(noise, place, byte):
    valid = bytearray(encode((5, [Packet.sealed("a", ("b",), 1, 0, b"body")[1:]])))
    valid[place % len(valid)] = byte
    for data in (noise, bytes(valid), bytes(valid[:place])):
        with contextlib.suppress(ValueError):
            assert {p.sender for p in read_dispatch("a", decode(data)).packets} <= {"a"}


@given(
    st.lists(
        st.sampled_from(["kill", "link", "drift", "a", "base", '"', "1"]) | st.text(max_size=3)
    )
)
def test_a_fault_is_refused_or_reads_back_as_it_prints(words):
    with contextlib.suppress(InputError):
        fault = parse_fault(0, " ".join(words), ["a"])
        assert parse_fault(0, str(fault), ["a"])[:3] == fault[:3]


def test_strangers_at_every_port_of_a_run_disturb_nothing(cli):
    frames = [b"", b"\xc1", NESTED, msgpack.packb([1, "send", None, [[None, 0, 0, b"", 0]]])]
    frames += [msgpack.packb([v, "hello", "guess", "0", 2**40]) for v in (1, 9)]
    frames += [msgpack.packb([1, "fault", "kill 0", None, "."]), b"\0" * 129_000_000]
    with started(*ENDLESS) as process, zmq.Context() as context:
        netem = summary_so_far()["pids"]["netem"]
        listening = [
            c for pid in (process.pid, netem) for c in psutil.Process(pid).net_connections()
        ]
        ports = [c.laddr.port for c in listening if c.status == psutil.CONN_LISTEN]
        assert len(ports) == 3
        sockets = [context.socket(zmq.DEALER) for _ in ports]
        for socket, port in zip(sockets, ports, strict=True):
            socket.linger = 0
            socket.connect(f"tcp://127.0.0.1:{port}")
            for frame in frames:
                socket.send(frame, copy=False)
        eventually(lambda: summary_so_far()["rejected"].get("wrong token") == 4)
        summary_so_far(steps=summary_so_far()["steps"] + 5)
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
        for socket in sockets:
            socket.close()
    assert (process.returncode, summary["faults"]) == (130, [])
    assert summary["rejected"]["stranger"] >= 8
    assert cli("check", "r.db").exit_code == 0
