"""Virtual time, which the `inline` and `lockstep` clocks share.

Theory of operation
-------------------
This is a discrete-event simulation whose only events are the boundaries of slots. Each participant
has a `LocalClock`, so the boundaries of two participants need not coincide. Participants with equal
clocks form a cohort, which has one event for all of them. At each boundary:

1. The switch releases the packets that are due, and they are held for their receivers.
2. The participants whose slot ends are given their packets, through `end_slots`.
3. Each participant whose slot starts becomes `awaited`, until the driver submits its packets.

Time moves only when nobody is awaited, so the speed of the host cannot change the result. It also
stands still before a step that is not yet `known`, because a fault may still be added to that step.
A participant that is down, paused or asleep skips the step, and packets for it are dropped.

The driver calls `advance`, then `submit` for each awaited participant or `submit_all` once, and
repeats until `over`. One object covers one incarnation of netem. A kill or a restart of netem needs
a new one.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from launch.system.faults.schedule import FaultSchedule
from launch.system.local_clock import LocalClock
from netem.network import Network
from netem.packet import Packet
from netem.switch import Arrival

Inboxes = dict[str, list[Arrival]]  # by receiver


@dataclass(slots=True)
class _Cohort:
    """Participants whose clocks are equal, so that they start and end every slot together."""

    local_clock: LocalClock
    names: list[str]
    step: int  # the one that they are in, or are about to start
    up: dict[str, None] = field(default_factory=dict)  # an ordered set of those within the step
    slot_ends: list[int] = field(default_factory=list)  # after the present one, with the next last


class VirtualTime:
    """Orders the slots of all participants, for as long as netem stays up or stays down.

    Args:
        switch: Decides the fate of each packet.
        fault_schedule: The faults, which may grow while the run goes.
        local_clocks: The clock of each participant.
        first: The step at which to start.
        end_slot: Is called with a participant's name and its packets when its slot ends.
        end_slots: Is called once for all of a cohort when its slot ends, with the packets of each.
    """

    def __init__(
        self,
        switch: Network,
        fault_schedule: FaultSchedule,
        local_clocks: Mapping[str, LocalClock],
        first: int,
        end_slot: Callable[[str, list[Arrival]], object] | None = None,
        *,
        end_slots: Callable[[Inboxes], object] | None = None,
    ) -> None:
        self.switch = switch
        # The driver sets these two: how many steps may start, and whether that is all.
        self.known = first
        self.ended = False
        # The step that each participant is in, or is about to start.
        self.steps = dict.fromkeys(local_clocks, first)
        self.awaited: dict[str, None] = {}  # an ordered set of those who must send now
        self._fault_schedule = fault_schedule
        self._end_slot = end_slot
        self._end_slots = end_slots
        self._netem_incarnation = fault_schedule.netem_incarnation(first)
        self._now = 0  # nanoseconds
        self._held: Inboxes = {}  # for exactly those who are within a step
        self._starting: list[_Cohort] = []  # those whose next step begins now
        self._waiting: dict[int, list[_Cohort]] = {}  # by the time at which they next act
        self._event_times: list[int] = []  # a heap of the keys of `_waiting`
        names_by_clock: dict[LocalClock, list[str]] = defaultdict(list)
        for name, local_clock in local_clocks.items():
            names_by_clock[local_clock].append(name)
        for local_clock, names in names_by_clock.items():
            self._wait(_Cohort(local_clock, names, first), local_clock.start(first))

    @property
    def over(self) -> bool:
        """Whether everyone has reached the end of the run, or of this incarnation of netem."""
        return not (self.awaited or self._starting or self._event_times)

    def submit(self, name: str, packets: list[Packet]) -> None:
        """Send the `packets` with which the awaited participant `name` starts its slot."""
        self.switch.offer_all(packets, self._now)
        del self.awaited[name]

    def submit_all(self, packets: list[Packet]) -> None:
        """Send the `packets` with which all the awaited participants start their slots."""
        self.switch.offer_all(packets, self._now)
        self.awaited.clear()

    def advance(self) -> None:
        """Go on until somebody is awaited, or a step is reached that is not yet known."""
        while True:
            if self._starting:
                self._starting = [each for each in self._starting if not self._start_step(each)]
            if self.awaited or self._starting or not self._event_times:
                return
            self._now = heapq.heappop(self._event_times)
            self.switch.release_into(self._now, self._held)
            for cohort in self._waiting.pop(self._now):
                if cohort.up:
                    self._finish_slot(cohort)
                else:  # It has not started yet, or all of it has skipped a step.
                    self._starting.append(cohort)

    def run_out(self, local_clocks: Iterable[LocalClock]) -> None:
        """Once it is over, release what is due before the slowest of `local_clocks` finishes."""
        last = min(self.steps.values())
        end = max(local_clock.start(last) for local_clock in local_clocks)
        self.switch.release_into(end, self._held)

    def _start_step(self, cohort: _Cohort) -> bool:
        """Start, skip or stop at a cohort's next step. Return False if it is not yet known."""
        fault_schedule = self._fault_schedule
        step = cohort.step
        if step >= self.known:
            return self.ended
        up = cohort.names
        if not fault_schedule.quiet:
            self.switch.conditions = fault_schedule.link if fault_schedule.alters_links else None
            if fault_schedule.netem_incarnation(step) != self._netem_incarnation:
                return True
            up = [name for name in up if fault_schedule.state(name, step) == "up"]
        if up:
            cohort.up = dict.fromkeys(up)
            cohort.slot_ends = cohort.local_clock.boundaries(step)[:0:-1]
            self._start_slot(cohort)
        else:
            self._finish_step(cohort)
            self._wait(cohort, cohort.local_clock.start(step + 1))
        return True

    def _start_slot(self, cohort: _Cohort) -> None:
        held = self._held
        for name in cohort.up:
            held[name] = []
        self.awaited.update(cohort.up)
        self._wait(cohort, cohort.slot_ends.pop())

    def _finish_slot(self, cohort: _Cohort) -> None:
        held = self._held
        inboxes = {name: held.pop(name) for name in cohort.up}
        if self._end_slots:
            self._end_slots(inboxes)
        if self._end_slot:
            for name, arrivals in inboxes.items():
                self._end_slot(name, arrivals)
        if cohort.slot_ends:
            self._start_slot(cohort)
        else:
            self._finish_step(cohort)
            self._starting.append(cohort)

    def _finish_step(self, cohort: _Cohort) -> None:
        cohort.up = {}
        cohort.step += 1
        self.steps.update(dict.fromkeys(cohort.names, cohort.step))

    def _wait(self, cohort: _Cohort, until: int) -> None:
        if until not in self._waiting:
            heapq.heappush(self._event_times, until)
        self._waiting.setdefault(until, []).append(cohort)
