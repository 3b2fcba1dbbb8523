"""The launcher's side of the `realtime` and `lockstep` clocks.

Theory of operation
-------------------
The supervisor is one loop in one thread. It is never in the path of a packet, and it does not keep
the participants' time. A run has three phases:

1. `start` waits for the other hosts, starts every process, and waits until all are ready. For
   `--speed auto` it times a rehearsal. Then it fixes the epoch, which is when step 0 starts.
2. `run` repeats four things until every step is scored. `Lookahead` generates steps.
   `ProcessTable` sends them to the children, and starts, wakes and kills children as the fault
   schedule says. Reports and events are read. The `Collector` scores the complete steps, and
   `Pace` may slow the run down.
3. `stop` has netem account for the packets that it still holds. It runs after a failure too.

A process that ends without a fault to explain it fails the run at once, with two exceptions. A
participant that crashes in real time, and a sensor whose host is lost, are added to the fault
schedule, and the run goes on without them. A run that scores no step for `PATIENCE` seconds fails,
and the error names the processes that it was waiting for.

`launch.worker.control_protocol` describes the messages.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

import zmq

from estimation.setting import BASE
from launch.errors import RunError
from launch.runtime.collector import Collector
from launch.runtime.events import DeviceJoined, Exited, HostLost
from launch.runtime.lookahead import Lookahead
from launch.runtime.pace import Pace
from launch.runtime.process_table import ProcessTable
from launch.runtime.remote.process_manager import ProcessManager
from launch.runtime.remote.validate import are_valid_reports
from launch.runtime.speed_rule import burst_length
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import CRASH, HOST_LOST, Fault
from launch.system.names import NETEM, NetemShard, ProcessName, title_of
from launch.system.restart import Checkpoint
from launch.worker.control_protocol import Fates, Reports, Stop, read_child_message
from launch.worker.fork_protocol import Failed, Started
from netem.errors import listed
from netem.packet import SECOND
from netem.sockets import Fields, RouterServer, wait

PATIENCE = 60.0  # seconds without progress, beyond a step's length, before a run is given up

_POLL = 0.05  # seconds between looks at the children, the view and Ctrl-C
_POLL_AT_START = 0.002  # seconds
_POLL_IN_REHEARSAL = 0.5  # seconds. It is long, because drawing the view would be timed too.
_REHEARSAL_TIMEOUT = 600.0  # seconds for two steps of all the sensors
_SHUTDOWN_TIMEOUT = 5.0  # seconds
_SHORTEST_DRAIN = 0.6  # seconds
_WAKE_EARLY = round(0.3 * SECOND)  # the time that a paused process gets for catching up


class _Cancelled(Exception):  # noqa: N818
    """The user has asked to stop."""


def run_processes(
    manager: ProcessManager,
    builder: SystemBuilder,
    collector: Collector,
    pace: Pace,
    go_on: Callable[[], bool],
) -> None:
    """Run with a process for each participant, until the data source ends.

    Args:
        manager: Starts and signals the processes, here or on other hosts.
        builder: Describes the run.
        collector: Generates the steps, and takes the reports and the fates.
        pace: Has the speed of real time.
        go_on: Is called many times a second. If it returns False, the run ends.

    Raises:
        RunError: A process failed, did not start, or made no progress.
    """
    names = _names_by_title(builder)
    keys = manager.keys
    with (
        zmq.Context() as context,
        closing(RouterServer(context, keys.token, names, keys.bind, keys.lock(names))) as server,
    ):
        supervisor = _Supervisor(server, manager, builder, collector, pace, go_on)
        with suppress(_Cancelled):
            supervisor.start()
            try:
                supervisor.run()
            except RunError:
                supervisor.drain_reports()
                raise
            finally:
                supervisor.stop()


def _names_by_title(builder: SystemBuilder) -> dict[str, ProcessName]:
    """On the control channel, each process is known by its title."""
    names: list[ProcessName] = [*builder.shards.names, *builder.config.participants]
    return {title_of(name): name for name in names}


class _Supervisor:
    def __init__(
        self,
        server: RouterServer,
        manager: ProcessManager,
        builder: SystemBuilder,
        collector: Collector,
        pace: Pace,
        go_on: Callable[[], bool],
    ) -> None:
        self._server = server
        self._manager = manager
        self._builder = builder
        self._collector = collector
        self._pace = pace
        self._go_on = go_on
        self._realtime = builder.config.clock == "realtime"
        self._names = _names_by_title(builder)
        self._lookahead = Lookahead(builder, collector, pace.time)
        self._table = ProcessTable(
            manager, server, builder, collector, self._lookahead.batch, pace.time
        )
        self._awaited: dict[ProcessName, Sequence[str]] = {}  # in lockstep, by each shard

    def start(self) -> None:
        """Start every process, and wait until all are connected, so no first packet is missed."""
        table = self._table
        while not self._manager.all_hosts_ready:
            self._poll()
        if self._pace.rule:
            self._collector.generate(1)  # How many more are due depends on the speed.
        else:
            self._lookahead.generate(0)
        table.update(0)
        deadline = time.monotonic() + PATIENCE + len(table.processes)
        while waiting := self._not_yet_ready():
            if time.monotonic() > deadline:
                raise RunError(f"{listed(map(title_of, waiting))} did not start in time.")
            self._poll(_POLL_AT_START)
            table.update(0)
        if self._pace.rule:
            self._pace.start(self._rehearse(self._pace.rule.has_seen_enough))
            self._lookahead.generate(0)
            table.update(0)
        # In real time, step 0 is far enough off for everyone to learn when it is.
        lead = 0.05 + 0.001 * len(table.processes) if self._realtime else 0.0
        table.epoch = time.monotonic_ns() + round(lead * SECOND)
        self._collector.start(lead)

    def run(self) -> None:
        """Feed the processes and collect their reports, until every step is scored."""
        collector = self._collector
        idle = 0.0
        while not collector.done:
            self._lookahead.generate(self._elapsed())
            self._table.update(self._wake_before())
            scored_before = collector.scored
            began = time.monotonic()
            self._poll()
            collector.score_complete_steps(self._score_before())
            if collector.scored > scored_before:
                idle = 0.0
                self._review_speed()
            else:
                # A longer pass means that the launcher itself was suspended.
                idle += min(time.monotonic() - began, 1)
            patience = self._patience()
            if idle > patience:
                stuck = listed(map(title_of, self._blocking_processes()))
                raise RunError(
                    f"{stuck} made no progress for {patience:.0f} s in step {collector.scored}."
                )

    def drain_reports(self) -> None:
        """After a failure, read the reports of the steps that were finished before it."""
        began = time.monotonic()
        while (waited := time.monotonic() - began) < _SHUTDOWN_TIMEOUT:
            if waited > _SHORTEST_DRAIN and (self._realtime or self._reports_are_level()):
                return
            self._read_messages(_POLL)
            self._forget_dead_shards()

    def stop(self) -> None:
        """Have netem account for the packets that it still holds."""
        deadline = time.monotonic() + _SHUTDOWN_TIMEOUT
        stop = Stop(wait_for=self._up_in_last_step())
        while time.monotonic() < deadline and self._table.stop_shards(stop):
            self._read_messages(_POLL / 10, only_netem=True)
            self._forget_dead_shards()

    def _rehearse(self, has_seen_enough: Callable[[Sequence[float]], bool]) -> list[float]:
        """Time the heaviest slot, in which each sensor ends one step and starts the next."""
        rounds = self._builder.config.network.rounds
        bursts: list[float] = []
        self._time_slots(2 * rounds)  # A process is slow while it first touches its memory.
        while True:
            bursts.append(self._time_slots(1))
            if has_seen_enough(bursts):
                return bursts
            self._poll(0)
            if rounds > 1:
                self._time_slots(rounds - 1)

    def _time_slots(self, slots: int) -> float:
        """The seconds in which copies of all the sensors run `slots` slots."""
        used_before = self._processor_time()
        began = polled = time.monotonic()
        self._table.rehearse(slots)
        while waiting := self._table.rehearsing:
            self._read_messages(_POLL)
            if time.monotonic() > polled + _POLL_IN_REHEARSAL:
                self._poll(0)
                polled = time.monotonic()
            if waiting and polled > began + _REHEARSAL_TIMEOUT:
                raise RunError(f"{listed(map(title_of, waiting))} did not start in time.")
        return burst_length(time.monotonic() - began, self._processor_time() - used_before)

    def _processor_time(self) -> float:
        """The seconds that the launcher and the sensors have used, during the rehearsal."""
        sensors = sum(process.processor_time for process in self._table.processes.values())
        return time.process_time() + sensors

    def _review_speed(self) -> None:
        collector = self._collector
        if self._pace.may_slow_down and not collector.ended:
            next_start = self._lookahead.slowest_start(collector.generated)
            self._pace.review(self._elapsed(), collector.generated, next_start)

    def _patience(self) -> float:
        """The seconds of wall clock for which the run may go without scoring a step."""
        if not self._realtime:
            return PATIENCE
        step = self._lookahead.slowest_start(1) / SECOND / self._pace.time.speed
        return PATIENCE + 2 * step + self._pace.hold

    def _fastest_step_in(self, wall: int) -> int:
        """The step of the fastest clock, `wall` nanoseconds of wall clock from now."""
        return self._lookahead.fastest_step(self._pace.time.emulated(self._elapsed() + wall))

    def _elapsed(self) -> int:
        """The wall nanoseconds since step 0 started, or 0 until that time is fixed."""
        epoch = self._table.epoch
        return 0 if epoch is None else time.monotonic_ns() - epoch

    def _wake_before(self) -> int:
        """A process whose pause ends before this step must be running again by now."""
        if not self._realtime:
            return self._collector.generated
        return self._fastest_step_in(_WAKE_EARLY) + 1

    def _score_before(self) -> int | None:
        """In real time, the first step that has not started. It must not be scored yet."""
        if not self._realtime:
            return None
        return max(self._fastest_step_in(0) + 1, self._collector.scored)

    def _not_yet_ready(self) -> list[ProcessName]:
        """The processes that step 0 has to wait for."""
        return [
            name
            for name, process in self._table.processes.items()
            if process.first_step == 0 and not (process.ready and name in self._collector.pids)
        ]

    def _reports_are_level(self) -> bool:
        """Whether no participant's reports are more than a step behind another's."""
        participants = [name for name in self._table.processes if isinstance(name, str)]
        reported = [self._collector.reported(name) for name in participants]
        return not reported or max(reported) <= min(reported) + 1

    def _up_in_last_step(self) -> list[str]:
        """The participants that took part in the last step, if the run has reached its end."""
        collector = self._collector
        if not collector.done:
            return []
        return [
            name
            for name in self._builder.config.participants
            if collector.fault_schedule.state(name, collector.generated - 1) == "up"
        ]

    def _blocking_processes(self) -> Sequence[ProcessName]:
        """The processes that a stuck run is waiting for."""
        shards = self._builder.shards
        counts = Counter(name for names in self._awaited.values() for name in names)
        # A participant that only some of its shards await is itself waiting for the others.
        awaited = [name for name in counts if counts[name] == len(shards.connected_to(name))]
        return awaited or self._collector.awaited_participants() or [NETEM]

    def _poll(self, seconds: float = _POLL) -> None:
        """Handle the messages and events that come within `seconds`, and give the caller a turn."""
        self._read_messages(seconds)
        for server in (self._server, *self._manager.ports):
            rejected = server.rejected
            server.rejected = Counter()
            self._collector.add_fates((), rejected)
        for event in self._manager.events():
            match event:
                case Started():
                    self._collector.pids[event.name] = event.pid
                case Failed():
                    raise RunError(event.error)
                case DeviceJoined():
                    self._on_device_joined(event.name)
                case Exited() | HostLost() if event.name in self._table.processes:
                    self._on_exit(event)
        if not self._go_on():
            raise _Cancelled

    def _on_exit(self, event: Exited | HostLost) -> None:
        """If no fault explains the end of a process, go on without it or fail the run."""
        name = event.name
        self._read_messages(0)  # Its last reports may still be waiting.
        process = self._table.processes.pop(name)
        if process.done:
            return
        host_lost = isinstance(event, HostLost)
        can_go_on = self._table.epoch is not None and (host_lost or self._realtime)
        if isinstance(name, NetemShard) or not can_go_on:
            raise RunError(f"{title_of(name)} {event.how}.")
        step = max(self._collector.reported(name), process.first_step)
        fault = Fault(step, HOST_LOST if host_lost else CRASH, who=(name,), value=event.how)
        self._collector.fault_schedule.add(fault)

    def _on_device_joined(self, name: str) -> None:
        """Restart the sensor of a device that was lost, unless a later fault applies to it."""
        collector = self._collector
        own = [fault for fault in collector.fault_schedule.faults if fault.who == (name,)]
        if own and own[-1].action == HOST_LOST and not collector.ended:
            step = max(collector.generated, own[-1].step + 1)
            collector.fault_schedule.add(Fault(step, "restart", who=(name,)))

    def _forget_dead_shards(self) -> None:
        """Handle events once the run is over, so that no dead shard is waited for."""
        for event in self._manager.events():
            # When the fork server fails, netem ends with it.
            name = NETEM if event.name is None else event.name
            if isinstance(name, NetemShard) and not isinstance(event, Started):
                self._read_messages(0, only_netem=True)
                self._table.processes.pop(name, None)

    def _read_messages(self, seconds: float, *, only_netem: bool = False) -> None:
        wait([self._server, *self._manager.ports], seconds)
        for title, kind, fields in self._server.receive():
            name = self._names[title]
            if name not in self._table.processes or (only_netem and isinstance(name, str)):
                continue
            if kind == Reports.KIND and not self._may_accept_reports(name, fields):
                self._server.rejected["malformed"] += 1
                continue
            message = read_child_message(name, kind, fields)
            if isinstance(message, Reports):
                self._on_reports(name, message)
            elif isinstance(message, Fates):
                self._awaited[name] = message.awaited
                self._collector.add_fates(message.fates, message.rejected)
            elif message is not None:
                self._table.receive(name, message)

    def _may_accept_reports(self, name: ProcessName, fields: Fields) -> bool:
        """The reports of a device are checked. The run's own processes are trusted."""
        if isinstance(name, NetemShard) or name not in self._manager.outside:
            return True
        unreported = range(self._collector.reported(name), self._collector.generated)
        return are_valid_reports(self._builder, name, fields, unreported)

    def _on_reports(self, name: ProcessName, message: Reports) -> None:
        assert isinstance(name, str)
        self._collector.add_reports(name, message.reports)
        if name == BASE:
            last = message.reports[-1]
            self._table.checkpoint = Checkpoint(last.step, last.estimates)
