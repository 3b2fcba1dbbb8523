import contextlib
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from netem.codec import decode, decode_finite, encode
from netem.mailbox import Mailbox
from netem.packet import Packet
from netem.wire import dispatch_fields, read_dispatch

PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.text() | st.binary(),
    lambda inner: st.lists(inner).map(tuple) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


@given(PLAIN)
def test_plain_data_comes_back_as_it_went(value):
    assert decode(encode(value)) == value


@given(arrays.arrays(np.float64, arrays.array_shapes(min_dims=0, min_side=0, max_dims=3)))
def test_arrays_come_back_bit_for_bit(array):
    for view in (array, array.T, array.astype(">f8")):
        back = decode(encode(view))
        assert back.shape == view.shape
        assert back.tobytes() == view.astype("<f8").tobytes()


def test_a_symmetric_matrix_is_one_little_endian_triangle():
    matrix = np.array([[1.0, 2], [2, 3]])
    assert msgpack.unpackb(encode(matrix)).data == struct.pack("<3d", 1, 2, 3)
    assert (decode(encode(matrix)) == matrix).all()


@pytest.mark.parametrize("value", [np.nan, [1, np.inf], {"a": np.nan}, [np.array([0, np.nan])]])
def test_what_is_not_finite_is_refused(value):
    with pytest.raises(ValueError, match="not finite"):
        decode_finite(encode(value))


@given(st.binary(max_size=40), st.integers(0, 4))
def test_garbage_is_an_array_or_a_value_error(data, code):
    with contextlib.suppress(ValueError):
        assert isinstance(decode(msgpack.packb(msgpack.ExtType(code, data))), np.ndarray)


@given(st.none() | st.lists(st.text()).map(tuple), st.integers(0, 2**62), st.binary())
def test_a_dispatch_comes_back_as_it_went(to, step, body):
    packet = Packet.sealed("a", to, step, 3, body)
    fields = decode(encode(dispatch_fields(5, [packet])))
    assert read_dispatch("a", fields) == (5, [packet])


def test_the_mailbox_sorts_by_channel_and_counts_what_it_turns_away():
    sender = Mailbox("a", {}, rounds=2, delay=0)
    receiver = Mailbox("b", dict.fromkeys("xy", lambda _, content: content), rounds=2, delay=0)
    (late,) = sender.pack(0, 1, ("b",), {"x": 1, "y": np.nan})
    (fresh,) = sender.pack(1, 0, ("b",), {"x": 2, "y": None})
    (early,) = sender.pack(99, 0, ("b",), {"x": 3})
    inboxes = receiver.open(1, 0, [fresh, late, fresh, early, fresh._replace(body=b"?")])
    assert [message.content for message in inboxes["x"]] == [1, 2]
    assert inboxes["x"].current == {"a": 2}
    assert len(inboxes["y"]) == 0
    assert len(receiver.open(1, 1, [late])["x"]) == 0
    assert receiver.rejected == {"duplicate": 2, "malformed": 1, "mistimed": 1, "corrupt": 1}
    assert sender.sent_bytes == {"x": 3, "y": 9}


def test_a_packet_from_a_clock_that_is_ahead_waits_for_its_slot():
    receiver = Mailbox("b", {"x": lambda _, content: content}, rounds=1, delay=0)
    early = Mailbox("a", {}, rounds=1, delay=0).pack(1, 0, ("b",), {"x": 3})
    assert len(receiver.open(0, 0, early)["x"]) == 0
    assert receiver.open(1, 0, [])["x"].current == {"a": 3}


def test_what_was_sent_to_a_former_self_is_stale():
    receiver = Mailbox("b", {"x": lambda _, content: content}, rounds=1, delay=5, first=4)
    old = Mailbox("a", {}, rounds=1, delay=0).pack(3, 0, ("b",), {"x": 3})
    assert len(receiver.open(4, 0, old)["x"]) == 0
    assert receiver.rejected == {"stale": 1}
