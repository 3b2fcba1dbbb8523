"""The life of the netem process: it runs the proxy, and tells the launcher each packet's fate."""

import math
import time
from collections import Counter, defaultdict, deque
from typing import Any

import zmq

from launch.system.builder import Blueprint
from launch.system.faults.parse import GONE, NETEM
from launch.system.virtual_time import VirtualTime
from launch.worker.control_channel import REPORT_EVERY, Control, Job
from netem.packet import SECOND, Packet
from netem.proxy import Proxy, RealtimeProxy
from netem.sockets import Hub, wait
from netem.switch import Arrival

_MOST_FATES = 1000  # in one report: packing more would hold up packets
_LAST_PACKETS = 2.0  # seconds that a finished run waits for them
_CROWD, _LONGEST_TICK = 40, 0.005  # sensors, and seconds
_MOST_AHEAD = 10_000  # slots' packets that a party can send before their time


class _Lockstep(Proxy):
    def __init__(self, hub: Hub, blueprint: Blueprint, control: Control, job: Job) -> None:
        super().__init__(hub, blueprint.switch(job.first, job.name))
        paces = {name: blueprint.pace(name) for name in blueprint.shards.members(job.name)}
        self.time = VirtualTime(self.switch, control.timetable, paces, job.first, self.deliver)
        self._control, self._faults = control, 0
        self._every_pace = set(blueprint.paces().values())
        self._sent: dict[str, deque[list[Packet]]] = defaultdict(lambda: deque(maxlen=_MOST_AHEAD))

    @property
    def over(self) -> bool:
        return self.time.over

    def serve(self) -> None:
        for name, dispatch in self.dispatches():
            self._sent[name].append(dispatch.packets)
        faults = self._control.timetable.faults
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
            self.time.run_out(self._every_pace)

    def _is_gone(self, name: str) -> bool:
        """Whether it has gone with its host in mid-step."""
        timetable = self._control.timetable
        return not timetable.quiet and timetable.life(name, self.time.steps[name]) is None


class _Realtime(RealtimeProxy):
    def __init__(self, hub: Hub, blueprint: Blueprint, control: Control, job: Job) -> None:
        first = job.first
        super().__init__(hub, blueprint.switch(first, job.name), control.now)
        self._control, self._first, self._paces = control, first, blueprint.paces()
        self._looked_at, self._killed = first, False

    @property
    def over(self) -> bool:
        """Whether it has been killed, and every party that keeps time has seen that."""
        return self._killed and self.clock() > (self.end or 0) + REPORT_EVERY * SECOND / 4

    def serve(self) -> float | None:
        control, timetable = self._control, self._control.timetable
        self.switch.conditions = timetable.link if timetable.faults else None
        while self.end is None and self._looked_at <= control.known - (not control.ended):
            self._killed = (
                self._looked_at < control.known
                and timetable.life(NETEM, self._looked_at) != self._first
            )
            if self._killed or self._looked_at == control.known:
                self.end = max(pace.start(self._looked_at) for pace in self._paces.values())
            self._looked_at += 1
        pause = super().serve()
        return min(pause or math.inf, REPORT_EVERY / 20) if self._killed else pause

    def deliver(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        timetable = self._control.timetable
        if not timetable.quiet:
            step = self._paces[receiver].step_by(arrivals[-1][0])
            if timetable.state(receiver, step) != "up":
                return "receiver away"
        return super().deliver(receiver, arrivals)


class Relay:
    def __init__(self, context: zmq.Context[Any], blueprint: Blueprint, job: Job) -> None:
        self._members = set(blueprint.shards.members(job.name))
        self._hub = Hub(context, job.token, self._members, job.bind, job.lock)
        self._control, self._blueprint, self._job = Control(context, blueprint, job), blueprint, job
        # Waking for each packet costs more than carrying it. So in a crowd, netem rests for a
        # small part of a slot between its turns, and that shows in the delay error.
        slot = blueprint.period / blueprint.rounds / SECOND
        crowded = blueprint.clock == "realtime" and len(blueprint.names) >= _CROWD
        self._tick = min(slot / 20, _LONGEST_TICK) if crowded else 0.0

    def live(self) -> None:
        """Carry packets until this life or the run ends. The launcher does the killing."""
        control, hub = self._control, self._hub
        control.spoke.send("here")
        while not control.known and not control.ended:
            control.hear()
        kind = _Realtime if self._blueprint.clock == "realtime" else _Lockstep
        proxy = kind(hub, self._blueprint, control, self._job)
        control.spoke.send("ready", hub.address)
        report_at, stop_at = 0.0, math.inf
        while (now := time.monotonic()) < stop_at:
            control.catch_up()
            if now >= report_at or len(proxy.switch.fates) >= _MOST_FATES:
                self._report(proxy)
                report_at = now + REPORT_EVERY
            pause = proxy.serve()
            if control.farewells is not None:
                stop_at = min(stop_at, now + _LAST_PACKETS)
                if proxy.gone >= self._members.intersection(control.farewells):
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
        return self._control.timetable.life(NETEM, self._control.known - 1) != self._job.first

    def _report(self, proxy: Proxy) -> None:
        awaited = list(proxy.time.awaited) if isinstance(proxy, _Lockstep) else []
        rejected, proxy.hub.rejected = proxy.hub.rejected, Counter()
        self._control.spoke.send("fates", proxy.switch.take_fates(), rejected, awaited)
