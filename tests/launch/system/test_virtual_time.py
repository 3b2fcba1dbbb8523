"""Participants that share a cohort fare exactly as they would with an event each."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from launch.system.faults.parse import Fault
from launch.system.faults.schedule import FaultSchedule
from launch.system.local_clock import LocalClock
from launch.system.virtual_time import VirtualTime
from netem import parse_link
from netem.packet import Packet
from netem.switch import Switch

NAMES = "abcde"
STEPS = 12
CLOCKS = [
    LocalClock(period=100, slots=2),
    LocalClock(period=100, slots=1),
    LocalClock(period=100, slots=2, offset=-130, drift=0.1),
]


def history(seed, in_cohorts):
    """The packets of each participant's slots, and the fates, under random clocks and faults."""
    random = Random(seed)
    model = parse_link("delay 60ns 60ns loss 20%")
    links = {(a, b): model for a in NAMES for b in NAMES if a != b}
    clocks = {name: random.choice(CLOCKS) for name in NAMES}
    if not in_cohorts:  # Without jitter the seed has no effect, but it makes the clocks unequal.
        clocks = {name: replace(clock, seed=name) for name, clock in clocks.items()}
    actions = random.choices(["kill", "restart", "pause", "resume", "cut", "heal"], k=6)
    faults = [Fault(random.randrange(STEPS), each, (random.choice(NAMES),)) for each in actions]
    schedule = FaultSchedule(links, None, [], faults)
    slots = {name: [] for name in NAMES}

    def end_slot(name, arrivals):
        slots[name].append(sorted(arrivals))

    time = VirtualTime(Switch(links, seed), schedule, clocks, 0, end_slot)
    time.known = STEPS
    time.ended = True
    while not time.over:
        time.advance()
        for name in list(time.awaited):
            time.submit(name, [Packet.sealed(name, None, time.steps[name], 0, b"x")])
    time.switch.close()
    return slots, time.steps, Counter(time.switch.take_fates())


@pytest.mark.parametrize("seed", range(20))
def test_cohorts_change_no_inbox_and_no_fate(seed):
    slots, steps, fates = history(seed, in_cohorts=True)
    assert any(fate.fate == "delivered" for fate in fates)
    assert (slots, steps, fates) == history(seed, in_cohorts=False)
