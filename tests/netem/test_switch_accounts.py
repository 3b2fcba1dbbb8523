"""What the switch hands over, and what it writes down about each packet."""

import pytest

from netem import parse_link
from netem.packet import Packet
from netem.switch import Switch


def switch_with(spec):
    return Switch({("a", "b"): parse_link(spec), ("a", "c"): parse_link(spec)}, 0)


def packet(step=0, to=("b",), body=b"reading"):
    return Packet.sealed("a", to, step, 0, body)


def release(switch, before, clock=None):
    """The receiver, due time and packet of all that is handed over."""
    handed = []

    def hand_over(receiver, arrivals):
        handed.extend((receiver, due, packet) for due, packet in arrivals)

    switch.release(before, hand_over, clock)
    return handed


def test_the_delay_error_is_the_time_of_release_minus_the_sending_time_and_the_delay():
    switch = switch_with("delay 100ns")
    switch.offer(packet(0), 1000)
    switch.offer(packet(1), 1030)
    handed = release(switch, 2000, clock=lambda: 1137)
    assert [due for _, due, _ in handed] == [1100, 1130]
    assert [(fate.delay, fate.delay_error) for fate in switch.take_fates()] == [(100, 37), (100, 7)]


def test_packets_leave_in_the_order_in_which_they_are_due_and_ties_in_that_of_sending():
    switch = switch_with("delay 100ns")
    assert switch.next_due is None
    for step, sent in ((0, 50), (3, 20), (2, 20), (1, 90)):
        switch.offer(packet(step), sent)
    assert switch.next_due == 120
    assert [each.step for _, _, each in release(switch, 151)] == [3, 2, 0]
    assert switch.next_due == 190


def test_an_unknown_receiver_does_not_cost_the_others_their_packet():
    switch = switch_with("none")
    switch.offer(packet(to=("z", "b", "c")), 0)
    assert [receiver for receiver, _, _ in release(switch, 1)] == ["b", "c"]
    unknown = switch.take_fates()[0]
    assert (unknown.receiver, unknown.copy, unknown.reason) == ("z", 0, "no such link")


def test_a_corrupt_packet_is_handed_over_with_one_bit_flipped_and_counts_as_lost():
    switch = switch_with("corrupt 100%")
    switch.offer(packet(), 0)
    ((_, _, handed),) = release(switch, 1)
    assert (int.from_bytes(handed.body) ^ int.from_bytes(b"reading")).bit_count() == 1
    assert [(fate.fate, fate.reason) for fate in switch.take_fates()] == [("lost", "corrupt")]


def test_a_changed_or_cut_link_goes_on_numbering_its_packets():
    switch, slow = switch_with("none"), parse_link("delay 100ns")
    switch.conditions = lambda _sender, _receiver, step: (slow if step >= 2 else None, step == 3)
    for step in range(5):
        switch.offer(packet(step), step)
    release(switch, 1000)
    assert sorted((fate.number, fate.delay, fate.reason) for fate in switch.take_fates()) == [
        (0, 0, None),
        (1, 0, None),
        (2, 100, None),
        (3, None, "cut"),
        (4, 100, None),
    ]


@pytest.mark.parametrize(("reason", "outcome"), [(None, "in_flight"), ("netem down", "dropped")])
def test_closing_settles_each_waiting_packet_once(reason, outcome):
    switch = switch_with("delay 100ns")
    switch.offer(packet(), 0)
    switch.close(reason)
    switch.close(reason)
    assert [(fate.fate, fate.reason) for fate in switch.take_fates()] == [(outcome, reason)]


def test_only_packets_in_flight_count_towards_the_limit_of_two_gigabytes():
    # All the packets share one body, so this takes 30 MB.
    switch, large = switch_with("delay 100ns"), packet(body=bytes(30_000_000))
    for _ in range(3):
        for _ in range(70):
            switch.offer(large, 0)
        assert len(release(switch, 1000)) == 67
        assert [fate.reason for fate in switch.take_fates()].count("proxy full") == 3


def test_a_long_run_of_small_packets_never_fills_the_switch():
    switch = switch_with("none")
    switch.capacity = 2000
    for step in range(2000):
        switch.offer(packet(step), step)
        assert len(release(switch, step + 1)) == 1
