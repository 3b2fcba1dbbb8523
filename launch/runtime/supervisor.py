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
from launch.runtime.process_table import ProcessTable
from launch.runtime.remote.process_manager import ProcessManager
from launch.runtime.remote.validate import are_valid_reports
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import CRASH, GONE, Fault
from launch.system.names import NETEM, title_of
from launch.system.restart import Checkpoint
from launch.system.stepper import StepReport
from launch.worker.control_channel import ProcessSpec, report_every
from netem.errors import listed
from netem.packet import SECOND, Fate
from netem.sockets import RouterServer, wait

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
    manager: ProcessManager, builder: SystemBuilder, collector: Collector, go_on: Callable[[], bool]
) -> None:
    """Run until the world ends, or `go_on` says no."""
    names = {title_of(name): name for name in [*builder.shards.names, *builder.config.participants]}
    keys = manager.keys
    with (
        zmq.Context() as context,
        closing(RouterServer(context, keys.token, names, keys.bind, keys.lock(names))) as hub,
    ):
        supervisor = _Supervisor(hub, manager, builder, collector, go_on)
        with suppress(_Cancelled):
            supervisor.start()
            try:
                supervisor.run()
            except RunError:
                supervisor.drain_reports()
                raise
            finally:
                supervisor.stop()


class _Supervisor:
    def __init__(
        self,
        hub: RouterServer,
        manager: ProcessManager,
        builder: SystemBuilder,
        collector: Collector,
        go_on: Callable[[], bool],
    ) -> None:
        self._hub, self._manager, self._go_on = hub, manager, go_on
        self._builder, self._collector = builder, collector
        self._realtime, self._proxies = builder.config.clock == "realtime", builder.shards.names
        self._local_clocks = {
            replace(local_clock, seed="", slots=1)
            for local_clock in builder.local_clocks().values()
        }
        self._names = {
            title_of(name): name for name in [*self._proxies, *builder.config.participants]
        }
        size = step_bytes(builder)
        self._batch = max(1, min(_BATCH_BYTES // size, _LONGEST_BATCH))
        self._most_ahead = max(2, min(_MOST_BYTES_AHEAD // size, _MOST_STEPS_AHEAD))
        spec = ProcessSpec(NETEM, 0, manager.keys.token, hub.address, self._batch)
        self._process_table = ProcessTable(manager, hub, spec, builder, collector)
        self._awaited: dict[str, Sequence[str]] = {}  # in lockstep, by each netem

    def start(self) -> None:
        """Start every process, and wait until all are connected, so no first packet is missed."""
        process_table = self._process_table
        while not self._manager.gathered:
            self._listen()
        self._draw()
        process_table.tend(0)
        deadline = time.monotonic() + PATIENCE + len(process_table.lives)
        pids = self._collector.pids
        while waiting := [
            n
            for n, life in process_table.lives.items()
            if not life.first and not (life.ready and n in pids)
        ]:
            if time.monotonic() > deadline:
                raise RunError(f"{listed(map(title_of, waiting))} did not start in time.")
            self._listen(0.002)
            process_table.tend(0)
        # In real time, step 0 is far enough off for everyone to have heard when it is.
        lead = 0.05 + 0.001 * len(process_table.lives) if self._realtime else 0.0
        process_table.epoch = time.monotonic_ns() + round(lead * SECOND)
        self._collector.start(lead)

    def run(self) -> None:
        collector, idle = self._collector, 0.0
        patience = PATIENCE + (
            2 * max(local_clock.start(1) for local_clock in self._local_clocks) / SECOND
            if self._realtime
            else 0
        )
        while not collector.done:
            self._draw()
            self._process_table.tend(
                self._step_at(_WAKING) + 1 if self._realtime else collector.generated
            )
            before, began = collector.scored, time.monotonic()
            self._listen()
            collector.settle(max(self._step_at(0) + 1, before) if self._realtime else None)
            # Time in which the launcher itself was suspended is nobody else's fault.
            idle = 0 if collector.scored > before else idle + min(time.monotonic() - began, 1)
            if idle > patience:
                stuck = listed(map(title_of, self._blocking_processes()))
                raise RunError(
                    f"{stuck} made no progress for {patience:.0f} s in step {collector.scored}."
                )

    def drain_reports(self) -> None:
        """After a failure, hear of the steps that were finished before it."""
        began = time.monotonic()
        while (waited := time.monotonic() - began) < _SHUTDOWN:
            heard = [
                self._collector.reported(n)
                for n in self._process_table.lives
                if n not in self._proxies
            ]
            if waited > _SALVAGE and (self._realtime or not heard or max(heard) <= min(heard) + 1):
                return
            self._read(_TICK)
            self._forget_the_dead()

    def stop(self) -> None:
        """Have netem account for the packets that it still holds."""
        process_table, collector, deadline = (
            self._process_table,
            self._collector,
            time.monotonic() + _SHUTDOWN,
        )
        last = collector.generated - 1
        present = [
            n
            for n in self._builder.config.participants
            if collector.done and collector.fault_schedule.state(n, last) == "up"
        ]
        told: set[tuple[str, int]] = set()
        while time.monotonic() < deadline and (
            going := [
                (name, life)
                for name in self._proxies
                if (life := process_table.lives.get(name)) and not life.done
            ]
        ):
            for name, life in going:
                if (
                    life.ready
                    and (name, life.first) not in told
                    and process_table.tell(name, "stop", present)
                ):
                    told.add((name, life.first))
            self._read(_TICK / 10, only=self._proxies)
            self._forget_the_dead()

    def _forget_the_dead(self) -> None:
        """Once the run is over, so that no dead netem is waited for."""
        for kind, name, _ in self._manager.events():
            if kind != "started" and name in self._proxies:
                self._read(0, only=self._proxies)
                self._process_table.lives.pop(name, None)

    def _blocking_processes(self) -> list[str]:
        """Whom a run that is stuck waits for."""
        counts = Counter(name for names in self._awaited.values() for name in names)
        # One that only some of its netems await is itself waiting for the others.
        awaited = [n for n in counts if counts[n] == len(self._builder.shards.joined[n])]
        return awaited or self._collector.laggards() or [NETEM]

    def _step_at(self, ahead: float) -> int:
        """The step of the fastest clock, so many seconds from now."""
        elapsed = (
            0
            if self._process_table.epoch is None
            else time.monotonic_ns() - self._process_table.epoch
        )
        return max(
            local_clock.step_by(elapsed + round(ahead * SECOND))
            for local_clock in self._local_clocks
        )

    def _draw(self) -> None:
        collector, period = self._collector, self._builder.config.period_ns / SECOND
        size, horizon = self._batch, collector.scored + 3 * self._batch
        if self._realtime:
            size = max(
                1,
                min(
                    round(report_every(self._builder) / period),
                    _LONGEST_BATCH,
                    self._most_ahead // 2,
                ),
            )
            horizon = min(self._step_at(_LOOKAHEAD) + size + 1, collector.scored + self._most_ahead)
        else:  # The fastest clock may be many steps ahead of the slowest.
            slowest = max(local_clock.start(horizon) for local_clock in self._local_clocks)
            horizon = max(local_clock.step_by(slowest) for local_clock in self._local_clocks)
        while not collector.ended and collector.generated + size <= horizon:
            collector.draw(size)

    def _listen(self, seconds: float = _TICK) -> None:
        self._read(seconds)
        for hub in (self._hub, *self._manager.ports):
            rejected, hub.rejected = hub.rejected, Counter()
            self._collector.add_fates((), rejected)
        for kind, name, detail in self._manager.events():
            if kind == "started":
                self._collector.pids[name] = detail
            elif kind == "failed":
                raise RunError(detail)
            elif kind == "back":
                self._welcome_back(name)
            elif name in self._process_table.lives:
                self._on_exit(name, GONE if kind == "gone" else CRASH, detail)
        if not self._go_on():
            raise _Cancelled

    def _on_exit(self, name: str, action: str, how: str) -> None:
        """A process has ended. If nobody ordered that, the run goes on without it if it can."""
        collector = self._collector
        self._read(0)  # Its last reports
        if (life := self._process_table.lives.pop(name)).done:
            return
        bearable = action == GONE or (self._realtime and name not in self._proxies)
        if not bearable or self._process_table.epoch is None:
            raise RunError(f"{title_of(name)} {how}.")
        step = max(collector.reported(name), life.first)
        collector.fault_schedule.add(Fault(step, action, (name,), how))

    def _welcome_back(self, name: str) -> None:
        """A device has joined again. It starts afresh, unless it is down by order."""
        collector = self._collector
        own = [fault for fault in collector.fault_schedule.faults if fault.who == (name,)]
        if own and own[-1].action == GONE and not collector.ended:
            collector.fault_schedule.add(
                Fault(max(collector.generated, own[-1].step + 1), "restart", (name,))
            )

    def _read(self, seconds: float, only: Sequence[str] | None = None) -> None:
        wait([self._hub, *self._manager.ports], seconds)
        for title, kind, fields in self._hub.receive():
            name = self._names[title]
            if (only and name not in only) or name not in self._process_table.lives:
                continue
            if kind == "fates" and name in self._proxies:
                fates, rejected, self._awaited[name] = fields
                self._collector.add_fates(map(Fate._make, fates), rejected)
            elif kind != "reports":
                self._process_table.hear(name, kind, *fields)
            elif name in self._manager.outside and not are_valid_reports(
                self._builder,
                name,
                fields,
                range(self._collector.reported(name), self._collector.generated),
            ):
                self._hub.rejected["malformed"] += 1
            else:
                reports = list(map(StepReport._make, fields[0]))
                self._collector.add_reports(name, reports)
                if name == BASE:
                    self._process_table.checkpoint = Checkpoint(
                        reports[-1].step, reports[-1].estimates
                    )
