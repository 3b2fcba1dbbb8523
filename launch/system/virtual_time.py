"""Virtual time, for `inline` and `lockstep` alike. It moves only when every party is waiting."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from launch.system.faults.schedule import FaultSchedule
from launch.system.local_clock import LocalClock
from netem.packet import Packet
from netem.switch import Arrival, Switch


class VirtualTime:
    """The steps of one era: from step `first` for as long as netem stays up, or stays down.

    The driver calls `advance`, then `submit` for each party that is `awaited`, and so on until it
    is `over`. A party's step is begun only once that step's faults are `known`.
    """

    def __init__(
        self,
        switch: Switch,
        fault_schedule: FaultSchedule,
        local_clocks: Mapping[str, LocalClock],
        first: int,
        end_slot: Callable[[str, list[Arrival]], object],
    ) -> None:
        self.switch, self.known, self.ended = switch, first, False
        self.steps = dict.fromkeys(
            local_clocks, first
        )  # that each party is in, or is about to start
        self.awaited: dict[str, None] = {}  # those whose packets for a new slot are due now
        self._fault_schedule, self._local_clocks, self._end_slot = (
            fault_schedule,
            local_clocks,
            end_slot,
        )
        self._netem_incarnation, self._now = fault_schedule.netem_incarnation(first), 0
        self._ends: dict[str, list[int]] = {}  # of the slots left in its step, if it is up
        self._held: dict[str, list[Arrival]] = defaultdict(list)
        self._starting: list[str] = []  # those whose next step begins now
        self._waiting: dict[int, list[str]] = {}  # by the moment at which they next act
        self._moments: list[int] = []
        for name, local_clock in local_clocks.items():
            self._wait(name, local_clock.start(first))

    @property
    def over(self) -> bool:
        return not (self.awaited or self._starting or self._moments)

    def submit(self, name: str, packets: list[Packet]) -> None:
        for packet in packets:
            self.switch.offer(packet, self._now)
        del self.awaited[name]
        self._wait(name, self._ends[name].pop())

    def advance(self) -> None:
        """Go on until somebody is awaited, or a step is reached that is not yet known."""
        while True:
            if self._starting:
                self._starting = [name for name in self._starting if not self._start(name)]
            if self.awaited or self._starting or not self._moments:
                return
            self._now = heapq.heappop(self._moments)
            self.switch.release(self._now, self._hold)
            for name in self._waiting.pop(self._now):
                if (ends := self._ends.get(name)) is not None:
                    self._end_slot(name, self._held.pop(name, []))
                if ends:
                    self.awaited[name] = None
                else:
                    self.steps[name] += self._ends.pop(name, None) is not None
                    self._starting.append(name)

    def run_out(self, local_clocks: Iterable[LocalClock]) -> None:
        """Once it is over, go on for as long as parties with these paces would have kept it."""
        last = min(self.steps.values())
        self.switch.release(
            max(local_clock.start(last) for local_clock in local_clocks), self._hold
        )

    def _start(self, name: str) -> bool:
        """False if it cannot be told yet what the party does in its next step."""
        fault_schedule, step = self._fault_schedule, self.steps[name]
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
        self._ends[name] = self._local_clocks[name].boundaries(step)[:0:-1]
        self.awaited[name] = None
        return True

    def _wait(self, name: str, until: int) -> None:
        if until not in self._waiting:
            heapq.heappush(self._moments, until)
        self._waiting.setdefault(until, []).append(name)

    def _hold(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        if receiver not in self._ends:
            return "receiver away"
        self._held[receiver] += arrivals
        return None
