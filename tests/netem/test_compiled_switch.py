"""The compiled switch and the compiled draws give exactly what their plain twins give."""

from random import Random

import pytest

from netem import parse_link
from netem.compiled import load_compiled
from netem.impairments import delay, hidden
from netem.packet import Packet
from netem.switch import PlainSwitch, Switch

compiled_only = pytest.mark.skipif(
    load_compiled("netem._switch") is None, reason="the kernels are not compiled"
)

NAMES = "abcd"
SPECS = [
    "none",
    "loss 30%",
    "loss gemodel 10% 40% 90% 5%",
    "loss state 10% 30% 20% 40% 5%",
    "delay 100ms",
    "delay 20ms 30ms loss 10%",
    "delay 50ms 20ms distribution normal",
    "delay 50ms 20ms distribution paretonormal",
    "chain [[0.5, 0.3, 0.2], [0.2, 0.7, 0.1], [0.4, 0.1, 0.5]]",
    "delay 30ms 10ms duplicate 30% corrupt 20% loss 10%",
    "delay 40ms reorder 25% rate 8kbit limit 3",
    "loss gemodel 10% 40% group storm",
]


def history(kind, seed):
    """All that a switch of this kind shows, under a random sequence of calls."""
    random = Random(seed)
    models = [parse_link(spec, period=0.1) for spec in SPECS]
    links = {(a, b): random.choice(models) for a in NAMES for b in NAMES if a != b}
    switch = kind(links, seed)
    switch.capacity = random.choice([5000, 10**9])
    other = random.choice(models)
    now = random.choice([0, 2**63 - 10**9])  # Times may outgrow a machine's integers.
    shown = []

    def hand_over(receiver, arrivals):
        shown.append((receiver, arrivals))
        return random.choice([None, None, "receiver stalled"])

    for step in range(60):
        if step == 30:
            switch.conditions = lambda a, b, k: (other if a == "a" else None, b == "b" and k < 40)
        packets = []
        for sender in random.choices("abcdz", k=random.randrange(6)):
            to = random.choice([None, tuple(random.choices("abcdz", k=random.randrange(4)))])
            body = random.randbytes(random.randrange(20))
            packets.append(Packet.sealed(sender, to, step, random.randrange(3), body))
        switch.offer_all(packets, now)
        now += random.choice([0, 1, 20_000_000, 100_000_000])
        inboxes = {name: [] for name in "abc"}
        if random.random() < 0.5:
            switch.release_into(now, inboxes)
        else:
            switch.release(now, hand_over, random.choice([None, lambda now=now: now + 7]))
        shown.append((inboxes, switch.next_due, len(switch.fates), switch.take_fates()))
    switch.close(random.choice([None, "netem down"]))
    return shown, [fate._asdict() for fate in switch.take_fates()]


@compiled_only
@pytest.mark.parametrize("seed", range(20))
def test_the_compiled_switch_and_draws_equal_their_twins(seed, monkeypatch):
    compiled = history(Switch, seed)
    monkeypatch.setattr(hidden, "_compiled", None)
    monkeypatch.setattr(delay, "_compiled", None)
    assert compiled == history(PlainSwitch, seed)


@pytest.mark.parametrize("kind", [Switch, PlainSwitch])
@pytest.mark.parametrize("packet", [None, (), ("a", None), Packet("a", 3, 0, 0, b"", 0)])
def test_what_is_not_a_packet_raises_an_error(kind, packet):
    switch = kind({("a", "b"): parse_link("none")}, 0)
    with pytest.raises((TypeError, AttributeError, IndexError)):
        switch.offer(packet, 0)


@pytest.mark.parametrize("kind", [Switch, PlainSwitch])
def test_a_switch_that_keeps_no_fates_delivers_the_same_packets(kind):
    def delivered(keeps_fates):
        switch = kind({("a", "b"): parse_link("loss 50% delay 5ms 5ms")}, 0)
        if not keeps_fates:
            switch.keep_no_fates()
        switch.offer_all([Packet.sealed("a", None, step, 0, b"x") for step in range(40)], 0)
        inboxes = {"b": []}
        switch.release_into(10**9, inboxes)
        assert len(switch.take_fates()) == (40 if keeps_fates else 0)
        return inboxes["b"]

    assert delivered(keeps_fates=False) == delivered(keeps_fates=True) != []
