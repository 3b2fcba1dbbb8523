"""In virtual time, the slot in which each packet is read follows from its delay alone."""

import pytest
from recorded import arrival_steps, random_walk, stored

MILLISECOND = 1_000_000


@pytest.mark.parametrize("delay", ["delay 60ms 60ms", "delay 25ms", "delay 100ms", "none"])
def test_a_packet_is_read_in_the_first_slot_that_ends_strictly_after_it_is_due(run, cart, delay):
    result = run(cart, steps=8, period=0.1, rounds=4, link=delay, uplink=delay)

    expected = set()
    for packet in stored(result, "packets").itertuples():
        slots = 4 * packet.step + packet.slot + packet.delay_ns // (25 * MILLISECOND)
        step, slot = divmod(slots, 4)
        assert packet.fate == ("delivered" if step < 8 else "in_flight")
        if step < 8:
            slot = 0 if packet.receiver == "base" else slot
            expected.add((step, packet.receiver, slot, packet.sender, packet.step, packet.slot))
    assert len(expected) > 100
    inbox = stored(result, "inbox").drop(columns="network")
    assert set(inbox.itertuples(index=False, name=None)) == expected


def test_a_packet_that_is_due_while_its_receiver_is_paused_is_dropped(run):
    faults = ["3: pause base", "5: resume base"]
    result = run(random_walk(1), steps=8, uplink="delay 150ms", fault=faults)
    assert arrival_steps(result) == {("a", step): step + 1 for step in (0, 1, 4, 5, 6)}
    assert result.summary["reasons"] == {"receiver away": 2}
    assert result.summary["packets"]["in_flight"] == 1


def test_netem_loses_what_it_holds_and_what_is_sent_while_it_is_down(run):
    faults = ["3: kill netem", "5: restart netem"]
    result = run(random_walk(1), steps=8, uplink="delay 150ms", fault=faults)
    assert arrival_steps(result) == {("a", step): step + 1 for step in (0, 1, 5, 6)}
    assert result.summary["reasons"] == {"netem down": 3}
    assert result.summary["packets"] == {
        "sent": 8,
        "duplicated": 0,
        "delivered": 4,
        "lost": 0,
        "dropped": 3,
        "in_flight": 1,
    }
