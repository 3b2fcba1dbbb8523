"""The launcher's side of the `realtime` and `lockstep` clocks: start, feed, listen and stop."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import zmq

from estimation.setting import BASE
from launch.errors import RunError
from launch.runtime.collector import Collector
from launch.runtime.local.resource_check import step_bytes
from launch.runtime.process_table import Crew
from launch.runtime.remote.process_manager import Fleet
from launch.runtime.remote.validate import are_reports
from launch.system.builder import Blueprint, title_of
from launch.system.faults.parse import CRASH, GONE, NETEM, Fault
from launch.system.stepper import Report
from launch.worker.control_channel import Job, report_every
from netem.errors import listed
from netem.packet import SECOND, Fate
from netem.sockets import Hub, wait

PATIENCE = 60.0  # seconds without progress, beyond a step's length, before a run is given up

_TICK = 0.05  # seconds between looks at the children, the view and Ctrl-C
_SHUTDOWN, _SALVAGE = 5.0, 0.6  # seconds
_LOOKAHEAD = 0.8  # seconds of readings that sensors hold. A fault that is ordered waits as long.
_WAKING = 0.3  # seconds that a paused process gets for catching up
_BATCH_BYTES = 8_000_000  # of all parties' reports together
_LONGEST_BATCH = 64  # steps
# How far anyone can be ahead of the slowest party, which bounds every queue.
_MOST_STEPS_AHEAD, _MOST_BYTES_AHEAD = 2000, 500_000_000


class _Cancelled(Exception):  # noqa: N818
    """The user has asked to stop."""


def run_processes(
    fleet: Fleet, blueprint: Blueprint, collector: Collector, go_on: Callable[[], bool]
) -> None:
    """Run until the world ends, or `go_on` says no."""
    names = {title_of(name): name for name in [*blueprint.shards.names, *blueprint.parties]}
    keys = fleet.keys
    with (
        zmq.Context() as context,
        closing(Hub(context, keys.token, names, keys.bind, keys.lock(names))) as hub,
    ):
        supervisor = _Supervisor(hub, fleet, blueprint, collector, go_on)
        with suppress(_Cancelled):
            supervisor.start()
            try:
                supervisor.run()
            except RunError:
                supervisor.salvage()
                raise
            finally:
                supervisor.stop()


class _Supervisor:
    def __init__(
        self,
        hub: Hub,
        fleet: Fleet,
        blueprint: Blueprint,
        collector: Collector,
        go_on: Callable[[], bool],
    ) -> None:
        self._hub, self._fleet, self._go_on = hub, fleet, go_on
        self._blueprint, self._collector = blueprint, collector
        self._realtime, self._proxies = blueprint.clock == "realtime", blueprint.shards.names
        self._paces = {replace(pace, seed="", slots=1) for pace in blueprint.paces().values()}
        self._names = {title_of(name): name for name in [*self._proxies, *blueprint.parties]}
        size = step_bytes(blueprint)
        self._batch = max(1, min(_BATCH_BYTES // size, _LONGEST_BATCH))
        self._most_ahead = max(2, min(_MOST_BYTES_AHEAD // size, _MOST_STEPS_AHEAD))
        job = Job(NETEM, 0, fleet.keys.token, hub.address, self._batch)
        self._crew = Crew(fleet, hub, job, blueprint, collector)
        self._awaited: dict[str, Sequence[str]] = {}  # in lockstep, by each netem

    def start(self) -> None:
        """Start every process, and wait until all are connected, so no first packet is missed."""
        crew = self._crew
        while not self._fleet.gathered:
            self._listen()
        self._draw()
        crew.tend(0)
        deadline = time.monotonic() + PATIENCE + len(crew.lives)
        pids = self._collector.pids
        while waiting := [
            n for n, life in crew.lives.items() if not life.first and not (life.ready and n in pids)
        ]:
            if time.monotonic() > deadline:
                raise RunError(f"{listed(map(title_of, waiting))} did not start in time.")
            self._listen(0.002)
            crew.tend(0)
        # In real time, step 0 is far enough off for everyone to have heard when it is.
        lead = 0.05 + 0.001 * len(crew.lives) if self._realtime else 0.0
        crew.epoch = time.monotonic_ns() + round(lead * SECOND)
        self._collector.start(lead)

    def run(self) -> None:
        collector, idle = self._collector, 0.0
        patience = PATIENCE + (
            2 * max(pace.start(1) for pace in self._paces) / SECOND if self._realtime else 0
        )
        while not collector.done:
            self._draw()
            self._crew.tend(self._step_at(_WAKING) + 1 if self._realtime else collector.drawn)
            before, began = collector.settled, time.monotonic()
            self._listen()
            collector.settle(max(self._step_at(0) + 1, before) if self._realtime else None)
            # Time in which the launcher itself was suspended is nobody else's fault.
            idle = 0 if collector.settled > before else idle + min(time.monotonic() - began, 1)
            if idle > patience:
                stuck = listed(map(title_of, self._suspects()))
                raise RunError(
                    f"{stuck} made no progress for {patience:.0f} s in step {collector.settled}."
                )

    def salvage(self) -> None:
        """After a failure, hear of the steps that were finished before it."""
        began = time.monotonic()
        while (waited := time.monotonic() - began) < _SHUTDOWN:
            heard = [
                self._collector.reported(n) for n in self._crew.lives if n not in self._proxies
            ]
            if waited > _SALVAGE and (self._realtime or not heard or max(heard) <= min(heard) + 1):
                return
            self._read(_TICK)
            self._forget_the_dead()

    def stop(self) -> None:
        """Have netem account for the packets that it still holds."""
        crew, collector, deadline = self._crew, self._collector, time.monotonic() + _SHUTDOWN
        last = collector.drawn - 1
        present = [
            n
            for n in self._blueprint.parties
            if collector.done and collector.timetable.state(n, last) == "up"
        ]
        told: set[tuple[str, int]] = set()
        while time.monotonic() < deadline and (
            going := [
                (name, life)
                for name in self._proxies
                if (life := crew.lives.get(name)) and not life.done
            ]
        ):
            for name, life in going:
                if (
                    life.ready
                    and (name, life.first) not in told
                    and crew.tell(name, "stop", present)
                ):
                    told.add((name, life.first))
            self._read(_TICK / 10, only=self._proxies)
            self._forget_the_dead()

    def _forget_the_dead(self) -> None:
        """Once the run is over, so that no dead netem is waited for."""
        for kind, name, _ in self._fleet.events():
            if kind != "started" and name in self._proxies:
                self._read(0, only=self._proxies)
                self._crew.lives.pop(name, None)

    def _suspects(self) -> list[str]:
        """Whom a run that is stuck waits for."""
        counts = Counter(name for names in self._awaited.values() for name in names)
        # One that only some of its netems await is itself waiting for the others.
        awaited = [n for n in counts if counts[n] == len(self._blueprint.shards.joined[n])]
        return awaited or self._collector.laggards() or [NETEM]

    def _step_at(self, ahead: float) -> int:
        """The step of the fastest clock, so many seconds from now."""
        elapsed = 0 if self._crew.epoch is None else time.monotonic_ns() - self._crew.epoch
        return max(pace.step_by(elapsed + round(ahead * SECOND)) for pace in self._paces)

    def _draw(self) -> None:
        collector, period = self._collector, self._blueprint.period / SECOND
        size, horizon = self._batch, collector.settled + 3 * self._batch
        if self._realtime:
            size = max(
                1,
                min(
                    round(report_every(self._blueprint) / period),
                    _LONGEST_BATCH,
                    self._most_ahead // 2,
                ),
            )
            horizon = min(
                self._step_at(_LOOKAHEAD) + size + 1, collector.settled + self._most_ahead
            )
        else:  # The fastest clock may be many steps ahead of the slowest.
            slowest = max(pace.start(horizon) for pace in self._paces)
            horizon = max(pace.step_by(slowest) for pace in self._paces)
        while not collector.ended and collector.drawn + size <= horizon:
            collector.draw(size)

    def _listen(self, seconds: float = _TICK) -> None:
        self._read(seconds)
        for hub in (self._hub, *self._fleet.ports):
            rejected, hub.rejected = hub.rejected, Counter()
            self._collector.add_fates((), rejected)
        for kind, name, detail in self._fleet.events():
            if kind == "started":
                self._collector.pids[name] = detail
            elif kind == "failed":
                raise RunError(detail)
            elif kind == "back":
                self._welcome_back(name)
            elif name in self._crew.lives:
                self._bury(name, GONE if kind == "gone" else CRASH, detail)
        if not self._go_on():
            raise _Cancelled

    def _bury(self, name: str, action: str, how: str) -> None:
        """A process has ended. If nobody ordered that, the run goes on without it if it can."""
        collector = self._collector
        self._read(0)  # Its last reports
        if (life := self._crew.lives.pop(name)).done:
            return
        bearable = action == GONE or (self._realtime and name not in self._proxies)
        if not bearable or self._crew.epoch is None:
            raise RunError(f"{title_of(name)} {how}.")
        step = max(collector.reported(name), life.first)
        collector.timetable.add(Fault(step, action, (name,), how))

    def _welcome_back(self, name: str) -> None:
        """A device has joined again. It starts afresh, unless it is down by order."""
        collector = self._collector
        own = [fault for fault in collector.timetable.faults if fault.who == (name,)]
        if own and own[-1].action == GONE and not collector.ended:
            collector.timetable.add(
                Fault(max(collector.drawn, own[-1].step + 1), "restart", (name,))
            )

    def _read(self, seconds: float, only: Sequence[str] | None = None) -> None:
        wait([self._hub, *self._fleet.ports], seconds)
        for title, kind, fields in self._hub.receive():
            name = self._names[title]
            if (only and name not in only) or name not in self._crew.lives:
                continue
            if kind == "fates" and name in self._proxies:
                fates, rejected, self._awaited[name] = fields
                self._collector.add_fates(map(Fate._make, fates), rejected)
            elif kind != "reports":
                self._crew.hear(name, kind, *fields)
            elif name in self._fleet.outside and not are_reports(
                self._blueprint,
                name,
                fields,
                range(self._collector.reported(name), self._collector.drawn),
            ):
                self._hub.rejected["malformed"] += 1
            else:
                reports = list(map(Report._make, fields[0]))
                self._collector.add_reports(name, reports)
                if name == BASE:
                    self._crew.checkpoint = reports[-1].step, reports[-1].estimates
