"""The compiled codec and mailbox give what their plain twins give, on malformed input too."""

import copy
import random

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from estimation import Information
from netem import Inbox, InputError, codec
from netem.mailbox import Mailbox, PlainMailbox
from netem.packet import LARGEST_BODY, Packet

pytestmark = pytest.mark.skipif(Mailbox is PlainMailbox, reason="the kernels are not in use")
seeded = settings(derandomize=True, max_examples=100, deadline=None)

MATRICES = arrays(float, array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
VALUES = st.recursive(
    LEAVES | MATRICES,
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(LEAVES, inner),
    max_leaves=6,
)


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def edge_values():
    """Values on both sides of every limit of the format, and arrays of every layout."""
    for bits in (0, 5, 7, 8, 15, 16, 31, 32, 63, 64):
        yield from (sign * 2**bits + offset for sign in (1, -1) for offset in (-1, 0, 1))
    for length in (0, 1, 2, 3, 15, 16, 31, 32, 255, 256, 8191, 8192, 65535, 65536):
        yield from ("x" * length, b"x" * length, [None] * length, np.ones(length))
    yield from (dict.fromkeys(range(length)) for length in (15, 16, 65536))
    for n in (0, 1, 2, 7, 8, 127, 128):
        square = np.random.default_rng(n).normal(size=(n, n))
        yield from (square, square.T, square + square.T, square[::-1, ::2], square.diagonal())
    yield from (np.ones((2, 2), kind) for kind in (">f8", "f4", int, bool, complex, object))
    yield np.frombuffer(bytes(17), offset=1)
    yield np.array([[1, 0.0], [-0.0, 1]])
    yield from (np.full((2, 2), x) for x in (np.nan, -np.inf, np.finfo(float).max))
    yield from (np.ma.masked_equal([1.0, 2], 1), np.float64(2), np.float32(2), np.int64(2))
    yield from (Information(np.ones(2), np.eye(2)), msgpack.ExtType(1, bytes(8)), {1}, len)
    yield from ("é" * 16, "\ud800", (np.nan,), {np.nan: 1}, NotImplemented, bytearray(2))
    yield from map(nested, (31, 32, 33, 34))


def described(value):
    """Something that is equal for two values only if their types and their bits are."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.shape, value.tobytes(), flags.writeable, flags.c_contiguous
    if isinstance(value, dict | tuple) and len(value) > 1000:  # These hold no arrays.
        return type(value), repr(value)
    if isinstance(value, dict):
        return dict, described(list(value.items()))
    if isinstance(value, tuple | list):
        return type(value), [described(item) for item in value]
    return type(value), repr(value)


def outcome(function, *arguments):
    try:
        return described(function(*arguments))
    except (ValueError, TypeError, OverflowError, InputError) as error:
        return type(error), str(error)


def as_is(sender, content):
    return content


def mailbox(kind, name, parsers, rounds=1, delay=0, first=0, parsed_once=()):
    if kind == "plain":
        return PlainMailbox(name, parsers, rounds, delay, first)
    compiled = Mailbox(name, parsers, rounds, delay, first)
    if kind == "in process":
        compiled.stay_in_process(parsed_once)
    return compiled


def passed_on(kind, value):
    sender = mailbox(kind, "a", {})
    receiver = mailbox(kind, "b", {"x": as_is})
    packets = sender.pack(0, 0, ("b",), {"x": value})
    messages = list(receiver.open(0, 0, packets)["x"])
    return [len(packet.body) for packet in packets], messages, sender.sent_bytes, receiver.rejected


def assert_decoded_alike(data):
    assert outcome(codec.decode, data) == outcome(codec.plain_decode, data)
    assert outcome(codec.decode_finite, data) == outcome(codec.plain_decode_finite, data)


def assert_sent_alike(value):
    assert outcome(codec.encode, value) == outcome(codec.plain_encode, value)
    expected = outcome(passed_on, "plain", value)
    assert outcome(passed_on, "bytes", value) == expected
    assert outcome(passed_on, "in process", value) == expected
    try:
        data = codec.plain_encode(value)
    except (ValueError, TypeError, OverflowError):
        return
    assert_decoded_alike(data)


def test_values_at_the_limits_of_the_format_are_sent_alike():
    for value in edge_values():
        assert_sent_alike(value)


@seeded
@given(VALUES)
def test_any_value_is_sent_alike(value):
    assert_sent_alike(value)


def test_damaged_bytes_are_decoded_or_refused_alike():
    draw = random.Random(1)
    values = [np.ones(2), np.eye(3), np.ones((2, 3)), {"é": (1.5, -200, 70000, b"ab", None)}]
    for data in map(codec.plain_encode, [*values, values]):
        for place in range(len(data)):
            assert_decoded_alike(data[:place])
            for byte in range(256) if place < 12 else draw.sample(range(256), 8):
                assert_decoded_alike(data[:place] + bytes([byte]) + data[place + 1 :])


def only_positive(sender, content):
    if content[0] < 0:
        raise ValueError("negative")
    return content


def exchange(kind, seed):
    """All that two receivers see of packets that are late, early, repeated and damaged."""
    draw = random.Random(seed)
    parsers = {"x": only_positive, "y": as_is}
    senders = [mailbox(kind, name, {}, rounds=2) for name in ("9", "10")]
    receivers = [mailbox(kind, name, parsers, 2, 1, first=1, parsed_once=["x"]) for name in "bc"]
    bodies = [b"", b"\x01", codec.encode({"x": 7}), codec.encode([("y", b"\x05")])]
    sent = [Packet.sealed("z", None, 2, slot, body) for slot, body in enumerate(bodies)]
    sent += [Packet.sealed("z", None, 3 + step, 0, body) for step, body in enumerate(bodies)]
    seen = []
    step = 0
    for _ in range(150):
        step += draw.choice([0, 1, 1, 1, 1, 1, 2, 500, 1001])
        for sender in senders:
            x = np.array([draw.choice([1.0, 2, 3, -1, np.nan])])
            contents = {"x": x, "y": draw.choice([None, {"a": 1}, [step]])}
            aside = draw.choice([None, ("b", {"z": 1}), ("d", {"z": 2}), ("b", {"z": None})])
            sent_step = max(0, step + draw.choice([0, 0, 0, 0, 1, 64, 65, -1, -1000, -1001]))
            to = draw.choice([(), ("b",), ("b", "c")])
            packets = sender.pack(sent_step, draw.choice([0, 0, 1, 1, 2]), to, contents, aside)
            seen.append([(each[:4], len(each.body)) for each in packets])
            seen.append(sender.take_counts())
            sent += packets
        for receiver in receivers:
            packets = draw.choices(sent[-8:], k=3) + draw.choices(sent, k=2)
            packets = [each.with_flipped(0) if draw.random() < 0.1 else each for each in packets]
            inboxes = receiver.open(step, draw.randrange(2), packets)
            receiver.list_accepted(0, seen)
            seen.append([(name, list(inbox), inbox.current) for name, inbox in inboxes.items()])
            seen.append((receiver.take_counts(), receiver.take_channel_counts()))
    return described(seen)


@pytest.mark.parametrize("seed", range(4))
def test_mailboxes_accept_and_reject_the_same_packets(seed):
    expected = exchange("plain", seed)
    assert exchange("bytes", seed) == expected
    assert exchange("in process", seed) == expected


def test_a_packet_between_processes_has_the_same_bytes():
    arguments = 3, 0, ("b", "c"), {"x": (np.ones(3), np.eye(3))}, ("b", {"y": 1})
    assert mailbox("bytes", "a", {}).pack(*arguments) == mailbox("plain", "a", {}).pack(*arguments)


def test_a_message_that_is_too_large_is_refused_alike():
    value = np.zeros(LARGEST_BODY // 8)
    assert outcome(passed_on, "plain", value)[0] is InputError
    assert outcome(passed_on, "in process", value) == outcome(passed_on, "plain", value)


def test_neither_the_sender_nor_another_receiver_can_change_a_message():
    content = [np.ones(2)]
    packets = mailbox("in process", "a", {}).pack(0, 0, ("b", "c"), {"x": content})
    content[0][0] = 5
    content.append(1)
    for name in "bc":
        inbox = mailbox("in process", name, {"x": as_is}).open(0, 0, packets)["x"]
        (vector,) = inbox.current["a"]
        assert vector.tolist() == [1, 1]
        vector.setflags(write=True)
        vector[1] = 7


def test_a_compiled_inbox_serves_as_an_inbox():
    packets = mailbox("in process", "a", {}).pack(3, 0, ("b",), {"x": 7})
    inbox = mailbox("in process", "b", {"x": as_is}).open(3, 0, packets)["x"]
    inbox.current.clear()
    for each in (inbox, copy.deepcopy(inbox)):
        assert isinstance(each, Inbox)
        assert (each.step, each.slot, len(each), each.current) == (3, 0, 1, {"a": 7})


def test_a_broadcast_is_parsed_once_only_on_the_channels_that_allow_it():
    parsed = []
    parsers = dict.fromkeys("xy", lambda _, content: parsed.append(content))
    packets = mailbox("in process", "a", {}).pack(0, 0, ("b", "c"), {"x": 1, "y": 2})
    for name in "bc":
        mailbox("in process", name, parsers, parsed_once=["x"]).open(0, 0, packets)
    assert parsed == [1, 2, 2]
