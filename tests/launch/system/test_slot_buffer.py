"""The rule that assigns packets to slots in real time."""

from hypothesis import given
from hypothesis import strategies as st

from launch.system.slot_buffer import SlotBuffer, misses_deadline


def test_a_slot_includes_its_start_and_excludes_its_end():
    buffer = SlotBuffer()
    buffer.add([(10, "at the start"), (19, "just in time"), (20, "at the end")])
    assert buffer.take(10, 20) == (["at the start", "just in time"], 0)
    assert buffer.take(20, 30) == (["at the end"], 0)
    assert buffer.take(30, 40) == ([], 0)


def test_a_packet_that_is_read_after_its_slot_goes_to_the_present_one_and_is_late():
    buffer = SlotBuffer()
    assert buffer.take(0, 10) == ([], 0)
    buffer.add([(12, "on time"), (9, "late")])
    assert buffer.take(10, 20) == (["on time", "late"], 1)


@given(st.lists(st.tuples(st.integers(0, 49), st.integers(0, 4))))
def test_each_packet_goes_once_to_the_later_of_its_own_slot_and_the_one_it_is_read_in(packets):
    buffer = SlotBuffer()
    slots = {}
    late = 0
    for slot in range(5):
        buffer.add((due, index) for index, (due, read) in enumerate(packets) if read == slot)
        received = buffer.take(10 * slot, 10 * slot + 10)
        assert not slots.keys() & received.packets
        slots |= dict.fromkeys(received.packets, slot)
        late += received.late
    assert slots == {index: max(due // 10, read) for index, (due, read) in enumerate(packets)}
    assert late == sum(read > due // 10 for due, read in packets)


def test_the_deadline_for_sending_is_the_middle_of_the_slot():
    assert not misses_deadline(15, 10, 20)
    assert misses_deadline(16, 10, 20)
