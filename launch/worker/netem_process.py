"""The life of the netem process: it runs the proxy, and tells the launcher each packet's fate."""

import math
import time
from collections import Counter, defaultdict, deque
from typing import Any

import zmq

from launch.system.builder import SystemBuilder
from launch.system.faults.parse import GONE
from launch.system.names import NETEM
from launch.system.virtual_time import VirtualTime
from launch.worker.control_channel import REPORT_EVERY, ControlClient, ProcessSpec
from netem.packet import SECOND, Packet
from netem.proxy import Proxy, RealtimeProxy
from netem.sockets import RouterServer, wait
from netem.switch import Arrival

_MOST_FATES = 1000  # in one report: packing more would hold up packets
_LAST_PACKETS = 2.0  # seconds that a finished run waits for them
_CROWD, _LONGEST_TICK = 40, 0.005  # sensors, and seconds
_MOST_AHEAD = 10_000  # slots' packets that a party can send before their time


class _Lockstep(Proxy):
    def __init__(
        self, hub: RouterServer, builder: SystemBuilder, control: ControlClient, spec: ProcessSpec
    ) -> None:
        super().__init__(hub, builder.switch(spec.first, spec.name))
        local_clocks = {
            name: builder.local_clock(name) for name in builder.shards.members(spec.name)
        }
        self.time = VirtualTime(
            self.switch, control.fault_schedule, local_clocks, spec.first, self.deliver
        )
        self._control, self._faults = control, 0
        self._every_clock = set(builder.local_clocks().values())
        self._sent: dict[str, deque[list[Packet]]] = defaultdict(lambda: deque(maxlen=_MOST_AHEAD))

    @property
    def over(self) -> bool:
        return self.time.over

    def serve(self) -> None:
        for name, dispatch in self.dispatches():
            self._sent[name].append(dispatch.packets)
        faults = self._control.fault_schedule.faults
        for fault in faults[self._faults :]:
            if fault.action == GONE:
                self._sent.pop(fault.who[0], None)
        self._faults = len(faults)
        self.time.known, self.time.ended = self._control.known, self._control.ended
        while True:
            self.time.advance()
            if not (ready := [n for n in self.time.awaited if self._sent[n] or self._is_gone(n)]):
                break
            for name in ready:
                self.time.submit(name, self._sent[name].popleft() if self._sent[name] else [])
        if self.time.over:
            # Time ends with the slowest clock of all, which may be in another shard.
            self.time.run_out(self._every_clock)

    def _is_gone(self, name: str) -> bool:
        """Whether it has gone with its host in mid-step."""
        fault_schedule = self._control.fault_schedule
        return not fault_schedule.quiet and fault_schedule.life(name, self.time.steps[name]) is None


class _Realtime(RealtimeProxy):
    def __init__(
        self, hub: RouterServer, builder: SystemBuilder, control: ControlClient, spec: ProcessSpec
    ) -> None:
        first = spec.first
        super().__init__(hub, builder.switch(first, spec.name), control.now)
        self._control, self._first, self._local_clocks = control, first, builder.local_clocks()
        self._looked_at, self._killed = first, False

    @property
    def over(self) -> bool:
        """Whether it has been killed, and every party that keeps time has seen that."""
        return self._killed and self.clock() > (self.end or 0) + REPORT_EVERY * SECOND / 4

    def serve(self) -> float | None:
        control, fault_schedule = self._control, self._control.fault_schedule
        self.switch.conditions = fault_schedule.link if fault_schedule.faults else None
        while self.end is None and self._looked_at <= control.known - (not control.ended):
            self._killed = (
                self._looked_at < control.known
                and fault_schedule.life(NETEM, self._looked_at) != self._first
            )
            if self._killed or self._looked_at == control.known:
                self.end = max(
                    local_clock.start(self._looked_at)
                    for local_clock in self._local_clocks.values()
                )
            self._looked_at += 1
        pause = super().serve()
        return min(pause or math.inf, REPORT_EVERY / 20) if self._killed else pause

    def deliver(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        fault_schedule = self._control.fault_schedule
        if not fault_schedule.quiet:
            step = self._local_clocks[receiver].step_by(arrivals[-1][0])
            if fault_schedule.state(receiver, step) != "up":
                return "receiver away"
        return super().deliver(receiver, arrivals)


class NetemProcess:
    def __init__(
        self, context: zmq.Context[Any], builder: SystemBuilder, spec: ProcessSpec
    ) -> None:
        self._members = set(builder.shards.members(spec.name))
        self._hub = RouterServer(context, spec.token, self._members, spec.bind, spec.lock)
        self._control, self._builder, self._spec = (
            ControlClient(context, builder, spec),
            builder,
            spec,
        )
        # Waking for each packet costs more than carrying it. So in a crowd, netem rests for a
        # small part of a slot between its turns, and that shows in the delay error.
        slot = builder.config.period_ns / builder.config.network.rounds / SECOND
        crowded = builder.config.clock == "realtime" and len(builder.config.names) >= _CROWD
        self._tick = min(slot / 20, _LONGEST_TICK) if crowded else 0.0

    def live(self) -> None:
        """Carry packets until this life or the run ends. The launcher does the killing."""
        control, hub = self._control, self._hub
        control.spoke.send("here")
        while not control.known and not control.ended:
            control.hear()
        kind = _Realtime if self._builder.config.clock == "realtime" else _Lockstep
        proxy = kind(hub, self._builder, control, self._spec)
        control.spoke.send("ready", hub.address)
        report_at, stop_at = 0.0, math.inf
        while (now := time.monotonic()) < stop_at:
            control.catch_up()
            if now >= report_at or len(proxy.switch.fates) >= _MOST_FATES:
                self._report(proxy)
                report_at = now + REPORT_EVERY
            pause = proxy.serve()
            if control.wait_for is not None:
                stop_at = min(stop_at, now + _LAST_PACKETS)
                if proxy.gone >= self._members.intersection(control.wait_for):
                    break
            elif proxy.over and self._is_killed():
                break
            if self._tick:
                time.sleep(self._tick)
            rest = min(report_at, stop_at) - time.monotonic()
            pause = pause and pause - self._tick
            wait([hub, control.spoke], rest if pause is None else min(pause, rest))
        proxy.switch.close("netem down" if proxy.over and self._is_killed() else None)
        self._report(proxy)
        control.spoke.send("done")

    def _is_killed(self) -> bool:
        return self._control.fault_schedule.life(NETEM, self._control.known - 1) != self._spec.first

    def _report(self, proxy: Proxy) -> None:
        awaited = list(proxy.time.awaited) if isinstance(proxy, _Lockstep) else []
        rejected, proxy.hub.rejected = proxy.hub.rejected, Counter()
        self._control.spoke.send("fates", proxy.switch.take_fates(), rejected, awaited)
