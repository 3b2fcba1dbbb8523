import pytest
from hypothesis import given
from hypothesis import strategies as st

from netem import wire
from netem.codec import decode, encode
from netem.compiled import load_compiled
from netem.packet import Packet

pytestmark = pytest.mark.skipif(not load_compiled("netem._wire"), reason="It is not compiled.")

counts = st.integers(0, 2**63 - 1)
names = st.text(max_size=2)
packets = st.builds(
    Packet,
    names,
    st.none() | st.lists(names, max_size=2).map(tuple),
    counts,
    counts,
    st.binary(max_size=4),
    counts,
    st.integers(0, 2),
)
ODD_VALUES = [None, True, -1, 2**63, 1.0, "a", b"a", (), (1,), ("a", b"b"), {}]


def outcome(read, fields):
    try:
        return repr(read("a", fields, 2))
    except ValueError:
        return "refused"


@given(st.none() | counts, st.lists(packets, max_size=3))
def test_the_kernel_makes_and_reads_the_fields_of_its_twin(sent, packets):
    fields = wire.dispatch_fields(sent, packets)
    assert fields == wire.plain_dispatch_fields(sent, packets)
    received = decode(encode(fields))
    assert outcome(wire.read_dispatch, received) == outcome(wire.plain_read_dispatch, received)
    arrivals = list(enumerate(packets))
    fields = wire.delivery_fields(arrivals)
    assert fields == wire.plain_delivery_fields(arrivals)
    assert repr(wire.read_delivery(fields)) == repr(wire.plain_read_delivery(fields))


@pytest.mark.parametrize("odd", ODD_VALUES, ids=repr)
def test_the_kernel_refuses_what_its_twin_refuses(odd):
    item = (("b",), 1, 0, b"body", 7)
    spoiled = [(*item[:place], odd, *item[place + 1 :]) for place in range(6)]
    cases = [(None, (item, each)) for each in (*spoiled, item[:4], odd)]
    for fields in (*cases, (odd, (item,)), (None, odd), (odd,), (None, (item,), odd)):
        assert outcome(wire.read_dispatch, fields) == outcome(wire.plain_read_dispatch, fields)
