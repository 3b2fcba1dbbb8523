"""The state of each child process, and what the launcher sends and signals to it.

`launch.worker.control_protocol` has the diagram of these states.
"""

from dataclasses import dataclass

from estimation.setting import BASE
from launch.runtime.collector import Collector
from launch.runtime.remote.process_manager import ProcessManager
from launch.system.builder import SystemBuilder
from launch.system.emulated_time import EmulatedTime
from launch.system.names import NetemShard, ProcessName, role_of, title_of
from launch.system.restart import Checkpoint
from launch.worker.control_protocol import (
    ChildMessage,
    Done,
    Here,
    LauncherMessage,
    NetemAddress,
    NetemReady,
    Parked,
    ProcessSpec,
    Ready,
    Rehearse,
    Rehearsed,
    Speed,
    Start,
    Steps,
    Stop,
    Wake,
)
from launch.worker.fork_protocol import Signal
from netem.sockets import RouterServer

_MOST_CLOCK_DRIFT = 200_000  # nanoseconds, before a host's sensors are sent a new epoch
_MOST_PADDING = 1_000_000  # bytes in a message of the rehearsal
_NEVER = -1  # a step before the first


@dataclass
class ProcessState:
    """What one process has said, and what it has been sent."""

    first_step: int
    here: bool = False
    ready: bool = False
    done: bool = False
    parked_at: int | None = None  # While it is paused, the first step that may end the pause.
    epoch_sent: int | None = None  # on its host's clock
    speed_sent: float = 1.0  # the one after the last change
    packet_size: int = 0  # in the rehearsal
    processor_time: float = 0.0  # seconds, up to its last answer in the rehearsal
    steps_sent: int = _NEVER
    end_sent: bool = False
    faults_sent: int = 0
    files_sent: int = 0
    stop_sent: bool = False


