"""netem's proxy within a run, for each of the two clocks that have sockets."""

import math
from collections import defaultdict, deque
from typing import Any

from launch.system.builder import SystemBuilder
from launch.system.faults.parse import HOST_LOST
from launch.system.names import NETEM, NetemShard, ProcessName
from launch.system.virtual_time import VirtualTime
from launch.worker.control_channel import REPORT_EVERY, ControlClient
from netem.packet import SECOND, Packet
from netem.proxy import Proxy, RealtimeProxy
from netem.sockets import Server
from netem.switch import Arrival

_MOST_SLOTS_AHEAD = 10_000  # that a participant can send before their time
_KILL_GRACE = REPORT_EVERY * SECOND / 4  # nanoseconds for the participants to reach netem's kill
_POLL_AFTER_KILL = REPORT_EVERY / 20  # seconds


class LockstepShard(Proxy):
    """Drives `VirtualTime` with the packets that the participants send, one message per slot."""

    def __init__(
        self,
        server: Server[Any],
        builder: SystemBuilder,
        control: ControlClient,
        shard: NetemShard,
        first_step: int,
    ) -> None:
        super().__init__(server, builder.switch(first_step, shard))
        local_clocks = {name: builder.local_clock(name) for name in builder.shards.members(shard)}
        self._time = VirtualTime(
            self.switch, control.fault_schedule, local_clocks, first_step, self.deliver
        )
        self._control = control
        self._faults_seen = 0
        self._all_clocks = set(builder.local_clocks().values())
        self._queues: dict[ProcessName, deque[list[Packet]]] = defaultdict(
            lambda: deque(maxlen=_MOST_SLOTS_AHEAD)
        )

    @property
    def over(self) -> bool:
        return self._time.over

    @property
    def awaited(self) -> list[str]:
        """The participants without whose packets time cannot move."""
        return list(self._time.awaited)

    def serve(self) -> None:
        time = self._time
        queues = self._queues
        without_faults = self._control.fault_schedule.quiet
        for name, dispatch in self.dispatches():
            if without_faults and name in time.awaited:
                time.submit(name, dispatch.packets)
            else:
                queues[name].append(dispatch.packets)
        if without_faults and time.awaited:
            return  # Nobody who is awaited has anything queued, so time cannot move.
        self._discard_queues_of_lost_sensors()
        time.known = self._control.generated
        time.ended = self._control.ended
        while True:
            time.advance()
            ready = [name for name in time.awaited if queues[name] or self._is_lost(name)]
            if not ready:
                break
            for name in ready:
                time.submit(name, queues[name].popleft() if queues[name] else [])
        if time.over:
            # Time ends with the slowest clock of all, which may be in another shard.
            time.run_out(self._all_clocks)

    def _discard_queues_of_lost_sensors(self) -> None:
        faults = self._control.fault_schedule.faults
        for fault in faults[self._faults_seen :]:
            if fault.action == HOST_LOST:
                self._queues.pop(fault.who[0], None)
        self._faults_seen = len(faults)

    def _is_lost(self, name: str) -> bool:
        """Whether a sensor was lost with its host in the middle of a step."""
        fault_schedule = self._control.fault_schedule
        if fault_schedule.quiet:
            return False
        return fault_schedule.started_in(name, self._time.steps[name]) is None


class RealtimeShard(RealtimeProxy):
    """Releases packets by the wall clock, until the run ends or netem is killed."""

    def __init__(
        self,
        server: Server[Any],
        builder: SystemBuilder,
        control: ControlClient,
        shard: NetemShard,
        first_step: int,
    ) -> None:
        super().__init__(server, builder.switch(first_step, shard), control.now)
        self.awaited: list[str] = []  # Real time waits for nobody.
        self._control = control
        self._first_step = first_step
        self._local_clocks = builder.local_clocks()
        self._next_to_check = first_step
        self._killed = False

    @property
    def over(self) -> bool:
        """Whether it has been killed, and every participant that keeps time has seen that."""
        return self._killed and self.clock() > (self.end or 0) + _KILL_GRACE

    def serve(self) -> float | None:
        fault_schedule = self._control.fault_schedule
        self.switch.conditions = fault_schedule.link if fault_schedule.alters_links else None
        if self.end is None:
            self._look_for_end()
        pause = super().serve()
        if pause is not None:
            pause = self._control.wall_seconds(pause)
        return min(pause or math.inf, _POLL_AFTER_KILL) if self._killed else pause

    def deliver(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        fault_schedule = self._control.fault_schedule
        if not fault_schedule.quiet:
            last_due, _ = arrivals[-1]
            step = self._local_clocks[receiver].step_by(last_due)
            if fault_schedule.state(receiver, step) != "up":
                return "receiver away"
        return super().deliver(receiver, arrivals)

    def _look_for_end(self) -> None:
        """Set `end` once the step is known at which netem is killed or the run ends."""
        control = self._control
        while self._next_to_check < control.generated:
            if control.fault_schedule.started_in(NETEM, self._next_to_check) != self._first_step:
                self._killed = True
                break
            self._next_to_check += 1
        run_ends = control.ended and self._next_to_check == control.generated
        if self._killed or run_ends:
            clocks = self._local_clocks.values()
            self.end = max(clock.start(self._next_to_check) for clock in clocks)
