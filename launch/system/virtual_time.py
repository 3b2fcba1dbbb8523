"""Virtual time, which the `inline` and `lockstep` clocks share.

Theory of operation
-------------------
This is a discrete-event simulation whose only events are the boundaries of slots. Each participant
has its own `LocalClock`, so the boundaries of two participants need not coincide. At each boundary:

1. The switch releases the packets that are due, and they are held for their receivers.
2. Each participant whose slot ends is given its packets, through `end_slot`.
3. Each participant whose slot starts becomes `awaited`, until the driver submits its packets.

Time moves only when nobody is awaited, so the speed of the host cannot change the result. It also
stands still before a step that is not yet `known`, because a fault may still be added to that step.
A participant that is down, paused or asleep skips the step, and packets for it are dropped.

The driver calls `advance`, then `submit` for each awaited participant, and repeats until `over`.
One object covers one incarnation of netem. A kill or a restart of netem needs a new one.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from launch.system.faults.schedule import FaultSchedule
from launch.system.local_clock import LocalClock
from netem.network import Network
from netem.packet import Packet
from netem.switch import Arrival


class VirtualTime:
    """Orders the slots of all participants, for as long as netem stays up or stays down.

    Args:
        switch: Decides the fate of each packet.
        fault_schedule: The faults, which may grow while the run goes.
        local_clocks: The clock of each participant.
        first: The step at which to start.
        end_slot: Is called with a participant's name and its packets when its slot ends.
    """

    def __init__(
        self,
        switch: Network,
        fault_schedule: FaultSchedule,
        local_clocks: Mapping[str, LocalClock],
        first: int,
        end_slot: Callable[[str, list[Arrival]], object],
    ) -> None:
        self.switch = switch
        # The driver sets these two: how many steps are generated, and whether that is all.
        self.known = first
        self.ended = False
        # The step that each participant is in, or is about to start.
        self.steps = dict.fromkeys(local_clocks, first)
        self.awaited: dict[str, None] = {}  # an ordered set of those who must send now
        self._fault_schedule = fault_schedule
        self._local_clocks = local_clocks
        self._end_slot = end_slot
        self._netem_incarnation = fault_schedule.netem_incarnation(first)
        self._now = 0  # nanoseconds
        # For each participant that is within a step, the remaining slot ends, with the next last.
        self._slot_ends: dict[str, list[int]] = {}
        self._held: dict[str, list[Arrival]] = defaultdict(list)
        self._starting: list[str] = []  # those whose next step begins now
        self._waiting: dict[int, list[str]] = {}  # by the time at which they next act
        self._event_times: list[int] = []  # a heap of the keys of `_waiting`
        for name, local_clock in local_clocks.items():
            self._wait(name, local_clock.start(first))

    @property
    def over(self) -> bool:
        """Whether everyone has reached the end of the run, or of this incarnation of netem."""
        return not (self.awaited or self._starting or self._event_times)

    def submit(self, name: str, packets: list[Packet]) -> None:
        """Send the `packets` with which the awaited participant `name` starts its slot."""
        for packet in packets:
            self.switch.offer(packet, self._now)
        del self.awaited[name]
        self._wait(name, self._slot_ends[name].pop())

    def advance(self) -> None:
        """Go on until somebody is awaited, or a step is reached that is not yet known."""
        while True:
            if self._starting:
                self._starting = [name for name in self._starting if not self._start_step(name)]
            if self.awaited or self._starting or not self._event_times:
                return
            self._now = heapq.heappop(self._event_times)
            self.switch.release(self._now, self._hold)
            for name in self._waiting.pop(self._now):
                slot_ends = self._slot_ends.get(name)
                if slot_ends is None:  # It has not started yet, or has skipped a step.
                    self._starting.append(name)
                    continue
                self._end_slot(name, self._held.pop(name, []))
                if slot_ends:
                    self.awaited[name] = None
                else:
                    del self._slot_ends[name]
                    self.steps[name] += 1
                    self._starting.append(name)

    def run_out(self, local_clocks: Iterable[LocalClock]) -> None:
        """Once it is over, release what is due before the slowest of `local_clocks` finishes."""
        last = min(self.steps.values())
        end = max(local_clock.start(last) for local_clock in local_clocks)
        self.switch.release(end, self._hold)

    def _start_step(self, name: str) -> bool:
        """Start, skip or stop at a participant's next step. Return False if it is not yet known."""
        fault_schedule = self._fault_schedule
        step = self.steps[name]
        if step >= self.known:
            return self.ended
        if not fault_schedule.quiet:
            self.switch.conditions = fault_schedule.link if fault_schedule.faults else None
            if fault_schedule.netem_incarnation(step) != self._netem_incarnation:
                return True
            if fault_schedule.state(name, step) != "up":
                self.steps[name] += 1
                self._wait(name, self._local_clocks[name].start(step + 1))
                return True
        boundaries = self._local_clocks[name].boundaries(step)
        self._slot_ends[name] = boundaries[:0:-1]
        self.awaited[name] = None
        return True

    def _wait(self, name: str, until: int) -> None:
        if until not in self._waiting:
            heapq.heappush(self._event_times, until)
        self._waiting.setdefault(until, []).append(name)

    def _hold(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        """Keep packets until the receiver's slot ends, or return why they are dropped."""
        if receiver not in self._slot_ends:
            return "receiver away"
        self._held[receiver] += arrivals
        return None
