"""Virtual time, for `inline` and `lockstep` alike. It moves only when every party is waiting."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from launch.system.faults.schedule import Timetable
from launch.system.local_clock import Pace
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
        timetable: Timetable,
        paces: Mapping[str, Pace],
        first: int,
        end_slot: Callable[[str, list[Arrival]], object],
    ) -> None:
        self.switch, self.known, self.ended = switch, first, False
        self.steps = dict.fromkeys(paces, first)  # that each party is in, or is about to start
        self.awaited: dict[str, None] = {}  # those whose packets for a new slot are due now
        self._timetable, self._paces, self._end_slot = timetable, paces, end_slot
        self._era, self._now = timetable.era(first), 0
        self._ends: dict[str, list[int]] = {}  # of the slots left in its step, if it is up
        self._held: dict[str, list[Arrival]] = defaultdict(list)
        self._starting: list[str] = []  # those whose next step begins now
        self._waiting: dict[int, list[str]] = {}  # by the moment at which they next act
        self._moments: list[int] = []
        for name, pace in paces.items():
            self._wait(name, pace.start(first))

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

    def run_out(self, paces: Iterable[Pace]) -> None:
        """Once it is over, go on for as long as parties with these paces would have kept it."""
        last = min(self.steps.values())
        self.switch.release(max(pace.start(last) for pace in paces), self._hold)

    def _start(self, name: str) -> bool:
        """False if it cannot be told yet what the party does in its next step."""
        timetable, step = self._timetable, self.steps[name]
        if step >= self.known:
            return self.ended
        if not timetable.quiet:
            self.switch.conditions = timetable.link if timetable.faults else None
            if timetable.era(step) != self._era:
                return True
            if timetable.state(name, step) != "up":
                self.steps[name] += 1
                self._wait(name, self._paces[name].start(step + 1))
                return True
        self._ends[name] = self._paces[name].boundaries(step)[:0:-1]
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