class ProcessTable:
    """Starts, feeds, pauses, wakes and kills the child processes as the fault schedule says.

    Args:
        manager: Starts and signals the processes.
        server: The launcher's end of the control channel.
        builder: Describes the run.
        collector: Has the readings and the fault schedule.
        batch: The most steps that a child may report at once.
        emulated_time: The speeds of the run, which each child is sent.
    """

    def __init__(
        self,
        manager: ProcessManager,
        server: RouterServer,
        builder: SystemBuilder,
        collector: Collector,
        batch: int,
        emulated_time: EmulatedTime,
    ) -> None:
        self.processes: dict[ProcessName, ProcessState] = {}  # those that exist
        self.checkpoint: Checkpoint | None = None  # for the base station's next restart
        self.epoch: int | None = None  # when step 0 starts, on the launcher's monotonic clock
        self.rehearsing: set[ProcessName] = set()  # those that have not answered `rehearse`
        self._emulated_time = emulated_time
        self._senders = builder.setting.graph.senders
        self._manager = manager
        self._server = server
        self._collector = collector
        self._batch = batch
        self._fault_schedule = collector.fault_schedule
        self._shards = builder.shards
        self._files = builder.files.contents
        self._files_in_scenario = len(self._files)
        names: list[ProcessName] = [*self._shards.names, *builder.config.participants]
        self._last_start = dict.fromkeys(names, _NEVER)
        self._addresses: list[NetemAddress] = []

    def receive(self, name: ProcessName, message: ChildMessage) -> None:
        """Act on a message by which the process `name` changes its state."""
        process = self.processes[name]
        match message:
            case Here():
                process.here = True
                if isinstance(name, str):
                    self._send_addresses(name, process)
            case Ready():
                process.ready = True
            case NetemReady(address) if isinstance(name, NetemShard):
                process.ready = True
                self._publish(
                    NetemAddress(shard=name, first_step=process.first_step, address=address)
                )
            case Rehearsed(body, processor_time):
                process.processor_time = processor_time
                process.packet_size = len(body)
                self.rehearsing.discard(name)
            case Parked(step):
                process.parked_at = step
                self._manager.signal(name, Signal.SIGSTOP)
            case Done():
                process.done = True
                if not self._is_alive_in(self._collector.generated - 1, name, process):
                    self._manager.signal(name, Signal.SIGKILL)

    def update(self, wake_before: int) -> None:
        """Do all that is due, and wake each process whose pause ends before step `wake_before`."""
        wake_before = min(wake_before, self._collector.generated)
        for name in self._last_start:
            process = self.processes.get(name)
            if process is None:
                self._start_if_due(name)
                continue
            if process.parked_at is not None and self._pause_ends(name, process, wake_before):
                process.parked_at = None
                self._manager.signal(name, Signal.SIGCONT)
                self._send(name, Wake())
            if process.here and not process.done and process.parked_at is None:
                self._feed(name, process)

    def rehearse(self, slots: int) -> None:
        """Have a copy of each sensor that is ready run `slots` slots."""
        for name, process in self.processes.items():
            if isinstance(name, str) and name != BASE and process.ready:
                size = process.packet_size * len(self._senders.get(name, ()))
                if self._send(name, Rehearse(slots, bytes(min(size, _MOST_PADDING)))):
                    self.rehearsing.add(name)

    def stop_shards(self, stop: Stop) -> bool:
        """Send `stop` once to each shard that is ready. Return whether any is not yet done."""
        running = False
        for shard in self._shards.names:
            process = self.processes.get(shard)
            if process is None or process.done:
                continue
            running = True
            if process.ready and not process.stop_sent:
                process.stop_sent = self._send(shard, stop)
        return running

    def _send(self, name: ProcessName, message: LauncherMessage) -> bool:
        """Return whether the message could be sent. It never blocks."""
        return self._server.send(title_of(name), *message.to_wire()) is None

    def _is_alive_in(self, step: int, name: ProcessName, process: ProcessState) -> bool:
        return self._fault_schedule.started_in(role_of(name), step) == process.first_step

    def _start_if_due(self, name: ProcessName) -> None:
        role = role_of(name)
        last_start = self._last_start[name]
        first_step: int | None = 0
        if last_start != _NEVER or self._fault_schedule.started_in(role, 0) != 0:
            first_step = self._fault_schedule.next_start(role, after=last_start)
        if first_step is None or first_step >= max(self._collector.generated, 1):
            return
        self.processes[name] = ProcessState(first_step, files_sent=self._files_in_scenario)
        self._last_start[name] = first_step
        spec = ProcessSpec(
            name=name,
            first_step=first_step,
            token=self._manager.keys.token,
            launcher=self._server.address,
            batch=self._batch,
            checkpoint=self.checkpoint if name == BASE else None,
        )
        self._manager.start(spec)

    def _pause_ends(self, name: ProcessName, process: ProcessState, before: int) -> bool:
        """Whether a resume, a kill or the end of the run comes before the step `before`."""
        assert process.parked_at is not None
        while process.parked_at < before:
            step = process.parked_at
            resumed = not self._fault_schedule.paused(name, step)
            if resumed or not self._is_alive_in(step, name, process):
                return True
            process.parked_at += 1
        return self._collector.ended and before == self._collector.generated

    def _publish(self, address: NetemAddress) -> None:
        self._addresses.append(address)
        for participant in self._shards.members(address.shard):
            self._send(participant, address)

    def _send_addresses(self, participant: str, process: ProcessState) -> None:
        """Send a new participant the addresses that were published before it connected."""
        since = self._fault_schedule.netem_incarnation(process.first_step).since
        shards = self._shards.connected_to(participant)
        for address in self._addresses:
            if address.first_step >= since and address.shard in shards:
                self._send(participant, address)

    def _feed(self, name: ProcessName, process: ProcessState) -> None:
        """A process must know the speed before it gets the epoch, or steps at a new speed."""
        if process.speed_sent != self._emulated_time.speed:
            # A process ignores the changes that it knows already.
            for stretch in self._emulated_time.stretches:
                if not self._send(name, Speed(stretch.emulated, stretch.speed)):
                    return
            process.speed_sent = self._emulated_time.speed
        self._send_epoch(name, process)
        self._send_steps(name, process)

    def _send_epoch(self, name: ProcessName, process: ProcessState) -> None:
        if self.epoch is None:
            return
        epoch = self.epoch + self._manager.clock_offset(name)
        if process.epoch_sent is not None and abs(epoch - process.epoch_sent) <= _MOST_CLOCK_DRIFT:
            return
        if self._send(name, Start(epoch)):
            process.epoch_sent = epoch

    def _send_steps(self, name: ProcessName, process: ProcessState) -> None:
        collector = self._collector
        faults = self._fault_schedule.faults
        if (
            process.steps_sent == collector.generated
            and process.end_sent == collector.ended
            and process.faults_sent == len(faults)
        ):
            return
        readings = []
        if isinstance(name, str) and name != BASE:
            first = max(process.steps_sent, process.first_step, collector.scored)
            readings = [collector.reading(name, step) for step in range(first, collector.generated)]
        steps = Steps(
            generated=collector.generated,
            ended=collector.ended,
            readings=readings,
            faults=faults[process.faults_sent :],
            files=dict(list(self._files.items())[process.files_sent :]),
        )
        if self._send(name, steps):
            process.steps_sent = collector.generated
            process.end_sent = collector.ended
            process.faults_sent = len(faults)
            process.files_sent = len(self._files)
