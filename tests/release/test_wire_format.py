"""The bytes that the release sends are still understood, and are still what is sent.

stored/devices.json.gz has every frame between a released device and its launcher, on three kinds
of connection: the host's, the sensor's control channel, and netem's. Each side is played from it
against today's other side. The packets in it hold the message of every estimator that sends one.
"""

import json
import math
import os
import signal
import struct
import time
import zlib
from collections import defaultdict
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from netem import Emulator, Endpoint

PATIENCE = 60  # seconds
HOST = 0  # the number of a device's first connection


@pytest.fixture
def connect():
    """Makes sockets on loopback, and closes them after the test."""
    context = zmq.Context()
    sockets = []

    def make(address=None, key=None):
        socket = context.socket(zmq.DEALER if address else zmq.ROUTER)
        sockets.append(socket)
        socket.rcvtimeo = PATIENCE * 1000
        if address and key:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = (
                part.encode() for part in key
            )
        elif key:
            socket.curve_secretkey = key
            socket.curve_server = True
        if address:
            assert address.startswith("tcp://127.0.0.1:")
            socket.connect(address)
        else:
            socket.bind("tcp://127.0.0.1:0")
        return socket

    yield make
    context.destroy(linger=0)


def array_of(code, data):
    """The three msgpack extensions: a vector, a lower triangle, and an array with its shape."""
    if code == 1:
        return np.frombuffer(data, "<f8")
    if code == 2:
        size = math.isqrt(len(data) // 4)
        matrix = np.zeros((size, size))
        matrix[np.tril_indices(size)] = np.frombuffer(data, "<f8")
        return matrix + np.tril(matrix, -1).T
    assert code == 3
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    return np.frombuffer(data[1 + 4 * len(shape) :], "<f8").reshape(shape)


def unpack(frame):
    return msgpack.unpackb(frame, ext_hook=array_of)


def opened(packets):
    """Packets of "send" or "deliver", with each estimator's message taken out of the body."""
    found = []
    for *header, body, checksum in packets:
        assert zlib.crc32(body) == checksum
        found.append([header, {channel: unpack(part) for channel, part in unpack(body).items()}])
    return sorted(found, key=lambda packet: repr(packet[0]))


def frames_of(entries):
    return [(connection, way, bytes.fromhex(frame)) for connection, way, frame in entries]


def test_netem_answers_the_released_frames(release, connect):
    with Emulator({("a", "b"): "none"}, token="token") as emulator:
        sockets = [connect(emulator.address), connect(emulator.address)]
        for connection, way, frame in frames_of(release.stored("netem")):
            if way == "out":
                sockets[connection].send(frame)
                continue
            now, then = unpack(sockets[connection].recv()), unpack(frame)
            if then[1] == "deliver":
                assert isinstance(now[2][0][0], int)
                now[2][0][0] = then[2][0][0]  # when it was due
            assert now == then


def test_the_netem_command_speaks_the_documented_format(release, connect):
    words = "a b --link 'delay 1steps' --arc b c 'loss 100%' --period 0.01 --seed 3"
    environment = os.environ | {"NETEM_TOKEN": "secret"}
    child = release.start(f"{words} --bind tcp://127.0.0.1:0", module="netem", env=environment)
    started = json.loads(child.stdout.readline())
    assert started["token"] == "secret"
    raw = connect(started["address"])
    raw.send(b"\x95\x01\xa5hello\xa5wrong\xa1a\x00")
    version, kind, reason = unpack(raw.recv())
    assert (version, kind, type(reason)) == (1, "refused", str)
    raw.send(b"\x95\x01\xa5hello\xa6secret\xa1a\x00")
    assert raw.recv() == b"\x92\x01\xa7welcome"
    with Endpoint(started["address"], "secret", "b", timeout=PATIENCE) as b:
        raw.send(msgpack.packb([1, "send", None, [[["b"], 7, 0, b"there", zlib.crc32(b"there")]]]))
        assert b.receive(PATIENCE) == ("a", 7, b"there")
        b.send(b"back")
        version, kind, ((due, *packet),) = unpack(raw.recv())
    assert (version, kind, packet) == (1, "deliver", ["b", 0, 0, b"back", zlib.crc32(b"back")])
    assert due >= 10_000_000
    child.send_signal(signal.SIGTERM)
    counts = [json.loads(line) for line in release.finish(child).splitlines()]
    release.assert_holds(counts[0], {"from": "a", "to": "b", "delivered": 1})
    release.assert_holds(counts[-1], {"from": "b", "to": "c", "lost": 1})


class ReleasedDevice:
    """Sends a released device's frames, and requires the answers that such a device can read."""

    def __init__(self, release, connect, key_file, old_token):
        self.release = release
        self.connect = connect
        self.tokens = old_token, key_file["token"]
        self.key = [key_file["key"][part] for part in ("hub", "public", "secret")]
        self.address = key_file["address"]  # where the next connection goes
        self.sockets = {}
        self.heard = defaultdict(list)  # by connection and kind

    def say(self, connection, frame):
        if connection not in self.sockets:
            self.sockets[connection] = self.connect(self.address, self.key)
        old, new = map(msgpack.packb, self.tokens)
        self.sockets[connection].send(frame.replace(old, new))

    def expect(self, connection, frame):
        _, kind, *then = unpack(frame)
        deadline = time.monotonic() + PATIENCE
        while not self.heard[connection, kind]:
            assert time.monotonic() < deadline, f"no {kind} came, but {dict(self.heard)}"
            self.listen()
        now = self.heard[connection, kind].pop(0)
        assert len(now) == len(then), kind
        if kind == "scenario":
            self.release.assert_holds(unpack(now[0]), unpack(then[0]), kind)
        elif kind == "start" and connection == HOST:
            name, first, token, self.address, batch, checkpoint, self.key, _, lock, remote = now[0]
            assert (name, first, token) == (*then[0][:2], self.tokens[1])
            assert (type(batch), checkpoint, lock, remote) == (int, None, None, True)
        elif kind == "start":
            assert isinstance(now[0], int)
        elif kind == "netem":
            assert now[:2] == then[:2]
            self.address = now[2]
        elif kind == "deliver":
            self.release.assert_holds(opened(now[0]), opened(then[0]), kind)
        else:
            self.release.assert_holds(now, then, kind)

    def listen(self):
        ready, _, _ = zmq.select(list(self.sockets.values()), [], [], 0.1)
        for connection, socket in self.sockets.items():
            if socket in ready:
                version, kind, *fields = unpack(socket.recv())
                assert version == 1
                assert kind != "refused", fields
                if kind == "ping":
                    pong = [1, "pong", fields[0], time.monotonic_ns(), time.time_ns()]
                    socket.send(msgpack.packb(pong))
                else:
                    self.heard[connection, kind].append(fields)


def read_key_file(path, launcher):
    while not (path.exists() and path.read_text().rstrip().endswith("}")):
        assert launcher.poll() is None
        time.sleep(0.02)
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", ["every-estimator", "faults"])
def test_a_released_device_takes_part_in_a_run(release, connect, name):
    then = release.stored("devices")[name]
    old_key_file = json.loads(then["key file"])
    launcher = release.start(then["command"])
    key_file = read_key_file(Path("device.db.keys/0.json"), launcher)
    release.assert_has_keys(key_file, old_key_file)
    # A released device refuses any other format, and any other part of a key.
    assert (key_file["format"], key_file["key"].keys()) == (1, old_key_file["key"].keys())

    device = ReleasedDevice(release, connect, key_file, old_key_file["token"])
    for connection, way, frame in frames_of(then["frames"]):
        if unpack(frame)[1] not in ("ping", "pong", "probe"):
            (device.say if way == "out" else device.expect)(connection, frame)
    for socket in device.sockets.values():
        socket.close(linger=1000)

    summary = json.loads(release.finish(launcher))
    release.assert_has_keys(summary, then["summary"])
    assert summary["rejected"] == then["summary"]["rejected"]
    for key, figures in then["summary"]["estimators"].items():
        release.assert_close(summary["estimators"][key]["mse"], figures["mse"], key)
    release.launch("check device.db")


def test_a_device_opens_a_released_key_file_and_sends_the_released_messages(release, connect):
    then = release.stored("devices")["every-estimator"]
    # One socket of this test stands for the launcher and netem, so their address and key change.
    public, secret = zmq.curve_keypair()
    server = connect(key=secret)
    address = server.last_endpoint.decode()
    key_file = json.loads(then["key file"])
    old_public, key_file["key"]["hub"] = key_file["key"]["hub"], public.decode()
    Path("0.json").write_text(json.dumps(key_file | {"address": address}))
    device = release.start("node --join 0.json --id 0")

    routes, heard = {}, []

    def take(connection, kind):
        while True:
            for index, (route, message) in enumerate(heard):
                if message[1] == kind and routes.setdefault(connection, route) == route:
                    return heard.pop(index)[1]
            route, frame = server.recv_multipart()
            heard.append((route, unpack(frame)))

    for connection, way, frame in frames_of(then["frames"]):
        message = unpack(frame)
        kind = message[1]
        if way == "in":
            if kind == "start" and connection == HOST:
                message[2][3] = address
                frame = msgpack.packb(message).replace(old_public.encode(), public)
            elif kind == "netem":
                frame = msgpack.packb([*message[:4], address])
            server.send_multipart([routes[connection], frame])
        elif kind == "send":
            now = take(connection, kind)
            assert now[:3] == message[:3]
            release.assert_holds(opened(now[3]), opened(message[3]), kind)
        elif kind in ("hello", "here", "ready", "bye", "done"):
            assert take(connection, kind) == message
        elif kind != "reports":  # How steps are divided among reports depends on timing.
            assert len(take(connection, kind)) == len(message)
    release.finish(device)


@pytest.mark.slow
def test_a_device_takes_its_readings_from_a_function(release):
    release.bring_inputs()
    launcher = release.start("run cart.toml --steps 3 --clock lockstep --outside a --out lab.db")
    read_key_file(Path("lab.db.keys/a.json"), launcher)
    release.finish(release.start("node --join lab.db.keys/a.json --readings own.py:thermometer"))
    release.finish(launcher)
    rows = [line.split(",") for line in release.launch("export lab.db readings").splitlines()]
    assert [float(row[2]) for row in rows if row[1] == "a"] == [20, 21, 22]
